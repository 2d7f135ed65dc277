"""The one place where a user's file becomes text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from kickers.errors import InputError

# UTF-32 goes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKINGS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_LINE_ENDS = re.compile(r"\r*\n|\r")
_UNUSUAL_SPACES = re.compile("[\u00a0\u2007\u2009\u202f]")
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")


def check_readable(path: Path, max_bytes: int) -> None:
    """Refuse what is missing, not a plain file, or past its size limit, before it is opened."""
    try:
        if not path.is_file():
            cause = "is not a plain file." if path.exists() else "does not exist."
            raise InputError(f"this path {cause}", source=str(path))
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", source=str(path)) from None
    if size > max_bytes:
        raise InputError(
            f"has {size:,} bytes, past the limit of {max_bytes / 1e6:g} MB for such a file.",
            source=str(path),
        )


def read_text(path: Path, max_bytes: int) -> str:
    """The file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain newlines and plain spaces.

    It may be packed by gzip, bzip2 or xz.
    """
    check_readable(path, max_bytes)
    try:
        text = _decode(_unpacked(path, max_bytes))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", source=str(path)) from None
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError("is not text in UTF-8, UTF-16 or Windows-1252.", source=str(path))
    return _INVISIBLE.sub("", _UNUSUAL_SPACES.sub(" ", _LINE_ENDS.sub("\n", text)))


def _unpacked(path: Path, max_bytes: int) -> bytes:
    raw = path.read_bytes()
    for sign, unpack in _PACKINGS.items():
        if re.match(sign, raw):
            try:
                with unpack(io.BytesIO(raw)) as stream:
                    raw = stream.read(max_bytes + 1)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"is packed, and damaged: {error}.", source=str(path)) from None
            if len(raw) > max_bytes:
                raise InputError(
                    f"unpacks past the limit of {max_bytes / 1e6:g} MB for such a file.",
                    source=str(path),
                )
            break
    return raw


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    head = raw[:400]
    # Without a mark, UTF-16 shows as a zero in every other byte of Latin text.
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return raw.decode(encoding)
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # A comment in another code page must not spoil the numbers around it.
        return raw.decode("cp1252", errors="replace")
