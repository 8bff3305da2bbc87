"""Decide which source of each snapshot is which target."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.ellipse import log_density, squared_radius, variance_per_axis
from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.snapshot import Snapshot
from iono_casa.locate.epochs import Epoch, beam_arcsec
from iono_casa.solution.source_errors import Corrected

NONE = -1
"""The row of a target that has no source."""
# Beyond the search radius, a source is taken only inside the ellipse that holds this share of its
# errors, and only if it is likelier to be the target than to lie there by chance.
_SEARCHED = 0.999
# How rough a position is is unknown, so the odds of a source fall as the square of its distance,
# outside a core of this share of the search radius. A rival at under these odds is ignored.
_CORE_SHARE, _CLEAR_ODDS = 0.1, 2.5
# A position that agrees this well was copied from the source, so it has no rival. One that is read
# from an image is good to this share of the beam.
_COPIED_ARCSEC, _READ_SHARE = 0.05, 0.25


@dataclass(frozen=True)
class Choice:
    """For each target, the `row` of its source, and that of an equally likely `rival`, or NONE."""

    row: Ints
    rival: Ints


@dataclass(frozen=True, eq=False)
class Targets:
    """Rough true directions (n, 3), and how far off they may be. None is one beam."""

    xyz: Floats
    radius_arcsec: float | None

    def as_seen(self, snapshot: Snapshot) -> Choice:
        """Choose among sources as they are measured, with no correction."""
        return self._nearest(snapshot, None)

    def among(self, epoch: Epoch) -> Choice:
        """Choose among corrected sources."""
        return self._nearest(epoch.snapshot, epoch.corrected)

    def across(self, epochs: list[Epoch]) -> list[Choice]:
        """Choose in every epoch, but not a source that another epoch shows beside the target.

        Where a transient is off, its neighbour would otherwise stand in for it.
        """
        choices = [self.among(epoch) for epoch in epochs]
        # The nearest source and the next, in the epoch that has the nearest of all.
        least, pair = np.full(len(self.xyz), np.inf), np.zeros((len(self.xyz), 2, 3))
        for epoch in epochs:
            if len(xyz := epoch.corrected.xyz) > 1:
                chords, rows = cKDTree(xyz).query(self.xyz, 2)
                better = chords[:, 0] < least
                least[better], pair[better] = chords[better, 0], xyz[rows[better]]
        for epoch, choice in zip(epochs, choices, strict=True):
            taken = np.flatnonzero(choice.row != NONE)
            own, other = sphere.norm(pair[taken] - epoch.corrected.xyz[choice.row[taken], None]).T
            wrong = taken[other**2 * _CLEAR_ODDS < own**2]
            choice.row[wrong] = choice.rival[wrong] = NONE
        return choices

    def _nearest(self, snapshot: Snapshot, found: Corrected | None) -> Choice:
        if not (count := len(snapshot.sources)):
            return Choice(*np.full((2, len(self.xyz)), NONE))
        radius = self.radius_arcsec or beam_arcsec(snapshot)
        chords, rows = cKDTree((found or snapshot.sources).xyz).query(self.xyz, 2)
        squared, rows = (chords / ARCSEC) ** 2, np.minimum(rows, count - 1)
        near, variance = squared < radius**2, np.zeros(rows.shape)
        if found:
            variance = variance_per_axis(found.centroid + found.field)[rows]
            both, heaviness = variance + (radius / 3) ** 2, found.heaviness[rows]
            log_p = log_density(squared / both, np.multiply.outer(both, np.eye(2)), heaviness)
            beats_chance = log_p > np.log(count / (snapshot.circle.square_degrees * 3600**2))
            reach = radius**2 + variance * squared_radius(_SEARCHED, 1 / heaviness)
            near |= beats_chance & (squared < reach)
        remoteness = squared + variance[:, :1] + (_CORE_SHARE * radius) ** 2
        rivalled = (remoteness[:, 1] < _CLEAR_ODDS * remoteness[:, 0]) & near.all(axis=1)
        rivalled &= squared[:, 0] > _COPIED_ARCSEC**2
        return Choice(np.where(near[:, 0], rows[:, 0], NONE), np.where(rivalled, rows[:, 1], NONE))

    def recentred(self, epochs: list[Epoch]) -> tuple[Targets, Ints]:
        """Move the targets whose positions were read from an uncorrected image, and number them.

        They are those at which no corrected source lies in any epoch, but a measured one does.
        """
        lost = np.all([self.among(epoch).row == NONE for epoch in epochs], axis=0)
        xyz, least = self.xyz.copy(), np.full(len(self.xyz), np.inf)
        for epoch in epochs:
            if len(epoch.snapshot.sources):
                rows = self.as_seen(epoch.snapshot).row
                apart = sphere.separation(epoch.snapshot.sources.xyz[rows], self.xyz)
                copied = (apart < _COPIED_ARCSEC * ARCSEC) & (self.among(epoch).row != rows)
                read = apart < _READ_SHARE * beam_arcsec(epoch.snapshot) * ARCSEC
                moved = copied | (lost & read)
                moved &= (rows != NONE) & (apart < least)
                xyz[moved], least[moved] = epoch.corrected.xyz[rows[moved]], apart[moved]
        return Targets(xyz, self.radius_arcsec), np.flatnonzero(np.isfinite(least))
