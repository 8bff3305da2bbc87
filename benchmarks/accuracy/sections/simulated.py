"""Turbulence, and perfectly regular waves and ducts."""

import numpy as np
import synthetic
from bench import BARE, SEEDS
from tables import COMPARISON, comparison, head, row


def run(bench):
    head("field", "list has", *COMPARISON)
    for kind in (synthetic.turbulence, synthetic.waves, synthetic.ducts):
        scores = []
        for rng in map(np.random.default_rng, SEEDS):
            sky = synthetic.Sky(kind(rng, 20, 50), shift=(30, -20))
            lists = synthetic.survey(rng, sky, 600)
            solutions = [bench.fit(lists, drop)[1] for drop in ((), BARE)]
            scores.append(bench.scores(sky, lists.pairs(), *solutions))
        full, bare = zip(*scores, strict=True)
        row(kind.__name__, "fluxes and errors", *comparison(full))
        row("", "positions only", *comparison(bare))
