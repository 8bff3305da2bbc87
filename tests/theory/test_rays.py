"""The ray tracer against first principles, and the first-order form against the ray tracer."""

import numpy as np
import pytest
from astropy import units as u
from traced_sky import LEVELS_KM, MWA, VLA, chapman, tilted

from iono_casa import IonoError, theory
from iono_casa.core import sphere
from iono_casa.core.horizon import site_axes
from iono_casa.core.observation import Site
from iono_casa.ionosphere.layers import IonosphereState, ParabolicLayer
from iono_casa.ionosphere.rays import trace
from iono_casa.predict import sky

LAYER = theory.Layer(7 * u.MHz)
PER_DEGREE = 1 * theory.TECU / u.deg


def place(site):
    return f"{site.longitude_deg}deg,{site.latitude_deg}deg,{site.height_m}m"


@pytest.mark.parametrize("site", [VLA, MWA, Site(179.9, -60.0)])
@pytest.mark.parametrize(("per_lon", "per_lat"), [(0, 0), (0.15, -0.4), (-0.3, 0.1)])
def test_first_order_agrees_with_rays_to_2_percent(site, per_lon, per_lat):
    def density(lon, lat, height):
        tilt = per_lon * (lon.value - site.longitude_deg) + per_lat * (
            lat.value - site.latitude_deg
        )
        return LAYER.density(height) * (1 + tilt / LAYER.tec.value)

    ray = 74 * u.MHz, np.arange(0, 360, 45)[:, None] * u.deg, [85, 70, 50, 40, 30] * u.deg
    traced = theory.trace_ray(
        density, *ray, site=place(site), heights=np.arange(230, 516, 15) * u.km
    )
    slopes = {"east_gradient": per_lon * PER_DEGREE, "north_gradient": per_lat * PER_DEGREE}
    simple = theory.first_order(LAYER, *ray, site=place(site), **slopes)
    # Where the wedge cancels the spherical part, the size to compare with is that of the parts.
    spherical = theory.first_order(LAYER, *ray, site=place(site)).elevation
    size = np.maximum(np.hypot(traced.east, traced.north), spherical)
    assert (np.hypot(traced.east - simple.east, traced.north - simple.north) < 0.02 * size).all()


@pytest.mark.parametrize("site", [VLA, MWA])
def test_sources_move_toward_the_zenith_and_toward_more_electrons(site):
    azimuths = [20, 110, 200, 290] * u.deg
    level = theory.trace_ray(LAYER, 74 * u.MHz, azimuths, 45 * u.deg, site=place(site))
    assert (level.elevation > 25 * u.arcsec).all()
    assert (abs(level.azimuth) < 1e-3 * u.arcsec).all()
    for per_lon, per_lat in ((0.5, 0.0), (0.0, -0.5)):
        density = chapman(tilted(site, 20, per_lon, per_lat))
        true = trace(density, LEVELS_KM, site, np.array([0.0, 0, 1]), 74e6).true
        assert np.sign(np.round(-true[:2] / sphere.ARCSEC)).tolist() == [
            np.sign(per_lon),
            np.sign(per_lat),
        ]


def test_the_ray_is_what_a_correlator_measures():
    """Phase paths from one source to antennas on the ground give the direction that is traced."""
    density, centre, frequency_hz = chapman(tilted(MWA)), sphere.to_xyz(35.0, 50.0), 25e6
    true = trace(density, LEVELS_KM, MWA, centre, frequency_hz).true @ site_axes(MWA)
    paths, places = [], []
    for east, north in ((1, 0), (-1, 0), (0, 1), (0, -1)):
        antenna = Site(MWA.longitude_deg + east / 100, MWA.latitude_deg + north / 100, MWA.height_m)
        axes = site_axes(antenna)
        aim = centre
        for _ in range(4):
            ray = trace(density, LEVELS_KM, antenna, aim, frequency_hz)
            aim = sphere.unit(aim + axes @ true - ray.true)
        paths.append(ray.path_km)
        places.append(site_axes(MWA) @ axes[2] * (6371 + MWA.height_m / 1e3))
    baselines, delays = np.diff(places, axis=0)[::2, :2], np.diff(paths)[::2]
    measured = np.linalg.solve(baselines, -delays)
    refraction = np.linalg.norm(centre - site_axes(MWA) @ true)
    assert np.linalg.norm(measured - centre[:2]) < 1e-3 * refraction


def test_a_vacuum_bends_nothing():
    local = sphere.to_xyz(40.0, [0.0, 5, 45, 90])
    true = trace(lambda lon, lat, height: 0 * lon, np.arange(200, 701, 10), VLA, local, 1e7).true
    assert (sphere.separation(true, local) < 0.01 * sphere.ARCSEC).all()


def test_the_few_steps_of_a_prediction_are_enough():
    snapshot = IonosphereState(tilted(VLA, 20, 0.2, -0.4), (ParabolicLayer.centred(450, 300),))
    local = sphere.to_xyz(200.0, [1.0, 10, 30, 60])
    for frequency_hz in (74e6, 25e6):
        fine = trace(snapshot.density, snapshot.levels_km(60), VLA, local, frequency_hz).true
        exact = -sphere.step_between(local, fine)
        quick = sky.refraction(snapshot, VLA, local, frequency_hz, traced=True).sum(axis=0)
        assert (sphere.norm(quick - exact) < 3e-3 * sphere.norm(exact)).all()


def test_hour_angle_and_the_sky_axes():
    azimuth, elevation = theory.horizontal(
        [0, 6, -3] * u.hourangle, [0, 0, 60] * u.deg, "0deg,34deg"
    )
    assert azimuth.value[:2] == pytest.approx([180, 270])
    assert elevation.value[:2] == pytest.approx([56, 0], abs=1e-9)
    rising = theory.first_order(LAYER, 74 * u.MHz, azimuth[2], elevation[2], site="0deg,34deg")
    assert rising.east < 0  # the zenith is west and south of a northern source that is rising
    assert rising.north < 0


def test_a_function_of_place_gives_the_same_as_gradients():
    ray = [50, 74] * u.MHz, 130 * u.deg, 40 * u.deg
    typed = theory.first_order(10 * theory.TECU, *ray, site="0deg,0deg", east_gradient=PER_DEGREE)
    given = theory.first_order(
        lambda lon, lat: 10 * theory.TECU + lon * PER_DEGREE, *ray, site="0deg,0deg"
    )
    assert u.allclose(typed.east, given.east)
    assert (typed.east[0] / typed.east[1]).value == pytest.approx((74 / 50) ** 2)


def test_rays_that_are_turned_back_are_refused():
    with pytest.raises(IonoError, match="1 of 2 rays cannot get through"):
        theory.trace_ray(LAYER, 9 * u.MHz, 0 * u.deg, [80, 20] * u.deg, site="VLA")
    with pytest.raises(IonoError, match="below the horizon"):
        theory.trace_ray(LAYER, 74 * u.MHz, 0 * u.deg, -1 * u.deg, site="VLA")
