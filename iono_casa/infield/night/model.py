"""The data of a night on the plane, and the model of their covariance."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.infield.gp.components.base import Parameters
from iono_casa.infield.gp.data import Points
from iono_casa.infield.night.components import DriftingScreen, Evolving, LowRank, MovingWave


@dataclass(frozen=True, eq=False)
class NightData:
    """Sightings as offsets on the unit plane. Variances are per axis, in square arcseconds.

    Attributes
    ----------
    places
        The m sources, at their references or else at a guess of their true directions.
    reference_variance
        The stated variance of each of those, or a very large one for a guess.
    catalogued
        True for each source that has a reference.
    times
        The time of every epoch of the night, in steps.
    source, epoch, scale
        As in `Sightings`, in order of epoch.
    offsets
        From each source's place to its sighting, shape (n, 2), in arcseconds.
    stated_variance
        That of each sighting, or zero if the sightings have none.
    row
        Each sighting's row in the `Sightings`.
    shared
        The rms of the error that neighbouring references share, and its length on the plane.
    """

    places: Points
    reference_variance: Floats
    catalogued: Bools
    times: Floats
    source: Ints
    epoch: Ints
    scale: Floats
    offsets: Floats
    stated_variance: Floats
    row: Ints
    shared: tuple[float, float]

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, rows: Ints | Bools | slice) -> NightData:
        names = ("source", "epoch", "scale", "offsets", "stated_variance", "row")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def rows_in(self, epochs: range) -> slice:
        """Give the rows of the sightings of these epochs."""
        return slice(*np.searchsorted(self.epoch, [epochs.start, epochs.stop]))

    def of_sources(self, sources: Ints) -> NightData:
        """Keep these sources alone, and number them in that order."""
        numbers = np.full(len(self.places), -1)
        numbers[sources] = np.arange(len(sources))
        kept = self[numbers[self.source] >= 0]
        return replace(
            kept,
            places=self.places[sources],
            reference_variance=self.reference_variance[sources],
            catalogued=self.catalogued[sources],
            source=numbers[kept.source],
        )

    def reference_covariance(self) -> Floats:
        """Give the covariance (m, m) of the references' errors along either axis.

        The shared part has the kernel of `SurveyError`.
        """
        (sigma, length), xy = self.shared, self.places.xy
        squares = np.sum((xy[:, None] - xy) ** 2, axis=-1) / length**2
        return np.asarray(sigma**2 / (1 + squares) ** 2 + np.diag(self.reference_variance))


@dataclass(frozen=True, eq=False)
class SightingErrors(Parameters):
    """What is not ionosphere.

    `theta` holds the logs of the noise floor's variance, of the factor on the stated variances,
    and of the variance of each source's own fixed offset.
    """

    def noise(self, data: NightData) -> Floats:
        """Give the variance per axis of each sighting's noise."""
        return np.asarray(np.exp(self.theta[0]) + np.exp(self.theta[1]) * data.stated_variance)

    @property
    def own_variance(self) -> float:
        """The variance per axis of a source's own offset."""
        return float(np.exp(self.theta[2]))


@dataclass(frozen=True, eq=False)
class NightModel:
    """The covariance of a stretch of the night. Its parameter vector follows `parts`."""

    errors: SightingErrors
    screen: DriftingScreen
    smooth: tuple[LowRank, ...]
    waves: tuple[MovingWave, ...] = ()

    @property
    def terms(self) -> tuple[Evolving, ...]:
        """The terms of the field's covariance."""
        return (self.screen, *self.smooth, *self.waves)

    @property
    def parts(self) -> tuple[Parameters, ...]:
        """The errors and the terms, in the order of their parameters."""
        return (self.errors, *self.terms)

    def stepped(self, step: Floats) -> NightModel:
        """Return the model with `step` added to its parameter vector."""
        pieces = iter(np.split(step, np.cumsum([len(part.theta) for part in self.parts])[:-1]))
        return NightModel(
            replace(self.errors, theta=self.errors.theta + next(pieces)),
            replace(self.screen, theta=self.screen.theta + next(pieces)),
            tuple(replace(part, theta=part.theta + next(pieces)) for part in self.smooth),
            tuple(replace(part, theta=part.theta + next(pieces)) for part in self.waves),
        )

    def covariance(self, points: Points, times: Floats) -> Floats:
        """Return the field's covariance at these points and times, shape (2, n, 2, n)."""
        return np.asarray(sum(term.covariance(points, times) for term in self.terms))
