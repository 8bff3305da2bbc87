"""Points on the field's plane, and the offsets measured at them.

A 2 x 2 covariance is three numbers on the last axis: xx, xy and yy.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.sphere import dot
from iono_casa.solution.field import linear_basis

P = TypeVar("P", "Points", "Data")

IDENTITY = np.array([1.0, 0.0, 1.0])
AS_MATRIX = np.array([[0, 1], [1, 2]])
"""Index the last axis of a covariance with this to get a 2 x 2 matrix."""

FLOOR, STATED, PROXY, REFERENCE = range(4)
"""The places of the kinds of noise in `Data.noise_terms`."""


@dataclass(frozen=True, eq=False)
class Points:
    """Places on the unit plane at some times, and how strongly each kind of term acts there.

    Attributes
    ----------
    xy
        Coordinates (n, 2) on the chart divided by `radius`, so that the field is the unit circle.
    radius
        The field's radius on the chart, which is its angular radius in radians if that is small.
    ionospheric
        The gain on ionospheric terms: (the fit's frequency / the point's)², or zero.
    instrumental
        The gain on fixed terms: one, or zero to predict the ionosphere alone.
    time
        The time of each point, in steps.
    measured
        True for offsets from a reference catalogue, which carry its errors. False for places at
        which the field itself is wanted.
    facet
        The number of the facet whose shift each point has, or -1. None if there are no facets.
    """

    xy: Floats
    radius: float
    ionospheric: Floats
    instrumental: Floats
    time: Floats
    measured: bool = False
    facet: Ints | None = None

    @classmethod
    def at(
        cls,
        xy: Floats,
        radius: float,
        ionospheric: ArrayLike = 1.0,
        instrumental: ArrayLike = 1.0,
        time: ArrayLike = 0.0,
    ) -> Points:
        """Build points that by default share one frequency and time. See the class's fields."""
        ones = np.ones(len(xy))
        gains = ones * np.asarray(ionospheric), ones * np.asarray(instrumental)
        return cls(xy, radius, *gains, ones * np.asarray(time))

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, rows: Ints | Bools | slice) -> Points:
        gains = self.ionospheric[rows], self.instrumental[rows]
        facet = None if self.facet is None else self.facet[rows]
        return Points(self.xy[rows], self.radius, *gains, self.time[rows], self.measured, facet)

    def when(self, time: float) -> Points:
        """Return the same places, all at one time."""
        return replace(self, time=np.full(len(self), time))

    def with_gains(self, ionospheric: float, instrumental: float) -> Points:
        """Return the same places, all with these gains."""
        ones = np.ones(len(self))
        return replace(self, ionospheric=ionospheric * ones, instrumental=instrumental * ones)

    @cached_property
    def epochs(self) -> tuple[Floats, Ints]:
        """The distinct times, rising, and the number of each point's among them."""
        if not len(self) or self.time.min() == self.time.max():
            return self.time[:1], np.zeros(len(self), np.int64)
        return np.unique(self.time, return_inverse=True)

    @cached_property
    def basis(self) -> Floats:
        """The six linear terms, shape (2, n, 6), each of about unit size at the field's edge."""
        terms = linear_basis(self.xy * self.radius) / np.repeat([1, self.radius], [2, 4])
        return np.ascontiguousarray(terms.transpose(1, 0, 2))

    @cached_property
    def chart_scale(self) -> Floats:
        """The factor 1 + r²/4, which turns a gradient on the chart into one on the sphere."""
        return 1 + dot(self.xy, self.xy) * self.radius**2 / 4

    @cached_property
    def on_sphere(self) -> tuple[Floats, Floats]:
        """The unit vectors (n, 3), and the chart's axes (n, 2, 3) there, with z to the centre."""
        xy = self.xy * self.radius
        xyz = np.c_[xy, 2 - self.chart_scale] / self.chart_scale[:, None]
        return xyz, np.eye(2, 3) - xy[:, :, None] / 2 * (xyz + np.array([0, 0, 1]))[:, None]


@dataclass(frozen=True, eq=False)
class Data:
    """Sightings of sources, in order of time. Covariances are in square arcseconds.

    Attributes
    ----------
    points, offsets
        Where each source truly is, and its offset (n, 2) in arcseconds along the chart's axes.
    noise_terms
        The covariances (n, 4, 3) of the kinds of noise, whose weights `Noise` learns.
    source
        A number that all the sightings of one source share.
    catalogued
        False for a source with no reference. It tells only how the field changes.
    outlier_covariance
        The noise (n, 3) that is added to each sighting as an outlier.
    source_covariance
        The same for an offset that all the sightings of the source share. It is very large for
        one that is not `catalogued`.
    """

    points: Points
    offsets: Floats
    noise_terms: Floats
    source: Ints
    catalogued: Bools
    outlier_covariance: Floats
    source_covariance: Floats

    @classmethod
    def of(cls, points: Points, offsets: Floats, noise_terms: Floats) -> Data:
        """Build the data of catalogued sources that are each seen once, with no outliers."""
        count = len(offsets)
        added = np.zeros((2, count, 3))
        return cls(points, offsets, noise_terms, np.arange(count), np.ones(count, bool), *added)

    @classmethod
    def join(cls, parts: Sequence[Data]) -> Data:
        """Join sets of sightings on one plane, one after another."""
        return replace(_joined(parts), points=_joined([part.points for part in parts]))

    def __len__(self) -> int:
        return len(self.offsets)

    def __getitem__(self, rows: Ints | Bools | slice) -> Data:
        return Data(*(getattr(self, name)[rows] for name in self.__dataclass_fields__))

    @property
    def times(self) -> Floats:
        """The distinct times, rising."""
        return self.points.epochs[0]

    @cached_property
    def sources(self) -> tuple[Ints, Ints]:
        """The first row of each source, and each row's source counted from zero."""
        return np.unique(self.source, return_index=True, return_inverse=True)[1:]

    @property
    def n_sources(self) -> int:
        """How many sources there are."""
        return len(self.sources[0])

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """Every pair of rows of one source, a row with itself included, in order of the first."""
        if self.n_sources == len(self):
            return np.arange(len(self)), np.arange(len(self))
        first, second = np.nonzero(self.source[:, None] == self.source)
        return first, second

    def rows_within(self, first: float, last: float) -> slice:
        """Give the rows from one time to another, both included."""
        time = self.points.time
        return slice(int(np.searchsorted(time, first)), int(np.searchsorted(time, last, "right")))

    def runs(self, most_times: int) -> Iterator[slice]:
        """Cut the rows into runs of about equal numbers of times, up to `most_times` each."""
        for times in np.array_split(self.times, -(-len(self.times) // most_times)):
            yield self.rows_within(times[0], times[-1])


def _joined(parts: Sequence[P]) -> P:
    """Join the arrays of several records, and keep the other fields of the first."""
    arrays = [f.name for f in fields(parts[0]) if isinstance(getattr(parts[0], f.name), np.ndarray)]
    joined: Any = {name: np.concatenate([getattr(p, name) for p in parts]) for name in arrays}
    return replace(parts[0], **joined)


def sums_by(group: Ints, values: Floats) -> Floats:
    """Sum the rows of `values`, shape (n, k), that have each number in `group`."""
    return np.stack([np.bincount(group, column) for column in values.T], axis=1)


def means_by(group: Ints, values: Floats) -> Floats:
    """Give each row of `values`, shape (n, k), the mean of those in its `group`."""
    return np.asarray(sums_by(group, values)[group] / np.bincount(group)[group, None])


def determinant(covariance: Floats) -> Floats:
    """Return the determinant of each 2 x 2 matrix."""
    return np.asarray(covariance[..., 0] * covariance[..., 2] - covariance[..., 1] ** 2)


def inverse(covariance: Floats) -> Floats:
    """Return the inverse of each 2 x 2 matrix."""
    return np.asarray(covariance[..., ::-1] * [1, -1, 1] / determinant(covariance)[..., None])


def matvec(covariance: Floats, vectors: Floats) -> Floats:
    """Multiply each 2 x 2 matrix by its vector."""
    return np.asarray(
        covariance[..., :2] * vectors[..., :1] + covariance[..., 1:] * vectors[..., 1:]
    )


def chi_squared(covariance: Floats, vectors: Floats) -> Floats:
    """Return the squared Mahalanobis length of each vector, vᵀ C⁻¹ v."""
    return dot(vectors, matvec(inverse(covariance), vectors))


def mean_variance(covariance: Floats) -> Floats:
    """Return the variance per axis, which is half the trace of each matrix."""
    return np.asarray(covariance[..., 0] + covariance[..., 2]) / 2


def products(left: Floats, right: Floats) -> Floats:
    """Sum the products xx, xy and yy over the last axis of arrays indexed [axis, point, k]."""
    return np.stack([dot(left[a], right[b]) for a, b in ((0, 0), (0, 1), (1, 1))], axis=-1)
