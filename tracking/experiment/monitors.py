"""The lattice's BPMs, by the names that people give them."""

import re
from collections import Counter
from collections.abc import Sequence

from kickers.errors import InputError
from lattices.madx.choosing import listed
from lattices.ring import Ring


def named_monitors(ring: Ring, names: Sequence[str], plane: int, key: str) -> dict[str, float]:
    """The place in m of each of these, and with "all" of each BPM."""
    every = _numbered([pair for pair in ring.markers if pair[0] in ring.monitors])
    found: dict[str, float] = {}
    for name in names:
        if name.lower() == "all" and every:
            found |= every
        elif (s := place_of(name, ring, plane)) is not None:
            found[name] = s
        else:
            has = f"It has {listed(list(every))}" if every else "It names none"
            raise InputError(f'= "{name}" finds no monitor in the lattice. {has}.', key=key)
    return found


def place_of(name: str, ring: Ring, plane: int) -> float | None:
    """Where the lattice has this monitor, however the control room spells it.

    Of several with one name, MAD-X calls the second bpm:2 or bpm[2], and Xsuite bpm::1.
    """
    places: dict[str, list[float]] = {}
    for marker, s in ring.markers:
        places.setdefault(_key(marker), []).append(s)
    numbered = re.fullmatch(r"(.+?)(::|\W|_)(\d+)]?", name.strip())
    if numbered and _key(name) not in places and len(alike := places.get(_key(numbered[1]), [])):
        index = int(numbered[3]) - (numbered[2] != "::")
        return alike[index] if 0 <= index < len(alike) else None
    spelt = _key(name)
    stems = spelt, re.sub(f"[{('xh', 'yv')[plane]}](mm|um|m)?$|(mm|um)$", "", spelt)
    # IOTA's control system drops the prefix, and calls its central monitor A1C.
    tries = (*stems, *(f"ibpm{stem.removeprefix('ibpm').removesuffix('c')}" for stem in stems))
    return next((places[each][0] for each in tries if len(places.get(each, ())) == 1), None)


def _key(name: str) -> str:
    # BPM.1.2 is not BPM.12.
    spaced = re.sub(r"(?<=\d)\W+(?=\d)", " ", name.lower().replace(" ", ""))
    return re.sub(r"[^a-z\d ]", "", spaced)


def _numbered(markers: Sequence[tuple[str, float]]) -> dict[str, float]:
    counts, seen, found = Counter(name for name, _ in markers), Counter[str](), {}
    for name, s in markers:
        seen[name] += 1
        found[f"{name}:{seen[name]}" if counts[name] > 1 else name] = s
    return found
