"""Where a misaligned element stands, seen from any point along it."""

from dataclasses import dataclass, replace

import numpy as np

from kickers.arrays import Array

MADX_KEYS = ("dx", "dy", "ds", "dtheta", "dphi", "dpsi")
# Xsuite's names for the same six, with the same signs.
XSUITE_KEYS = ("shift_x", "shift_y", "shift_s", "rot_y_rad", "rot_x_rad", "rot_s_rad_no_frame")


@dataclass(frozen=True)
class Misalignment:
    """Shifts in m and angles in rad about the entrance, as in MAD-X's EALIGN.

    The element bends with `curvature` in 1/m, in a plane that is rolled by `tilt`.
    """

    dx: float = 0.0
    dy: float = 0.0
    ds: float = 0.0
    dtheta: float = 0.0
    dphi: float = 0.0
    dpsi: float = 0.0
    curvature: float = 0.0
    tilt: float = 0.0

    def __bool__(self) -> bool:
        return any(self.values)

    @property
    def values(self) -> tuple[float, ...]:
        return self.dx, self.dy, self.ds, self.dtheta, self.dphi, self.dpsi

    def at(self, distance: float) -> "Misalignment":
        """The misalignment of the part that begins `distance` m into the element."""
        return self.behind(distance, self.curvature * distance)

    def behind(self, distance: float, angle: float) -> "Misalignment":
        """The same, behind an arc of this length that bends by this angle."""
        if not self or not (distance or angle):
            return self
        chord = distance * np.sinc(angle / (2 * np.pi))
        arc = _pose(-chord * np.sin(angle / 2), 0, chord * np.cos(angle / 2), -angle, 0, 0)
        roll = _pose(0, 0, 0, 0, 0, self.tilt)
        path = roll @ arc @ roll.T
        pose = np.linalg.solve(path, _pose(*self.values) @ path)
        angles = (
            np.arctan2(pose[0, 2], pose[2, 2]),
            np.arcsin(pose[1, 2]),
            np.arctan2(pose[1, 0], pose[1, 1]),
        )
        values = np.round([*pose[:3, 3], *angles], 15).tolist()
        return replace(self, **dict(zip(MADX_KEYS, values, strict=True)))


def surveyed(entry: Array, moved: Array) -> Misalignment:
    """From two rows of SURVEY's x, y, z, θ, φ, ψ. MAD-X adds the angles as a vector."""
    to_local, change = _pose(*entry)[:3, :3].T, moved - entry
    dphi, dtheta, dpsi = to_local @ change[[4, 3, 5]]
    return Misalignment(*np.round([*to_local @ change[:3], dtheta, dphi, dpsi], 11).tolist())


def _pose(x: float, y: float, s: float, theta: float, phi: float, psi: float) -> Array:
    """The 4×4 matrix of a frame at x, y, s, with the angles of MAD-X's SURVEY."""
    pose = np.eye(4)
    for (one, other), angle in (((2, 0), theta), ((2, 1), phi), ((0, 1), psi)):
        turn = np.eye(4)
        turn[one, one] = turn[other, other] = np.cos(angle)
        turn[other, one], turn[one, other] = np.sin(angle), -np.sin(angle)
        pose = pose @ turn
    pose[:3, 3] = x, y, s
    return pose
