"""What Xsuite lacks for a line with a timed kicker. Each patch acts only where it would fail."""

from functools import cache, wraps
from typing import Any

import xsuite
import xtrack as xt
from xtrack import mad_writer

from kickers.errors import warn
from lattices.layout import kicker_of
from lattices.xsuite.exciters import SweptExciter

# They only leave out code that a beam-beam element's own flags switch off.
_BEAM_BEAM_SWITCHES = ("XFIELDS_BB3D_NO_BEAMSTR", "XFIELDS_BB3D_NO_BHABHA")


@cache
def patch_xsuite() -> None:
    find_kernel = xsuite.get_suitable_kernel

    @wraps(find_kernel)
    def get_suitable_kernel(config: dict[str, Any], *arguments: Any, **options: Any) -> Any:
        """The prebuilt kernel for radiation has no Exciter, but the one with beamstrahlung has."""
        classes = options.get("tracker_element_classes", ())
        if xt.Exciter._XoStruct in classes and not config.get("XTRACK_MULTIPOLE_NO_SYNRAD"):
            config = {key: on for key, on in config.items() if key not in _BEAM_BEAM_SWITCHES}
        return find_kernel(config, *arguments, **options)

    xsuite.get_suitable_kernel = get_suitable_kernel
    for kind in (xt.Exciter, SweptExciter, xt.TimeDelay):
        mad_writer.xsuite_to_mad_converters.setdefault(kind, _as_marker)


def _as_marker(element: Any, mad_type: Any, **_: Any) -> list[str]:
    """An idle kicker is all that MAD-NG's optics need. Others' elements are refused as before."""
    if (kicker := kicker_of(element._key)) is None:
        kind = type(element._value)
        raise NotImplementedError(f"Element of type {kind} not supported yet in MAD writer")
    if mad_type != mad_writer.MadType.MADX:
        # Xsuite garbles an element of MAD-NG that has no attribute.
        return ["marker", "l = 0"]
    if element._key == f"{kicker}.kick1":
        warn(
            f"The timed kicker {kicker} becomes markers in MAD-X. To fire it there, remove it "
            "first, and install it in MAD-X."
        )
    return ["marker"]
