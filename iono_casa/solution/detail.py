"""Hold values on part of a fine grid, so that a field stores detail only where it has any."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iono_casa.core.arrays import Bools, Floats, Ints

BLOCK = 8
"""Cells along the side of a block, the unit in which a grid is refined and looked up."""

MAX_SIDE = 1 << 15
"""Most nodes along a side, so that a node's number fits in 32 bits."""


@dataclass(frozen=True, eq=False)
class Detail:
    """Some nodes of a square grid of `side` x `side`, with values of shape (channels, nodes).

    `nodes` rise, and count along x first: node = y * side + x. A place on the grid is given as
    fractions (2, n) of its side, y before x.
    """

    side: int
    nodes: Ints
    values: Floats

    def spline(self, fractions: Floats) -> Floats:
        """Evaluate the cubic B-spline whose coefficients are the values, and zero elsewhere."""
        return self._interpolated(fractions, self._zero_filled, order=3, missing=0.0)

    def linear(self, fractions: Floats) -> Floats:
        """Interpolate the values bilinearly. The result is NaN in a cell that lacks a corner."""
        return self._interpolated(fractions, self._nan_filled, order=1, missing=np.nan)

    def _interpolated(self, fractions: Floats, atlas: Floats, order: int, missing: float) -> Floats:
        from scipy.ndimage import map_coordinates

        at = fractions * (self.side - 1)
        block = (at // BLOCK).astype(np.int64)
        page, present = _find(self._blocks, block[0] * self.side + block[1])
        at = (at - block * BLOCK + 1)[:, present]
        at[0] += page[present] * (BLOCK + 3)
        found = np.full((len(atlas), len(present)), missing)
        for channel, pages in enumerate(atlas):
            found[channel, present] = map_coordinates(pages, at, order=order, prefilter=False)
        return found

    @cached_property
    def _blocks(self) -> Ints:
        """Every block that a node reaches: a cubic spline spreads it over two cells each way."""
        y, x = np.divmod(self.nodes, self.side)
        rows, columns = ([np.maximum(at + step, 0) // BLOCK for step in (-2, 1)] for at in (y, x))
        return np.unique([row * self.side + column for row in rows for column in columns])

    def _atlas(self, missing: float) -> Floats:
        """Stack the blocks one below another, each with the rim of nodes that a cubic needs."""
        around = np.arange(-1, BLOCK + 2)
        y, x = (BLOCK * at[:, None] + around for at in np.divmod(self._blocks, self.side))
        y, x = y[:, :, None], x[:, None, :]
        index, present = _find(self.nodes, y * self.side + x)
        present &= (x >= 0) & (x < self.side)
        atlas = np.where(present, self.values[:, index].astype(float), missing)
        return atlas.reshape(len(self.values), -1, len(around))

    @cached_property
    def _zero_filled(self) -> Floats:
        return self._atlas(0.0)

    @cached_property
    def _nan_filled(self) -> Floats:
        return self._atlas(np.nan)


def _find(rising: Ints, wanted: Ints) -> tuple[Ints, Bools]:
    index = np.minimum(np.searchsorted(rising, wanted), len(rising) - 1)
    return index, rising[index] == wanted


def blocks_at(fractions: Floats, side: int) -> Ints:
    """Give the number, row * side + column, of the block that holds each place."""
    row, column = (np.minimum(fractions * (side - 1), side - 2) // BLOCK).astype(np.int64)
    return np.asarray(row * side + column)


def with_neighbours(blocks: Ints, side: int) -> Ints:
    """Add to each block the eight around it, as far as the grid reaches."""
    last, steps = (side - 2) // BLOCK, np.arange(-1, 2)
    row, column = (np.clip(at[:, None] + steps, 0, last) for at in np.divmod(blocks, side))
    return np.unique(row[:, :, None] * side + column[:, None, :])


def nodes_of(blocks: Ints, side: int) -> Ints:
    """List the nodes inside the blocks and on their edges."""
    steps = np.arange(BLOCK + 1)
    y, x = (np.minimum(BLOCK * at[:, None] + steps, side - 1) for at in np.divmod(blocks, side))
    return np.unique(y[:, :, None] * side + x[:, None, :])


def fractions_of(nodes: Ints, side: int) -> Floats:
    """Give the places of nodes, as fractions (2, n) of the grid's side."""
    return np.asarray(np.array(np.divmod(nodes, side)) / (side - 1))


def interpolating(side: int, nodes: Ints, samples: Floats) -> Detail:
    """Make the detail whose spline passes through these samples, of shape (channels, nodes).

    Along each axis in turn it solves (c[k-1] + 4 c[k] + c[k+1]) / 6 = sample[k] (Unser 1999,
    "Splines: a perfect fit for signal and image processing"), with c zero at every other node.
    """
    from scipy.linalg import solve_banded

    y, x = np.divmod(nodes, side)
    values = samples.T.copy()
    for numbers in (y * (side + 1) + x, x * (side + 1) + y):
        order = np.argsort(numbers)
        linked = (np.diff(numbers[order]) == 1) / 6
        bands = np.array([np.r_[0, linked], np.full(len(nodes), 4 / 6), np.r_[linked, 0]])
        values[order] = solve_banded((1, 1), bands, values[order])
    return Detail(side, nodes, values.T.astype(np.float32))
