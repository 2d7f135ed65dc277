"""TFS tables, as MAD-X, PTC, MAD-NG and tfs-pandas write them."""

import re

from kickers.errors import InputError
from tracking.measurements.notes import note_of
from tracking.measurements.table import Column, FileTable
from tracking.measurements.titles import name_and_unit

_HEAD = re.compile(r"^[ \t]*\*[ \t].*\n[ \t\n]*\$[ \t]+%", re.MULTILINE)
_WORDS = re.compile(r""""([^"]*)"|'([^']*)'(?!\S)|(\S+)""")
_NOTE = re.compile(r"@\s*(.+?)\s+%\S+\s+(\S.*)")


def is_tfs(text: str) -> bool:
    return bool(_HEAD.search(text))


def parse_tfs(text: str, source: str) -> FileTable:
    """The table, with the place that each `#segment` line names as a last column, NAME.

    tfs-pandas reads only files, in the platform's encoding, and cannot name a faulty cell's line.
    """
    titles: list[str] = []
    kinds: list[str] = []
    rows: list[list[str]] = []
    lines, segments, notes = [], [], {}
    segment = ""
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line[:1] == "@":
            if note := _NOTE.match(line[:1000]):
                name, unit = name_and_unit(note[1])
                notes[name] = note_of([note[2].strip("\"'")], unit)
        elif line[:1] == "*":
            if rows and _words(line)[1:] != titles:
                raise InputError(
                    f"line {number}: a second table starts. Keep one in a file.", source=source
                )
            titles = _words(line)[1:]
        elif line[:1] == "$" and line[1:].lstrip()[:1] == "%":
            kinds = line.split()[1:]
        elif line.startswith("#segment ") and len(words := line.split()) > 5:
            segment, notes["segments"] = words[5], note_of([words[2]])
        elif line[:1] not in ("", "#") and kinds:
            cells = _words(line)
            if not len(cells) == len(titles) == len(kinds):
                raise InputError(
                    f'line {number}: "{line[:60]}" has {len(cells)} values, where the table has '
                    f"{len(titles)} columns of {len(kinds)} types. Complete the row or remove it.",
                    source=source,
                )
            rows.append(cells)
            lines.append(number)
            segments.append(segment)
    if not rows:
        raise InputError("is a TFS table without rows.", source=source)
    columns = [
        Column.titled(index + 1, title, [row[index] for row in rows], kind[-1].lower() not in "sb")
        for index, (title, kind) in enumerate(zip(titles, kinds, strict=False))
    ]
    if segment:
        columns.append(Column.titled(len(columns) + 1, "NAME", segments, False))
    return FileTable(source, tuple(columns), lines, notes)


def _words(line: str) -> list[str]:
    if '"' in line or "'" in line:
        return ["".join(parts) for parts in _WORDS.findall(line)]
    return line.split()
