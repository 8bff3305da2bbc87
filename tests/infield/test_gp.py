"""The Gaussian process against its own definition, by finite differences and dense algebra."""

from dataclasses import replace

import numpy as np
import pytest

from iono_casa.infield.gp.components import FreeForm, Linear, Noise, SurveyError, Turbulence, Wave
from iono_casa.infield.gp.data import IDENTITY, Data, Points
from iono_casa.infield.gp.likelihood import MarginalLikelihood
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.posterior import LARGE_TILES, TileSizes, predict

SCREEN = Turbulence.with_prior(100, 100, 4.0, 0.6)
NOISE = Noise.with_prior(np.array([2.0, 1.0]), np.ones(2))


def drawn(model, points, rng):
    noise_terms = np.stack(
        [np.tile(IDENTITY, (len(points), 1)), rng.uniform(1, 2, (len(points), 3)) * [1, 0.3, 1]], 1
    )
    data = Data(points, np.zeros((len(points), 2)), noise_terms, np.zeros((len(points), 3)))
    offsets = model.factor(data) @ rng.normal(size=2 * len(points))
    return replace(data, offsets=offsets.reshape(2, -1).T)


def test_the_screen_is_the_gradient_of_a_potential():
    cos, sin = np.cos(0.6), np.sin(0.6)

    def potential(r):
        q = (r @ [cos, sin]) ** 2 + (r @ [-sin, cos]) ** 2 / 4
        return sum(v * 1.6 / 4**j * np.exp(-q * 4**j / 2) for j, v in enumerate(SCREEN.spectrum[1]))

    r, steps = np.array([0.07, -0.11]), 1e-5 * np.eye(2)
    curvature = [
        [
            potential(r + a + b)
            - potential(r + a - b)
            - potential(r - a + b)
            + potential(r - a - b)
            for a in steps
        ]
        for b in steps
    ]
    ends = (Points.at(xy[None], 1e-6) for xy in (r, 0 * r))
    found = Model(NOISE, (SCREEN,)).covariance(*ends).reshape(2, 2)
    assert found == pytest.approx(-np.array(curvature) / 4e-10, rel=1e-4)


@pytest.mark.parametrize("count", [40, 300])
def test_analytic_derivatives(count):
    rng = np.random.default_rng(1)
    parts = (
        Linear.with_prior(np.array([50.0, 5, 20])),
        Linear.with_prior(np.array([30.0]), fixed=True),
        SCREEN,
        Wave.with_prior(80, np.array([5.0, -3]), 0.2),
        FreeForm.with_prior(9, 4, fixed=True),
    )
    model = Model(NOISE, parts)
    points = Points.at(
        rng.uniform(-0.7, 0.7, (count, 2)), 1.2, rng.uniform(0.3, 1, count), 1, np.arange(count) % 2
    )
    likelihood = MarginalLikelihood(drawn(model, points, rng), 5)
    gradient = likelihood.log_posterior(model).gradient
    numeric = [
        (
            likelihood.log_posterior(model.stepped(step)).value
            - likelihood.log_posterior(model.stepped(-step)).value
        )
        / 2e-4
        for step in 1e-4 * np.eye(len(gradient))
    ]
    assert gradient == pytest.approx(numeric, rel=1e-3, abs=1e-3)


def test_a_reference_error_is_left_in_the_held_out_offsets():
    rng, model = np.random.default_rng(2), Model(NOISE, (SCREEN, SurveyError.of(4.0, 0.3)))
    places = Points.at(rng.uniform(-0.7, 0.7, (50, 2)), 0.1)
    data = drawn(model, replace(places, measured=True), rng)
    quick, slow = predict(model, data, LARGE_TILES), predict(model, data[1:], LARGE_TILES)
    field = quick.leave_one_out.mean - quick.leave_one_out_catalogue
    assert field[0] == pytest.approx(slow.mean.at(places[:1])[0])
    assert np.abs(quick.leave_one_out_catalogue[0]).max() > 0.1


def test_held_out_predictions_are_those_of_a_fit_without_the_source():
    rng, model = np.random.default_rng(2), Model(NOISE, (SCREEN,))
    data = drawn(model, Points.at(rng.uniform(-0.7, 0.7, (50, 2)), 0.1), rng)
    quick = predict(model, data, LARGE_TILES).leave_one_out
    slow = predict(model, data[1:], LARGE_TILES, [data.points[:1]]).at[0]
    assert quick.mean[0] == pytest.approx(slow.mean[0])
    assert quick.covariance[0] == pytest.approx(slow.covariance[0])


def test_tiles_stay_close_to_the_dense_solution():
    rng, model = np.random.default_rng(3), Model(NOISE, (SCREEN,))
    data = drawn(model, Points.at(rng.uniform(-0.7, 0.7, (1000, 2)), 0.1), rng)
    places = [Points.at(rng.uniform(-0.7, 0.7, (200, 2)), 0.1)]
    dense, tiled = (
        predict(model, data, e, places).at[0] for e in (TileSizes(1000, 1, 1, 1), LARGE_TILES)
    )
    assert np.mean((tiled.mean - dense.mean) ** 2) < 0.03 * dense.covariance[:, [0, 2]].mean()
