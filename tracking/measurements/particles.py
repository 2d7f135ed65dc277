"""A user's particles, from a file."""

import json
from pathlib import Path

import numpy as np

from kickers.arrays import Array
from kickers.particle import Particle
from lattices.files.decoding import read_text


def read_particles(path: Path, reference: Particle) -> tuple[Array, Array | None]:
    """Rows x, px, y, py, ζ, δ as Xsuite has them for this `reference`, and unequal weights."""
    saved = json.loads(read_text(path, 500_000_000))
    return np.array([saved[name] for name in ("x", "px", "y", "py", "zeta", "delta")]), None
