"""Numbers that write down what is done to them, as LLVM instructions on vectors."""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

# A float, an array or a Traced.
Real = Any


@dataclass(frozen=True)
class Precision:
    """A kind of number, by LLVM's name and numpy's, and the `width` of a vector in particles.

    Several registers' worth hides the latency of each instruction. The width is the same on every
    processor, because it sets the order of the monitor's sums.
    """

    name: str
    dtype: type[np.floating]
    width: int

    @property
    def words(self) -> dict[str, str]:
        """For templates: a vector, a pointer to one, a vector of truths, and the width."""
        vector, width = f"<{self.width} x {self.name}>", str(self.width)
        return {"V": vector, "P": f"{vector}*", "B": f"<{width} x i1>", "W": width}

    def intrinsic(self, name: str) -> str:
        return f"{self.words['V']} @llvm.{name}.v{self.width}f{np.finfo(self.dtype).bits}"

    def text_of(self, value: Real) -> str:
        if isinstance(value, Traced):
            return value.name
        number = f"{self.name} 0x{struct.pack('>d', self.dtype(value)).hex()}"
        return f"<{','.join([number] * self.width)}>"


DOUBLE, SINGLE = Precision("double", np.float64, 8), Precision("float", np.float32, 16)
DECLARATIONS = "".join(
    f"declare {each.intrinsic(name)}({each.words['V']})\n"
    for each in (DOUBLE, SINGLE)
    for name in ("sqrt", "fabs")
)


class Trace:
    """Straight-line code, in which each distinct instruction stands once."""

    def __init__(self, tables: list[Any], precision: Precision) -> None:
        self._values: dict[str, Traced] = {}
        self.precision, self._words = precision, precision.words
        # The arrays that the whole code looks values up in. It gets them as one, end to end.
        self.tables = tables

    def __len__(self) -> int:
        return len(self._values)

    def emit(self, template: str, *operands: Real) -> "Traced":
        text = template.format(*map(self.precision.text_of, operands), **self._words)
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
        return self.trace.emit(instruction + " contract {V} {}, {}", left, right)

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
        return self.trace.emit("fneg {V} {}", self)

    def __abs__(self) -> "Traced":
        return self.call("fabs")

    def __le__(self, other: Real) -> "Traced":
        return self.trace.emit("fcmp ole {V} {}, {}", self, other)

    def __ge__(self, other: Real) -> "Traced":
        return self.trace.emit("fcmp oge {V} {}, {}", self, other)

    def __and__(self, other: "Traced") -> "Traced":
        return self.trace.emit("and {B} {}, {}", self, other)

    def __xor__(self, other: "Traced") -> "Traced":
        return self.trace.emit("xor {B} {}, {}", self, other)

    def __bool__(self) -> bool:
        raise TypeError("A map cannot branch on a particle's coordinates. Use where().")

    def call(self, name: str) -> "Traced":
        return self.trace.emit(f"call {self.trace.precision.intrinsic(name)}({{V}} {{}})", self)


def sqrt(value: Real) -> Real:
    return value.call("sqrt") if isinstance(value, Traced) else np.sqrt(value)


def root_less_one(excess: Real) -> Real:
    """√(1 + `excess`) − 1. Double precision can spare the digits, and so the division."""
    root = sqrt(1 + excess)
    return excess / (root + 1) if _precision_of(excess) == SINGLE else root - 1


def rint(value: Real) -> Real:
    """Without SSE4.1, LLVM's own would be a call of a library that the code is not linked to."""
    no_fraction = 1.5 * 2 ** np.finfo(_precision_of(value).dtype).nmant
    return (value + no_fraction) - no_fraction


def floor(value: Real) -> Real:
    return where((nearest := rint(value)) <= value, nearest, nearest - 1)


def quotient(value: Traced, divisor: float) -> Traced:
    """Rounded as a division is. `/` multiplies by the inverse, which is quicker."""
    return value.trace.emit("fdiv {V} {}, {}", value, divisor)


def look_up(table: Any, index: Traced) -> Traced:
    """`table[index]`, in single precision. The index is not checked."""
    trace, offset = index.trace, sum(map(len, index.trace.tables))
    trace.tables.append(table)
    places, values = trace.emit("fptosi {V} {} to <{W} x i64>", index + offset), index
    for lane in range(trace.precision.width):
        place = trace.emit("extractelement <{W} x i64> {}, i32 " + str(lane), places)
        address = trace.emit("getelementptr float, float* %table, i64 {}", place)
        values = _with_lane(values, lane, address)
    return values


def of_this_turn(like: Traced, place: int) -> Traced:
    """In every lane, one of the numbers that the code is given for each turn in place of tables."""
    emit = like.trace.emit
    first = _with_lane(like, 0, emit(f"getelementptr float, float* %table, i64 {place}"))
    return emit("shufflevector {V} {}, {V} undef, <{W} x i32> zeroinitializer", first)


def _with_lane(vector: Traced, lane: int, address: Traced) -> Traced:
    emit, precision = vector.trace.emit, vector.trace.precision
    value = emit("load float, float* {}", address)
    if precision == DOUBLE:
        value = emit("fpext float {} to double", value)
    return emit(f"insertelement {{V}} {{}}, {precision.name} {{}}, i32 {lane}", vector, value)


def where(condition: Real, chosen: Real, other: Real) -> Real:
    if not isinstance(condition, Traced):
        return np.where(condition, chosen, other)
    return condition.trace.emit("select {B} {}, {V} {}, {V} {}", condition, chosen, other)


def _precision_of(value: Real) -> Precision:
    return value.trace.precision if isinstance(value, Traced) else DOUBLE


def _is(value: Real, number: int) -> bool:
    return not isinstance(value, Traced) and value == number
