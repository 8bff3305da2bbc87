"""A dense core under fine ducts, with and without a few sources far outside it."""

import numpy as np
from bench import SEEDS
from hard_fields import core_and_outliers
from tables import COMPARISON, comparison, head, row


def run(bench):
    head("distant sources", *COMPARISON, "worst against the core alone")
    errors = {}
    for distant in (0, 12):
        scores = []
        for seed in SEEDS[:4]:
            sky, lists = core_and_outliers(np.random.default_rng(seed), distant)
            scores += bench.scores(sky, lists.pairs(), bench.fit_pairs(lists.pairs())[1])
        errors[distant] = np.array([score.own for score in scores])
        row(distant, *comparison(scores), f"{np.max(errors[distant] / errors[0]):.2f}")
