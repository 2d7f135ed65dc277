"""Reads a sequence out of a live MAD-X, as it stands."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kickers.errors import InputError
from kickers.particle import Particle
from lattices.madx.element import Element
from lattices.madx.meaning import DeckContext
from lattices.madx.node import Node, expressions, term_of
from lattices.misalignment import MADX_KEYS, surveyed

if TYPE_CHECKING:
    from cpymad.madx import Madx

MAX_ELEMENTS = 50_000

_IDENTIFIER = re.compile(r"(?<![\w.$])[a-z_][\w.$%]*")
# What leaves the optics of a particle at ζ = 0 and fixed momentum.
_AT_REST = {"rfcavity": "volt = 0", "rfmultipole": "volt = 0, freq = 0", "crabcavity": "freq = 0"}


def sequence_in_use(madx: Madx) -> str | None:
    try:
        sequence = madx.sequence()
    except RuntimeError:
        return None
    return str(sequence.name) if sequence is not None and sequence.is_expanded else None


def has_errors(nodes: Iterable[Any]) -> bool:
    """Whether EALIGN, EFCOMP or CORRECT has left something that the next USE would clear."""
    return any(
        node.align_errors
        or node.field_errors
        or node.phase_errors
        or any(node._attr[key] != node.get(key, 0.0) for key in ("chkick", "cvkick"))
        for node in nodes
    )


def bare_elements(nodes: Iterable[Node]) -> list[Element]:
    """Every occurrence, without its attributes."""
    return [Element(node.name, node.kind, node.start, node.length, {}) for node in nodes]


def nodes_of(madx: Madx, raw: Iterable[Any]) -> list[Node]:
    defaults = {name: kind.cmdpar for name, kind in madx.base_types.items()}
    return [Node(node, defaults[node.base_name]) for node in raw]


def variables_behind(texts: Iterable[str], definitions: Mapping[str, str]) -> set[str]:
    """The variables on which these expressions depend, directly or through others."""
    waiting = list(texts)
    used: set[str] = set()
    while waiting:
        names = definitions.keys() & set(_IDENTIFIER.findall(waiting.pop())) - used
        used |= names
        waiting += [definitions[name] for name in names]
    return used


class LiveSequence:
    """A sequence with its beam and variables. Once it is read, its RF and radiation are off."""

    def __init__(self, madx: Madx, name: str) -> None:
        self.madx, self.name = madx, name
        raw = self._expanded()
        self.has_errors = has_errors(raw)
        madx.input('set, format = "22.14e"; select, flag = survey, clear;')
        self.had_range = bool(raw) and len(madx.survey(sequence=name).s) < len(raw)
        if self.had_range and self.has_errors:
            raise InputError(f'sets errors in a RANGE of "{name}". USE the whole ring for them.')
        if not self.has_errors:
            madx.input(f"use, sequence = {name};")
            if not (raw := self._expanded()):
                raise InputError(f'MAD-X cannot USE "{name}".')
        self.nodes = nodes_of(madx, raw)
        self._read_misalignments()
        self.length: float = madx.sequence[name].length
        self._read_beam()
        defined = madx.globals.cmdpar.items()
        self.values: dict[str, float] = {name: parameter.value for name, parameter in defined}
        # MAD-X defines its own constants first, and then this one variable.
        own = list(defined)[list(self.values).index("twiss_tol") + 1 :]
        self.definitions = {name: str(term_of(own.value, own.expr)) for name, own in own}
        cavities = {(node.name, node.kind) for node in self.nodes if node.kind in _AT_REST}
        for cavity, kind in cavities:
            madx.input(f"{cavity}, {_AT_REST[kind]};")
        madx.input("select, flag = interpolate, clear; select, flag = twiss, clear;")

    def expressions(self) -> set[str]:
        """Those of the elements. Errors forbid a new USE, so lengths and places then stay put."""
        return {
            text
            for node in self.nodes
            for key, parameter in node.parameters.items()
            if not (self.has_errors and key in ("l", "at"))
            for text in expressions(parameter.expr)
        }

    def twiss(self, **settings: Any) -> Any:
        """The table, or None if TWISS fails."""
        from cpymad.madx import TwissFailed

        try:
            return self.madx.twiss(sequence=self.name, table="twiss", **settings)
        except TwissFailed:
            return None

    def context(self, particle: Particle, folder: Path, knows_beam: bool) -> DeckContext:
        """A deck that knows nothing of its beam can only have meant a cavity's own volts."""
        charge = abs(self.particle.charge) if knows_beam or self.name in self.madx.beams else 1.0
        options = self.madx.options
        switches = bool(options.thin_foc), bool(options.bb_ultra_relati)
        return DeckContext(
            self.particle, particle, charge, folder, self._population, *switches, self._idle_kick
        )

    def _idle_kick(self, node: Node) -> tuple[float, float]:
        if self.madx.options.bborbit or (ring := self.twiss()) is None:
            return 0.0, 0.0
        row = self.nodes.index(node)
        orbit = {key: float(ring[key][row - 1 : row + 1].mean()) for key in "xy"}
        self.madx.input("option, bborbit = true;")
        alone = self.twiss(range=f"{node.place}/{node.place}", betx=1, bety=1, **orbit)
        self.madx.input("option, bborbit = false;")
        return float(alone.px[-1]), float(alone.py[-1])

    def _expanded(self) -> list[Any]:
        if self.name not in self.madx.sequence or not self.madx.sequence[self.name].is_expanded:
            return []
        try:
            nodes = self.madx.sequence[self.name].expanded_elements
            if (count := len(nodes)) > MAX_ELEMENTS:
                raise InputError(f"has {count:,} elements, past the limit of {MAX_ELEMENTS:,}.")
            return list(nodes)
        except RuntimeError:
            # A SEQEDIT has undone the USE, though MAD-X still counts its nodes.
            if self.madx:
                return []
            raise

    def _read_misalignments(self) -> None:
        """DX and the like count as they were when the SEQUENCE was defined, and not in a LINE."""
        given = (node.parameters.get(key) for node in self.nodes for key in MADX_KEYS)
        if not any(parameter and (parameter.value or parameter.inform) for parameter in given):
            return
        plain, moved = (
            np.array([table[key] for key in ("x", "y", "z", "theta", "phi", "psi")]).T
            for errors in (False, True)
            for table in [self.madx.survey(sequence=self.name, perm_align_survey=errors)]
        )
        rows = [row for row, node in enumerate(self.nodes) if node.kind != "drift"]
        for row, entrance in zip(rows, moved[::2], strict=True):
            self.nodes[row].surveyed = surveyed(plain[max(row - 1, 0)], entrance)

    def _read_beam(self) -> None:
        has_own = self.name in self.madx.beams
        beam = self.madx.beams[self.name if has_own else "default_beam"]
        if beam.bv != 1:
            raise InputError(
                f'= "{self.name}" has a beam with BV = -1. Reflect it, and give it BV = 1.',
                key="sequence",
            )
        if not beam.charge or beam.energy <= beam.mass:
            raise InputError("has a BEAM with no charge or no speed.")
        self.particle = Particle(beam.mass * 1e9, beam.charge, (beam.energy - beam.mass) * 1e9)
        self.species, self.radiates, self._population = beam.particle, beam.radiate, beam.npart
        if self.radiates:
            self.madx.input(f"beam, {f'sequence = {self.name}, ' * has_own}radiate = false;")
