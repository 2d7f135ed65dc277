"""The machine code of a ring with its kickers' places, checked against Xsuite and kept on disk."""

import json
from dataclasses import dataclass, field, replace
from functools import lru_cache

from lattices.ring import Ring
from lattices.timed import TimedKicker
from tracking.engines.compiled.machine import Code, processor
from tracking.experiment.beam import Beam
from tracking.experiment.collective.mesh import kick_places
from tracking.experiment.experiment import Experiment
from tracking.runtime.cache import kept


@dataclass(frozen=True)
class Layout:
    """All that the code depends on. The `kickers` have no strength and no timing.

    `stations` are the places of the space-charge kicks.
    """

    ring: Ring = field(repr=False)
    beam: Beam
    kickers: tuple[TimedKicker, ...]
    monitor_at: float
    stations: tuple[float, ...] = ()

    @classmethod
    def of(cls, experiment: Experiment) -> "Layout":
        kickers = tuple(
            TimedKicker(
                each.name,
                replace(each.kick, knl=(0.0,), ksl=(0.0,), voltage=0.0),
                each.at,
                slices=each.slices,
            )
            for each in experiment.kickers
        )
        ring, resolution = experiment.ring, experiment.space_charge
        stations = kick_places(ring, resolution.kicks) if resolution else ()
        return cls(ring, experiment.beam, kickers, experiment.monitor_at, stations)


@dataclass(frozen=True, eq=False)
class Program:
    """`difference` is how far a typical probe is from Xsuite's after one turn, in beam sizes.

    `openings` has s, the half-axes, the centre and the roundness of a shape within each aperture.
    """

    code: Code
    difference: float
    openings: list[list[float]]

    def error_in(self, experiment: Experiment) -> float:
        """A bound on the envelope's error: that of each turn may add up over the run."""
        return self.difference * experiment.turns / max(experiment.first_amplitude, 1.0)


@lru_cache(maxsize=8)
def program_for(layout: Layout) -> Program:
    def packed() -> bytes:
        # Only this needs Xsuite.
        from tracking.engines.compiled.building import checked_code

        code, *found = checked_code(*vars(layout).values())
        figures = [*found, code.roles, code.pauses, code.operations]
        return json.dumps(figures).encode() + b"\n" + code.binary

    identity = f"{layout!r} {layout.ring.fingerprint} {processor()}"
    figures, _, binary = kept("tracker", identity, packed).partition(b"\n")
    difference, openings, *rest = json.loads(figures)
    return Program(Code(binary, *rest), difference, openings)
