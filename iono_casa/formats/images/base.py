"""What every image offers, whatever its format."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import erfa
import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.constants import DAY_S
from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Beam, Observation, Site
from iono_casa.formats.images.grid import PixelGrid, wcslib_cause

if TYPE_CHECKING:
    from astropy.wcs import WCS

MAX_SIDE = 1 << 18
MAX_PLANES = 1 << 18
_SAMPLE_ROWS = 96
# A lone channel's step is its width only under this share of its frequency: a band of 9 to 1.
_WIDEST_BAND = 1.6
_GROUND_M = (6.35e6, 6.39e6)  # from the Earth's centre to the poles, and to the highest peaks
_NOT_BRIGHTNESS = ("PFlinear", "PFtotal", "Pangle", "spectral index", "optical depth")


@dataclass(frozen=True)
class Plane:
    """One two-dimensional plane of an image. `index` counts along the other axes, slowest first.

    `frequency_hz` is the frequency at which 1/frequency² has its mean over the plane's band.
    `is_brightness` is False for a plane of something else, such as the spectral index.
    `time_mjd` is the plane's own time in UTC, and is None unless the image has several times.
    """

    index: tuple[int, ...]
    frequency_hz: float | None = None
    stokes: str = "I"
    beam: Beam | None = None
    is_brightness: bool = True
    time_mjd: float | None = None


Read: TypeAlias = Callable[[Plane, slice], Floats]
Edits: TypeAlias = dict[str, float | None]
"""Coordinate keywords in a format's own terms, with None for one that is absent."""


@dataclass(frozen=True)
class Sink:
    """Takes the new pixels of a copy of an image, from any thread and in any order.

    `put` gets a plane, a first row, and those rows of the image and then of each of `layers`:
    whatever else the format holds for each pixel, which must move with the sky unblended.
    """

    put: Callable[[Plane, int, Sequence[Floats]], None]
    layers: Sequence[Read] = ()


@dataclass(frozen=True)
class ArrayLayout:
    """The array's shape, slowest axis first, and which two of its axes are the sky."""

    shape: tuple[int, ...]
    x_axis: int
    y_axis: int

    @property
    def sky_shape(self) -> tuple[int, int]:
        """The numbers of rows and columns of a plane."""
        return self.shape[self.y_axis], self.shape[self.x_axis]

    @property
    def other_axes(self) -> list[int]:
        """The axes that `Plane.index` counts along."""
        return [axis for axis in range(len(self.shape)) if axis not in (self.x_axis, self.y_axis)]

    def position(self, plane: Plane, row: int) -> int | None:
        """Count the values stored before a row; None if a plane's rows are not contiguous."""
        if (self.y_axis, self.x_axis) != (len(self.shape) - 2, len(self.shape) - 1):
            return None
        return int(np.ravel_multi_index((*plane.index, row, 0), self.shape))

    def window(self, plane: Plane, start: int, stop: int) -> tuple[slice, ...]:
        """Give the slices of the whole array that hold these rows of a plane."""
        spans = {axis: (at, at + 1) for axis, at in zip(self.other_axes, plane.index, strict=True)}
        spans |= {self.y_axis: (start, stop), self.x_axis: (0, self.shape[self.x_axis])}
        return tuple(slice(*spans[axis]) for axis in range(len(self.shape)))

    def corners(self, plane: Plane, start: int, stop: int) -> tuple[list[int], list[int]]:
        """Give the first and last positions of those slices."""
        window = self.window(plane, start, stop)
        return [span.start for span in window], [span.stop - 1 for span in window]


class Image(ABC):
    """An open image. `read` may be called from several threads."""

    format: str
    path: Path
    layout: ArrayLayout
    grid: PixelGrid
    unit: str
    planes: list[Plane]
    observation: Observation
    history: list[str]
    remarks: list[str]
    """What the user should know if this image is corrected."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns of a plane."""
        return self.grid.shape

    @property
    def wcs(self) -> WCS:
        """The two celestial axes, as an astropy WCS."""
        return self.grid.wcs

    @property
    def has_times(self) -> bool:
        """True for a cube whose planes are of several times."""
        return self.planes[0].time_mjd is not None

    def by_time(self) -> list[Image]:
        """Split a cube into one image for each of its times, in rising order.

        They read from this open file, and their planes keep their places in it.
        """
        if not self.has_times:
            return [self]
        groups: dict[float, list[Plane]] = {}
        for plane in self.planes:
            groups.setdefault(plane.time_mjd or 0.0, []).append(plane)
        step_s, snapshots = _step_s(list(groups)), []
        for time_mjd in sorted(groups):
            snapshot = copy.copy(self)
            snapshot.planes = [replace(plane, time_mjd=None) for plane in groups[time_mjd]]
            snapshot.observation = replace(self.observation, time_mjd=time_mjd, duration_s=step_s)
            snapshots.append(snapshot)
        return snapshots

    def read(self, plane: Plane | int = 0, rows: slice = slice(None)) -> Floats:
        """Read rows of a plane as a new float32 array, with NaN where it is masked."""
        start, stop, step = rows.indices(self.shape[0])
        if stop <= start:
            return np.empty((0, self.shape[1]), np.float32)
        chosen = plane if isinstance(plane, Plane) else self.planes[plane]
        return self._read(chosen, start, stop)[::step]

    def sample_rows(self, plane: Plane) -> Floats:
        """Read a hundred or so rows, evenly spread."""
        starts = range(0, self.shape[0], max(self.shape[0] // _SAMPLE_ROWS, 1))
        return np.concatenate([self.read(plane, slice(row, row + 1)) for row in starts])

    @abstractmethod
    def _read(self, plane: Plane, start: int, stop: int) -> Floats: ...

    @abstractmethod
    def edits_for(self, grid: PixelGrid) -> Edits:
        """List the changes that put these pixels on a grid of the same shape and projection."""

    @abstractmethod
    def values_of(self, keys: Iterable[str]) -> Edits:
        """Return the present values of those keywords."""

    @abstractmethod
    def write_edited(self, path: Path, edits: Edits, history: list[str]) -> None:
        """Write a copy with the same pixels, bit for bit."""

    @abstractmethod
    def rewriting(
        self, path: Path, history: list[str], labels: bool
    ) -> AbstractContextManager[Sink]:
        """Write a copy with new pixels. `labels` promises values that the image already holds."""


def check_size(path: Path, layout: ArrayLayout) -> None:
    """Refuse a shape that no real image has, before anything is sized by it."""
    planes = math.prod(layout.shape[axis] for axis in layout.other_axes)
    if max(layout.sky_shape) > MAX_SIDE or planes > MAX_PLANES or min(layout.shape) < 1:
        raise IonoError(
            f"{path}: claims a size of {' x '.join(map(str, layout.shape[::-1]))} pixels. The "
            f"limit is {MAX_SIDE} a side and {MAX_PLANES} planes. Check the header for damage."
        )


def checked_grid(path: Path, grid: PixelGrid) -> PixelGrid:
    """Return the grid, or refuse it if it puts no pixel on the sky."""
    numbers = np.r_[grid.crval_deg, grid.crpix, grid.matrix_deg.ravel()]
    try:
        if not np.isfinite(numbers).all() or np.linalg.det(grid.matrix_deg) == 0:
            raise ValueError("the pixel size is zero or not a number")
        if abs(grid.crval_deg[grid.latitude_axis]) > 90:
            raise ValueError("the reference point is beyond a pole")
        if not np.isfinite(grid.to_xyz(*grid.lattice(33))).any():
            raise ValueError("no pixel is on the sky")
    except Exception as error:  # astropy reports bad cards as MemoryError, KeyError and more
        raise IonoError(
            f"{path}: its celestial coordinates are unusable ({wcslib_cause(error)}). "
            "Repair the header."
        ) from error
    return grid


def is_plausible_date(time_mjd: float) -> bool:
    """Say whether a date is from 1913 to 2132, and so no placeholder."""
    return 20_000 < time_mjd < 100_000


def plausible_beam(major_arcsec: float, minor_arcsec: float, angle_deg: float) -> Beam | None:
    """Give the beam, or None for the zeros that stand for no beam."""
    if not all(0 < width < 90 * 3600 for width in (major_arcsec, minor_arcsec)):
        return None
    angle_deg = float(angle_deg) if math.isfinite(angle_deg) else 0.0
    if minor_arcsec > major_arcsec:
        return Beam(float(minor_arcsec), float(major_arcsec), (angle_deg + 90) % 180)
    return Beam(float(major_arcsec), float(minor_arcsec), angle_deg)


def geocentric_site(xyz_m: Sequence[float] | Floats, name: str) -> Site | None:
    """Give the site at an ITRF position, or None if that is not on the ground."""
    if not _GROUND_M[0] < math.hypot(*xyz_m) < _GROUND_M[1]:
        return None
    longitude, latitude, height_m = erfa.gc2gd(erfa.WGS84, np.asarray(xyz_m, float))
    return Site(math.degrees(longitude), math.degrees(latitude), float(height_m), name)


@dataclass(frozen=True)
class Spectrum:
    """Stated frequencies along an array axis (None: no such axis), and a lone channel's width.

    `not_brightness` has the places along the axis that hold fitted terms, such as spectral index.
    """

    axis: int | None
    frequencies_hz: Sequence[float | None]
    width_hz: float | None = None
    not_brightness: Sequence[int] = ()


@dataclass(frozen=True)
class TimeSteps:
    """The MJDs in UTC of the planes along an array axis, which is None for an axis past NAXIS."""

    axis: int | None
    times_mjd: Sequence[float]


def _step_s(times_mjd: Sequence[float]) -> float:
    """Give the shortest step between times, which is taken for the length of each plane."""
    return float(np.diff(np.sort(times_mjd)).min()) * DAY_S


def list_planes(
    layout: ArrayLayout,
    spectrum: Spectrum,
    stokes: tuple[int | None, Sequence[str]],
    beam_of: Callable[[int, int], Beam | None],
    known: Observation,
    steps: TimeSteps | None,
) -> tuple[list[Plane], Observation]:
    """List the planes in storage order, and complete what is known of the whole image.

    Parameters
    ----------
    layout
        The shape of the array.
    spectrum, stokes, steps
        The frequencies, the polarisations and the times, each with its axis in the array.
    beam_of
        Gives the beam of a channel and a polarisation.
    known
        What the header says of the observation. The band, the beam and the axis's times are added.
    """
    if steps is not None:
        # A plane cut from a cube in time keeps the whole cube's dates, so its axis outranks them.
        first, last = min(steps.times_mjd), max(steps.times_mjd)
        length_s = (last - first) * DAY_S + _step_s(steps.times_mjd) if last > first else None
        known = replace(known, time_mjd=(first + last) / 2, duration_s=length_s)
        steps = steps if last > first else None
    frequencies = list(spectrum.frequencies_hz)
    stated = [value for value in frequencies if value]
    width_hz = None
    if len(set(stated)) > 1:
        # A cube's spacing need not be the width of its planes, so each stays at its own value.
        width_hz = float(np.ptp(stated)) * len(stated) / (len(stated) - 1)
    elif stated and spectrum.width_hz and 1 < abs(spectrum.width_hz) < _WIDEST_BAND * stated[0]:
        width_hz = abs(spectrum.width_hz)
        frequencies = [value and math.sqrt(value**2 - width_hz**2 / 4) for value in frequencies]
    planes = []
    for index in np.ndindex(*(layout.shape[axis] for axis in layout.other_axes)):
        place: dict[int | None, int] = dict(zip(layout.other_axes, index, strict=True))
        channel, product = place.get(spectrum.axis, 0), place.get(stokes[0], 0)
        beam = beam_of(channel, product)
        name = stokes[1][product]
        is_brightness = channel not in spectrum.not_brightness and name not in _NOT_BRIGHTNESS
        time_mjd = steps.times_mjd[place[steps.axis]] if steps else None
        planes.append(Plane(index, frequencies[channel], name, beam, is_brightness, time_mjd))
    values = sorted({value for value in frequencies if value})
    if len(values) > 1:
        values = [float(np.mean(np.power(values, -2.0)) ** -0.5)]
    beams = sorted((p.beam for p in planes if p.beam), key=lambda beam: beam.mean_arcsec)
    return planes, replace(
        known,
        frequency_hz=values[0] if values else None,
        bandwidth_hz=width_hz,
        beam=beams[len(beams) // 2] if beams else None,
    )
