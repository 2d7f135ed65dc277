"""Standard output and error, either of which may be full, closed, or short of letters."""

import os
import sys
from typing import NoReturn, TextIO


def open_missing_streams() -> None:
    """Left closed, their numbers would go to the next files opened, and libraries print there."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: PTH123, SIM115


def print_answer(text: str) -> None:
    try:
        _print(text, sys.stdout)
    except OSError as error:
        output_failed(error)


def print_remark(text: str) -> None:
    """A log that cannot be written must not stop the work."""
    try:
        _print(text, sys.stderr)
    except OSError:
        _abandon(sys.stderr)


def output_failed(error: OSError) -> NoReturn:
    _abandon(sys.stdout)
    fail(f"standard output cannot be written: {error.strerror}.")


def fail(message: str) -> NoReturn:
    print_remark(f"error: {message}")
    raise SystemExit(2)


def _print(text: str, stream: TextIO) -> None:
    # A Windows console or a C locale may lack σ and ν, and a file's name need not be Unicode.
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def _abandon(stream: TextIO) -> None:
    """Or Python would try the unwritten text again as it exits, and complain."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
