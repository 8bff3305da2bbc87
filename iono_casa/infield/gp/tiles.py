"""Cut the plane into rectangles that hold about equal numbers of points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.sphere import norm


@dataclass(frozen=True, eq=False)
class Tile:
    """A rectangle from corner `low` to `high`, and the rows of the points in it.

    Outer tiles reach to infinity. `spacing` is the typical distance between the members.
    """

    members: Ints
    low: Floats
    high: Floats
    spacing: float

    def distance(self, xy: Floats) -> Floats:
        """Return how far each point lies outside the tile."""
        return norm(np.maximum(np.maximum(self.low - xy, xy - self.high), 0))

    def weight(self, xy: Floats) -> Floats:
        """Return the tile's weight at each point, for blending it with its neighbours.

        It is the product over both axes of (1 + sin(π d / 2)) / 2, where d is the depth inside
        the edge in units of `spacing`, clipped to ±1.
        """
        depth = np.minimum(xy - self.low, self.high - xy) / self.spacing
        return np.asarray(np.prod(0.5 + 0.5 * np.sin(np.pi / 2 * np.clip(depth, -1, 1)), axis=-1))


def split(xy: Floats, count: int) -> list[Tile]:
    """Cut the plane into `count` tiles, by dividing each piece across its longer side in turn."""

    def cut(members: Ints, low: Floats, high: Floats, pieces: int) -> list[Tile]:
        # From the bulk of the members, so that a few distant ones do not set the blending width.
        ranks = np.arange(len(members))
        at = np.array([0, 0.05, 0.95, 1]) * ranks[-1]
        first, low_5, high_5, last = np.transpose(
            [np.interp(at, ranks, values) for values in np.sort(xy[members].T)]
        )
        extent = np.minimum(last - first, 1.5 * (high_5 - low_5))
        if pieces <= 1:
            return [Tile(members, low, high, float(extent.mean() / np.sqrt(len(members)) + 1e-9))]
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
