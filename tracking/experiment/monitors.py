"""The lattice's BPMs, by the names that people give them."""

import re
from collections.abc import Sequence

from kickers.errors import InputError
from lattices.madx.choosing import listed
from lattices.ring import Ring


def named_monitors(ring: Ring, names: Sequence[str], plane: int, key: str) -> dict[str, float]:
    """The place in m of each of these, and with "all" of each BPM."""
    markers, found = _numbered(ring), dict[str, float]()
    for name in names:
        if name.lower() == "all" and ring.monitors:
            found |= {unique: s for unique, (own, s) in markers.items() if own in ring.monitors}
        elif (s := place_of(name, ring, plane)) is not None:
            found[name] = s
        else:
            has = f"It has {listed(ring.monitors)}" if ring.monitors else "It names none"
            raise InputError(f'= "{name}" finds no monitor in the lattice. {has}.', key=key)
    return found


def place_of(name: str, ring: Ring, plane: int) -> float | None:
    """Where the lattice has this monitor, however the control room spells it."""

    def key(text: str) -> str:
        # BPM.1.2 is not BPM.12.
        return re.sub(
            r"[^a-z\d ]", "", re.sub(r"(?<=\d)\W+(?=\d)", " ", text.lower().replace(" ", ""))
        )

    places = {key(marker): s for marker, s in reversed(ring.markers)}
    spelt = key(name)
    stems = spelt, re.sub(f"[{('xh', 'yv')[plane]}](mm|um|m)?$|(mm|um)$", "", spelt)
    # IOTA's control system drops the prefix, and calls its central monitor A1C.
    tries = (*stems, *(f"ibpm{stem.removeprefix('ibpm').removesuffix('c')}" for stem in stems))
    return next((places[each] for each in tries if each in places), None)


def _numbered(ring: Ring) -> dict[str, tuple[str, float]]:
    return {name: (name, s) for name, s in ring.markers}
