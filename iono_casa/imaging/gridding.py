"""Go between the visibilities of one interval and an image in the true frame.

ducc0 transforms to and from the sky as it appeared. The warp takes that to the true frame, and its
transpose puts a model where it appeared. The convention is that of CASA and WSClean:

    V = S exp(2 pi i (u l + v m + w (n - 1)))

In a short interval the baselines lie near a plane, and `planes` then spares ducc0 its w-planes.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from iono_casa.apply.images.kernels import PAD
from iono_casa.apply.images.resampling import resample, weights
from iono_casa.core.arrays import Floats
from iono_casa.core.constants import LIGHT_M_S
from iono_casa.formats.ms.columns import Complexes
from iono_casa.imaging.canvas import Canvas, CleanComponents
from iono_casa.imaging.planes import baseline_plane
from iono_casa.imaging.spread import spread
from iono_casa.imaging.store import Samples, VisibilityStore
from iono_casa.imaging.warp import CanvasWarp
from iono_casa.solution.mapping import SkyMapping

# ducc0's relative accuracy, which is WSClean's default.
_EPSILON = 1e-4
# The margin for the offsets, as a share of the image. Only a horizon asks for more.
_MOST_MARGIN = 0.3


@dataclass(frozen=True, eq=False)
class Piece:
    """Samples that share one mapping of the sky, or None if they are taken as they are.

    They lie in the one sub-band of the clean that has the number `band`.
    """

    store: VisibilityStore
    mapping: SkyMapping | None = None
    band: int = 0

    @property
    def scale(self) -> float:
        """The factor on the solution's offsets."""
        return self.mapping.scale if self.mapping else 1.0


class Transform:
    """The linear map between a block of samples and the canvas.

    Parameters
    ----------
    samples
        The visibilities, whose UVW in wavelengths and weights are used.
    warp
        The image, in the true frame, and the offsets at the samples' time.
    scale
        The scale of the offsets at the samples' frequency.
    threads
        The number that ducc0 may start.
    """

    def __init__(
        self, samples: Samples, warp: CanvasWarp, scale: float = 1.0, threads: int = 1
    ) -> None:
        canvas = warp.canvas
        self.samples, self._canvas = samples, canvas
        self._plane = baseline_plane(samples, canvas)
        slant = self._plane.slant if self._plane else None
        self._shifts = None
        odd = self._margin = canvas.size % 2  # ducc0 wants an even side
        if warp.mapping is not None or slant is not None:
            self._shifts = warp.shifts(scale, slant)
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
        """Give the visibilities of a model whose components stand where they appeared.

        Each has its flux at the samples' mean frequency, and all share one slope about that.
        """
        from ducc0.wgridder import dirty2vis

        logs = np.log(self.samples.frequencies_hz)
        middle = float(np.average(logs, weights=self.samples.weights))
        flux_jy, index = model.at(np.exp(middle))
        seen = np.zeros((self._side, self._side), np.float32)
        if self._shifts is None:
            seen[model.y + self._margin, model.x + self._margin] = flux_jy
        else:
            x, y = np.stack([model.x, model.y]) + self._shifts[:, model.y, model.x].astype(float)
            spread(seen, x, y, flux_jy, weights("sinc"))
        values = np.zeros(len(self.samples.values), np.complex64)
        for power, factor in enumerate(self._factors()):
            seen = seen * self._heights if power else seen
            values += factor * dirty2vis(dirty=seen, **self._options)[:, 0]
        return np.asarray(values * np.exp(index * (logs - middle)), np.complex64)

    def _factors(self) -> list[Complexes]:
        """Give what multiplies the visibilities of each power of `_heights` times the sky."""
        return self._plane.factors if self._plane else [np.ones(1, np.complex64)]


@dataclass(eq=False)
class Gridded:
    """A weighted sum of visibilities on the canvas, for each sub-band along the first axis.

    `weights` are the sums of the weights, and `moments` those of weight times (u, v) (u, v)^T.
    """

    pixels: Floats
    weights: Floats
    moments: Floats

    @classmethod
    def empty(cls, canvas: Canvas, bands: int) -> Gridded:
        """The sum of nothing."""
        pixels = np.zeros((bands, *canvas.grid.shape), np.float32)
        return cls(pixels, np.zeros(bands), np.zeros((bands, 2, 2)))

    @property
    def weight(self) -> float:
        """The sum of all weights."""
        return float(self.weights.sum())

    @property
    def spread(self) -> Floats:
        """The weighted mean of (u, v) (u, v)^T."""
        return np.asarray(self.moments.sum(axis=0) / self.weight)

    def add(self, other: Gridded) -> None:
        """Add another sum to this one."""
        self.pixels += other.pixels
        self.weights += other.weights
        self.moments += other.moments

    def image(self) -> Floats:
        """Give the image of the whole band in Jy/beam."""
        return np.asarray(self.pixels.sum(axis=0) / np.float32(self.weight))

    def planes(self) -> Floats:
        """Give the image of each sub-band in Jy/beam. All must have weight."""
        return np.asarray(self.pixels / self.weights.astype(np.float32)[:, None, None])


def grid_residuals(
    pieces: list[Piece],
    canvas: Canvas,
    model: CleanComponents | None,
    threads: int = 1,
    bands: int = 1,
) -> Gridded:
    """Grid what the model leaves of the data. With no model, grid the point spread function."""
    total, warp = Gridded.empty(canvas, bands), warp_of(pieces, canvas)
    for piece in pieces:
        for samples in piece.store.blocks():
            transform = Transform(samples, warp, piece.scale, threads)
            values = np.ones_like(samples.values) if model is None else samples.values
            if model is not None and len(model.x):
                values = values - transform.predict(model)
            uv = samples.uvw[:, :2]
            total.pixels[piece.band] += transform.image(values)
            total.weights[piece.band] += samples.weights.sum(dtype=float)
            total.moments[piece.band] += uv.T * samples.weights @ uv
    return total


def residual_samples(
    pieces: list[Piece], canvas: Canvas, model: CleanComponents, most: int
) -> Samples:
    """Give what the model leaves of the pieces' samples, or of about `most` drawn at random."""
    count = sum(len(samples) for piece in pieces for samples in piece.store.blocks())
    random, parts, warp = np.random.default_rng(0), [], warp_of(pieces, canvas)
    for piece in pieces:
        drawn = [one[random.random(len(one)) * count < most] for one in piece.store.blocks()]
        if sum(map(len, drawn)):
            parts.append(samples := Samples.join(drawn))
            if len(model.x):
                samples.values[:] -= Transform(samples, warp, piece.scale).predict(model)
    return Samples.join(parts)


def warp_of(pieces: list[Piece], canvas: Canvas) -> CanvasWarp:
    """Give the warp that the pieces of one interval share."""
    return CanvasWarp(canvas, pieces[len(pieces) // 2].mapping)
