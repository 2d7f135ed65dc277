"""Tables in MAD-X's TFS format."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lattices.files.atomic import atomic_path


def write_tfs(
    path: Path, headers: Mapping[str, Any], columns: Mapping[str, Any], overwrite: bool = False
) -> None:
    import tfs

    with atomic_path(path, overwrite) as scratch:
        tfs.write(scratch, tfs.TfsDataFrame(columns, headers=dict(headers)), colwidth=24)
