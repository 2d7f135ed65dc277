"""Figures in words, the same in the terminal, the pictures and the reports."""

import math

from tracking.analysis import LEAST_ECHO, NOISE_PEAK, Echo


def signed(value: float, digits: int = 3) -> str:
    """A number to so many digits, with a true minus sign."""
    return f"{value + 0.0:.{digits}g}".replace("-", "−")


def volts(voltage: float) -> str:
    return f"{signed(voltage / 1e3, 4)} kV" if abs(voltage) >= 1e3 else f"{signed(voltage, 4)} V"


def with_error(value: float, error: float) -> str:
    """`value ± error`, to the error's second digit and at least three decimals."""
    if error <= 0:
        return f"{value:.4f}"
    decimals = max(3, min(6, 1 - math.floor(math.log10(error))))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def echo_sentence(echo: Echo) -> str:
    place = "" if echo.order == 1 else f" at {2 * echo.order}τ"
    if not echo.found:
        is_noise = echo.floor <= max(NOISE_PEAK * echo.error, LEAST_ECHO)
        cause = "the noise" if is_noise else "what is left of the first signal"
        floor = f"the floor of {echo.floor:.2g}, set by {cause}"
        if echo.peak_turn is None:
            return f"No echo{place}: no peak rises above {floor}"
        highest = f"{echo.peak:.2g} on turn {echo.peak_turn}"
        if echo.peak > echo.floor:
            return f"No echo{place}: the signal is still rising, to {highest}"
        return f"No echo{place}: no peak rises above {floor}. The highest is {highest}"
    width = "" if echo.fwhm is None else f", {echo.fwhm:.{int(echo.fwhm < 10)}f} turns wide"
    amplitude = with_error(echo.amplitude, echo.error)
    return f"Echo{place} of {amplitude} of the kick on turn {echo.turn}{width}"
