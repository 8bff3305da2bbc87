"""Rank the possible counterparts of located sources by their likelihood ratios.

With f(r) the density of the position's error, tails included, the ratio of Sutherland & Saunders
(1992, MNRAS 259, 413) for candidate j is

    L_j = q(m_j) / n(m_j) · f(r_j) / density

q / n is how much commoner its magnitude is among counterparts than in the catalogue. If a share Q
of targets has a listed counterpart, j is the one with probability Q L_j / (1 - Q + Q Σ L). Many
targets together also show Q and q, which are then found by expectation-maximisation.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.circle import Circle
from iono_casa.core.ellipse import ellipse_of, log_density, squared_distance
from iono_casa.core.observation import Observation
from iono_casa.core.sources import Sources
from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.hosts.neighbours import magnitude_classes
from iono_casa.infield.hosts.population import expected_magnitude_odds
from iono_casa.locate.combine import Combined
from iono_casa.surveys.reference import load_reference

# The prior on Q is set by hand, for radio galaxies against a survey as deep as unWISE. It and the
# prior on magnitudes each count as this many targets.
USUAL_SHARE, _PRIOR_TARGETS, _STEPS = 0.7, 10.0, 150
# Candidates are sought in the ellipse that holds this share of the errors, up to this many.
_SEARCHED, _MOST_CANDIDATES = 0.999, 3000
# The density is counted from the largest of these numbers of neighbours that one patch of the
# catalogue holds. The area grows about twofold at each step, and by over this only past an edge.
_COUNTS, _EDGE_GROWTH = np.array([6, 12, 24, 48]), 6.0
# The least margin of a survey that is loaded around the targets. A file costs no download, and may
# be sparse, so more of it is taken.
_SURVEY_MARGIN_RAD, _FILE_MARGIN_RAD = np.radians([0.15, 3.0])


@dataclass(frozen=True)
class Ranking:
    """The candidates of all targets, one to a row, and what was assumed in ranking them.

    Attributes
    ----------
    name, share
        The catalogue, and Q.
    target, sources, probability
        For each candidate: the number of its target, itself, and the probability that it is right.
    none
        For each target, the probability that no candidate is right.
    covered
        For each target, whether it has a position and the catalogue has sources around it.
    """

    name: str
    share: float
    target: Ints
    sources: Sources
    probability: Floats
    none: Floats
    covered: Bools


@dataclass(frozen=True)
class Counterparts:
    """The `names` of files or surveys, the user's `columns` for a file, and Q if it is set."""

    names: list[str]
    columns: str
    share: float | None

    def rank(self, located: Combined, known: Observation, warnings: list[str]) -> Ranking:
        """Rank candidates for the targets that were found. They move to the time in `known`."""
        numbers = np.flatnonzero(located.found)
        xyz, covariance = located.xyz[numbers], located.covariance[numbers]
        heaviness = located.heaviness[numbers]
        reach = ellipse_of(covariance, _SEARCHED, 1 / heaviness)[0] * ARCSEC
        field = Circle.enclosing(xyz)
        are_files = all(Path(name).expanduser().exists() for name in self.names)
        margin = max(reach.max(), _FILE_MARGIN_RAD if are_files else _SURVEY_MARGIN_RAD)
        field = field.with_radius(field.radius_rad + margin)
        catalogue = load_reference(
            self.names, field, Observation(time_mjd=known.time_mjd), self.columns, "counter"
        )
        warnings += catalogue.warnings
        sources, tree = catalogue.sources, cKDTree(catalogue.sources.xyz)
        density, covered = _density(tree, xyz, reach)
        if len(sources) < _COUNTS[0]:
            warnings.append(
                f"{catalogue.name}: has only {len(sources)} source(s) here, so their density and "
                "the probabilities are rough. Give all the sources for some arcminutes around."
            )

        # A catalogue's own errors widen the search, by five of its usual sigmas.
        stated = np.nan_to_num(sources.covariance)
        stated += catalogue.correlated_error.sigma_arcsec**2 * np.eye(2)
        reach = np.hypot(reach, 5 * np.sqrt(np.median(stated[:, 0, 0])) * ARCSEC)
        near = [
            np.array(rows, int)
            if len(rows) <= _MOST_CANDIDATES
            else tree.query(one, _MOST_CANDIDATES)[1]
            for one, rows in zip(xyz, tree.query_ball_point(xyz, reach * covered), strict=True)
        ]
        target, row = np.repeat(np.arange(len(xyz)), list(map(len, near))), np.concatenate(near)
        steps = sphere.components(sources.xyz[row] - xyz[target], sphere.east_north(xyz)[target])
        total = covariance[target] + stated[row]
        ratio = np.exp(
            log_density(squared_distance(steps / ARCSEC, total), total, heaviness[target])
        )
        classes, class_shares = magnitude_classes(sources)
        share, probability = self._learned(
            target, ratio / density[target], classes[row], class_shares, covered
        )
        none, known_there = np.ones(len(located.found)), np.zeros(len(located.found), bool)
        none[numbers] -= np.bincount(target, probability, len(xyz))
        known_there[numbers] = covered
        return Ranking(
            catalogue.name, share, numbers[target], sources[row], probability, none, known_there
        )

    def _learned(
        self, target: Ints, ratio: Floats, classes: Ints, class_shares: Floats, covered: Bools
    ) -> tuple[float, Floats]:
        """Give Q, and each candidate's probability, from its ratio and its class of magnitude."""
        odds = prior = expected_magnitude_odds(class_shares)
        share, settled = self.share or USUAL_SHARE, False
        for step in range(_STEPS):
            weighted = share * ratio * odds[classes]
            evidence = 1 - share * _SEARCHED + np.bincount(target, weighted, len(covered))
            probability = weighted / evidence[target]
            # A few targets say little of their kind, and each would only confirm itself.
            if covered.sum() < _PRIOR_TARGETS or settled:
                break
            counts = np.bincount(classes, probability, len(prior)) / np.maximum(class_shares, 1e-12)
            total = probability.sum() + _PRIOR_TARGETS
            odds, before = (counts + _PRIOR_TARGETS * prior) / total, odds
            settled = np.allclose(odds, before, rtol=1e-3) and step > 10
            expected = probability.sum() + _PRIOR_TARGETS * USUAL_SHARE
            share = self.share or float(expected / (covered.sum() + _PRIOR_TARGETS))
        return share, probability


def _density(tree: cKDTree, xyz: Floats, reach_rad: Floats) -> tuple[Floats, Bools]:
    """Give the sources per square arcsecond around each direction, and whether it lies among them.

    One neighbour is not counted, since it may be the counterpart.
    """
    counts = _COUNTS[tree.n >= _COUNTS] if tree.n >= _COUNTS[0] else np.array([tree.n])
    radii = np.maximum(tree.query(xyz, [1, *counts])[0], 1e-3 * ARCSEC)
    areas = np.pi * (radii[:, 1:] / ARCSEC) ** 2
    last = np.cumprod(areas[:, 1:] < _EDGE_GROWTH * areas[:, :-1], axis=1).sum(axis=1)
    area = areas[np.arange(len(xyz)), last]
    if tree.n < _COUNTS[0]:  # so few are all that the search held
        area = np.maximum(area, np.pi * (reach_rad / ARCSEC) ** 2)
    # From outside a catalogue, its nearest source is nearly as far away as the next ones.
    is_outside = (radii[:, 0] > np.maximum(0.7 * radii[:, -1], reach_rad)) & (tree.n >= _COUNTS[1])
    return np.maximum(counts[last] - 1, 1) / area, ~is_outside
