"""A mosaic with its fits beside SWarp's sum alone, and how its cost grows."""

import shutil
import sys
from pathlib import Path

import numpy as np
from astropy.io import fits
from measure import IONO_CASA, command, show, target

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))
import mosaic_sky

MOSAIC = (*IONO_CASA, "mosaic", "snap*-pb.fits", "--outfile", "m.fits", "--overwrite")


def speed(folder, options):
    survey = _snapshots(folder, side=2048, per_image=600)
    for image, noise in zip(survey.images, survey.noises, strict=True):
        beam = fits.getdata(str(image).replace("image-pb", "beam"))
        fits.writeto(image.with_suffix(".weight.fits"), (beam[0, 0] / np.float32(noise)) ** 2)
    words = ["-RESAMPLING_TYPE", "LANCZOS3", "-COMBINE_TYPE", "WEIGHTED", "-SUBTRACT_BACK", "N"]
    words += ["-WEIGHT_TYPE", "MAP_WEIGHT", "-RESCALE_WEIGHTS", "N", "-PROJECTION_TYPE", "ZEA"]
    peer = command("SWarp, the sum alone", ["SWarp", *survey.images, *words], folder)
    ours = _fresh("ionomosaic, with the fits", folder)
    again = command("the same, resumed", [*MOSAIC, "--reference", "reference.csv"], folder)
    show("CPU time over SWarp's", f"{ours.cpu_s / peer.cpu_s:8.3g}")
    show("resumed, time over SWarp's", f"{again.wall_s / peer.wall_s:8.3g}")
    target("time over SWarp's", ours.wall_s / peer.wall_s, at_most=0.75)


def growth(folder, options):
    costs = []
    for layout in ((4, 3), (12, 10)):
        (own := folder / str(layout[0])).mkdir()
        _snapshots(own, side=512, layout=layout)
        costs.append(_fresh(f"{np.prod(layout)} snapshots of 512 x 512", own))
    target("time of ten times the snapshots", costs[1].wall_s / costs[0].wall_s, at_most=11)
    target("memory of ten times the snapshots", costs[1].peak_mb / costs[0].peak_mb, at_most=1.3)


def size(folder, options):
    survey = _snapshots(folder, side=2048, per_image=300, layout=(3, 3), spacing=4.3, ruined=None)
    grid = survey.headers[4].copy()
    grid.update(NAXIS1=20_000, NAXIS2=20_000, CRPIX1=10_001.0, CRPIX2=10_001.0)
    grid.totextfile(folder / "grid.head")
    cost = _fresh("a mosaic of 20,000 x 20,000", folder, "--template", "grid.head")
    target("its memory in MB", cost.peak_mb, at_most=1500)


def _snapshots(folder, **settings):
    """Simulate, and fill Numba's cache, which only the first run on a machine pays for."""
    (small := folder / "small").mkdir()
    mosaic_sky.simulate(small, layout=(2, 1), corrected=True)
    _fresh("a small mosaic, to compile", small)
    return mosaic_sky.simulate(folder, corrected=True, **settings)


def _fresh(label, folder, *more):
    shutil.rmtree(folder / "m.work", ignore_errors=True)
    return command(label, [*MOSAIC, "--reference", "reference.csv", *more], folder)
