"""The Gaussian process against its own definition, by finite differences and dense algebra."""

import pkgutil
from dataclasses import replace
from importlib import import_module
from inspect import isabstract

import numpy as np
import pytest

from iono_casa.infield.gp import components, learn
from iono_casa.infield.gp.components.base import Component
from iono_casa.infield.gp.components.free_form import FreeForm
from iono_casa.infield.gp.components.linear import Linear
from iono_casa.infield.gp.components.noise import Noise
from iono_casa.infield.gp.components.stationary import Stationary
from iono_casa.infield.gp.components.survey_error import SurveyError
from iono_casa.infield.gp.components.turbulence import Turbulence
from iono_casa.infield.gp.components.wave import Wave
from iono_casa.infield.gp.data import IDENTITY, Data, Points
from iono_casa.infield.gp.likelihood import MarginalLikelihood
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.posterior import LARGE_TILES, TileSizes, predict

SCREEN = Turbulence.with_prior(100, 100, 4.0, 0.6)
NOISE = Noise.with_prior(np.array([2.0, 1.0]), np.ones(2))


class Matern(Stationary):
    """k(r) = v (1 + s) exp(-s) I, with s = √3 r / L. `theta` holds log v and log L."""

    @classmethod
    def initial(cls, scales):
        theta = np.log([scales.start / 20, 0.5])
        return [cls(theta, prior_mean=theta, prior_precision=np.eye(2) / 4)]

    @classmethod
    def example(cls):
        return cls(np.log([9, 0.4]), np.zeros(2), np.eye(2))

    def kernel(self, dx, dy):
        variance, length = np.exp(self.theta)
        s = 3**0.5 * np.hypot(dx, dy) / length
        return np.multiply.outer(IDENTITY, variance * (1 + s) * np.exp(-s))

    def kernel_derivatives(self, dx, dy):
        s, k = 3**0.5 * np.hypot(dx, dy) / np.exp(self.theta[1]), self.kernel(dx, dy)
        return np.array([k, k * s**2 / (1 + s)])


EACH_COMPONENT = pytest.mark.parametrize(
    "part",
    [
        pytest.param(replace(kind.example(), fixed=fixed), id=f"{kind.__name__}-{fixed=}")
        for kind in (*components.COMPONENTS, Matern)
        for fixed in (False, True)
    ],
)


def mixed_points(count, rng):
    """Measured at several frequencies and in two epochs, with five places seen twice."""
    xy = rng.uniform(-0.7, 0.7, (count, 2))
    xy[-5:] = xy[:5]
    points = Points.at(xy, 1.2, rng.uniform(0.3, 1, count), 1, rng.integers(2, size=count))
    return replace(points, measured=True, facet=np.arange(count) % 5 - 1)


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


def check_gradient(model, count):
    rng = np.random.default_rng(1)
    points = mixed_points(count, rng)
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


@EACH_COMPONENT
def test_the_gradient_of_each_component(part):
    check_gradient(Model(NOISE, (part,)), 40)


@pytest.mark.parametrize("count", [40, 300])  # exactly, and in blocks
def test_the_gradient_of_all_components_together(count):
    shift = Linear.with_prior(np.array([30.0]), fixed=True)
    parts = (kind.example() for kind in components.COMPONENTS)
    check_gradient(Model(NOISE, (shift, *parts)), count)


@EACH_COMPONENT
def test_each_component_is_a_covariance_with_the_variance_it_states(part):
    points, own = mixed_points(30, np.random.default_rng(4)), np.arange(30)
    matrix = Model(NOISE, (part,)).covariance(points, points)
    square = matrix.reshape(60, 60)
    assert square == pytest.approx(square.T)
    assert np.linalg.eigvalsh(square).min() > -1e-9 * square.max()
    assert matrix[:, own, :, own].reshape(30, 4)[:, [0, 1, 3]] == pytest.approx(
        part.variance(points)
    )


def test_every_component_of_the_package_is_listed():
    found = {
        kind
        for module in pkgutil.iter_modules(components.__path__, f"{components.__name__}.")
        for kind in vars(import_module(module.name)).values()
        if isinstance(kind, type) and Component in kind.__mro__ and not isabstract(kind)
    }
    assert found == set(components.COMPONENTS)


def test_a_listed_kernel_is_fitted(monkeypatch):
    monkeypatch.setattr(learn, "COMPONENTS", (*components.COMPONENTS, Matern))
    rng, truth = np.random.default_rng(5), replace(Matern.example(), theta=np.log([400, 0.4]))
    data = drawn(Model(NOISE, (truth,)), Points.at(rng.uniform(-0.7, 0.7, (80, 2)), 0.1), rng)
    fitted = learn.learn(data, learn.initial_model(data, NOISE, None)).chosen
    assert any(isinstance(part, Matern) for part in fitted.components)


@pytest.mark.parametrize("fixed", [False, True])
def test_compiled_kernels_follow_their_equations(fixed):
    def free_form(dx, dy):
        return np.multiply.outer(IDENTITY, 4 / (1 + 2 * (dx**2 + dy**2)) ** 2)

    def wave(dx, dy):
        angle = np.arctan2(-3, 5) + 0.2
        along = np.cos(angle) ** 2, np.cos(angle) * np.sin(angle), np.sin(angle) ** 2
        return np.multiply.outer(
            along, 80 * np.cos(5 * dx - 3 * dy) / (1 + (dx**2 + dy**2) / np.e**4)
        )

    points = mixed_points(20, np.random.default_rng(6))
    for kind, equation in ((FreeForm, free_form), (Wave, wave)):
        plain = type(
            "Plain", (Matern,), {"kernel": staticmethod(equation), "IS_GRADIENT": kind is Wave}
        )
        found, wanted = (
            Model(NOISE, (replace(k.example(), fixed=fixed),)).covariance(points, points)
            for k in (kind, plain)
        )
        assert found == pytest.approx(wanted)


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
