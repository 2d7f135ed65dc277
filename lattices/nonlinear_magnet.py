"""The settings of IOTA's nonlinear magnet, as variables of its deck."""

from collections.abc import Mapping
from dataclasses import replace

from kickers.checks import finite, within
from kickers.errors import InputError
from lattices.settings import Settings

# In √m, from pyIOTA.
DESIGN_C = 0.0081055

# A smaller magnet is no longer large against the amplitude at which the detuning is measured.
_SIZES = (1e-3, 0.1)
_KEY = "nonlinear_magnet"


def with_magnet(settings: Settings, magnet: Mapping[str, float]) -> Settings:
    """These settings, with the knobs that give the magnet its `t` and `c`."""
    if not isinstance(magnet, Mapping) or not set(magnet) <= {"t", "c"}:
        raise InputError('takes t and c alone. Write it like {"t": 0.2}.', key=_KEY)
    if "t" not in magnet:
        raise InputError("is missing. Give the magnet's strength, such as 0.2.", key=f"{_KEY}.t")
    t = finite(magnet["t"], f"{_KEY}.t")
    c = within(magnet.get("c", DESIGN_C), f"{_KEY}.c", *_SIZES, "√m")
    if abs(t) >= 0.5:
        raise InputError(
            f"= {t:g} makes the {'vertical' if t > 0 else 'horizontal'} motion unstable. "
            "Keep it between -0.5 and 0.5.",
            key=f"{_KEY}.t",
        )
    for key, name in settings.named_knobs:
        if name.lower().startswith("nl_"):
            raise InputError(f"names {name!r}, which only {_KEY} may set.", key=key)
    return replace(settings, knobs={**settings.knobs, "nl_t": t, "nl_c": c})
