"""An element's aperture as TRACK applies it: at the entrance, and moved with the element."""

import math
from pathlib import Path

import numpy as np

from kickers.arrays import Array
from kickers.errors import InputError
from lattices.madx.element import Element, array, number
from lattices.madx.node import Node
from lattices.misalignment import Misalignment

# TRACK takes a size of 0 for no limit. In m, and well past the 1 m at which both codes give up.
_UNLIMITED = 1000.0
_OUTLINE_POINTS = 360


def aperture_of(node: Node, misalignment: Misalignment, folder: Path) -> list[Element]:
    """A marker with a circle, ellipse, rectangle, rectellipse, racetrack or polygon, or nothing.

    MAD-X runs in `folder`, and takes an APERTYPE that it does not know for a file of corners there.
    """
    if "apertype" not in node.parameters or node.kind == "beambeam":
        return []
    shape, sizes = _simple_shape(node)
    corners = _corners(node)
    if shape == "polygon" and (name := node.take_word("apertype")) != "circle":
        corners = _corners_in(folder / name, node)
    if shape == "octagon":
        shape, corners = "polygon", _union(_octagon(*sizes), corners, node)
    elif corners is not None and shape != "polygon":
        shape, corners = "polygon", _union(_outline(shape, sizes), corners, node)
    x, y, *_ = [*(term.value for term in node.take_array("aper_offset")), 0.0, 0.0]
    offset = complex(x + node.take_error("arex"), y + node.take_error("arey"))
    if shape != "polygon" and min(sizes[: 4 if shape == "rectellipse" else 2]) == _UNLIMITED:
        return []
    if shape != "polygon":
        attributes = {"apertype": f'"{shape}"', "aperture": array(map(number, sizes))}
    elif corners is not None:
        attributes = polygon(*corners)
    else:
        return []
    roll = misalignment.dpsi + node.take("tilt").value
    centre = complex(misalignment.dx, misalignment.dy) + offset * np.exp(1j * roll)
    return [aperture_marker(f"{node.name[:40]}_aper", node.start, attributes, centre, roll)]


def aperture_marker(
    name: str, at: float, attributes: dict[str, str], centre: complex, roll: float
) -> Element:
    if roll and attributes.get("apertype") != '"circle"':
        placed = Misalignment(dx=centre.real, dy=centre.imag, dpsi=roll)
        return Element(name, "marker", at, 0.0, attributes, placed)
    offset = {"aper_offset": array(map(number, (centre.real, centre.imag)))} if centre else {}
    return Element(name, "marker", at, 0.0, attributes | offset)


def polygon(x: Array, y: Array) -> dict[str, str]:
    return {"aper_vx": array(map(number, x)), "aper_vy": array(map(number, y))}


def _simple_shape(node: Node) -> tuple[str, list[float]]:
    shape = node.take_word("apertype").lower()
    given = [term.value for term in node.take_array("aperture")] + [0.0] * 4
    a, b, c, d = (abs(size) or _UNLIMITED for size in given[:4])
    match shape:
        case "circle" if given[0]:
            return shape, [a]
        case "ellipse" | "rectangle":
            return shape, [a, b]
        case "rectellipse":
            return shape, [a, b, c, d]
        case "lhcscreen" | "rectcircle":
            return "rectellipse", [a, b, c, c]
        case "racetrack" if given[2] and given[3]:
            return shape, [a, b, min(a, c), min(b, d)]
        case "racetrack":
            return "rectangle", [a, b]
        case "octagon":
            return shape, [a, b, *given[2:4]]
    return "polygon", []


def _corners(node: Node) -> Array | None:
    x, y = ([term.value for term in node.take_array(key)] for key in ("aper_vx", "aper_vy"))
    if len(x) != len(y):
        raise InputError(f"gives {node.name} {len(x)} of APER_VX and {len(y)} of APER_VY.")
    return np.array([x, y]) if len(x) > 2 else None


def _corners_in(path: Path, node: Node) -> Array:
    try:
        corners = np.array(path.read_text(encoding="latin-1").split(), dtype=float).reshape(-1, 2)
    except (OSError, ValueError):
        corners = np.empty((0, 2))
    if len(corners) < 3:
        raise InputError(
            f"gives {node.name} an APERTYPE that is neither one of MAD-X's shapes nor a file of "
            "three or more pairs x y."
        )
    return corners.T


def _octagon(width: float, height: float, low: float, high: float) -> Array:
    x, y = [width, height / math.tan(high or math.pi / 2)], [width * math.tan(low), height]
    x, y = [*x, -x[1], -x[0]], [*y, y[1], y[0]]
    return np.array([[*x, *x[::-1]], [*y, *(-value for value in y)]])


def _outline(shape: str, sizes: list[float]) -> Array:
    angles = np.linspace(0, 2 * np.pi, _OUTLINE_POINTS, endpoint=False) + 1e-9
    rays = np.array([np.cos(angles), np.sin(angles)])
    half = np.array((sizes * 2)[:2])[:, None]
    if shape in ("circle", "ellipse"):
        return half * rays
    radii = np.array(sizes[2:] or [0.0, 0.0])[:, None]
    if shape != "rectellipse":
        return np.sign(rays) * (half - radii) + radii * rays
    return np.clip(radii * rays, -half, half)


def _union(simple: Array, corners: Array | None, node: Node) -> Array:
    """TRACK keeps a particle that is inside either the simple shape or the polygon."""
    if corners is None:
        return simple
    angles = np.unique(np.arctan2(*np.hstack([simple, corners])[::-1]))
    inner, outer = (_reach(outline, angles) for outline in (simple, corners))
    if np.all(inner <= outer * (1 + 1e-6)):
        return corners
    if not outer.all():
        raise InputError(f"gives {node.name} a polygon beside its APERTURE. Keep one of the two.")
    return np.maximum(inner, outer) * np.array([np.cos(angles), np.sin(angles)])


def _reach(outline: Array, angles: Array) -> Array:
    """How far from the centre the outline is in each direction; 0 where it is not met."""
    start = (outline[0] + 1j * outline[1]) * np.exp(-1j * angles)[:, None]
    end = np.roll(start, -1, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        along = start.imag / (start.imag - end.imag)
        crossing = (start + along * (end - start)).real
    return np.where(np.abs(along - 0.5) <= 0.5 + 1e-9, crossing, 0).max(axis=1, initial=0)
