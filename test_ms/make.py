"""Make the files of this folder again: ``python test_ms/make.py FOLDER``.

The images need casatasks in this Python and wsclean on the path. ``--no-images`` needs neither.
"""

import argparse
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Beam, Observation
from iono_casa.core.quantities import parse_site, parse_time
from iono_casa.core.sources import Sources
from iono_casa.sim.ms import Sampling, simulate_ms
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.file import write_solution

CENTRE = sphere.to_xyz(153.75, 32.0)
OBSERVATION = Observation(
    frequency_hz=74e6,
    bandwidth_hz=4e6,
    time_mjd=parse_time("2020-01-08T10:15:00"),
    duration_s=180,
    site=parse_site("VLA"),
    beam=Beam(60, 60),
)
SAMPLING = Sampling(antennas=48, integrations=12, channels=(3,))
SOURCES, CATALOGUED = 25, 20


def sky():
    """Point sources on a jittered grid, so that none are blended."""
    random = np.random.default_rng(74)
    ticks = np.linspace(-0.42, 0.42, 5)
    places_deg = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    places_deg = random.permutation(places_deg + random.uniform(-0.06, 0.06, (SOURCES, 2)))
    ra_deg, dec_deg = sphere.to_radec(sphere.Chart(CENTRE).deproject(np.radians(places_deg)))
    flux_jy = random.uniform(5, 10, SOURCES)
    return Sources.at(ra_deg.round(6), dec_deg.round(6), flux_jy=flux_jy.round(2))


def ionosphere():
    """A shift that drifts by a little over a beam in 3 minutes, on top of a steady weak lens."""

    def field(part):
        shift = np.array([70 + 52 * part, -40 + 36 * part + 12 * part**2]) * sphere.ARCSEC
        linear = np.array([*shift, 0, 3e-3, 2e-3, -1.5e-3])
        return OffsetField(
            Circle(CENTRE, np.radians(1)), linear, np.zeros((2, 2, 2)), np.zeros((2, 2))
        )

    parts = (np.arange(SAMPLING.integrations) + 0.5) / SAMPLING.integrations - 0.5
    times_mjd = OBSERVATION.time_mjd + parts * OBSERVATION.duration_s / 86400
    epochs = tuple(zip(times_mjd, map(field, parts), strict=True))
    linear = np.mean([item.linear for _, item in epochs], axis=0)
    mean = OffsetField(Circle(CENTRE, np.radians(1)), linear, np.zeros((2, 2, 2)), np.zeros((2, 2)))
    return SolutionData("theory", OBSERVATION, static=mean, epochs=epochs)


def write_list(name, sources):
    rows = np.column_stack([sources.ra_deg, sources.dec_deg, sources.flux_jy])
    np.savetxt(name, rows, "%.6f,%.6f,%.2f", header="ra,dec,flux", comments="")


def make_images():
    from casatasks import tclean

    clean = {"niter": 5000, "threshold": "0.2Jy"}
    tclean(vis="field.ms", imagename="scratch", imsize=320, cell="15arcsec", **clean)
    Path("scratch.image").rename("field.image")
    # The log inside the image holds nothing but the paths of the machine that made it.
    from casatools import table

    log = table("field.image/logtable", nomodify=False)
    log.removerows(list(range(log.nrows())))
    log.copy("scratch.log", deep=True, valuecopy=True).close()
    log.close()
    shutil.rmtree("field.image/logtable")
    Path("scratch.log").rename("field.image/logtable")

    options = "-quiet -size 320 320 -scale 15asec -weight natural -niter 5000 -mgain 0.8"
    options += " -threshold 0.2 -no-update-model-required -name scratch field.ms"
    subprocess.run(["wsclean", *options.split()], check=True)
    Path("scratch-image.fits").rename("field-image.fits")
    for path in Path().glob("scratch[.-]*"):
        shutil.rmtree(path) if path.is_dir() else path.unlink()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a new or empty folder")
    parser.add_argument("--no-images", action="store_true")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    if any(arguments.folder.iterdir()):
        parser.error(f"{arguments.folder} is not empty")
    os.chdir(arguments.folder)
    sources, truth = sky(), ionosphere()
    write_list("sky.csv", sources)
    write_list("catalogue.csv", sources[:CATALOGUED])
    write_solution(truth, Path("ionosphere.fits"))
    simulate_ms(Path("field.ms"), sources, truth, sampling=SAMPLING, noise_jy=0.02, seed=74)
    if not arguments.no_images:
        make_images()


if __name__ == "__main__":
    main()
