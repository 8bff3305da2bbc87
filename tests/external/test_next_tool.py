"""CASA's analysis tasks work on the output of each mode, from tclean and from importfits."""

import numpy as np
import pytest
import sky_images as sky
from astropy.coordinates import SkyCoord
from outside_programs import run_casa

from iono_casa.core import sphere
from iono_casa.core.observation import Beam, Observation
from iono_casa.core.sources import Sources
from iono_casa.formats.images import open_image
from iono_casa.sim.ms import Sampling, simulate_ms
from iono_casa.solution.content import SolutionData
from iono_casa.tasks import ionoapply

pytestmark = pytest.mark.external

SEEN = sky.wcs_of(sky.header()).pixel_to_world(*sky.spots(count=2))
# The mode asked for, whether the solution shears, and the mode that is to be used.
RUNS = {
    "turned": ("auto", False, "header"),
    "header": ("header", False, "header"),
    "warp": ("warp", True, "warp"),
    "sheared": ("auto", True, "warp"),
    "oblong": ("header", True, "header"),
}
INPUTS = {"tclean": "clean.image", "imported": "imported.image", "FITS": "sky.fits"}

MAKE = """
from casatasks import importfits, tclean
from casatools import image
tclean("sky.ms", imagename="clean", imsize=[160, 128], cell="20arcsec", niter=300, pblimit=-1,
       restoringbeam="80arcsec", gridder="wproject", wprojplanes=16)
importfits("sky.fits", "imported.image")

tool = image()
tool.fromshape("units.image", [8, 8, 1, 3])
system = tool.coordsys()
system.setreferencevalue("60MHz", "spectral")
system.setreferencepixel(0, "spectral")
system.setincrement("14MHz", "spectral")
system.setunits("GHz", "spectral")
tool.setcoordsys(system.torecord())
tool.done()
"""

ANALYSE = """
import numpy
from casatasks import imfit, importfits, imregrid, imsmooth, imstat

def smoothed(name):
    imsmooth(name, major="120arcsec", minor="120arcsec", pa="0deg", targetres=True,
             outfile=name + ".smooth")
    return name + ".smooth"

def positions(name, true):
    found = []
    for ra, dec in true:
        box = f"centerbox[[{ra}deg, {dec}deg], [16pix, 16pix]], coord=J2000"
        place = imfit(name, region=box)["results"]["component0"]["shape"]["direction"]
        found.append([float(numpy.degrees(place[m]["value"])) for m in ("m0", "m1")])
    return found

result = {
    name: {"plain": positions(name, seen), "smooth": positions(smoothed(name), seen)}
    for name in ("clean.image", "imported.image")
}
for name, (template, true) in outputs.items():
    image = name
    if name.endswith(".fits"):
        importfits(name, image := name + ".image")
    found = result[name] = {"rms": float(imstat(image)["rms"][0]), "imfit": positions(image, true)}
    found["before"] = result[template]
    found["rms_before"] = float(imstat(template)["rms"][0])
    imregrid(image, template, image + ".regrid", interpolation="cubic", decimate=1, axes=[0, 1])
    found["imregrid"] = positions(image + ".regrid", true)
    try:
        found["imsmooth"] = positions(smoothed(image), true)
    except RuntimeError as error:
        found["refusal"] = str(error)
"""


def screen_for(shears):
    screen = sky.Screen.over(sky.header(), linear=15 if shears else 0)
    plain = screen.steps
    screen.steps = lambda seen: plain(seen) + 0.004 * np.cross(screen.centre, seen)
    return screen


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("next")
    cards = sky.header(RADESYS="FK5", EQUINOX=2000.0)
    sky.write(folder / "sky.fits", sky.draw(*sky.spots(count=2))[None, None], cards)
    seen = Observation(74e6, bandwidth_hz=1e5, duration_s=600, beam=Beam(80, 80))
    still = sky.Screen(SkyCoord(150, 30, unit="deg"), shift=(0, 0))
    sources = Sources.at(SEEN.ra.deg, SEEN.dec.deg, flux_jy=np.ones(len(SEEN)))
    truth = SolutionData("theory", seen, still.field())
    simulate_ms(folder / "sky.ms", sources, truth, sampling=Sampling(64, 4, (1, 1)), noise_jy=0.01)
    run_casa(MAKE, folder)
    return folder


@pytest.fixture(scope="module")
def analysed(folder):
    """For each input and run: our result, the screen, and what CASA made of the output."""
    runs, outputs = {}, {}
    for run, (mode, shears, _) in RUNS.items():
        screen = screen_for(shears)
        solution, true = screen.solution(folder / f"{run}.sol.fits"), screen.true(SEEN)
        for origin, name in INPUTS.items():
            output = f"{run}-{name}"
            result = ionoapply(folder / name, solution, folder / output, mode)
            runs[origin, run] = result, screen, output
            template = "clean.image" if origin == "tclean" else "imported.image"
            outputs[output] = template, np.transpose([true.ra.deg, true.dec.deg]).tolist()
    seen = np.transpose([SEEN.ra.deg, SEEN.dec.deg]).tolist()
    found = run_casa(f"outputs, seen = {outputs!r}, {seen!r}\n{ANALYSE}", folder)
    return {key: (*run, found[output]) for key, (*run, output) in runs.items()}


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize("origin", INPUTS)
def test_casa_measures_smooths_and_regrids_the_output(analysed, origin, run):
    result, screen, found = analysed[origin, run]
    assert result["mode"] == RUNS[run][2]
    assert found["rms"] == pytest.approx(found["rms_before"], rel=0.03)
    is_warned = any("no longer square" in text for text in result["warnings"])
    assert is_warned == (run == "oblong") == ("refusal" in found)
    for task in ("imfit", "imregrid") if is_warned else ("imfit", "imregrid", "imsmooth"):
        # Sidelobes pull tclean's sources by up to 0.8 arcsec, so the input is measured alike.
        before = found["before"]["smooth" if task == "imsmooth" else "plain"]
        true = screen.true(SkyCoord(before, unit="deg"))
        limit = 0.2 if task == "imregrid" else 0.055  # imregrid's own interpolation adds to it
        places = sphere.to_xyz(*np.transpose(found[task]))
        assert sphere.separation(places, sky.xyz(true)).max() < limit * sphere.ARCSEC, task


def test_a_spectral_axis_that_casa_keeps_in_other_units(folder):
    with open_image(folder / "units.image") as image:
        assert [plane.frequency_hz for plane in image.planes] == pytest.approx([60e6, 74e6, 88e6])
