"""Tables in MAD-X's TFS format, laid out as tfs-pandas does, which is slow to import."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from lattices.files.atomic import write_text


def write_tfs(
    path: Path,
    headers: Mapping[str, str | float],
    columns: Mapping[str, np.ndarray],
    overwrite: bool = False,
) -> None:
    """The columns hold whole or real numbers."""
    whole = [column.dtype.kind in "iu" for column in columns.values()]
    row = "  " + " ".join("{:24d}" if is_whole else "{:24.16g}" for is_whole in whole)
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    lines = [
        *(_header(name, value) for name, value in headers.items()),
        "* " + " ".join(f"{name:>24}" for name in columns),
        "$ " + " ".join(f"{'%d' if is_whole else '%le':>24}" for is_whole in whole),
        *(row.format(*values) for values in rows),
    ]
    write_text(path, "\n".join(lines) + "\n", overwrite)


def _header(name: str, value: str | float) -> str:
    if isinstance(value, str):
        kind, text = "%s", f'"{value}"'
    else:
        kind, text = ("%d", str(value)) if isinstance(value, int) else ("%le", f"{value:.12g}")
    return f"@ {name:<20} {kind} {text:>20}"
