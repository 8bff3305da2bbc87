"""Header and warp mode put sources where a closed form says, as astropy reads the output."""

import numpy as np
import pytest
import sky_images as sky
from astropy.io import fits
from scipy.ndimage import gaussian_filter

from iono_casa import IonoError
from iono_casa.apply.images.kinds import kind_of
from iono_casa.apply.images.mesh import build_mesh
from iono_casa.formats.images import open_image
from iono_casa.tasks import ionoapply

STEP = sky.PIXEL / 3600
GRIDS = {
    "plain": {},
    "across RA 0": {"ra": 0.002, "dec": 0.0},
    "negative RA": {"ra": -131.1},
    "Dec 87": {"dec": 87.0},
    "north pole": {"dec": 90.0},
    "south pole": {"dec": -90.0},
    "reference outside": {"CRPIX1": -2000.0, "CRPIX2": 1400.0},
    "slant SIN": {"PV2_1": 0.2, "PV2_2": -0.5},
    "NCP": {"CTYPE1": "RA---NCP", "CTYPE2": "DEC--NCP"},
    "TAN": {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"},
    "ZEA": {"CTYPE1": "RA---ZEA", "CTYPE2": "DEC--ZEA"},
    "CROTA2": {"CROTA2": 25.0, "CDELT2": 1.4 * STEP},
    "CD": {"CD1_1": -STEP, "CD1_2": 0.2 * STEP, "CD2_1": 0.2 * STEP, "CD2_2": STEP}
    | {"CD3_3": 1e3, "CD4_4": 1.0, "CDELT1": None, "CDELT2": None, "CDELT3": None},
    "old PC": {"PC01_01": 0.8, "PC01_02": 0.6, "PC02_01": -0.6, "PC02_02": 0.8, "PC03_03": 1.0},
    "B1950": {"RADESYS": None, "EPOCH": 1950.0},
    "Galactic": {"CTYPE1": "GLON-SIN", "CTYPE2": "GLAT-SIN", "RADESYS": None},
    "transposed": {"CTYPE1": "DEC--SIN", "CTYPE2": "RA---SIN", "CRVAL1": 30.0, "CRVAL2": 150.0},
}


@pytest.mark.parametrize("name", GRIDS)
def test_a_header_takes_out_a_linear_distortion(tmp_path, name):
    image, solution, true = sky.field(tmp_path, cards=sky.header(**GRIDS[name]), linear=15)
    result = ionoapply(image, solution, mode="header")
    errors, _ = sky.errors_in(result["outfile"], true)
    assert errors.max() < (0.4 if name == "reference outside" else 0.1)
    assert errors.max() < result["left_max"] + 0.01
    data, cards = fits.getdata(result["outfile"], header=True)
    assert data.tobytes() == fits.getdata(image).tobytes()
    assert not [key for key in cards if key.startswith(("CD1", "CD3", "CROTA", "PC0"))]
    assert cards["CDELT3"] == 1e3


@pytest.mark.parametrize("name", GRIDS)
def test_a_warp_takes_out_a_wave(tmp_path, name):
    image, solution, true = sky.field(tmp_path, cards=sky.header(**GRIDS[name]), linear=15, wave=9)
    result = ionoapply(image, solution)
    errors, peaks = sky.errors_in(result["outfile"], true)
    assert result["mode"] == "warp"
    assert errors.max() < 0.15
    assert np.abs(peaks - 1).max() < 0.002


@pytest.mark.parametrize("mode", ["header", "warp"])
@pytest.mark.parametrize("name", ["plain", "north pole", "NCP", "CROTA2", "B1950", "Galactic"])
def test_casacore_finds_the_correction_in_a_casa_image(tmp_path, name, mode):
    cards = sky.header(**GRIDS[name] | ({"EQUINOX": 1950.0} if name == "B1950" else {}))
    image, solution, true = sky.field(tmp_path, cards=cards, linear=15)
    ionoapply(sky.to_casa(image, tmp_path / "sky.image"), solution, mode=mode)
    data, cards = sky.from_casa(tmp_path / "sky.iono.image")
    assert sky.errors_arcsec(data.squeeze(), cards, true)[0].max() < 0.15


@pytest.mark.parametrize("mode", ["header", "warp"])
def test_stale_sip_cards_are_ignored_and_dropped(tmp_path, mode):
    image, solution, true = sky.field(tmp_path)
    with fits.open(image, "update") as hdus:
        hdus[0].header.update(A_ORDER=2, B_ORDER=2, A_2_0=1e-4, B_0_2=1e-4)
    assert sky.errors_in(ionoapply(image, solution, mode=mode)["outfile"], true)[0].max() < 0.1


def test_real_sip_terms_are_warped_through(tmp_path):
    cards = sky.header(CTYPE1="RA---TAN-SIP", CTYPE2="DEC--TAN-SIP", A_ORDER=2, B_ORDER=2)
    cards.update(A_2_0=1e-4, B_0_2=1e-4)
    for key in [key for key in cards if key.startswith("C") and key[-1] in "34"]:
        del cards[key]
    image, solution, true = sky.field(tmp_path, cards=cards)
    sky.write(image, sky.draw(*sky.spots()), cards)
    assert sky.errors_in(ionoapply(image, solution)["outfile"], true)[0].max() < 0.1
    with pytest.raises(IonoError, match="distortion"):
        ionoapply(image, solution, tmp_path / "header.fits", "header")


def test_auto_weighs_what_a_header_leaves_against_the_uncertainty(tmp_path):
    image, _, true = sky.field(tmp_path, wave=1.5)
    screen = sky.Screen.over(sky.header(), wave=1.5)
    sharp, vague = (
        ionoapply(image, screen.solution(tmp_path / "s.fits", sigma), overwrite=True)
        for sigma in (0.2, 10)
    )
    assert (sharp["mode"], vague["mode"]) == ("warp", "header")
    errors, _ = sky.errors_in(vague["outfile"], true)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(vague["left_rms"], rel=0.3)
    assert f'{vague["left_rms"]:.2f}" rms' in vague["summary"][0]


def _sides(path):
    matrix = sky.wcs_of(fits.getheader(path)).pixel_scale_matrix
    return np.linalg.svd(matrix, compute_uv=False) * 3600


@pytest.mark.parametrize("mode", ["auto", "header"])
@pytest.mark.parametrize("name", ["plain", "old PC", "transposed"])
def test_a_header_that_turns_and_scales_keeps_pixels_square(tmp_path, name, mode):
    cards = sky.header(**GRIDS[name])
    image, _, _ = sky.field(tmp_path, cards=cards)
    screen = sky.Screen.over(cards)
    centre = screen.centre
    screen.steps = lambda seen: (
        0.004 * np.cross(centre, seen) + 0.003 * (seen * (seen @ centre)[:, None] - centre)
    )
    result = ionoapply(image, screen.solution(tmp_path / "s.fits"), mode=mode)
    true = screen.true(sky.wcs_of(cards).pixel_to_world(*sky.spots()))
    assert (result["mode"], result["warnings"]) == ("header", [])
    assert sky.errors_in(result["outfile"], true)[0].max() < 0.05
    longer, shorter = _sides(result["outfile"])
    assert longer == pytest.approx(shorter, rel=1e-14)
    assert longer == pytest.approx(0.997 * sky.PIXEL, rel=1e-4)


def test_a_shear_is_warped_unless_a_header_is_asked_for_or_the_pixels_were_oblong(tmp_path):
    image, solution, _ = sky.field(tmp_path, linear=15)
    auto, header = (ionoapply(image, solution, tmp_path / m, m) for m in ("auto", "header"))
    assert (auto["mode"], auto["warnings"]) == ("warp", [])
    assert "oblong" in auto["summary"][0]
    assert _sides(auto["outfile"]) == pytest.approx([sky.PIXEL] * 2, rel=1e-13)
    assert "no longer square" in header["warnings"][0]
    image, solution, _ = sky.field(tmp_path, cards=sky.header(CDELT2=1.4 * STEP), linear=15)
    oblong = ionoapply(image, solution)
    assert (oblong["mode"], oblong["warnings"]) == ("header", [])


def test_a_solution_that_is_scaled_implausibly_far_gives_a_warning(tmp_path):
    image, _, _ = sky.field(tmp_path)
    solution = sky.Screen.over(sky.header()).solution(tmp_path / "s.fits", frequency_hz=1400e6)
    assert any("implausibly far" in text for text in ionoapply(image, solution)["warnings"])


def test_a_warp_keeps_the_rms_of_noise(tmp_path):
    image, solution, _ = sky.field(tmp_path, shift=(10, 10), wave=2)
    noise = gaussian_filter(np.random.default_rng(2).normal(size=(sky.NY, sky.NX)), 4 / 2.355)
    sky.write(image, noise, sky.header())
    warped = fits.getdata(ionoapply(image, solution, mode="warp")["outfile"])
    assert warped.dtype.itemsize == 8
    assert np.nanstd(warped) == pytest.approx(noise.std(), rel=0.005)


def test_blanks_move_with_the_sky_and_do_not_grow(tmp_path):
    image, solution, _ = sky.field(tmp_path, shift=(2.3 * sky.PIXEL, -1.4 * sky.PIXEL))
    flat = np.full((sky.NY, sky.NX), 5, np.float32)
    flat[60:70, 40:55] = flat[20, 100] = np.nan
    sky.write(image, flat, sky.header())
    warped = fits.getdata(ionoapply(image, solution, mode="warp")["outfile"])
    # East is to the left, so the sky moves two pixels right and one up.
    wanted = np.full_like(flat, np.nan)
    wanted[1:, 2:] = flat[:-1, :-2]
    np.testing.assert_allclose(warped, wanted, rtol=1e-5)


@pytest.mark.parametrize("ra_dec", [(20.0, 37.0), (0.0, 90.0)])
@pytest.mark.parametrize("mode", ["header", "warp"])
def test_an_all_sky_image_is_right_down_to_the_horizon(tmp_path, mode, ra_dec):
    cards = sky.header(*ra_dec, nx=256, ny=256, pixel=1700, BMAJ=2.0, BMIN=2.0)
    wcs = sky.wcs_of(cards)
    screen = sky.Screen(wcs.pixel_to_world(128, 128), radius_deg=90)
    axis = np.radians([0.3, -0.2, 0.25])
    screen.steps = lambda apparent: np.cross(axis, apparent)
    solution = screen.solution(tmp_path / "s.fits")
    y, x = np.indices((256, 256))
    apparent = wcs.pixel_to_world(x.ravel(), y.ravel())
    # Each pixel holds its own column and row, which the kernel reproduces exactly.
    image = sky.write(tmp_path / "a.fits", np.array([x, y], np.float32)[:, None], cards)
    data, new = fits.getdata(ionoapply(image, solution, mode=mode)["outfile"], header=True)
    on_sky = np.isfinite(apparent.ra.deg)
    held = data.reshape(2, -1)
    np.testing.assert_array_equal(held[:, ~on_sky], [x.ravel()[~on_sky], y.ravel()[~on_sky]])
    assert np.isnan(held[0]).sum() < 10
    true = screen.true(wcs.pixel_to_world(*held[:, on_sky]))
    miss = np.hypot(
        *np.subtract(sky.wcs_of(new).world_to_pixel(true), [x.ravel()[on_sky], y.ravel()[on_sky]])
    )
    assert np.isfinite(miss).mean() > 0.999
    assert np.nanmax(miss) < 0.01


def test_an_undersampled_image_keeps_centroids_and_fluxes_and_says_so(tmp_path):
    image, solution, true = sky.field(tmp_path, shift=(29, -11))
    cards, pixels = sky.header(BMAJ=1.2 * STEP, BMIN=1.2 * STEP), np.rint(sky.spots())
    sky.write(image, sky.draw(*pixels, width=1.2), cards)
    true = sky.Screen.over(cards, shift=(29, -11)).true(sky.wcs_of(cards).pixel_to_world(*pixels))
    result = ionoapply(image, solution, mode="warp")
    assert "1.2 pixels wide" in result["warnings"][0]
    warped, (y, x) = fits.getdata(result["outfile"]), np.indices((sky.NY, sky.NX))
    for true_x, true_y in zip(*sky.wcs_of(cards).world_to_pixel(true), strict=True):
        near = np.where(np.hypot(x - true_x, y - true_y) < 8, warped, 0)
        assert near.sum() == pytest.approx(fits.getdata(image).sum() / 16, rel=1e-3)
        centroid = np.array([(near * x).sum(), (near * y).sum()]) / near.sum()
        assert centroid == pytest.approx([true_x, true_y], abs=0.005)


@pytest.mark.parametrize(
    ("name", "unit"), [("a.fits", "JY/PIXEL"), ("a-MFS-model.fits", "JY/BEAM")]
)
def test_a_model_keeps_the_flux_of_each_component(tmp_path, name, unit):
    image, solution, _ = sky.field(tmp_path, name, linear=60, wave=9)
    model, (x, y) = np.zeros((sky.NY, sky.NX), np.float32), np.rint(sky.spots()).astype(int)
    model[y, x] = 2.5
    sky.write(image, model, sky.header(BUNIT=unit))
    warped = fits.getdata(ionoapply(image, solution)["outfile"])
    fluxes = [warped[j - 12 : j + 13, i - 12 : i + 13].sum() for i, j in zip(x, y, strict=True)]
    assert fluxes == pytest.approx([2.5] * 16, rel=2e-3)
    assert warped.sum() == pytest.approx(model.sum(), rel=5e-4)


@pytest.mark.parametrize("kind", [np.uint8, np.float32])
def test_an_inverse_warp_takes_a_mask_to_the_apparent_sky_and_keeps_it_binary(tmp_path, kind):
    image, solution, true = sky.field(tmp_path, wave=9)
    mask = (sky.draw(*sky.wcs_of(sky.header()).world_to_pixel(true)) > 0.3).astype(kind)
    path = sky.write(tmp_path / "regions.fits", mask, sky.header())
    warped = fits.getdata(ionoapply(path, solution, inverse=True)["outfile"])
    assert warped.dtype.newbyteorder("=") == kind
    assert set(np.unique(warped)) == {0, 1}
    seen = fits.getdata(image).squeeze()
    assert warped[seen > 0.6].all()
    assert not warped[seen < 0.1].any()


@pytest.mark.parametrize(
    ("name", "where", "value", "kind"),
    [
        ("a.fits", np.s_[3:6, 3:6], 1, "mask"),
        ("a.fits", np.s_[3, 3], 1, "image"),
        ("a.fits", np.s_[:], 1, "image"),
        ("islands_mask.fits", np.s_[3, 3], 7, "mask"),
        ("masked.fits", np.s_[3:6, 3:6], 0.7, "image"),
        ("run-model.fits", np.s_[:], 0.7, "image"),
        ("run.alpha.fits", np.s_[:], 0.7, "map"),
    ],
)
def test_what_the_pixels_are_taken_for(tmp_path, name, where, value, kind):
    pixels = np.zeros((9, 9), np.float32)
    pixels[where] = value
    with open_image(sky.write(tmp_path / name, pixels, sky.header())) as image:
        assert kind_of(image) == kind


def test_the_mesh_follows_a_narrow_bump_and_an_edge():
    def shifts(x, y):
        bump = 3 * np.exp(-((x - 150) ** 2 + (y - 90) ** 2) / 200)
        pairs = np.stack([bump + x / 100, np.where(x + y < 99, np.nan, -bump)], axis=-1)
        return np.where(np.isnan(pairs).any(axis=-1, keepdims=True), np.nan, pairs)[:, None]

    y, x = np.indices((200, 301)).reshape(2, -1)
    wanted = np.nan_to_num(shifts(x, y)[:, 0].T).reshape(2, 200, 301)
    found = build_mesh(shifts, (200, 301), detail_pixels=10).shifts(0, 200, np.ones(1))
    assert np.abs(found - wanted).max() < 0.01
