"""Copies a user's decks into a scratch folder, in a form that MAD-X reads and that is harmless.

The copies are plain ASCII under plain names, so that no encoding and no path can trouble MAD-X.
Their outputs go to the scratch folder, their plots are dropped, and a STOP only ends the reading.
The names hold no letters, because a macro replaces its arguments even in the middle of a word.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from kickers.errors import InputError
from lattices.files.decoding import read_text

MAX_DECK_BYTES = 100_000_000
MAX_DECK_FILES = 1000

_STRING = r""""[^"\n]*"|'[^'\n]*'"""
_COMMENT = re.compile(rf"({_STRING})|/\*.*?(?:\*/|\Z)|(?:!|//)[^\n]*", re.DOTALL)
_PIECE = re.compile(rf"(?:{_STRING}|[^;{{}}])++|[;{{}}]")
_COMMAND = re.compile(r"\s*([a-z_]\w*)\s*(?:,|\Z|\s[a-z\"'])", re.IGNORECASE)
_ATTRIBUTE = re.compile(rf"{_STRING}|(?<![\w.$])(\w+)\s*=\s*({_STRING}|[^\s,]+)")
_BARE_PATH = re.compile(rf"\A(\s*(?:call|chdir))\b\s*,?\s*({_STRING}|[^\s,=]+)\s*\Z", re.IGNORECASE)
_READERS = {"call", "readtable", "readmytable", "sxfread", "copyfile"}
_DROPPED = {"plot", "setplot", "resplot", "removefile", "renamefile"}
_DECLARATIONS = {"real", "const", "int", "shared"}
# Attributes that name a file, besides those with "file" in their names.
_OTHER_PATHS = {
    *(("assign", "echo"), ("chdir", "dir"), ("copyfile", "to")),
    *(("correct", "clist"), ("correct", "mlist")),
}
_STOPS = {"stop", "quit", "exit"}


@dataclass
class ScratchCopies:
    """The copies in `folder`. `texts` holds each one's statements, without comments."""

    folder: Path
    texts: list[str] = field(default_factory=list)
    _directory: Path = Path()
    _outputs: dict[str, str] = field(default_factory=dict)
    _open: list[Path] = field(default_factory=list)

    def add(self, path: Path) -> str:
        """Copy a deck and all that it CALLs, and return the copy's name."""
        self._directory = path.parent
        return self._copy(path)[0]

    def _copy(self, path: Path) -> tuple[str, bool]:
        """The copy's name, and whether the deck ends in a STOP."""
        text = _COMMENT.sub(lambda found: found[1] or " ", read_text(path, MAX_DECK_BYTES))
        if len(self.texts) >= MAX_DECK_FILES:
            raise InputError(
                f"is CALLed past the limit of {MAX_DECK_FILES} files.", source=str(path)
            )
        if path.resolve() in self._open:
            raise InputError("CALLs itself, directly or through another file.", source=str(path))
        index = len(self.texts)
        self.texts.append("")
        self._open.append(path.resolve())
        kept, stopped = [], False
        for piece, nested in _pieces(text):
            command = found[1].lower() if (found := _COMMAND.match(piece)) else ""
            if not nested and command in (*_STOPS, "return"):
                stopped = command in _STOPS
                break
            piece, stops = self._rewritten(command, piece, nested)
            kept.append(piece)
            if stops and not nested:
                stopped = True
                break
        self._open.pop()
        self.texts[index] = "".join(kept).rstrip().rstrip(";") + ";\n"
        name = f"1_{index}"
        (self.folder / name).write_text(self.texts[index], encoding="ascii", errors="replace")
        return name, stopped

    def _rewritten(self, command: str, statement: str, nested: bool) -> tuple[str, bool]:
        """The statement as the copy holds it, and whether it CALLs a deck that ends in a STOP."""
        if command in _DROPPED:
            return "", False
        if not command or command in _DECLARATIONS:
            return statement, False
        statement = _BARE_PATH.sub(r"\1, file = \2", statement)
        paths = [found for found in _ATTRIBUTE.finditer(statement) if _is_path(command, found[1])]
        if not paths:
            return statement, False
        name = _unquoted(paths[0][2])
        if command == "chdir":
            self._directory = self._find(name) or self._directory
            return "", False
        if command == "call" and name not in self._outputs and (path := self._find(name)):
            copy, stops = self._copy(path)
            return f'\ncall, file = "{copy}"', stops
        for found in reversed(paths):
            name, is_read = _unquoted(found[2]), command in _READERS and found[1].lower() != "to"
            new = self._input(nested, name) if is_read else self._output(name)
            statement = f'{statement[: found.start(2)]}"{new}"{statement[found.end(2) :]}'
        return statement, False

    def _find(self, name: str) -> Path | None:
        """Look where MAD-X would, then beside the calling file; forgive case and backslashes."""
        for base in (self._directory, self._open[-1].parent):
            with suppress(OSError):
                path = base
                for part in Path(name.replace("\\", "/")).parts:
                    exact = path / part
                    alike = (
                        entry for entry in path.iterdir() if entry.name.lower() == part.lower()
                    )
                    path = exact if exact.exists() else next(alike, exact)
                if path.exists():
                    return path
        return None

    def _input(self, nested: bool, name: str) -> str:
        """A path to a file that is read as it is."""
        if name in self._outputs:
            return self._outputs[name]
        found = self._find(name)
        link = self.folder / f"2_{len(list(self.folder.glob('2_*')))}"
        # A missing file may yet be made by the deck. Within braces, a macro may complete its name.
        if found is None and (Path(name).is_absolute() or not nested):
            return name
        link.symlink_to((found or self._directory).resolve())
        return link.name if found else f"{link.name}/{name}"

    def _output(self, name: str) -> str:
        if name.lower() == "terminal":
            return name
        return self._outputs.setdefault(name, f"3_{len(self._outputs)}")


def _is_path(command: str, attribute: str | None) -> bool:
    key = (attribute or "").lower()
    # FFILE is a number of turns.
    return ("file" in key and key != "ffile") or (command, key) in _OTHER_PATHS


def _unquoted(text: str) -> str:
    return text[1:-1] if text[0] in "\"'" else text


def _pieces(text: str) -> Iterator[tuple[str, bool]]:
    """The text cut at each ";", "{" and "}", and whether each piece lies within braces."""
    depth = 0
    for found in _PIECE.finditer(text):
        depth += {"{": 1, "}": -1}.get(found[0], 0)
        yield found[0], depth > 0


def macro_definitions(text: str) -> list[str]:
    """The text of each macro that a copy defines."""
    definitions = []
    for head in re.finditer(
        r"(?<![\w.$])[\w.$]+\s*(\([^()]*\))?\s*:\s*macro\s*=\s*(?=\{)", text, re.I
    ):
        end = head.end()
        for piece, nested in _pieces(text[end:]):
            end += len(piece)
            if not nested:
                break
        definitions.append(text[head.start() : end] + ";")
    return definitions
