"""Ducts that bend and fade, resolved doubles, and uneven source density."""

import numpy as np
from bench import SEEDS
from hard_fields import CASES
from tables import COMPARISON, comparison, head, row


def run(bench):
    head("field", *COMPARISON)
    for name, case in CASES.items():
        scores = []
        for sky, lists in (case(np.random.default_rng(seed)) for seed in SEEDS):
            scores += bench.scores(sky, lists.pairs(), bench.fit(lists)[1])
        row(name, *comparison(scores))
