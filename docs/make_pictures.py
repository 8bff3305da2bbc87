"""Draw the manual's pictures: python docs/make_pictures.py DATA_FOLDER

The folder's `offsets` must hold the two tables that docs/index.md credits. Chromium is needed too.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from PIL import Image

from iono_casa import Solution
from iono_casa.tasks import ionofit, ionoimage, ionoreport

PICTURES = Path(__file__).resolve().with_name("pictures")
DUCT_CENTRE = SkyCoord(1.9, -26.5, unit="deg")
HALF_WIDTH_DEG = 17
COLOURS = {"cmap": "RdBu_r", "vmin": -60, "vmax": 60}


def keep(picture, name):
    """Save a picture with a small palette, which makes the file a third of the size."""
    with Image.open(picture) as image:
        image.convert("RGB").quantize(128, dither=Image.Dither.NONE).save(
            PICTURES / name, optimize=True
        )


def draw_correction(solution, picture):
    """Draw the sources' eastward offsets, the fitted field, and the leave-one-out residuals."""
    frame = DUCT_CENTRE.skyoffset_frame()
    matches = solution.matches
    places = SkyCoord(matches["ra"], matches["dec"], unit="deg").transform_to(frame)
    steps = np.linspace(-HALF_WIDTH_DEG, HALF_WIDTH_DEG, 300)
    grid = DUCT_CENTRE.spherical_offsets_by(*np.meshgrid(steps, steps) * u.deg)
    fitted = solution.correct(grid).spherical_offsets_to(grid)[0].arcsec

    figure, panels = plt.subplots(1, 3, figsize=(11, 4), sharey=True, layout="constrained")
    for panel, name, title in (
        (panels[0], "offset", "Sources as measured"),
        (panels[2], "residual", "Sources after correction"),
    ):
        east = matches[f"{name}_east"]
        panel.scatter(
            places.lon.deg, places.lat.deg, 20, east, edgecolors="0.5", linewidths=0.2, **COLOURS
        )
        panel.set_title(title)
    field = panels[1].pcolormesh(steps, steps, fitted, **COLOURS)
    panels[1].set_title("The fitted offset field")
    for panel in panels:
        panel.set(xlim=steps[[-1, 0]], ylim=steps[[0, -1]], aspect=1, xlabel="Degrees east")
    panels[0].set_ylabel("Degrees north")
    figure.colorbar(field, ax=panels, label="Eastward offset (arcsec)", extend="both", shrink=0.8)
    figure.savefig(picture, dpi=120, bbox_inches="tight")


def draw_sharp(scratch):
    """Run the first two blocks of the tutorial that shows this picture."""
    page = (PICTURES.parent / "tutorials" / "sharp-image.md").read_text("utf-8")
    os.chdir(shutil.copytree(PICTURES.parents[1] / "test_ms", scratch / "tutorial"))
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.S)[:2]), {"ionoimage": ionoimage})
    keep("before_after.png", "sharp.png")


def draw_locate(scratch):
    """Run the tutorial that shows this picture, with the report as a picture."""
    page = (PICTURES.parent / "tutorials" / "locate.md").read_text("utf-8")
    os.chdir(tempfile.mkdtemp(dir=scratch))
    script, command = re.findall(r"```(?:python|sh)\n(.*?)```", page, re.S)
    exec(script, {})
    subprocess.run(command.replace("located.html", "located.png"), shell=True, check=True)
    keep("located.png", "locate.png")


def main(data, scratch):
    ducts, snapshot = scratch / "ducts.fits", scratch / "1203197192.fits"
    offsets = data / "offsets"
    for table, solution in (
        ("hyperdrive_1099487728_iono.json", ducts),
        ("1203197192_MFS_fits_warp_xm.fits", snapshot),
    ):
        ionofit(matches=str(offsets / table), frequency="154MHz", solution=str(solution))
    draw_correction(Solution.read(ducts), scratch / "correction.png")
    keep(scratch / "correction.png", "correction.png")

    page = scratch / "report.html"
    ionoreport(str(snapshot), outfile=str(page), figures=str(scratch))
    keep(scratch / "report.offsets.png", "offsets.png")
    browser = ["chromium", "--headless", "--no-sandbox", "--hide-scrollbars"]
    shot = ["--window-size=1200,1050", f"--screenshot={scratch / 'report.png'}", page.as_uri()]
    subprocess.run([*browser, *shot], check=True, capture_output=True)
    keep(scratch / "report.png", "report.png")

    subprocess.run([sys.executable, "-m", "iono_casa", "demo"], cwd=scratch, check=True)
    keep(scratch / "iono_casa_demo" / "before_after.png", "demo.png")
    draw_sharp(scratch)
    draw_locate(scratch)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]), Path(folder))
