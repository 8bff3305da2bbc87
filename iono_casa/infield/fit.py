"""Fit one ionosphere to the sightings of one or many snapshots, in any number of bands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.core.errors import IonoError
from iono_casa.core.progress import progress
from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.gp.data import FLOOR, IDENTITY, REFERENCE, STATED, Points, mean_variance
from iono_casa.infield.gp.learn import MODELS
from iono_casa.infield.problem import FitOptions, Problem
from iono_casa.infield.series.motion import motion_of, shown_drift
from iono_casa.infield.series.windows import Windows
from iono_casa.infield.sightings import Sightings
from iono_casa.infield.solve import Field, Solver
from iono_casa.infield.store import error_field, intervals_of, radial_rms, stored_field
from iono_casa.infield.table import about_own_places, fitted_table
from iono_casa.solution.field import OffsetField, half_width
from iono_casa.solution.info import FieldLines, Motion, SourceNoise
from iono_casa.solution.mapping import SkyMapping
from iono_casa.solution.matches import MatchTable
from iono_casa.solution.refine import MOST_NODES, UncertaintyGrid

if TYPE_CHECKING:
    from iono_casa.solution.drift import DriftInterval
    from iono_casa.solution.facets import FacetOffsets

# A sighting whose variance was multiplied by more than this is listed as an outlier. The limit is
# set by hand, and decides which sources the figures count, not the fit.
OUTLIER_INFLATION = 8.0
# The fields of a series have finer grids of this many times one field's most nodes between them.
_DETAILED_FIELDS = 4


@dataclass(frozen=True, eq=False)
class FieldFit:
    """A fitted field for each time, and what the fit says of the ionosphere and of each source.

    Attributes
    ----------
    model
        The form of the offsets, one of `gp.learn.MODELS`.
    times_mjd, fields, intervals
        The times of the sightings, the field at each, and how it passes from one to the next.
    fixed, facets
        The instrumental part, if it could be told apart, and the facets' shifts.
    table
        A row for every source of every snapshot.
    storage_error_arcsec
        The rms by which the fields miss the model at the calibrators.
    tail_dof
        The degrees of freedom of the Student's t that the errors follow.
    noise
        The law of the sources' own errors.
    motion, field_lines
        The drift and the waves, and the ducts, if the data show them.
    plane, windows
        The circle of unit radius in the models, and those models. Another fit may start from them.
    """

    model: str
    times_mjd: Floats
    fields: list[OffsetField]
    intervals: tuple[DriftInterval, ...]
    fixed: OffsetField | None
    facets: FacetOffsets | None
    table: MatchTable
    storage_error_arcsec: float
    tail_dof: float
    noise: SourceNoise
    motion: Motion | None
    field_lines: FieldLines | None
    plane: Circle
    windows: Windows


def fit_sightings(seen: Sightings, options: FitOptions, start: FieldFit | None = None) -> FieldFit:
    """Fit the sightings. The models of a `start` of the same times are only refined."""
    if start and not (len(start.times_mjd) > 1 and np.array_equal(start.times_mjd, seen.times_mjd)):
        start = None
    problem = Problem(seen, options, start.plane if start else None)
    windows = problem.learn(start.windows if start else None)
    try:
        return _Storing(problem, windows).fit()
    except IonoError as error:
        raise IonoError(f"{seen.snapshots[0].name}: {error}") from error


@dataclass(frozen=True, eq=False)
class _Storing:
    """The steps from the learned `windows` to the stored fields."""

    problem: Problem
    windows: Windows

    @cached_property
    def slots(self) -> list[int]:
        """The number of each snapshot's time among the stored times."""
        return list(np.searchsorted(self.windows.times, self.problem.times))

    @cached_property
    def grid(self) -> UncertaintyGrid:
        """The nodes of the errors, which vary on the scale of the sources' spacing."""
        circle, anchors = self.problem.seen.circle, self.problem.anchors
        # Each node costs a solve at each time.
        size = int(np.clip(1.3 * np.sqrt(len(anchors)), 33 if len(self.slots) < 5 else 23, 129))
        return UncertaintyGrid.following(circle.radius_rad, size, circle.chart.project(anchors))

    @cached_property
    def noise_arcsec(self) -> Floats:
        """The noise per axis of every row of the table."""
        every, noise = self.problem.every_row, np.zeros(len(self.problem.every_row))
        for slots, learned in self.windows.each:
            rows = np.isin(every.points.time, self.windows.times[slots])
            noise[rows] = mean_variance(learned.chosen.noise.covariance(every[rows]))
        return np.sqrt(noise)

    def fit(self) -> FieldFit:
        problem, windows, data = self.problem, self.windows, self.windows.data
        seen, plane, faceted = problem.seen, problem.plane, problem.faceted
        xyz = seen.circle.chart.deproject(self.grid.xy)
        # The ionosphere takes the errors of the sum of both parts, known better than either.
        nodes = problem.points_at(xyz)
        targets = [faceted.labelled(nodes, xyz) if faceted and len(self.slots) > 1 else nodes]
        targets += [faceted.targets()] if faceted else []
        standing = [nodes.with_gains(0, 1)] * problem.joint
        solver = Solver(windows, targets, standing, problem.about_mean)
        # Nothing is known better than the reference, though the learned variances may say so.
        solved, stated = solver.with_errors(2**0.5 * problem.shared.sigma_arcsec)
        unexplained = max(
            s.refinement.unexplained_arcsec if s.refinement else 0 for s in seen.snapshots
        )
        for covariance in stated[: len(targets)]:
            covariance += unexplained**2 / 2 * IDENTITY
        field, shifts = solved.field, None
        if faceted:
            shifts, field = faceted.solved(windows, field, radial_rms(stated[1]).min(axis=0))
        if problem.about_mean:
            field = self._about_mean(field)

        stored = list(enumerate(stated[0]))
        fields = [
            self._stored(field, *one, (1, 0)) for one in progress(stored, "storing the fields")
        ]
        fixed = self._stored(field, 0, stated[-1][0], (0, 1)) if problem.joint else None
        # What the stored fields leave of the model's own offsets is part of every residual.
        modelled, storage = self._storage_errors(field, fields, fixed)
        noise = windows.overall.chosen.noise.independent(data)
        residuals = about_own_places(data, solved.residuals, noise)[0] + storage
        moves = about_own_places(data, data.offsets - modelled, noise)[1]
        anchors, axes = problem.anchors[seen.source], plane.chart.axes(seen.apparent)
        table = fitted_table(
            seen,
            sphere.move(anchors, sphere.combine(moves * ARCSEC, plane.chart.axes(anchors))),
            sphere.combine(residuals, axes),
            self.noise_arcsec,
            windows.inflation > OUTLIER_INFLATION,
        )
        return FieldFit(
            model=max((learned.name for _, learned in windows.each), key=MODELS.index),
            times_mjd=seen.times_mjd,
            fields=[fields[slot] for slot in self.slots],
            intervals=intervals_of(windows, self.slots, seen.times_mjd, fields, plane),
            fixed=fixed,
            facets=shifts,
            table=table,
            storage_error_arcsec=float(np.sqrt(np.mean(sphere.dot(storage, storage)))),
            tail_dof=windows.overall.tails.dof,
            noise=self._source_noise(),
            motion=self._motion(),
            field_lines=problem.field_lines(windows.overall),
            plane=plane,
            windows=windows,
        )

    @cached_property
    def _size(self) -> int:
        """The number of nodes along a side of the first grid that stores a field.

        Nodes 0.6 of the finest length apart let a cubic spline follow it. Past the upper limit it
        is cheaper to refine the grid only where that is needed. These numbers are set by hand.
        """
        problem, prior = self.problem, self.problem.options.prior
        # Detail with under a thirtieth of the noise's variance is not worth a finer grid.
        negligible = float(np.median(self.noise_arcsec[problem.seen.row])) ** 2 / 30
        terms = [term for _, learned in self.windows.each for term in learned.chosen.terms]
        finest = min((term.finest_length(negligible) for term in terms), default=np.inf)
        width = 2 * half_width(problem.seen.circle.radius_rad) / self.windows.data.points.radius
        least = max(129 / len(self.slots) ** 0.5, 49)
        most = np.clip(4 * np.sqrt(len(problem.anchors)), least, 385)
        return max(
            int(min(width / (0.6 * finest), most)),
            len(prior.main_field.remainder[0]) if prior else 25,
        )

    def _source_noise(self) -> SourceNoise:
        """Sum up the noise of the models that the stated error is from, in the same shares."""
        learned, data = self.windows.overall, self.windows.data
        simple, full, share = learned.chosen.noise, learned.full.noise, learned.simple_share
        weights = {
            kind: share * simple.weight(kind) + (1 - share) * full.weight(kind)
            for kind in (FLOOR, STATED, REFERENCE)
        }
        terms = data.noise_terms[data.catalogued | ~data.catalogued.any(), REFERENCE]
        reference = float(np.sqrt(weights[REFERENCE] * np.median(mean_variance(terms))))
        # Among hosts, matching has learned the noise, and left the fit none.
        if floors := [one.hosts.floor_arcsec for one in self.problem.seen.snapshots if one.hosts]:
            return SourceNoise(float(np.median(floors)), 1.0, reference, 0.0)
        # A fit to sources that state no errors has learned nothing of stated ones.
        factor = weights[STATED] if data.noise_terms[:, STATED].any() else 1.0
        excess = float(np.median(mean_variance(simple.covariance(data) - full.covariance(data))))
        structure = float(np.sqrt((1 - share) * max(excess, 0)))
        return SourceNoise(weights[FLOOR] ** 0.5, factor, reference, structure)

    def _about_mean(self, field: Field) -> Field:
        """Take the mean over the times that have sightings out of a field."""
        circle, plane = self.problem.seen.circle, self.problem.plane
        slots = np.searchsorted(self.windows.times, self.windows.data.times).tolist()

        def mean(xyz: Floats) -> tuple[Floats, Floats]:
            pairs = field(self.problem.points_at(xyz), slots)
            return sphere.combine(pairs * ARCSEC, plane.chart.axes(xyz)), np.zeros(len(xyz))

        frame = OffsetField.sampled(circle, mean, 2 * self._size - 1)

        def relative(points: Points, at: Sequence[int]) -> Floats:
            xyz = plane.chart.deproject(points.xy * points.radius)
            usual = sphere.components(frame.offsets(xyz), plane.chart.axes(xyz)) / ARCSEC
            return field(points, at) - usual * points.ionospheric[:, None]

        return relative

    def _stored(
        self, field: Field, slot: int, covariance: Floats, gains: tuple[int, int]
    ) -> OffsetField:
        """Store one time's ionosphere, or the instrumental part, as the two `gains` choose."""
        problem, time = self.problem, self.windows.times[slot]
        circle, chart = problem.seen.circle, problem.plane.chart

        def offsets(xyz: Floats) -> Floats:
            pairs = field(problem.points_at(xyz).with_gains(*gains), [slot])
            pairs = pairs + gains[0] * problem.prior_offsets(xyz, time)
            return sphere.combine(pairs * ARCSEC, chart.axes(xyz))

        first = self.windows.data.sources[0]
        calibrators = problem.anchors, 2**0.5 * self.noise_arcsec[problem.seen.row[first]] * ARCSEC
        errors = error_field(circle, problem.plane, self.grid, covariance)
        most_nodes = int(MOST_NODES * min(_DETAILED_FIELDS / len(self.windows.times), 1))
        return stored_field(circle, offsets, self._size, errors, calibrators, most_nodes)

    def _storage_errors(
        self, field: Field, fields: list[OffsetField], fixed: OffsetField | None
    ) -> tuple[Floats, Floats]:
        """Give the model's offset at each sighting, and what the stored fields leave of it."""
        data, chart = self.windows.data, self.problem.plane.chart
        modelled, errors = np.zeros((2, len(data), 2))
        for run in data.runs(1):
            points, true = (
                replace(data.points[run], measured=False),
                self.problem.anchors[data.source[run]],
            )
            slot, scales = (
                int(np.searchsorted(self.windows.times, points.time[0])),
                points.ionospheric,
            )
            modelled[run] = field(points, [slot])
            whole = modelled[run] + scales[:, None] * self.problem.prior_offsets(
                true, points.time[0]
            )
            corrected = sphere.move(true, sphere.combine(whole * ARCSEC, chart.axes(true)))
            for scale in np.unique(scales):
                mapping = SkyMapping(((1.0, fields[slot]),), scale, fixed, 2e-3 * ARCSEC)
                corrected[scales == scale] = mapping.correct(corrected[scales == scale])
            errors[run] = chart.steps_arcsec(true, corrected)
        return modelled, errors

    def _motion(self) -> Motion | None:
        problem, drifts = self.problem, []
        for run in self.windows.runs:
            if run.related and (drift := shown_drift(run.learned)):
                drifts.append((problem.mjd_of(run.learned.data.times.mean()), run.learned, *drift))
        return motion_of(drifts, problem.plane, problem.step_s, problem.site)
