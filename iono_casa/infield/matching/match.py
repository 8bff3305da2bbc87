"""Match a measured list to a reference catalogue, or say why they do not match."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.circle import Circle
from iono_casa.core.errors import NoCalibratorsError
from iono_casa.core.observation import Observation
from iono_casa.core.sources import NO_CORRELATED_ERROR, CorrelatedError, Sources
from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.gp.data import mean_variance
from iono_casa.infield.matching.blends import blended_at_beam, brightness
from iono_casa.infield.matching.candidates import find_candidates
from iono_casa.infield.matching.refine import MatchProblem, Refinement, refine_matches
from iono_casa.infield.matching.vote import ACCEPTED_LOG_ODDS, LONE_LOG_ODDS, lone_vote, vote
from iono_casa.infield.pairs import (
    measured_noise_terms,
    points_on,
    stated_covariance,
    usual_structure_arcsec,
)
from iono_casa.ionosphere.scatter import erickson_rad

# If both lists had more sources in the field, those that failed to match would speak against one.
_MOST_FOR_A_LONE_PAIR = 3
# A reference is sparse if it has under this many sources within the largest offset of any place.
_RARELY_IN_REACH = 0.05


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The references within `searched_rad` of the field's centre.

    An optical or infrared catalogue has a `host_density`, in sources per square arcsecond. If the
    user set no largest offset, it also has `default_offset_arcsec`, which suits that density.
    """

    sources: Sources
    searched_rad: float
    name: str = "the reference"
    correlated_error: CorrelatedError = NO_CORRELATED_ERROR
    host_density: float | None = None
    default_offset_arcsec: float = np.inf


@dataclass(frozen=True, eq=False)
class Hosts:
    """What a catalogue of hosts says of the field. The fit takes this in place of the pairs.

    Attributes
    ----------
    rows
        The measured sources that may have a host, whether or not one reference stands out.
    places, noise_arcsec
        For each of those, the true position that all its possible hosts imply, and its error per
        axis.
    pair_noise_arcsec
        For each pair of the matching, the rms per axis expected between source and host.
    share
        The share of the sources that have a host in the catalogue.
    floor_arcsec
        The rms per axis by which even small, bright sources miss their hosts.
    """

    rows: Ints
    places: Sources
    noise_arcsec: Floats
    pair_noise_arcsec: Floats
    share: float
    floor_arcsec: float


@dataclass(frozen=True, eq=False)
class Matching:
    """The pairs that were found: `rows` of the measured list, and their `partners`.

    `log_odds` is the vote's natural log of the odds against chance. `n_possible` is how many
    pairs there could be, as the reference may be the shallower list. A ready-made cross-match
    has only the first two fields. With `hosts`, a pair is one that is likelier than not.
    """

    rows: Ints
    partners: Sources
    log_odds: float | None = None
    refinement: Refinement | None = None
    n_possible: int = 0
    hosts: Hosts | None = None


def match(
    circle: Circle,
    measured: Sources,
    catalogue: Catalogue,
    observation: Observation,
    max_offset_arcsec: float,
) -> Matching:
    """Pair measured sources with references, one to one, or raise NoCalibratorsError.

    Parameters
    ----------
    circle
        The field, whose chart the fit uses.
    measured, catalogue
        The compact sources that were measured, and the reference.
    observation
        Its beam and frequency set the noise and the structure to expect.
    max_offset_arcsec
        The largest offset to look for.
    """
    if not len(measured):
        raise NoCalibratorsError("it has no compact source to match")
    if not len(catalogue.sources):
        raise NoCalibratorsError(f"{catalogue.name} has no source in the field")
    beam_arcsec = observation.beam.mean_arcsec if observation.beam else None
    reference = blended_at_beam(catalogue.sources, beam_arcsec, len(measured))
    candidates = find_candidates(
        circle, measured, reference, max_offset_arcsec, catalogue.searched_rad
    )
    points, noise_terms = points_on(circle, measured.xyz), measured_noise_terms(circle, measured)
    stated = mean_variance(noise_terms[:, 1])
    priority = -stated if np.ptp(brightness(measured)) == 0 else brightness(measured)
    # The smallest scatter worth a vote: that of the better positions, with floors set by hand.
    noise_arcsec = max(float(np.sqrt(np.percentile(stated, 25))), (beam_arcsec or 0) / 25, 2.0)
    first_vote = vote(candidates, points, priority, noise_arcsec, max_offset_arcsec)
    needed, advice = ACCEPTED_LOG_ODDS, ""
    in_field = int(circle.contains(reference.xyz).sum())
    if first_vote.log_odds < needed and min(len(measured), in_field) <= _MOST_FOR_A_LONE_PAIR:
        # The default reach is twenty times the usual offset, which stands in for a frequency.
        known_hz = observation.frequency_hz
        usual = float(erickson_rad(known_hz)) / ARCSEC if known_hz else max_offset_arcsec / 20
        usual = float(np.hypot(usual, 2 * noise_arcsec))
        first_vote = lone_vote(candidates, brightness(measured), len(reference), usual)
        # Where chance seldom puts any reference in reach, lower odds admit no more wrong pairs.
        in_reach = np.pi * max_offset_arcsec**2 * candidates.density.max(initial=0)
        needed = LONE_LOG_ODDS / (2 if in_reach < _RARELY_IN_REACH else 1)
        advice = ". To vouch for one pair, give it as matches, or as inbeam to ionolocate"
    if first_vote.log_odds < needed or not len(first_vote.seeds):
        raise NoCalibratorsError(
            f"its {len(measured)} compact source{'s' * (len(measured) > 1)} and {catalogue.name} "
            f"agree no better than chance within maxoffset ({max_offset_arcsec / 60:.3g} arcmin)"
            + advice
            * bool(len(candidates.measured))
        )
    covariance, expected = (
        stated_covariance(circle, reference),
        usual_structure_arcsec(circle, observation),
    )
    refinement = refine_matches(
        MatchProblem(candidates, points, noise_terms, covariance, beam_arcsec, expected),
        first_vote.seeds,
    )
    pairs = candidates[refinement.rows]
    partners = reference[pairs.reference]
    return Matching(
        pairs.measured,
        partners,
        first_vote.log_odds,
        refinement,
        _possible_pairs(measured, reference),
    )


def _possible_pairs(measured: Sources, reference: Sources) -> int:
    """Count the shorter of the two lists, over the sky that the measured sources cover."""
    tree = cKDTree(measured.xyz)
    # Nearly every place among the sources is closer to one of them than its third neighbour is.
    spacing = tree.query(measured.xyz, [min(4, len(measured))])[0][:, 0]
    distance, nearest = tree.query(reference.xyz, distance_upper_bound=spacing.max())
    among = distance <= np.append(spacing, 0)[nearest]
    return min(len(measured), int(among.sum()))
