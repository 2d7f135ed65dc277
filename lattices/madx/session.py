"""A MAD-X process in a scratch folder, which leaves nothing behind and says why it died."""

from __future__ import annotations

import re
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from kickers.errors import InputError
from lattices.files.scratch import check_room, scratch_folder
from lattices.madx.statements import MARK, Statement, Statements

if TYPE_CHECKING:
    from cpymad.madx import Madx

OWN_FILES = _LOG, _INPUT = "madx.log", "input.madx"
_SYSTEM_ADVICE = " SYSTEM commands run in a scratch folder: give them absolute paths."
_FINISHED = "MAD-X finished normally"
_FATAL = re.compile(r"^\s*(?:\+[=-]){3} (fatal:.*(?:\n.+)?)", re.MULTILINE)
_WARNING = re.compile(r"^\s*\++ warning:\s*(.*)", re.MULTILINE)


@dataclass(frozen=True)
class Session:
    madx: Madx
    folder: Path

    def run(self, text: str) -> None:
        """Run statements from a file, as MAD-X itself would read them."""
        (self.folder / _INPUT).write_text(text, encoding="ascii", errors="replace")
        self.madx.input(f'call, file = "{_INPUT}";')

    def call(self, name: str, source: str, statements: Statements) -> None:
        """Run a file of the scratch folder, which is a copy of `source` with marked statements."""
        with suppress(RuntimeError):
            self.madx.input(f'call, file = "{name}";')
        cause = self.cause_of_death()
        if cause is None:
            return
        if statement := statements.last_in(_read_log(self.folder)):
            raise InputError(
                f"MAD-X stopped at line {statement.line}, {statement.quoted}: {cause}."
                + statement.advice
                + _SYSTEM_ADVICE * ("cannot open" in cause and statements.run_programs),
                source=str(statement.path),
            )
        raise InputError(f"MAD-X stopped: {cause}", source=source)

    def warnings(self, statements: Statements) -> list[tuple[str, Statement | None]]:
        """What MAD-X has warned of so far, and at which statement."""
        log = _read_log(self.folder)
        return [
            (" ".join(found[1].split()), statements.last_in(log, found.start()))
            for found in _WARNING.finditer(log)
        ]

    def cause_of_death(self) -> str | None:
        if not self.madx:
            # The reason is in the log only when the process has ended.
            with suppress(subprocess.TimeoutExpired):
                self.madx._process.wait(timeout=5)
        check_room(self.folder / _LOG)
        # After a STOP the process lives on, but passes over most of what it is told.
        if self.madx and _FINISHED not in _read_log(self.folder):
            return None
        return _last_words(self.folder)


@contextmanager
def madx_session(source: str | None = None) -> Iterator[Session]:
    """A silent MAD-X. If it dies, an InputError quotes its reason and blames `source`."""
    from cpymad.madx import Madx

    with scratch_folder() as folder:
        with (folder / _LOG).open("wb") as log:
            check_room(folder / _LOG)
            madx = Madx(stdout=log, stderr=subprocess.STDOUT, cwd=folder)
        session = Session(madx, folder)
        try:
            yield session
        except RuntimeError:
            if madx:
                raise
            raise InputError(f"MAD-X stopped: {session.cause_of_death()}", source=source) from None
        finally:
            # A polite QUIT would wait for a long TRACK to end, even after Ctrl-C.
            madx._process.kill()
            madx._process.wait()
            with suppress(OSError, RuntimeError):
                madx.quit()


def _read_log(folder: Path) -> str:
    return (folder / _LOG).read_text(encoding="utf-8", errors="replace")


def _last_words(folder: Path) -> str:
    log = _read_log(folder)
    if fatal := _FATAL.search(log):
        return '"' + " ".join(fatal[1].split()) + '"'
    # The banners at the start and the end are framed in plus signs.
    lines = [
        line.strip()
        for line in log.splitlines()
        if MARK not in line and not re.fullmatch(r"\s*(\+.*\+|Number of.*)?\s*", line)
    ]
    ending = "it reached a STOP in an IF or a macro" if _FINISHED in log else "it crashed"
    return f'{ending}, and its last words were "{" / ".join(lines[-3:])}"'
