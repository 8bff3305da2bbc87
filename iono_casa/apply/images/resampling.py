"""Resample rows of pixels at shifted positions."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Literal, TypeAlias

import numpy as np

from iono_casa.apply.images import kernels
from iono_casa.apply.images.kernels import PAD, PHASES, TAPS
from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError

Interpolation: TypeAlias = Literal["sinc", "sharp sinc", "linear", "nearest"]

# 5.2 keeps a Gaussian's peak best at 3 to 5 pixels a beam; 2.5 passes more of the finest detail.
_KAISER_BETA = {"sinc": 5.2, "sharp sinc": 2.5}


@cache
def weights(interpolation: Interpolation) -> Floats:
    """Tabulate the weights of the pixels from 3 before to 4 after each fraction of a pixel."""
    distance = np.arange(TAPS) - (PAD - 1) - np.arange(PHASES)[:, None] / PHASES
    if interpolation == "nearest":
        return ((distance > -0.5) & (distance <= 0.5)).astype(np.float32)
    if interpolation == "linear":
        return np.asarray(np.maximum(1 - np.abs(distance), 0), np.float32)
    beta = _KAISER_BETA[interpolation]
    window = np.i0(beta * np.sqrt(1 - (distance / PAD) ** 2)) / np.i0(beta)
    table = np.sinc(distance) * window
    # The least change that makes the weights sum to one and centre on the position. Flux and
    # centroids are then kept exactly, however coarse the sampling.
    powers = np.stack([np.ones_like(distance), distance], axis=1)
    gram = (powers * window[:, None]) @ powers.swapaxes(1, 2)
    missing = np.array([[1.0], [0.0]]) - powers @ table[..., None]
    table += window * (np.linalg.solve(gram, missing) * powers).sum(axis=1)
    table[0] = distance[0] == 0
    return np.asarray(table, np.float32)


def resample(
    read: Callable[[slice], Floats],
    source_rows: int,
    first_row: int,
    shifts: Floats,
    interpolation: Interpolation,
    outside: float = np.nan,
) -> Floats:
    """Resample rows, taking each pixel from its own place plus its shift in x and y.

    `shifts` is (2, rows, columns) in pixels, from `first_row` on. `read` gives the rows that are
    needed of the source's `source_rows`. A pixel is blank if the source pixel nearest to it is, and
    `outside` if it has none.
    """
    out = np.empty(shifts.shape[1:], np.float32)
    low = max(first_row + int(np.floor(shifts[1].min())) - PAD, 0)
    high = min(first_row + len(out) + int(np.ceil(shifts[1].max())) + PAD, source_rows)
    if high <= low:
        out.fill(outside)
        return out
    # The margin also breaks up strides that are powers of two, which would thrash the cache.
    padded = np.pad(read(slice(low, high)), PAD, "edge")
    if padded.size >= 1 << 31:
        raise IonoError("The image is too large to be turned this far. Correct it in parts.")
    kernels.resample(padded, first_row - low, shifts, weights(interpolation), outside, out)
    return out


def pixel_areas(shifts: Floats) -> Floats:
    """Return how many source pixels each new pixel covers, which is the factor that keeps sums."""
    slopes = np.zeros((2, *shifts.shape), np.float32)
    for along, axis in enumerate((2, 1)):
        if shifts.shape[axis] > 1:
            slopes[along] = np.gradient(shifts, axis=axis)
    slopes[np.abs(slopes) > 0.5] = 0  # a step at the horizon is no slope
    return np.asarray((1 + slopes[0, 0]) * (1 + slopes[1, 1]) - slopes[0, 1] * slopes[1, 0])
