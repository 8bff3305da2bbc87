"""The share of errors inside the stated rms and the 95% ellipse, on 50 skies of each kind."""

import sys

import numpy as np
import synthetic
from bench import BARE
from hard_fields import CASES, bands_of_doubles, fine_turbulence
from tables import head, row

SKIES = range(200, 250)
LEAST, ALLOWED_BELOW, OVERALL = 0.45, 2, (0.6, 0.78)


def run(bench):
    def plain(rng, drop=()):
        sky = synthetic.Sky(synthetic.turbulence(rng, 20, 50), shift=(30, -20))
        return sky, bench.fit(synthetic.survey(rng, sky, 600), drop)

    def hard(rng, name):
        sky, lists = CASES[name](rng)
        return sky, bench.fit(lists)

    def weak(rng):
        sky, tables = bands_of_doubles(rng)
        return sky, bench.fit_pairs(tables[0])

    def fine(rng):
        sky, pairs = fine_turbulence(rng)
        return sky, bench.fit_pairs(pairs, frequency="54MHz", beam="15arcsec")

    kinds = {
        "Fine turbulence over a noisy reference": fine,
        "Weak turbulence and doubles, one band": weak,
        "Turbulence": plain,
        "Turbulence, positions only": lambda rng: plain(rng, BARE),
        "Turbulence and doubles": lambda rng: hard(rng, "doubles"),
        "Turbulence and uneven density": lambda rng: hard(rng, "uneven"),
        "All at once": lambda rng: hard(rng, "everything"),
    }
    head("sky", "inside the rms", "worst", "skies under 45%", "inside the 95% ellipse", "worst")
    missed = []
    for name, kind in kinds.items():
        fits = (kind(np.random.default_rng(seed)) for seed in SKIES)
        rms, ellipse = np.transpose([sky.coverage(solution) for sky, (_, solution) in fits])
        below = int(np.sum(rms < LEAST))
        shown = [f"{one:.0%}" for one in (rms.mean(), rms.min(), ellipse.mean(), ellipse.min())]
        row(name, *shown[:2], below, *shown[2:])
        missed += [name] * bool(below > ALLOWED_BELOW or not OVERALL[0] < rms.mean() < OVERALL[1])
    if missed:
        sys.exit(f"The stated error does not hold for: {'; '.join(missed)}")
