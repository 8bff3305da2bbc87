"""Fit one field to the pairs of one or several snapshots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Observation
from iono_casa.core.sources import NO_CORRELATED_ERROR, CorrelatedError, Sources
from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.gp.components.survey_error import SurveyError
from iono_casa.infield.gp.data import Data, Points
from iono_casa.infield.gp.learn import initial_model, learn
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.outliers import downweight_gross_outliers
from iono_casa.infield.pairs import (
    dense_core,
    expected_noise,
    known_noise,
    measured_noise_terms,
    points_on,
    stated_covariance,
    usual_structure_arcsec,
    with_reference,
)
from iono_casa.infield.snapshot import Snapshot
from iono_casa.infield.solve import Conditioned, solve
from iono_casa.infield.store import stored_field
from iono_casa.solution.field import OffsetField, half_width
from iono_casa.solution.mapping import SkyMapping
from iono_casa.solution.matches import MatchTable
from iono_casa.solution.refine import UncertaintyGrid

if TYPE_CHECKING:
    from iono_casa.core.facets import Facets
    from iono_casa.solution.facets import FacetOffsets

# A source whose variance was multiplied by more than this is listed as an outlier. The limit is set
# by hand, and decides which sources the figures count, not the fit.
OUTLIER_INFLATION = 8.0
# Over a narrower band, what scales with frequency cannot be told from what does not. At this ratio,
# set by hand, the ionospheric offsets differ by 44%.
_SEPARABLE_RATIO = 1.2
# Each of many uncertain hosts says little, so the full complexity penalty would pass over structure
# that is worth correcting. This share of it is set by hand.
_HOST_PARSIMONY = 0.25


@dataclass(frozen=True, eq=False)
class FieldFitOptions:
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
    expected_arcsec
        The rms per axis expected of that departure. By default it is that of a usual night.
    facets
        Areas of the image that each have a shift of their own. They need a single epoch.
    """

    model: str = "auto"
    frequency_hz: float | None = None
    reference_error: CorrelatedError = NO_CORRELATED_ERROR
    prior: SkyMapping | None = None
    expected_arcsec: float | None = None
    facets: Facets | None = None


@dataclass(frozen=True, eq=False)
class FieldFit:
    """A fitted field for each epoch, and the instrumental part if it could be told apart.

    `storage_error_arcsec` is the rms by which the fields miss the model at the calibrators.
    """

    model: str
    fields: list[OffsetField]
    fixed: OffsetField | None
    table: MatchTable
    storage_error_arcsec: float = 0.0
    facets: FacetOffsets | None = None


def spans_a_band(snapshots: Sequence[Snapshot]) -> bool:
    """True if the matched frequencies are far enough apart to show an instrumental part."""
    known = [s.observation.frequency_hz or 0.0 for s in snapshots if s.n_matched]
    return bool(known) and min(known) > 0 and max(known) / min(known) >= _SEPARABLE_RATIO


def fit_epochs(
    epochs: Sequence[Sequence[Snapshot]], options: FieldFitOptions, joint: bool = False
) -> FieldFit:
    """Fit a field to the matched snapshots of each epoch. At least one must have matches.

    Each epoch has an ionosphere of its own. With `joint` they share an instrumental part.
    """
    if sum(bool(snapshot.matching) for epoch in epochs for snapshot in epoch) > 1:
        # A host is off by the same in every band, which only plain pairs can show.
        epochs = [[snapshot.as_pairs() for snapshot in epoch] for epoch in epochs]
    snapshots = [snapshot for epoch in epochs for snapshot in epoch]
    circle = covering([snapshot.circle for snapshot in snapshots])
    # Matching leaves a model from which to start, but knows of neither a prior nor facets.
    as_matched = len(snapshots) == 1 and options.prior is None and options.facets is None
    refinement = snapshots[0].refinement if as_matched else None
    core = dense_core(circle, np.concatenate([snapshot.usable.xyz for snapshot in snapshots]))
    data, measured, true = _data(core, epochs, options)
    beams = [s.observation.beam.mean_arcsec for s in snapshots if s.observation.beam]
    expected = options.expected_arcsec or usual_structure_arcsec(
        core, Observation(options.frequency_hz)
    )
    from_hosts = any(snapshot.hosts for snapshot in snapshots)
    noise = known_noise() if from_hosts else expected_noise(data, min(beams, default=None))
    start = initial_model(data, noise, expected, joint)
    if refinement is not None:
        start, data = (
            start.started_from(refinement.model),
            replace(data, outlier_covariance=refinement.outlier_covariance),
        )
    if (shared := options.reference_error).sigma_arcsec:
        length = np.radians(shared.length_deg) / data.points.radius
        start = Model(start.noise, (*start.components, SurveyError.of(shared.sigma_arcsec, length)))
    faceted, parsimony = None, _HOST_PARSIMONY if from_hosts else 1.0
    if options.facets is None:
        learned = learn(data, start, options.model, refinement is not None, parsimony)
    else:
        from iono_casa.infield.facets import FacetFit

        faceted = FacetFit(options.facets, measured.xyz, circle, core)
        learned = faceted.learn(data, start, options.model, parsimony, joint)
    unexplained = max(
        (s.refinement.unexplained_arcsec for s in snapshots if s.refinement), default=0.0
    )

    # The uncertainty varies on the scale of the sources' spacing, and each node costs a solve.
    size = int(np.clip(1.3 * np.sqrt(len(data)), 33, 129))
    grid = UncertaintyGrid.following(circle.radius_rad, size, circle.chart.project(true))
    nodes = circle.chart.deproject(grid.xy)
    # The ionosphere takes the uncertainty of the sum of both parts, known better than either.
    targets = [points_on(core, nodes, 1, 1, number) for number in range(len(epochs))]
    targets += [points_on(core, nodes, 0, 1)] * joint
    conditioned = solve(learned, targets + ([faceted.targets()] if faceted else []))
    # Nothing is known better than the reference, though the learned variances may say so.
    floor = 2**0.5 * shared.sigma_arcsec
    shifts = None
    if faceted:
        *sigmas, in_facets = conditioned.sigmas
        shifts, smooth = faceted.solved(
            learned, conditioned.mean, np.hypot(np.maximum(in_facets, floor), unexplained)
        )
        conditioned = replace(conditioned, mean=smooth, sigmas=sigmas)
    size = _first_grid_size(circle, core, conditioned, options)

    def stored(sigma: Floats, gains: tuple[float, float, int]) -> OffsetField:
        def offsets(xyz: Floats) -> Floats:
            pairs = conditioned.mean.at(points_on(core, xyz, *gains))
            pairs = pairs + gains[0] * _prior_offsets(core, options, xyz)
            return sphere.combine(pairs * ARCSEC, core.chart.axes(xyz))

        calibrators = true, 2**0.5 * conditioned.noise_arcsec * ARCSEC
        try:
            return stored_field(circle, offsets, size, grid.filled(sigma * ARCSEC), calibrators)
        except IonoError as error:
            raise IonoError(f"{snapshots[0].name}: {error}") from error

    fields = [
        stored(np.hypot(np.maximum(sigma, floor), unexplained), (1, 0, number))
        for number, sigma in enumerate(conditioned.sigmas[: len(epochs)])
    ]
    fixed = stored(np.maximum(conditioned.sigmas[-1], floor), (0, 1, 0)) if joint else None

    # What the stored fields leave of the model's own offsets is part of every source's residual.
    prior = data.points.ionospheric[:, None] * _prior_offsets(core, options, true)
    modelled = conditioned.mean.at(replace(data.points, measured=False))
    apparent = sphere.move(true, sphere.combine((modelled + prior) * ARCSEC, core.chart.axes(true)))
    storage_errors = core.chart.steps_arcsec(true, _corrected(apparent, data.points, fields, fixed))
    conditioned = replace(conditioned, residuals=conditioned.residuals + storage_errors)
    storage_rms = float(np.sqrt(np.mean(sphere.dot(storage_errors, storage_errors))))
    table = _table(core, snapshots, measured, conditioned)
    return FieldFit(learned.name, fields, fixed, table, storage_rms, shifts)


def _first_grid_size(
    circle: Circle, core: Circle, conditioned: Conditioned, options: FieldFitOptions
) -> int:
    """Choose the number of nodes along a side of the grid that stores the field.

    Nodes 0.6 of the finest length apart let a cubic spline follow it. Past the upper limit it is
    cheaper to refine the grid only where that is needed. These numbers are set by hand.
    """
    width = 2 * half_width(circle.radius_rad) / sphere.Chart.plane_radius(core.radius_rad)
    most = np.clip(4 * np.sqrt(len(conditioned.residuals)), 129, 385)
    priors = [len(part.remainder[0]) for _, part in options.prior.blend] if options.prior else []
    return max(int(min(width / (0.6 * conditioned.finest_length), most)), 25, *priors)


def _corrected(
    apparent: Floats, points: Points, fields: list[OffsetField], fixed: OffsetField | None
) -> Floats:
    """Correct each direction through the stored fields, at its own epoch and frequency."""
    true = np.empty_like(apparent)
    for number, scale in np.unique(np.c_[points.epoch, points.ionospheric], axis=0):
        rows = (points.epoch == number) & (points.ionospheric == scale)
        mapping = SkyMapping(((1.0, fields[int(number)]),), scale, fixed, 2e-3 * ARCSEC)
        true[rows] = mapping.correct(apparent[rows])
    return true


def covering(circles: Sequence[Circle]) -> Circle:
    """Return a circle that covers all these, or refuse if they show different fields."""
    if len(circles) == 1:
        return circles[0]
    centre = Circle.enclosing(np.array([circle.centre for circle in circles])).centre
    radius = max(float(sphere.separation(p.centre, centre)) + p.radius_rad for p in circles)
    if any(sphere.separation(p.centre, centre) > 2 * p.radius_rad for p in circles):
        raise IonoError("The inputs show different parts of the sky. Fit each field on its own.")
    return Circle(centre, radius)


def _prior_offsets(circle: Circle, options: FieldFitOptions, true: Floats) -> Floats | float:
    """Return the prior's offsets in arcseconds along the chart's axes, or zero without one."""
    return (
        0.0
        if options.prior is None
        else circle.chart.steps_arcsec(true, options.prior.distort(true))
    )


def _data(
    circle: Circle, epochs: Sequence[Sequence[Snapshot]], options: FieldFitOptions
) -> tuple[Data, Sources, Floats]:
    """Return the pairs as data, their measured sources, and the directions of their references."""
    measured, partners, noise_terms, scales, numbers = [], [], [], [], []
    for number, epoch in enumerate(epochs):
        for snapshot in epoch:
            if snapshot.matching is None:
                continue
            own_hz = snapshot.observation.frequency_hz
            scale = (options.frequency_hz / own_hz) ** 2 if options.frequency_hz and own_hz else 1.0
            sources, places = snapshot.calibrators()
            measured.append(sources)
            partners.append(places)
            own = measured_noise_terms(circle, sources)
            noise_terms.append(with_reference(own, stated_covariance(circle, places)))
            scales += [scale] * len(sources)
            numbers += [number] * len(sources)
    apparent, true = Sources.join(measured), Sources.join(partners).xyz
    points = replace(points_on(circle, true, scales, 1.0, numbers), measured=True)
    prior = points.ionospheric[:, None] * _prior_offsets(circle, options, true)
    offsets = circle.chart.steps_arcsec(true, apparent.xyz) - prior
    data = Data(points, offsets, np.concatenate(noise_terms), np.zeros((len(apparent), 3)))
    if not any(snapshot.hosts for epoch in epochs for snapshot in epoch):
        data = downweight_gross_outliers(data)  # the errors of hosts already allow for wrong ones
    return data, apparent, true


def _table(
    circle: Circle, snapshots: Sequence[Snapshot], measured: Sources, conditioned: Conditioned
) -> MatchTable:
    """Build the table of all sources, with the fit's residuals, errors and outliers."""
    table = np.concatenate([snapshot.table() for snapshot in snapshots])
    rows = np.flatnonzero(np.concatenate([snapshot.is_fitted for snapshot in snapshots]))
    vectors = sphere.combine(conditioned.residuals, circle.chart.axes(measured.xyz))
    east, north = sphere.components(vectors, sphere.east_north(measured.xyz)).T
    table["residual_east"][rows], table["residual_north"][rows] = east, north
    table["error"][rows] = conditioned.noise_arcsec
    outliers = (
        rows[conditioned.variance_inflation > OUTLIER_INFLATION] if len(rows) > 3 else rows[:0]
    )
    table["used"][outliers], table["reason"][outliers] = False, "outlier"
    parts = np.split(table, np.cumsum([len(snapshot.sources) for snapshot in snapshots])[:-1])
    return np.concatenate(list(map(Snapshot.with_residuals_from_hosts, snapshots, parts)))
