"""Sum images on one grid, each resampled once through its correction. Stacks and mosaics use this.

    mean = sum(weight x gain x image) / sum(weight)

The grid is cut into tiles as wide as itself. Each tile opens only the images that reach it, so
memory follows neither the number of images nor the size of the grid.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from iono_casa.apply.images.mesh import LARGEST_CELL
from iono_casa.apply.images.plan import ImagePlan, Options
from iono_casa.apply.images.resampling import resample
from iono_casa.apply.images.single import interpolation_for
from iono_casa.apply.images.sum_kernels import accumulate, blank_padding
from iono_casa.apply.images.warp import Warp
from iono_casa.core.arrays import Floats
from iono_casa.core.compute import thread_count
from iono_casa.core.observation import Beam, Observation
from iono_casa.core.progress import progress
from iono_casa.formats.images import Image, PixelGrid, Plane, open_image
from iono_casa.formats.images.casa_write import CASACORE
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField

# A tile and its work take about 25 bytes a pixel, so these bound the threads' memory at 0.3 GB.
_TILE_PIXELS, _MOST_THREADS = 1_500_000, 8
_MOST_ROWS = 512
_OUTLINE_POINTS = 33
# More than an outline bulges between two of its points, and than a band's offsets differ.
_MARGIN_SHARE = 0.01


class Box(NamedTuple):
    """A rectangle of a grid. As in a slice, the last row and column are not part of it."""

    top: int
    bottom: int
    left: int
    right: int


class SumTile(NamedTuple):
    """The rows from `start` to `stop`, of the planes from `first` to `end`."""

    start: int
    stop: int
    first: int
    end: int


@dataclass(frozen=True, eq=False)
class Summand:
    """One image of a sum.

    `plan` gives its correction, and is called for each tile that its `box` reaches. `maps` is a
    .npy file of shape (planes, 2, nodes, nodes): the gain and the weight, as in weights.py.
    """

    plan: Callable[[], ImagePlan]
    box: Box
    maps: Path


def unmoved(image: Image, beam: Beam | None = None) -> ImagePlan:
    """Plan to regrid an image with no correction. A `beam` overrides its own."""
    nothing = OffsetField.shift(image.grid.footprint())
    return ImagePlan(
        image, SolutionData("none", Observation(), nothing), Options(scale=False, beam=beam)
    )


def outline(plan: ImagePlan) -> Floats:
    """Give corrected directions (n, 3) that cover an image, up to its edge or its horizon."""
    grid = plan.image.grid
    xyz = grid.to_xyz(*grid.lattice(_OUTLINE_POINTS))
    if not (on_sky := np.isfinite(xyz[:, 0])).all():
        circle, turns = grid.footprint(), np.linspace(0, 2 * np.pi, 4 * _OUTLINE_POINTS)
        reach = circle.chart.plane_radius(0.9999 * circle.radius_rad)
        rim = circle.chart.deproject(reach * np.c_[np.cos(turns), np.sin(turns)])
        xyz = np.r_[xyz[on_sky], rim]
    ends = {plan.frequencies_hz[0], plan.frequencies_hz[-1]}
    return np.concatenate([plan.mapping_at(hz).correct(xyz) for hz in ends])


def box_of(xyz: Floats, grid: PixelGrid) -> Box | None:
    """Give the part of a grid that an `outline` reaches, or None if it reaches none."""
    x, y = grid.to_pixel(xyz)
    if not (known := np.isfinite(x)).any():
        return None
    if not known.all():  # it crosses the projection's end, which may lie anywhere on the grid
        return Box(0, grid.shape[0], 0, grid.shape[1])
    limits = []
    for at, side in ((y, grid.shape[0]), (x, grid.shape[1])):
        if at.max() < -1 or at.min() > side:
            return None
        margin = 2 + _MARGIN_SHARE * np.ptp(at)
        limits += [int(max(at.min() - margin, 0)), int(min(at.max() + margin + 1, side))]
    return Box(*limits)


def tiles_of(shape: tuple[int, int], planes: int) -> list[SumTile]:
    """Cut a grid into tiles. A tile takes several planes of a cube, which then share one mesh."""
    rows = int(np.clip(_TILE_PIXELS // shape[1], LARGEST_CELL, _MOST_ROWS))
    rows -= rows % LARGEST_CELL
    depth = max(_TILE_PIXELS // (min(rows, shape[0]) * shape[1]), 1)
    return [
        SumTile(start, min(start + rows, shape[0]), first, min(first + depth, planes))
        for first in range(0, planes, depth)
        for start in range(0, shape[0], rows)
    ]


def sum_tile(terms: Sequence[Summand], grid: PixelGrid, tile: SumTile) -> Floats:
    """Give the mean and the sum of the weights of a tile, shape (planes, 2, rows, columns).

    Where no image has any weight, the mean is blank.
    """
    sums = np.zeros((tile.end - tile.first, 2, tile.stop - tile.start, grid.shape[1]), np.float32)
    for term in terms:
        top, bottom = max(term.box.top, tile.start), min(term.box.bottom, tile.stop)
        if top < bottom:
            shape = (bottom - top, term.box.right - term.box.left)
            part = replace(grid, shape=shape, crpix=grid.crpix - (term.box.left, top))
            _add(term, part, tile.first, sums[:, :, top - tile.start : bottom - tile.start])
    with np.errstate(invalid="ignore"):
        sums[:, 0] /= sums[:, 1]
    return sums


def sum_in_threads(
    terms: Sequence[Summand], grid: PixelGrid, planes: int, put: Callable[[SumTile, Floats], None]
) -> None:
    """Sum every tile, and hand each to `put`, from any thread and in any order."""
    tiles = tiles_of(grid.shape, planes)
    pool = ThreadPoolExecutor(min(thread_count(), _MOST_THREADS))
    try:
        ends = pool.map(lambda tile: put(tile, sum_tile(terms, grid, tile)), tiles)
        for _ in progress(ends, "Summing", len(tiles)):
            pass
    finally:
        pool.shutdown(cancel_futures=True)


def _add(term: Summand, part: PixelGrid, first: int, sums: Floats) -> None:
    """Add an image to `sums`, which hold the rows of the grid `part`, from plane `first` on."""
    with _reopened(term) as plan:
        image, maps = plan.image, np.load(term.maps, mmap_mode="r", allow_pickle=False)
        kernel = interpolation_for(plan, "image")
        warp = Warp(plan, part, kernel, "image")
        per_pixel = (maps.shape[-1] - 1) / np.maximum(np.array(image.shape[::-1]) - 1, 1)
        for number, into in enumerate(sums, first):
            plane, own = image.planes[number], np.array(maps[number], np.float32)
            if not (own[1] > 0).any():
                continue
            shifts = warp.shifts(plane, 0, part.shape[0])
            # A spectral index has sharp edges and no flux, so it is resampled as a map.
            how = kernel if plane.is_brightness else "linear"
            values = resample(partial(_read, image, plane), image.shape[0], 0, shifts, how)
            accumulate(values, shifts, own, per_pixel.astype("f4"), term.box.left, *into)


def _read(image: Image, plane: Plane, rows: slice) -> Floats:
    pixels = image.read(plane, rows)
    if plane.is_brightness:
        blank_padding(pixels)
    return pixels


@contextmanager
def _reopened(term: Summand) -> Iterator[ImagePlan]:
    """Give this thread a plan of its own, on an open image. Only reading is safe in threads."""
    stack = ExitStack()
    try:
        with CASACORE:
            plan = copy.copy(term.plan())
            plan.image, plan.warnings = stack.enter_context(open_image(plan.image.path)), []
        yield plan
    finally:
        with CASACORE:
            stack.close()
