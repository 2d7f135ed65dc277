"""From particles to a grid and back: cubic splines across the beam, and linear weights along it.

Planes of charge or potential are [end of a slice, node in y, node in x]. The particles work on a
grid that is [slice, node in y, node in x, end]. So four nodes in x, at both ends of the slice, are
eight neighbours in memory, and one vector instruction takes them all.

A frame is the position of the first cell's corner in x, y and ζ, and then the cells a metre.
"""

from typing import Any

import numpy as np

from kickers.arrays import Array
from tracking.tracker.compiled.code import VECTORS_AT_A_TIME
from tracking.tracker.compiled.state import ROWS
from tracking.tracker.loops.compiling import Single, call_address, careful_kernel, inlined
from tracking.tracker.loops.lanes import (
    LANES,
    add_to_doubles,
    halves_added,
    item,
    load,
    neighbours_added,
    prefetch,
    store,
)

# A cubic spline reaches from the node before a cell to the second after it.
SPARE_NODES = 3

_BLOCK = VECTORS_AT_A_TIME * LANES
# Rows that are a power of two apart would share their places in the cache.
_ROW = _BLOCK + 2 * LANES
_VECTOR = len(ROWS) * LANES
_X, _PX, _Y, _PY, _ZETA = (ROWS.index(name) * LANES for name in ("x", "px", "y", "py", "zeta"))
# The rows of the scratch: a particle's place in its cell, 1 if it is on the grid, the weights of
# its four nodes in y, and their slopes.
_U, _V, _W, _HELD, _WEIGHT, _SLOPE, _ROWS = (_ROW * row for row in (0, 1, 2, 3, 4, 8, 12))

# The weights of the eight lanes, by powers of the place in the cell.
_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_SPLINE = np.repeat(_CUBIC, 2, axis=1).astype(np.float32)
_SPLINE_SLOPE = _SPLINE[1:] * np.arange(1, 4, dtype=np.float32)[:, None]
_LINEAR = np.tile(np.array([[1, 0], [-1, 1]], np.float32), 4)
_0, _1, _HALF, _SIXTH = np.array([0, 1, 1 / 2, 1 / 6], np.float32)


@careful_kernel
def advance(
    part: Array,
    code: tuple[int, ...],
    behind: Single,
    potential: Single,
    planes: Single,
    ahead: Single,
    charge: Single,
) -> int:
    """Kick these particles, run the ring's `code`, and add them to `charge`; count the strays.

    Each block does all three while it is in the first cache. `behind` and `ahead` are the frames of
    the two grids, and an empty one leaves its step out.
    """
    function, chosen, sums, stride, table = code
    scratch, nodes, strays = np.zeros(_ROWS, np.float32), np.zeros(_BLOCK, np.int32), 0
    for first in range(0, len(part), VECTORS_AT_A_TIME):
        block = part[first : first + VECTORS_AT_A_TIME]
        if behind.size:
            if _locate(block, behind, potential.shape, scratch, nodes):
                strays += _kick_strays(block, behind, planes, scratch)
            _kick(block, behind, potential, scratch, nodes)
        state, out = np.intp(block.ctypes.data), sums + first * stride * LANES * block.itemsize
        call_address(
            function, (state, len(block), np.intp(1), chosen, out, np.intp(0), stride, table)
        )
        if ahead.size:
            _locate(block, ahead, charge.shape, scratch, nodes)
            _deposit(len(block) * LANES, charge, scratch, nodes)
    return strays


@careful_kernel
def _locate(block: Array, frame: Single, shape: Any, scratch: Single, nodes: Any) -> int:
    """Fill the scratch, and each particle's first node. Count those that are off the grid."""
    for vector in range(len(block)):
        for row, coordinate in ((_U, _X), (_V, _Y), (_W, _ZETA)):
            store(scratch, row + vector * LANES, load(block, vector * _VECTOR + coordinate))
    x0, y0, z0, per_x, per_y, per_z = frame[0], frame[1], frame[2], frame[3], frame[4], frame[5]
    slices, up, across = np.float32(shape[0]), np.float32(shape[1]), np.float32(shape[2])
    # A coasting beam takes turns on copies of its one slice, so that no sum waits for the last.
    copies = np.int32(0 if per_z else shape[0] - 1)
    spare, strays = np.float32(SPARE_NODES), _0
    for i in range(_BLOCK):
        u, v = (scratch[_U + i] - x0) * per_x, (scratch[_V + i] - y0) * per_y
        w = (scratch[_W + i] - z0) * per_z
        # A lost particle's x is NaN, and fails every comparison.
        is_there = (abs(u) >= _0) & (w >= _0) & (w < slices)
        is_held = is_there & (u >= _0) & (u < across - spare) & (v >= _0) & (v < up - spare)
        held = _1 if is_held else _0
        strays += (_1 if is_there else _0) - held
        u, v, w = (u if is_held else _0), (v if is_held else _0), (w if is_held else _0)
        column, row, slice_ = np.floor(u), np.floor(v), np.floor(w)
        layer = slice_ + np.float32(np.int32(i) & copies)
        nodes[i] = np.int32((layer * up + row) * across + column)
        t, s = v - row, _1 - (v - row)
        scratch[_U + i], scratch[_W + i], scratch[_HELD + i] = u - column, w - slice_, held
        first, last = s * s * s * _SIXTH * held, t * t * t * _SIXTH * held
        fall, rise = s * s * _HALF * held, t * t * _HALF * held
        scratch[_WEIGHT + i], scratch[_WEIGHT + 3 * _ROW + i] = first, last
        scratch[_WEIGHT + _ROW + i] = s * held - first - first + last
        scratch[_WEIGHT + 2 * _ROW + i] = t * held - last - last + first
        scratch[_SLOPE + i], scratch[_SLOPE + 3 * _ROW + i] = -fall, rise
        scratch[_SLOPE + _ROW + i] = fall + fall + rise - held
        scratch[_SLOPE + 2 * _ROW + i] = held - rise - rise - fall
    return int(strays)


@inlined
def _spline(t: Any) -> Any:
    cubic = load(_SPLINE, 3 * LANES) * t + load(_SPLINE, 2 * LANES)
    return (cubic * t + load(_SPLINE, LANES)) * t + load(_SPLINE, 0)


@inlined
def _spline_slope(t: Any) -> Any:
    quadratic = load(_SPLINE_SLOPE, 2 * LANES) * t + load(_SPLINE_SLOPE, LANES)
    return quadratic * t + load(_SPLINE_SLOPE, 0)


@inlined
def _linear(t: Any) -> Any:
    return load(_LINEAR, LANES) * t + load(_LINEAR, 0)


@careful_kernel
def _deposit(count: int, charge: Single, scratch: Single, nodes: Any) -> None:
    row = 2 * charge.shape[2]
    for i in range(count):
        weights, node = (
            _spline(item(scratch, _U + i)) * _linear(item(scratch, _W + i)),
            2 * item(nodes, i),
        )
        for k in range(4):
            share = weights * item(scratch, _WEIGHT + k * _ROW + i)
            store(charge, node + k * row, load(charge, node + k * row) + share)


@inlined
def _gradient(i: Any, potential: Single, scratch: Single, nodes: Any) -> Any:
    """One particle's slopes in x and in y, each still to be summed over the lanes."""
    row, node = 2 * potential.shape[2], 2 * item(nodes, i)
    values = load(potential, node)
    level, slope = values * item(scratch, _WEIGHT + i), values * item(scratch, _SLOPE + i)
    for k in range(1, 4):
        values = load(potential, node + k * row)
        level = level + values * item(scratch, _WEIGHT + k * _ROW + i)
        slope = slope + values * item(scratch, _SLOPE + k * _ROW + i)
    along, t = _linear(item(scratch, _W + i)), item(scratch, _U + i)
    return level * along * _spline_slope(t), slope * along * _spline(t)


@inlined
def _four_gradients(i: Any, potential: Single, scratch: Single, nodes: Any) -> Any:
    """Those of four particles, each summed within the halves of its lanes."""
    x0, y0 = _gradient(i, potential, scratch, nodes)
    x1, y1 = _gradient(i + 1, potential, scratch, nodes)
    x01, y01 = neighbours_added(x0, x1), neighbours_added(y0, y1)
    x2, y2 = _gradient(i + 2, potential, scratch, nodes)
    x3, y3 = _gradient(i + 3, potential, scratch, nodes)
    x23, y23 = neighbours_added(x2, x3), neighbours_added(y2, y3)
    return neighbours_added(x01, x23), neighbours_added(y01, y23)


@careful_kernel
def _kick(block: Array, frame: Single, potential: Single, scratch: Single, nodes: Any) -> None:
    """Minus the gradient of the same splines that spread the charge."""
    for vector in range(len(block)):
        # A large beam is not in the cache, so the next block is fetched meanwhile.
        for row in range(0, _VECTOR, LANES):
            prefetch(block, (VECTORS_AT_A_TIME + vector) * _VECTOR + row)
        low_x, low_y = _four_gradients(vector * LANES, potential, scratch, nodes)
        high_x, high_y = _four_gradients(vector * LANES + 4, potential, scratch, nodes)
        add_to_doubles(block, vector * _VECTOR + _PX, halves_added(low_x, high_x) * -frame[3])
        add_to_doubles(block, vector * _VECTOR + _PY, halves_added(low_y, high_y) * -frame[4])


@careful_kernel
def _kick_strays(block: Array, frame: Single, planes: Single, scratch: Single) -> int:
    """A particle off the grid feels each node's charge as a thin rod."""
    strays = 0
    for i in range(len(block) * LANES):
        p, lane = block[i // LANES], i % LANES
        x, y = p[_X // LANES, lane], p[_Y // LANES, lane]
        w = (p[_ZETA // LANES, lane] - frame[2]) * frame[5]
        if scratch[_HELD + i] or not (np.isfinite(x + y) and 0 <= w < len(planes) - 1):
            continue
        slice_, share, push_x, push_y = int(w), np.float32(w % 1), _0, _0
        for row in range(planes.shape[1]):
            dy = np.float32(y - frame[1] - (row - 1) / frame[4])
            for column in range(planes.shape[2]):
                dx = np.float32(x - frame[0]) - np.float32(column - 1) / frame[3]
                near, far = planes[slice_, row, column], planes[slice_ + 1, row, column]
                # No nearer than half a cell, where the rods would be told apart.
                square = max(dx * dx + dy * dy, (_HALF / min(frame[3], frame[4])) ** 2)
                field = (near + share * (far - near)) / square
                push_x, push_y = push_x + field * dx, push_y + field * dy
        p[_PX // LANES, lane] += push_x
        p[_PY // LANES, lane] += push_y
        strays += 1
    return strays


@careful_kernel
def collect(grids: Single, planes: Single) -> None:
    """Sum the parts' grids into planes, and clear them."""
    planes[:] = 0
    for part in range(len(grids)):
        for slice_ in range(grids.shape[1]):
            pairs = grids[part, slice_].reshape(-1)
            near, far = planes[slice_].reshape(-1), planes[slice_ + 1].reshape(-1)
            for node in range(near.size):
                near[node] += pairs[2 * node]
                far[node] += pairs[2 * node + 1]
            pairs[:] = 0


@careful_kernel
def lay_out(planes: Single, grid: Single) -> None:
    """From planes to a grid. A single plane serves as both ends."""
    for slice_ in range(len(grid)):
        near, far = planes[slice_].reshape(-1), planes[min(slice_ + 1, len(planes) - 1)].reshape(-1)
        pairs = grid[slice_].reshape(-1)
        for node in range(near.size):
            pairs[2 * node], pairs[2 * node + 1] = near[node], far[node]
