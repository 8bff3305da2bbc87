"""Measure how often ionolocate's ellipses and probabilities are right, and what it costs.

    python benchmarks/locate.py [real] [nights] [counterparts] [--campaigns 36]

`real` needs the folder IONO_CASA_DATA.
"""

import argparse
import os
import sys
import tempfile
import time
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from hard_fields import peeled_pairs  # noqa: E402
from locate_fields import campaign, galaxies, held_out, scores, to_half, verdicts  # noqa: E402

from iono_casa.tasks import ionofit, ionolocate  # noqa: E402

DATA = Path(os.environ.get("IONO_CASA_DATA", ROOT.parent / "shared" / "data"))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def real(folder, _):
    ducts = peeled_pairs(DATA / "offsets" / "hyperdrive_1099487728_iono.json", 154)
    fields = [("MWA ducts", 154, ducts, 10)]
    for name, mhz in {"1203196952": 88, "1203197192": 154, "1203196832": 216}.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # its units are misspelt
            table = Table.read(DATA / "offsets" / f"{name}_MFS_fits_warp_xm.fits")
        table = table["ra", "dec", "err_ra", "err_dec", "psf_a", "RAJ2000", "DEJ2000"]
        for column in table.colnames:
            table[column].unit = "arcsec" if column == "psf_a" else "deg"
        fields.append(("GLEAM-X", mhz, table, 4))
    row("field", "sources", "in the 95% ellipse", "in the 50% one", "median area, arcsec²")
    for name, mhz, pairs, folds in fields:
        found = held_out(pairs, folds, f"{mhz}MHz", folder)
        ratio = scores(found, SkyCoord(pairs["RAJ2000"], pairs["DEJ2000"]))[1]
        area = np.median([np.pi * one["major"] * one["minor"] for one in found])
        shares = (f"{np.mean(ratio < limit):.1%}" for limit in (1, to_half(found)))
        row(f"{name}, {mhz} MHz", f"{len(pairs):,}", *shares, f"{area:,.0f}")


def nights(folder, campaigns):
    heads = ("inside", "median error", "semi-major axis")
    row("calibrators", *(f"{n}: {head}" for n in ("one night", "six") for head in heads), "moves")
    for count in (1, 2, 4, 8, 40):
        one, six, moves = [], [], []
        for seed in range(campaigns):
            made = campaign(np.random.default_rng([22, count, seed]), folder, count, 6, 6)
            found = ionolocate(**made.given)["targets"]
            moves += [target["moves"] for target in found]
            each = zip(*(target["epochs"] for target in found), strict=True)
            for kept, own in [(six, found), *((one, night) for night in each)]:
                kept.append([*scores(own, made.true), [target["major"] for target in own]])
        cells = []
        for kept in (one, six):
            error, ratio, major = np.hstack(np.array(kept, float))
            cells += [
                f"{np.mean(ratio < 1):.1%}",
                *(f"{np.nanmedian(v):.1f}″" for v in (error, major)),
            ]
        row(count, *cells, f"{np.mean(moves):.1%}")


def counterparts(folder, _):
    edges, stated, ratios = [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1], {}, []
    for seed, (calibrators, brighter) in enumerate([(300, 1.5), (300, 0), (60, 1.5), (60, 0)]):
        rng = np.random.default_rng([23, seed])
        made = campaign(rng, folder, calibrators, 1, 1000, width=16)
        hosts = galaxies(rng, made.true, folder / "galaxies.fits", brighter=brighter)
        found = ionolocate(**made.given, counterparts=folder / "galaxies.fits")["targets"]
        stated.setdefault(brighter, []).append(verdicts(found, hosts))
        alone = {key: value for key, value in made.given.items() if key != "target"}
        start = time.process_time()
        ionofit(**alone, solution=folder / "solution.fits", overwrite=True)
        middle = time.process_time()
        ionolocate(**made.given)
        ratios.append((time.process_time() - middle) / (middle - start))
    row("hosts", *(f"{low} to {high}" for low, high in pairwise(edges)))
    for brighter, parts in stated.items():
        probability, right = np.hstack(parts)
        bins = np.digitize(probability, edges[1:-1]) == np.arange(len(edges) - 1)[:, None]
        cells = (f"{right[own].mean():.2f} of {probability[own].mean():.2f}" for own in bins)
        row("brighter" if brighter else "like the rest", *cells)
    print("1,000 targets over the fit alone, in CPU time:", np.round(ratios, 2))


if __name__ == "__main__":
    sections = {one.__name__: one for one in (real, nights, counterparts)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(sections))
    parser.add_argument("--campaigns", type=int, default=36)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for section in arguments.sections:
            sections[section](Path(scratch), arguments.campaigns)
