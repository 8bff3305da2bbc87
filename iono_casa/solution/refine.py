"""Store a model as a field, on grids that are made finer until the field agrees with it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.solution import detail
from iono_casa.solution.detail import BLOCK, MAX_SIDE, Detail
from iono_casa.solution.field import OffsetField, fractions_on, plane_at

# An error of this share of the uncertainty, at the worst places, adds under 1% to it overall.
_TOLERANCE = 0.2
# Refining ends when the errors, in units of that, have this rms and this largest value. They then
# add 1% to the uncertainty overall, and 8% at the worst place.
_ENOUGH_RMS, _ENOUGH_WORST = 0.7, 2.0
# No radio position is this good, so no finer grid is worth its cost.
_NEGLIGIBLE_RAD = 0.005 * sphere.ARCSEC
# At 12 bytes a node this keeps a field under 3 MB, and the time to sample it near a second.
MOST_NODES = 250_000
# The middles of four of a block's 4 x 4 coarser cells, no two in one row or column.
_PROBES = np.array([[1, 3, 5, 7], [3, 7, 1, 5]])
# The uncertainty varies on the scale of the sources' spacing. This is two to a coarser cell.
_CROWDED_BLOCK = 32

Miss = Callable[[OffsetField, Floats], Floats]
"""Given a field and apparent directions: the model's offsets less the field's, as vectors."""


def with_detail(
    field: OffsetField, miss: Miss, places: Floats, sigma_rad: Floats, most_nodes: int = MOST_NODES
) -> OffsetField:
    """Add finer and finer detail to a field wherever it misses the model.

    It is tested between its nodes, and at `places`: the directions of the calibrators, around
    which a model can be sharper than anywhere else. `sigma_rad` is the uncertainty there. No
    more than `most_nodes` are added.
    """
    side, spent = max(len(field.remainder[0]), BLOCK + 1), 0
    blocks = _all_blocks(2 * side - 1)
    while (side := 2 * side - 1) <= MAX_SIDE and spent < 0.9 * most_nodes:
        probes = _probes(field, blocks, side)
        tested = np.concatenate([places, probes])
        allowed = _TOLERANCE * np.r_[sigma_rad, field.uncertainty(probes)]
        excess = sphere.norm(miss(field, tested)) / np.maximum(allowed, _NEGLIGIBLE_RAD)
        rms = max(np.sqrt(np.sum(e**2) / max(len(e), 1)) for e in np.split(excess, [len(places)]))
        if rms < _ENOUGH_RMS and excess.max(initial=0) < _ENOUGH_WORST:
            break
        worst_first = np.argsort(-excess)[: np.count_nonzero(excess > 1)]
        blocks = detail.blocks_at(field.fractions(tested[worst_first]), side)
        blocks = blocks[np.sort(np.unique(blocks, return_index=True)[1])]
        blocks = blocks[: (most_nodes - spent) // (BLOCK + 1) ** 2]
        if not len(blocks):
            break
        # The neighbours give the detail room to fade, and may have passed only by chance.
        if len(wider := detail.with_neighbours(blocks, side)) * BLOCK**2 < (most_nodes - spent) / 2:
            blocks = wider
        nodes = detail.nodes_of(blocks, side)
        xyz = field.directions(detail.fractions_of(nodes, side))
        pairs = sphere.components(miss(field, xyz), field.chart.axes(xyz))
        field = replace(field, details=(*field.details, detail.interpolating(side, nodes, pairs.T)))
        spent, blocks = spent + len(nodes), _quarters(blocks, side)
    return field


def _all_blocks(side: int) -> Ints:
    along = np.arange((side - 2) // BLOCK + 1)
    return np.asarray(along[:, None] * side + along).ravel()


def _quarters(blocks: Ints, side: int) -> Ints:
    """Give the blocks of the next finer grid that cover the same area."""
    row, column = (2 * at[:, None] + np.arange(2) for at in np.divmod(blocks, side))
    return np.asarray(row[:, :, None] * (2 * side - 1) + column[:, None, :]).ravel()


def _probes(field: OffsetField, blocks: Ints, side: int) -> Floats:
    corners = BLOCK * np.array(np.divmod(blocks, side))
    xyz = field.directions((corners[:, :, None] + _PROBES[:, None]).reshape(2, -1) / (side - 1))
    return np.asarray(xyz[field.covers(xyz)])


@dataclass(frozen=True, eq=False)
class UncertaintyGrid:
    """Where to sample a field's uncertainty: a whole grid, and finer ones where sources crowd.

    `size` is the side of the whole grid, and `finer` holds the side and nodes of each other.
    """

    radius_rad: float
    size: int
    finer: tuple[tuple[int, Ints], ...]

    @classmethod
    def following(cls, radius_rad: float, size: int, sources_xy: Floats) -> UncertaintyGrid:
        """Lay out the grids for a field of that radius, with calibrators at `sources_xy`."""
        fractions, side, finer = fractions_on(radius_rad, sources_xy), size, []
        # Sources listed again at other frequencies or times make the field no finer.
        fractions = np.unique(np.round(fractions * MAX_SIDE), axis=1) / MAX_SIDE
        while (side := 2 * side - 1) <= MAX_SIDE:
            blocks, counts = np.unique(detail.blocks_at(fractions, side), return_counts=True)
            if counts.max() <= _CROWDED_BLOCK:
                break
            crowded = detail.with_neighbours(blocks[counts > _CROWDED_BLOCK], side)
            finer.append((side, detail.nodes_of(np.intersect1d(crowded, blocks), side)))
        return cls(radius_rad, size, tuple(finer))

    @property
    def xy(self) -> Floats:
        """Chart coordinates of all the nodes."""
        grids = ((self.size, np.arange(self.size**2)), *self.finer)
        fractions = np.hstack([detail.fractions_of(nodes, side) for side, nodes in grids])
        return plane_at(self.radius_rad, fractions)

    def filled(self, sigma_rad: Floats) -> tuple[Floats, tuple[Detail, ...]]:
        """Make a field's `sigma` and `sigma_details` from the uncertainty at each of `xy`."""
        ends = np.cumsum([self.size**2, *(len(nodes) for _, nodes in self.finer)])
        whole, *parts = np.split(sigma_rad, ends[:-1])
        return whole.reshape(self.size, self.size), tuple(
            Detail(side, nodes, part[None])
            for (side, nodes), part in zip(self.finer, parts, strict=True)
        )
