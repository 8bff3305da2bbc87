"""Fit the field and find the hosts in turn, without ever deciding which reference is a host.

Each source's likelihood is a mixture over its neighbours, which the Gaussian process cannot take.
As in expectation propagation (Minka 2001), it is replaced by a Gaussian about the prediction m of
the other sources, whose variance is C. With p and T as in `population`, per axis:

    slope       g = Σ p r / T
    weight      W = Σ p / T
    curvature   H = W - (Σ p r² / T² - g²)
    offset = m + g / (κ W),   variance = 1 / (κ W) - C,   κ = Σ H / Σ W

κ is the share of the information that is left by not knowing the hosts (Louis 1982). It is summed
over like sources, because one source's H may be negative. Without it a fit would be confirmed by
the chance neighbours that it chose itself. The constants here are set by hand.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.circle import Circle
from iono_casa.core.errors import NoCalibratorsError
from iono_casa.core.facets import Facets
from iono_casa.core.observation import Observation
from iono_casa.core.sources import Sources
from iono_casa.core.sphere import ARCSEC, dot
from iono_casa.infield.gp.data import FLOOR, IDENTITY, REFERENCE, Data, Points, mean_variance
from iono_casa.infield.gp.learn import initial_model
from iono_casa.infield.gp.likelihood import MarginalLikelihood
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.posterior import SMALL_TILES, predict
from iono_casa.infield.gp.terms import FacetShift
from iono_casa.infield.hosts.neighbours import Galaxies
from iono_casa.infield.hosts.population import Association, HostProblem, Population, Scatter
from iono_casa.infield.hosts.search import FirstField, first_field
from iono_casa.infield.matching.candidates import radius_holding_arcsec
from iono_casa.infield.matching.match import Catalogue, Hosts, Matching
from iono_casa.infield.matching.refine import Refinement
from iono_casa.infield.matching.vote import ACCEPTED_LOG_ODDS
from iono_casa.infield.pairs import expected_noise, points_on, usual_structure_arcsec

# Each round costs a fit. They end when the field moves by less than this part of its error.
_MOST_ROUNDS, _SETTLED = 36, 0.25
# How often a patch without hosts is tried again. Each try costs a few rounds.
_RETRIES = 3
# A source that is less likely than this to have a host would cost time and add no weight.
_LEAST_PROBABILITY = 0.05
# The least κ. A lower one would let a step overshoot.
_LEAST_INFORMATION = 0.15
# No reach holds more references than this. It bounds memory, and leaves some 40 voters.
_MOST_REFERENCES = 40_000
# The beam to assume if none is known: that of LOFAR's Dutch stations.
_USUAL_BEAM_ARCSEC = 6.0
# The rms per axis of the facets' shifts from which learning starts.
_FACET_ARCSEC = 0.7


def match_hosts(
    circle: Circle,
    measured: Sources,
    catalogue: Catalogue,
    observation: Observation,
    max_offset_arcsec: float,
    facets: Facets | None = None,
) -> Matching:
    """Match to a catalogue of hosts, or raise NoCalibratorsError. The arguments are `match`'s.

    `facets` have shifts of their own, which only among hosts are large enough to affect the pairs.
    """
    if not len(measured):
        raise NoCalibratorsError("it has no source to match")
    density = catalogue.host_density or 0.0
    reach = min(max_offset_arcsec, catalogue.default_offset_arcsec)
    reach = min(reach, radius_holding_arcsec(_MOST_REFERENCES, density))
    extent = float(sphere.separation(measured.xyz, circle.centre).max())
    nearby = circle.with_radius(extent + 2 * reach * ARCSEC).select(catalogue.sources)
    refusal = NoCalibratorsError(
        f"its {len(measured)} source{'s' * (len(measured) > 1)} and {catalogue.name} agree no "
        f"better than chance within maxoffset ({reach / 60:.3g} arcmin)"
    )
    if not len(nearby):
        raise refusal
    galaxies, points = Galaxies(nearby, density, circle.chart), points_on(circle, measured.xyz)
    beam_arcsec = observation.beam.mean_arcsec if observation.beam else _USUAL_BEAM_ARCSEC
    scatter = _scatter(measured, nearby, beam_arcsec)
    first = first_field(galaxies, measured.xyz, points, scatter, reach)
    if first.log_odds < ACCEPTED_LOG_ODDS:
        raise refusal
    if facets is not None:
        points = replace(points, facet=np.r_[facets.groups, -1][facets.index_of(measured.xyz)])
    expected = usual_structure_arcsec(circle, observation)
    matching = _settled(galaxies, measured.xyz, points, scatter, first, expected)
    if not len(matching.rows):
        raise NoCalibratorsError(f"{catalogue.name} is too crowded to tell any source's host")
    return matching


def _stated_variance(sources: Sources) -> Floats:
    """Return each stated variance per axis, a poor one where a row has none, or all zeros."""
    errors = np.stack([sources.east_error_arcsec, sources.north_error_arcsec])
    variance = (np.fmax(*errors) ** 2 + np.fmin(*errors) ** 2) / 2
    known = variance > 0
    return np.where(known, variance, np.percentile(variance[known], 90) if known.any() else 0.0)


def _scatter(measured: Sources, reference: Sources, beam_arcsec: float) -> Scatter:
    """Gather the sources' errors and sizes, and stand in for those that the list lacks."""
    stated, bright = _stated_variance(measured), measured.flux_jy > 0
    if not stated.any() and bright.any():
        # The faintest sources are at about 5 sigma, and so good to a tenth of the beam.
        faint = np.percentile(measured.flux_jy[bright], 10)
        ratio = np.minimum(faint / np.where(bright, measured.flux_jy, faint), 2)
        stated = (beam_arcsec / 10 * ratio) ** 2
    # A size under half the beam is not measured. With none, the mixture spans the usual sizes.
    size = np.hypot(np.nan_to_num(measured.size_arcsec, nan=2 * beam_arcsec), beam_arcsec / 2)
    return Scatter(stated, _stated_variance(reference), size**2, beam_arcsec**2)


def _settled(
    galaxies: Galaxies,
    xyz: Floats,
    points: Points,
    scatter: Scatter,
    first: FirstField,
    expected_arcsec: float | None,
) -> Matching:
    """From the `first` field, learn the hosts and the field in turn until the field settles.

    `xyz` and `points` place the sources, and `expected_arcsec` is the usual rms of structure.
    """
    mean, variance = first.offsets, first.variance
    trust: Floats = np.ones(len(xyz))
    population, moved, retries = Population.expected(galaxies, scatter), np.inf, _RETRIES
    model: Model | None = None
    for number in range(_MOST_ROUNDS + 1):
        near = galaxies.around(xyz, mean, galaxies.local_arcsec)
        problem = HostProblem(galaxies, scatter, near, variance, trust)
        population = problem.learn(population, steps=4 if number else 1)
        trust = _trust(points, problem, population)
        problem = replace(problem, trust=trust)
        found = problem.associate(population)
        rows, steps, noise = _as_gaussians(problem, found)
        if model is not None and (moved < _SETTLED or number == _MOST_ROUNDS):
            kept = ~_doubted(points, trust)[rows]
            if kept.all() or kept.mean() < 0.5 or not retries or number > _MOST_ROUNDS - 4:
                break
            # Chance neighbours can hold a patch at a wrong offset, so it grows in afresh.
            rows, steps, noise, retries = rows[kept], steps[kept], noise[kept], retries - 1
        terms = np.zeros((len(rows), 4, 3))
        terms[:, FLOOR], terms[:, REFERENCE] = IDENTITY, noise[:, None] * IDENTITY
        data = Data.of(points[rows], mean[rows] + steps, terms)
        # The first offsets are mostly noise, and priors drawn from them would hold the fit back.
        if model is None or number == 2:
            known = expected_noise(data, None, from_hosts=True)
            model = initial_model(data[noise <= np.median(noise)], known, expected_arcsec)
            if points.facet is not None:
                shifts = FacetShift.with_prior(_FACET_ARCSEC**2, _FACET_ARCSEC**2, fixed=True)
                model = model.replacing(None, shifts)
        fresh = number in (0, 2)
        model = MarginalLikelihood(data, max_blocks=5).maximise(model, 7 if fresh else 2).model
        before = mean
        mean, variance = _predicted(model, data, rows, points)
        change = dot(mean - before, mean - before) / (2 * variance)
        moved = float(np.sqrt(np.mean(change))) if number >= 2 else np.inf
    assert model is not None  # the first round always makes one
    effective = Sources.at(*sphere.to_radec(galaxies.moved_back(xyz[rows], mean[rows] + steps)))
    paired, partners, pair_noise = _likely_pairs(problem, found, population)
    hosts = Hosts(
        rows,
        effective,
        np.sqrt(noise),
        pair_noise,
        float(found.has_host[near.count > 0].mean()),
        float(np.sqrt(population.noise_weights[0])),
    )
    lost = (trust < 0.5) | (near.count == 0)
    outliers = np.zeros((len(rows), 3))
    refinement = Refinement(paired, found.has_host > 0.5, lost, model, outliers, 0.0)
    return Matching(paired, partners, first.log_odds, refinement, hosts=hosts)


def _trust(points: Points, problem: HostProblem, population: Population) -> Floats:
    """Return how likely the field is to be right at each source, from its neighbours' odds.

    Enough neighbours are taken to give 10 nats on average, so few are doubted by chance.
    """
    support = np.log1p(population.share * (problem.associate(population).odds - 1))
    count = int(np.clip(10 / max(support.mean(), 1e-3), 12, 100))
    if len(points) < 2 * count:
        return np.ones(len(points))
    others = cKDTree(points.xy).query(points.xy, range(2, count + 2))[1]
    return np.asarray(1 / (1 + np.exp(-np.clip(support[others].sum(axis=1) + 3, -3, 30))))


def _doubted(points: Points, trust: Floats) -> Bools:
    """Mark the patches in which several sources are distrusted, with the sources around them."""
    if len(points) < 40:
        return np.zeros(len(points), bool)
    nearest = cKDTree(points.xy).query(points.xy, 20)[1]
    doubted = np.zeros(len(points), bool)
    doubted[nearest[(trust[nearest] < 0.94).sum(axis=1) >= 5]] = True
    return doubted


def _as_gaussians(problem: HostProblem, found: Association) -> tuple[Ints, Floats, Floats]:
    """Return the sources that say anything, each one's offset less m, and its variance."""
    near, per_variance = problem.near, found.probability / found.variance
    pair_weight, squared = per_variance.sum(axis=1), dot(near.residual, near.residual)
    likely = near.by_source(found.probability.sum(axis=1))
    rows = np.flatnonzero(likely >= min(_LEAST_PROBABILITY, likely.max()))
    weight = near.by_source(pair_weight)[rows]
    slope = np.stack([near.by_source(pair_weight * r)[rows] for r in near.residual.T], axis=1)
    spread = near.by_source((per_variance / found.variance).sum(axis=1) * squared)[rows]
    curvature = weight - (spread - dot(slope, slope)) / 2
    scatter, field = problem.scatter, problem.field_variance[rows]
    # Sources are alike if their hosts are sought over a like area.
    width = field + scatter.stated[rows] + scatter.size_squared[rows] / 30
    for group in np.array_split(np.argsort(width), int(np.clip(len(rows) // 80, 1, 5))):
        kept = curvature[group].sum() / weight[group].sum()
        weight[group] *= max(kept, _LEAST_INFORMATION)
    return rows, slope / weight[:, None], 1 / weight - field


def _predicted(model: Model, data: Data, rows: Ints, points: Points) -> tuple[Floats, Floats]:
    """Predict each source's offset from the other sources, with the variance per axis."""
    others = np.setdiff1d(np.arange(len(points)), rows)
    posterior = predict(model, data, SMALL_TILES, [points[others]])
    mean, variance = np.zeros((len(points), 2)), np.zeros(len(points))
    held_out = posterior.held_out.of_field(model, data)
    for where, estimate in ((rows, held_out), (others, posterior.at[0])):
        mean[where], variance[where] = estimate.mean, mean_variance(estimate.covariance)
    return mean, np.maximum(variance, 1e-6)


def _likely_pairs(
    problem: HostProblem, found: Association, population: Population
) -> tuple[Ints, Sources, Floats]:
    """Return the sources that have one likely host, those hosts, and each pair's noise per axis.

    A host's errors include its expected offset from the radio centre.
    """
    near, probability = problem.near, found.probability.sum(axis=1)
    pairs = np.flatnonzero(probability > 0.5)
    pairs = pairs[np.argsort(-probability[pairs])]
    pairs = pairs[np.unique(near.reference[pairs], return_index=True)[1]]
    pairs = pairs[np.argsort(near.source[pairs])]
    rows, references = near.source[pairs], near.reference[pairs]
    total = probability[pairs] / (found.probability / found.variance)[pairs].sum(axis=1)
    noise = total - problem.field_variance[rows]
    error = np.sqrt(noise - population.noise_weights[1] * problem.scatter.stated[rows])
    hosts = problem.galaxies.sources[references]
    return rows, replace(hosts, east_error_arcsec=error, north_error_arcsec=error), np.sqrt(noise)
