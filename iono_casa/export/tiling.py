"""Cut a field into rectangular facets, within each of which the offsets differ little.

The cuts are those of a regression tree (Breiman et al. 1984): each is the one that most lowers
the summed variance of the offsets within the facets. So facets are narrow across a duct and long
along it, and a field that is alike everywhere gets a regular grid.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.facets import Facets

# Direction cosines up to this put a square's corners 64 degrees from its centre.
_WIDEST = 0.64
# WSClean leaves blank what no facet covers, so the outer facets reach this many times as far out.
_REACH = 3.0
# The narrowest facet, as a share of a regular grid's. WSClean's CLEAN can diverge on small facets.
_NARROWEST = 0.5
# A slope of this share of the offsets decides where they do not, as for a plain shift.
_FAINT = 0.03


@dataclass(frozen=True, eq=False)
class Lattice:
    """A rectangle of `side` by `side` cells, in direction cosines east and north of `centre`.

    Its edges are straight in an imager's SIN projection about that centre.
    """

    centre: Floats
    low: Floats
    high: Floats
    side: int

    @classmethod
    def around(cls, centre: Floats, xyz: Floats, side: int, width_arcsec: float | None) -> Lattice:
        """Give the smallest that holds the directions `xyz`, within an image of that width."""
        cosines = xyz @ sphere.east_north(centre).T
        cosines[xyz @ centre <= 0] *= 1e9
        half = min(_WIDEST, (width_arcsec or np.inf) * sphere.ARCSEC / 2)
        low = np.clip(cosines.min(axis=0), -half, half - sphere.ARCSEC)
        return cls(centre, low, np.clip(cosines.max(axis=0), low + sphere.ARCSEC, half), side)

    @property
    def probes(self) -> Floats:
        """The direction of each cell's middle, shape (side * side, 3), with east the slower."""
        cells = np.indices((self.side, self.side)).reshape(2, -1).T + 0.5
        return self._directions(self._cosines(cells))

    def corners(self, nodes: Floats) -> Floats:
        """Give the directions of nodes (n, 2), with those on the rim moved far outward."""
        cosines = self._cosines(nodes)
        beyond = (_REACH - 1) * (self.high - self.low) / 2
        cosines += beyond * (1.0 * (nodes == self.side) - (nodes == 0))
        return self._directions(np.clip(cosines, -_WIDEST, _WIDEST))

    def _cosines(self, nodes: Floats) -> Floats:
        return np.asarray(self.low + (self.high - self.low) * nodes / self.side)

    def _directions(self, cosines: Floats) -> Floats:
        outward = np.sqrt(1 - sphere.dot(cosines, cosines))[:, None]
        return np.asarray(cosines @ sphere.east_north(self.centre) + outward * self.centre)


@dataclass(frozen=True)
class _Tile:
    """The cells from `start` up to `stop`, each an index east and one north."""

    start: tuple[int, int]
    stop: tuple[int, int]

    def halves(self, axis: int, at: int) -> tuple[_Tile, _Tile]:
        if axis == 0:
            return _Tile(self.start, (at, self.stop[1])), _Tile((at, self.start[1]), self.stop)
        return _Tile(self.start, (self.stop[0], at)), _Tile((self.start[0], at), self.stop)

    @property
    def corners(self) -> list[tuple[int, int]]:
        return [self.start, (self.stop[0], self.start[1]), self.stop, (self.start[0], self.stop[1])]


def tiled(lattice: Lattice, offsets_rad: Floats, count: int) -> Facets:
    """Cut the lattice into `count` facets.

    `offsets_rad` has a row for each of its probes, with any number of components and times. The
    lattice must have at least 2 sqrt(count) cells a side.
    """
    values = offsets_rad - offsets_rad.mean(axis=0)
    places = lattice.probes - lattice.probes.mean(axis=0)
    faint = _FAINT * max(float(np.linalg.norm(values)), sphere.ARCSEC) / np.linalg.norm(places)
    values = np.hstack([values, faint * places]).reshape(lattice.side, lattice.side, -1)
    narrowest = max(int(_NARROWEST * lattice.side / count**0.5), 1)

    whole = _Tile((0, 0), (lattice.side, lattice.side))
    cuts = {whole: _best_cut(values, whole, narrowest)}
    while len(cuts) < count:
        tile = max(cuts, key=lambda one: cuts[one])
        _, axis, at = cuts.pop(tile)
        cuts |= {half: _best_cut(values, half, narrowest) for half in tile.halves(axis, at)}
    # Numbered as an image is read: from the north, and then from the east.
    tiles = sorted(cuts, key=lambda one: (-one.stop[1], -one.stop[0]))
    nodes = np.unique([corner for tile in tiles for corner in tile.corners], axis=0)
    return Facets(
        tuple(f"facet_{number}" for number in range(1, count + 1)),
        tuple(lattice.corners(_outline(tile, nodes)) for tile in tiles),
    )


def _best_cut(values: Floats, tile: _Tile, narrowest: int) -> tuple[float, int, int]:
    """Give the fall in the sum of squares from a tile's best cut, with its axis and its place."""
    block = values[tile.start[0] : tile.stop[0], tile.start[1] : tile.stop[1]]
    block = block - block.mean(axis=(0, 1))
    best = (-1.0, 0, 0)
    for axis in (0, 1):
        length, across = block.shape[axis], block.shape[1 - axis]
        sums = np.cumsum(block.sum(axis=1 - axis), axis=0)
        for at in range(narrowest, length - narrowest + 1):
            gain = float(sums[at - 1] @ sums[at - 1]) * length / (across * at * (length - at))
            best = max(best, (gain, axis, tile.start[axis] + at))
    return best


def _outline(tile: _Tile, nodes: Floats) -> Floats:
    """Give the nodes around a tile. Its neighbours' corners are among them, so edges are shared."""
    own = nodes[((nodes >= tile.start) & (nodes <= tile.stop)).all(axis=1)]
    east, north = (own - np.add(tile.start, tile.stop) / 2).T
    return np.asarray(own[np.argsort(np.arctan2(north, east))])
