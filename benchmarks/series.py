"""A night of source lists through ionofit and `Solution.read`, as a user runs it.

python benchmarks/series.py accuracy   # beside one ionofit for each list
python benchmarks/series.py self       # the wander that reference="self" leaves
python benchmarks/series.py cost       # CPU time and memory, for 100 and 1,000 lists
"""

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from night_lists import KNOWN, errors, inside, rms, wander, write_night
from night_sky import night_sky, observe

from iono_casa.tasks import ionofit


def accuracy(folder: Path, seeds: int) -> None:
    """Print the rms error at unseen places, of the night and of separate fits."""
    print("sources  night  separate  ratio  inside")
    for seed in range(seeds):
        count = (40, 70, 100)[seed % 3]
        sky = night_sky(seed)
        seen = observe(sky, seed, count)
        lists, reference = write_night(folder, seen)
        night = errors(ionofit(sourcelist=lists, reference=reference, **KNOWN), sky, seen.minutes)
        alone = [
            errors(ionofit(sourcelist=one, reference=reference, **KNOWN), sky, [minute])[0]
            for one, minute in zip(lists, seen.minutes, strict=True)
        ]
        both = rms(night[0]), rms(alone)
        print(f'{count:7} {both[0]:5.1f}" {both[1]:8.1f}" {both[0] / both[1]:6.2f}', end="")
        print(f" {inside(*night):7.0%}")


def relative(folder: Path, seeds: int) -> None:
    """Print how far unseen places wander about their own means, before and after."""
    print("before  after  ratio  inside")
    for seed in range(seeds):
        sky = night_sky(seed)
        seen = observe(sky, seed, 80)
        lists, _ = write_night(folder, seen)
        left, stated = errors(ionofit(sourcelist=lists, reference="self", **KNOWN), sky, range(30))
        left -= left.mean(axis=0)
        before, after = wander(sky, seen.minutes), rms(left)
        print(f'{before:5.1f}" {after:5.1f}" {after / before:6.3f} {inside(left, stated):7.0%}')


def cost(folder: Path, lengths: list[int]) -> None:
    """Print the CPU time for lists of 200 sources, beside that of fitting a sample one by one."""
    print("lists  CPU s  separate  ratio  peak MB")
    for length in lengths:
        lists, reference = write_night(folder, observe(night_sky(0), 0, 200, range(length)))
        sample, stamps = lists[:: max(length // 20, 1)], []
        # The first two load the kernels and the modules.
        for runs in ([lists[:3], lists[0]], [lists], sample):
            for given in runs:
                ionofit(sourcelist=given, reference=reference, **KNOWN)
            stamps.append(time.process_time())
        night, separate = np.diff(stamps) * [1, length / len(sample)]
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{length:5} {night:6.1f} {separate:9.1f} {night / separate:6.2f} {peak:8.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trial", choices=["accuracy", "self", "cost"])
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--lengths", type=int, nargs="+", default=[100, 1000])
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if asked.trial == "cost":
            cost(Path(scratch), asked.lengths)
        else:
            {"accuracy": accuracy, "self": relative}[asked.trial](Path(scratch), asked.seeds)
