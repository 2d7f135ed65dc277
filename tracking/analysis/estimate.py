"""A figure that data give, with its error."""

import math
from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Estimate:
    """A value in SI units with its 1σ error; or neither, and the `reason` why.

    It is `poor` if it comes from a fit that the data contradict.
    """

    value: float | None = None
    error: float | None = None
    reason: str | None = None
    poor: bool = False

    def as_json(self) -> dict[str, Any]:
        """The attributes by name; `poor` only if it is true."""
        return {key: value for key, value in asdict(self).items() if key != "poor" or value}


def worded(estimate: Estimate, unit: str = "", size: float = 1.0) -> str:
    """`value ± error unit`, to the error's second digit; `size` is the unit in SI."""
    if estimate.value is None or estimate.error is None:
        return f"not determined: {estimate.reason}"
    value, error = estimate.value / size, estimate.error / size
    power = math.floor(math.log10(max(abs(value), error, 1e-300)))
    is_plain = -5 < power < 6
    if not is_plain:
        value, error = value / 10**power, error / 10**power
    decimals = min(9, max(0, 1 - math.floor(math.log10(max(error, 1e-300)))))
    text = f"{value:.{decimals}f} ± {error:.{decimals}f}"
    return f"{text if is_plain else f'({text})e{power}'} {unit}".replace("-", "−").rstrip()
