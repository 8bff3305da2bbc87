"""Evaluate a solution for one image, and judge whether a new header can hold the correction."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iono_casa.apply.images import linear
from iono_casa.apply.suitability import mismatch_warnings
from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Beam, Observation, Site, resolve
from iono_casa.core.sphere import ARCSEC
from iono_casa.formats.images import Image, PixelGrid, Plane
from iono_casa.solution.content import SolutionData
from iono_casa.solution.mapping import SkyMapping
from iono_casa.timing.exposures import Exposure
from iono_casa.timing.files import DatedFile
from iono_casa.timing.recall import Timing, timing_of

# Headers are fitted and judged on a lattice of pixels this wide. More see finer structure, slower.
_SAMPLES_A_SIDE = 47
# The sampling that imagers commonly use, which is assumed for an image that states no beam.
_PIXELS_A_BEAM = 4
# A solution that covers less of an image than this is taken to be for another field.
_LEAST_COVER = 0.1
# Square pixels are kept unless they leave this many times what oblong ones would.
_WORTH_OBLONG_PIXELS = 1.05
OF_SEVERAL_TIMES = "its planes are of different times"


@dataclass(frozen=True)
class Options:
    """The arguments of ionoapply that say how to correct an image.

    `kind` is its `pixels`. A frequency, time, beam or site overrides the image's own. `recorded`
    is the image's time by its measurement set, and `in_series` says that it is one of several
    snapshots.
    """

    mode: str = "auto"
    overwrite: bool = False
    force: bool = False
    scale: bool = True
    inverse: bool = False
    kind: str = "auto"
    frequency_hz: float | None = None
    time_mjd: float | None = None
    beam: Beam | None = None
    site: Site | None = None
    recorded: Exposure | None = None
    in_series: bool = False

    @property
    def typed(self) -> Observation:
        """The parts of the observation that the user gave, apart from the time."""
        return Observation(frequency_hz=self.frequency_hz, site=self.site, beam=self.beam)


@dataclass(frozen=True)
class HeaderFit:
    """A corrected grid, and the offsets that it leaves over all planes.

    `objection` says why those are too large to accept, and is empty if they are not.
    """

    grid: PixelGrid
    rms_arcsec: float
    max_arcsec: float
    objection: str


class ImagePlan:
    """A solution as it applies to one image, at that image's time and frequencies.

    Making one refuses an image that the solution does not suit, and collects `warnings`.
    `is_plane` says that the image is one time of a cube.
    """

    def __init__(
        self, image: Image, data: SolutionData, options: Options, is_plane: bool = False
    ) -> None:
        self.image, self.data, self.options = image, data, options
        self.warnings = list(image.remarks)
        if image.has_times:
            self.options = options = self._for_times()
            timing = Timing(data, image.observation.time_mjd, image.observation.duration_s)
        else:
            file = DatedFile.of_image(image, options.time_mjd, is_plane)
            timing = timing_of(file, data, options.recorded)
        if timing.warning:
            self._warn(timing.warning)
        self.data = data = timing.data
        dated = replace(image.observation, time_mjd=timing.time_mjd, duration_s=timing.duration_s)
        self.observation = resolve(options.typed, dated)
        self.time_mjd = self._time(timing.is_instant or options.in_series or is_plane)
        self._given_hz, self._scaled = self._scaling()
        self.frequencies_hz = sorted({self.frequency_of(p) or 0.0 for p in image.planes})
        self.frequency_hz = self._given_hz or image.observation.frequency_hz
        self.mapping = self.mapping_at(self.frequency_hz if self._scaled else None)
        self.x, self.y = self._samples()
        self.xyz = image.grid.to_xyz(self.x, self.y)
        self.warnings += mismatch_warnings(
            data,
            self.observation,
            image.path,
            frequencies_hz=self.frequencies_hz,
            scaled=self._scaled,
        )

    @property
    def changes_with_time(self) -> bool:
        """True if the image has several times, and the solution has a field for each."""
        return self.image.has_times and bool(self.data.epochs)

    def by_time(self) -> Iterator[ImagePlan]:
        """Plan each time of a cube by itself, if they need different corrections."""
        if not self.changes_with_time:
            yield self
            return
        for image in self.image.by_time():
            yield ImagePlan(image, self.data, self.options, is_plane=True)

    def frequency_of(self, plane: Plane) -> float | None:
        """Return the frequency to which a plane's offsets are scaled, or None if they are not."""
        return (self._given_hz or plane.frequency_hz) if self._scaled else None

    def mapping_at(self, frequency_hz: float | None) -> SkyMapping:
        """Evaluate the solution at this frequency and at the image's time."""
        return self._mapping(frequency_hz, self.time_mjd)

    def _mapping(self, frequency_hz: float | None, time_mjd: float | None) -> SkyMapping:
        try:
            return self.data.at(frequency_hz or None, time_mjd)
        except IonoError as error:
            raise IonoError(f"{self.image.path}: {error}") from error

    def destination(self, mapping: SkyMapping, xyz: Floats) -> Floats:
        """Map directions in the input image to their directions in the output."""
        return mapping.distort(xyz) if self.options.inverse else mapping.correct(xyz)

    def origin(self, mapping: SkyMapping, xyz: Floats) -> Floats:
        """Map directions in the output image back to their directions in the input."""
        return mapping.correct(xyz) if self.options.inverse else mapping.distort(xyz)

    @property
    def beam_arcsec(self) -> float:
        """The mean width of the beam, or that of four pixels if it is unknown."""
        beam = self.observation.beam
        return beam.mean_arcsec if beam else _PIXELS_A_BEAM * self.image.grid.pixel_arcsec

    @cached_property
    def wanted(self) -> Floats:
        """The corrected directions of the sample pixels, at the whole image's frequency."""
        return self.destination(self.mapping, self.xyz)

    @property
    def shifts_arcsec(self) -> Floats:
        """The distance by which each sample pixel moves."""
        return sphere.separation(self.xyz, self.wanted) / ARCSEC

    @cached_property
    def sigma_arcsec(self) -> Floats:
        """The solution's uncertainty at the sample pixels."""
        return self.mapping.uncertainty(self.xyz) / ARCSEC

    @cached_property
    def header_fit(self) -> HeaderFit:
        """The best header for this image. It gives up square pixels only in header mode."""
        grid = self.image.grid
        fit = self.judge(linear.best_grid(grid, self.x, self.y, self.wanted, square=False))
        if not grid.has_square_pixels:
            return fit
        square = self.judge(linear.best_grid(grid, self.x, self.y, self.wanted, square=True))
        if not square.objection or square.rms_arcsec < _WORTH_OBLONG_PIXELS * fit.rms_arcsec:
            return square
        if self.options.mode == "header":
            return fit
        return replace(square, objection=fit.objection or "a header would make its pixels oblong")

    def judge(self, grid: PixelGrid) -> HeaderFit:
        """Measure the offsets that a grid leaves, and object unless they are insignificant.

        They are insignificant if they are small beside the beam or the solution's uncertainty.
        """
        ends = [self.wanted]
        if len(self.frequencies_hz) > 1:
            limits = (self.frequencies_hz[0], self.frequencies_hz[-1])
            ends = [self.destination(self.mapping_at(hz), self.xyz) for hz in limits]
        placed = grid.to_xyz(self.x, self.y)
        left = np.nan_to_num([sphere.separation(placed, end) / ARCSEC for end in ends], nan=3600)
        beam = self.beam_arcsec
        # 0.3 sigma adds under 5% to the error of a position.
        excess = left / np.clip(0.3 * self.sigma_arcsec, 0.005 * beam, 0.03 * beam)
        spread = np.nanmax(sphere.separation(ends[0], ends[-1])) / ARCSEC
        rms, largest = float(np.sqrt(np.mean(left**2))), float(left.max())
        objection = ""
        if self.changes_with_time:
            objection = OF_SEVERAL_TIMES
        elif spread > 0.01 * beam:
            objection = f'its planes need shifts that differ by up to {spread:.1f}"'
        elif np.mean(excess**2) > 1 or excess.max() > 3:
            objection = f'a header leaves {rms:.1f}" rms and up to {largest:.1f}"'
        return HeaderFit(grid, rms, largest, objection)

    def _warn(self, text: str) -> None:
        self.warnings.append(f"{self.image.path}: {text}")

    def _for_times(self) -> Options:
        """Check the options and the solution against a cube in time, and drop any given time."""
        times = sorted({plane.time_mjd or 0.0 for plane in self.image.planes})
        if self.options.time_mjd is not None:
            self._warn("each plane has its own time, so the one given was not used.")
        if not self.data.epochs:
            self._warn(
                f"has {len(times)} times and the solution does not change with time, so they all "
                "get one correction. Fit this cube itself to give each its own."
            )
        elif self.options.mode == "header":
            raise IonoError(
                f"{self.image.path}: its {len(times)} times each need their own correction, and a "
                "header holds only one. Use mode='warp'."
            )
        for time_mjd in (times[0], times[-1]):
            self._mapping(None, time_mjd)  # refuses a time that the solution does not cover
        return replace(self.options, time_mjd=None, recorded=None)

    def _scaling(self) -> tuple[float | None, bool]:
        """Return any frequency that overrides the image's, and whether to scale the offsets."""
        given_hz, mine, own = (
            self.options.frequency_hz,
            self.image.observation,
            self.data.observation,
        )
        is_cube = len({plane.frequency_hz for plane in self.image.planes}) > 1
        if not self.options.scale:
            return given_hz, False
        if is_cube and own.frequency_hz is None:
            raise IonoError(
                f"{self.image.path}: has several frequencies, and {self.data.name} has none to "
                "scale from. Fit it again with frequency=, or turn scale off."
            )
        if is_cube:
            if given_hz and not math.isclose(given_hz, mine.frequency_hz or 0, rel_tol=1e-6):
                self._warn("each plane has its own frequency, so the one given was not used.")
            return None, True
        known_hz = self.observation.frequency_hz
        if (own.frequency_hz is None) != (known_hz is None):
            which = "it has" if own.frequency_hz else "the solution has"
            self._warn(f"{which} no frequency, so the offsets were not scaled. Give frequency=.")
        if own.frequency_hz is None or known_hz is None:
            return given_hz, False
        if not given_hz and mine.bandwidth_hz and mine.bandwidth_hz == own.bandwidth_hz:
            # Fitted on this very band, under the name of its centre.
            centre_hz = math.hypot(mine.frequency_hz or 0, mine.bandwidth_hz / 2)
            if math.isclose(centre_hz, own.frequency_hz, rel_tol=1e-4):
                return own.frequency_hz, True
        return given_hz, True

    def _time(self, is_instant: bool) -> float | None:
        """Give the time of the field to apply, or None for a prediction's mean over its track."""
        mine, data = self.observation, self.data
        time_mjd = mine.time_mjd
        if time_mjd is None:
            if data.epochs and data.static:
                self._warn("has no time, so the mean over the solution's times was used.")
            return None
        if not data.epochs or data.static is None or is_instant:
            return time_mjd
        first, last = data.epochs[0][0], data.epochs[-1][0]
        if mine.duration_s is not None:
            return None if mine.duration_s / 86400 > (last - first) / 2 else time_mjd
        # Imagers date an image of a whole track by its start, and give no length.
        if data.method != "infield" and time_mjd <= first + 60 / 86400 < last:
            self._warn("was taken for an image of the whole track. For a snapshot, give time=.")
            return None
        return time_mjd

    def _samples(self) -> tuple[Floats, Floats]:
        """Choose sample pixels across the part of the image that the solution covers."""
        grid = self.image.grid
        x, y = grid.lattice(_SAMPLES_A_SIDE)
        usable = linear.well_sampled(grid, x, y)
        x, y = x[usable], y[usable]
        covered = self.mapping.covers(grid.to_xyz(x, y))
        share = float(covered.mean()) if len(x) else 0.0
        if share < _LEAST_COVER and not (self.options.force and len(x)):
            centre = self.mapping.blend[0][1].circle.centre
            away_deg = math.degrees(float(sphere.separation(grid.footprint().centre, centre)))
            raise IonoError(
                f"{self.image.path}: {self.data.name} does not cover this image: it reaches "
                f"{share:.0%} of it, from a centre {away_deg:.1f} deg away. Use a solution for "
                "this field, or set force to extrapolate."
            )
        if share < 0.95:
            self._warn(f"the solution covers {share:.0%} of it, and is extrapolated elsewhere.")
        return (x[covered], y[covered]) if share >= _LEAST_COVER else (x, y)
