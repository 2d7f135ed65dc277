"""Numba's cache of machine code, made to notice every change of source and every damaged file.

Numba's own looks only at the file that defines a kernel, not at those whose functions and constants
it takes in, and it loads whatever bytes it finds.
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

from tracking.runtime.cache import read_sealed, write_sealed
from tracking.runtime.provenance import code_digest

_CODE = code_digest(["tracking/engines"], ["numba", "llvmlite", "numpy"])
# What a version with other private methods would raise. It then only compiles more often.
_OTHER_NUMBA = (AttributeError, TypeError)


class KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        if not all(
            hasattr(IndexDataCacheFile, name) for name in vars(_SealedFiles) if "__" not in name
        ):
            raise TypeError("Numba would pass over the seals.")
        # Under names of their own, because numba's plain cache could not read these files.
        name, stamp = f"sealed-{self._impl.filename_base}", self._impl.locator.get_source_stamp()
        self._cache_file = _SealedFiles(self.cache_path, name, f"{_CODE} {stamp}")

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Numba first tries the folder, which may have filled or gone since the import.
        with suppress(OSError, *_OTHER_NUMBA):
            super().save_overload(signature, compiled)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(*_OTHER_NUMBA):
            return super().load_overload(signature, context)


class _SealedFiles(IndexDataCacheFile):
    """An index of a kernel's signatures, and a numbered file of code for each."""

    def save(self, key: Any, code: Any) -> None:
        super().save(key, (key, code))

    def load(self, key: Any) -> Any:
        # Two runs at once may give one number to different signatures or processors.
        found, code = super().load(key) or (None, None)
        return code if found == key else None

    def _load_index(self) -> dict[Any, str]:
        return self._load_data(self._index_name) or {}

    def _save_index(self, overloads: dict[Any, str]) -> None:
        self._save_data(self._index_name, overloads)

    def _load_data(self, name: str) -> Any:
        content = read_sealed(Path(self._data_path(name)), self._source_stamp + name)
        return content and pickle.loads(content)

    def _save_data(self, name: str, data: Any) -> None:
        write_sealed(Path(self._data_path(name)), self._source_stamp + name, dumps(data))
