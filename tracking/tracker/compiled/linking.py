"""From functions in LLVM's language to machine code for this processor."""

import hashlib
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from tracking.tracker.compiled.tracing import DECLARATIONS

# What each function calls itself in its text.
NAME = "@function"
# They take about 1 kB each.
_MOST_KNOWN = 10_000


class Library:
    """Functions that were compiled together. Their addresses hold while it lives."""

    def __init__(self, binary: bytes) -> None:
        self._binary = binary
        # This manager keeps the code and its constants within the reach of a relative address.
        self.engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target(), use_lmm=True)
        self.engine.add_object_file(llvm.ObjectFileRef.from_data(binary))
        self.engine.finalize_object()

    def __reduce__(self) -> tuple[Any, ...]:
        return Library, (self._binary,)


class Function(NamedTuple):
    library: Library
    name: str

    @property
    def address(self) -> int:
        return int(self.library.engine.get_function_address(self.name))


_known: dict[str, Function] = {}


def functions_of(texts: Sequence[str]) -> list[Function]:
    """Only the new ones are compiled: a ring with one element changed shares all the others."""
    names = [f"f{hashlib.sha256(text.encode()).hexdigest()[:24]}" for text in texts]
    found = {name: function for name in names if (function := _known.get(name))}
    if new := {name: text for name, text in zip(names, texts, strict=True) if name not in found}:
        source = "".join(text.replace(NAME, f"@{name}", 1) for name, text in new.items())
        target, module = _target(), llvm.parse_assembly(DECLARATIONS + source)
        module.triple, module.data_layout = target.triple, str(target.target_data)
        library = Library(target.emit_object(module))
        found |= {name: Function(library, name) for name in new}
        if len(_known) > _MOST_KNOWN:
            _known.clear()
        _known.update(found)
    return [found[name] for name in names]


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
