"""Irregular ducts that meet 25 to 40 degrees away, beside the same ducts running parallel."""

import sys

import numpy as np
import synthetic
from bench import SEEDS
from hard_fields import converging_ducts
from tables import arcsec, head, rms, row, shares

MOST_RATIO = 2.5


def run(bench):
    found, misses_deg = [], []
    for seed, apart_deg in zip(SEEDS, np.linspace(25, 40, len(SEEDS)), strict=True):
        for meet in (None, apart_deg):
            rng = np.random.default_rng(seed)
            field, point = converging_ducts(rng, 20, 50, meet)
            sky = synthetic.Sky(field, shift=(30, -20))
            result, solution = bench.fit_pairs(synthetic.survey(rng, sky, 600).pairs())
            errors, stated = sky.errors(solution)
            found.append((rms(errors), np.median(errors), np.mean(errors < stated)))
        lines = result["field_lines"]
        misses_deg.append(sky.coords(point[None]).separation(synthetic.at(lines)).deg[0])
    parallel, meeting = np.reshape(found, (-1, 2, 3)).transpose(1, 2, 0)
    head("ducts", "rms error", "median error", "inside the stated rms")
    for name, (error, median, inside) in (("Parallel", parallel), ("Meeting", meeting)):
        row(name, arcsec(error.mean()), arcsec(median.mean()), shares(inside))
    ratios = meeting[0] / parallel[0]
    print(f"\nRatio {ratios.mean():.2f}, at worst {ratios.max():.2f}.", end=" ")
    print(f"The point is missed by at most {max(misses_deg):.2f} deg.")
    if ratios.mean() > MOST_RATIO:
        sys.exit(f"Ducts that meet leave over {MOST_RATIO} times the error of parallel ones.")
