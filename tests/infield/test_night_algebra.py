"""The night's smoother and likelihood, against dense algebra and closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from iono_casa.core.circle import Circle
from iono_casa.core.horizon import horizon_axes
from iono_casa.core.observation import Site
from iono_casa.infield.gp.data import Points
from iono_casa.infield.night.components import DriftingScreen, MovingWave, Smooth
from iono_casa.infield.night.learn import LearnedNight
from iono_casa.infield.night.likelihood import Block
from iono_casa.infield.night.model import NightData, NightModel, SightingErrors
from iono_casa.infield.night.motion import motion_of
from iono_casa.infield.night.residuals import held_out_residuals
from iono_casa.infield.night.smoother import Chain
from iono_casa.infield.night.states import StateSpace

SOURCES, TIMES = 5, np.array([0, 1, 2, 2 + 1.04**18, 3 + 1.04**18])


def example(gradual):
    """Five sources in two bands, drawn from a model that has every kind of term."""
    screen = DriftingScreen.with_prior(100.0, 1.0).moving_at([0.08, -0.05])
    theta = screen.theta - np.r_[0, 0, 0, 0, 0, 3, 30, 30, 30, 0, 0, 0]
    model = NightModel(
        SightingErrors(np.log([2.0, 1.0, 4.0]), np.zeros(3), np.eye(3)),
        replace(screen, theta=theta, gradual=gradual),
        (Smooth.with_prior(np.array([30.0, 10, 5]), 8.0, 1.0),),
        (MovingWave.with_prior(80.0, np.array([3.0, -2]), 0.7),),
    )
    rng = np.random.default_rng(0)
    epoch, source = np.nonzero(rng.random((len(TIMES), SOURCES)) < 0.9)
    count, places = len(epoch), Points.at(rng.uniform(-0.5, 0.5, (SOURCES, 2)), 0.1)
    data = NightData(
        *(places, np.ones(SOURCES), np.ones(SOURCES, bool), TIMES, source, epoch),
        *(rng.choice([1, 0.5], count), np.zeros((count, 2)), rng.uniform(1, 3, count)),
        *(np.arange(count), (1.5, 0.5)),
    )
    field, errors = covariances(model, data)
    offsets = np.linalg.cholesky(field + errors) @ rng.normal(size=2 * count)
    return model, replace(data, offsets=offsets.reshape(2, -1).T)


def covariances(model, data):
    points = Points.at(data.places.xy[data.source], 0.1, data.scale)
    field = model.covariance(points, data.times[data.epoch]).reshape(2 * len(data), -1)
    own = data.reference_covariance() + model.errors.own_variance * np.eye(SOURCES)
    errors = own[np.ix_(data.source, data.source)] + np.diag(model.errors.noise(data))
    return field, np.kron(np.eye(2), errors)


@pytest.mark.parametrize("gradual", [False, True])
def test_held_out_residuals_are_those_of_a_dense_fit_without_the_source(gradual):
    model, data = example(gradual)
    space = StateSpace(model, data.places, 0.1)
    bounds = np.searchsorted(data.epoch, range(len(TIMES) + 1)).tolist()
    chain = Chain(space, data, space.basis(data.places), TIMES, bounds)
    found = held_out_residuals(chain, 1 / model.errors.noise(data)).T.ravel()
    (field, errors), offsets = covariances(model, data), data.offsets.T.ravel()
    for source in range(SOURCES):
        own = np.tile(data.source == source, 2)
        alpha = np.linalg.solve((field + errors)[np.ix_(~own, ~own)], offsets[~own])
        assert found[own] == pytest.approx(
            offsets[own] - field[np.ix_(own, ~own)] @ alpha, abs=0.02
        )


@pytest.mark.parametrize("gradual", [False, True])
def test_the_gradient_is_that_of_the_likelihood(gradual):
    model, data = example(gradual)
    block = Block(data, np.zeros(len(data)), np.zeros(SOURCES))
    gradient = block.score(model)[0]
    steps = 1e-4 * np.eye(len(gradient))
    slopes = [
        (block.log_p(model.stepped(s)) - block.log_p(model.stepped(-s))) / 2e-4 for s in steps
    ]
    assert gradient == pytest.approx(slopes, rel=2e-3, abs=2e-3)


@pytest.mark.parametrize(
    ("east_rad_per_s", "north_rad_per_s", "speed", "heading"),
    # Overhead at the equator, the stars pass 350 km up at 25.5 m/s, going west.
    [(0, 0, 25.52, 270), (7.292e-5, 1e-4, 35.0, 0), (2e-4, 0, 44.48, 90)],
)
def test_the_speed_over_the_ground_allows_for_the_turning_earth(
    east_rad_per_s, north_rad_per_s, speed, heading
):
    site, time_mjd, model = Site(30, 0), 51545.0, example(False)[0]
    plane = Circle(horizon_axes(site, time_mjd)[2], 0.01)
    screen = model.screen.moving_at(np.array([east_rad_per_s, north_rad_per_s]) * 60 / 0.01)
    learned = LearnedNight(replace(model, screen=screen), 1e-6 * np.eye(2), True, True)
    motion = motion_of([(time_mjd, learned)], plane, 60.0, site)
    assert motion.relative_to == "ground"
    assert motion.speed_m_per_s == pytest.approx(speed, abs=0.05)
    assert (motion.heading_deg - heading + 180) % 360 == pytest.approx(180, abs=0.1)
    assert motion_of([(time_mjd + 0.5, learned)], plane, 60.0, site).relative_to == "sky"
