"""The compiled loops of the warp. They take bare float32 arrays."""

from __future__ import annotations

import functools
import itertools
from typing import Any

import numpy as np

from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.jit import compiled

# isort: split
# These follow `jit`, which explains a Numba that cannot be imported.
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

TAPS = 8
PAD = TAPS // 2
_PHASE_BITS = 12
PHASES = 1 << _PHASE_BITS
_GROUP = 4
_FUSED = ("contract",)
_SCALE = np.float32(PHASES)
_FARTHEST = np.float32(1 << (30 - _PHASE_BITS))


@intrinsic  # type: ignore[untyped-decorator]
def four_sums(
    context: Any, pixels: Any, stride: Any, table: Any, work: Any, x: Any, line: Any
) -> Any:
    """Set line[x : x + 4] to weighted sums of 8 x 8 pixels.

    Each column of `work` holds the flat index of a square's corner, and those of its weights
    across and down in `table`. LLVM does not find this form by itself: a row of a square is one
    vector (one instruction with AVX, two with SSE or NEON), and four squares go together so
    that none waits for its own last sum. It is kept because it is 2.8 times as fast as the best
    plain loop that was tried: 6.5 against 18 ns a pixel, with Numba 0.68 on an AMD EPYC.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pixels, table, work, line = (
            context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 2, 3, 5)
        )
        stride, x, index = values[1], values[4], values[1].type
        single, int32 = ir.FloatType(), ir.IntType(32)
        vector = ir.VectorType(single, TAPS)

        def at(array: Any, *offsets: Any) -> Any:
            return builder.gep(array.data, [functools.reduce(builder.add, offsets)])

        def load(pointer: Any) -> Any:
            return builder.load(builder.bitcast(pointer, vector.as_pointer()), align=4)

        def pick(a: Any, b: Any, *places: int) -> Any:
            return builder.shuffle_vector(a, b, ir.VectorType(int32, len(places))(places))

        def add_pairs(a: Any, b: Any) -> Any:
            even = (0, 2, 8, 10, 4, 6, 12, 14)
            return builder.fadd(pick(a, b, *even), pick(a, b, *(place + 1 for place in even)))

        length = builder.extract_value(work.shape, 1)
        corners, across, down = (
            [
                builder.zext(
                    builder.load(at(work, builder.mul(length, index(k)), x, index(i))), index
                )
                for i in range(_GROUP)
            ]
            for k in range(3)
        )
        sums: list[Any] = [None] * _GROUP
        for row, i in itertools.product(range(TAPS), range(_GROUP)):
            weight = builder.load(at(table, down[i], index(row)))
            spread = builder.insert_element(vector(ir.Undefined), weight, int32(0))
            values_in_row = load(at(pixels, builder.mul(stride, index(row)), corners[i]))
            term = builder.fmul(values_in_row, pick(spread, spread, *[0] * TAPS), flags=_FUSED)
            sums[i] = builder.fadd(sums[i], term, flags=_FUSED) if row else term
        sums = [builder.fmul(sums[i], load(at(table, across[i]))) for i in range(_GROUP)]
        halves = add_pairs(add_pairs(*sums[:2]), add_pairs(*sums[2:]))
        totals = builder.fadd(pick(halves, halves, 0, 1, 2, 3), pick(halves, halves, 4, 5, 6, 7))
        builder.store(totals, builder.bitcast(at(line, x), totals.type.as_pointer()), align=4)

    return types.void(pixels, types.intp, table, work, types.intp, line), generate


@compiled
def expand(cells: Ints, nodes: Floats, cubic: Floats, first_row: int, shifts: Floats) -> None:
    """Fill `shifts`, shape (2, rows, columns), from the 4 x 4 nodes around each cell.

    A cell is its x, y and side. `cubic[:, side + i]` holds the nodes' weights at its pixel i.
    """
    lines = np.empty((4, cubic.shape[1]), np.float32)
    _, rows, columns = shifts.shape
    for cell in range(len(cells)):
        # Unsigned indices spare the loops a test for negative ones, and let them run on vectors.
        left, side = np.uint64(cells[cell, 0]), np.uint64(cells[cell, 2])
        top = cells[cell, 1] - first_row
        width = np.uint64(min(cells[cell, 2], columns - cells[cell, 0]))
        for axis in range(2):
            for k in range(4):
                a, b = nodes[cell, axis, k, 0], nodes[cell, axis, k, 1]
                c, d = nodes[cell, axis, k, 2], nodes[cell, axis, k, 3]
                for i in range(width):
                    at = side + i
                    lines[k, i] = (
                        a * cubic[0, at] + b * cubic[1, at] + c * cubic[2, at] + d * cubic[3, at]
                    )
            for j in range(min(cells[cell, 2], rows - top)):
                at = side + np.uint64(j)
                a, b, c, d = cubic[0, at], cubic[1, at], cubic[2, at], cubic[3, at]
                for i in range(width):
                    value = a * lines[0, i] + b * lines[1, i] + c * lines[2, i] + d * lines[3, i]
                    shifts[axis, top + j, left + i] = value


@compiled
def resample(
    padded: Floats, row_offset: int, shifts: Floats, table: Floats, outside: float, out: Floats
) -> None:
    """Give pixel (x, y) of `out` the source's value at (x, y + `row_offset`) plus its shift.

    `padded` is the source with PAD more pixels on every side, and under 2^31 in all. `shifts` is
    (2, rows, columns) in pixels, and `table` (PHASES, TAPS) has the weights for each fraction of a
    pixel. A position whose nearest pixel is not in the source proper gets `outside`.
    """
    rows, columns = out.shape
    work, line = np.zeros((4, columns + _GROUP), np.int32), np.empty(columns + _GROUP, np.float32)
    stride = padded.shape[1]
    width, height = np.uint32(stride - 2 * PAD), np.uint32(padded.shape[0] - 2 * PAD)
    for y in range(rows):
        # Addresses first, in 32 bits and with no branch, so that this loop runs on vectors too.
        for x in range(columns):
            u = np.int32(np.rint(min(max(shifts[0, y, x], -_FARTHEST), _FARTHEST) * _SCALE))
            v = np.int32(np.rint(min(max(shifts[1, y, x], -_FARTHEST), _FARTHEST) * _SCALE))
            left = np.int32(x + (u >> _PHASE_BITS))
            top = np.int32(y + row_offset + (v >> _PHASE_BITS))
            inside = (np.uint32(left + (u >> (_PHASE_BITS - 1) & 1)) < width) & (
                np.uint32(top + (v >> (_PHASE_BITS - 1) & 1)) < height
            )
            work[0, x] = np.int32((top + 1) * stride + left + 1) if inside else np.int32(0)
            work[3, x] = inside
            work[1, x], work[2, x] = (u & (PHASES - 1)) * TAPS, (v & (PHASES - 1)) * TAPS
        for x in range(0, columns, _GROUP):
            four_sums(padded, stride, table, work, x, line)
        has_blanks = False
        for x in range(columns):
            value = line[x]
            out[y, x] = value if work[3, x] else np.float32(outside)
            has_blanks |= not np.isfinite(value)
        for x in range(columns if has_blanks else 0):
            if np.isfinite(line[x]) or not work[3, x]:
                continue
            row = work[0, x] // stride
            column, across, down = work[0, x] - row * stride, work[1, x] // TAPS, work[2, x] // TAPS
            nearest = padded[
                row + PAD - 1 + 2 * down // PHASES, column + PAD - 1 + 2 * across // PHASES
            ]
            out[y, x] = nearest
            if not np.isfinite(nearest):
                continue
            # Blank pixels take the mean of the good ones among the nearest four.
            near_sum, near_weight, total, weight_seen = 0.0, 0.0, 0.0, 0.0
            for j in range(TAPS):
                for i in range(TAPS):
                    if np.isfinite(padded[row + j, column + i]):
                        weight = np.float64(table[down, j]) * table[across, i]
                        term = weight * padded[row + j, column + i]
                        total, weight_seen = total + term, weight_seen + weight
                        if PAD - 1 <= j <= PAD and PAD - 1 <= i <= PAD:
                            near_sum, near_weight = near_sum + term, near_weight + weight
            out[y, x] = total + (1 - weight_seen) * near_sum / near_weight
