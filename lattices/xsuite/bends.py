"""The cheapest model of the bends that keeps a ring's tunes, chromaticities and detuning."""

import numpy as np
import xtrack as xt
from numpy.typing import NDArray

from lattices.xsuite.lines import base_element
from lattices.xsuite.normal_form import (
    UnstableError,
    chromaticity,
    detuning,
    linear_motion,
    wrapped,
)

TUNE_TOLERANCE = 1e-5
# Chromaticity and detuning must hold to this share, or this far (detuning in 1/m) if it is more.
RELATIVE_TOLERANCE = 1e-3
ABSOLUTE_TOLERANCE = 1e-2

# Core, integrator and number of kicks, cheapest first.
_Model = tuple[str, str, int]
_MODELS: tuple[_Model, ...] = (
    ("bend-kick-bend", "uniform", 1),
    ("mat-kick-mat", "uniform", 1),
    *(("bend-kick-bend", "yoshida-6", kicks) for kicks in (7, 14, 28, 56, 112)),
)


class Bends:
    """The bends of a line, which remember the model that they came with: the reference."""

    def __init__(self, line: xt.Line) -> None:
        self._line = line
        elements = (base_element(line, name) for name in dict.fromkeys(line.element_names))
        self._bends = [element for element in elements if isinstance(element, xt.Bend | xt.RBend)]
        self._reference = [(b.model, b.integrator, b.num_multipole_kicks) for b in self._bends]

    def choose_model(self) -> str:
        """Give the bends the first model that agrees with the reference, and name it."""
        if not self._bends:
            return "no thick bends"
        self._apply(self._reference)
        reference = self._figures()
        for core, integrator, kicks in _MODELS:
            self._apply([(core, integrator, kicks)] * len(self._bends))
            if self._agrees(reference):
                return f"{core}, {kicks} kick{'s' if kicks > 1 else ''}"
        self._apply(self._reference)
        return "as loaded"

    def _apply(self, models: list[_Model]) -> None:
        for bend, model in zip(self._bends, models, strict=True):
            bend.model, bend.integrator, bend.num_multipole_kicks = model

    def _figures(self) -> NDArray[np.float64]:
        line = self._line
        return np.hstack([linear_motion(line).fractional_tunes, chromaticity(line), detuning(line)])

    def _agrees(self, reference: NDArray[np.float64]) -> bool:
        try:
            error = self._figures() - reference
        except UnstableError:
            return False
        allowed = np.maximum(RELATIVE_TOLERANCE * np.abs(reference[2:]), ABSOLUTE_TOLERANCE)
        return bool(
            np.all(np.abs(wrapped(error[:2])) <= TUNE_TOLERANCE)
            and np.all(np.abs(error[2:]) <= allowed)
        )
