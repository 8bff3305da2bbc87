"""The structure function of offsets: how much two sources differ, by how far apart they are.

It is the mean squared difference of their offset vectors. One vector is carried to the other
along the great circle, so it holds at any separation and across a pole.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints

# All pairs are formed among at most this many sources, since their cost grows as its square.
_MOST_PAIRED = 700
# In a larger set each source is also paired with this many neighbours, to fill the short bins.
_NEIGHBOURS = 6
# A bin needs this many pairs. Fewer would reach shorter separations, with noisier points.
_FEWEST_PAIRS = 12
_MOST_BINS = 18


@dataclass(frozen=True, eq=False)
class PowerLaw:
    """A power law fitted to a structure function, between the separations in `span_deg`."""

    slope: float
    at_one_degree: float
    span_deg: Floats


@dataclass(frozen=True, eq=False)
class Structure:
    """A structure function: mean squared differences, summed over both axes, in bins of separation.

    `noise` is the part of `measured` that the errors explain. `error` is the rough standard error
    of `measured` from the noise alone.
    """

    separation_rad: Floats
    measured: Floats
    noise: Floats
    error: Floats
    fitted: Floats

    @property
    def signal(self) -> Floats:
        """The measured values less the noise, or NaN where that is under twice its error."""
        excess = self.measured - self.noise
        return np.where(excess > 2 * self.error, excess, np.nan)

    def power_law(self, within_rad: float) -> PowerLaw | None:
        """Fit the bins closer than `within_rad`, if enough of them stand well above the noise."""
        # An error of a tenth in the noise would bend the slope of anything weaker.
        good = (self.signal > 0.5 * self.noise) & (self.separation_rad <= within_rad)
        if good.sum() < 4:
            return None
        x, y = np.log(np.degrees(self.separation_rad[good])), np.log(self.signal[good])
        # The tenth keeps the wide bins, which have little noise, from deciding everything.
        weights = 1 / np.hypot(self.error[good] / self.signal[good], 0.1)
        slope, level = np.polyfit(x, y, 1, w=weights)
        return PowerLaw(float(slope), float(np.exp(level)), np.exp(x[[0, -1]]))


def structure_function(xyz: Floats, measured: Floats, fitted: Floats, errors: Floats) -> Structure:
    """Bin the structure function of measured and of fitted offsets.

    Both are tangent vectors (n, 3) at the directions `xyz`. `errors` is each source's error per
    axis.
    """
    first, second = _pairs(xyz)
    apart = sphere.separation(xyz[first], xyz[second])
    distinct = (apart > sphere.ARCSEC) & (apart < 3.1)
    first, second, apart = first[distinct], second[distinct], apart[distinct]
    if len(apart) < 3 * _FEWEST_PAIRS:
        return Structure(*np.zeros((5, 0)))
    start, end = xyz[first], xyz[second]
    lean = (start + end) / (1 + sphere.dot(start, end))[:, None]

    def squares(vectors: Floats) -> Floats:
        carried = vectors[first] - lean * sphere.dot(vectors[first], end)[:, None]
        return sphere.norm(vectors[second] - carried) ** 2

    noise = 2 * (errors[first] ** 2 + errors[second] ** 2)
    weights = 1 / (noise + np.median(noise) + 1e-12)
    nearest = np.partition(apart, _FEWEST_PAIRS)[_FEWEST_PAIRS]
    count = int(np.clip(np.sqrt(len(apart)) / 3, 3, _MOST_BINS))
    edges = np.geomspace(max(nearest, apart.max() / 500), apart.max() * 1.001, count)
    bins = np.searchsorted(edges, apart)
    pairs = np.bincount(bins)
    full = pairs >= _FEWEST_PAIRS

    def mean(values: Floats) -> Floats:
        return np.asarray(
            np.bincount(bins, weights * values)[full] / np.bincount(bins, weights)[full]
        )

    # Pairs share their sources, so the noise averages down with the sources more than the pairs.
    cells = np.r_[bins * len(xyz) + first, bins * len(xyz) + second]
    loads = np.bincount(cells, np.r_[weights, weights], len(pairs) * len(xyz))
    loads = loads.reshape(len(pairs), -1)[full]
    sources = loads.sum(axis=1) ** 2 / (loads**2).sum(axis=1)
    total, floor = mean(squares(measured)), mean(noise)
    variance = floor * (2 * np.maximum(total, floor) - floor)
    error = np.sqrt(variance * (1 / sources + 0.5 / pairs[full]))
    return Structure(mean(apart), total, floor, error, mean(squares(fitted)))


def _pairs(xyz: Floats) -> tuple[Ints, Ints]:
    """Pair all sources or, if there are many, a random sample and each source's neighbours."""
    if len(xyz) <= _MOST_PAIRED:
        first, second = np.triu_indices(len(xyz), 1)
        return first, second
    sample = np.random.default_rng(0).choice(len(xyz), _MOST_PAIRED, replace=False)
    wide = sample[np.array(np.triu_indices(_MOST_PAIRED, 1))]
    nearest = KDTree(xyz).query(xyz, _NEIGHBOURS + 1)[1][:, 1:]
    close = np.array([np.repeat(np.arange(len(xyz)), _NEIGHBOURS), nearest.ravel()])
    low, high = np.sort(np.c_[wide, close], axis=0)
    return np.divmod(np.unique(low * len(xyz) + high), len(xyz))
