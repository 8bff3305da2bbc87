"""List every possible pair of a measured source and a reference, with its odds by chance."""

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

# This bounds memory. Past it, each source keeps only its nearest references. Set by hand.
_MOST_PAIRS = 2_000_000
# The density of sources is taken from this many. More are less noisy, but blur a survey's edge.
_NEIGHBOURS = 20
# A catalogue is one of hosts if it is denser than this, by what it lists beside positions. Wide
# radio surveys have under 1,000 sources a square degree, and the deepest fields about 10,000.
_HOSTS_PER_DEG2 = {"magnitude": 300, "neither": 2500, "flux": 15_000}
# That density is taken from this many neighbours, which reach well past a group of galaxies.
_DENSITY_COUNT = 100
# The default reach holds this many hosts. More find a larger shift, and cost time in proportion.
_HOSTS_IN_REACH = 300


def default_max_offset(observation: Observation) -> float:
    """Return the largest offset to look for, in arcseconds.

    It is twenty times Erickson's rms, within limits set by hand. A wider search survives a worse
    night, but admits more chance pairs and so needs more sources.
    """
    frequency_hz, beam = observation.frequency_hz, observation.beam
    by_frequency = 1500.0 if frequency_hz is None else 1200 * (80e6 / frequency_hz) ** 2
    return float(min(max(by_frequency, 5 * beam.mean_arcsec if beam else 0, 360), 3 * 3600))


def radius_holding_arcsec(count: float, density: float) -> float:
    """Return the radius that holds `count` sources, at `density` a square arcsecond."""
    return float(np.sqrt(count / (np.pi * density)))


def host_density(reference: Sources) -> float | None:
    """Return the sources per square arcsecond of a catalogue of hosts, or None for a radio one."""
    if len(reference) <= 2 * _DENSITY_COUNT:
        return None
    has_flux, has_magnitude = (
        np.isfinite(column).mean() > 0.5 for column in (reference.flux_jy, reference.magnitude)
    )
    least = _HOSTS_PER_DEG2["flux" if has_flux else "magnitude" if has_magnitude else "neither"]
    # It is counted around a few of the sources, since a file may cover any part of the field.
    sample = reference.xyz[np.linspace(0, len(reference) - 1, 13).astype(int)[1:-1]]
    squares = [
        np.partition(2 - 2 * (reference.xyz @ one), _DENSITY_COUNT)[_DENSITY_COUNT]
        for one in sample
    ]
    area = np.pi * max(float(np.median(squares)) / sphere.ARCSEC**2, 1.0)
    return _DENSITY_COUNT / area if _DENSITY_COUNT / area > least / 3600**2 else None


def default_host_offset(observation: Observation, density: float) -> float:
    """Return the largest offset to look for among hosts of that density, in arcseconds."""
    least = max(30.0, 3 * observation.beam.mean_arcsec if observation.beam else 0)
    by_density = max(radius_holding_arcsec(_HOSTS_IN_REACH, density), least)
    return min(default_max_offset(observation), by_density)


@dataclass(frozen=True, eq=False)
class Candidates:
    """The possible pairs, one to a row, sorted by measured source.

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
        """Return how much likelier each pair's flux ranks are if it is true than by chance.

        True ranks are log-logistic, of this `shape`, about `rank_ratio` times the expected rank.
        A tenth may be anywhere, so that a variable or steep source can still match. The defaults
        are set by hand for the vote, and later rounds fit both.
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
    """Pair each measured source with every reference within `max_offset_arcsec`.

    `circle` is the field, and `searched_rad` is the radius from which the references were taken.
    """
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
    """Estimate the sources per square arcsecond at each direction, from its nearest neighbours.

    One is not counted, since it may be the source itself or its counterpart.
    """
    count = min(_NEIGHBOURS, tree.n)
    area = np.pi * np.maximum(tree.query(xyz, [count])[0][:, 0] / sphere.ARCSEC, 1) ** 2
    sparsest = 1 / (np.pi * (sphere.chord(searched_rad) / sphere.ARCSEC) ** 2)
    return np.asarray(np.maximum((count - 2) / area, count * sparsest))


def _ranks(sources: Sources) -> Floats:
    """Rank fluxes from near 0 for the brightest to near 1. Equal fluxes share a rank."""
    flux = -brightness(sources)
    ordered = np.sort(flux)
    middle = np.searchsorted(ordered, flux) + np.searchsorted(ordered, flux, side="right")
    return np.asarray(middle / (2 * len(flux)))
