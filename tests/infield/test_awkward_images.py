"""Bad planes, smeared sources and missing beams, from the image to the fitted shift."""

import numpy as np
import pytest
from astropy.io import fits
from synthetic import Sky, image_of, saved, table_of

from iono_casa import Solution
from iono_casa.formats.images import open_image
from iono_casa.ladder.planes import sub_bands
from iono_casa.solution.file import read_solution
from iono_casa.tasks import ionofit

SKY = Sky(width=2, shift=(40, -30))
XY = SKY.places(np.random.default_rng(50), 25, 0.85)


def plane(seed=0, mhz=74.0, **options):
    seen = SKY.seen(XY, scale=(74 / mhz) ** 2)
    peaks = np.linspace(30, 90, len(XY))
    return image_of(np.random.default_rng(seed), seen, peaks, SKY.centre, 320, **options)


def cube(path, planes, first_hz=74e6, step_hz=4e4, **cards):
    header = plane().header
    header.update(WCSAXES=3, CTYPE3="FREQ", CRVAL3=first_hz, CDELT3=step_hz, CRPIX3=1)
    header.update(cards)
    fits.writeto(path, np.array(planes, "f4"), header)
    return path


def fitted(folder, mhz=74.0, **inputs):
    """The result, and the median error of the correction in arcseconds."""
    reference = saved(table_of(SKY.coords(XY)), folder / "reference.fits")
    result = ionofit(**inputs, reference=reference, fallback="none")
    seen = SKY.seen(XY, scale=(74 / mhz) ** 2)
    corrected = Solution.read(result["solution"]).correct(seen, f"{mhz}MHz")
    return result, np.median(corrected.separation(SKY.coords(XY)).arcsec)


def spoiled(kind, seed):
    pixels = plane(seed, noise=1000 if kind == "noisy" else 1).data
    if kind == "infinite":
        pixels[::3] = np.inf
    return pixels * {"blank": np.nan, "zero": 0, "faint": 1e-9}.get(kind, 1)


@pytest.mark.parametrize("kind", ["blank", "zero", "noisy", "infinite", "faint"])
@pytest.mark.parametrize(("good", "limit"), [(1, 0.31), (3, 0.15)])
def test_a_bad_plane_spoils_nothing(tmp_path, kind, good, limit):
    planes = [spoiled(kind, 9), *(plane(k).data for k in range(good))]
    result, error = fitted(tmp_path, imagename=cube(tmp_path / "cube.fits", planes))
    assert result["n_matched"] >= 23 and error < limit


@pytest.mark.parametrize("kind", ["blank", "noisy"])
def test_a_bad_sub_band_blocks_nothing(tmp_path, kind):
    planes = [spoiled(kind, 9), plane(1, 74).data, plane(2, 88).data]
    result, error = fitted(tmp_path, imagename=cube(tmp_path / "cube.fits", planes, 60e6, 14e6))
    assert result["n_matched"] >= 46 and error < 0.32


def test_the_frequency_follows_the_weights(tmp_path):
    rng = np.random.default_rng(51)
    planes = [rng.normal(size=(320, 320)) * noise for noise in (1, 2, 0, 300)]
    with open_image(cube(tmp_path / "cube.fits", planes, 70e6, 2e6)) as image:
        (band,) = sub_bands(image)
        noise = band.picture.read(slice(None)).std()
    assert band.frequency_hz == pytest.approx((0.8 / 70e6**2 + 0.2 / 72e6**2) ** -0.5, rel=3e-4)
    assert noise == pytest.approx(0.8**0.5, rel=0.01)


def test_channels_flagged_at_a_fixed_step_give_way_to_their_neighbours(tmp_path):
    planes = np.random.default_rng(52).normal(size=(64, 8, 8))
    planes[::2] = np.nan
    with open_image(cube(tmp_path / "cube.fits", planes)) as image:
        assert [p.index[0] for p in sub_bands(image)[0].planes] == list(range(1, 64, 2))


def test_a_spectral_index_plane_is_not_searched(tmp_path):
    bright = plane().data * 1e-3
    planes = [bright, np.where(bright > 0.005, -0.8, np.nan)]
    path = cube(tmp_path / "obit.fits", planes, CTYPE3="SPECLNMF", NTERM=2, NSPEC=0)
    result, error = fitted(tmp_path, imagename=path)
    assert result["n_matched"] >= 23 and error < 0.26


@pytest.mark.parametrize(
    ("true", "stated_arcsec", "words"),
    [
        ((200, 90, 35), 90, "smeared"),
        ((330, 90, 120), 90, "smeared"),
        ((100, 70, 60), 20, "beam is wrong"),
        ((100, 70, 60), 300, "beam is wrong"),
        ((100, 70, 60), 100 * 3600 / 10, "cannot be right"),
        ((100, 70, 60), 0, "no restoring beam"),
    ],
)
def test_the_sources_show_their_own_shape(tmp_path, true, stated_arcsec, words):
    hdu = plane(beam=true)
    hdu.header.update(BMAJ=stated_arcsec / 3600, BMIN=stated_arcsec / 3600)
    hdu.writeto(tmp_path / "image.fits")
    result, error = fitted(tmp_path, imagename=tmp_path / "image.fits")
    assert result["n_matched"] >= 18 and error < (0.09 if words == "smeared" else 0.29)
    assert set(Solution.read(result["solution"]).matches["reason"]) <= {"", "blend"}
    assert any(words in line and "was estimated" in line for line in result["warnings"])
    beam = read_solution(result["solution"]).observation.beam
    assert (beam.major_arcsec, beam.minor_arcsec, beam.angle_deg) == pytest.approx(true, rel=0.03)


def test_bad_pixels_do_not_pass_for_the_beam(tmp_path):
    hdu = plane()
    hdu.data[10::40, 10::40] += 500
    hdu.writeto(tmp_path / "image.fits")
    result, error = fitted(tmp_path, imagename=tmp_path / "image.fits")
    assert result["n_matched"] >= 18 and error < 0.41
    assert "estimated" not in " ".join(result["warnings"])


@pytest.mark.parametrize("smear_arcsec", [134, 300])
def test_a_list_of_smeared_sources_loses_only_the_one_that_stands_out(tmp_path, smear_arcsec):
    table = table_of(SKY.seen(XY))
    table["size_arcsec"] = smear_arcsec * np.r_[3, np.linspace(0.9, 1.1, len(XY) - 1)]
    listed = saved(table, tmp_path / "list.fits")
    result, error = fitted(tmp_path, sourcelist=listed, beam="90arcsec", frequency="74MHz")
    reasons = Solution.read(result["solution"]).matches["reason"]
    assert np.flatnonzero(reasons == "extended").tolist() == [0] and error < 0.1
