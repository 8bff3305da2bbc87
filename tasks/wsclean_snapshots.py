"""Undo most of the smearing of a moving ionosphere, with WSClean as the imager.

Image short snapshots, fit them as one series, and image the whole track again with each facet's
shift taken out. `iono-casa image` does better, in one command. This is for work that needs
WSClean's own options: copy the file and change them to suit.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from iono_casa import IonoError
from iono_casa.tasks import ionocorrect, ionoexport, ionofit


def read_options():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("vis", help="a calibrated measurement set of one field. It is not changed")
    parser.add_argument("--outdir", required=True, type=Path, help="a new folder for the results")
    parser.add_argument("--snapshots", required=True, type=int, help="how many, at least 2")
    parser.add_argument("--size", required=True, type=int, help="pixels on a side, a multiple of 4")
    parser.add_argument("--scale", required=True, help="the pixel size, as in 15asec")
    parser.add_argument("--reference", default="auto", help="a survey's name or a catalogue file")
    parser.add_argument("--facets", default="16", help="how many, or a DS9 file of them")
    options = parser.parse_args()
    if options.snapshots < 2:
        parser.error("--snapshots must be at least 2")
    if options.size % 4:
        parser.error("--size must be a multiple of 4, which WSClean needs for facets")
    if options.outdir.exists():
        parser.error(f"{options.outdir} already exists")
    return options


def wsclean(name, options, *more):
    geometry = ["-size", options.size, options.size, "-scale", options.scale, "-weight", "natural"]
    cleaning = ["-niter", "100000", "-mgain", "0.8", "-auto-threshold", "3"]
    others = ["-use-wgridder", "-quiet", "-no-update-model-required", "-name", name, *more]
    subprocess.run(["wsclean", *map(str, [*geometry, *cleaning, *others, options.vis])], check=True)


def told(result):
    print(*result["summary"], *(f"Warning: {text}" for text in result["warnings"]), sep="\n")
    return result


def main():
    options = read_options()
    out = options.outdir
    out.mkdir(parents=True)

    wsclean(out / "snapshot", options, "-intervals-out", options.snapshots)
    snapshots = sorted(out.glob("snapshot-t*-image.fits"))
    # A prediction must not stand in for a fit that failed: it knows nothing of the drift.
    fit = {"reference": options.reference, "vis": options.vis, "fallback": "none"}
    told(ionofit(imagename=snapshots, solution=out / "drift.fits", **fit))

    export = told(ionoexport(out / "drift.fits", options.vis, facets=options.facets))
    if not export["wsclean"]:
        raise IonoError(f"{options.vis}: WSClean cannot apply the export. See the warnings above.")
    wsclean(out / "sharp", options, *export["wsclean"])
    # One shift a facet leaves the offsets' slope within each, and so a step at each edge.
    fit["facets"] = export["regionfile"]
    told(ionocorrect(out / "sharp-image.fits", out / "final-image.fits", **fit))


if __name__ == "__main__":
    try:
        main()
    except (IonoError, subprocess.CalledProcessError) as error:
        sys.exit(f"Error: {error}")
