"""Find bright sources outside the image, and subtract each at its apparent place in every interval.

They are looked for in coarse, wide images of a few short intervals. `peeling` fits them.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.compute import single_threaded_blas
from iono_casa.core.quantities import parse_direction
from iono_casa.formats.lists import read_sources
from iono_casa.formats.ms.columns import Complexes
from iono_casa.imaging.canvas import Canvas, CleanComponents
from iono_casa.imaging.clean import noise_of
from iono_casa.imaging.gridding import Piece, Transform, residual_samples
from iono_casa.imaging.intervals import Interval, pieces_of
from iono_casa.imaging.observed import Observed
from iono_casa.imaging.peeling import PeeledSource, Peeler
from iono_casa.imaging.store import Samples
from iono_casa.imaging.warp import CanvasWarp
from iono_casa.imaging.weighting import RESAMPLED_CYCLES
from iono_casa.imaging.workers import open_workers
from iono_casa.solution.content import SolutionData

_log = logging.getLogger(__name__)

MOST_OUTSIDE = 20
"""Each source costs a fit in every interval, so no more are subtracted."""
# The search takes this many intervals of this length. A source that they miss has sidelobes below
# the noise of a track fifty times as long.
_TRIALS, _TRIAL_S = 6, 30.0
# A fit takes no more samples than this from an interval, so its memory and time are bounded.
_MOST_SAMPLES = 1 << 15
# Each coarse image is this many times as wide as the last, and the widest has this side in radians.
_ZOOM, _WIDEST_RAD = 3.0, 0.95
_PIXELS = (384, 1536)
# Fewer samples than this make an image in which sidelobes are as high as sources.
_FEWEST_SAMPLES = 300
# Noise reaches 5.3 times its rms in one of 20 images of a million beams. Sidelobes reach further.
_SIGMAS = 7.0
# Peaks down to this share of the highest are no sidelobes of it, and are taken at once. Each must
# keep that share of its height when the brighter ones have gone.
_SHARE = 0.5
_MOST_SWEEPS = 4
# Two sources that are closer than this many beams cannot be fitted one after the other.
_APART_BEAMS = 2.0


@dataclass(eq=False)
class OutsideSources:
    """The sources that have been taken out of the stored samples of `observed`.

    `fits` has a list for each interval, with one fit for each of `directions`. The intervals
    end at `stops_s`.
    """

    observed: Observed
    directions: list[Floats]
    is_searched: bool
    fits: list[list[PeeledSource]] = field(default_factory=list)
    stops_s: Floats = field(default_factory=lambda: np.zeros(0))

    def update(
        self, intervals: list[Interval], data: SolutionData | None, model: CleanComponents
    ) -> bool:
        """Search what the model leaves of the data, and fit all sources again in these intervals.

        Say whether a new source was found.
        """
        observed, known = self.observed, len(self.directions)
        beam_rad = observed.beam_arcsec * sphere.ARCSEC
        peeler = Peeler(observed.canvas.centre, beam_rad, observed.bands_cleaned.reference_hz)
        with single_threaded_blas():
            if self.is_searched and known < MOST_OUTSIDE and (self.fits or not known):
                self._search(peeler, data, model)
            if not self.directions:
                return False
            earlier = replace(self)
            job = partial(_fit_all, peeler, observed.canvas, model, self.directions)
            pieces = pieces_of(intervals, data, observed)
            work = [(some, *self._during(one)) for some, one in zip(pieces, intervals, strict=True)]
            self.fits = list(observed.workers.map(job, work, "Fitting outside sources"))
            self.stops_s = np.array([one.store.stop_s for one in intervals])
            with open_workers("") as local:  # two machines must not write to one file
                list(local.map(partial(self._subtract, earlier), intervals, "Subtracting"))
        return len(self.directions) > known

    def visibilities(self, samples: Samples) -> Complexes:
        """Give what was subtracted from these samples."""
        return _visibilities(self.fits, self.stops_s, samples)

    def described(self) -> list[tuple[Floats, float]]:
        """Give each source's median apparent direction, and its median apparent flux in Jy."""
        return [_typical(list(fits)) for fits in zip(*self.fits, strict=True)]

    def _subtract(self, earlier: OutsideSources, interval: Interval) -> None:
        """Put back what the earlier fits took from an interval, and take out the present ones."""
        for samples, places in interval.store.placed_blocks(flagged_too=False):
            change = earlier.visibilities(samples) - self.visibilities(samples)
            interval.store.put(places, samples.values + change)

    def _during(self, interval: Interval) -> tuple[list[list[PeeledSource]], Floats]:
        """Give the fits that overlap an interval, and their ends."""
        ends = interval.store.start_s, interval.store.stop_s
        first, last = np.searchsorted(self.stops_s, ends, "right")
        return self.fits[first : last + 1], self.stops_s[first : last + 1]

    def _search(self, peeler: Peeler, data: SolutionData | None, model: CleanComponents) -> None:
        """Take the highest peaks, inside or out, from trial intervals until none is outside."""
        observed, canvas = self.observed, self.observed.canvas
        every = observed.cut(_TRIAL_S)
        chosen = [every[k] for k in np.unique(np.linspace(0, len(every) - 1, _TRIALS).astype(int))]
        job = partial(residual_samples, canvas=canvas, model=model, most=_MOST_SAMPLES)
        trials = list(
            observed.workers.map(job, pieces_of(chosen, data, observed), "Looking outside")
        )
        for _ in range(_MOST_SWEEPS):
            peaks = sorted(_peaks(observed, trials), key=lambda peak: -peak[0])
            if all(_is_inside(canvas, xyz) for _, xyz in peaks):
                return
            for height_jy, xyz in peaks[:MOST_OUTSIDE]:
                if height_jy < _SHARE * peaks[0][0]:
                    break
                fits = [peeler.fit(xyz, samples) for samples in trials]
                place, flux_jy = _typical(fits)
                if flux_jy < _SHARE * height_jy:
                    continue
                for samples, fit in zip(trials, fits, strict=True):
                    samples.values[:] -= fit.visibilities(samples)
                apart = (sphere.separation(place, other) for other in self.directions)
                is_new = min(apart, default=np.inf) > _APART_BEAMS * peeler.beam_rad
                if is_new and not _is_inside(canvas, place) and len(self.directions) < MOST_OUTSIDE:
                    _log.info("A source of %.3g Jy lies outside the image.", flux_jy)
                    self.directions = [*self.directions, place]


def listed_outside(names: list[str], canvas: Canvas, warnings: list[str]) -> list[Floats]:
    """Read directions and source lists, and give those of their sources that the image lacks."""
    found = []
    for name in names:
        if name in ("auto", "none"):
            continue
        if len(name.split()) > 1 and not Path(name).expanduser().exists():
            xyz = np.array([parse_direction(name, "outside")])
        else:
            listed = read_sources(Path(name).expanduser())
            warnings += listed.warnings
            xyz = listed.sources.xyz[np.argsort(-listed.sources.flux_jy, kind="stable")]
        if (is_inside := _is_inside(canvas, xyz)).all():
            warnings.append(f"{name}: has nothing outside the image to subtract.")
        found += list(xyz[~is_inside])
    if len(found) > MOST_OUTSIDE:
        warnings.append(
            f"Of {len(found)} listed sources outside the image, only the first {MOST_OUTSIDE} are "
            "subtracted, from the brightest of each list down."
        )
    return found[:MOST_OUTSIDE]


def _typical(fits: list[PeeledSource]) -> tuple[Floats, float]:
    place = sphere.unit(np.median([fit.apparent for fit in fits], axis=0))
    return place, float(np.median([fit.flux_jy for fit in fits]))


def _is_inside(canvas: Canvas, xyz: Floats) -> Bools:
    """Tell which directions lie in the image."""
    cosines = np.abs(xyz @ sphere.east_north(canvas.centre).T).max(axis=-1)
    return np.asarray((cosines <= canvas.size * canvas.cell_rad / 2) & (xyz @ canvas.centre > 0))


def _peaks(observed: Observed, trials: list[Samples]) -> Iterator[tuple[float, Floats]]:
    """Yield the height and direction of the clear peaks that each wider image adds to the last."""
    canvas, inner_rad = observed.canvas, 0.0
    size = int(np.clip(canvas.size, *_PIXELS)) // 2 * 2
    side_rad = canvas.size * canvas.cell_rad
    while side_rad < _WIDEST_RAD:
        side_rad = min(_ZOOM * side_rad, _WIDEST_RAD)
        wide = Canvas(canvas.centre, size, side_rad / size)
        coarse = [
            one[np.hypot(*one.uvw.T[:2]) * wide.cell_rad < RESAMPLED_CYCLES] for one in trials
        ]
        if sum(map(len, coarse)) < _FEWEST_SAMPLES:
            return
        coarse = [one for one in coarse if len(one)]
        image = np.zeros(wide.grid.shape, np.float32)
        for part in observed.workers.map(partial(_dirty, wide), coarse, "Looking outside"):
            image += part
        image /= sum(one.weights.sum() for one in coarse)
        is_peak = (image > _SIGMAS * noise_of(image)) & (image == ndimage.maximum_filter(image, 5))
        for y, x in np.argwhere(is_peak):
            if max(abs(x - size // 2), abs(y - size // 2)) * wide.cell_rad >= inner_rad:
                yield float(image[y, x]), wide.grid.to_xyz(x, y)
        inner_rad = side_rad / 2


def _dirty(canvas: Canvas, samples: Samples) -> Floats:
    return Transform(samples, CanvasWarp(canvas, None)).image(samples.values)


def _visibilities(fits: list[list[PeeledSource]], stops_s: Floats, samples: Samples) -> Complexes:
    values = np.zeros_like(samples.values)
    numbers = np.searchsorted(stops_s, samples.times_s, "right")
    for number in np.unique(numbers) if fits else ():
        some = samples[own := numbers == number]
        values[own] = sum(fit.visibilities(some) for fit in fits[number])
    return values


def _fit_all(
    peeler: Peeler,
    canvas: Canvas,
    model: CleanComponents,
    directions: list[Floats],
    work: tuple[list[Piece], list[list[PeeledSource]], Floats],
) -> list[PeeledSource]:
    """Fit each source in one interval, with the others as they were last fitted."""
    pieces, earlier, stops_s = work
    samples, fits = residual_samples(pieces, canvas, model, _MOST_SAMPLES), []
    for k, xyz in enumerate(directions):
        samples.values[:] += _visibilities([one[k : k + 1] for one in earlier], stops_s, samples)
        fit = peeler.fit(xyz, samples, lambda places: ~_is_inside(canvas, places))
        fits.append(fit.with_antenna_phases(samples))
        samples.values[:] -= fits[-1].visibilities(samples)
    return fits
