"""Measure the fit of a night against separate fits, on the simulated skies of tests/night_sky.py.

    python benchmarks/night.py accuracy [SEEDS]
    python benchmarks/night.py cost

Each prints a table, and exits with 1 if a target is missed. Set IONO_CASA_THREADS=1.
"""

import resource
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import night_sky
import night_trials as trials

from iono_casa.infield.night.separate import fit_alone
from iono_casa.solution.file import write_solution

# The arguments of the sky and of its observation, and the most error allowed over separate fits'.
CASES = {
    "usual": ({}, {}, 0.75),
    'fixed offsets of 5"': ({}, {"fixed_arcsec": 5}, 0.75),
    "no eddies under 3 deg": ({"wavelengths_deg": (3, 40)}, {}, 0.75),
    "gradual decay": ({"smooth": True}, {}, 0.75),
    "unrelated snapshots": ({"unrelated": True}, {}, 1.05),
}
SOURCES = (40, 70, 100)
# Separate fits are made of these snapshots alone. They include the ends, where a night gains least.
EPOCHS = [0, 6, 12, 17, 23, 29]


def accuracy(seeds):
    passed = True
    print("case | seed | sources | error | ratio | inside | speed miss | heading miss | in sigmas")
    for name, (of_sky, of_sources, limit) in CASES.items():
        for seed in range(100, 100 + seeds):
            sky, count = night_sky.night_sky(seed, **of_sky), SOURCES[seed % 3]
            sightings = trials.sightings_of(night_sky.observe(sky, seed, count, **of_sources))
            fit = trials.fitted(sky, sightings)
            found = trials.night_misses(sky, fit.solution(trials.KNOWN), EPOCHS)
            error, inside = trials.rms(found[0]), trials.inside(found)
            ratio = error / trials.rms(trials.separate_misses(sky, sightings, EPOCHS)[0])
            drift = trials.drift_miss(sky, fit.motion) if fit.motion else (np.nan,) * 3
            print(name, seed, count, *np.round([error, ratio, inside, *drift], 2), sep=" | ")
            drifts = abs(drift[0]) < 0.2 and abs(drift[1]) < 15
            passed &= ratio <= limit and 0.5 <= inside <= 0.85 and drifts == (limit < 1)
    for seed in range(100, 100 + seeds):
        sky = night_sky.night_sky(seed)
        sightings = trials.sightings_of(night_sky.observe(sky, seed, 80))
        fit = trials.fitted(sky, replace(sightings, reference=sightings.reference * np.nan))
        left, found = trials.wander_left(sky, fit.solution(trials.KNOWN), range(30))
        print(f"self, seed {seed}: {left:.2f} of the wander, {trials.inside(found):.2f} inside")
        passed &= left < 0.25
    return passed


def cost():
    sky, seconds, separate = night_sky.night_sky(0), {}, []
    for count in (4, 100, 1000):  # the first only loads the kernels
        sightings = trials.sightings_of(night_sky.observe(sky, 0, 200, range(count), seen=1))
        start = time.process_time()
        fit = trials.fitted(sky, sightings)
        seconds[count] = time.process_time() - start
        start = time.process_time()
        for epoch in range(0, count, max(count // 10, 1)):
            rows = np.flatnonzero(sightings.epoch == epoch)
            fit_alone(sightings, rows, trials.circle_of(sky), trials.KNOWN, trials.OPTIONS)
        separate.append((time.process_time() - start) / 10)
        print(f"{count} snapshots: {seconds[count]:.1f} CPU s", flush=True)
    solution = fit.solution(trials.KNOWN)
    with tempfile.TemporaryDirectory() as folder:
        write_solution(solution, path := Path(folder, "night.fits"))
        print(f"fields on disk: {path.stat().st_size / 1e6:.0f} MB")
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    growth, over = seconds[1000] / seconds[100], seconds[1000] / 1000 / np.mean(separate[1:])
    found = trials.night_misses(sky, solution, range(0, 1000, 7))
    print(f"{growth:.1f} times 100, {over:.2f} times separate fits, {peak_gb:.2f} GB at the peak")
    print(f"error {trials.rms(found[0]):.1f} arcsec, {trials.inside(found):.2f} inside")
    return growth <= 12 and over <= 3 and peak_gb < 2


if __name__ == "__main__":
    what, *rest = sys.argv[1:] or ["accuracy"]
    sys.exit(not (cost() if what == "cost" else accuracy(int(rest[0]) if rest else 3)))
