"""The cheapest model of each thick magnet that keeps the tunes, chromaticities and detuning."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xtrack as xt

from kickers.arrays import Array
from lattices.xsuite.lines import distinct_elements
from lattices.xsuite.normal_form import UnstableError, figures_of, linear_motion, wrapped

# What all the cheaper models together may cost. The detuning is in 1/m, or that share if more.
TUNE_TOLERANCE = 3e-6
CHROMATICITY_TOLERANCE = 3e-3
DETUNING_TOLERANCE = (1e-2, 1e-3)
# The detuning of these is not known better: one kick for each is usual.
_THIN_DETUNING_TOLERANCE = 1e-2

# Betatron phase in rad of one step of the sixth order, whose error is then below 1e-9.
_CONVERGED_STEP = 0.08
_STRAIGHT = {xt.Sextupole: "sextupole", xt.Octupole: "octupole"}

_Model = dict[str, Any]


def _steps(integrator: str, kicks: int, **model: str) -> _Model:
    return {"integrator": integrator, "num_multipole_kicks": kicks, **model}


_LINEAR_EDGES = {"edge_entry_model": "linear", "edge_exit_model": "linear"}
_BEND_MODELS = (
    _steps("uniform", 1, model="bend-kick-bend"),
    _steps("uniform", 1, model="mat-kick-mat"),
    _steps("yoshida-4", 3, model="bend-kick-bend"),
    *(_steps("yoshida-6", 7 * 2**power, model="bend-kick-bend") for power in range(5)),
)
_STRAIGHT_MODELS = (_steps("uniform", 1), _steps("yoshida-4", 3), _steps("yoshida-6", 7))


class Models:
    """The reference of a saved line is the model that it came with.

    A deck names none. With `converge`, the reference is the limit of many steps, and the edges, the
    sextupoles and the octupoles are chosen too.
    """

    def __init__(self, line: xt.Line, converge: bool) -> None:
        self._line, self._converge = line, converge
        kinds = (xt.Bend, xt.RBend, *(_STRAIGHT if converge else ()))
        self._magnets = [each for each in distinct_elements(line) if isinstance(each, kinds)]
        self._as_loaded = [_settings(magnet, _BEND_MODELS[0]) for magnet in self._magnets]
        self._edges = [_settings(bend, _LINEAR_EDGES) for bend in self._bends]

    def choose(self) -> str:
        """Give each group of like magnets the first model that agrees. Names those of the bends."""
        for magnet, settings in zip(self._magnets, self._as_loaded, strict=True):
            _apply(magnet, _converged(magnet) if self._converge else settings)
        for bend, edges in zip(self._bends, self._edges, strict=True):
            _apply(bend, edges)
        choices = list(self._choices())
        self._modes = linear_motion(self._line).basis
        figures = figures_of(self._line, like=self._modes)
        for magnets, candidates in choices:
            figures = self._cheapest(magnets, candidates, figures, 1 / len(choices))
        return "; ".join(sorted(set(map(_description, self._bends)))) or "no thick bends"

    @property
    def kicks(self) -> dict[str, int]:
        """How many kicks the sextupoles and the octupoles have, by MAD-X's name for them."""
        straight = (magnet for magnet in self._magnets if type(magnet) in _STRAIGHT)
        return {_STRAIGHT[type(magnet)]: int(magnet.num_multipole_kicks) for magnet in straight}

    @property
    def _bends(self) -> list[Any]:
        return [magnet for magnet in self._magnets if type(magnet) not in _STRAIGHT]

    def _choices(self) -> Iterator[tuple[list[Any], tuple[_Model, ...]]]:
        groups: dict[object, list[Any]] = {}
        for magnet in self._magnets:
            groups.setdefault(_group(magnet), []).append(magnet)
        for key, magnets in groups.items():
            yield magnets, _STRAIGHT_MODELS if key in _STRAIGHT else _BEND_MODELS
        if self._converge and self._bends:
            yield self._bends, (_LINEAR_EDGES,)

    def _cheapest(
        self, magnets: list[Any], candidates: tuple[_Model, ...], reference: Array, share: float
    ) -> Array:
        """Apply the first candidate that stays within this share of the tolerances, if one does."""
        relative = DETUNING_TOLERANCE[1] * share
        if type(magnets[0]) in _STRAIGHT:
            relative = _THIN_DETUNING_TOLERANCE
        linear = share * np.repeat([TUNE_TOLERANCE, CHROMATICITY_TOLERANCE], 2)
        detuning = max(relative * np.abs(reference[4:]).max(), DETUNING_TOLERANCE[0])
        allowed = np.append(linear, [detuning] * 3)
        before = [_settings(magnet, candidates[0]) for magnet in magnets]
        for candidate in candidates:
            for magnet in magnets:
                _apply(magnet, candidate)
            try:
                figures = figures_of(self._line, like=self._modes)
            except UnstableError:
                continue
            error = np.hstack([wrapped(figures[:2] - reference[:2]), figures[2:] - reference[2:]])
            if np.all(np.abs(error) <= allowed):
                return figures
        for magnet, settings in zip(magnets, before, strict=True):
            _apply(magnet, settings)
        return reference


def _group(magnet: Any) -> object:
    """Bends go together whose gradients turn the betatron phase alike, within a factor of 4."""
    if type(magnet) in _STRAIGHT:
        return type(magnet)
    if _is_pure(magnet):
        return "pure"
    return round(math.log(max(magnet.length * math.sqrt(abs(magnet.k1)), 0.05), 4))


def _is_pure(bend: Any) -> bool:
    return not (bend.k1 or bend.k2 or np.any(bend.knl) or np.any(bend.ksl))


def _converged(magnet: Any) -> _Model:
    if type(magnet) in _STRAIGHT:
        return _steps("yoshida-6", 14)
    if _is_pure(magnet):
        return _BEND_MODELS[0]
    phase = magnet.length * math.sqrt(abs(magnet.k1) + magnet.h**2)
    return _steps(
        "yoshida-6", 7 * max(2, math.ceil(phase / _CONVERGED_STEP)), model="bend-kick-bend"
    )


def _settings(magnet: Any, keys: _Model) -> _Model:
    return {key: getattr(magnet, key) for key in keys}


def _apply(magnet: Any, settings: _Model) -> None:
    for key, value in settings.items():
        setattr(magnet, key, value)


def _description(bend: Any) -> str:
    kicks = int(bend.num_multipole_kicks)
    core = f"{bend.model}, {kicks} kick{'s' * (kicks > 1)}" if kicks else "as loaded"
    is_linear = bend.edge_entry_active and bend.edge_entry_model == "linear"
    return f"{core}, linear edges" if is_linear else core
