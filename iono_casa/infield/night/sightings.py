"""The measured positions of a night's sources, gathered by source and by time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Sightings:
    """The n measurements of m sources at T times.

    Attributes
    ----------
    times_mjd
        The T times, rising and distinct. An epoch may have no sighting.
    source, epoch
        For each sighting, its row in `reference` and in `times_mjd`. A source may be seen more
        than once in an epoch, as it is in several sub-bands.
    apparent
        The measured directions, shape (n, 3).
    error_arcsec
        Their errors per axis, or NaN where none is stated.
    scale
        For each sighting, (the solution's frequency / its own)².
    reference
        Each source's direction in the reference, shape (m, 3), or NaN if it has no counterpart.
    reference_error_arcsec
        The errors of those directions per axis, or NaN where none is stated.
    """

    times_mjd: Floats
    source: Ints
    epoch: Ints
    apparent: Floats
    error_arcsec: Floats
    scale: Floats
    reference: Floats
    reference_error_arcsec: Floats

    def __len__(self) -> int:
        return len(self.source)

    @property
    def has_counterpart(self) -> Bools:
        """True for each source that is in the reference."""
        return np.asarray(np.isfinite(self.reference).all(axis=1))

    @property
    def is_relative(self) -> bool:
        """True if no source seen has a counterpart, so the frame is that of the mean positions."""
        return not self.has_counterpart[self.source].any()

    def first_positions(self) -> Floats:
        """Give each source's reference, or else its mean apparent direction, or else NaN."""
        total = np.zeros((len(self.reference), 3))
        np.add.at(total, self.source, self.apparent)
        total[sphere.norm(total) == 0] = np.nan
        return np.where(self.has_counterpart[:, None], self.reference, sphere.unit(total))
