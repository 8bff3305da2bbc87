"""Measure ionoimage on simulated tracks, beside WSClean.

    python benchmarks/imaging.py [trial] [quiet] [curved] [speed] [long] [wide] [seeds] [channels]
        [multiscale]

The tracks come from tests/screen_track.py. It exits with 1 if a target is missed.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

sys.path[:0] = [str(Path(__file__).parent / name) for name in ("speed", "../tests")]

import screen_track  # noqa: E402
from measure import IONO_CASA, MISSED, command, show, target  # noqa: E402

from iono_casa import tasks  # noqa: E402

SEEDS = (0, 1, 2)
# Channels from 53 to 95 MHz, and a source outside the image five times the brightest inside.
WIDE = {"channels": 8, "bandwidth_hz": 48e6, "alpha": (-0.8, 0.4), "outside": 5}
SMALL = {"antennas": 27, "minutes": 6, "sources": 16, "field_deg": 3}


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
        # The simulator's integrations are instants, so no peak is lost to motion within one.
        show("the curvature_loss that ionoimage states", f"{result['curvature_loss']:.3f}")
        target("its error", abs(1 - sharp.peaks.mean() - result["curvature_loss"]), at_most=0.02)
    sky |= {"beam_arcsec": 120, "field_deg": 4, "interval_s": 10}
    track = screen_track.simulate(folder := top / "moving", **sky)
    _, sharp, result = compared(track, folder, "--interval", "120s")
    show("mean loss of peak in intervals that are too long", f"{1 - sharp.peaks.mean():.3f}")
    target("error of peak_loss", abs(1 - sharp.peaks.mean() - result["peak_loss"]), at_most=0.02)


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


def wide(top):
    sky = {"minutes": 20, "sources": 60, "field_deg": 7}
    track = screen_track.simulate(folder := top / "wide", **sky, **WIDE)
    result = json.loads(
        run(ionoimage(track, "--json", "--outvis", "true.ms", "--subtractoutside"), folder)
    )
    sharp = show("ionoimage", screen_track.measure(folder / "sharp.fits", track))
    alpha, header = fits.getdata(folder / result["alpha"], header=True)
    x, y = np.rint(WCS(header, fix=False).celestial.wcs_world2pix(track.radec_deg, 0).T).astype(int)
    target("median peak", np.median(sharp.peaks), at_least=0.97)
    target("lowest peak", sharp.peaks.min(), at_least=0.94)
    errors = np.abs(alpha[0, 0, y, x] - track.alpha)
    target("largest error of alpha, 20 brightest", errors[:20].max(), at_most=0.08)
    show("largest error of alpha", f"{errors.max():.3f}")
    show("mean loss, and that stated", f"{1 - sharp.peaks.mean():.3f}, {result['peak_loss']:.3f}")

    joined = ["-channels-out", result["n_planes"], "-join-channels", "-fit-spectral-pol", 3]
    for name, vis in (("plain", None), ("after", "true.ms")):
        run(track.wsclean(name, *joined, vis=vis), folder)
        peer = screen_track.measure(folder / f"{name}-MFS-image.fits", track)
        show(f"WSClean on {vis or 'the track'}", peer)
    target("noise of WSClean on outvis over ours", peer.noise_jy / sharp.noise_jy, at_most=1.5)

    snapshots = track.wsclean("s", *joined, "-intervals-out", result["n_intervals"])
    peer = command("WSClean, the same snapshots and sub-bands", snapshots, folder)
    own = command("ionoimage", ionoimage(track, "--overwrite"), folder)
    target("CPU time over WSClean's", own.cpu_s / peer.cpu_s, at_most=2)

    easy = screen_track.simulate(top / "easy", **sky, **WIDE | {"alpha": (0, 0), "outside": 0})
    run(ionoimage(easy), top / "easy")
    flat = show("flat spectra, none outside", screen_track.measure(top / "easy/sharp.fits", easy))
    target("noise over that", sharp.noise_jy / flat.noise_jy, at_most=1.2)


def seeds(top):
    ratios = []
    for seed, outside in enumerate(np.linspace(0, 30, 20)):
        folder = top / str(seed)
        track = screen_track.simulate(folder, seed, **SMALL, **WIDE | {"outside": outside})
        qualities = []
        for correct in (True, False):
            options = {"reference": track.reference, "correct": correct, "overwrite": True}
            tasks.ionoimage(track.vis, folder / "sharp.fits", track.imsize, track.cell, **options)
            qualities.append(screen_track.measure(folder / "sharp.fits", track))
        ratios.append(qualities[0].noise_jy / qualities[1].noise_jy)
        show(f"{outside:.0f} times as bright", f"{qualities[0]}, {ratios[-1]:.3f} of the plain")
    target("largest noise over that with no correction", max(ratios), at_most=1)


def channels(top):
    costs = []
    for count in (1024, 4096):  # fewer would not fill the blocks in which samples are read
        folder, sky = top / str(count), SMALL | WIDE | {"minutes": 1, "channels": count}
        track = screen_track.simulate(folder, **sky)
        costs.append(command(f"{count} channels", ionoimage(track), folder))
    target("memory with 4 times the channels", costs[1].peak_mb / costs[0].peak_mb, at_most=1.15)


def multiscale(folder):
    sky = {"sources": 20, "field_deg": 7, "minutes": 20, "antennas": 64, "extended": (20, 3)}
    track = screen_track.simulate(folder, 1, **sky)
    peer = command(
        "WSClean, 20 snapshots", track.wsclean("s", "-multiscale", "-intervals-out", 20), folder
    )
    own = command("ionoimage", ionoimage(track, "--multiscale"), folder)
    target("CPU time over WSClean's", own.cpu_s / peer.cpu_s, at_most=2)
    pixels, header = fits.getdata(folder / "sharp.fits", header=True)
    middle = np.hypot(*np.indices(pixels.shape[2:]) - track.imsize // 2) < 16
    area = np.pi / np.log(16) * header["BMAJ"] * header["BMIN"] / header["CDELT2"] ** 2
    target("error of the flux", abs(pixels[0, 0][middle].sum() / area / 20 - 1), at_most=0.05)


if __name__ == "__main__":
    every = (trial, quiet, curved, speed, long, wide, seeds, channels, multiscale)
    sections = {one.__name__: one for one in every}
    with tempfile.TemporaryDirectory() as scratch:  # so that no timed run has kernels to compile
        run(ionoimage(screen_track.simulate(scratch, minutes=4, sources=20, field_deg=3)), scratch)
    for name in sys.argv[1:] or sections:
        print(name)
        with tempfile.TemporaryDirectory() as scratch:
            sections[name](Path(scratch))
    sys.exit(1 if MISSED else 0)
