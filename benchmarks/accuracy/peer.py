"""fits_warp's model, run in its own environment on pixels of a quarter beam."""

import functools
import hashlib
import json
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import synthetic
from astropy.io import fits

SIDE = Path(__file__).with_name("fits_warp_side.py")
SMOOTHINGS = (0.3, 1, 3, 10, 30, 100, 300, 1000)


@dataclass
class FitsWarp:
    """`python` can import da_fits_warp. Answers are kept in `cache`, if given, by their inputs."""

    python: str
    folder: Path
    cache: Path | None = None

    def errors(self, pairs, centre, beam_arcsec, seen, true, smoothings=SMOOTHINGS):
        """Arcseconds from `true` at which the model of `pairs` leaves `seen`, by smoothing."""
        wcs = self._write(pairs, centre, beam_arcsec, seen)
        answer = self._files[-1]
        inputs = b"".join(path.read_bytes() for path in (SIDE, *self._files[:-1]))
        key = hashlib.sha256(inputs + repr(smoothings).encode()).hexdigest()
        if self.cache and (self.cache / key).exists():
            answer = self.cache / key
        else:
            self._run(smoothings)
            if self.cache:
                self.cache.mkdir(parents=True, exist_ok=True)
                Path(shutil.copy(answer, self.cache / f"{key}.part")).rename(self.cache / key)
        return np.array(
            [wcs.pixel_to_world(*xy.T).separation(true).arcsec for xy in np.load(answer)]
        )

    def cpu_seconds(self, pairs, centre, beam_arcsec):
        """What one model of `pairs` costs to fit, without imports. This is never cached."""
        self._write(
            pairs, centre, beam_arcsec, synthetic.plane_wcs(centre).pixel_to_world([0], [0])
        )
        return self._run([300])

    @property
    def _files(self):
        return [self.folder / name for name in ("pairs.fits", "grid.fits", "at.npy", "moved.npy")]

    def _write(self, pairs, centre, beam_arcsec, seen):
        wcs = synthetic.plane_wcs(centre, "SIN", beam_arcsec / 4 / 3600)
        synthetic.saved(pairs["ra", "dec", "RAJ2000", "DEJ2000"], self._files[0])
        fits.writeto(self._files[1], np.zeros((1, 1)), wcs.to_header(), overwrite=True)
        np.save(self._files[2], np.transpose(wcs.world_to_pixel(seen)))
        return wcs

    def _run(self, smoothings):
        side = _started(self.python)
        print(json.dumps([*map(str, self._files), *smoothings]), file=side.stdin, flush=True)
        if not (answer := side.stdout.readline()):
            sys.exit(f"{self.python} could not run fits_warp's model. See --fits-warp.")
        return float(answer)


@functools.cache
def _started(python):
    """One process for the whole run, since its imports take longer than most of its models."""
    pipe = subprocess.PIPE
    return subprocess.Popen([python, SIDE], stdin=pipe, stdout=pipe, text=True)
