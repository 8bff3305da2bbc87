"""Shifts for every pixel of an image, from a function that is too slow to call for each.

The function is sampled on a coarse lattice and interpolated with cubics. A cell whose middle
the cubic misses is split in four, down to single pixels, so a horizon costs only its own length.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from iono_casa.apply.images import kernels
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.compute import in_threads

# The side of a cell, in pixels. Larger cells need fewer samples, and make taller blocks of rows.
LARGEST_CELL = 64
# A thousandth of a beam of 4 pixels. A tighter limit splits more cells, and so takes more samples.
TOLERANCE_PIXELS = 0.004
# If a smaller share of cells passes, some have passed by chance, and all are split. Set by hand.
_LEAST_PASSING = 0.7
_LOST = 1e6  # a shift that leads out of any image
_POINTS_A_CALL = 8192
_KEY_SPAN = 1 << 20

ShiftFunction: TypeAlias = Callable[[Floats, Floats], Floats]
"""From x and y to shifts, shape (n, variants, 2): NaN off the sky, infinite with no source."""


def _cubic(t: Floats) -> Floats:
    """Lagrange's weights of nodes at -1, 0, 1 and 2."""
    a, b, c, d = t + 1, t, t - 1, t - 2
    return np.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6])


_SIDES = 1 << np.arange(LARGEST_CELL.bit_length())
_CUBIC = _cubic(np.concatenate([[0], *(np.arange(n) / n for n in _SIDES)])).astype(np.float32)


@dataclass(frozen=True)
class Mesh:
    """Cells as x, y and side, in order of y, and their nodes, shape (cells, variants, 2, 4, 4)."""

    shape: tuple[int, int]
    cells: Ints
    nodes: Floats

    def shifts(self, start: int, stop: int, mix: Floats) -> Floats:
        """Shifts (2, rows, columns) for a weighted sum of the variants; zero off the sky.

        `start` is a multiple of LARGEST_CELL.
        """
        first, last = np.searchsorted(self.cells[:, 1], (start, stop))
        nodes = np.einsum("nvajk,v->najk", self.nodes[first:last], mix.astype(np.float32))
        shifts = np.zeros((2, stop - start, self.shape[1]), np.float32)
        kernels.expand(self.cells[first:last], np.ascontiguousarray(nodes), _CUBIC, start, shifts)
        return shifts


def build_mesh(function: ShiftFunction, shape: tuple[int, int], detail_pixels: float) -> Mesh:
    """Sample the function over (rows, columns). It has no feature under `detail_pixels`."""
    side = int(_SIDES[max(int(np.searchsorted(_SIDES, 2 * detail_pixels, "right")) - 1, 2)])
    x, y = (part.ravel() for part in np.meshgrid(*(np.arange(0, n, side) for n in shape[::-1])))
    sample, middle = _Samples(function), _cubic(np.array(0.5))
    around = np.arange(-1, 3)
    cells, nodes = [], []
    while side > 1 and len(x):
        found = sample(x[:, None, None] + side * around, y[:, None, None] + side * around[:, None])
        found = np.moveaxis(found, (1, 2), (3, 4))
        exact = sample(x + side // 2, y + side // 2)
        with np.errstate(invalid="ignore"):
            miss = np.abs(found @ middle @ middle - exact).max(axis=(1, 2))
        done = miss <= TOLERANCE_PIXELS
        if side > 4 and done.sum() < _LEAST_PASSING * np.isfinite(miss).sum():
            done[:] = False
        lost = np.isinf(found).all(axis=(1, 2, 3, 4)) & np.isinf(exact).all(axis=(1, 2))
        found[lost] = np.array([_LOST, 0])[:, None, None]
        done |= lost
        cells.append(np.stack([x, y, np.full(len(x), side)], axis=-1)[done])
        nodes.append(found[done])
        off_sky = np.isnan(found).all(axis=(1, 2, 3, 4)) & np.isnan(exact).all(axis=(1, 2))
        split, side = ~done & ~off_sky, side // 2
        x = (x[split, None] + side * np.array([0, 1, 0, 1])).ravel()
        y = (y[split, None] + side * np.array([0, 0, 1, 1])).ravel()
        inside = (x < shape[1]) & (y < shape[0])
        x, y = x[inside], y[inside]
    if len(x):
        exact = sample(x, y)
        exact[np.isinf(exact).any(axis=(1, 2))] = (_LOST, 0)
        cells.append(np.stack([x, y, np.ones_like(x)], axis=-1))
        nodes.append(np.broadcast_to(np.nan_to_num(exact)[..., None, None], (*exact.shape, 4, 4)))
    every = np.concatenate(cells)
    order = np.argsort(every[:, 1], kind="stable")
    return Mesh(shape, every[order], np.concatenate(nodes)[order])


class _Samples:
    """The function at whole pixels, called once for each."""

    def __init__(self, function: ShiftFunction) -> None:
        self._function = function
        self._keys: Ints = np.empty(0, np.int64)
        self._values: list[Floats] = []

    def __call__(self, x: Ints, y: Ints) -> Floats:
        margin = 2 * LARGEST_CELL
        keys = (y + margin) * _KEY_SPAN + (x + margin)
        wanted = np.sort(keys, axis=None)
        wanted = wanted[np.r_[True, np.diff(wanted) > 0]]
        if len(new := np.setdiff1d(wanted, self._keys, assume_unique=True)):
            points = np.stack(np.divmod(new, _KEY_SPAN)[::-1]).astype(float) - margin
            parts = np.array_split(points, -(-len(new) // _POINTS_A_CALL), axis=1)
            values = in_threads(lambda part: self._function(*part).astype(np.float32), parts)
            merged = np.concatenate([self._keys, new])
            order = np.argsort(merged, kind="stable")
            self._keys, self._values = merged[order], [np.concatenate(self._values + values)[order]]
        return np.asarray(self._values[0][np.searchsorted(self._keys, keys)])
