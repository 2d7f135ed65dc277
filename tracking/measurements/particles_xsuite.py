"""The JSON of Xsuite's `Particles.to_dict`, read without importing Xsuite."""

import json
from contextlib import suppress
from typing import Any

import numpy as np

from kickers.arrays import Array
from kickers.errors import InputError
from kickers.particle import Particle
from tracking.measurements.choosing import listed
from tracking.measurements.particles_saved import SavedParticles, check_count, check_same

_COORDINATES = ("x", "px", "y", "py", "zeta", "delta")
_UNALLOCATED = -999_999_999
_REMEDY = "Save the beam with particles.to_json."


def xsuite_particles(text: str, reference: Particle) -> SavedParticles:
    saved = _particles_in(text)
    has_energy = saved.keys() & {"energy0", "kinetic_energy0", "gamma0", "beta0", "rigidity0"}
    for name in (*_COORDINATES, "p0c") if has_energy else _COORDINATES:
        if name not in saved:
            raise InputError(f'has no field "{name}". {_REMEDY}')
    count = len(saved["x"]) if isinstance(saved["x"], list) else 1
    check_count('"x"', count)
    state = _numbers(saved, "state", 1, count)
    slots = np.flatnonzero(state != _UNALLOCATED)
    alive = state[slots] > 0

    def field(name: str, default: float = 0.0) -> Array:
        return _numbers(saved, name, default, count)[slots]

    species = {"mass0": reference.mass, "q0": reference.charge, "chi": 1, "charge_ratio": 1}
    for name, wanted in species.items():
        check_same(f'"{name}"', field(name, wanted)[alive], wanted)
    # Some lines let s run on from turn to turn.
    starts = {"at_element": True, "start_tracking_at_element": True, "s": field("at_turn") == 0}
    for name, counts in starts.items():
        for value in field(name)[alive & counts & (field(name) > 1e-9)][:1]:
            raise InputError(f'"{name}" is {value:g}. Save the particles at the start of the line.')
    return SavedParticles(
        [field(name) for name in _COORDINATES],
        field("p0c", reference.momentum),
        field("weight", 1),
        alive,
        [f'"{name}"' for name in (*_COORDINATES, "weight")],
        lambda index: f"particle {slots[index]}",
    )


def _particles_in(text: str) -> dict[str, Any]:
    """The whole JSON, or the one beam under its keys."""
    try:
        whole = json.loads(text)
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}, column {error.colno}: is not JSON ({error.msg})."
        raise InputError(f"{cause} {_REMEDY}") from None
    except (ValueError, RecursionError):
        whole = None
    whole = whole if isinstance(whole, dict) else {}
    if "openPMD" in str(whole.get("attributes")):
        raise InputError("is openPMD in JSON. Convert it to HDF5 with openpmd-pipe.")
    if "x" in whole:
        return whole
    beams = [key for key, part in whole.items() if isinstance(part, dict) and "x" in part]
    beams = [key for key in beams if key != "particle_ref"]
    if len(beams) > 1:
        raise InputError(f"has several beams: {listed(beams)}. Keep one in a file.")
    # A monitor's data look like particles, but hold each once a turn.
    if not beams or "__class__" in whole:
        kind = "a line" if "elements" in whole else whole.get("__class__", "something else")
        raise InputError(f"holds {kind}, not Xsuite's particles. {_REMEDY}")
    return dict(whole[beams[0]])


def _numbers(saved: dict[str, Any], name: str, default: float, count: int) -> Array:
    """One for each particle. A bare number stands for all, as it does in Xsuite."""
    given = saved.get(name, default)
    cells = given if isinstance(given, list) else [given]
    if not set(map(type, cells)) <= {int, float}:
        index = next(index for index, cell in enumerate(cells) if type(cell) not in (int, float))
        shown = json.dumps(cells[index])[:40]
        raise InputError(f'particle {index}: "{name}" is {shown}, not a number. {_REMEDY}')
    if cells is given and len(cells) != count and (len(cells) > 1 or name in _COORDINATES):
        raise InputError(f'"{name}" has {len(cells):,} values, and "x" has {count:,}. {_REMEDY}')
    with suppress(OverflowError, ValueError):
        return np.broadcast_to(np.array(cells, dtype=float), count)
    raise InputError(f'"{name}" is empty or too large. {_REMEDY}')
