"""Figures in words, the same in the terminal, the pictures and the reports."""

import math
from collections.abc import Mapping, Sequence


def signed(value: float, digits: int = 3) -> str:
    """A number to so many digits, with a true minus sign."""
    return f"{value + 0.0:.{digits}g}".replace("-", "−")


def volts(voltage: float) -> str:
    return f"{signed(voltage / 1e3, 4)} kV" if abs(voltage) >= 1e3 else f"{signed(voltage, 4)} V"


def millimetres(length: float, digits: int = 4) -> str:
    return f"{1e3 * length:.{digits}g} mm"


def emittance_unit(size: float) -> tuple[str, float]:
    """The one that suits this emittance or action in m, and that unit in m."""
    return ("µm", 1e-6) if size >= 1e-7 else ("nm", 1e-9) if size >= 1e-10 else ("pm", 1e-12)


def emittance(size: float) -> str:
    unit, scale = emittance_unit(size)
    return f"{size / scale:.3g} {unit}"


def duration(seconds: float) -> str:
    """To two digits, in the unit that one would say."""
    units = ((86400, "days"), (3600, "h"), (60, "min"))
    size, unit = next((pair for pair in units if seconds >= 2 * pair[0]), (1, "s"))
    return f"{float(f'{max(seconds / size, 1):.2g}'):,g} {unit}"


def with_error(value: float, error: float) -> str:
    """`value ± error`, to the error's second digit and at least three decimals."""
    if error <= 0:
        return f"{value:.4f}"
    decimals = max(3, min(6, 1 - math.floor(math.log10(error))))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def one_line_repr(result: object, sentence: str, warnings: Sequence[str] = ()) -> str:
    """A result's `repr`: its answer in one line."""
    count = f" ({len(warnings)} warning{'s' * (len(warnings) > 1)})" if warnings else ""
    return f"<{type(result).__name__}: {sentence}{count}>"


def side_by_side(columns: Mapping[str, Mapping[str, str]]) -> list[tuple[str, ...]]:
    """A table with its head, from each title's labelled cells. Empty rows are left out."""
    labels = next(iter(columns.values()))
    rows = [(label, *(column[label] for column in columns.values())) for label in labels]
    return [("", *columns), *(row for row in rows if any(row[1:]))]
