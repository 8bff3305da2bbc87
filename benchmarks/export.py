"""What WSClean gains from ionoexport's facets, on tracks through a simulated phase screen.

    python benchmarks/export.py [SEED ...]

It needs `wsclean` on the path, and takes about a minute of one core for each seed.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from iono_casa.solution.file import read_solution
from iono_casa.tasks import ionoexport, ionofit

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from screen_track import measure, simulate  # noqa: E402


def imaged(track, name, *more):
    subprocess.run(track.wsclean(track.vis.with_name(name), "-j", 1, *more), check=True)
    return track.vis.with_name(f"{name}-image.fits")


def steady(folder, seed):
    track = simulate(folder, seed, steady=True, interval_s=120)
    plain, solution = imaged(track, "plain"), folder / "solution.fits"
    ionofit(plain, reference=track.reference, vis=track.vis, solution=solution)
    faceted = imaged(track, "facets", *ionoexport(solution, track.vis, facets=16)["wsclean"])
    print(f"seed {seed}, steady, plain: {measure(plain, track)}")
    print(f"seed {seed}, steady, 16 facets: {measure(faceted, track)}", flush=True)


def moving(folder, seed):
    track, out = simulate(folder, seed), folder / "recipe"
    options = ["--outdir", out, "--snapshots", 20, "--reference", track.reference]
    options += ["--size", track.imsize, "--scale", track.cell.replace("arcsec", "asec")]
    recipe = [sys.executable, ROOT / "tasks" / "wsclean_snapshots.py", track.vis, *options]
    subprocess.run(list(map(str, recipe)), check=True, stdout=subprocess.DEVNULL)
    print(f"seed {seed}, moving, plain: {measure(imaged(track, 'plain'), track)}")
    print(f"seed {seed}, moving, peak_loss: {read_solution(out / 'drift.fits').info.peak_loss:.3f}")
    print(f"seed {seed}, moving, recipe: {measure(out / 'final-image.fits', track)}", flush=True)


if __name__ == "__main__":
    for seed in map(int, sys.argv[1:] or (0, 1)):
        for trial in (steady, moving):
            with tempfile.TemporaryDirectory() as folder:
                trial(Path(folder), seed)
