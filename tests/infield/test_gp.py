"""The Gaussian process against its own definition, by finite differences and dense algebra."""

import pkgutil
from dataclasses import replace
from importlib import import_module
from inspect import isabstract

import numpy as np
import pytest
from gp_samples import CHANGING, NOISE, drawn, moving, scattered, sightings

from iono_casa.infield.gp import learn, terms
from iono_casa.infield.gp.data import IDENTITY, Points
from iono_casa.infield.gp.likelihood import MarginalLikelihood, prior_of
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.parameters import Prior
from iono_casa.infield.gp.posterior import LARGE_TILES, predict
from iono_casa.infield.gp.terms import Ducts, FreeForm, SurveyError, Term, Turbulence, Wave
from iono_casa.infield.gp.tiles import TileSizes

SCREEN = Turbulence.with_prior(100, 100, 4.0, 0.6)


class Matern(Term):
    """k(r) = v (1 + s) exp(-s) I, with s = √3 r / L."""

    @classmethod
    def initial(cls, scales):
        term = cls.of(log_variance=Prior(np.log(scales.start / 20), 2), log_length=Prior(-0.7, 2))
        return [term.evolving(Prior(2, 2)) if scales.usual_speed else term]

    @classmethod
    def example(cls):
        return cls.of(log_variance=Prior(np.log(9), 1), log_length=Prior(np.log(0.4), 1))

    def add_covariance(self, a, b, matrix):
        s = 3**0.5 * np.linalg.norm(a.xy[:, None] - b.xy, axis=-1) / np.exp(self["log_length"])
        block = np.exp(self["log_variance"]) * (1 + s) * np.exp(-s)
        block *= np.outer(self.gains(a), self.gains(b))
        block *= self.decay(a, b)[a.epochs[1]][:, b.epochs[1]]
        matrix[0, :, 0] += block
        matrix[1, :, 1] += block

    def variance(self, points):
        return np.outer(np.exp(self["log_variance"]) * self.gains(points) ** 2, IDENTITY)


EACH_TERM = pytest.mark.parametrize(
    "part",
    [
        pytest.param(law(kind.example()), id=f"{kind.__name__}-{name}")
        for kind in (*terms.TERMS, Matern)
        for name, law in {"static": lambda t: t, "fixed": lambda t: replace(t, fixed=True)}.items()
    ]
    + [
        pytest.param(moving(kind.example(), gradual), id=f"{kind.__name__}-{gradual=}")
        for kind in (*CHANGING, Matern)
        for gradual in (False, True)
    ],
)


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


def check_gradient(model, sources, times):
    likelihood = MarginalLikelihood(drawn(model, *sightings(sources, times)), 5)
    away, precision = prior_of(model)
    numeric = [
        (likelihood.log_p(model.stepped(step)) - likelihood.log_p(model.stepped(-step))) / 2e-5
        for step in 1e-5 * np.eye(len(model.values))
    ]
    if model.all_of(Ducts):
        # Their narrow lines make the fit's one-sided differences coarse, so the step is cut below.
        gradient = likelihood.scored(model).gradient - precision @ away
        assert gradient == pytest.approx(numeric, rel=3e-3, abs=2e-2)
    with pytest.MonkeyPatch.context() as patch:
        if model.all_of(Ducts):
            patch.setattr(terms.base, "_NUDGE", terms.base._NUDGE / 20)
        gradient = likelihood.scored(model).gradient - precision @ away
    assert gradient == pytest.approx(numeric, rel=1e-3, abs=1e-3)


@EACH_TERM
def test_the_gradient_of_each_term(part):
    check_gradient(Model(NOISE, (part,)), 8, [0, 1, 2.5])


@pytest.mark.parametrize("times", [[0, 1], range(7)], ids=["in tiles", "in time"])
def test_the_gradient_of_all_terms_together_in_blocks(times):
    every = (moving(k.example()) if k in CHANGING else k.example() for k in terms.TERMS)
    check_gradient(Model(NOISE, tuple(every)), 130 // len(times), times)


@EACH_TERM
def test_each_term_is_a_covariance_with_the_variance_and_the_products_it_states(part):
    points = sightings(6, [0, 1, 2.5])[0]
    square, own = part.covariance(points, points), np.arange(len(points))
    assert square == pytest.approx(square.T)
    assert np.linalg.eigvalsh(square).min() > -1e-9 * square.max()
    blocks = square.reshape(2, len(own), 2, -1)[:, own, :, own].reshape(-1, 4)[:, [0, 1, 3]]
    assert blocks == pytest.approx(part.variance(points))
    weights, later = np.random.default_rng(0).normal(size=(2, len(own))), points.when(1.5)
    wanted = part.covariance(later, points) @ weights.ravel()
    assert part.expand(later, points, weights).ravel() == pytest.approx(wanted)


def test_every_term_of_the_package_is_listed():
    found = {
        kind
        for module in pkgutil.iter_modules(terms.__path__, f"{terms.__name__}.")
        for kind in vars(import_module(module.name)).values()
        if isinstance(kind, type) and Term in kind.__mro__ and not isabstract(kind)
    }
    assert found == set(terms.TERMS)


def test_a_listed_term_is_fitted(monkeypatch):
    monkeypatch.setattr(terms, "TERMS", (*terms.TERMS, Matern))
    data = drawn(Model(NOISE, (Matern.example().scaled(50),)), scattered(80))
    fitted = learn.Learner().learn(data, learn.initial_model(data, NOISE, None)).chosen
    assert fitted.all_of(Matern)


def test_compiled_kernels_follow_their_equations():
    points = sightings(6, [0, 1, 2.5])[0]
    (dx, dy), lag = (
        np.moveaxis(points.xy[:, None] - points.xy, -1, 0),
        points.time[:, None] - points.time,
    )
    gains = np.outer(points.ionospheric, points.ionospheric) * np.exp(-abs(lag) / 4)
    found = moving(FreeForm.example()).covariance(points, points)
    assert found == pytest.approx(np.kron(np.eye(2), gains * 4 / (1 + 2 * (dx**2 + dy**2)) ** 2))
    angle, stretch = np.arctan2(-3, 5) + 0.2, 1 + np.sum((points.xy * points.radius) ** 2, 1) / 4
    along = np.outer(*2 * [[np.cos(angle), np.sin(angle)]])
    wave = 80 * np.cos(5 * dx - 3 * dy - 0.07 * lag) / (1 + (dx**2 + dy**2) / np.e**4)
    found = moving(Wave.example()).covariance(points, points)
    assert found == pytest.approx(np.kron(along, wave * gains * np.outer(stretch, stretch)))


def test_ducts_are_alike_along_great_circles_and_push_across_them():
    """Two places on one great circle through the point, and a third beside them."""
    ducts = Ducts.example().updated(log_length=20, growth=0)
    along = np.array([0, 0, 1]) + np.outer([0.1, 0.4, 0.4], ducts.point)
    along[2] += 0.15 * np.cross(ducts.point, [0, 0, 1])
    xyz = along / np.linalg.norm(along, axis=1, keepdims=True)
    points = Points.at(2 * xyz[:, :2] / (1 + xyz[:, 2:]) / 0.3, 0.3)
    matrix = ducts.covariance(points, points).reshape(2, 3, 2, 3)
    across = np.cross(ducts.point, xyz)
    across = np.einsum(
        "nak,nk->na", points.on_sphere[1], across / np.linalg.norm(across, axis=1)[:, None]
    )
    shared = np.einsum("ia,aibj,jb->ij", across, matrix, across)
    assert np.trace(matrix[:, 0, :, 0]) == pytest.approx(shared[0, 0])
    assert shared[0, :2] == pytest.approx(60, rel=0.01)
    assert shared[0, 2] < 20


@pytest.mark.parametrize("times", [[0], [0, 1, 3]])
def test_held_out_residuals_are_those_of_a_fit_without_the_source(times):
    """The source is out of all its times and bands, and keeps the reference's error."""
    model = Model(NOISE, (moving(SCREEN), SurveyError.given(4.0, 0.3)))
    data = drawn(model, *sightings(20, times))
    quick, own = predict(model, data, LARGE_TILES).held_out, data.source == data.source[3]
    both = [data.points[own], replace(data.points[own], measured=False)]
    measured, field = predict(model, data[~own], LARGE_TILES, both).at
    assert quick.from_field[own] == pytest.approx(data.offsets[own] - field.mean)
    assert quick.of_field(model, data).mean[own] == pytest.approx(measured.mean)
    assert quick.of_field(model, data).covariance[own] == pytest.approx(measured.covariance)
    assert np.abs(field.mean - measured.mean).max() > 0.1


def test_tiles_stay_close_to_the_dense_solution():
    model = Model(NOISE, (SCREEN,))
    data, places = drawn(model, scattered(1000)), [scattered(200, seed=1)]
    dense, tiled = (
        predict(model, data, e, places).at[0] for e in (TileSizes(1000, 1, 1, 1), LARGE_TILES)
    )
    assert np.mean((tiled.mean - dense.mean) ** 2) < 0.03 * dense.covariance[:, [0, 2]].mean()


def test_tiles_meet_without_a_seam_where_the_sources_thin_out():
    rng, model = np.random.default_rng(0), Model(NOISE, (SCREEN,))
    data = drawn(model, Points.at(rng.normal(0, 0.3, (1100, 2)), 0.1))
    turn = np.linspace(0, 2 * np.pi, 3000)
    ring = Points.at(0.9 * np.c_[np.cos(turn), np.sin(turn)], 0.1)
    dense, tiled = (
        predict(model, data, e).mean.at(ring) for e in (TileSizes(1100, 1, 1, 1), LARGE_TILES)
    )
    steps = [np.abs(np.diff(one, axis=0)).max() for one in (tiled - dense, dense)]
    assert steps[0] < 0.2 * steps[1]
