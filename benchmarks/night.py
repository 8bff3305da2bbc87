"""Measure the fit of a night against separate fits, on the simulated skies of tests/night_sky.py.

    python benchmarks/night.py accuracy [SEEDS]
    python benchmarks/night.py bands
    python benchmarks/night.py solvers
    python benchmarks/night.py cost [SNAPSHOTS]

Each prints a table, and exits with 1 if a target is missed. Set IONO_CASA_THREADS=1.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import night_sky
import night_trials as trials

from iono_casa.infield import solve
from iono_casa.infield.fit import fit_sightings
from iono_casa.infield.sightings import sightings_of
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


def night(sky, *arguments, **options):
    return trials.snapshots_of(sky, night_sky.observe(sky, *arguments, **options))


def accuracy(seeds=3):
    passed = True
    print("case | seed | sources | error | ratio | inside | speed miss | heading miss | in sigmas")
    for name, (of_sky, of_sources, limit) in CASES.items():
        for seed in range(100, 100 + seeds):
            sky, count = night_sky.night_sky(seed, **of_sky), SOURCES[seed % 3]
            snapshots = night(sky, seed, count, **of_sources)
            fit = trials.fitted(snapshots)
            found = trials.night_misses(sky, solution := trials.solution_of(fit), EPOCHS)
            error, inside = trials.rms(found[0]), trials.inside(found)
            ratio = error / trials.rms(
                trials.separate_misses(sky, [snapshots[k] for k in EPOCHS])[0]
            )
            drift = trials.drift_miss(sky, fit.motion) if fit.motion else (np.nan,) * 3
            between = trials.inside(trials.night_misses(sky, solution, np.arange(2.3, 29, 3.2)))
            figures = np.round([error, ratio, inside, *drift], 2)
            print(
                name, seed, count, *figures, f"between times {between:.2f}", sep=" | ", flush=True
            )
            drifts = abs(drift[0]) < 0.2 and abs(drift[1]) < 15
            passed &= ratio <= limit and 0.5 <= inside <= 0.85 and drifts == (limit < 1)
            passed &= between >= 0.55
    return passed


def left(sky, epochs):
    """The rms error at 80 MHz of a fit to the snapshots of each time, at up to six of them."""
    fit = fit_sightings(sightings_of(epochs), trials.OPTIONS)
    minutes = np.unique(np.linspace(0, len(epochs) - 1, 6).round())
    return trials.rms(trials.night_misses(sky, trials.solution_of(fit), minutes)[0])


def bands(seeds=3):
    """The error with a second band at 120 MHz, over that without it, for 50 sources."""
    worst = 0
    for count in (1, 2, 4, 8, 12, 30):
        ratios = []
        for seed in range(seeds):
            sky = night_sky.night_sky(seed)
            low, high = (night(sky, seed, 50, range(count), mhz=mhz) for mhz in (80, 120))
            both = left(sky, list(zip(low, high, strict=True)))
            ratios.append(both / left(sky, [[one] for one in low]))
        print(f"{count} times:", np.round(ratios, 2), flush=True)
        worst = max(worst, *ratios)
    return worst <= 1.08


def solvers(seeds=3):
    """The error that the smoother leaves, over that of the direct solve of the same model."""
    ratios = []
    for sources, count in ((200, 2), (100, 4), (50, 12)):
        for seed in range(seeds):
            sky, errors = night_sky.night_sky(seed), []
            for most in (0, 700):
                solve.DIRECT_SIGHTINGS = solve.DIRECT_TIMES = most
                errors.append(left(sky, [[one] for one in night(sky, seed, sources, range(count))]))
            ratios.append(errors[0] / errors[1])
        print(f"{sources} sources, {count} times:", np.round(ratios[-seeds:], 3), flush=True)
    return np.abs(np.log(ratios)).max() <= 0.05


def cost(longest=1000):
    sky, seconds = night_sky.night_sky(0), {}
    for count in (4, 100, longest):  # the first only loads the kernels
        snapshots = night(sky, 0, 200, range(count), seen=1)
        start = time.process_time()
        fit = trials.fitted(snapshots)
        seconds[count] = time.process_time() - start
        print(f"{count} snapshots: {seconds[count]:.1f} CPU s", flush=True)
    start = time.process_time()
    for snapshot in snapshots[:: longest // 20]:
        trials.fitted([snapshot])
    over = seconds[longest] / longest / ((time.process_time() - start) / 20)
    solution = trials.solution_of(fit)
    with tempfile.TemporaryDirectory() as folder:
        write_solution(solution, path := Path(folder, "night.fits"))
        print(f"fields on disk: {path.stat().st_size / 1e6:.0f} MB")
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    growth = seconds[longest] / seconds[100]
    found = trials.night_misses(sky, solution, range(0, longest, 7))
    print(f"{growth:.1f} times 100, {over:.2f} times separate fits, {peak_gb:.2f} GB at the peak")
    print(f"error {trials.rms(found[0]):.1f} arcsec, {trials.inside(found):.2f} inside")
    return growth <= 1.2 * longest / 100 and over <= 3 and peak_gb < 2


if __name__ == "__main__":
    what, *rest = sys.argv[1:] or ["accuracy"]
    trial = {one.__name__: one for one in (accuracy, bands, solvers, cost)}[what]
    sys.exit(not trial(*map(int, rest)))
