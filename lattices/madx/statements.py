"""The statements of a user's deck, so that what MAD-X says of one can name its line.

MAD-X echoes each line as it reads it. In the copy that it runs, each line ends in a mark.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

from kickers.errors import InputError

MARK = "!@"

_MARKS = re.compile(rf"{MARK}(\d+)$", re.MULTILINE)
_DEFINITION = re.compile(r"""^[ \t]*"?[a-z][\w.$]*"?[ \t]*:[ \t]*[a-z]""", re.MULTILINE | re.I)
# A line ends in a value or an array, and the next begins with a word.
_RUN_ON = re.compile(r"""(?:[\w.)"']|[\w.)] *\})[ \t]*\n\s*[a-z]""", re.IGNORECASE)
_LONGEST_QUOTE = 160


@dataclass(frozen=True)
class Statement:
    path: Path
    line: int
    text: str

    @property
    def quoted(self) -> str:
        words = " ".join(self.text.split())
        return f'"{words[:_LONGEST_QUOTE]}{"…" * (len(words) > _LONGEST_QUOTE)}"'

    @property
    def advice(self) -> str:
        """A sentence, if another statement seems to begin inside this one."""
        if not (found := _RUN_ON.search(self.text)):
            return ""
        line = self.line + self.text.count("\n", 0, found.start())
        return f' Is a ";" missing at the end of line {line}?'


@dataclass
class Statements:
    all: list[Statement] = field(default_factory=list)

    @property
    def run_programs(self) -> bool:
        return any(re.search(r"\bsystem\s*[,\"']", each.text, re.I) for each in self.all)

    def marked(self, text: str, statement: Statement) -> str:
        """The text that MAD-X runs for this statement, on lines of its own."""
        self.all.append(statement)
        return "".join(f"{line} {MARK}{len(self.all) - 1}\n" for line in text.strip().splitlines())

    def last_in(self, log: str, end: int | None = None) -> Statement | None:
        """The statement that MAD-X was at when its log had reached `end`."""
        found = _MARKS.match(log, max(0, log.rfind(MARK, 0, end)))
        return self.all[int(found[1])] if found and int(found[1]) < len(self.all) else None


def refuse_other_languages(text: str, path: Path) -> None:
    """Refuse a deck, given without its comments, in which a line's end ends a statement."""
    definitions = len(_DEFINITION.findall(text))
    if definitions >= 3 and text.count(";") < definitions / 3:
        line = text.count("\n", 0, next(_DEFINITION.finditer(text)).end()) + 1
        raise InputError(
            f'its statements do not end in ";", from line {line} on. It looks like a deck for '
            "MAD8, elegant or Bmad: convert it to MAD-X.",
            source=str(path),
        )
