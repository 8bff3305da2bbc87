"""The same doubles in three bands, fitted together and scored in the lowest."""

import numpy as np
from bench import SEEDS
from hard_fields import bands_of_doubles
from synthetic import saved
from tables import COMPARISON, comparison, head, row

BANDS_MHZ = (74, 110, 160)


def run(bench):
    head("fitted", *COMPARISON)
    frequency, scores = [f"{mhz}MHz" for mhz in BANDS_MHZ], []
    for seed in SEEDS:
        sky, tables = bands_of_doubles(np.random.default_rng(seed), BANDS_MHZ)
        files = [saved(table, bench.folder / f"{k}.fits") for k, table in enumerate(tables)]
        joint = bench.fit(matches=files, frequency=frequency, beam="", time="2020-01-08T08:00:00")
        scores.append(bench.scores(sky, tables[0], bench.fit_pairs(tables[0])[1], joint[1]))
    for name, column in zip(
        ("74 MHz alone", "three bands"), zip(*scores, strict=True), strict=True
    ):
        row(name, *comparison(column))
