"""Map the shape that a point source has in the mosaic.

In one snapshot it is the restoring beam, which is the same in every pixel, widened by the measured
blur and carried to the sky by the projection and the correction. In the mosaic it has the weighted
mean of those areas, which is what makes its integral the flux. Snapshots that miss one another by
sigma add the variance sum(p (1 - p) sigma^2), where p is a snapshot's share of the weight.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from iono_casa.apply.images.plan import ImagePlan
from iono_casa.apply.images.summing import box_of, outline
from iono_casa.apply.images.weights import at_pixels
from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.ellipse import ellipse_of
from iono_casa.core.observation import Beam
from iono_casa.core.sphere import ARCSEC
from iono_casa.formats.images import PixelGrid
from iono_casa.infield.finder.picture import Picture
from iono_casa.mosaic.members import Member

# Aegean takes the nearest pixel of the map, and the shape jumps at a snapshot's edge. So a
# snapshot spans this many of its pixels, unless the map would then be larger than that.
_ACROSS_A_SNAPSHOT, _LARGEST_SIDE = 100, 1024


@dataclass(frozen=True, eq=False)
class PsfMap:
    """Maps on a coarse `grid`. Where no snapshot reaches, the shapes are those of the nearest.

    `covariance` (rows, columns, 2, 2) is east and north in arcsec². `blur` is the area of a point
    source over that of the beams, and `misalignment` the part of it that comes of the snapshots'
    missing one another. `count` is the number of snapshots.
    """

    grid: PixelGrid
    covariance: Floats
    blur: Floats
    misalignment: Floats
    weight: Floats
    count: Floats

    @property
    def planes(self) -> Floats:
        """Aegean's planes of major and minor FWHM and position angle in degrees, and the blur."""
        planes = np.empty((4, *self.blur.shape), np.float32)
        for row, (covariance, blur) in enumerate(zip(self.covariance, self.blur, strict=True)):
            major, minor, angle_deg = _axes(covariance)
            planes[:, row] = major / 3600, minor / 3600, angle_deg, blur
        return planes

    @cached_property
    def beam(self) -> Beam:
        """The mean shape, by weight."""
        shares = self.weight / self.weight.sum()
        mean = np.tensordot(shares, self.covariance, 2).astype(float)
        return Beam(
            *map(float, _axes(mean * np.sum(shares * _area(self.covariance)) / _area(mean)))
        )


class PsfSums:
    """Takes the snapshots one by one. With `deblur` off, the shapes leave the blur out."""

    def __init__(self, mosaic: PixelGrid, snapshot_pixels: float, deblur: bool) -> None:
        step = max(snapshot_pixels / _ACROSS_A_SNAPSHOT, max(mosaic.shape) / _LARGEST_SIDE, 1)
        self._grid = replace(
            mosaic,
            shape=(int(mosaic.shape[0] / step) + 2, int(mosaic.shape[1] / step) + 2),
            crpix=mosaic.crpix / step,
            matrix_deg=mosaic.matrix_deg * step,
        )
        self._deblur, self._sums = deblur, np.zeros((*self._grid.shape, 11), np.float32)

    def add(self, member: Member, plan: ImagePlan, weights: Floats) -> float:
        """Add a snapshot with these weights on its own nodes, and give their sum on the mosaic."""
        grid, own = self._grid, member.grid
        if (box := box_of(outline(plan), grid)) is None:
            return 0.0
        y, x = np.mgrid[box.top - 1 : box.bottom + 1, box.left - 1 : box.right + 1]
        xyz = grid.to_xyz(x, y)
        near = own.footprint().nearly_contains(xyz)
        pixels = np.full((*x.shape, 2), np.nan)
        mapping = plan.mapping_at(plan.frequency_of(member.planes[member.guide]))
        mapping = replace(mapping, facets=None, tolerance_rad=1e-3 * own.pixel_arcsec * ARCSEC)
        if near.any():
            pixels[near] = np.stack(own.to_pixel(mapping.distort(xyz[near])), axis=-1)
        # Position angles count from the north of the mosaic's own frame.
        world = np.moveaxis(grid.to_world(xyz), -1, 0)
        native = sphere.to_xyz(*(world if grid.latitude_axis else world[::-1]))
        in_pixels, on_sky = (
            np.stack([np.gradient(values, axis=k) for k in (0, 1)], axis=-1)[1:-1, 1:-1]
            for values in (pixels, native / ARCSEC)
        )
        pixels, native = pixels[1:-1, 1:-1], native[1:-1, 1:-1]
        inside = ((pixels > -0.5) & (pixels < np.array(own.shape[::-1]) - 0.5)).all(axis=-1)
        inside &= np.isfinite(in_pixels).all(axis=(2, 3))
        u, v = pixels[inside].T
        weight = np.nan_to_num(at_pixels(weights, own.shape, u, v))
        to_sky = (
            sphere.east_north(native[inside]) @ on_sky[inside] @ np.linalg.inv(in_pixels[inside])
        )
        to_sky = to_sky @ _beam_root(member)
        log_area, a, b = (
            at_pixels(one, own.shape, u, v) for one in np.load(member.file("blur.npy"))
        )
        blur, middle = np.exp(log_area), np.sqrt(1 + a * a + b * b)
        shape = np.moveaxis(blur * np.array([[middle + a, b], [b, middle - a]]), -1, 0)
        covariance = (to_sky @ shape if self._deblur else to_sky) @ to_sky.swapaxes(1, 2)
        beam_area, miss = np.abs(np.linalg.det(to_sky)), member.scatter_arcsec**2 + 0 * u
        # A source that is narrower than the stated beam shows that beam to be wrong.
        areas = beam_area * np.minimum(blur, 1), beam_area * blur, _area(covariance)
        terms = np.c_[
            covariance.reshape(-1, 4), np.transpose(areas), miss, miss * weight, 1 + 0 * u
        ]
        part = self._sums[box.top : box.bottom, box.left : box.right]
        part[inside] += np.c_[weight[:, None] * terms, weight > 0]
        return float(weight.sum())

    def result(self) -> PsfMap:
        """Turn the sums into maps, in place. One snapshot at least must have had weight."""
        sums = self._sums
        weight, count = sums[..., 9].copy(), sums[..., 10].copy()
        nearest = ndimage.distance_transform_edt(
            empty := weight <= 0, return_distances=False, return_indices=True
        )
        sums[empty] = sums[tuple(nearest[:, empty])]
        sums[..., :9] /= sums[..., 9:10].copy()
        beam_area, blurred_area, area, miss, own_miss, total = np.moveaxis(sums[..., 4:10], -1, 0)
        covariance = sums[..., :4].reshape(*weight.shape, 2, 2)
        covariance = covariance * (area / _area(covariance))[..., None, None]
        widened = covariance + (miss - own_miss / total)[..., None, None] * np.eye(2, dtype="f4")
        misalignment = _area(widened) / area
        blur = blurred_area * misalignment / beam_area
        stated = widened if self._deblur else covariance
        return PsfMap(self._grid, stated, blur, misalignment, weight, count)


def _beam_root(member: Member) -> Floats:
    """Give the matrix from the frame in which the restoring beam is a unit Gaussian to pixels."""
    grid, beam = member.grid, member.beam
    matrix = grid.matrix_deg if grid.latitude_axis else grid.matrix_deg[::-1]
    picture = Picture(np.zeros(0).__getitem__, grid.shape, grid.to_xyz, matrix)
    return np.asarray(picture.footprints(beam or Beam(0, 0)).to_pixels)


def _area(covariance: Floats) -> Floats:
    east, cross, north = covariance[..., 0, 0], covariance[..., 0, 1], covariance[..., 1, 1]
    return np.asarray(np.sqrt(east * north - cross**2))


def _axes(covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """Give the major and minor FWHM, and the position angle from -90 to 90 degrees."""
    # Half of a Gaussian lies within its half-maximum contour.
    major, minor, angle_deg = ellipse_of(covariance, 0.5, None)
    return 2 * major, 2 * minor, (angle_deg + 90) % 180 - 90
