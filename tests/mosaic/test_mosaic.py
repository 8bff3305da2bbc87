"""Mosaics of simulated snapshots: their accuracy, verdicts, weights, PSF maps and flux scales."""

import csv
import json
import re
import shutil
from pathlib import Path

import mosaic_sky as sky
import numpy as np
import pytest
from astropy.io import fits

from iono_casa import IonoError
from iono_casa.tasks import ionobatch, ionofit, ionomosaic

SMALL = {"side": 256, "layout": (2, 2), "per_image": 80}


@pytest.fixture(autouse=True)
def one_process(monkeypatch):
    monkeypatch.setenv("IONO_CASA_THREADS", "1")


def made(folder, seed=0, simulated=(), **arguments):
    survey = sky.simulate(folder, seed, **dict(simulated))
    arguments = {"reference": survey.reference, **arguments}
    return ionomosaic(folder / "snap*.fits", folder / "mosaic.fits", **arguments), survey


def rejected(result):
    return {Path(one["image"]).name[:7]: one["reason"] for one in result["rejected"]}


def check_targets(result, survey):
    found = sky.figures(
        result, survey, listed=len(survey.images) < 12
    )  # few images hold few sources
    assert found["sources"] >= 5
    assert found["offset rms"] < 0.022
    assert found["median peak"] == pytest.approx(1, abs=0.01)
    assert found["lowest peak"] > 0.97
    assert found["noise over least"] == pytest.approx(1, abs=0.04)
    assert found["worst weight error"] < 0.09
    assert found["area error of 9 in 10"] < 0.03
    assert found["median flux"] == pytest.approx(1, abs=0.01)


def test_twelve_pointings_across_ra_zero(tmp_path):
    result, survey = made(tmp_path, report=tmp_path / "mosaic.html")
    assert list(rejected(result)) == ["snap005"]
    assert re.search(r"blurred to 1\.3[3-7] times", rejected(result)["snap005"])
    check_targets(result, survey)
    assert result["warnings"] == ["1 of 12 snapshots were left out."]
    assert sum(
        one["share"] for one in json.loads(json.dumps(result))["snapshots"]
    ) == pytest.approx(1)
    page = (tmp_path / "mosaic.html").read_text()
    assert page.count("data:image/png") == 3
    assert "left out: its compact sources are blurred" in page


def test_corrected_images_around_the_pole_are_known_by_their_noise(tmp_path):
    survey = sky.simulate(tmp_path, 1, centre=(40, 89.9), corrected=True, ruined=None, **SMALL)
    for number, image in enumerate(survey.images):
        image.rename(tmp_path / f"sky{number}.fits")
    beams = tmp_path / "*beam.fits"
    result = ionomosaic(tmp_path / "sky?.fits", tmp_path / "m.fits", survey.reference, beams)
    check_targets(result, survey)


def test_the_psf_map_holds_a_blur_that_varies_and_the_local_noise_stands_in_for_beams(tmp_path):
    simulated = SMALL | {"smear": lambda x: 1.03 + 0.14 * x, "corrected": True, "beams": False}
    result, survey = made(tmp_path, 2, simulated)
    assert not result["rejected"]
    assert any("has no primary beam" in text for text in result["warnings"])
    found = sky.measure(result, survey, listed=True)
    assert np.percentile(np.abs(found["area"] - 1), 90) < 0.04
    assert np.median(found["peak"]) == pytest.approx(1, abs=0.015)
    assert np.median(found["flux"]) == pytest.approx(1, abs=0.01)
    assert sky.noise_ratios(result, survey)[1] == pytest.approx(1, abs=0.1)
    blur = fits.getdata(result["psf"])[3]
    assert blur[:, -15].mean() - blur[:, 15].mean() > 0.04


@pytest.mark.slow
def test_snapshots_are_aligned_and_scaled_by_one_another(tmp_path):
    simulated = SMALL | {"scale_error": 0.2}
    result, survey = made(tmp_path, 3, simulated, reference="self", fluxscale="self")
    factors = [one["factor"] for one in result["snapshots"]]
    assert factors * survey.scales == pytest.approx(1, abs=0.01)
    found = sky.measure(result, survey, least_snr=120, listed=True)
    assert np.median(found["peak"]) > 0.99
    assert np.std(found["flux"]) < 0.012
    assert "The frame is relative" in result["summary"][0]


@pytest.mark.slow
def test_a_catalogue_ties_the_flux_scale_and_unequal_scales_are_otherwise_warned_of(tmp_path):
    result, survey = made(tmp_path, 4, SMALL | {"scale_error": 0.2})
    assert [one["factor"] for one in result["snapshots"]] == [1] * 4
    assert any("fluxscale='self'" in text for text in result["warnings"])
    rows = np.loadtxt(survey.reference, delimiter=",", skiprows=1) * (1, 1, 1.5)
    np.savetxt(tmp_path / "f.csv", rows, delimiter=",", header="ra_deg,dec_deg,flux", comments="")
    again = {"outfile": result["outfile"], "reference": survey.reference, "overwrite": True}
    result = ionomosaic(survey.images, fluxscale=tmp_path / "f.csv", **again)
    factors = [one["factor"] for one in result["snapshots"]]
    assert factors * survey.scales == pytest.approx(1.5, rel=0.02)


@pytest.fixture(scope="module")
def spoiled(tmp_path_factory):
    """One field at nine times, of which six are bad, each in its own way."""
    folder, rng = tmp_path_factory.mktemp("spoiled"), np.random.default_rng(0)
    survey = sky.simulate(folder, 5, **SMALL | {"layout": (9, 1), "spacing": 0, "ruined": 0})
    changes = {
        1: lambda pixels: pixels * 1e-3,
        2: lambda pixels: pixels + rng.normal(0, 0.1, pixels.shape).astype("f4"),
        3: lambda pixels: pixels[..., ::-1, ::-1],
        4: lambda pixels: pixels * 0,
    }
    for number, change in changes.items():
        pixels, header = fits.getdata(survey.images[number], header=True)
        fits.writeto(survey.images[number], change(pixels), header, overwrite=True)
    survey.images[5].write_bytes(survey.images[5].read_bytes()[:50_000])
    return survey


def test_each_kind_of_bad_snapshot_is_left_out_with_its_reason(spoiled, tmp_path):
    result = ionomosaic(spoiled.images, tmp_path / "m.fits", spoiled.reference)
    words = ["blurred", "flux scale is 0.001", "noise is", "match", "blank", "truncated"]
    assert len(result["rejected"]) == len(words)
    for word, reason in zip(words, rejected(result).values(), strict=True):
        assert word in reason
    assert np.median(sky.measure(result, spoiled, listed=True)["peak"]) > 0.99


@pytest.mark.slow
def test_limits_can_be_set_or_lifted(spoiled, tmp_path):
    def run(reject):
        images = [spoiled.images[k] for k in (0, 6, 7)]
        return ionomosaic(
            images, tmp_path / "m.fits", spoiled.reference, reject=reject, overwrite=True
        )

    assert re.search(r'left \d\d\.\d" off', rejected(run("blur=1.5, error=10arcsec"))["snap000"])
    assert not run("blur=1.5,error=1arcmin")["rejected"]
    kept = run("none")
    assert (kept["n_used"], kept["snapshots"][0]["verdict"]) == (3, "bad")
    assert any("was kept, though" in text for text in kept["warnings"])
    with pytest.raises(IonoError, match=r"reject='none'"):
        run("matches=500")
    for wrong in ("blur=0.5", "sharpness=2", "noise", "blur=nan"):
        with pytest.raises(IonoError, match="is no limit"):
            run(wrong)


@pytest.mark.slow
def test_a_fit_a_batch_and_a_mosaic_agree(spoiled, tmp_path):
    images = [shutil.copy(spoiled.images[k], tmp_path) for k in (0, 1, 6, 7)]
    fit = ionofit(images[0], reference=spoiled.reference)
    assert (fit["verdict"], fit["blur"]) == ("bad", pytest.approx(1.35, abs=0.02))
    assert any("is a bad snapshot" in text for text in fit["warnings"])
    assert ionofit(images[2], reference=spoiled.reference)["verdict"] == "good"
    batch = ionobatch(images, tmp_path / "out", spoiled.reference, workers=1)
    with Path(batch["table"]).open() as file:
        rows = list(csv.DictReader(file))
    mosaic = ionomosaic(images, tmp_path / "m.fits", spoiled.reference)["snapshots"]
    assert [row["verdict"] for row in rows] == [one["verdict"] for one in mosaic]
    assert [one["image"] for one in batch["bad"]] == images[:2]
    assert [float(row["blur"]) for row in rows] == pytest.approx([one["blur"] for one in mosaic])
    assert mosaic[0]["blur"] == fit["blur"]


@pytest.mark.slow
def test_ready_solutions_are_used_as_they_are(tmp_path):
    survey = sky.simulate(tmp_path, 6, **SMALL | {"spacing": 0.1, "ruined": None})
    night = ionofit(survey.images, reference=survey.reference, solution=tmp_path / "night.fits")
    assert [one["verdict"] for one in night["snapshots"]] == ["good"] * 4
    result = ionomosaic(survey.images, tmp_path / "m.fits", solution=night["solution"])
    check_targets(result, survey)
    assert not list(tmp_path.glob("m.work/*.sol.fits"))
    errors = [[one["error"] for one in run["snapshots"]] for run in (result, night)]
    assert errors[0] == errors[1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [11, 12])
def test_other_skies(tmp_path, seed):
    result, survey = made(tmp_path, seed, {"spacing": 0.3 if seed % 2 else 0.5})
    assert list(rejected(result)) == ["snap005"]
    check_targets(result, survey)
