"""Measure the fit to dense optical references: its accuracy, its refusals, and how its cost grows.

    python benchmarks/hosts.py [accuracy] [chance] [scale]

The fields are those of tests/host_fields.py. The script exits with 1 if a target is missed.
"""

from __future__ import annotations

import multiprocessing
import resource
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa import Solution
from iono_casa.tasks import ionofit

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from host_fields import Recipe, simulate

SEEDS = range(100, 106)
# Each row is a name, its changes to the recipe, and whether the targets hold for it.
FIELDS: list[tuple[str, dict[str, Any], bool]] = [
    ("As described", {}, True),
    ("From the image", {}, True),
    ("With magnitudes", {"magnitudes": True}, True),
    ("No sizes or errors in the list", {"sizes": False, "errors": False}, True),
    ("Hosts lie along the major axis", {"along_axis": True}, True),
    ("Sources of 4″", {"size": 4}, True),
    ("Structure of 0.5″", {"structure": 0.5}, True),
    ("Structure of 5″, shift of 30″", {"structure": 5, "shift": 30}, True),
    ("Structure of 10″", {"structure": 10}, False),
    ("A shift alone", {"structure": 0}, False),
    ("Sources of 15″, hosts off by 0.3 of that", {"size": 15, "host_part": 0.3}, False),
    ("20% of hosts listed", {"host_share": 0.2}, False),
    ("150,000 galaxies a square degree", {"galaxies_per_deg2": 150_000}, False),
    ("100 sources", {"sources": 100}, False),
]


def fit(folder: Path, reference: str, **given: Any) -> Any:
    """Run ionofit on a LOFAR list or image."""
    known = {"frequency": "144MHz", "beam": "6arcsec"} if "sourcelist" in given else {}
    solution = str(folder / "solution.fits")
    return ionofit(reference=reference, solution=solution, overwrite=True, **given, **known)


def accuracy(folder: Path) -> bool:
    """Print the true and the stated rms error, over several seeds of each kind of field."""
    print("| field | error, ″ | worst | stated over true | range | share of hosts | warned |")
    met = True
    for name, changes, has_target in FIELDS:
        rows = []
        for seed in SEEDS:
            field = simulate(seed, Recipe(**changes))
            given = {"sourcelist": field.write_sources(folder / "sources.fits")}
            if name == "From the image":
                given = {"imagename": field.write_image(folder / "image.fits")}
            result = fit(folder, field.write_galaxies(folder / "galaxies.fits"), **given)
            judged = field.judge(Solution.read(result["solution"]))
            rows.append((*judged, result.get("host_share", np.nan), bool(result["warnings"])))
        error, stated, share, warned = np.array(rows).T
        rms, ratios = np.sqrt(np.mean(error**2)), stated / error
        ratio = np.sqrt(np.mean(stated**2)) / rms
        print(
            f"| {name} | {rms:.2f} | {error.max():.2f} | {ratio:.2f} | {ratios.min():.1f} to "
            f"{ratios.max():.1f} | {share.mean():.2f} | {warned.sum():.0f} |",
            flush=True,
        )
        met &= not has_target or (rms < 0.8 and 0.6 < ratio < 1.7 and not warned.any())
    return met


def chance(folder: Path) -> bool:
    """Count the fits to another field's galaxies that are accepted. Some lists cover only part."""
    accepted = 0
    for seed in range(100):
        rng = np.random.default_rng(seed)
        recipe = Recipe(
            sources=int(rng.choice([100, 800, 800, 3000])),
            galaxies_per_deg2=rng.choice([5000, 25_000, 25_000, 100_000]),
            clustered=rng.choice([0, 0.3, 0.7]),
            magnitudes=bool(seed % 2),
        )
        other = simulate(1000 + seed, replace(recipe, width=rng.choice([4320, 4320, 2500])))
        sources = simulate(seed, recipe).write_sources(folder / "sources.fits")
        result = fit(folder, other.write_galaxies(folder / "galaxies.fits"), sourcelist=sources)
        accepted += result["method"] == "infield"
    print(f"{accepted} of 100 unrelated catalogues were accepted.")
    return not accepted


def timed(folder: Path, sources: str, galaxies: str) -> tuple[float, float, str]:
    """Return the CPU seconds of a whole fit, the peak megabytes of its process, and its method."""
    small = simulate(0, Recipe(sources=200, width=2000))  # to load the libraries and kernels
    fit(
        folder,
        small.write_galaxies(folder / "few.fits"),
        sourcelist=small.write_sources(folder / "some.fits"),
    )
    start = time.process_time()
    method = fit(folder, galaxies, sourcelist=sources)["method"]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return time.process_time() - start, peak, method


def scale(folder: Path) -> bool:
    """Time 800 sources against 100,000 references and a million, in a deeper and a wider list."""
    print("| references | width, deg | CPU, s | MB | method |")
    met, first = True, None
    for count, width_deg in ((1e5, 1.2), (1e6, 1.2), (1e6, 4.15)):
        density = count / (width_deg + 1 / 6) ** 2
        recipe = Recipe(width=width_deg * 3600, galaxies_per_deg2=density, magnitudes=True)
        field = simulate(0, recipe)
        sources = field.write_sources(folder / "sources.fits")
        galaxies = field.write_galaxies(folder / "galaxies.fits")
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, peak, method = pool.apply(timed, (folder, sources, galaxies))
        print(f"| {count:,.0f} | {width_deg} | {seconds:.1f} | {peak:.0f} | {method} |")
        first = first or seconds
        met &= seconds < 10 * first and peak < 1000 and method == "infield"
    return met


if __name__ == "__main__":
    sections = {"accuracy": accuracy, "chance": chance, "scale": scale}
    with tempfile.TemporaryDirectory() as scratch:
        passed = [sections[name](Path(scratch)) for name in sys.argv[1:] or sections]
    sys.exit(not all(passed))
