"""The smoother against the direct solve of the same model, and the speed against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from gp_samples import CHANGING, NOISE, drawn, moving, scattered, sightings

from iono_casa.core.circle import Circle
from iono_casa.core.horizon import horizon_axes
from iono_casa.core.observation import Site
from iono_casa.infield.gp.learn import Learned
from iono_casa.infield.gp.model import Model
from iono_casa.infield.gp.posterior import LARGE_TILES, predict
from iono_casa.infield.gp.smoother import Smoother
from iono_casa.infield.gp.terms import FacetShift, FreeForm, Linear, SurveyError, Turbulence
from iono_casa.infield.series.motion import motion_of

TIMES = np.array([0, 1, 2, 2 + 1.04**18, 3 + 1.04**18])
STATIC = (
    Linear.example(),
    replace(FreeForm.example(), fixed=True),
    SurveyError.example(),
    FacetShift.example(),
)


def both_ways(changing, sources=25, windows=([0, 1, 2, 3, 4],)):
    """The smoother, and the direct estimates at each time and of the fixed part, at 40 places."""
    model = Model(NOISE, (*STATIC, *changing))
    data = drawn(model, *sightings(sources, TIMES[[0, 1, 3, 4]]))
    places = replace(scattered(40, seed=3), radius=0.3, facet=np.arange(40) % 5 - 1)
    fixed = places.with_gains(0, 1)
    models = [(slots, model) for slots in windows]
    smoothed = Smoother(data, TIMES, models, model, [places], [fixed], hold_out=True)
    direct = predict(model, data, LARGE_TILES, [*map(places.when, TIMES), fixed])
    return smoothed, direct, places


def differences(found, exact):
    """The rms difference of the means over the rms error, and the ratio of the rms errors."""
    variance = exact.covariance[..., [0, 2]].mean()
    ratio = found.covariance[..., [0, 2]].mean() / variance
    return np.sqrt([np.mean((found.mean - exact.mean) ** 2) / variance, ratio])


@pytest.mark.parametrize("gradual", [False, True])
@pytest.mark.parametrize("kind", CHANGING)
def test_the_smoother_agrees_with_the_direct_solve_for_each_term(kind, gradual):
    smoothed, direct, places = both_ways([moving(kind.example(), gradual)])
    found = [type(one)(*parts) for one in smoothed.at for parts in zip(*one, strict=True)]
    for own, exact in zip([*found, *smoothed.at_standing], direct.at, strict=True):
        miss, ratio = differences(own, exact)
        assert miss < 0.3  # which adds 4% to the error
        assert ratio == pytest.approx(1, abs=0.05)
    assert smoothed.mean([2]).at(places) == pytest.approx(found[2].mean, abs=1e-3)


def test_unrelated_times_are_solved_exactly_even_in_windows():
    changing = [kind.example().forgetful() for kind in CHANGING]
    smoothed, direct, _ = both_ways(changing, 5, windows=([0, 1, 4], [2, 3]))
    for part, exact in zip(smoothed.at[0], zip(*direct.at[:-1], strict=True), strict=True):
        assert part == pytest.approx(np.array(exact), abs=2e-3)


def test_held_out_residuals_are_those_of_the_direct_solve():
    """Five sources are five folds, so each is held out alone."""
    screen = Turbulence.example().coarsened(0.3)
    smoothed, direct, _ = both_ways([moving(screen), moving(Linear.example())], 5)
    assert smoothed.residuals == pytest.approx(direct.held_out.from_field, abs=0.02)


@pytest.mark.parametrize(
    ("east_rad_per_s", "north_rad_per_s", "speed", "heading"),
    # Overhead at the equator, the stars pass 350 km up at 25.5 m/s, going west.
    [(0, 0, 25.52, 270), (7.292e-5, 1e-4, 35.0, 0), (2e-4, 0, 44.48, 90)],
)
def test_the_speed_over_the_ground_allows_for_the_turning_earth(
    east_rad_per_s, north_rad_per_s, speed, heading
):
    site, time_mjd = Site(30, 0), 51545.0
    plane, model = (
        Circle(horizon_axes(site, time_mjd)[2], 0.01),
        Model(NOISE, (moving(Turbulence.example()),)),
    )
    learned = Learned(
        "field", model, model, 0, None, None, drawn(model, *sightings(3, TIMES)), None
    )
    drift = np.array([east_rad_per_s, north_rad_per_s]) * 60 / 0.01, 1e-6 * np.eye(2)
    motion = motion_of([(time_mjd, learned, *drift)], plane, 60.0, site)
    assert motion.relative_to == "ground"
    assert motion.speed_m_per_s == pytest.approx(speed, abs=0.05)
    assert (motion.heading_deg - heading + 180) % 360 == pytest.approx(180, abs=0.1)
    assert motion_of([(time_mjd + 0.5, learned, *drift)], plane, 60.0, site).relative_to == "sky"
