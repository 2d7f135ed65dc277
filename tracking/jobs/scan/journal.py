"""The points of an unfinished scan on disk: a line of JSON each, added as it ends."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import BinaryIO

from kickers.errors import InputError
from lattices.files.atomic import unwritable
from lattices.files.scratch import HostError
from tracking.jobs.scan.point import Point

JOURNAL_NAME = "points.jsonl"


class Journal:
    """Its first line names the scan. Only one process at a time can hold it."""

    def __init__(self, file: BinaryIO, path: Path) -> None:
        self._file, self._path = file, path

    @property
    def is_empty(self) -> bool:
        return os.fstat(self._file.fileno()).st_size == 0

    def read(self, identity: str) -> dict[int, Point] | None:
        """The points so far, or None if they are not of this scan. A damaged line is run again."""
        self._file.seek(0)
        head, *lines = self._file.read().split(b"\n")
        if not lines or head != _first_line(identity):
            return None
        # A kill may have cut the last line short.
        self._file.truncate(self._file.tell() - len(lines.pop()))
        points = {}
        for line in lines:
            with suppress(ValueError, TypeError):
                point = Point(**json.loads(line))
                points[point.index] = point
        return points

    def start(self, identity: str) -> None:
        self._file.truncate(0)
        self._append(_first_line(identity))

    def add(self, point: Point) -> None:
        self._append(json.dumps(asdict(point)).encode())

    def discard(self) -> None:
        self._file.truncate(0)

    def _append(self, line: bytes) -> None:
        size, rest = self._file.seek(0, os.SEEK_END), line + b"\n"
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self._file.truncate(size)
            raise HostError(
                f"cannot be written: {error.strerror}. Make room, and run the same scan again to "
                "resume it.",
                source=str(self._path),
            ) from None


@contextmanager
def open_journal(folder: Path) -> Iterator[Journal]:
    """The folder's journal. If it ends up empty it is removed, and so is a folder made for it."""
    path, is_new = folder / JOURNAL_NAME, not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = path.open("a+b", buffering=0)
    except OSError as error:
        raise unwritable(path, error) from None
    with file:
        _lock(file, folder)
        journal = Journal(file, path)
        try:
            yield journal
        finally:
            with suppress(OSError):
                if journal.is_empty:
                    path.unlink()
                if is_new:
                    folder.rmdir()


def _first_line(identity: str) -> bytes:
    return json.dumps({"scan": identity}).encode()


def _lock(file: BinaryIO, folder: Path) -> None:
    """The system frees this lock however its holder ends."""
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(
            "is in use by a scan that is still running. Wait for it, or choose another folder.",
            source=str(folder),
        ) from None
    except OSError:
        # Some network file systems have no locks.
        return
