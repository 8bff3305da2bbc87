"""The compiled loops of a weighted sum of images. They take bare float32 arrays."""

from __future__ import annotations

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.jit import compiled

# An image of scaled integers has exact zeros in its noise, but hardly ever this many in a row.
_PADDING_RUN = 8


@compiled
def blank_padding(pixels: Floats) -> None:
    """Blank the zeros with which imagers pad: long runs, and those beside an edge or a blank."""
    width = pixels.shape[1]
    for row in pixels:
        x = 0
        while x < width:
            start = x
            while x < width and row[x] == 0:
                x += 1
            if x > start and (
                x - start >= _PADDING_RUN
                or start == 0
                or x == width
                or np.isnan(row[start - 1] + row[x])
            ):
                row[start:x] = np.nan
            x += 1


@compiled
def accumulate(
    values: Floats,
    shifts: Floats,
    maps: Floats,
    per_pixel: Floats,
    left: int,
    total: Floats,
    weight_sum: Floats,
) -> None:
    """Add resampled `values` (rows, columns) to two sums (rows, width), from column `left` on.

    `shifts` (2, rows, columns) lead to their source pixels. There the gain and the weight are
    interpolated in `maps` (2, n, n), which have `per_pixel` (x, y) nodes to a pixel. `total` takes
    value x gain x weight, and `weight_sum` the weight.
    """
    last, zero = np.float32(maps.shape[1] - 1.001), np.float32(0)
    gains, weights = maps[0], maps[1]
    for y in range(values.shape[0]):
        totals, weight_sums = total[y, left:], weight_sum[y, left:]
        for x in range(values.shape[1]):
            if not np.isfinite(values[y, x]):
                continue
            u = min(max((np.float32(x) + shifts[0, y, x]) * per_pixel[0], zero), last)
            v = min(max((np.float32(y) + shifts[1, y, x]) * per_pixel[1], zero), last)
            i, j, one = np.uint32(u), np.uint32(v), np.uint32(1)
            u, v = u - np.float32(i), v - np.float32(j)
            d = u * v
            b, c = u - d, v - d
            a = np.float32(1) - u - c
            weight = a * weights[j, i] + b * weights[j, i + one]
            weight += c * weights[j + one, i] + d * weights[j + one, i + one]
            if weight > 0:  # and so no NaN
                gain = a * gains[j, i] + b * gains[j, i + one]
                gain += c * gains[j + one, i] + d * gains[j + one, i + one]
                totals[x] += values[y, x] * gain * weight
                weight_sums[x] += weight
