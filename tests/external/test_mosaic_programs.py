"""A mosaic beside SWarp's, and through Aegean as its tutorial says."""

import re
import shlex

import mosaic_sky as sky
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from click.testing import CliRunner
from outside_programs import ROOT, program, run
from scipy.ndimage import binary_erosion

from iono_casa.cli import command
from iono_casa.tasks import ionomosaic

pytestmark = pytest.mark.external


def test_with_no_correction_the_pixels_are_swarps(tmp_path):
    swarp = program("SWarp")
    survey = sky.simulate(tmp_path, side=256, layout=(2, 2), corrected=True, centre=(0.1, -70))
    for image, noise in zip(survey.images, survey.noises, strict=True):
        beam = fits.getdata(str(image).replace("image-pb", "beam"))[0, 0]
        fits.writeto(image.with_suffix(".weight.fits"), (beam / np.float32(noise)) ** 2)
    settings = "-RESAMPLING_TYPE LANCZOS4 -COMBINE_TYPE WEIGHTED -SUBTRACT_BACK N -FSCALASTRO_TYPE "
    settings += "NONE -WEIGHT_TYPE MAP_WEIGHT -RESCALE_WEIGHTS N -PROJECTION_TYPE ZEA"
    run([swarp, *survey.images, *settings.split()], tmp_path)
    theirs, weights = (fits.getdata(tmp_path / f"coadd{end}.fits") for end in ("", ".weight"))
    result = ionomosaic(
        survey.images, tmp_path / "m.fits", "none", template=tmp_path / "coadd.fits"
    )
    ours, own_weights = (fits.getdata(result[key]).squeeze() for key in ("outfile", "weight"))
    inside = binary_erosion(weights > 0, iterations=6)
    assert np.isfinite(ours[inside]).all()
    # The two end a snapshot a few pixels apart, and differ there by its share of the weight.
    apart = np.abs(ours - theirs)[inside] / np.hypot(weights[inside] ** -0.5, theirs[inside])
    assert np.median(apart) < 0.01
    assert np.percentile(apart, 90) < 0.06
    assert np.median(own_weights[inside] / weights[inside]) == pytest.approx(1, abs=0.05)


def test_aegean_finds_the_right_fluxes_through_the_psf_map(tmp_path, monkeypatch):
    aegean = program("aegean")
    survey = sky.simulate(tmp_path, 7, side=256, layout=(3, 2), smear=1.12, per_image=70)
    page = (ROOT / "docs/tutorials/mosaic.md").read_text()
    monkeypatch.chdir(tmp_path)
    for line in re.findall(r"^(?:iono-casa mosaic|BANE|aegean) .*", page, re.MULTILINE):
        name, *words = shlex.split(line)
        if name == "iono-casa":
            assert CliRunner().invoke(command, words).exit_code == 0
        else:
            run([aegean.removesuffix("aegean") + name, *words, "--cores", "1"], tmp_path)
    found = Table.read(tmp_path / "sources_comp.fits")
    bright = survey.fluxes > 60 * survey.best_noise(survey.sources)
    places = SkyCoord(found["ra"].data, found["dec"].data, unit="deg")
    rows, apart, _ = survey.sources[bright].match_to_catalog_sky(places)
    assert np.mean(apart.arcsec < 5) > 0.95
    ratios = (found["int_flux"][rows] / survey.fluxes[bright])[apart.arcsec < 5]
    assert np.median(ratios) == pytest.approx(1, abs=0.015)
    assert np.median(np.abs(ratios - 1)) < 0.02
