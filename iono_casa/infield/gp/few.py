"""State the error of a fit to few sources from the ionosphere of a usual night.

A few offsets cannot show the shape of the structure, and may agree by chance. So the shape is held
at the mean of its prior, and only its level is weighed against the data, on a grid. The shift is
left free, since calibration may have taken any of it out. The posterior mean of the level sets the
covariance, and the width of that posterior the tails.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import softmax

from iono_casa.infield.gp.data import Data
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.tails import Tails
from iono_casa.infield.gp.terms import FreeForm, Linear, Term, Turbulence
from iono_casa.infield.gp.terms.turbulence import SCALES

# The log of a night's variance scatters by this about that of a usual one, which is a factor of 1.8
# in the offsets. The prior has tails, for storms and for images that are corrected already.
_WEATHER_WIDTH, _WEATHER_DOF = 1.1, 8
_LOG_LEVELS = np.linspace(-12, 6, 37)
# Where the data say little, the mean would be that of the prior's tail. So it is capped here.
_CAP_WIDTHS = 2.5
# The widest scale of the screen, the share of its variance that a gradient adds over that angle,
# and the variance that a wrong shape adds to the log of the level. They are set by hand.
_WIDEST_RAD, _LINEAR_SHARE, _SHAPE_VARIANCE = np.radians(8), 0.3, 0.15
# More sightings than this hardly sharpen the level, and cost time.
_MOST_SIGHTINGS = 100
# From this many sources on, the structure is learned.
_FEW, _FEW_IN_A_SERIES = 12, 5


def share_within(radius_rad: float) -> float:
    """Give the share of a usual night's rms structure that lies within a field of this radius."""
    return float(min(np.degrees(radius_rad) / 4, 1) ** 0.8)


def are_few(data: Data) -> bool:
    """Tell whether too few sources are seen to learn the structure. A series needs fewer."""
    return data.n_sources < (_FEW if len(data.times) == 1 else _FEW_IN_A_SERIES)


def usual_night(full: Model, data: Data) -> tuple[Model, Tails]:
    """Put a usual night's structure in place of that in `full`, at the level that fits the data."""
    data = data[:_MOST_SIGHTINGS]
    # The prior is for the structure within the field. Here it must not depend on the field's size.
    whole = 1 / share_within(data.points.radius) ** 2
    expected = whole * full.all_of(Turbulence)[0].expected_variance
    sharpness = (data.points.radius / _WIDEST_RAD) ** 2
    shift = 100 * (expected + float(np.mean(data.offsets**2)))

    def at_level(term: Term, level: float) -> Term:
        if isinstance(term, Turbulence):
            usual = {name: term.prior_mean[term.names.index(name)] for name in SCALES}
            shaped = term.updated(**usual, log_sharpness=np.log(sharpness), log_ratio=0.0)
            return shaped.scaled(whole * level)
        if term.fixed or not term.is_static:
            return term
        if isinstance(term, Linear):
            return Linear.with_prior(shift, _LINEAR_SHARE * sharpness * level * expected)
        if isinstance(term, FreeForm):
            return replace(term, values=term.prior_mean).scaled(level)
        return term

    def model_at(log_level: float) -> Model:
        return Model(full.noise, tuple(at_level(term, np.exp(log_level)) for term in full.terms))

    # The covariance is linear in the level.
    at_one, at_two = (model_at(np.log(level)).data_covariance(data) for level in (1, 2))
    log_p = -(_WEATHER_DOF + 1) / 2 * np.log1p((_LOG_LEVELS / _WEATHER_WIDTH) ** 2 / _WEATHER_DOF)
    for k, level in enumerate(np.exp(_LOG_LEVELS)):
        root = np.linalg.cholesky(at_one + (level - 1) * (at_two - at_one))
        whitened = solve_triangular(root, data.offsets.T.ravel(), lower=True)
        log_p[k] -= whitened @ whitened / 2 + np.log(np.diag(root)).sum()
    weights = softmax(log_p)
    middle = weights @ _LOG_LEVELS
    variance = float(weights @ (_LOG_LEVELS - middle) ** 2)
    mean = weights @ np.exp(np.minimum(_LOG_LEVELS, middle + _CAP_WIDTHS * variance**0.5))
    # Such a spread of levels gives about the tails of this t. The shape is in doubt too.
    return model_at(np.log(mean)), Tails(1.0, 2 + 2 / (min(variance, 1.5) + _SHAPE_VARIANCE))
