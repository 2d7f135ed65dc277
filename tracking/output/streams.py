"""Standard output and error, either of which may be full, closed, or short of letters."""

import codecs
import io
import os
import sys
import unicodedata
from typing import NoReturn, TextIO

_SPELT = "stripline-spelt"
_SIGNS = {
    **{"−": "-", "–": "-", "±": "+/-", "×": "x", "·": "*", "µ": "u", "°": " deg", "′": "'"},
    **{"Ω": "Ohm", "√": "sqrt ", "→": "->", "≤": "<=", "≥": ">=", "≈": "~", "∞": "inf"},
    **{"⊥": "_perp", "∥": "_par", "∂": "d", "∝": "~", "⟨": "<", "⟩": ">", "“": '"', "”": '"'},
}


def prepare_streams() -> None:
    """Left closed, their numbers would go to the next files opened, and libraries print there."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: PTH123, SIM115
    # For the help and the progress bars, which libraries print.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELT)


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
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, _SPELT).decode(encoding), file=stream, flush=True)


def _spelt(error: UnicodeError) -> tuple[str, int]:
    """Plain letters for what an encoding lacks, as that of Windows does σ and the minus sign."""
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(sign: str) -> str:
    name = unicodedata.name(sign, "")
    if sign in _SIGNS:
        return _SIGNS[sign]
    if name.startswith("GREEK"):
        letter = name.split()[-1]
        return letter.title() if sign.isupper() else letter.lower()
    plain = unicodedata.normalize("NFKD", sign).replace("−", "-").encode("ascii", "ignore").decode()
    return "^" * name.startswith("SUPERSCRIPT") + plain or "?"


codecs.register_error(_SPELT, _spelt)


def _abandon(stream: TextIO) -> None:
    """Or Python would try the unwritten text again as it exits, and complain."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
