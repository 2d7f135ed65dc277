"""What the machines' formats share: monitors by name, some with a channel in one plane only."""

from collections.abc import Mapping, Sequence

from kickers.errors import InputError
from tracking.measurements.choosing import Wanted, choose_monitors, listed, wants_all
from tracking.measurements.positions import ADJECTIVES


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


def unreadable(form: str, error: Exception | str, source: str) -> InputError:
    reason = error if isinstance(error, str) else f"{type(error).__name__}: {error}"[:200]
    return InputError(
        f"looks like {form} turn-by-turn data, but cannot be read as such ({reason}). "
        "Save the turns and positions as CSV.",
        source=source,
    )
