"""Every pair within reach, with the odds that chance gives it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.core.sources import Sources
from iono_casa.infield.matching.blends import brightness

_MOST_PAIRS = 2_000_000
_NEIGHBOURS = 20


def default_max_offset(observation: Observation) -> float:
    """The largest offset to look for, in arcseconds: twenty times Erickson's rms, within limits."""
    frequency_hz, beam = observation.frequency_hz, observation.beam
    by_frequency = 1500.0 if frequency_hz is None else 1200 * (80e6 / frequency_hz) ** 2
    return float(min(max(by_frequency, 5 * beam.mean_arcsec if beam else 0, 360), 3 * 3600))


@dataclass(frozen=True, eq=False)
class Candidates:
    """One row a pair, sorted by measured source.

    `offset` is in arcseconds along the chart's axes, and `density` is references per square
    arcsecond there. `rank` is the share of the references that are brighter than this one, and
    `expected_rank` what it would be if both lists kept one order; None without fluxes.
    """

    measured: Ints
    reference: Ints
    offset: Floats
    density: Floats
    rank: Floats
    expected_rank: Floats | None

    def flux_odds(self, rank_ratio: float = 1.3, shape: float = 1.2) -> Floats:
        """How much likelier each pair's ranks are for a true pair than by chance.

        True ranks are log-logistic about `rank_ratio` times the expected, and a tenth are anywhere.
        """
        if self.expected_rank is None or not shape:
            return np.ones(len(self.rank))
        centre = rank_ratio * self.expected_rank
        power = (self.rank / centre) ** shape
        density = shape * power / (self.rank * (1 + power) ** 2) * (1 + centre**shape)
        return np.asarray(0.1 + 0.9 * density)

    def __getitem__(self, rows: Ints) -> Candidates:
        expected = None if self.expected_rank is None else self.expected_rank[rows]
        ends = self.measured[rows], self.reference[rows]
        return Candidates(*ends, self.offset[rows], self.density[rows], self.rank[rows], expected)


def find_candidates(
    circle: Circle,
    measured: Sources,
    reference: Sources,
    max_offset_arcsec: float,
    searched_rad: float,
) -> Candidates:
    """`searched_rad` is the radius of the sky from which the references were taken."""
    tree = cKDTree(reference.xyz)
    density = _density(tree, measured.xyz, searched_rad)
    search_radius = sphere.chord(max_offset_arcsec * sphere.ARCSEC)
    most = int(tree.query_ball_point(measured.xyz, search_radius, return_length=True).max())
    most = max(min(most, _MOST_PAIRS // len(measured)), 1)
    nearest = tree.query(measured.xyz, range(1, most + 1), distance_upper_bound=search_radius)[1]
    rows, columns = np.nonzero(nearest < len(reference))
    partners = nearest[rows, columns]
    offset = -circle.chart.steps_arcsec(measured.xyz[rows], reference.xyz[partners])
    own_ranks, their_ranks = _ranks(measured), _ranks(reference)
    expected = None
    if np.ptp(own_ranks) > 0 and np.ptp(their_ranks) > 0:
        own_density = _density(cKDTree(measured.xyz), measured.xyz, circle.radius_rad)
        expected = (own_ranks * own_density / density)[rows]
    return Candidates(rows, partners, offset, density[rows], their_ranks[partners], expected)


def _density(tree: cKDTree, xyz: Floats, searched_rad: float) -> Floats:
    """From the nearest neighbours but one: that may be the source itself, or its partner."""
    count = min(_NEIGHBOURS, tree.n)
    area = np.pi * np.maximum(tree.query(xyz, [count])[0][:, 0] / sphere.ARCSEC, 1) ** 2
    sparsest = 1 / (np.pi * (sphere.chord(searched_rad) / sphere.ARCSEC) ** 2)
    return np.asarray(np.maximum((count - 2) / area, count * sparsest))


def _ranks(sources: Sources) -> Floats:
    """From near 0 for the brightest to near 1. Equal fluxes share a rank."""
    flux = -brightness(sources)
    ordered = np.sort(flux)
    middle = np.searchsorted(ordered, flux) + np.searchsorted(ordered, flux, side="right")
    return np.asarray(middle / (2 * len(flux)))
