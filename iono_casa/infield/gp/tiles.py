"""Cut the plane into rectangles that hold about equal numbers of sources, and blend them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.sphere import norm

# The local spacing is the mean distance to this many sources, which is 1.1 times the true one.
_NEIGHBOURS = 8


@dataclass(frozen=True, eq=False)
class Tile:
    """A rectangle from corner `low` to `high`, and the rows of the points in it.

    Outer tiles reach to infinity.
    """

    members: Ints
    low: Floats
    high: Floats

    def distance(self, xy: Floats) -> Floats:
        """Return how far each point lies outside the tile."""
        return norm(np.maximum(np.maximum(self.low - xy, xy - self.high), 0))


@dataclass(frozen=True)
class TileSizes:
    """How many measurements are solved together.

    Up to `whole` are solved exactly. Past that, a tile has about `core` of its own, the `near`
    nearest outside it, and `far` from the whole field.
    """

    whole: int
    core: int
    near: int
    far: int


class Tiling:
    """Overlapping tiles over sources at `xy`, of which each has `repeats` measurements.

    `noise` ranks the sources for the sample of the whole field. Overlaps are counted in the local
    spacing of the sources, so that tiles meet without a seam where those thin out.
    """

    def __init__(self, xy: Floats, noise: Floats, sizes: TileSizes, repeats: float = 1.0) -> None:
        count = len(xy) * repeats
        self.tiles = split(xy, 1 if count <= sizes.whole else round(count / sizes.core))
        self.solved = [tile.members for tile in self.tiles]
        """For each tile, the sources that are solved together. Its own come first."""
        if len(self.tiles) == 1:
            return
        self._tree = cKDTree(xy)
        far = stratified_sample(xy, noise, max(round(sizes.far / repeats), 1))
        spacing = self._spacing(xy)
        for number, tile in enumerate(self.tiles):
            nearest = np.argsort(tile.distance(xy) / spacing, kind="stable")
            around = np.r_[nearest[: len(tile.members) + round(sizes.near / repeats)], far]
            self.solved[number] = np.r_[tile.members, np.setdiff1d(around, tile.members)]

    def _spacing(self, xy: Floats) -> Floats:
        ranks = range(1, min(_NEIGHBOURS, self._tree.n) + 1)
        return np.asarray(self._tree.query(np.nan_to_num(xy), ranks)[0].mean(axis=1) + 1e-9)

    def weights(self, xy: Floats) -> list[tuple[Ints, Floats]]:
        """Give, for each tile, the points at which it counts and its weights there.

        A weight is the product over both axes of (1 + sin(π d / 2)) / 2, where d is the depth
        inside the edge in local spacings, clipped to ±1. They are scaled to sum to one.
        """
        if len(self.tiles) == 1:
            return [(np.arange(len(xy)), np.ones(len(xy)))]
        spacing, total, found = self._spacing(xy)[:, None], np.zeros(len(xy)), []
        for tile in self.tiles:
            depth = np.minimum(xy - tile.low, tile.high - xy) / spacing
            rows = np.flatnonzero((depth[:, 0] > -1) & (depth[:, 1] > -1))
            weight = np.prod(1 + np.sin(np.pi / 2 * np.minimum(depth[rows], 1)), axis=1)
            total[rows] += weight
            found.append((rows, weight))
        return [(rows, weight / total[rows]) for rows, weight in found]


def split(xy: Floats, count: int) -> list[Tile]:
    """Cut the plane into `count` tiles, by dividing each piece across its longer side in turn."""

    def cut(members: Ints, low: Floats, high: Floats, pieces: int) -> list[Tile]:
        if pieces <= 1:
            return [Tile(members, low, high)]
        # From the bulk of the members, so that a few distant ones do not choose the side.
        extent = np.diff(np.percentile(xy[members], [5, 95], axis=0), axis=0)
        axis, fewer = int(np.argmax(extent)), pieces // 2
        ordered = members[np.argsort(xy[members, axis], kind="stable")]
        middle = len(members) * fewer // pieces
        edge, here = xy[ordered[middle - 1 : middle + 1], axis].mean(), np.arange(2) == axis
        return cut(ordered[:middle], low, np.where(here, edge, high), fewer) + cut(
            ordered[middle:], np.where(here, edge, low), high, pieces - fewer
        )

    return cut(np.arange(len(xy)), np.full(2, -np.inf), np.full(2, np.inf), min(count, len(xy)))


def stratified_sample(xy: Floats, noise: Floats, count: int) -> Ints:
    """Return the rows of about `count` points: the least noisy in each of equal cells."""
    strips = max(round(count**0.5), 1)
    strip = np.argsort(np.argsort(xy[:, 0])) * strips // len(xy)
    order = np.lexsort((xy[:, 1], strip))
    cell = np.arange(len(xy)) * count // len(xy)
    ranked = order[np.lexsort((noise[order], cell))]
    return np.asarray(ranked[np.unique(cell, return_index=True)[1]])
