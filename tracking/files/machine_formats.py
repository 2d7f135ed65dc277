"""One monitor's positions from the `turn_by_turn` package's formats, known by their content."""

import re
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kickers.errors import InputError

TRACKING_CODES = ("trackone", "madng")
"""Formats that hold single particles in m, where the others hold bunches in an unstated unit."""
_MAGIC = {b"SDDS": "sdds", b"\x89HDF": "hdf5"}
_TEXT_SIGNS = {
    "trackone": re.compile(r"^#segment ", re.MULTILINE),
    "madng": re.compile(r"^\*(?=.*\sname\b)(?=.*\sturn\b).*\sid\b", re.MULTILINE),
    "superkekb": re.compile(r'\("[A-Z0-9]+" ?->'),
    "ascii": re.compile(r"^[ \t]*[01][ \t]+[A-Za-z]\S*(?:[ \t]+[-+.\deE]+){20}", re.MULTILINE),
}
_HEAD_CHARACTERS = 100_000
_NAMES_SHOWN = 12


def binary_format(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return _MAGIC.get(file.read(4))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", source=str(path)) from None


def text_format(text: str) -> str | None:
    head = text[:_HEAD_CHARACTERS]
    return next((name for name, sign in _TEXT_SIGNS.items() if sign.search(head)), None)


def read_positions(
    path: Path, form: str, text: str | None, bpm: str | None, bunch: int | None
) -> NDArray[np.float64]:
    """The horizontal position on each turn; `text` is the decoded file unless it is binary."""
    if text is None:
        data = _load(path, form, source=str(path))
    else:
        if form == "trackone" and len(set(re.findall(r"#segment +\d+ +\d+ +(\d+)", text))) > 1:
            raise InputError(
                "has lost particles, whose turns this format leaves undefined. Save the centroid.",
                source=str(path),
            )
        # The package reads only files, and only in the platform's encoding.
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder) / "data"
            copy.write_text(text, encoding="ascii", errors="replace")
            data = _load(copy, form, source=str(path))
    matrices = list(data.matrices)
    if form not in TRACKING_CODES:
        bunches = [str(number) for number in data.bunch_ids]
        matrices = [matrices[choose(bunches, None if bunch is None else str(bunch), "bunch", path)]]
    row = choose([str(name) for name in matrices[0].X.index], bpm, "bpm", path)
    return np.mean([matrix.X.to_numpy(dtype=float)[row] for matrix in matrices], axis=0)


def choose(names: Sequence[str], wanted: str | None, option: str, path: Path) -> int:
    """The place of the name wanted, in any letter case; it may be left out if there is one only."""
    if wanted is None and len(names) == 1:
        return 0
    for place, name in enumerate(names):
        if wanted is not None and name.casefold() == wanted.casefold():
            return place
    shown = ", ".join(names[:_NAMES_SHOWN]) + (", …" if len(names) > _NAMES_SHOWN else "")
    missing = "" if wanted is None else f'has no {option} "{wanted}"; it '
    raise InputError(
        f"{missing}holds {shown or 'no monitor'}. Choose one with --{option}.", source=str(path)
    )


def _load(path: Path, form: str, source: str) -> Any:
    from turn_by_turn import ascii, doros, iota, lhc, madng, psb, sps, superkekb, trackone

    readers: dict[str, list[Callable[[Path], Any]]] = {
        "sdds": [lhc.read_tbt, psb.read_tbt, sps.read_tbt],
        "hdf5": [
            doros.read_tbt,
            partial(doros.read_tbt, data_type="positions"),
            iota.read_tbt,
            partial(iota.read_tbt, version=iota.Version.one),
        ],
        "trackone": [trackone.read_tbt],
        "madng": [madng.read_tbt],
        "superkekb": [superkekb.read_tbt],
        "ascii": [ascii.read_tbt],
    }
    reason = "it holds no turns"
    for reader in readers[form]:
        try:
            data = reader(path)
        except Exception as error:  # Each reader fails in its own way on another's file.
            reason = f"{type(error).__name__}: {error}"[:200]
        else:
            if data.nturns > 1 and data.matrices:
                return data
    raise InputError(
        f"looks like {form} turn-by-turn data, but cannot be read as such ({reason}). "
        "Save the turns and positions as CSV.",
        source=source,
    )
