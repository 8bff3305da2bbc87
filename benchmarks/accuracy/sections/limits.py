"""Very large offsets, undistorted fields, and catalogues that must not match."""

import numpy as np
from bench import BARE
from synthetic import Sky, survey, waves
from tables import arcsec, head, rms, row

from iono_casa import IonoError


def run(bench):
    head("trial", "result")
    medians = [_far_beyond_the_beam(bench, seed) for seed in range(100, 110)]
    row(
        "31 MHz, median error of 10 fields",
        f"{arcsec(np.mean(medians))}, at worst {arcsec(max(medians))}",
    )
    moved = [_undistorted(bench, seed) for seed in range(100, 150)]
    row(
        "50 quiet fields, rms movement",
        f"{np.sum(np.less(moved, 1e-3))} not at all, at worst {arcsec(max(moved))}",
    )
    accepted = sum(_accepts_unrelated(bench, seed) for seed in range(100, 300))
    row("200 unrelated catalogues", f"{accepted} accepted")


def _withheld(seed):
    """Every other list has positions only."""
    return BARE if seed % 2 else ()


def _far_beyond_the_beam(bench, seed):
    rng = np.random.default_rng(seed)
    sky = Sky(waves(rng, 15, 150), 15, (806, -806))
    lists = survey(rng, sky, 250, beam=400, depth=10)
    return np.median(sky.errors(bench.fit(lists, _withheld(seed), "31MHz", "400arcsec")[1])[0])


def _undistorted(bench, seed):
    sky = Sky(width=7)
    lists = survey(np.random.default_rng(seed), sky, 80)
    return rms(sky.errors(bench.fit(lists, _withheld(seed))[1])[0])


def _accepts_unrelated(bench, seed):
    count, depth = (3, 10, 30, 100, 400)[seed % 5], (2, 6, 30)[seed % 3]
    lists = survey(np.random.default_rng(seed), Sky(width=8), count, depth=depth, orphans=1)
    try:
        bench.fit(lists, _withheld(seed))
    except IonoError as error:
        if "chance" not in str(error):
            raise
        return False
    return True
