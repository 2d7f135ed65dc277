"""From a turn's steps to machine code for this processor, and from that to a Python call.

The steps are cut into sections. Each is one straight run of instructions in a loop over a few
hundred particles, so that the code and the particles both stay in the processor's first caches.
"""

import ctypes
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from kickers.arrays import Array
from tracking.engines.compiled.maps import timing
from tracking.engines.compiled.state import COASTING, ROWS, State, Step
from tracking.engines.compiled.tracing import DECLARATIONS, VECTOR, Real, Trace, operand_text

# Short sections are the quickest: the processor then works on several vectors at once.
_SECTION_INSTRUCTIONS = 24
VECTORS_AT_A_TIME = 32
_POINTER = f"{VECTOR}*"
_ALL = slice(None)

_SECTION = """
define internal void @NAME({P} noalias %all, i64 %count, {P} noalias %sums, i64 %stride) noinline {{
start:
  br label %loop
loop:
  %index = phi i64 [0, %start], [%next, %loop]
  %offset = mul i64 %index, {rows}
  %state = getelementptr {V}, {P} %all, i64 %offset
  %place = mul i64 %index, %stride
  %out = getelementptr {V}, {P} %sums, i64 %place
  {body}
  %next = add i64 %index, 1
  %more = icmp slt i64 %next, %count
  br i1 %more, label %loop, label %end
end:
  ret void
}}
"""
_CALL = """
  %flag{n} = getelementptr i8, i8* %chosen, i64 {n}
  %byte{n} = load i8, i8* %flag{n}
  %runs{n} = icmp ne i8 %byte{n}, 0
  br i1 %runs{n}, label %run{n}, label %past{n}
run{n}:
  call void @{name}({P} %state, i64 %count, {P} %out, i64 %stride)
  br label %past{n}
past{n}:"""
_DRIVER = """
define void @track({P} %all, i64 %vectors, i64 %turns, i8* %chosen, {P} %sums,
                   i64 %turn_stride, i64 %stride) {{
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
  br label %lap
lap:
  %turn = phi i64 [0, %batch], [%next_turn, %lap_end]
  %row = mul i64 %turn, %turn_stride
  %place = add i64 %base, %row
  %out = getelementptr {V}, {P} %sums, i64 %place{calls}
  br label %lap_end
lap_end:
  %next_turn = add i64 %turn, 1
  %more_turns = icmp slt i64 %next_turn, %turns
  br i1 %more_turns, label %lap, label %batch_end
batch_end:
  %next_done = add i64 %done, %count
  %more = icmp slt i64 %next_done, %vectors
  br i1 %more, label %batch, label %end
end:
  ret void
}}
"""
_SIGNATURE = ctypes.CFUNCTYPE(
    None, ctypes.c_void_p, *[ctypes.c_int64] * 2, *[ctypes.c_void_p] * 2, *[ctypes.c_int64] * 2
)


@dataclass(frozen=True, eq=False)
class Code:
    """`roles` has each section's. `pauses` has the section, the kicker and the slice of each pause.

    `operations` counts the additions, products, quotients and roots of one particle's turn.
    """

    binary: bytes = field(repr=False)
    roles: list[str]
    pauses: list[tuple[int, ...]]
    operations: int
    _flags: dict[Any, tuple[int, Any]] = field(default_factory=dict, init=False, repr=False)

    def run(
        self,
        state: Array,
        turns: int,
        sums: Array,
        sections: slice = _ALL,
        without: tuple[str, ...] = (COASTING,),
    ) -> None:
        """Take `state`, [vector, row, particle], through these `sections` on each turn.

        The monitor adds to `sums`, [turn, vector, reading, particle]. If that has room for only one
        vector, all add to it.
        """
        # The code checks no bounds.
        assert all((state.flags.c_contiguous, sums.flags.c_contiguous, len(sums) >= turns > 0))
        function, chosen, out, stride = self.call(sums, sections, without)
        turn_stride = sums.shape[1] * timing.READINGS
        _SIGNATURE(function)(state.ctypes.data, len(state), turns, chosen, out, turn_stride, stride)

    def call(
        self, sums: Array, sections: slice, without: tuple[str, ...] = (COASTING,)
    ) -> tuple[int, int, int, int]:
        """The addresses of the code, the sections' flags and `sums`, and a vector's stride."""
        key = (sections.start, sections.stop, without)
        if key not in self._flags:
            chosen = np.zeros(len(self.roles), np.int8)
            chosen[sections] = [role not in without for role in self.roles[sections]]
            # Another thread may be running on the flags that it has put there meanwhile.
            self._flags.setdefault(key, (chosen.ctypes.data, chosen))
        stride = timing.READINGS * (sums.shape[1] > 1)
        return self._loaded[0], self._flags[key][0], sums.ctypes.data, stride

    @cached_property
    def _loaded(self) -> tuple[int, Any]:
        """The function's address, and the engine whose memory it is in."""
        # This manager keeps the code and its constants within the reach of a relative address.
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target(), use_lmm=True)
        engine.add_object_file(llvm.ObjectFileRef.from_data(self.binary))
        engine.finalize_object()
        return engine.get_function_address("track"), engine


def compiled(steps: Iterable[Step]) -> Code:
    names: dict[str, str] = {}
    calls, roles, pauses, operations = [], [], [], 0
    for index, section in enumerate(_sections(steps)):
        body = section.body()
        text = _SECTION.format(P=_POINTER, V=VECTOR, rows=len(ROWS), body="\n  ".join(body))
        calls.append(_CALL.format(P=_POINTER, n=index, name=names.setdefault(text, f"s{index}")))
        operations += sum(" contract " in line or "sqrt" in line for line in body)
        roles.append(section.role)
        if section.opening:
            pauses.append((index, *section.opening))
    driver = _DRIVER.format(
        P=_POINTER, V=VECTOR, rows=len(ROWS), batch=VECTORS_AT_A_TIME, calls="".join(calls)
    )
    functions = "".join(text.replace("NAME", name) for text, name in names.items())
    target, module = _target(), llvm.parse_assembly(DECLARATIONS + functions + driver)
    module.triple, module.data_layout = target.triple, str(target.target_data)
    return Code(target.emit_object(module), roles, pauses, operations)


class _Section:
    def __init__(self, role: str = "", opening: tuple[int, ...] = ()) -> None:
        self.role, self.opening, self.trace = role, opening, Trace()
        self._start = [self._load("%state", row) for row in range(len(ROWS))]
        self._state, self._stores = State(*self._start), list[tuple[Real, Real]]()

    def add(self, step: Step) -> None:
        for row, reading in enumerate(step(self._state) or ()):
            self._stores.append((self._load("%out", row) + reading, self._address("%out", row)))

    def body(self) -> list[str]:
        stores = self._stores + [
            (value, self._address("%state", row))
            for row, value in enumerate(vars(self._state).values())
            if value is not self._start[row]
        ]
        return self.trace.instructions([part for store in stores for part in store]) + [
            f"store {VECTOR} {operand_text(value)}, {_POINTER} {address.name}, align 8"
            for value, address in stores
        ]

    def _address(self, base: str, row: int) -> Real:
        return self.trace.emit(f"getelementptr {VECTOR}, {_POINTER} {base}, i64 {row}")

    def _load(self, base: str, row: int) -> Real:
        return self.trace.emit(f"load {VECTOR}, {_POINTER} {{}}, align 8", self._address(base, row))


def _sections(steps: Iterable[Step]) -> Iterator[_Section]:
    section = _Section()
    for step in _with_arrivals(steps):
        is_pause = step.map is timing.pause
        if is_pause or step.role != section.role or len(section.trace) > _SECTION_INSTRUCTIONS:
            yield section
            section = _Section(step.role, step.arguments if is_pause else ())
        section.add(step)
    yield section


def _with_arrivals(steps: Iterable[Step]) -> Iterator[Step]:
    """ζ is brought up to date where it is needed, and at the end of the turn."""
    length = 0.0
    for step in steps:
        if step.map in timing.NEEDING_ZETA:
            yield Step(timing.arrive, (length,))
            length = 0.0
        yield step
        length += step.length
    yield Step(timing.arrive, (length,))


@cache
def processor() -> tuple[str, str]:
    """Its name and its features, which the code is made for."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""


def _target() -> Any:
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, reloc="pic", codemodel="small", jit=True)
