"""The whole command on 2048 x 2048 with 1,000 sources, beside da_fits_warp's match and warp."""

import os
import shutil

from astropy.table import Table
from fields import simulate
from measure import IONO_CASA, MISSED, Cost, command, show, target

from iono_casa import Solution

BATCH = 24


def run(folder, options):
    files = simulate(folder, 2048, 1000)
    common = ["--reference", files["reference"], "--mode", "warp", "--overwrite"]
    whole = command(
        "iono-casa correct", [*IONO_CASA, "correct", files["image"], *common], folder, 4
    )
    for number in range(BATCH):
        shutil.copyfile(files["image"], folder / f"copy{number}.fits")
    words = [*IONO_CASA, "batch", "copy*.fits", "--outdir", "out", *common]
    batch = command(f"iono-casa batch of {BATCH}", words, folder)
    each = show("for each image", Cost(batch.wall_s / BATCH, batch.cpu_s / BATCH))
    if not options.fits_warp:
        MISSED.append("da_fits_warp was not found: give --fits-warp")
        return
    # It has no source finder, so it is handed the sources that ours found, at no cost.
    Solution.read(files["fitted"]).matches["ra", "dec", "flux"].write(folder / "found.fits")
    reference = Table.read(files["reference"])
    Table([reference["ra_deg"], reference["dec_deg"]], names=["RAJ2000", "DEJ2000"]).write(
        folder / "reference.fits"
    )
    words = [options.fits_warp, "--incat", "found.fits", "--refcat", "reference.fits"]
    words += ["--xm", "xm.fits", "--infits", files["image"], "--suffix", "warp"]
    peer = command("da_fits_warp", [*words, "--cores", len(os.sched_getaffinity(0))], folder)
    target("command: times as fast as da_fits_warp", peer.wall_s / whole.wall_s, at_least=60)
    target("the same for each image of a batch", peer.wall_s / each.wall_s, at_least=150)
