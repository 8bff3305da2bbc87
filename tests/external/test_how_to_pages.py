"""The commands of the how-to pages leave the error that they state, on WSClean's snapshots.

The sample's catalogue stands in for NVSS. All 25 sources are measured, five of which it lacks.
"""

import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import sky_images as sky
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from click.testing import CliRunner
from outside_programs import ROOT, program, run

from iono_casa import Solution
from iono_casa.cli import command

pytestmark = pytest.mark.external

TRUE = SkyCoord(np.loadtxt(ROOT / "test_ms/sky.csv", delimiter=",", skiprows=1)[:, :2], unit="deg")
PAGES = ROOT / "docs" / "how-to"
# The sidelobes of other sources move each one by about this much, in a snapshot and in a stack.
CENTROID_ARCSEC = 0.4
WSCLEAN = "-size 320 320 -scale 15asec -weight natural -niter 5000 -mgain 0.8 -auto-threshold 3"


def wsclean(options, folder="."):
    words = f"{WSCLEAN} -j 1 -quiet -no-update-model-required {options}".split()
    run([program("wsclean"), *words], Path(folder).resolve())


@pytest.fixture(scope="module")
def imaged(tmp_path_factory):
    folder = tmp_path_factory.mktemp("how-to") / "test_ms"
    shutil.copytree(ROOT / "test_ms", folder)
    wsclean("-intervals-out 4 -save-source-list -name night field.ms", folder)
    return folder


@pytest.fixture(autouse=True)
def folder(imaged, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(imaged, tmp_path / "work"))
    monkeypatch.setenv("IONO_CASA_CACHE", str(tmp_path / "cache"))
    iono("iono-casa catalog nvss --register catalogue.csv")


def iono(line):
    words = shlex.split(line, comments=True)[1:]
    done = CliRunner().invoke(command, [*words, "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def lines_of(page, start="iono-casa"):
    text = (PAGES / page).read_text("utf-8").replace("\\\n", "")
    blocks = "".join(re.findall(r"```(?:sh|text)\n(.*?)```", text, re.S))
    return [line for line in blocks.splitlines() if line.startswith(start)]


def places(path, near=TRUE, plane=0):
    pixels, header = fits.getdata(path, header=True)
    wcs, pixels = sky.wcs_of(header), np.nan_to_num(pixels.reshape(-1, *pixels.shape[-2:])[plane])
    peaks = []
    for x, y in np.rint(wcs.world_to_pixel(near)).astype(int).T:
        down, across = divmod(pixels[y - 9 : y + 10, x - 9 : x + 10].argmax(), 19)
        peaks.append((x - 9 + across, y - 9 + down))
    return wcs.pixel_to_world(*sky.measure(pixels, *np.transpose(peaks))[:2])


def rms(found, true=TRUE):
    return float(np.sqrt(np.mean(found.separation(true).arcsec ** 2)))


def check(found, stated, true=TRUE):
    """The stated error leaves out each source's own, and must not be met by being large."""
    left = rms(found, true)
    assert left < min(np.hypot(float(stated), CENTROID_ARCSEC), 0.8), (left, stated)


def check_images(rows, true=TRUE):
    images = [row for row in rows if re.search(r"image(\.iono)?\.fits", row["outfile"])]
    assert len(images) > 1
    for row in images:
        check(places(row["outfile"]), row["uncertainty"], true)


def clean_centroids(path):
    """The mean places of the CLEAN components about each source, in a list of WSClean's."""
    rows = [line.split(",") for line in Path(path).read_text().splitlines() if "POINT" in line]
    angles = [row[2] for row in rows], [row[3].replace(".", ":", 2) for row in rows]
    clean = SkyCoord(*angles, unit="hour,deg")
    weights = [float(row[4]) for row in rows] * (TRUE[:, None].separation(clean).arcsec < 90)
    degrees = weights @ np.c_[clean.ra.deg, clean.dec.deg] / weights.sum(axis=1)[:, None]
    return SkyCoord(degrees, unit="deg")


def test_a_night():
    snapshots = sorted(Path().glob("night-t*-image.fits"))
    header = fits.getheader(snapshots[0])
    header.update(CTYPE4="TIME", CRVAL4=15.0, CDELT4=45.0, CUNIT4="s")
    fits.writeto("night-cube.fits", np.concatenate(list(map(fits.getdata, snapshots))), header)
    for name, image in zip(("a.csv", "b.csv"), snapshots, strict=False):
        Table({"ra": (seen := places(image)).ra, "dec": seen.dec}).write(name)

    for line in lines_of("night.md"):
        result = iono(line)
        if "files" in result:
            assert not result["warnings"]
            check_images(result["files"])
        elif "table" in result:
            check_images(Table.read(result["table"]))
        elif "stack" in result:
            aligned = iono(line.replace("--stack deep.fits", "--outfile aligned"))
            check_images(aligned["files"], places("deep.fits"))
            deep = iono("iono-casa correct deep.fits --outfile mosaic.fits")
            check(places("mosaic.fits"), deep["uncertainty"])
        elif "cube" in line:
            for plane in range(4):
                check(places(result["outfile"], plane=plane), result["uncertainty"])
        elif "mosaic" in line:
            applied = iono(f"iono-casa apply night-t*-image.fits {result['solution']} --outfile m")
            check_images(applied["files"], places("mosaic.fits"))
        elif "a.csv" in line:
            moved = Table.read(iono(f"iono-casa apply b.csv {result['solution']}")["outfile"])
            check(SkyCoord(moved["ra"], moved["dec"], unit="deg"), result["uncertainty"])

    # Components lie on pixels of 15 arcsec. The time of another snapshot would leave 16 or more.
    assert rms(clean_centroids("fixed-sources.txt")) < 1.5
    # images.md's stack, which the page shows on simulations.
    iono("iono-casa apply night-t*-image.fits night.sol.fits --stack stack.fits")
    check(places("stack.fits"), 0.0)

    (example,) = re.findall(r"```python\n(.*?)```", (PAGES / "night.md").read_text("utf-8"), re.S)
    Path("example.py").write_text(example)
    when = re.search(r'time="(.*?)"', example)[1]
    seen = Solution.read("ionosphere.fits").distort(TRUE, time=when)
    stated = np.median(Solution.read("night.sol.fits").uncertainty(seen, time=when).arcsec)
    check(runpy.run_path("example.py", {"coords": seen})["true"], stated)


def test_one_snapshot():
    """The pages on surveys and on fits_warp."""
    shutil.copy("night-t0002-image.fits", "image.fits")
    seen = places("image.fits")
    Table({"ra": seen.ra, "dec": seen.dec, "RAJ2000": TRUE.ra, "DEJ2000": TRUE.dec})[:20].write(
        "image_xm.fits"
    )
    iono("iono-casa catalog icrf3 --register sky.csv")
    iono("iono-casa catalog sumss --register catalogue.csv")
    lines = lines_of("surveys.md", "iono-casa correct") + lines_of("fits-warp.md")
    assert len(lines) == 5
    for line in lines:
        result = iono(line)
        check(places(result["outfile"]), result["uncertainty"])
        for name in ("outfile", "solution"):
            Path(result[name]).unlink()


def test_many_images():
    for folder, number in (("early", 0), ("late", 3)):
        Path(folder).mkdir()
        shutil.copy(f"night-t000{number}-image.fits", f"{folder}/image.fits")
    shutil.copy("catalogue.csv", "early/reference.csv")
    (line,) = lines_of("batch.md", "iono-casa batch")
    check_images(Table.read(iono(line)["table"]))


def test_visibilities():
    """The pages on measurement sets and exports, with the solution that night.md makes."""
    (line,) = (line for line in lines_of("night.md") if "--vis field.ms" in line)
    iono(line)
    result = iono("iono-casa apply field.ms night.sol.fits")
    assert not result["warnings"]
    wsclean("-name shifted field.iono.ms")
    # The stated median is over the solution's circle, and the sources fill less of it.
    left = np.median(places("shifted-image.fits").separation(TRUE).arcsec)
    assert left < min(result["fields"][0]["offset_left"], 5)

    result = iono(lines_of("export.md")[0])
    words = shlex.split(lines_of("export.md", "wsclean")[0])[1:]
    run([program("wsclean"), "-j", "1", *words], Path.cwd())
    # 1.39 arcsec is left and 1.10 stated, which leaves out the solution's own error.
    assert rms(places("wsclean-image.fits")) < 1.4 * result["rms_left"]
