"""From particles to a grid and back: cubic splines across the beam, and linear weights along it.

Planes of charge or potential are [node in y, end of a slice, node in x]. The particles work on
tables in which one vector holds four nodes in x, at both ends of a slice:

- the charge is [slice, node in y, cell in x, lane], since a store across two vectors is slow;
- the potential is [slice, cell in y, power of the place in that cell, node in x, 2]. The last are
  its value at the slice's first end, and its rise to the other.

Each has a spare slice, which is 0 in the potential, for the particles that are off the grid.
A frame is the position of the first cell's corner in x, y and ζ, and then the cells a metre.
"""

from typing import Any

import numpy as np

from kickers.arrays import Array
from tracking.tracker.compiled.state import ROWS
from tracking.tracker.loops.compiling import Single, call_address, careful_kernel, inlined
from tracking.tracker.loops.lanes import (
    LANES,
    add_to,
    evens,
    halves_added,
    item,
    load,
    odds,
    prefetch,
    store,
)

# A cubic spline reaches from the node before a cell to the second after it.
SPARE_NODES = 3

# Particles at a time.
_BLOCK = 256
# Rows that are a power of two apart would share their places in the cache.
_ROW = _BLOCK + 2 * LANES
_X, _PX, _Y, _PY, _ZETA = (ROWS.index(name) for name in ("x", "px", "y", "py", "zeta"))
# The rows of the scratch: a particle's place in its cell, and the weights of its four nodes in y.
_U, _V, _W, _WEIGHT, _ROWS = (_ROW * row for row in (0, 1, 2, 3, 7))

# The weights of four nodes, by powers of the place in the cell; and so for the eight lanes.
_CUBIC = (np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6).astype("f4")
_SPLINE = np.repeat(_CUBIC, 2, axis=1)
_LINEAR = np.tile(np.array([[1, 0], [-1, 1]], np.float32), 4)
# In each half of the lanes: the slopes of two nodes' weights, and those weights.
_SLOPES = np.diag(np.arange(1, 4, dtype=np.float32), 1) @ _CUBIC
_SLOPES_AND_SPLINE = np.hstack([_SLOPES[:, :2], _CUBIC[:, :2], _SLOPES[:, 2:], _CUBIC[:, 2:]])
_0, _1, _HALF, _SIXTH = np.array([0, 1, 1 / 2, 1 / 6], np.float32)


@careful_kernel
def advance(
    part: Array,
    code: tuple[int, ...],
    sums: Array,
    behind: Single,
    potential: Single,
    planes: Single,
    ahead: Single,
    charge: Single,
    is_used: Any,
) -> int:
    """Kick these particles, run the ring's `code`, and add them to `charge`; count the strays.

    Each block does all three while it is in the first cache. `behind` and `ahead` are the frames of
    the two grids, and an empty one leaves its step out. A slice that gets charge `is_used`.
    """
    function, chosen, stride, table = code
    scratch, nodes, strays = np.zeros(_ROWS, np.float32), np.zeros(_BLOCK, np.int32), 0
    width = part.shape[2]
    for first in range(0, len(part), _BLOCK // width):
        block = part[first : first + _BLOCK // width]
        if behind.size:
            if _locate(block, behind, charge.shape, 2, scratch, nodes):
                strays += _kick_strays(block, behind, planes, nodes, charge[:-1].size)
            _kick(block, behind, potential, scratch, nodes)
        state = np.intp(block.ctypes.data)
        out = np.intp(sums.ctypes.data) + first * stride * width * block.itemsize
        call_address(
            function, (state, len(block), np.intp(1), chosen, out, np.intp(0), stride, table)
        )
        if ahead.size:
            _locate(block, ahead, charge.shape, LANES, scratch, nodes)
            _deposit(len(block) * width, charge, scratch, nodes)
            _mark(is_used, nodes, charge[0].size)
    return strays


@careful_kernel
def _locate(block: Array, frame: Single, shape: Any, step: int, scratch: Single, nodes: Any) -> int:
    """Find each particle's place in its cell, and that cell in a table. Count those off the grid.

    Both tables have the same `shape` but for their `step` from one cell to the next in x.
    """
    width = block.shape[2]
    for vector in range(len(block)):
        for lane in range(0, width, LANES):
            for row, coordinate in ((_U, _X), (_V, _Y), (_W, _ZETA)):
                at = (vector * block.shape[1] + coordinate) * width + lane
                store(scratch, row + vector * width + lane, load(block, at))
    x0, y0, z0, per_x, per_y, per_z = frame[0], frame[1], frame[2], frame[3], frame[4], frame[5]
    slices, up = np.float32(shape[0] - 1), np.float32(shape[1] - SPARE_NODES)
    across, rows, strays = np.float32(shape[2] - SPARE_NODES), np.float32(shape[1]), _0
    a_row, a_cell = np.int32(shape[2] * LANES), np.float32(step)
    for i in range(_BLOCK):
        u, v = (scratch[_U + i] - x0) * per_x, (scratch[_V + i] - y0) * per_y
        w = (scratch[_W + i] - z0) * per_z
        # A lost particle's x is NaN, and fails every comparison.
        is_there = (abs(u) >= _0) & (w >= _0) & (w < slices)
        is_held = is_there & (u >= _0) & (u < across) & (v >= _0) & (v < up)
        strays += (_1 if is_there else _0) - (_1 if is_held else _0)
        u, v, w = (u if is_held else _0), (v if is_held else _0), (w if is_held else slices)
        column, row, slice_ = np.floor(u), np.floor(v), np.floor(w)
        nodes[i] = np.int32(slice_ * rows + row) * a_row + np.int32(column * a_cell)
        scratch[_U + i], scratch[_V + i], scratch[_W + i] = u - column, v - row, w - slice_
    return int(strays)


@inlined
def _cubic(terms: Single, t: Any) -> Any:
    high = load(terms, 3 * LANES) * t + load(terms, 2 * LANES)
    return (high * t + load(terms, LANES)) * t + load(terms, 0)


@careful_kernel
def _deposit(count: int, charge: Single, scratch: Single, nodes: Any) -> None:
    for i in range(_BLOCK):
        t, s = scratch[_V + i], _1 - scratch[_V + i]
        first, last = s * s * s * _SIXTH, t * t * t * _SIXTH
        scratch[_WEIGHT + i], scratch[_WEIGHT + 3 * _ROW + i] = first, last
        scratch[_WEIGHT + _ROW + i] = s - first - first + last
        scratch[_WEIGHT + 2 * _ROW + i] = t - last - last + first
    row = LANES * charge.shape[2]
    for i in range(count):
        along = load(_LINEAR, LANES) * item(scratch, _W + i) + load(_LINEAR, 0)
        weights, node = _cubic(_SPLINE, item(scratch, _U + i)) * along, item(nodes, i)
        for k in range(4):
            share = weights * item(scratch, _WEIGHT + k * _ROW + i)
            store(charge, node + k * row, load(charge, node + k * row) + share)


@careful_kernel
def _mark(is_used: Any, nodes: Any, a_slice: int) -> None:
    spare = np.int32(len(is_used) * a_slice)
    first, last = spare, np.int32(0)
    for i in range(_BLOCK):
        first, last = min(first, nodes[i]), max(last, nodes[i] if nodes[i] < spare else np.int32(0))
    is_used[first // a_slice : last // a_slice + 1] = True


@inlined
def _gradient(i: Any, potential: Single, scratch: Single, nodes: Any) -> Any:
    """In each half of the lanes, two terms of a particle's slope in x and two of that in y."""
    row, node, t = 2 * potential.shape[3], item(nodes, i), item(scratch, _V + i)
    cubic = load(potential, node + 3 * row)
    square = cubic * t + load(potential, node + 2 * row)
    linear = square * t + load(potential, node + row)
    level, slope = linear * t + load(potential, node), (cubic * t + square) * t + linear
    both = evens(level, slope) + odds(level, slope) * item(scratch, _W + i)
    return both * _cubic(_SLOPES_AND_SPLINE, item(scratch, _U + i))


@inlined
def _two_gradients(i: Any, potential: Single, scratch: Single, nodes: Any) -> Any:
    """Those in x and y of two particles, still to be summed over the halves."""
    one, other = (
        _gradient(i, potential, scratch, nodes),
        _gradient(i + 1, potential, scratch, nodes),
    )
    return evens(one, other) + odds(one, other)


@careful_kernel
def _kick(block: Array, frame: Single, potential: Single, scratch: Single, nodes: Any) -> None:
    """Minus the gradient of the same splines that spread the charge."""
    vectors, rows, width = block.shape
    for vector in range(vectors):
        # A large beam is not in the cache, so the next block is fetched meanwhile.
        for row in range(rows):
            prefetch(block, ((vectors + vector) * rows + row) * width)
        for lane in range(0, width, LANES):
            i, at = vector * width + lane, vector * rows * width + lane
            one = halves_added(
                _two_gradients(i, potential, scratch, nodes),
                _two_gradients(i + 4, potential, scratch, nodes),
            )
            other = halves_added(
                _two_gradients(i + 2, potential, scratch, nodes),
                _two_gradients(i + 6, potential, scratch, nodes),
            )
            add_to(block, at + _PX * width, evens(one, other) * -frame[3])
            add_to(block, at + _PY * width, odds(one, other) * -frame[4])


@careful_kernel
def _kick_strays(block: Array, frame: Single, planes: Single, nodes: Any, spare: int) -> int:
    """A particle off the grid, whose node is the `spare` one, feels each node as a thin rod."""
    strays, width = 0, block.shape[2]
    for i in range(len(block) * width):
        if nodes[i] != spare:
            continue
        p, lane = block[i // width], i % width
        x, y = p[_X, lane], p[_Y, lane]
        w = (p[_ZETA, lane] - frame[2]) * frame[5]
        if not (np.isfinite(x + y) and 0 <= w < planes.shape[1] - 1):
            continue
        slice_, share, push_x, push_y = int(w), np.float32(w % 1), _0, _0
        for row in range(len(planes)):
            dy = np.float32(y - frame[1] - (row - 1) / frame[4])
            for column in range(planes.shape[2]):
                dx = np.float32(x - frame[0]) - np.float32(column - 1) / frame[3]
                near, far = planes[row, slice_, column], planes[row, slice_ + 1, column]
                # No nearer than half a cell, where the rods would be told apart.
                square = max(dx * dx + dy * dy, (_HALF / min(frame[3], frame[4])) ** 2)
                field = (near + share * (far - near)) / square
                push_x, push_y = push_x + field * dx, push_y + field * dy
        p[_PX, lane] += push_x
        p[_PY, lane] += push_y
        strays += 1
    return strays


@careful_kernel
def collect(charges: Single, is_used: Any, planes: Single) -> None:
    """Sum the parts' tables into planes, and clear them."""
    (up, ends, across), zeros = planes.shape, np.zeros(LANES, np.float32)
    pairs = np.empty((up, across, 2), np.float32)
    planes[:] = 0
    for slice_ in range(ends - 1):
        pairs[:] = 0
        for part in range(len(charges)):
            if not is_used[part, slice_]:
                continue
            table, is_used[part, slice_] = charges[part, slice_], False
            # Cells that are four apart share no node, so no sum waits for the last.
            for first in range(4):
                for cell in range(first, up * across - SPARE_NODES, 4):
                    store(pairs, 2 * cell, load(pairs, 2 * cell) + load(table, LANES * cell))
                    store(table, LANES * cell, load(zeros, 0))
        for row in range(up):
            for column in range(across):
                planes[row, slice_, column] += pairs[row, column, 0]
            for column in range(across):
                planes[row, slice_ + 1, column] = pairs[row, column, 1]


@careful_kernel
def lay_out(planes: Single, potential: Single) -> None:
    """From planes to the table. A single plane serves as both ends."""
    up, ends, across = planes.shape
    pairs, row_size = np.empty((up, across, 2), np.float32), 2 * across
    for slice_ in range(len(potential) - 1):
        table, far = potential[slice_], min(slice_ + 1, ends - 1)
        for row in range(up):
            for column in range(across):
                near = planes[row, slice_, column]
                pairs[row, column, 0], pairs[row, column, 1] = near, planes[row, far, column] - near
        for row in range(up - SPARE_NODES):
            for start in range(0, row_size, LANES):
                at = row * row_size + min(start, row_size - LANES)
                a, b = load(pairs, at), load(pairs, at + row_size)
                c, d = load(pairs, at + 2 * row_size), load(pairs, at + 3 * row_size)
                for k in range(4):
                    terms = (
                        a * _CUBIC[k, 0] + b * _CUBIC[k, 1] + c * _CUBIC[k, 2] + d * _CUBIC[k, 3]
                    )
                    store(table, at + (3 * row + k) * row_size, terms)
