"""Which channel, monitor or bunch an option means: by its name, or by its place from 1."""

import re
from collections.abc import Callable, Mapping, Sequence

from kickers.errors import InputError
from tracking.measurements.positions import ADJECTIVES
from tracking.measurements.titles import KNOWN_UNITS, folded, name_and_unit

# Each entry is a monitor's name, or its place, or "all". None asks for the file's only one.
Wanted = Sequence[str | int | None]

_NAMES_SHOWN = 20


def matches(wanted: str | int, titles: Sequence[str]) -> list[int]:
    """The indices of the titles that fit best. Digits are a place unless titles are numbers too."""
    if isinstance(wanted, str):
        tests: list[Callable[[str], bool]] = [
            lambda title: title == wanted.strip(),
            lambda title: folded(title) == folded(wanted),
            lambda title: _is_respelt(title, wanted),
        ]
        for fits in tests:
            if found := [index for index, title in enumerate(titles) if title and fits(title)]:
                return found
        if not is_place(wanted, titles):
            return []
    return [int(wanted) - 1] if 1 <= int(wanted) <= len(titles) else []


def is_place(wanted: str | int | None, titles: Sequence[str]) -> bool:
    if not isinstance(wanted, str):
        return wanted is not None
    return _is_whole(wanted) and not any(map(_is_whole, titles))


def wants_all(bpms: Wanted, names: Sequence[str]) -> bool:
    return any(folded(str(bpm)) == "all" and not matches("all", names) for bpm in bpms)


def choose_monitors(
    names: Sequence[str], bpms: Wanted, source: str, aliases: Mapping[str, str] | None = None
) -> dict[int, bool]:
    """The index of each monitor wanted, and whether a place has chosen it."""
    if wants_all(bpms, names):
        return dict.fromkeys(range(len(names)), False)
    return {_choose_monitor(names, bpm, source, aliases): is_place(bpm, names) for bpm in bpms}


def choose_in_plane(
    names: Sequence[str],
    has_plane: Sequence[bool],
    plane: int,
    bpms: Wanted,
    source: str,
    aliases: Mapping[str, str] | None = None,
) -> dict[int, bool]:
    """The index of each monitor wanted, and whether a place has chosen it."""
    usable = [index for index, has in enumerate(has_plane) if has]
    if not usable:
        raise InputError(f"holds no monitor with {ADJECTIVES[plane]} positions.", source=source)
    if (None in bpms and len(usable) == 1) or wants_all(bpms, names):
        return dict.fromkeys(usable, False)
    chosen = choose_monitors(names, bpms, source, aliases)
    for index in sorted(chosen.keys() - usable):
        raise InputError(
            f"its monitor {names[index]} has no {ADJECTIVES[plane]} positions. Choose with --bpm "
            f"among {listed([names[other] for other in usable])}.",
            source=source,
        )
    return chosen


def _choose_monitor(
    names: Sequence[str], bpm: str | int | None, source: str, aliases: Mapping[str, str] | None
) -> int:
    """The index of the monitor wanted, which may go unnamed if it is the only one."""
    if bpm is None:
        found = [0] if len(names) == 1 else []
    elif not (found := matches(bpm, names)) and aliases:
        meant = [name for alias, name in aliases.items() if folded(alias) == folded(str(bpm))]
        found = [index for index, name in enumerate(names) if name in meant]
    if len(found) > 1:
        places = " and ".join(str(index + 1) for index in found[:5])
        raise InputError(
            f'has "{bpm}" as its monitors {places}. Choose one by its place, as in '
            f"--bpm {found[0] + 1}.",
            source=source,
        )
    if not found:
        missing = "" if bpm is None else f'has no monitor "{bpm}"; it '
        raise InputError(
            f"{missing}holds {listed(names)}. Choose one with --bpm, by its name or its place, "
            "or take --bpm all.",
            source=source,
        )
    return found[0]


def choose_bunch(names: Sequence[str], bunch: int | None, source: str) -> int:
    """The index of the bunch with this number. A file that numbers none has no `names`."""
    if bunch is None and len(names) <= 1:
        return 0
    if not names:
        raise InputError(f"numbers no bunches, so --bunch {bunch} cannot apply.", source=source)
    found = [index for index, name in enumerate(names) if _is_whole(name) and int(name) == bunch]
    if len(found) != 1:
        missing = "" if bunch is None else f"has no single bunch {bunch}; it "
        raise InputError(
            f"{missing}holds the bunches {listed(names)}. Choose one with --bunch.", source=source
        )
    return found[0]


def listed(names: Sequence[str]) -> str:
    shown = ", ".join(name or "(no name)" for name in names[:_NAMES_SHOWN])
    return shown + (f", … ({len(names)} in all)" if len(names) > _NAMES_SHOWN else "")


def _is_whole(text: str) -> bool:
    return bool(re.fullmatch(r"\s*\d{1,18}\s*", text))


def _is_respelt(title: str, wanted: str) -> bool:
    """Whether the two differ only in punctuation, or in a unit that one leaves out."""
    (name, unit), (wanted_name, wanted_unit) = name_and_unit(title), name_and_unit(wanted)
    # BPM.1.2 is not BPM.12.
    numbers = [re.findall(r"\d+", re.split(r"[(\[]", folded(text))[0]) for text in (title, wanted)]
    units_fit = wanted_unit in ("", unit) or (not unit and wanted_unit in KNOWN_UNITS)
    return name == wanted_name != "" and numbers[0] == numbers[1] and units_fit
