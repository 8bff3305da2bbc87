"""Choose the surveys that suit an observation."""

from __future__ import annotations

import math

import numpy as np

from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.surveys.footprint import from_plane_deg
from iono_casa.surveys.records import SURVEYS, Survey

SMALLEST_GAP = 0.02
"""A survey is added for no less than this share of the field."""

# Assumed where the observation does not say.
_USUAL_FREQUENCY_HZ = 150e6
_USUAL_BEAM_ARCSEC = 60.0
_BEAMS_PER_ERROR = 70  # a good fit finds positions to about this fraction of the beam
# A survey with fewer sources in the field is marked down. This and the weights in `_cost` are
# chosen by hand; tests/surveys/test_references.py holds the choices that they must give.
_ENOUGH_SOURCES = 300
# A radio survey with more sources in a square degree is marked down, since they are mostly too
# faint for the image and only add chance neighbours.
_DEEP_ENOUGH = 100

# When an optical or infrared survey is used, all chosen by hand. In a wider beam a source cannot
# be told from the galaxies beside its host; ASKAP's 15" still can (Jaini et al. 2025).
_WIDEST_BEAM_FOR_HOSTS_ARCSEC = 16.0
# At lower frequencies offsets vary across a field by more than the spacing of the galaxies.
_LOWEST_FREQUENCY_FOR_HOSTS_HZ = 100e6
# Nearer to the Galactic plane stars outnumber galaxies many times, and dust hides the hosts.
_LEAST_LATITUDE_FOR_HOSTS_DEG = 10.0
# This admits a whole LOFAR or ASKAP field, at the cost of up to about 150 requests.
_MOST_HOSTS = 2_000_000


def rank_surveys(field: Circle, observation: Observation, optical: bool = True) -> list[Survey]:
    """Return the surveys that suit the field, best first: any optical ones, then the radio ones."""
    reaching = [s for s in SURVEYS if s.automatic and s.covers(field.probes).any()]
    hosts = [s for s in reaching if s.lists_hosts and _hosts_suit(s, field, observation)]
    radio = [survey for survey in reaching if not survey.lists_hosts]
    hosts.sort(key=lambda survey: survey.accuracy_arcsec)
    radio.sort(key=lambda survey: _cost(survey, field, observation))
    return hosts + radio if optical else radio


def _hosts_suit(survey: Survey, field: Circle, observation: Observation) -> bool:
    """Say whether an optical survey can serve the whole field, at a bearable size."""
    usable = from_plane_deg(field.probes) >= _LEAST_LATITUDE_FOR_HOSTS_DEG
    return (
        observation.beam is not None
        and observation.beam.mean_arcsec <= _WIDEST_BEAM_FOR_HOSTS_ARCSEC
        and (observation.frequency_hz or _USUAL_FREQUENCY_HZ) >= _LOWEST_FREQUENCY_FOR_HOSTS_HZ
        and 1 - (usable & survey.covers(field.probes)).mean() < SMALLEST_GAP
        and survey.rows_in(field) <= _MOST_HOSTS
    )


def choose_surveys(field: Circle, observation: Observation, optical: bool = True) -> list[Survey]:
    """Return the surveys that would be joined if all could be had, and none had holes."""
    chosen, gaps = [], np.ones(len(field.probes), bool)
    for survey in rank_surveys(field, observation, optical):
        if (gaps & survey.covers(field.probes)).mean() >= SMALLEST_GAP:
            chosen.append(survey)
            gaps &= ~survey.covers(field.probes)
    return chosen


def _cost(survey: Survey, field: Circle, observation: Observation) -> float:
    """Score how poorly a radio survey suits, mostly by its accuracy if the beam is small.

    In a large beam the brightest sources must be the same ones in image and survey. A survey
    coarser than the image blends its sources, which is worse than one that splits them.
    """
    beam_arcsec = observation.beam.mean_arcsec if observation.beam else _USUAL_BEAM_ARCSEC
    frequency_hz = observation.frequency_hz or _USUAL_FREQUENCY_HZ
    coarser = math.log(survey.beam_arcsec / beam_arcsec) if survey.beam_arcsec else 2.0
    count = max(survey.per_square_degree * field.square_degrees, 1e-3)
    return (
        _BEAMS_PER_ERROR * survey.accuracy_in(field) / beam_arcsec
        + 0.4 * abs(math.log(survey.frequency_hz / frequency_hz))
        + max(coarser, -0.3 * coarser)
        + max(math.log(_ENOUGH_SOURCES / count), 0)
        + 0.5 * max(math.log(survey.per_square_degree / _DEEP_ENOUGH), 0)
        + 0.5 * float(1 - survey.covers(field.probes).mean())
    )
