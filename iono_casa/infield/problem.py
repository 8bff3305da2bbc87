"""Put sightings on the plane as the data of the Gaussian process, and learn its models."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.core.sources import NO_CORRELATED_ERROR, CorrelatedError
from iono_casa.infield.facets import FacetFit
from iono_casa.infield.field_lines import chart_frame, field_lines_of
from iono_casa.infield.gp.data import IDENTITY, REFERENCE, Data, Points
from iono_casa.infield.gp.learn import Learned, Learner, initial_model
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.outliers import downweight_gross_outliers
from iono_casa.infield.gp.terms import Ducts, SurveyError
from iono_casa.infield.pairs import (
    dense_core,
    expected_noise,
    measured_noise_terms,
    points_on,
    stated_covariance,
    usual_structure_arcsec,
    with_reference,
)
from iono_casa.infield.series.windows import Windows, learn_windows
from iono_casa.infield.sightings import Sightings
from iono_casa.ionosphere.layers import PEAK_KM
from iono_casa.solution.info import FieldLines

if TYPE_CHECKING:
    from iono_casa.core.facets import Facets
    from iono_casa.solution.content import SolutionData

# Over a narrower band, what scales with frequency cannot be told from what does not. At this ratio,
# set by hand, the ionospheric offsets differ by 44%.
_SEPARABLE_RATIO = 1.2
# Each of many uncertain hosts says little, so the full complexity penalty would pass over structure
# that is worth correcting. This share of it is set by hand.
_HOST_PARSIMONY = 0.25
# The speed that sets the width of the drift's prior. Winds of the F layer are 50 to 200 m/s.
_USUAL_WIND_M_PER_S = 100.0


@dataclass(frozen=True, eq=False)
class FitOptions:
    """The choices that govern a fit.

    Attributes
    ----------
    model
        One of `gp.learn.MODELS`, or "auto".
    frequency_hz
        The frequency at which the field is given.
    reference_error
        The position error that neighbouring sources of the reference share.
    prior
        Offsets known beforehand. Only the departure from them is modelled.
    facets
        Areas of the image that each have a shift of their own, the same at all times.
    """

    model: str = "auto"
    frequency_hz: float | None = None
    reference_error: CorrelatedError = NO_CORRELATED_ERROR
    prior: SolutionData | None = None
    facets: Facets | None = None


class Problem:
    """The sightings `seen`, on the `plane` of a given circle or of their own dense core.

    Attributes
    ----------
    anchors
        Each source's reference, or else a guess at its true direction.
    times, step_s
        The time of each epoch in steps, and the length of a step.
    every_row, data
        The times, gains and noise of every source of every snapshot, and the sightings.
    joint
        True if a part that does not scale with frequency is separated.
    about_mean
        True if the frame is that of the sources' mean positions. Over a wide band they have no one
        mean position, and the band sets the frame.
    """

    def __init__(self, seen: Sightings, options: FitOptions, plane: Circle | None = None) -> None:
        self.seen, self.options, snapshots = seen, options, seen.snapshots
        usable = np.concatenate([snapshot.usable.xyz for snapshot in snapshots])
        self.plane = plane = plane or dense_core(seen.circle, usable)
        self.anchors, gaps_s = seen.anchors(plane.chart), np.diff(seen.times_mjd) * 86400
        self.step_s = float(np.median(gaps_s)) if len(gaps_s) else 60.0
        self.times = (seen.times_mjd - seen.times_mjd[0]) * 86400 / self.step_s
        self.site = next((one.observation.site for one in snapshots if one.observation.site), None)
        self.faceted = options.facets and FacetFit(
            options.facets, seen.apparent, seen.circle, plane
        )
        self._from_hosts = any(snapshot.hosts for snapshot in snapshots)
        self.every_row = self._every_row()
        self.data = self._data()
        is_relative, scales = not len(seen.references), self.data.points.ionospheric
        self.shared = NO_CORRELATED_ERROR if is_relative else options.reference_error
        known = scales if is_relative else scales[seen.catalogued]
        is_wide = bool(known.max() / known.min() >= _SEPARABLE_RATIO**2 * (1 - 1e-9))
        self.joint, self.about_mean = is_wide and not is_relative, is_relative and not is_wide

    def points_at(self, xyz: Floats) -> Points:
        """Put directions on the plane, at the fit's own frequency and at time zero."""
        return points_on(self.plane, xyz)

    def mjd_of(self, time: float) -> float:
        """Convert a time in steps to a modified Julian date."""
        return float(self.seen.times_mjd[0] + time * self.step_s / 86400)

    def prior_offsets(self, true: Floats, time: float) -> Floats:
        """Return the prior's offsets in arcseconds along the chart's axes, or zeros without one."""
        if (prior := self.options.prior) is None:
            return np.zeros((len(true), 2))
        time_mjd = None
        if prior.epochs and len(self.times) > 1:
            time_mjd = float(np.clip(self.mjd_of(time), prior.epochs[0][0], prior.epochs[-1][0]))
        return self.plane.chart.steps_arcsec(true, prior.at(None, time_mjd).distort(true))

    def _every_row(self) -> Data:
        seen, plane, own_hz = self.seen, self.plane, self.options.frequency_hz
        frequencies = [one.observation.frequency_hz for one in seen.snapshots]
        scales = seen.per_row([(own_hz / hz) ** 2 if own_hz and hz else 1.0 for hz in frequencies])
        times = seen.per_row(
            [t for t, epoch in zip(self.times, seen.epochs, strict=True) for _ in epoch]
        )
        terms = np.concatenate([measured_noise_terms(plane, one.sources) for one in seen.snapshots])
        terms = with_reference(terms, np.zeros((len(terms), 3)))
        terms[seen.row[seen.catalogued], REFERENCE] = stated_covariance(plane, seen.references)[
            seen.source[seen.catalogued]
        ]
        nowhere = np.zeros((len(terms), 2))
        return Data.of(Points.at(nowhere, 1.0, scales, 1.0, times), nowhere, terms)

    def _data(self) -> Data:
        seen, rows, true = self.seen, self.every_row[self.seen.row], self.anchors[self.seen.source]
        points = points_on(self.plane, true, rows.points.ionospheric, 1.0, rows.points.time)
        points = replace(points, measured=True)
        points = self.faceted.labelled(points, seen.apparent) if self.faceted else points
        offsets = self.plane.chart.steps_arcsec(true, seen.apparent)
        for run in rows.runs(1):
            prior = self.prior_offsets(true[run], points.time[run.start])
            offsets[run] -= points.ionospheric[run, None] * prior
        # Ten times the offsets is as good as unbounded, and keeps the matrices well conditioned.
        unbounded = 100 * np.percentile(sphere.dot(offsets, offsets), 90) + 1
        data = replace(
            rows,
            points=points,
            offsets=offsets,
            source=seen.source,
            catalogued=seen.catalogued,
            source_covariance=np.outer(unbounded * ~seen.catalogued, IDENTITY),
        )
        # The errors of hosts already allow for wrong ones.
        return data if self._from_hosts else downweight_gross_outliers(data)

    @cached_property
    def zenith(self) -> Floats | None:
        """IGRF's magnetic zenith at the middle time, if the site and the time are known."""
        if self.site is None or not self.seen.times_mjd[0]:
            return None
        from iono_casa.ionosphere.magnetic import magnetic_zenith

        return magnetic_zenith(
            self.site, self.mjd_of(float(np.median(self.times))), self.plane.centre
        )

    def field_lines(self, learned: Learned) -> FieldLines | None:
        """Describe the ducts of a model. IGRF is slow to load, and is left alone without them."""
        has_ducts = learned.chosen.all_of(Ducts)
        return field_lines_of(learned, self.plane, self.zenith) if has_ducts else None

    def learn(self, earlier: Windows | None) -> Windows:
        """Learn a model for each window of time, afresh or from those of an `earlier` fit."""
        learner = Learner(
            self.options.model,
            _HOST_PARSIMONY if self._from_hosts else 1.0,
            lambda: None if self.zenith is None else chart_frame(self.plane) @ self.zenith,
        )
        # Matching leaves a model from which to start, but knows of neither a prior nor facets.
        only, *others = self.seen.snapshots
        matched = None if others or self.options.prior or self.faceted else only.refinement

        def afresh(data: Data) -> Learned:
            start = self._start(data, self.joint)
            if self.faceted:
                return self.faceted.learn(learner, data, start, self.joint)
            if matched:
                start = start.stepped(matched.model.values - start.values)
                data = replace(data, outlier_covariance=matched.outlier_covariance)
            return learner.learn(data, start, warm=matched is not None)

        def alone(data: Data, shared: Model) -> Learned:
            # What all the times share is left as it is, by priors a hundred times narrower.
            static = [term.as_prior(narrowing=100) for term in shared.terms if term.is_static]
            own = [term.forgetful() for term in self._start(data, False).terms if not term.fixed]
            start = Model(shared.noise.as_prior(narrowing=1), (*own, *static))
            return replace(learner, name="field").learn(data, start)

        again = (earlier, learner) if earlier and not self.faceted else None
        return learn_windows(self.data, self.times, afresh, alone, again)

    def _start(self, data: Data, joint: bool) -> Model:
        """Build the model from which learning starts."""
        beams = [s.observation.beam.mean_arcsec for s in self.seen.snapshots if s.observation.beam]
        noise = expected_noise(data, min(beams, default=None), self._from_hosts)
        expected = usual_structure_arcsec(self.plane, Observation(self.options.frequency_hz))
        speed = _USUAL_WIND_M_PER_S * self.step_s / (PEAK_KM * 1e3) / data.points.radius
        start = initial_model(data, noise, expected, joint, speed)
        if self.shared.sigma_arcsec:
            length = np.radians(self.shared.length_deg) / data.points.radius
            start = start.replacing(None, SurveyError.given(self.shared.sigma_arcsec, length))
        return start
