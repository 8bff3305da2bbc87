"""Whole sets of real tclean and WSClean products, through waves that no header can hold."""

import numpy as np
import pytest
from astropy.coordinates import Angle
from astropy.io import fits
from astropy.wcs import WCS
from measure_images import IMFIT, compare, pybdsf
from outside_programs import program, run, run_casa

from iono_casa import tasks
from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Beam, Observation
from iono_casa.core.sources import Sources
from iono_casa.sim.ms import Sampling, simulate_ms
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField

pytestmark = pytest.mark.external

CENTRE = sphere.to_xyz(0.1, 33)
LIMIT_ARCSEC = 0.05 * 56
CHANNELS = ["0000", "0001", "MFS"]


def waves(xyz):
    """A shift of 67 arcsec, and a wave of 12 arcsec that is 1.3 deg long."""
    chart, toward = sphere.Chart(CENTRE), np.array([0.8, 0.6])
    phase = 2 * np.pi * np.degrees(chart.project(xyz)) @ toward / 1.3
    pairs = np.array([60, -30]) + 12 * np.cos(phase)[:, None] * toward
    return sphere.combine(pairs * sphere.ARCSEC, chart.axes(xyz)), 0.0


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """49 sources across RA 0. The catalogue lacks every fifth."""
    folder, random = tmp_path_factory.mktemp("waves"), np.random.default_rng(6)
    ticks = np.linspace(-0.48, 0.48, 7)
    places = np.stack(np.meshgrid(ticks, ticks), -1).reshape(-1, 2)
    places += random.uniform(-0.03, 0.03, places.shape)
    ra, dec = sphere.to_radec(sphere.Chart(CENTRE).deproject(np.radians(places)))
    rows = np.column_stack([ra, dec, random.uniform(5, 10, len(ra))])
    for name, some in (("sky", rows), ("catalogue", rows[np.arange(len(rows)) % 5 != 3])):
        np.savetxt(folder / f"{name}.csv", some, "%.7f", ",", header="ra,dec,flux", comments="")
    seen = Observation(74e6, bandwidth_hz=12e6, duration_s=600, beam=Beam(60, 60))
    truth = SolutionData("theory", seen, OffsetField.sampled(Circle(CENTRE, 0.02), waves))
    sky, sampling = Sources.at(ra, dec, flux_jy=rows[:, 2]), Sampling(64, 4, (3, 3))
    simulate_ms(folder / "waves.ms", sky, truth, sampling=sampling, noise_jy=0.02)
    places = np.transpose(sphere.to_radec(truth.at().distort(sky.xyz)))
    circles = [f"circle[[{ra}deg, {dec}deg], 70arcsec]" for ra, dec in places]
    (folder / "seen.crtf").write_text("\n".join(["#CRTFv0", *circles, ""]))
    return folder


TCLEAN = """
import numpy
from casatasks import imstat, tclean
from casatools import image
from iono_casa.casa import ionoapply, ionocorrect

def pixels(name):
    tool = image()
    tool.open(name)
    values = tool.getchunk()[:, :, 0, 0]
    tool.done()
    return values

def grid(name):
    tool = image()
    tool.open(name)
    corners = [tool.toworld([x, y])["numeric"][:2].tolist() for x, y in ((0, 0), (319, 200))]
    tool.done()
    return corners

setup = dict(vis="waves.ms", imsize=320, cell="15arcsec", deconvolver="mtmfs", nterms=2)
tclean(imagename="raw", niter=20000, threshold="0.1Jy", pbcor=True, mask="seen.crtf", **setup)
fit = ionocorrect("raw.image.tt0", "auto.image", "catalogue.csv", solution="tclean.fits")
ionocorrect("raw.image.tt0", "header.image", "catalogue.csv", mode="header")
files = ionoapply("raw", "tclean.fits", "new")["files"]
result = {"mode": fit["mode"], "files": {row["infile"][4:]: row["mode"] for row in files}}
names = ("auto.image", "header.image", "new.image.tt0", "new.image.tt0.pbcor")
result["found"] = {name: measure(name) for name in names}
result["grids"] = [grid(row["outfile"]) for row in files if "sumwt" not in row["outfile"]]
both = [row[key] for row in files for key in ("infile", "outfile")]
numpy.savez("pixels.npz", **{name: pixels(name) for name in both})
tclean(imagename="new", niter=0, calcres=False, calcpsf=False, **setup)
result["found"]["restored again"] = measure("new.image.tt0")
"""


@pytest.fixture(scope="module")
def tclean(folder):
    result = run_casa(IMFIT + TCLEAN, folder)
    with np.load(folder / "pixels.npz") as pixels:
        return result | {"pixels": dict(pixels)}


@pytest.mark.parametrize(
    "name", ["auto.image", "new.image.tt0", "new.image.tt0.pbcor", "restored again"]
)
def test_imfit_finds_the_true_positions(folder, tclean, name):
    distances, _ = compare(tclean["found"][name], folder / "sky.csv")
    print(f"{name}: median {np.median(distances):.2f}, worst {distances.max():.2f} arcsec")
    assert distances.max() < LIMIT_ARCSEC


def test_a_header_would_not_have_done(folder, tclean):
    assert tclean["mode"] == "warp"
    assert compare(tclean["found"]["header.image"], folder / "sky.csv")[0].max() > 2 * LIMIT_ARCSEC


def test_every_tclean_product_is_moved_or_left_as_it_should_be(folder, tclean):
    modes, pixels = tclean["files"], tclean["pixels"]
    assert set(modes) == {path.name[4:] for path in folder.glob("raw.*")}
    assert {"alpha", "mask", "model.tt1", "residual.tt0", "image.tt0.pbcor"} <= set(modes)
    for name, mode in modes.items():
        stays = name.startswith(("psf", "pb", "sumwt"))
        assert mode == ("unchanged" if stays else "warp")
        assert np.array_equal(pixels[f"raw.{name}"], pixels[f"new.{name}"], equal_nan=True) == stays
    assert np.ptp(tclean["grids"], axis=0).max() < 1e-10


def test_tclean_models_keep_their_flux_and_masks_stay_binary(tclean):
    pixels = tclean["pixels"]
    for name in ("model.tt0", "model.tt1"):
        old, new = pixels[f"raw.{name}"], pixels[f"new.{name}"]
        assert abs(new.sum() - old.sum()) < 1e-4 * np.abs(old).sum()
    assert set(np.unique(pixels["new.mask"])) == {0, 1}
    peaks = pixels["new.image.tt0"] > 4
    assert pixels["new.mask"][peaks].all()
    assert not pixels["raw.mask"][peaks].all()
    ratio = pixels["new.image.tt1"][peaks] / pixels["new.image.tt0"][peaks]
    assert np.median(np.abs(pixels["new.alpha"][peaks] - ratio)) < 0.05


@pytest.fixture(scope="module")
def wsclean(folder):
    options = "-quiet -j 1 -name ws -size 320 320 -scale 15asec -weight natural -niter 20000"
    options += " -mgain 0.8 -threshold 0.2 -channels-out 2 -join-channels -fit-spectral-pol 2"
    options += " -save-source-list -no-update-model-required waves.ms"
    run([program("wsclean"), *options.split()], folder)
    solution, catalogue = folder / "wsclean.fits", folder / "catalogue.csv"
    tasks.ionofit(folder / "ws-MFS-image.fits", reference=catalogue, solution=solution)
    return tasks.ionoapply(folder / "ws", solution, folder / "out")


def test_pybdsf_finds_the_true_positions_in_every_channel(folder, wsclean):
    for name, rows in pybdsf([f"out-{part}-image.fits" for part in CHANNELS], folder).items():
        distances, _ = compare(rows, folder / "sky.csv")
        print(f"{name}: median {np.median(distances):.2f}, worst {distances.max():.2f} arcsec")
        assert distances.max() < LIMIT_ARCSEC


def test_every_wsclean_product_is_moved_or_left_as_it_should_be(folder, wsclean):
    assert {row["infile"] for row in wsclean["files"]} == set(map(str, folder.glob("ws-*")))
    for part in CHANNELS:
        old, new = (folder / f"{name}-{part}-psf.fits" for name in ("ws", "out"))
        assert old.read_bytes() == new.read_bytes()
        old, new = (fits.getdata(folder / f"{name}-{part}-model.fits") for name in ("ws", "out"))
        on_the_rim = np.abs(old).sum() - np.abs(old[..., 9:-9, 9:-9]).sum()  # may leave the image
        assert abs(new.sum() - old.sum()) < on_the_rim + 1e-4 * old.sum()


def centroid_errors(ra, dec, flux, folder):
    """From each true source to the centre of the flux within a beam of it, in arcsec."""
    sky = np.loadtxt(folder / "sky.csv", delimiter=",", skiprows=1)
    truth, parts = sphere.to_xyz(sky[:, 0], sky[:, 1]), sphere.to_xyz(ra, dec)
    near = sphere.separation(truth[:, None], parts) < 60 * sphere.ARCSEC
    return sphere.separation(truth, sphere.unit((near * flux) @ parts)) / sphere.ARCSEC


def test_the_wsclean_source_list_and_model_move_onto_the_sources(folder, wsclean):
    restore = ["-restore-list", "out-MFS-residual.fits", "out-sources.txt", "restored.fits"]
    run([program("wsclean"), *restore], folder)  # WSClean still reads it
    lines = (folder / "out-sources.txt").read_text().splitlines()[1:]
    rows = [line.split(",") for line in lines if not line.startswith("#")]
    ra = Angle([row[2] for row in rows], "hourangle").deg
    dec = Angle([row[3].replace(".", ":", 2) for row in rows], "deg").deg
    flux = np.array([float(row[4]) for row in rows])
    assert np.median(centroid_errors(ra, dec, flux, folder)) < LIMIT_ARCSEC

    model, header = fits.getdata(folder / "out-MFS-model.fits", header=True)
    y, x = np.nonzero(model[0, 0])
    ra, dec = WCS(header, fix=False).celestial.pixel_to_world_values(x, y)
    assert np.median(centroid_errors(ra, dec, model[0, 0, y, x], folder)) < LIMIT_ARCSEC


def test_wsclean_sees_in_the_ms_of_ionosim_what_its_image_shows(tmp_path):
    sky = {
        "width": "1deg",
        "beam": "60arcsec",
        "nsources": 6,
        "shift": "90arcsec",
        "rms": "5arcsec",
    }
    made = tasks.ionosim(tmp_path, vis=tmp_path / "sim.ms", **sky)
    options = "-quiet -j 1 -name ws -size 288 288 -scale 15asec -weight natural -niter 3000"
    run([program("wsclean"), *options.split(), "-mgain", "0.8", "sim.ms"], tmp_path)
    peaks = []
    for name in (made["image"], tmp_path / "ws-image.fits"):
        pixels, header = fits.getdata(name, header=True)
        y, x = np.unravel_index(np.nanargmax(pixels), pixels.shape[-2:])
        peaks.append(sphere.to_xyz(*WCS(header, fix=False).celestial.pixel_to_world_values(x, y)))
    assert sphere.separation(*peaks) < 22 * sphere.ARCSEC  # the diagonal of a pixel
