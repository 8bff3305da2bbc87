"""Warp an image's planes, a block of rows at a time."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from iono_casa.apply.images.mesh import LARGEST_CELL, build_mesh
from iono_casa.apply.images.plan import ImagePlan
from iono_casa.apply.images.resampling import Interpolation, pixel_areas, resample, weights
from iono_casa.core.arrays import Floats
from iono_casa.core.compute import in_threads
from iono_casa.core.progress import progress
from iono_casa.core.sphere import ARCSEC
from iono_casa.formats.images import PixelGrid, Plane
from iono_casa.formats.images.base import Sink

# A block is about 1 MB. Larger ones cost memory in each thread, and smaller ones reread more rows.
_BLOCK_PIXELS = 1 << 18
_LAST_STEP_PIXELS = 0.01
_MAP_KERNEL: Interpolation = "linear"
_MAX_THREADS = 16  # each holds a block, so this bounds the memory
# The work between two moves of the progress bar. Threads stand idle at the end of each round.
_ROUND_PIXELS = 1 << 26


class Warp:
    """The planes of a plan's image as they should be, on its own grid or on another."""

    def __init__(
        self, plan: ImagePlan, grid: PixelGrid, interpolation: Interpolation, kind: str
    ) -> None:
        self._plan, self._grid, self._kind = plan, grid, kind
        self._interpolation: Interpolation = interpolation
        # Shifts are all but linear in 1/frequency², so three frequencies serve a whole cube.
        frequencies = plan.frequencies_hz
        if len(frequencies) > 3:
            ends = np.array([frequencies[0], frequencies[-1]])
            frequencies = [ends[0], float(np.mean(ends**-2.0) ** -0.5), ends[1]]
        # The last step of an inversion leaves a small part of this, far below the mesh's error.
        enough_rad = _LAST_STEP_PIXELS * grid.pixel_arcsec * ARCSEC
        self._mappings = [
            replace(plan.mapping_at(hz), tolerance_rad=enough_rad, facets=None)
            for hz in frequencies
        ]
        self._mesh = build_mesh(self._exact_shifts, grid.shape, self._detail_pixels())
        self._seams = None
        if plan.data.facets is not None:
            from iono_casa.apply.images.seams import Seams

            self._seams = Seams(plan, plan.data.facets)
        weights(interpolation)  # made once, before the threads ask for it

    def rows(self, plane: Plane, start: int, stop: int, sink: Sink | None = None) -> list[Floats]:
        """Return those rows of a warped plane, and of each of the sink's layers."""
        image = self._plan.image
        shifts = self._mesh.shifts(start, stop, self._mix(plane))
        # A spectral index has sharp edges and no flux, so it is resampled as a map.
        is_map = not plane.is_brightness and self._kind != "mask"
        kind, kernel = ("map", _MAP_KERNEL) if is_map else (self._kind, self._interpolation)
        outside = 0.0 if kind in ("model", "mask") else np.nan
        areas = pixel_areas(shifts) if kind == "model" else None  # a facet's step stretches nothing
        if self._seams:
            self._seams.add_steps(plane, start, shifts)
        read = partial(image.read, plane)
        values = resample(read, image.shape[0], start, shifts, kernel, outside)
        if areas is not None:
            values *= areas
        return [values] + [
            resample(partial(layer, plane), image.shape[0], start, shifts, "nearest", 0.0)
            for layer in (sink.layers if sink else ())
        ]

    def shifts(self, plane: Plane, start: int, stop: int) -> Floats:
        """Return the steps (2, rows, columns) from those rows' pixels to their source pixels."""
        shifts = self._mesh.shifts(start, stop, self._mix(plane))
        if self._seams:
            self._seams.add_steps(plane, start, shifts)
        return shifts

    def write(self, sink: Sink) -> None:
        """Send every plane to the sink."""

        def work(plane: Plane, start: int, stop: int) -> None:
            sink.put(plane, start, self.rows(plane, start, stop, sink))

        for_blocks(work, self._plan.image.planes, self._grid.shape, "Warping")

    def _exact_shifts(self, x: Floats, y: Floats) -> Floats:
        xyz, source = self._grid.to_xyz(x, y), self._plan.image.grid
        origins = np.stack([self._plan.origin(mapping, xyz) for mapping in self._mappings], axis=1)
        shifts = np.stack(source.to_pixel(origins), axis=-1) - np.stack([x, y], axis=-1)[:, None]
        shifts[np.isnan(shifts)] = np.inf
        if self._grid is source:  # what lies beyond a horizon is no sky, and stays where it is
            shifts[np.isnan(xyz[:, 0])] = np.nan
        return np.asarray(shifts)

    def _detail_pixels(self) -> float:
        mapping = self._mappings[0]
        fields = [field for _, field in mapping.blend] + ([mapping.fixed] if mapping.fixed else [])
        spacing_rad = min(field.resolution_rad for field in fields)
        return float(spacing_rad) / ARCSEC / self._grid.pixel_arcsec

    def _mix(self, plane: Plane) -> Floats:
        """Return Lagrange's weights of the sampled frequencies, for a plane's own frequency."""
        scales = [mapping.scale for mapping in self._mappings]
        scale = self._plan.mapping_at(self._plan.frequency_of(plane)).scale
        return np.array(
            [np.prod([(scale - b) / (a - b) for b in scales if b != a]) for a in scales]
        )


def for_blocks(
    work: Callable[[Plane, int, int], None],
    planes: Iterable[Plane],
    shape: tuple[int, int],
    label: str,
) -> None:
    """Call `work` with each plane and block of rows, in threads.

    The blocks go out in rounds, between which an interrupt is felt and the progress bar moves.
    """
    ny, nx = shape
    height = LARGEST_CELL * max(_BLOCK_PIXELS // (LARGEST_CELL * nx), 1)
    blocks = list(itertools.product(planes, range(0, ny, height)))
    a_round = max(_ROUND_PIXELS // (height * nx), _MAX_THREADS)

    def work_through(share: list[tuple[Plane, int]]) -> None:
        for plane, start in share:
            work(plane, start, min(start + height, ny))

    for first in progress(range(0, len(blocks), a_round), label):
        due = blocks[first : first + a_round]
        length = -(-len(due) // _MAX_THREADS)
        in_threads(work_through, (due[at : at + length] for at in range(0, len(due), length)))
