"""Measure ionoimage on simulated tracks, beside WSClean.

    python benchmarks/imaging.py [trial] [quiet] [curved] [speed] [long]

The tracks come from tests/screen_track.py. It exits with 1 if a target is missed.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path[:0] = [str(Path(__file__).parent / name) for name in ("speed", "../tests")]

import screen_track  # noqa: E402
from measure import IONO_CASA, MISSED, command, show, target  # noqa: E402

SEEDS = (0, 1, 2)


def ionoimage(track, *more):
    settings = ["--imsize", track.imsize, "--cell", track.cell, "--reference", track.reference]
    return [*IONO_CASA, "image", track.vis, "--outfile", "sharp.fits", *settings, *more]


def run(words, folder):
    return subprocess.run([*map(str, words)], cwd=folder, check=True, stdout=subprocess.PIPE).stdout


def compared(track, folder, *more):
    """Clean the track both ways. Give the two qualities, and the result of ionoimage."""
    result = json.loads(run(ionoimage(track, "--json", *more), folder))
    run(track.wsclean("plain"), folder)
    plain = show("WSClean", screen_track.measure(folder / "plain-image.fits", track))
    return plain, show("ionoimage", screen_track.measure(folder / "sharp.fits", track)), result


def trial(top):
    for seed in SEEDS:
        track = screen_track.simulate(folder := top / str(seed), seed)
        plain, sharp, _ = compared(track, folder, "--outvis", "true.ms")
        run(track.wsclean("after", vis="true.ms"), folder)
        after = show("WSClean on outvis", screen_track.measure(folder / "after-image.fits", track))
        target("error of the median peak", abs(np.median(sharp.peaks) - 1), at_most=0.015)
        target("lowest peak", sharp.peaks.min(), at_least=0.93)
        target("positions, arcsec rms", sharp.rms_arcsec, at_most=2.5)
        target("noise over WSClean's", sharp.noise_jy / plain.noise_jy, at_most=0.1)
        # Only the model is moved in outvis, so flux that was too faint to clean stays smeared.
        target("lowest peak of WSClean on outvis", after.peaks.min(), at_least=0.91)


def quiet(folder):
    track = screen_track.simulate(folder, rms_arcsec=0)
    plain, sharp, result = compared(track, folder)
    # WSClean's automatic threshold stops it earlier, at three times a noise that is still falling.
    run(track.wsclean("deep", "-auto-threshold", 0.1, "-threshold", 3 * result["noise"]), folder)
    deep = show("WSClean, as deep", screen_track.measure(folder / "deep-image.fits", track))
    target("largest change of a peak", np.abs(sharp.peaks / plain.peaks - 1).max(), at_most=0.03)
    target("noise over WSClean's", sharp.noise_jy / plain.noise_jy, at_most=1.1)
    target(
        "change of the noise, at one depth", abs(sharp.noise_jy / deep.noise_jy - 1), at_most=0.1
    )


def curved(top):
    for beam in (120, 60):
        sky = {"minutes": 10, "sources": 60, "beam_arcsec": beam, "field_deg": beam / 30}
        track = screen_track.simulate(folder := top / str(beam), rms_arcsec=100, **sky)
        _, sharp, result = compared(track, folder)
        show(f'mean loss of peak with a beam of {beam}"', f"{1 - sharp.peaks.mean():.3f}")
        show("the loss that ionoimage states", f"{result['curvature_loss']:.3f}")


def speed(top):
    # One integration lies in a plane. Three in an interval do not, as in most real data.
    for seconds in (60, 20):
        track = screen_track.simulate(folder := top / str(seconds), interval_s=seconds)
        more = ["--interval", "60s"] if seconds < 60 else []
        peer = command("WSClean, 40 snapshots", track.wsclean("s", "-intervals-out", 40), folder)
        own = command(f"ionoimage, integrations of {seconds} s", ionoimage(track, *more), folder)
        target("wall time over WSClean's", own.wall_s / peer.wall_s, at_most=3)
        target("CPU time over WSClean's", own.cpu_s / peer.cpu_s, at_most=3)


def long(top):
    costs = []
    for minutes in (40, 400):
        folder = top / str(minutes)
        track = screen_track.simulate(folder, minutes=minutes, sources=30, field_deg=5)
        costs.append(command(f"{minutes} minutes", ionoimage(track), folder))
        show("", screen_track.measure(folder / "sharp.fits", track))
    target("CPU time of ten times the track", costs[1].cpu_s / costs[0].cpu_s, at_most=6)
    # Each one-minute interval adds its sources to the fit, and a field to the solution.
    growth = (costs[1].peak_mb - costs[0].peak_mb) / (400 - 40)
    target("memory for each further minute, MB", growth, at_most=0.35)


if __name__ == "__main__":
    sections = {one.__name__: one for one in (trial, quiet, curved, speed, long)}
    with tempfile.TemporaryDirectory() as scratch:  # so that no timed run has kernels to compile
        run(ionoimage(screen_track.simulate(scratch, minutes=4, sources=20, field_deg=3)), scratch)
    for name in sys.argv[1:] or sections:
        print(name)
        with tempfile.TemporaryDirectory() as scratch:
            sections[name](Path(scratch))
    sys.exit(1 if MISSED else 0)
