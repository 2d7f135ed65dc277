"""Numbers that write down what is done to them, as LLVM instructions on vectors of doubles."""

import struct
from typing import Any

import numpy as np

# Particles in one vector. Several registers' worth hides the latency of each instruction. It is the
# same on every processor, because it sets the order of the monitor's sums.
WIDTH = 8
VECTOR = f"<{WIDTH} x double>"
_TRUTHS = f"<{WIDTH} x i1>"
_INTRINSICS = ("sqrt", "fabs")
# Adding this leaves no digits behind the point.
_ROUNDER = 1.5 * 2**52
DECLARATIONS = "".join(
    f"declare {VECTOR} @llvm.{name}.v{WIDTH}f64({VECTOR})\n" for name in _INTRINSICS
)

# A float, an array or a Traced.
Real = Any


class Trace:
    """Straight-line code, in which each distinct instruction stands once."""

    def __init__(self, tables: list[Any]) -> None:
        self._values: dict[str, Traced] = {}
        # The arrays that the whole code looks values up in. It gets them as one, end to end.
        self.tables = tables

    def __len__(self) -> int:
        return len(self._values)

    def emit(self, template: str, *operands: Real) -> "Traced":
        text = template.format(*map(operand_text, operands))
        if text not in self._values:
            self._values[text] = Traced(self, f"%v{len(self)}", operands)
        return self._values[text]

    def instructions(self, results: list[Real]) -> list[str]:
        """Those that the results need."""
        needed = {value.name for value in results if isinstance(value, Traced)}
        lines = []
        for text, value in reversed(self._values.items()):
            if value.name in needed:
                needed |= {each.name for each in value.operands if isinstance(each, Traced)}
                lines.append(f"{value.name} = {text}")
        return lines[::-1]


class Traced:
    """Terms that are 0 and factors that are 1 leave no code, so that formulas can stay general."""

    # Or a numpy scalar on the left would take this for an array's element.
    __array_ufunc__ = None

    def __init__(self, trace: Trace, name: str, operands: tuple[Real, ...]) -> None:
        self.trace, self.name, self.operands = trace, name, operands

    def _arithmetic(self, instruction: str, left: Real, right: Real) -> "Traced":
        # "contract" allows fused multiply-adds and no other liberty: a NaN marks a lost particle.
        return self.trace.emit(f"{instruction} contract {VECTOR} {{}}, {{}}", left, right)

    def __add__(self, other: Real) -> Real:
        return self if _is(other, 0) else self._arithmetic("fadd", self, other)

    def __mul__(self, other: Real) -> Real:
        if _is(other, 0):
            return 0.0
        return self if _is(other, 1) else self._arithmetic("fmul", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Real) -> Real:
        return self if _is(other, 0) else self._arithmetic("fsub", self, other)

    def __rsub__(self, other: Real) -> Real:
        return -self if _is(other, 0) else self._arithmetic("fsub", other, self)

    def __truediv__(self, other: Real) -> Real:
        return self * (1 / other)

    def __rtruediv__(self, other: Real) -> Real:
        return other * self._arithmetic("fdiv", 1.0, self)

    def __pow__(self, power: int) -> Real:
        return self if power == 1 else self ** (power // 2) * self ** (power - power // 2)

    def __neg__(self) -> "Traced":
        return self.trace.emit(f"fneg {VECTOR} {{}}", self)

    def __abs__(self) -> "Traced":
        return self.call("fabs")

    def __le__(self, other: Real) -> "Traced":
        return self.trace.emit(f"fcmp ole {VECTOR} {{}}, {{}}", self, other)

    def __ge__(self, other: Real) -> "Traced":
        return self.trace.emit(f"fcmp oge {VECTOR} {{}}, {{}}", self, other)

    def __and__(self, other: "Traced") -> "Traced":
        return self.trace.emit(f"and {_TRUTHS} {{}}, {{}}", self, other)

    def __xor__(self, other: "Traced") -> "Traced":
        return self.trace.emit(f"xor {_TRUTHS} {{}}, {{}}", self, other)

    def __bool__(self) -> bool:
        raise TypeError("A map cannot branch on a particle's coordinates. Use where().")

    def call(self, name: str) -> "Traced":
        return self.trace.emit(f"call {VECTOR} @llvm.{name}.v{WIDTH}f64({VECTOR} {{}})", self)


def sqrt(value: Real) -> Real:
    return value.call("sqrt") if isinstance(value, Traced) else np.sqrt(value)


def rint(value: Real) -> Real:
    """Without SSE4.1, LLVM's own would be a call of a library that the code is not linked to."""
    return (value + _ROUNDER) - _ROUNDER


def floor(value: Real) -> Real:
    return where((nearest := rint(value)) <= value, nearest, nearest - 1)


def quotient(value: Traced, divisor: float) -> Traced:
    """Rounded as a division is. `/` multiplies by the inverse, which is quicker."""
    return value.trace.emit(f"fdiv {VECTOR} {{}}, {{}}", value, divisor)


def look_up(table: Any, index: Traced) -> Traced:
    """`table[index]`, in single precision. The index is not checked."""
    emit, integers = index.trace.emit, f"<{WIDTH} x i64>"
    offset = sum(map(len, index.trace.tables))
    index.trace.tables.append(table)
    places, values = emit(f"fptosi {VECTOR} {{}} to {integers}", index + offset), index
    for lane in range(WIDTH):
        place = emit(f"extractelement {integers} {{}}, i32 {lane}", places)
        single = emit(
            "load float, float* {}", emit("getelementptr float, float* %table, i64 {}", place)
        )
        double = emit("fpext float {} to double", single)
        values = emit(f"insertelement {VECTOR} {{}}, double {{}}, i32 {lane}", values, double)
    return values


def of_this_turn(like: Traced, place: int) -> Traced:
    """In every lane, one of the numbers that the code is given for each turn in place of tables."""
    emit = like.trace.emit
    single = emit("load float, float* {}", emit(f"getelementptr float, float* %table, i64 {place}"))
    first = emit(
        f"insertelement {VECTOR} undef, double {{}}, i32 0",
        emit("fpext float {} to double", single),
    )
    return emit(
        f"shufflevector {VECTOR} {{}}, {VECTOR} undef, <{WIDTH} x i32> zeroinitializer", first
    )


def where(condition: Real, chosen: Real, other: Real) -> Real:
    if not isinstance(condition, Traced):
        return np.where(condition, chosen, other)
    template = f"select {_TRUTHS} {{}}, {VECTOR} {{}}, {VECTOR} {{}}"
    return condition.trace.emit(template, condition, chosen, other)


def operand_text(value: Real) -> str:
    if isinstance(value, Traced):
        return value.name
    return "<" + ",".join([f"double 0x{struct.pack('>d', value).hex()}"] * WIDTH) + ">"


def _is(value: Real, number: int) -> bool:
    return not isinstance(value, Traced) and value == number
