"""Speed and memory beside SciPy, a file copy, SWarp and da_fits_warp, in one run.

    python benchmarks/speed [SECTION ...] [--fits-warp PROGRAM] [--scratch DIR]

The sections are warp, command, memory, kill, scaling, mosaic, mosaic-growth and mosaic-size; with
none named, all are run. The section mosaic needs SWarp.
Needs Linux, the dask extra and 10 GB of scratch space.
da_fits_warp pins old libraries, so install da-fits-warp in an environment of its own and give
its program here.
Exits with 1 if a target is missed.
"""

import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path

import against_fits_warp
import against_scipy
import against_swarp
import large_files
import on_dask
from measure import MISSED

SECTIONS = {
    "warp": against_scipy.run,
    "command": against_fits_warp.run,
    "memory": large_files.run,
    "kill": on_dask.with_a_kill,
    "scaling": on_dask.scaling,
    "mosaic": against_swarp.speed,
    "mosaic-growth": against_swarp.growth,
    "mosaic-size": against_swarp.size,
}


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("sections", nargs="*", metavar="|".join(SECTIONS))
    parser.add_argument("--fits-warp", default=shutil.which("da_fits_warp"))
    parser.add_argument("--scratch", help="folder for the files; by default the system's")
    parser.add_argument("--snapshots", type=int, default=200, help="for kill and scaling")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")
    print(f"{len(os.sched_getaffinity(0))} cores, load {os.getloadavg()[0]:.1f}")
    for name in options.sections or SECTIONS:
        print(f"\n{name}")
        with tempfile.TemporaryDirectory(dir=options.scratch) as folder:
            SECTIONS[name](Path(folder).resolve(), options)
    sys.exit(f"\nMissed: {'; '.join(MISSED)}" if MISSED else 0)


if __name__ == "__main__":
    main()
