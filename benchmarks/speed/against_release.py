"""The whole command on 2048 x 2048 with 1,000 sources, beside an earlier release of it."""

import os
import shutil
import statistics

import numpy as np
from astropy.io import fits
from fields import simulate
from measure import IONO_CASA, MISSED, Cost, run_once, show, target

LATER_RUNS, FIRST_RUNS = 9, 3


def run(folder, options):
    if not options.release:
        MISSED.append("no earlier release was given: give --release")
        return
    files = simulate(folder, 2048, 1000)
    programs = {"earlier": (options.release, "-m", "iono_casa"), "this": IONO_CASA}

    def correct(name, first=False):
        kernels = folder / f"kernels-{name}"
        if first:
            shutil.rmtree(kernels, ignore_errors=True)
        # Both keep Python's bytecode, as they do when pip has installed them.
        env = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
        env |= {"NUMBA_CACHE_DIR": str(kernels), "PYTHONPYCACHEPREFIX": str(folder / "bytecode")}
        words = [*programs[name], "correct", files["image"], "--reference", files["reference"]]
        words += ["--mode", "warp", "--outfile", f"{name}.fits", "--overwrite"]
        return run_once(words, folder, env)

    def medians(label, count, first):
        """The two take turns, so that a change in the machine's load falls on both."""
        runs = [[correct(name, first) for name in programs] for _ in range(count)]
        return [
            show(f"{name} release, {label}, median of {count}", _median(costs))
            for name, costs in zip(programs, zip(*runs, strict=True), strict=True)
        ]

    for name in programs:
        correct(name)
    old, new = medians("later run", LATER_RUNS, first=False)
    old_first, new_first = medians("first run", FIRST_RUNS, first=True)
    target("times as fast as the earlier release", old.wall_s / new.wall_s, at_least=1.7)
    show("CPU time over the earlier release's", f"{new.cpu_s / old.cpu_s:8.3g}")
    target("memory over the earlier release's", new.peak_mb / old.peak_mb, at_most=1)
    extra = (new_first.wall_s - new.wall_s) / (old_first.wall_s - old.wall_s)
    target("extra time of a first run over the earlier release's", extra, at_most=0.5)
    before, after = (fits.getdata(folder / f"{name}.fits") for name in programs)
    change = np.nanmax(np.abs(after - before)) / np.nanmax(before)
    show("largest difference of the outputs, % of the brightest peak", f"{100 * change:8.3g}")


def _median(costs):
    fields = ("wall_s", "cpu_s", "peak_mb")
    return Cost(*(statistics.median(getattr(cost, name) for cost in costs) for name in fields))
