"""Copies a user's decks into a scratch folder, in a form that MAD-X reads and that is harmless.

The copies are plain ASCII under plain names, so that no encoding and no path can trouble MAD-X.
Their outputs go to the scratch folder, their plots are dropped, and a STOP only ends the reading.
The copies' names hold no letters, because a macro replaces its arguments even inside a word.
"""

import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from kickers.errors import InputError
from lattices.files.decoding import read_text
from lattices.files.scratch import scratch_folder
from lattices.madx.session import OWN_FILES
from lattices.madx.statements import Statement, Statements, refuse_other_languages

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
_BLOCK = re.compile(r"\s*(?:(?:if|elseif|while)\s*\(|else\s*\{|[^;{]*:\s*macro\b)", re.IGNORECASE)
_MACRO = re.compile(r"(?<![\w.$])[\w.$]+\s*(\([^()]*\))?\s*:\s*macro\s*=\s*(?=\{)", re.IGNORECASE)
_APERTYPE = re.compile(rf"(\bapertype\s*=\s*)({_STRING}|[^\s,]+)", re.IGNORECASE)
# A path without quotes is told from a division by what stands before its slash.
_WAY_OUT = re.compile(r"\b(?:system|chdir)\b|(?:[=,(]|\bcall\b|\.\.)\s*\.?/", re.IGNORECASE)
_SHAPES = {
    *("circle", "ellipse", "rectangle", "rectcircle", "lhcscreen"),
    *("rectellipse", "racetrack", "octagon"),
}


@dataclass
class ScratchCopies:
    """The copies in `folder`. `texts` holds each one's statements, without comments.

    `doubts` are warnings of where a copy may not do what its deck does. `read` are the user's
    files in the order of their use, and `may_read_more` tells of a name that led to none of them.
    """

    folder: Path
    texts: list[str] = field(default_factory=list)
    statements: Statements = field(default_factory=Statements)
    has_beam: bool = False
    doubts: list[str] = field(default_factory=list)
    read: list[Path] = field(default_factory=list)
    may_read_more: bool = False
    _directory: Path = Path()
    _outputs: dict[str, str] = field(default_factory=dict)
    _open: list[Path] = field(default_factory=list)

    def add(self, path: Path) -> str:
        """Copy a deck and all that it CALLs, and return the copy's name."""
        self._directory = path.parent
        return self._copy(path)[0]

    def _copy(self, path: Path) -> tuple[str, bool]:
        """The copy's name, and whether the deck ends in a STOP."""
        text = _COMMENT.sub(
            lambda found: found[1] or " " + "\n" * found[0].count("\n"),
            read_text(path, MAX_DECK_BYTES),
        )
        refuse_other_languages(text, path)
        if len(self.texts) >= MAX_DECK_FILES:
            raise InputError(
                f"is CALLed past the limit of {MAX_DECK_FILES} files.", source=str(path)
            )
        if path.resolve() in self._open:
            raise InputError("CALLs itself, directly or through another file.", source=str(path))
        self.read.append(path)
        index = len(self.texts)
        self.texts.append("")
        self._open.append(path.resolve())
        kept, marked, stopped = [], [], False
        for line, pieces in _statements(text):
            command = _command(pieces[0][0])
            if stopped or command in (*_STOPS, "return"):
                stopped = stopped or command in _STOPS
                break
            rewritten = [
                self._rewritten(_command(piece), piece, nested) for piece, nested in pieces
            ]
            stopped = rewritten[0][1]
            kept.append("".join(piece for piece, _ in rewritten))
            original = "".join(piece for piece, _ in pieces).strip()
            marked.append(self.statements.marked(kept[-1], Statement(path, line, original)))
        self._open.pop()
        self.texts[index] = "".join(kept)
        name = f"1_{index}"
        (self.folder / name).write_text("".join(marked), encoding="ascii", errors="replace")
        return name, stopped

    def _rewritten(self, command: str, statement: str, nested: bool) -> tuple[str, bool]:
        """The statement as the copy holds it, and whether it CALLs a deck that ends in a STOP."""
        if command in _DROPPED:
            return "", False
        if command == "option":
            # The echo tells where MAD-X is, and its warnings what it passes over.
            return f"{statement}, echo = true, warn = true", False
        self.has_beam |= command == "beam" and "sequence" not in statement.lower()
        statement = _APERTYPE.sub(self._aperture_file, statement)
        if not command or command in _DECLARATIONS:
            return statement, False
        statement = _BARE_PATH.sub(r"\1, file = \2", statement)
        paths = [found for found in _ATTRIBUTE.finditer(statement) if _is_path(command, found[1])]
        if not paths:
            return statement, False
        name = _unquoted(paths[0][2])
        if command == "chdir":
            self._directory = self._find(name) or self._directory
            if nested:
                self.doubts.append(
                    f'The CHDIR to "{name}" in {self._open[-1].name} stands in an IF or a macro, '
                    "and is taken to run where it stands. Name the files by their paths instead."
                )
            return "", False
        if command == "call" and name not in self._outputs and (path := self._find(name)):
            copy, stops = self._copy(path)
            return f'\ncall, file = "{copy}"' + "; stop" * (stops and nested), stops
        for found in reversed(paths):
            name, is_read = _unquoted(found[2]), command in _READERS and found[1].lower() != "to"
            new = self._input(nested, name) if is_read else self._output(name)
            statement = f'{statement[: found.start(2)]}"{new}"{statement[found.end(2) :]}'
        return statement, False

    def _aperture_file(self, found: re.Match[str]) -> str:
        name = _unquoted(found[2])
        if name.lower() in _SHAPES:
            return found[0]
        if not self._find(name):
            self.may_read_more = True
            return found[0]
        return f'{found[1]}"{self._input(False, name)}"'

    def _find(self, name: str) -> Path | None:
        """Look where MAD-X would, then beside the calling file; forgive case and backslashes."""
        for base in (self._directory, self._open[-1].parent):
            with suppress(OSError):
                path = base
                for part in Path(name.replace("\\", "/")).parts:
                    exact = path / part
                    alike = (each for each in path.iterdir() if each.name.lower() == part.lower())
                    path = exact if exact.exists() else next(alike, exact)
                if path.exists():
                    return path
        return None

    def _input(self, nested: bool, name: str) -> str:
        """A path to a file that is read as it is."""
        if name in self._outputs:
            self.may_read_more = True
            return self._outputs[name]
        if found := self._find(name):
            self.read.append(found)
        else:
            self.may_read_more = True
        link = self.folder / f"2_{len(list(self.folder.glob('2_*')))}"
        # A missing file may yet be made by the deck. Within braces, a macro may complete its name.
        if found is None and (Path(name).is_absolute() or not nested):
            return name
        target = (found or self._directory).resolve()
        try:
            link.symlink_to(target)
        except OSError:
            # Windows lets few users make links. A folder may be large, so it goes by its path.
            if not target.is_file():
                return (target if found else target / name).as_posix()
            shutil.copyfile(target, link)
        return link.name if found else f"{link.name}/{name}"

    def _output(self, name: str) -> str:
        if name.lower() == "terminal":
            return name
        # A plain name stays, because a macro may yet put its arguments into it.
        is_plain = re.fullmatch(r"[a-z][\w.$-]*", name, re.I | re.A) and name not in OWN_FILES
        return self._outputs.setdefault(name, name if is_plain else f"3_{len(self._outputs)}")


def files_read_by(paths: Sequence[Path]) -> list[Path] | None:
    """Every file that MAD-X reads for these decks, or None if only running them would tell."""
    with scratch_folder() as folder:
        copies = ScratchCopies(folder)
        for path in paths:
            copies.add(path)
    return None if copies.may_read_more or any(map(_reaches_out, copies.texts)) else copies.read


def _reaches_out(copy: str) -> bool:
    """Whether a copy may leave its scratch folder, through a program or a path still in it."""
    has_path = any("/" in string for string in re.findall(_STRING, copy))
    return has_path or bool(_WAY_OUT.search(copy))


def _is_path(command: str, attribute: str | None) -> bool:
    key = (attribute or "").lower()
    # FFILE is a number of turns.
    return ("file" in key and key != "ffile") or (command, key) in _OTHER_PATHS


def _unquoted(text: str) -> str:
    return text[1:-1] if text[0] in "\"'" else text


def _command(piece: str) -> str:
    return found[1].lower() if (found := _COMMAND.match(piece)) else ""


def _statements(text: str) -> Iterator[tuple[int, list[tuple[str, bool]]]]:
    """The first line and the pieces of each statement. An IF, a WHILE or a macro is one."""
    line, pieces = 1, []
    for piece, nested in _pieces(text + ";"):
        pieces.append((piece, nested))
        if nested or piece not in ";}":
            continue
        whole = "".join(piece for piece, _ in pieces)
        if piece == ";" or _BLOCK.match(whole):
            yield line + whole.count("\n", 0, len(whole) - len(whole.lstrip())), pieces
            line, pieces = line + whole.count("\n"), []
    if pieces:
        yield line, pieces


def _pieces(text: str) -> Iterator[tuple[str, bool]]:
    """The text cut at each ";", "{" and "}", and whether each piece lies within braces."""
    depth = 0
    for found in _PIECE.finditer(text):
        depth += {"{": 1, "}": -1}.get(found[0], 0)
        yield found[0], depth > 0


def macro_definitions(text: str) -> list[str]:
    """The text of each macro that a copy defines."""
    definitions = []
    for head in _MACRO.finditer(text):
        end = head.end()
        for piece, nested in _pieces(text[end:]):
            end += len(piece)
            if not nested:
                break
        definitions.append(text[head.start() : end] + ";")
    return definitions
