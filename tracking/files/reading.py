"""From a file to a table, whether it is TFS or delimited text."""

import re
import tempfile
from pathlib import Path

from kickers.errors import InputError
from lattices.files.decoding import read_text
from tracking.files.delimited import parse_delimited
from tracking.files.table import Column, Table, name_and_unit

MAX_TABLE_BYTES = 50_000_000
MAX_TABLE_ROWS = 1_100_000
_TFS_HEAD = re.compile(r"^[ \t]*\*[ \t].*\n[ \t\n]*\$[ \t]+%", re.MULTILINE)


def read_table(path: Path) -> Table:
    """The table in a file, in any common encoding."""
    return parse_table(read_text(path, MAX_TABLE_BYTES), str(path))


def parse_table(text: str, source: str) -> Table:
    if text.count("\n") > MAX_TABLE_ROWS:
        raise InputError(
            f"has more than the limit of {MAX_TABLE_ROWS:,} lines. Save a shorter record.",
            source=source,
        )
    return _parse_tfs(text, source) if _TFS_HEAD.search(text) else parse_delimited(text, source)


def _parse_tfs(text: str, source: str) -> Table:
    import tfs

    head, rows, lines, width = [], [], [], 0
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line[:1] == "@":
            head.append(line.replace("'", " "))
        elif line[:1] == "*":
            head.append(line)
            width = len(line.split()) - 1
        elif line[:1] == "$":
            # Read as text, so that a faulty cell is reported with its line like any other.
            head.append("$" + " %s" * width)
            numeric = [not kind.lower().endswith("s") for kind in line.split()[1:]]
        elif line[:1] not in ("", "#") and head and head[-1][0] == "$":
            count = len(re.findall(r'"[^"]*"|\S+', line))
            if count != width:
                raise InputError(
                    f'line {number}: "{line[:60]}" has {count} values, where the table has '
                    f"{width} columns. Complete the row or remove it.",
                    source=source,
                )
            rows.append(line)
            lines.append(number)
    if not rows:
        raise InputError("is a TFS table without rows.", source=source)
    # tfs-pandas reads only files, and only in the platform's encoding.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "table.tfs"
        copy.write_text("\n".join([*head, *rows, ""]), encoding="ascii", errors="replace")
        try:
            frame = tfs.read(copy)
        except (tfs.errors.TfsFormatError, ValueError, IndexError) as cause:
            raise InputError(f"is not valid TFS: {cause}", source=source) from None
    columns = tuple(
        Column.titled(str(title), frame[title].fillna("").astype(str).tolist())
        for title, is_numeric in zip(frame.columns, numeric[-frame.shape[1] :], strict=False)
        if is_numeric
    )
    notes = {name_and_unit(name)[0]: str(value) for name, value in frame.headers.items()}
    return Table(source, columns, lines, notes)
