"""Go between the visibilities of one interval and an image in the true frame.

ducc0 transforms to and from the sky as it appeared. The warp takes that to the true frame, and its
transpose puts a model where it appeared. The convention is that of CASA and WSClean:

    V = S exp(2 pi i (u l + v m + w (n - 1)))

In a short interval the baselines lie near a plane, and `planes` then spares ducc0 its w-planes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iono_casa.apply.images.kernels import PAD, PHASES, TAPS
from iono_casa.apply.images.mesh import build_mesh
from iono_casa.apply.images.resampling import resample, weights
from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.constants import LIGHT_M_S
from iono_casa.formats.ms.columns import Complexes
from iono_casa.imaging.canvas import Canvas, CleanComponents
from iono_casa.imaging.planes import baseline_plane
from iono_casa.imaging.store import Samples, VisibilityStore
from iono_casa.solution.mapping import SkyMapping

# ducc0's relative accuracy, which is WSClean's default.
_EPSILON = 1e-4
# The margin for the offsets, as a share of the image. Only a horizon asks for more.
_MOST_MARGIN = 0.3
_COMPONENTS_AT_ONCE = 1 << 14


@dataclass(frozen=True, eq=False)
class Piece:
    """Samples that share one mapping of the sky, or None if they are taken as they are."""

    store: VisibilityStore
    mapping: SkyMapping | None = None


class Transform:
    """The linear map between a block of samples and the canvas.

    Parameters
    ----------
    samples
        The visibilities, whose UVW in wavelengths and weights are used.
    canvas
        The image, in the true frame.
    mapping
        The offsets at the samples' time and frequency, or None for no warp.
    threads
        The number that ducc0 may start.
    """

    def __init__(
        self, samples: Samples, canvas: Canvas, mapping: SkyMapping | None, threads: int
    ) -> None:
        self.samples, self._canvas = samples, canvas
        self._plane = baseline_plane(samples, canvas)
        slant = self._plane.slant if self._plane else None
        self._shifts = None
        odd = self._margin = canvas.size % 2  # ducc0 wants an even side
        if mapping is not None or slant is not None:
            self._shifts = _shifts(canvas, mapping, slant)
            reach = max(float(self._shifts.max()), -float(self._shifts.min()))
            self._margin += int(min(reach, _MOST_MARGIN * canvas.size)) + PAD + 1
            self._shifts += self._margin
        self._side = canvas.size - odd + 2 * self._margin
        self._heights = self._plane.heights(self._side, canvas.cell_rad) if self._plane else 0.0
        u, v, w = samples.uvw.T
        self._options: dict[str, Any] = {
            "uvw": np.stack([-v, u, w], axis=1),  # so that the image is [y, x], with east left
            "freq": np.array([LIGHT_M_S]),
            "pixsize_x": canvas.cell_rad,
            "pixsize_y": canvas.cell_rad,
            "epsilon": _EPSILON,
            "do_wgridding": slant is None,
            "divide_by_n": False,
            "nthreads": threads,
        }

    def image(self, values: Complexes) -> Floats:
        """Give the weighted sum of these visibilities at each pixel of the canvas."""
        from ducc0.wgridder import vis2dirty

        weighted, seen = values * self.samples.weights, None
        for factor in reversed(self._factors()):  # Horner's rule
            term = (weighted * np.conj(factor)).astype(np.complex64)[:, None]
            part = vis2dirty(vis=term, npix_x=self._side, npix_y=self._side, **self._options)
            seen = part if seen is None else seen * self._heights + part
        assert seen is not None
        if self._shifts is None:
            inner = slice(self._margin, self._margin + self._canvas.size)
            return np.asarray(seen[inner, inner])
        return resample(seen.__getitem__, self._side, 0, self._shifts, "sinc", 0.0)

    def predict(self, model: CleanComponents) -> Complexes:
        """Give the visibilities of a model whose components stand where they appeared."""
        from ducc0.wgridder import dirty2vis

        seen = np.zeros((self._side, self._side), np.float32)
        if self._shifts is None:
            seen[model.y + self._margin, model.x + self._margin] = model.flux_jy
        else:
            places = np.stack([model.x, model.y]) + self._shifts[:, model.y, model.x].astype(float)
            for first in range(0, len(model.x), _COMPONENTS_AT_ONCE):
                some = slice(first, first + _COMPONENTS_AT_ONCE)
                _spread(seen, places[:, some], model.flux_jy[some])
        values = np.zeros(len(self.samples.values), np.complex64)
        for power, factor in enumerate(self._factors()):
            seen = seen * self._heights if power else seen
            values += factor * dirty2vis(dirty=seen, **self._options)[:, 0]
        return values

    def _factors(self) -> list[Complexes]:
        """Give what multiplies the visibilities of each power of `_heights` times the sky."""
        return self._plane.factors if self._plane else [np.ones(1, np.complex64)]


@dataclass(eq=False)
class Gridded:
    """A weighted sum of visibilities on the canvas.

    `weight` is the sum of the weights, and `moments` that of weight times (u, v) (u, v)^T.
    """

    pixels: Floats
    weight: float
    moments: Floats

    @classmethod
    def empty(cls, canvas: Canvas) -> Gridded:
        """The sum of nothing."""
        return cls(np.zeros(canvas.grid.shape, np.float32), 0.0, np.zeros((2, 2)))

    def add(self, other: Gridded) -> None:
        """Add another sum to this one."""
        self.pixels += other.pixels
        self.weight += other.weight
        self.moments += other.moments

    def image(self) -> Floats:
        """Give the image in Jy/beam."""
        return np.asarray(self.pixels / np.float32(self.weight))


def transforms(pieces: list[Piece], canvas: Canvas, threads: int) -> Iterator[Transform]:
    """Yield the transform of each block of each piece."""
    for piece in pieces:
        for samples in piece.store.blocks():
            yield Transform(samples, canvas, piece.mapping, threads)


def grid_residuals(
    pieces: list[Piece], canvas: Canvas, model: CleanComponents | None, threads: int = 1
) -> Gridded:
    """Grid what the model leaves of the data. With no model, grid the point spread function."""
    total = Gridded.empty(canvas)
    for transform in transforms(pieces, canvas, threads):
        samples = transform.samples
        values = np.ones_like(samples.values) if model is None else samples.values
        if model is not None and len(model.x):
            values = values - transform.predict(model)
        uv, weight = samples.uvw[:, :2], float(samples.weights.sum(dtype=float))
        total.add(Gridded(transform.image(values), weight, uv.T * samples.weights @ uv))
    return total


def _shifts(canvas: Canvas, mapping: SkyMapping | None, slant: Floats | None) -> Floats:
    """Give the step in x and y from each pixel to its place in ducc0's image.

    The shape is (2, size, size), in pixels. `slant` is (a, b) of the plane w = a u + b v.
    """
    axes = np.vstack([sphere.east_north(canvas.centre), canvas.centre])
    detail_pixels = np.inf
    if mapping is not None:
        # The last step of an inversion leaves a small part of this.
        mapping = replace(mapping, tolerance_rad=0.01 * canvas.cell_rad)
        fields = [field for _, field in mapping.blend] + ([mapping.fixed] if mapping.fixed else [])
        # A field's samples are several to each of its features.
        detail_pixels = 2 * min(field.resolution_rad for field in fields) / canvas.cell_rad
    to_cosines = np.array([-canvas.cell_rad, canvas.cell_rad])

    def exact(x: Floats, y: Floats) -> Floats:
        true = (np.stack([x, y], axis=-1) - canvas.size // 2) * to_cosines
        with np.errstate(invalid="ignore"):
            seen = np.c_[true, np.sqrt(1 - sphere.dot(true, true))]
        if mapping is not None:
            seen = mapping.distort(seen @ axes) @ axes.T
        step = seen[:, :2] - true + (0 if slant is None else (seen[:, 2:] - 1) * slant)
        return np.asarray(step / to_cosines)[:, None]

    return build_mesh(exact, canvas.grid.shape, detail_pixels).shifts(0, canvas.size, np.ones(1))


def _spread(image: Floats, places: Floats, flux_jy: Floats) -> None:
    """Add points at these x and y, between pixels, with the kernel of the warp.

    `places` has the shape (2, n) and `flux_jy` (n,). The square `image` is changed in place.
    """
    whole, phase = np.divmod(np.rint(places * PHASES).astype(int), PHASES)
    inside = ((whole >= PAD - 1) & (whole < len(image) - PAD)).all(axis=0)
    across, down = weights("sinc")[phase[:, inside]]
    x, y = whole[:, inside, None] + np.arange(TAPS) - (PAD - 1)
    values = (flux_jy[inside, None] * down)[:, :, None] * across[:, None]
    np.add.at(image.reshape(-1), (y[:, :, None] * len(image) + x[:, None]).ravel(), values.ravel())
