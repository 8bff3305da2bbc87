"""Choose the surveys that suit an observation."""

from __future__ import annotations

import math

import numpy as np

from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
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


def rank_surveys(field: Circle, observation: Observation) -> list[Survey]:
    """Return the surveys that reach into the field, best first."""
    reaching = [survey for survey in SURVEYS if survey.covers(field.probes).any()]
    return sorted(reaching, key=lambda survey: _cost(survey, field, observation))


def choose_surveys(field: Circle, observation: Observation) -> list[Survey]:
    """Return the surveys that would be joined if all could be had, and none had holes."""
    chosen, gaps = [], np.ones(len(field.probes), bool)
    for survey in rank_surveys(field, observation):
        if (gaps & survey.covers(field.probes)).mean() >= SMALLEST_GAP:
            chosen.append(survey)
            gaps &= ~survey.covers(field.probes)
    return chosen


def _cost(survey: Survey, field: Circle, observation: Observation) -> float:
    """Score how poorly a survey suits. Accuracy counts most in a small beam, frequency in a large.

    In a large beam the brightest sources must be the same ones in image and survey. A survey
    coarser than the image blends its sources, which is worse than one that splits them.
    """
    beam_arcsec = observation.beam.mean_arcsec if observation.beam else _USUAL_BEAM_ARCSEC
    frequency_hz = observation.frequency_hz or _USUAL_FREQUENCY_HZ
    coarser = math.log(survey.beam_arcsec / beam_arcsec) if survey.beam_arcsec else 2.0
    count = max(survey.per_square_degree * field.square_degrees, 1e-3)
    return (
        _BEAMS_PER_ERROR * survey.accuracy_arcsec / beam_arcsec
        + 0.4 * abs(math.log(survey.frequency_hz / frequency_hz))
        + max(coarser, -0.3 * coarser)
        + max(math.log(_ENOUGH_SOURCES / count), 0)
        + 0.5 * float(1 - survey.covers(field.probes).mean())
    )
