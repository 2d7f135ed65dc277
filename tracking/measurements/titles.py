"""What the titles of columns and of notes say: a name, a unit and a role."""

import re
import unicodedata

TIME_UNITS = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
    **{"ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12},
}
LENGTH_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "μm": 1e-6, "nm": 1e-9}
RATE_UNITS = {
    prefix + unit: factor
    for prefix, factor in (("", 1.0), ("k", 1e3), ("m", 1e6), ("g", 1e9))
    for unit in ("hz", "sa/s", "s/s", "sps")
}
KNOWN_UNITS = {*TIME_UNITS, *LENGTH_UNITS, "v", "mv", "kv", "volt", "volts", "sequence"}

TIME_NAMES = ("time", "times", "t", "second", "seconds", "xaxis", "x", "zeit", "temps")
TURN_NAMES = ("turn", "turns", "turnnumber", "turnno", "nturn", "n")
INDEX_NAMES = ("index", "unnamed0", "sample", "samples", "sequence", "point", "n", "i")

# The first that a file has counts: Keysight's Start, beside its XOrg, is a sample's number.
START_NOTES = (
    *("xorg", "xorigin", "xzero", "hardwarexstart", "xstart", "horizoffset", "hoffset"),
    *("t0", "x0", "tstart", "starttime", "start"),
)
INCREMENT_NOTES = (
    *("increment", "xincrement", "xincr", "xinc", "tinc", "timeincrement", "horizinterval"),
    *("sampleinterval", "samplinginterval", "timeinterval", "sampleperiod", "samplingperiod"),
    *("signalresolution", "hresolution", "timestep", "deltat", "deltax", "dt"),
)
RATE_NOTES = ("samplerate", "samplingrate", "samplefrequency", "samplingfrequency")

_BRACKETED = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]")
_TRAILING = re.compile(r"(.+?)(?: in |[ _/,-]+|(?<=^ch\d)(?=v$))([^ _/,-]+)")
_LONGEST_TITLE = 200


def folded(text: str) -> str:
    """A name without its letter case, stray spaces or look-alike letters."""
    return " ".join(unicodedata.normalize("NFKC", text[:_LONGEST_TITLE]).casefold().split())


def name_and_unit(title: str) -> tuple[str, str]:
    """`Time (ns)`, `time_ns` and `TIME / ns` all give ("time", "ns"); no unit gives ""."""
    name, unit = folded(title), ""
    if match := _BRACKETED.fullmatch(name):
        name, unit = match[1], match[2].removeprefix("in ").strip()
    elif (match := _TRAILING.fullmatch(name)) and match[2] in KNOWN_UNITS:
        name, unit = match[1], match[2]
    return re.sub(r"[\W_]+", "", name), unit
