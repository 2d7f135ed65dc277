"""From a file to a table, whether it is TFS or delimited text."""

from pathlib import Path

from kickers.errors import InputError
from lattices.files.decoding import read_text
from tracking.measurements.delimited import parse_delimited
from tracking.measurements.table import FileTable
from tracking.measurements.tfs_text import is_tfs, parse_tfs

MAX_TABLE_BYTES = 50_000_000
MAX_TABLE_ROWS = 1_100_000


def read_table(path: Path) -> FileTable:
    """The table in a file, in any common encoding."""
    return parse_table(read_text(path, MAX_TABLE_BYTES), str(path))


def parse_table(text: str, source: str) -> FileTable:
    if text.count("\n") > MAX_TABLE_ROWS:
        raise InputError(
            f"has more than the limit of {MAX_TABLE_ROWS:,} lines. Save a shorter record.",
            source=source,
        )
    return parse_tfs(text, source) if is_tfs(text) else parse_delimited(text, source)
