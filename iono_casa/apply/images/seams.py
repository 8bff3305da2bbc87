"""Add the facets' shifts to a warp, and lead the seams between facets around the sources.

Where two facets move apart, a plain warp shows a strip of sky twice, and where they meet it drops
one. A source on that strip would gain or lose flux, or be split in two. So each pixel moves with
the facet of the peak that it reaches by climbing the image, as in a watershed segmentation. A
source then moves whole, as its entry in a list does, and the strip lies in the valleys between.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter

from iono_casa.apply.images.mesh import LARGEST_CELL
from iono_casa.apply.images.plan import ImagePlan
from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.formats.images import Plane
from iono_casa.solution.facets import FacetOffsets

# A facet's shift is taken to be the same number of pixels across a tile of this side.
_TILE = LARGEST_CELL
# A pixel follows a peak that is up to about this many beams away. A longer reach keeps larger
# sources whole, and costs time as its square.
_REACH_BEAMS = 6
# The sigma, in beams, with which the image is smoothed first. More joins the noise peaks on a faint
# source into one, but also joins close neighbours.
_SMOOTHING_BEAMS = 0.3
# At least this many pixels, so that a clean component owns all that the sinc spreads it over.
_LEAST_SMOOTHING_PIXELS = 1.2
_NO_SOURCE_PIXELS = 1e5  # the mesh gives a larger shift to a pixel that has no source pixel


class Seams:
    """Finds which facet each pixel of a warped image comes from."""

    def __init__(self, plan: ImagePlan, shifts: FacetOffsets) -> None:
        self._plan, self._shifts, self._source = plan, shifts, plan.image.grid
        beam_pixels = plan.beam_arcsec / self._source.pixel_arcsec
        self._sigma = float(np.clip(_SMOOTHING_BEAMS * beam_pixels, _LEAST_SMOOTHING_PIXELS, 8))
        self._doublings = int(np.clip(np.ceil(np.log2(_REACH_BEAMS * beam_pixels)), 4, 6))
        # Stokes Q, U and V and the spectral index follow the brightness that they belong to.
        bright = [plane for plane in plan.image.planes if plane.is_brightness]
        self._guides = {(plane.frequency_hz, plane.time_mjd): plane for plane in reversed(bright)}

    def add_steps(self, plane: Plane, start: int, shifts: Floats) -> None:
        """Add to the smooth field's `shifts`, shape (2, rows, columns), from row `start` on."""
        mapping = self._plan.mapping_at(self._plan.frequency_of(plane))
        smooth = replace(mapping, facets=None)

        def in_facets(xyz: Floats) -> Floats:
            """Carry directions in the input to the image in which the facets were drawn."""
            return smooth.distort(xyz) if self._plan.options.inverse else xyz

        corners = list(product(*(range(0, length, _TILE) for length in shifts.shape[1:])))
        anchors, pixel_rad = self._anchors(np.array(corners), start, shifts)
        fixed, scaled = self._shifts.fixed_rad, mapping.scale * self._shifts.ionospheric_rad
        longest_rad = float(sphere.norm(fixed + scaled).max())
        reach_rad = (_TILE / 2**0.5 + 2**self._doublings) * pixel_rad + 2 * longest_rad
        near, is_whole = self._near(in_facets(anchors), reach_rad)
        tiles, facet = np.nonzero(near)
        facet[facet == len(self._shifts.facets)] = -1
        steps = self._steps_pixels(anchors[tiles], facet, mapping.scale)
        rows = None
        for tile, (top, left) in enumerate(corners):
            mine, own = shifts[:, top : top + _TILE, left : left + _TILE], tiles == tile
            if is_whole[tile]:
                mine += steps[own][0, :, None, None]
                continue
            margin = 2**self._doublings + int(4 * self._sigma + np.abs(steps).max()) + 3
            if rows is None:
                rows = self._guide_rows(plane, start, shifts, margin)
            origins = (
                mine + np.indices(mine.shape[1:])[::-1] + np.c_[[left, start + top]][..., None]
            )
            if (landscape := _Landscape.around(origins, *rows, margin, self._sigma)) is None:
                continue
            at = landscape.flat_index(origins + steps[own][..., None, None])
            peaks, which = np.unique(landscape.peaks(self._doublings)[at], return_inverse=True)
            xyz = in_facets(self._source.to_xyz(*landscape.positions(peaks)))
            owner = self._owners(xyz, facet[own], mapping.scale)[which.reshape(at.shape)]
            # Of the facets that have a pixel for this place, the brightest wins. If none has one,
            # the faintest pixel on offer is shown twice.
            height = landscape.heights.ravel()[at] + np.finfo(np.float32).tiny
            best = np.where(owner == facet[own, None, None], height, -height).argmax(axis=0)
            mine += np.moveaxis(steps[own][best], -1, 0)

    def _anchors(self, corners: Ints, start: int, shifts: Floats) -> tuple[Floats, Floats]:
        """Give an input direction for each tile, and the angle that a pixel spans there.

        It is that of the tile's middle or, where a horizon hides that, of a corner.
        """
        spots = np.array([(0.5, 0.5), *product((0, 1), repeat=2)]) * (_TILE - 1)
        y, x = np.minimum(corners[:, None] + spots.astype(int), np.array(shifts.shape[1:]) - 1).T
        u, v = x + shifts[0, y, x].astype(float), start + y + shifts[1, y, x].astype(float)
        xyz, *beside = (self._source.to_xyz(u + a, v + b) for a, b in ((0, 0), (1, 0), (0, 1)))
        known = np.isfinite(xyz[..., 0]) & (np.abs(shifts[0, y, x]) < _NO_SOURCE_PIXELS)
        first, each = known.argmax(axis=0), np.arange(len(corners))
        spans = np.nan_to_num(sphere.separation(xyz, np.array(beside))) * known
        anchors = np.where(known.any(axis=0)[:, None], xyz[first, each], np.nan)
        return anchors, spans.max(axis=(0, 1)) * (1 + (first > 0))

    def _near(self, xyz: Floats, reach_rad: Floats) -> tuple[Bools, Bools]:
        """Mark the facets within reach of each direction, and the directions with only one.

        The last column stands for the sky outside all facets.
        """
        shapes = self._shifts.facets.shapes
        depth = np.full((len(xyz), len(shapes) + 1), -np.inf)
        for number, shape in enumerate(shapes):
            close = xyz @ shape.centre > np.cos(np.minimum(shape.radius_rad + reach_rad, np.pi))
            if close.any():
                depth[close, number] = shape.depth_rad(xyz[close])
        depth[:, -1] = -depth.max(axis=1)
        near = depth > -reach_rad[:, None]
        return near, near.sum(axis=1) == 1

    def _steps_pixels(self, xyz: Floats, facet: Ints, scale: float) -> Floats:
        """Give the shifts of those facets at those directions, as x and y, shape (n, 2)."""
        steps = self._shifts.steps(xyz, facet, scale) * (-1 if self._plan.options.inverse else 1)
        there, here = (self._source.to_pixel(end) for end in (sphere.move(xyz, steps), xyz))
        return np.nan_to_num(np.subtract(there, here).T).astype(np.float32)

    def _owners(self, xyz: Floats, among: Ints, scale: float) -> Ints:
        """Give the facet whose shift a source at each direction gets in a list."""
        if self._plan.options.inverse:
            return self._shifts.index_to_add(xyz, scale)
        return self._shifts.facets.index_of(xyz, among[among >= 0].tolist())

    def _guide_rows(
        self, plane: Plane, start: int, shifts: Floats, margin: int
    ) -> tuple[Floats, int]:
        """Read the rows that the seams of a block depend on, and give the number of the first."""
        low = max(start + int(shifts[1].min()) - margin, 0)
        high = max(start + shifts.shape[1] + int(shifts[1].max()) + margin, low)
        guide = self._guides.get((plane.frequency_hz, plane.time_mjd), plane)
        return self._plan.image.read(guide, slice(low, high)), low


class _Landscape:
    """A window of the smoothed size of an image's pixels, whose first pixel is at `corner`."""

    def __init__(self, heights: Floats, corner: Ints) -> None:
        self.heights, self._corner = heights, corner
        self._padded = np.pad(heights, 1, "edge")

    @classmethod
    def around(
        cls, origins: Floats, rows: Floats, first_row: int, margin: int, sigma: float
    ) -> _Landscape | None:
        """Cut the window within `margin` of `origins` (2, ...) from `rows`, if they reach it."""
        found = origins[:, np.abs(origins[0]) < _NO_SOURCE_PIXELS + rows.shape[1]]
        if not found.size:
            return None
        left, top = np.maximum(found.min(axis=1).astype(int) - margin, (0, first_row))
        right, bottom = np.maximum(found.max(axis=1).astype(int) + margin, (0, first_row))
        window = np.abs(rows[top - first_row : bottom - first_row, left:right])
        if not window.size:
            return None
        window[~np.isfinite(window)] = 0
        return cls(gaussian_filter(window, sigma), np.array([left, top]))

    def flat_index(self, places: Floats) -> Ints:
        """Give the window's pixel nearest to each of the places (n, 2, ...), which are x and y."""
        x, y = (np.rint(places[:, axis]).astype(int) - self._corner[axis] for axis in (0, 1))
        return np.asarray(np.ravel_multi_index((y, x), self.heights.shape, mode="clip"))

    def peaks(self, doublings: int) -> Ints:
        """Give the peak that each pixel climbs to in 2**doublings steps, or else that pixel."""
        ny, nx = self.heights.shape
        padded = np.pad(self.heights, 1, constant_values=-1)
        highest, step = self.heights.copy(), np.zeros((ny, nx), np.int32)
        for dy, dx in product((-1, 0, 1), repeat=2):
            neighbour = padded[1 + dy : 1 + dy + ny, 1 + dx : 1 + dx + nx]
            step[neighbour > highest] = dy * nx + dx
            np.maximum(highest, neighbour, out=highest)
        own = np.arange(ny * nx, dtype=np.int32)
        reached = own + step.ravel()
        for _ in range(doublings):
            reached = reached.take(reached)
        return np.where(step.take(reached) == 0, reached, own)

    def positions(self, pixels: Ints) -> Floats:
        """Give x and y in the image. A peak's are refined, by a parabola along each axis."""
        y, x = np.divmod(pixels, self.heights.shape[1])
        middle = self.heights[y, x]
        before = np.stack([self._padded[y + 1, x], self._padded[y, x + 1]])
        after = np.stack([self._padded[y + 1, x + 2], self._padded[y + 2, x + 1]])
        is_peak = (middle > np.maximum(before, after)).all(axis=0)
        bend = np.where(is_peak, (middle - before) + (middle - after), np.inf)
        return np.asarray(np.stack([x, y]) + self._corner[:, None] + (after - before) / bend / 2)
