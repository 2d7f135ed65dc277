"""From a turn's steps to functions in machine code, and from those to a Python call.

The steps are cut into sections. Each is one straight run of instructions in a loop over a few
hundred particles, so that the code and the particles both stay in the processor's first caches.
"""

import ctypes
import math
import pickle
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kickers.arrays import Array
from tracking.tracker.compiled.linking import NAME, Function, functions_of
from tracking.tracker.compiled.maps import timing
from tracking.tracker.compiled.packing import aligned_zeros
from tracking.tracker.compiled.state import COASTING, RIPPLE, State, Step
from tracking.tracker.compiled.tracing import DOUBLE, Precision, Real, Trace, Traced, where
from tracking.tracker.readings import MOMENTS

# Short sections are the quickest: the processor then works on several vectors at once.
# Of sizes from 4 to 100, this was the best in IOTA and in the PS.
_SECTION_INSTRUCTIONS = 24
VECTORS_AT_A_TIME = 32
_ALL = slice(None)

_SECTION = """
define void {name}({P} noalias %all, i64 %count, {P} noalias %sums, i64 %stride, float* %table) {{
start:
  br label %loop
loop:
  %index = phi i64 [0, %start], [%next, %latch]
  {partial_sums}
  %offset = mul i64 %index, {rows}
  %state = getelementptr {V}, {P} %all, i64 %offset
  %place = mul i64 %index, %stride
  %out = getelementptr {V}, {P} %sums, i64 %place
  {guard}
body:
  {body}
  br label %latch
latch:
  %next = add i64 %index, 1
  %more = icmp slt i64 %next, %count
  br i1 %more, label %loop, label %end
end:
  {totals}
  ret void
}}
"""
_GUARD = """%lanes = bitcast {B} {} to i{W}
  %any = icmp ne i{W} %lanes, 0
  br i1 %any, label %body, label %latch"""
_TOTAL = """%to{n} = getelementptr {V}, {P} %sums, i64 {n}
  %old{n} = load {V}, {P} %to{n}, align 8
  %new{n} = fadd {V} %old{n}, {value}
  store {V} %new{n}, {P} %to{n}, align 8"""
_DRIVER = """
define void {name}({P} %all, i64 %vectors, i64 %turns, i64* %schedule, {P} %sums,
                   i64 %turn_stride, i64 %stride, float* %table) {{
start:
  br label %batch
batch:
  %done = phi i64 [0, %start], [%next_done, %batch_end]
  %left = sub i64 %vectors, %done
  %few = icmp slt i64 %left, {batch}
  %count = select i1 %few, i64 %left, i64 {batch}
  %offset = mul i64 %done, {rows}
  %state = getelementptr {V}, {P} %all, i64 %offset
  %base = mul i64 %done, %stride
  br label %round
round:
  %turn = phi i64 [0, %batch], [%next_turn, %round_end]
  %row = mul i64 %turn, %turn_stride
  %place = add i64 %base, %row
  %out = getelementptr {V}, {P} %sums, i64 %place
  %passed = mul i64 %turn, {table_stride}
  %now = getelementptr float, float* %table, i64 %passed
  br label %call
call:
  %entry = phi i64* [%schedule, %round], [%next_entry, %section]
  %address = load i64, i64* %entry
  %is_last = icmp eq i64 %address, 0
  br i1 %is_last, label %round_end, label %section
section:
  %callee = inttoptr i64 %address to void ({P}, i64, {P}, i64, float*)*
  call void %callee({P} %state, i64 %count, {P} %out, i64 %stride, float* %now)
  %next_entry = getelementptr i64, i64* %entry, i64 1
  br label %call
round_end:
  %next_turn = add i64 %turn, 1
  %more_turns = icmp slt i64 %next_turn, %turns
  br i1 %more_turns, label %round, label %batch_end
batch_end:
  %next_done = add i64 %done, %count
  %more = icmp slt i64 %next_done, %vectors
  br i1 %more, label %batch, label %end
end:
  ret void
}}
"""
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 8)


@dataclass(frozen=True, eq=False)
class MachineCode:
    """Each section has one of the `functions` and a role. `pauses` has the sections that they open.

    A particle has so many `rows`, and its turn so many `operations`: sums, products, quotients and
    roots. The monitors give so many `values`, for each particle if the code `reads_singly`.
    """

    driver: Function = field(repr=False)
    table: NDArray[np.float32] = field(repr=False)
    functions: list[Function] = field(repr=False)
    roles: list[str]
    pauses: dict[str, int]
    rows: int
    operations: int
    values: int
    reads_singly: bool
    precision: Precision
    _schedules: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def blank_readings(self, turns: int, particles: Array) -> Array:
        """[turn, vector, value, lane]. Sums have one vector, to which all add."""
        shape = turns, len(particles) if self.reads_singly else 1, self.values, particles.shape[2]
        readings = aligned_zeros(*shape, dtype=particles.dtype)
        return np.add(readings, np.nan, readings) if self.reads_singly else readings

    def run(
        self,
        particles: Array,
        turns: int,
        readings: Array | None = None,
        sections: slice = _ALL,
        without: tuple[str, ...] = (COASTING,),
        shears: Array | None = None,
    ) -> None:
        """Take `particles`, [vector, row, lane], through these `sections` on each turn.

        `shears` are those of the ripple, for each turn.
        """
        out = self.blank_readings(1, particles) if readings is None else readings
        # The code checks no bounds.
        assert all((particles.flags.c_contiguous, turns > 0))
        assert particles.shape[1:] == (self.rows, self.precision.width)
        assert readings is None or len(readings) >= turns
        assert shears is None or (len(shears) >= turns and shears.dtype == np.float32)
        function, chosen, stride, table = self.call(sections, without, shears is not None)
        table = table if shears is None else shears.ctypes.data
        a_turn = 0 if readings is None else out.shape[1] * self.values
        first = particles.ctypes.data, len(particles), turns
        _SIGNATURE(function)(*first, chosen, out.ctypes.data, a_turn, stride, table)

    def call(
        self, sections: slice, without: tuple[str, ...] = (COASTING,), ripples: bool = False
    ) -> tuple[int, ...]:
        """The addresses of the code and its schedule, the readings' stride, and the table's."""
        without = without if ripples else (*without, RIPPLE)
        key = (sections.start, sections.stop, without)
        if key not in self._schedules:
            pairs = zip(self.functions[sections], self.roles[sections], strict=True)
            chosen = np.array(
                [*(f.address for f, role in pairs if role not in without), 0], np.int64
            )
            addresses = self.driver.address, chosen.ctypes.data, self.table.ctypes.data
            # Another thread may be running on the schedule that it has put there meanwhile.
            self._schedules.setdefault(key, (*addresses, chosen))
        driver, schedule, table, _ = self._schedules[key]
        return driver, schedule, self.values * self.reads_singly, table

    def __reduce__(self) -> tuple[Any, ...]:
        """Without the addresses, which hold in one process only."""
        return MachineCode, tuple(getattr(self, each.name) for each in fields(self) if each.init)


def compiled(
    steps: Sequence[Step],
    kind: type[State] = State,
    singly: bool = False,
    precision: Precision = DOUBLE,
) -> MachineCode:
    """For particles with the rows of `kind`. The monitors sum them, or read them `singly`."""
    tables, rows = [np.zeros(0)], len(fields(kind))
    sections, known, texts = list(_sections(steps, kind)), dict[bytes, int](), list[str]()
    # A ring repeats itself, and so does an integrator. Like sections share one function.
    numbers = [known.setdefault(pickle.dumps(section), len(known)) for section in sections]
    shared = {"name": NAME, "rows": rows, **precision.words}
    for section, number in zip(sections, numbers, strict=True):
        if number == len(texts):
            parts, _ = _traced(section, kind, singly, precision, tables)
            texts.append(_SECTION.format(**shared, **parts))
    stride = 2 * any(step.role == RIPPLE for step in steps)
    *functions, driver = functions_of(
        [*texts, _DRIVER.format(**shared, batch=VECTORS_AT_A_TIME, table_stride=stride)]
    )
    counts = [
        ("%any" not in text) * (text.count(" contract ") + text.count("sqrt")) for text in texts
    ]
    firsts = [section[0] for section in sections]
    return MachineCode(
        driver=driver,
        table=np.concatenate(tables, dtype=np.float32),
        functions=[functions[number] for number in numbers],
        roles=[step.role for step in firsts],
        pauses={step.arguments[0]: n for n, step in enumerate(firsts) if step.map is timing.pause},
        rows=rows,
        operations=sum(
            counts[n] for n, step in zip(numbers, firsts, strict=True) if step.role != RIPPLE
        ),
        values=sum(step.map is timing.monitor for step in steps) * (6 if singly else MOMENTS),
        reads_singly=singly,
        precision=precision,
    )


class _Loop:
    """One section. It skips the vectors in which no particle passes an exciter's test."""

    def __init__(self, steps: list[Step], kind: type[State], singly: bool, trace: Trace) -> None:
        self._trace = trace
        self._guard: Real = None
        self._start = [
            self._trace.emit("load {V}, {P} {}, align 8", self._address("%state", row))
            for row in range(len(fields(kind)))
        ]
        self._state, self._singly = kind(*self._start), singly
        self._stores, self._sums = list[tuple[Real, Real]](), dict[int, Real]()
        for step in steps:
            self._add(step)
        self.size = len(self._trace) - 2 * len(self._start)

    def _add(self, step: Step) -> None:
        if step.map is not timing.monitor:
            self._guard = step(self._state)
            return
        (is_seen, p), number = step(self._state), step.arguments[0]
        if self._singly:
            for row, value in enumerate(list(vars(p).values())[:6], 6 * number):
                self._stores.append((where(is_seen, value, math.nan), self._address("%out", row)))
            return
        # The sums stay in registers until the loop ends.
        for row, value in enumerate((1.0, p.x, p.px, p.y, p.py, p.x**2, p.y**2), MOMENTS * number):
            before = Traced(self._trace, f"%sum{row}", ())
            self._sums[row] = where(is_seen, before + value, before)

    def parts(self) -> dict[str, str]:
        stores, sums = (
            self._stores
            + [
                (value, self._address("%state", row))
                for row, value in enumerate(vars(self._state).values())
                if value is not self._start[row]
            ],
            self._sums.items(),
        )
        words, text_of = self._trace.precision.words, self._trace.precision.text_of
        guard = self._trace.instructions([self._guard])
        body = self._trace.instructions([*chain(*stores), *self._sums.values()])
        lines = {
            "partial_sums": [
                f"%sum{n} = phi {words['V']} [zeroinitializer, %start], [{v.name}, %latch]"
                for n, v in sums
            ],
            "guard": [*guard, _GUARD.format(self._guard.name, **words)]
            if guard
            else ["br label %body"],
            "body": [line for line in body if line not in guard]
            + [
                "store {V} {}, {P} {}, align 8".format(text_of(v), to.name, **words)
                for v, to in stores
            ],
            "totals": [_TOTAL.format(n=n, value=v.name, **words) for n, v in sums],
        }
        return {name: "\n  ".join(part) for name, part in lines.items()}

    def _address(self, base: str, row: int) -> Real:
        return self._trace.emit(f"getelementptr {{V}}, {{P}} {base}, i64 {row}")


def _traced(
    steps: list[Step], kind: type[State], singly: bool, precision: Precision, tables: list[Any]
) -> tuple[dict[str, str], int]:
    """A section's parts and its size. An exciter's depend on the tables that precede its own."""
    if any(step.map is timing.exciter for step in steps):
        loop = _Loop(steps, kind, singly, Trace(tables, precision))
        return loop.parts(), loop.size
    return _kept_trace(pickle.dumps((steps, kind, singly)), precision)


@lru_cache(maxsize=256)
def _kept_trace(section: bytes, precision: Precision) -> tuple[dict[str, str], int]:
    """A search builds many rings that differ in a few elements."""
    steps, kind, singly = pickle.loads(section)
    loop = _Loop(steps, kind, singly, Trace([], precision))
    return loop.parts(), loop.size


def _sections(steps: Iterable[Step], kind: type[State]) -> Iterator[list[Step]]:
    section, size, sizes = list[Step](), 0, dict[bytes, int]()
    for step in _with_arrivals(steps):
        is_apart = step.map is timing.pause or size > _SECTION_INSTRUCTIONS
        if section and (is_apart or step.role != section[0].role):
            yield section
            section, size = [], 0
        if (key := pickle.dumps(step)) not in sizes:
            sizes[key] = _traced([step], kind, False, DOUBLE, [])[1]
        section.append(step)
        size += sizes[key]
    yield section


def _with_arrivals(steps: Iterable[Step]) -> Iterator[Step]:
    """ζ is brought up to date where it is needed, and at the end of the turn."""
    length = 0.0
    for step in steps:
        if step.map in timing.NEEDING_ZETA:
            yield Step(timing.arrive, (length,))
            length = 0.0
        yield Step(step.map, (*step.arguments, length)) if step.map is timing.monitor else step
        length += step.length
    yield Step(timing.arrive, (length,))
