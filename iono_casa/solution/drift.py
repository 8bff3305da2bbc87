"""Carry the field from one time of a series to the next, along the drift.

A straight blend of two fields would fade an eddy out in one place and in at another. Here, a share
s of the way along an interval in which the pattern moves by d:

    field(x) = (1 - s) before(x - s d) + s after(x + (1 - s) d)
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.solution.field import OffsetField, grid_nodes

WANDER_SHARES = np.array([1 / 64, 1 / 16, 1 / 4, 1 / 2])
"""The shares of the way between two stored fields at which `DriftInterval.wander_rad` is given."""

# Finer detail than a grid of this side is dropped between times, where the wander hides it.
_MOST_SIDE = 257


@dataclass(frozen=True, eq=False)
class DriftInterval:
    """The interval between two neighbouring epochs, whose fields cover the same circle.

    Attributes
    ----------
    start_mjd, end_mjd
        The times of those epochs.
    drift_rad
        How far the pattern moves in that time, as x and y on the fields' chart.
    wander_rad
        The radial rms by which the field departs from the drift between two stored ones, at each
        of `WANDER_SHARES`. It is the same from either end.
    between
        Further fields that divide a long interval evenly, so that its waves are followed too.
    """

    start_mjd: float
    end_mjd: float
    drift_rad: Floats
    wander_rad: Floats
    between: tuple[OffsetField, ...] = ()

    @property
    def between_mjd(self) -> Floats:
        """The times of the fields in `between`."""
        return np.linspace(self.start_mjd, self.end_mjd, len(self.between) + 2)[1:-1]

    def field_at(self, time_mjd: float, first: OffsetField, last: OffsetField) -> OffsetField:
        """Give the field at a time within the interval, from those at its two ends."""
        fields, count = (first, *self.between, last), len(self.between) + 1
        along = count * (time_mjd - self.start_mjd) / (self.end_mjd - self.start_mjd)
        number = min(int(along), count - 1)
        share, step = along - number, self.drift_rad / count
        sides = (
            (1 - share, fields[number], -share * step),
            (share, fields[number + 1], (1 - share) * step),
        )
        circle, chart = first.circle, first.chart
        coarse = [len(one.remainder[0]) for one in fields]
        side = max(*coarse, *(min(part.side, _MOST_SIDE) for f in fields for part in f.details))
        nodes = grid_nodes(circle.radius_rad, side)
        sigma_nodes = grid_nodes(circle.radius_rad, len(first.sigma))
        pairs = np.zeros_like(nodes)
        variance = np.full(first.sigma.shape, self._wander_variance(share))
        stretch = np.zeros_like(sigma_nodes)
        for weight, field, shift in sides:
            xyz = chart.deproject(nodes + shift)
            pairs += weight * sphere.components(field.offsets(xyz), chart.axes(xyz))
            xyz = chart.deproject(sigma_nodes + shift)
            own = weight * field.uncertainty(xyz) ** 2
            variance += own
            stretch += own[..., None] * field.ellipticity(xyz)
        shape = np.moveaxis(stretch, -1, 0) / np.maximum(variance, np.finfo(float).tiny)
        return replace(OffsetField.from_samples(circle, pairs, np.sqrt(variance)), shape=shape)

    def _wander_variance(self, share: float) -> float:
        """Interpolate the wander in s (1 - s), in which that of a random walk is a line."""
        known = np.r_[0, WANDER_SHARES * (1 - WANDER_SHARES)]
        return float(np.interp(share * (1 - share), known, np.r_[0, self.wander_rad**2]))


def random_walk(midway_rad: float) -> Floats:
    """Give the `wander_rad` of a random walk that departs from the drift by this rms midway."""
    return np.asarray(midway_rad * np.sqrt(4 * WANDER_SHARES * (1 - WANDER_SHARES)))
