"""Peak memory, and time for each pixel, as images and cubes grow."""

import shutil

from fields import simulate, write_noise
from measure import IONO_CASA, command, show, target

SHAPES = {"small": (512, 1), "image": (8192, 1), "cube": (2048, 64)}
LARGE = {"image": (16384, 1), "cube": (2048, 256)}


def run(folder, options):
    from casacore.images import image as casacore_image

    files = simulate(folder, 2048, 1000)

    def apply(side, channels, modes=("warp",), as_casa=False):
        path = write_noise(folder / "in.fits", files["image"], side, channels)
        if as_casa:
            casacore_image(str(path)).saveas(str(folder / "in.image"), copymask=False)
            path.unlink()
            path = folder / "in.image"
        costs, out = [], folder / f"out{path.suffix}"
        for mode in modes:
            words = [*IONO_CASA, "apply", path, files["fitted"], "--outfile", out, "--mode", mode]
            label = f"{mode}, {'CASA' if as_casa else 'FITS'}, {side} x {side} x {channels}"
            costs.append(command(label, words, folder))
            shutil.rmtree(out) if as_casa else out.unlink()
        shutil.rmtree(path) if as_casa else path.unlink()
        return costs

    apply(*SHAPES["small"])  # compiles the kernels, if they are not in the cache
    start_up, small_header = apply(*SHAPES["small"], ("warp", "header"))
    for kind, (side, channels) in LARGE.items():
        (quarter,), (whole, header) = (
            apply(*SHAPES[kind]),
            apply(side, channels, ("warp", "header")),
        )
        (casa,) = apply(side, channels, as_casa=True)
        # The files hold 1 and 4 GB, so a warp that read a whole image or cube would fail this.
        target(f"{kind}: peak memory of a warp, MB", max(whole.peak_mb, casa.peak_mb), at_most=450)
        # The system's CPU is left out: on a virtual disk it varies tenfold, as a plain copy's does.
        growth = (whole.user_s - start_up.user_s) / (quarter.user_s - start_up.user_s)
        target(f"{kind}: user CPU past start-up, for 4 times the pixels", growth, at_most=6)
        show(f"{kind}: CPU for each pixel, ns", f"{whole.cpu_s / side**2 / channels * 1e9:8.3g}")
        ratio = header.peak_mb / small_header.peak_mb
        target(f"{kind}: memory of header mode over that for 512 x 512", ratio, at_most=1.1)
