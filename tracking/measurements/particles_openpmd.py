"""Particles in openPMD's HDF5: the standard's records, its BeamPhysics extension, and ImpactX's."""

from pathlib import Path
from typing import Any

import numpy as np

from kickers.arrays import Array
from kickers.errors import InputError, warn
from kickers.particle import SPEED_OF_LIGHT, Particle
from tracking.measurements.choosing import listed
from tracking.measurements.particles_saved import (
    SavedParticles,
    beta_of,
    check_count,
    check_same,
    delta_of,
)

_COULOMB = 1.602_176_634e-19
_EV_PER_KG = SPEED_OF_LIGHT**2 / _COULOMB
_TRANSVERSE = ("position/x", "momentum/x", "position/y", "momentum/y")
_REMEDY = "Save the particles as a table."


def openpmd_particles(path: Path, reference: Particle) -> SavedParticles:
    import h5py

    try:
        with h5py.File(path, "r") as file:
            species = _species_in(file)
            if "moments" in species:
                raise InputError(f'has Synergia\'s "moments", which are not standard. {_REMEDY}')
            read = _of_impactx if "position/t" in species else _of_the_standard
            return read(species, reference)
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"cannot be read as openPMD ({str(error)[:200]}). {_REMEDY}") from None


def _species_in(file: Any) -> Any:
    from beamphysics.readers import particle_paths

    for name in ("openPMD", "basePath", "particlesPath"):
        if name not in file.attrs:
            raise InputError(f'is HDF5 without the attribute "{name}" of openPMD. {_REMEDY}')
    # Iterations are whole numbers, which need not be padded.
    paths = sorted(particle_paths(file), key=lambda path: (len(path), path))
    if not (paths := [path for path in paths if len(file.get(path, ()))]):
        raise InputError("has no particles.")
    if len(paths) > 1:
        warn(f"{file.filename} has {len(paths)} iterations. The last is read: {paths[-1]}.")
    group = file[paths[-1]]
    if "position" in group:
        return group
    if len(group) > 1:
        raise InputError(f"has several species: {listed(list(group))}. Keep one in a file.")
    return next(iter(group.values()))


def _of_impactx(species: Any, reference: Particle) -> SavedParticles:
    """Its t is c times the lag, and its pt is −ΔE / p₀c. Its offsets are places on the floor."""
    if "s_lost" in species:
        raise InputError('has "s_lost", so it holds lost particles. Take a beam monitor\'s file.')
    mass, charge = species.attrs["mass_ref"] * _EV_PER_KG, species.attrs["charge_ref"] / _COULOMB
    check_same('"mass_ref"', mass, reference.mass, " eV")
    check_same('"charge_ref"', charge, reference.charge, " e")
    momentum = float(species.attrs["beta_gamma_ref"] * mass)
    beta, names = beta_of(momentum, mass), (*_TRANSVERSE, "position/t", "momentum/t")
    *rows, lag, deficit = (_values(species, name) for name in names)
    rows += [-beta * lag, delta_of(-deficit, beta)]
    weights, fields = _values(species, "weighting", 1), [f'"{n}"' for n in (*names, "weighting")]
    return SavedParticles(rows, momentum, weights, np.ones(lag.size, dtype=bool), fields)


def _of_the_standard(species: Any, reference: Particle) -> SavedParticles:
    """Absolute momenta, at one place and each particle's time, or at one time and its place."""
    source, weight = species.file.filename, "weight" if "weight" in species else "weighting"
    x, y, z = (_with_offset(species, "position", axis, (1, 0, 0)) for axis in "xyz")
    unit = reference.momentum * _COULOMB / SPEED_OF_LIGHT
    px, py, pz = (_with_offset(species, "momentum", axis, (1, 1, -1)) / unit for axis in "xyz")
    alive, weights = _values(species, "particleStatus", 1) == 1, _values(species, weight, 1)
    if not alive.any():
        raise InputError("has no live particles.")
    _check_species(species, alive, reference)
    time, start = _values(species, "time", 0), _values(species, "timeOffset", 0)
    named = {"position/z": z, "momentum/z": pz, "momentum/x": px, "momentum/y": py, "time": time}
    for name, values in (named | {"timeOffset": start, weight: weights}).items():
        is_sound = np.isfinite(values) & ((values > 0) | (name != "momentum/z"))
        for index in np.flatnonzero(alive & ~is_sound)[:1]:
            cause = "is not positive" if np.isfinite(values[index]) else "gives no finite number"
            raise InputError(f'particle {index}: "{name}" {cause}. Remove the particle.')
    if np.ptp(_values(species, "sPosition", 0)[alive]) > 1e-9:
        raise InputError('"sPosition" differs between particles. Save them at one place.')
    total = np.sqrt(px**2 + py**2 + pz**2)
    if abs((usual := np.median(total[alive])) - 1) > 0.3:
        check_same('"momentum"', usual * reference.momentum, reference.momentum, " eV/c")
    shares = weights[alive] if weights[alive].sum() else None
    time = time + (start - start[alive][0])
    if np.ptp(z[alive]) > 1e-12:
        warn(f'{source}: "position/z" varies, so the particles drift straight to its mean.')
        reach = (np.average(z[alive], weights=shares) - z) / pz
        x, y = x + px * reach, y + py * reach
        time += reach * np.hypot(total, reference.mass / reference.momentum) / SPEED_OF_LIGHT
    if "timeOffset" not in species and np.sign(time[alive].min()) * time[alive].max() > 0:
        warn(f'{source} has no "timeOffset", so "time" is counted from its mean.')
        time -= np.average(time[alive], weights=shares)
    rows = [x, px, y, py, -reference.speed * time, total - 1]
    fields = [f'"{name}"' for name in (*_TRANSVERSE, "time", "momentum", weight)]
    return SavedParticles(rows, reference.momentum, weights, alive, fields)


def _check_species(species: Any, alive: Any, reference: Particle) -> None:
    from beamphysics.species import CHARGE_OF, MASS_OF
    from beamphysics.tools import decode_attr

    name = str(decode_attr(species.attrs.get("speciesType", species.name)))
    if "mass" in species and "charge" in species:
        mass = _values(species, "mass")[alive] * _EV_PER_KG
        charge = _values(species, "charge")[alive]
    elif name in MASS_OF:
        mass, charge = MASS_OF[name], CHARGE_OF[name]
    else:
        warn(f'{species.file.filename}: "{name}" is taken to be the study\'s particle.')
        return
    check_same(f'the mass of "{name}"', mass, reference.mass, " eV")
    check_same(f'the charge of "{name}"', charge / _COULOMB, reference.charge, " e")


def _with_offset(species: Any, record: str, axis: str, powers: tuple[int, int, int]) -> Array:
    """A component of a record whose dimension has these `powers` of length, mass and time."""
    values = _values(species, f"{record}/{axis}") + _values(species, f"{record}Offset/{axis}", 0)
    stated = {**species[record].attrs, **species[record][axis].attrs}.get("unitDimension", ())
    if tuple(stated[:3]) != powers:
        raise InputError(f'"{record}" lacks the unitDimension of a {record} in SI. {_REMEDY}')
    return values


def _values(species: Any, name: str, default: float | None = None) -> Array:
    """A component in SI units, for one real particle and not for a macroparticle."""
    from beamphysics.readers import component_data

    if name not in species and default is not None:
        return np.full(_count(species, "position/x"), float(default))
    if (count := _count(species, name)) != _count(species, "position/x"):
        raise InputError(f'"{name}" has {count:,} values, which is not one for each particle.')
    values = np.asarray(component_data(species[name]), dtype=float)
    record = species[name.partition("/")[0]].attrs
    if record.get("macroWeighted") and name not in ("weighting", "weight"):
        return values / _values(species, "weighting", 1) ** float(record["weightingPower"])
    return values


def _count(species: Any, name: str) -> int:
    if name not in species:
        raise InputError(f'has no record "{name}" in {species.name}. {_REMEDY}')
    part = species[name]
    count = int(np.prod(part.shape if hasattr(part, "shape") else part.attrs["shape"], dtype=float))
    check_count(f'"{name}"', count)
    return count
