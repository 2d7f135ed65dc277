"""A user's particles, from Xsuite's JSON, from openPMD or from a table."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from kickers.arrays import Array
from kickers.errors import InputError
from kickers.particle import Particle
from lattices.files.decoding import check_readable, read_text
from tracking.measurements.particles_openpmd import openpmd_particles
from tracking.measurements.particles_saved import SavedParticles
from tracking.measurements.particles_table import table_particles
from tracking.measurements.particles_xsuite import xsuite_particles
from tracking.measurements.reading import MAX_TABLE_BYTES

MAX_JSON_BYTES = 500_000_000
MAX_HDF5_BYTES = 2_000_000_000


def read_particles(path: Path, reference: Particle) -> tuple[Array, Array | None]:
    """Rows x, px, y, py, ζ, δ as Xsuite has them for this `reference`, and unequal weights."""
    try:
        # What is not finite is refused by its place in the file.
        with np.errstate(all="ignore"):
            return _saved_in(path, reference).for_reference(reference, str(path))
    except InputError as error:
        raise InputError(error.cause, error.key, str(path)) from None


def _saved_in(path: Path, reference: Particle) -> SavedParticles:
    if path.suffix.lower() in (".bp", ".bp4", ".bp5"):
        raise InputError("is in ADIOS2's format. Convert it to HDF5 with openpmd-pipe.")
    check_readable(path, MAX_HDF5_BYTES)
    with suppress(OSError), path.open("rb") as file:
        if file.read(4) == b"\x89HDF":
            return openpmd_particles(path, reference)
    is_json = ".json" in map(str.lower, path.suffixes)
    text = read_text(path, MAX_JSON_BYTES if is_json else MAX_TABLE_BYTES)
    if is_json or text.lstrip().startswith("{"):
        return xsuite_particles(text, reference)
    return table_particles(text, str(path), reference)
