"""Reading, weighting and gridding, against direct Fourier sums."""

import shutil
import sys

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from iono_casa import IonoError
from iono_casa.core import sphere
from iono_casa.formats.casa_tables.access import open_table
from iono_casa.formats.images import open_image
from iono_casa.formats.ms.columns import add_tiled_column
from iono_casa.formats.ms.create import Integration, Pointing, Setup, create_ms
from iono_casa.imaging.canvas import Canvas, CleanComponents
from iono_casa.imaging.gridding import Transform
from iono_casa.imaging.store import Samples
from iono_casa.imaging.warp import CanvasWarp
from iono_casa.tasks import ionoimage

pytest.importorskip("radler")

WINDOWS_HZ = [np.array([70e6, 72e6, 74e6]), np.array([84e6, 80e6])]
CENTRES_DEG = [(359.9, -40.0), (20.0, 10.0)]
SIZE, CELL_RAD = 49, 300 * sphere.ARCSEC


@pytest.fixture(scope="module")
def ms(tmp_path_factory):
    """Noise in two fields and two windows, with uneven weights and every kind of bad sample."""
    path, random = tmp_path_factory.mktemp("dirty") / "noise.ms", np.random.default_rng(1)
    pairs = np.triu_indices(7)

    def noise(*shape):
        return (random.normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)

    rows = [
        Integration(
            5.08e9 + 10 * step, 1, int(step > 3), window, pairs,
            random.uniform(-250, 250, (28, 3)), noise(28, len(channels), 2),
        )
        for window, channels in enumerate(WINDOWS_HZ)
        for step in (2, 0, 5, 1, 3, 4)
    ]  # fmt: skip
    pointings = [Pointing(n, sphere.to_xyz(*at)) for n, at in zip("ab", CENTRES_DEG, strict=True)]
    create_ms(path, Setup("VLA", np.zeros((7, 3)), pointings, WINDOWS_HZ, 2e6, 10.0), rows)
    with open_table(path, writable=True) as main:
        add_tiled_column(main, "CORRECTED_DATA", "complex", (3, 2))
        add_tiled_column(main, "WEIGHT_SPECTRUM", "float", (3, 2))
        for row in range(main.nrows()):
            values = noise(*main.getcell("DATA", row).shape)
            flags = random.random(values.shape) < 0.1
            values[flags], values[random.random(values.shape) < 0.02] = 1e9, np.nan
            main.putcell("CORRECTED_DATA", row, values)
            main.putcell("FLAG", row, flags)
            main.putcell("FLAG_ROW", row, row % 11 == 0)
            weights = random.uniform(0.2, 3, (len(values), 1)) * np.ones(2)
            main.putcell("WEIGHT_SPECTRUM", row, weights.astype(np.float32))
    return path


def direct_sum(path, column="CORRECTED_DATA", field=0, channels=((0, 1, 2), (0, 1))):
    north, west = (np.mgrid[:SIZE, :SIZE] - SIZE // 2) * CELL_RAD
    steps = np.stack([-west, north, np.sqrt(1 - west**2 - north**2) - 1], axis=-1)
    image, total = np.zeros((SIZE, SIZE)), 0.0
    with open_table(path) as main:
        for row in main:
            if row["FIELD_ID"] != field or row["FLAG_ROW"] or row["ANTENNA1"] == row["ANTENNA2"]:
                continue
            for k in channels[row["DATA_DESC_ID"]]:
                if row["FLAG"][k].any() or np.isnan(value := row[column][k].mean()):
                    continue
                uvw = row["UVW"] * WINDOWS_HZ[row["DATA_DESC_ID"]][k] / 299792458
                weight = row["WEIGHT_SPECTRUM"][k, 0]
                image += weight * (value * np.exp(-2j * np.pi * steps @ uvw)).real
                total += weight
    return image / total


def dirty(path, outfile, **options):
    return ionoimage(path, outfile, SIZE, "300arcsec", niter=0, correct=False, **options)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, {}),
        ({"datacolumn": "data"}, {"column": "DATA"}),
        ({"field": "b"}, {"field": 1}),
        ({"spw": "0:0;2,1:1"}, {"channels": ((0, 2), (1,))}),
        ({"spw": "1"}, {"channels": ((), (0, 1))}),
    ],
)
def test_the_dirty_image_is_the_direct_sum_of_the_selected_data(ms, tmp_path, options, expected):
    result = dirty(ms, tmp_path / "a.fits", **options)
    pixels, header = fits.getdata(result["outfile"], header=True)
    truth = direct_sum(ms, **expected)
    assert np.abs(pixels[0, 0] - truth).max() < 2e-3 * truth.max()
    centre = WCS(header, fix=False).celestial.wcs_pix2world([[SIZE // 2] * 2], 0)[0]
    assert centre == pytest.approx(CENTRES_DEG[expected.get("field", 0)])
    assert any("Set field" in text for text in result["warnings"]) == ("field" not in options)


@pytest.mark.parametrize("height", [0, 3, 15, 300])
def test_baselines_near_a_plane_and_far_from_one_give_the_fringes_of_the_corners(height):
    random, canvas = np.random.default_rng(2), Canvas(sphere.to_xyz(10, 20), 128, 0.0015)
    uv = random.uniform(-150, 150, (300, 2))
    uvw = np.c_[uv, uv @ [0.5, -0.3] + height * random.normal(size=300)]
    model = CleanComponents(np.array([3, 70]), np.array([125, 60]), np.ones((1, 2), np.float32))
    east, north = (64 - model.x) * 0.0015, (model.y - 64) * 0.0015
    fringes = np.exp(2j * np.pi * uvw @ [east, north, np.sqrt(1 - east**2 - north**2) - 1])
    values = fringes.sum(axis=1)
    ones = np.ones(300, np.float32)
    transform = Transform(Samples(uvw, values, ones, ones, ones, None), CanvasWarp(canvas, None))
    assert np.std(transform.predict(model) - values) < 0.004
    seen = transform.image(values)[model.y, model.x]
    assert seen == pytest.approx((values @ fringes.conj()).real, rel=0.002)


def test_casa_images_hold_what_the_fits_files_do(ms, tmp_path):
    as_fits, as_casa = dirty(ms, tmp_path / "a-image.fits"), dirty(ms, tmp_path / "a.image")
    assert {path.name for path in tmp_path.iterdir()} == {
        name
        for kind in ("image", "model", "residual", "psf", "alpha")
        for name in (f"a-{kind}.fits", f"a.{kind}")
    }
    with open_image(tmp_path / "a-image.fits") as one, open_image(tmp_path / "a.image") as other:
        assert other.format == "CASA"
        assert one.grid.matches(other.grid)
        rows = slice(0, SIZE)
        assert np.array_equal(one.read(one.planes[0], rows), other.read(other.planes[0], rows))
        assert other.observation.time_mjd == pytest.approx((5.08e9 + 15) / 86400, abs=1e-7)
        assert other.planes[0].beam.major_arcsec == pytest.approx(as_casa["beam"][0], rel=1e-5)
        assert "Made by ionoimage" in " ".join(other.history)
    assert as_fits["beam"] == as_casa["beam"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"field": "a,b"}, "several pointings"),
        ({"spw": "2"}, "no spectral window 2"),
        ({"spw": "1:0~2"}, "channels 0 to 1"),
        ({"spw": "0:70MHz"}, "not understood"),
        ({"datacolumn": "model"}, "no visibilities in a column MODEL_DATA"),
        ({"cell": "60deg"}, "every baseline is too long"),
        ({"imsize": 0}, "give imsize"),
        ({"interval": "60"}, "needs a number and a unit"),
        ({"nsigma": float("nan")}, "zero or more"),
        ({"outvis": "a.psf.fits"}, "named for two outputs"),
    ],
)
def test_bad_settings_are_refused_and_leave_nothing(ms, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(IonoError, match=message):
        ionoimage(ms, "a.fits", **{"imsize": SIZE, "cell": "300arcsec"} | options)
    assert not list(tmp_path.iterdir())


def test_the_input_is_never_an_output(ms, tmp_path):
    with pytest.raises(IonoError, match="would replace the input"):
        ionoimage(ms, tmp_path / "a.fits", SIZE, "300arcsec", outvis=ms, overwrite=True)
    with pytest.raises(IonoError, match="inside the measurement set"):
        dirty(ms, ms / "a.fits")


def test_a_fully_flagged_set_is_refused(ms, tmp_path):
    shutil.copytree(ms, tmp_path / "flagged.ms")
    with open_table(tmp_path / "flagged.ms", writable=True) as main:
        main.putcol("FLAG_ROW", np.ones(main.nrows(), bool))
    with pytest.raises(IonoError, match=r"flagged\.ms: all its data .* are flagged"):
        dirty(tmp_path / "flagged.ms", tmp_path / "a.fits")


def test_without_sources_or_a_fallback_nothing_is_written(ms, tmp_path):
    (reference := tmp_path / "sky.csv").write_text("ra,dec\n359.5,-40.2\n0.3,-39.7\n")
    arguments = (ms, tmp_path / "a.fits", SIZE, "300arcsec", "natural", reference)
    with pytest.raises(IonoError, match=r"noise\.ms.*: it has no compact source"):
        ionoimage(*arguments, fallback="none")
    assert list(tmp_path.iterdir()) == [reference]


def test_without_the_extra_the_task_says_how_to_install_it(ms, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "radler", None)
    with pytest.raises(IonoError, match=r"needs radler.*iono_casa\[image\]"):
        dirty(ms, tmp_path / "a.fits")
