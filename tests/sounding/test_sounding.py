"""Soundings of skies whose rays were traced through a known ionosphere."""

import json
from dataclasses import replace

import numpy as np
import pytest
from traced_sky import (
    MJD,
    MWA,
    TIME,
    VLA,
    all_sky,
    arcsec_between,
    chapman,
    measured_solution,
    saved,
    skycoord,
    tilted,
    toward,
    traced_true,
)

from iono_casa import IonoError, Solution
from iono_casa.core import sphere
from iono_casa.core.observation import Observation
from iono_casa.sounding.fit import fit_layers
from iono_casa.sounding.result import measured_in
from iono_casa.tasks import ionofit, ionopredict, ionosound

DENSITY = chapman(tilted(VLA))


@pytest.fixture(scope="module")
def sky():
    return all_sky(DENSITY, np.random.default_rng(3), count=210, turn_deg=0.2)


def test_a_sounding_gives_back_the_ionosphere_and_predicts_it(sky, tmp_path):
    result = ionosound(saved(sky, tmp_path / "a.fits"), sectors=4, outfile=tmp_path / "a.json")
    truth = {"vtec": 20, "dtec_dlon": 0.3, "dtec_dlat": -0.8, "height": 396, "rotation": 0.2}
    for name, value in truth.items():
        assert abs(result[name] - value) < 2.5 * result[f"{name}_error"] < 0.2 * abs(value)
    assert (result["constrained"], result["unconstrained"]) == (True, ["thickness"])
    assert [part["vtec"] for part in result["sectors"]] == pytest.approx([20] * 4, rel=0.05)
    seen = toward(VLA, 250, 35)
    true = traced_true(DENSITY, VLA, seen, 74e6)
    for ionosphere in (json.loads(json.dumps(result)), result["ionosphere"], tmp_path / "a.json"):
        made = ionopredict(
            "", "", skycoord(seen), TIME, "VLA", "74MHz", ionosphere, "none", tmp_path / "b.fits",
            radius="1deg", overwrite=True,
        )  # fmt: skip
        corrected = Solution.read(made["solution"]).correct(skycoord(seen))
        assert corrected.separation(skycoord(true)).arcsec < 0.03 * made["offset_before"]


@pytest.mark.slow
def test_the_errors_hold_as_often_as_they_claim():
    rng, pulls = np.random.default_rng(0), []
    for site in [VLA, MWA] * 2:
        tec = rng.uniform(12, 35)
        density = chapman(tilted(site, tec, *rng.normal(0, 0.3, 2)))
        clean = measured_in(all_sky(density, rng, site, 60, noise_arcsec=0), Observation(), 10)[0]
        for _ in range(4):
            noise = rng.normal(0, 10 * sphere.ARCSEC, (len(clean.local), 2))
            offsets = clean.offsets_rad + sphere.combine(noise, sphere.east_north(clean.local))
            found, error = fit_layers(replace(clean, offsets_rad=offsets)).total()
            assert found == pytest.approx(tec, rel=0.1)
            pulls.append((found - tec) / error)
    # Each bound is passed by chance about one time in fifty.
    assert 0.63 < np.sqrt(np.mean(np.square(pulls))) < 1.36
    assert 7 <= (np.abs(pulls) < 1).sum() <= 15


def test_a_ridge_of_tec_widens_the_error(tmp_path):
    def ridge(lon, lat):
        return tilted(VLA, 25, 0.1, -0.3)(lon, lat) - 0.03 * (lat - VLA.latitude_deg) ** 2

    data = all_sky(chapman(ridge), np.random.default_rng(1), count=120)
    result = ionosound(saved(data, tmp_path / "a.fits"))
    assert 2 < abs(result["vtec"] - 25) < 1.5 * result["vtec_error"]
    assert "structure beyond a tilted layer" in " ".join(result["warnings"])


def test_a_low_layer_is_told_from_a_high_one(tmp_path):
    low = chapman(tilted(VLA, 4, 0, 0), 105, 8)

    def density(*place):
        return low(*place) + chapman(tilted(VLA, 12, 0, 0))(*place)

    seen = toward(VLA, np.arange(100) * 137.5, np.geomspace(3, 80, 100))
    levels = np.r_[np.arange(70.0, 200, 4), np.arange(200.0, 1200, 25)]
    offsets = arcsec_between(seen, traced_true(density, VLA, seen, 74e6, levels_km=levels))
    offsets += np.random.default_rng(2).normal(0, 3, offsets.shape)
    data = measured_solution(seen, offsets, Observation(74e6, time_mjd=MJD, site=VLA), 3.0)
    upper, lower = ionosound(saved(data, tmp_path / "a.fits"), layers=2, minelevation="2deg")[
        "layers"
    ]
    assert [upper["tec"], lower["tec"]] == pytest.approx([12, 4], rel=0.1)
    assert [upper["height"], lower["height"]] == pytest.approx([396, 115], rel=0.1)


@pytest.mark.parametrize("elevation", [85, 30])
def test_a_5_degree_field_does_not_constrain_it(tmp_path, elevation):
    rng, centre = np.random.default_rng(0), toward(VLA, 180, elevation)
    seen = sphere.Chart(centre).deproject(np.radians(rng.uniform(-2.5, 2.5, (300, 2))))
    offsets = arcsec_between(seen, traced_true(DENSITY, VLA, seen, 74e6)) + rng.normal(
        0, 10, (300, 2)
    )
    data = measured_solution(seen, offsets, Observation(74e6, time_mjd=MJD, site=VLA))
    result = ionosound(saved(data, tmp_path / "a.fits"), outfile=tmp_path / "a.json")
    assert (result["vtec"], result["constrained"]) == (None, False)
    assert "does not constrain" in result["warnings"][0]
    with pytest.raises(IonoError, match="with a fitted ionosphere"):
        ionopredict("", "", skycoord(centre), TIME, "VLA", "74MHz", tmp_path / "a.json")


def test_refusals(sky, tmp_path):
    bare = saved(replace(sky, observation=Observation(74e6)), tmp_path / "bare.fits")
    with pytest.raises(IonoError, match="does not record its time and site"):
        ionosound(bare)
    with pytest.raises(IonoError, match="below the horizon"):
        ionosound(bare, time=TIME, site="MWA")
    with pytest.raises(IonoError, match="has no measured sources"):
        ionosound(saved(replace(sky, matches=sky.matches[:0]), tmp_path / "empty.fits"))


@pytest.mark.slow
def test_the_real_all_sky_image(real_data, tmp_path):
    image, catalogue = (
        real_data / "images/orca_test_image.fits",
        real_data / "catalogues/vlssr_names.fits.gz",
    )
    result = ionosound(
        ionofit(image, reference=catalogue, solution=tmp_path / "a.fits")["solution"]
    )
    assert result["rotation"] == pytest.approx(0.22, abs=0.03)
    assert 2 < result["vtec_error"] < 15
    assert abs(result["vtec"] - result["iri_vtec"]) < 2 * result["vtec_error"]
