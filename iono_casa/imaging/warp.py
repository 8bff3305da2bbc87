"""The steps from each pixel of the true frame to its place in the image that ducc0 makes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iono_casa.apply.images.mesh import Mesh, build_mesh
from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.imaging.canvas import Canvas
from iono_casa.imaging.planes import WIDEST_PLANE_RAD
from iono_casa.solution.mapping import SkyMapping

# The mesh is in units of this many pixels, so its tolerance is 0.005 of a beam of four pixels.
# That is a twentieth of the motion that a piece allows.
_UNIT_PIXELS = 5.0


@dataclass(frozen=True, eq=False)
class CanvasWarp:
    """The offsets of one time, or None for no offsets.

    The steps are linear in the offsets' scale and in the baselines' slant, so one mesh, which is
    the costly part, serves every frequency and block of an interval.
    """

    canvas: Canvas
    mapping: SkyMapping | None

    def shifts(self, scale: float, slant: Floats | None) -> Floats:
        """Give the steps in x and y, shape (2, size, size), in pixels.

        `scale` is that of the mapping at the wanted frequency, and `slant` is (a, b) of the plane
        w = a u + b v.
        """
        share = scale / self.mapping.scale if self.mapping else 1.0
        mix, mesh = np.array([share, 1 - share], np.float32), self._mesh
        nodes = np.einsum("nvajk,v->najk", mesh.nodes[:, :2], mix)
        if slant is not None:
            heights = np.einsum("nvjk,v->njk", mesh.nodes[:, 2], mix)
            nodes += heights[:, None] * (slant * [-1, 1]).astype(np.float32)[:, None, None]
        own = replace(mesh, nodes=nodes[:, None])
        return own.shifts(0, self.canvas.size, np.array([_UNIT_PIXELS]))

    @cached_property
    def _mesh(self) -> Mesh:
        """The steps with the offsets, those with only their fixed part, and n - 1 for both."""
        canvas, mapping, detail_pixels = self.canvas, self.mapping, np.inf
        axes = np.vstack([sphere.east_north(canvas.centre), canvas.centre])
        fixed = None
        if mapping is not None:
            # The last step of an inversion leaves a small part of this.
            mapping = replace(mapping, tolerance_rad=0.02 * canvas.cell_rad)
            fixed = mapping.fixed and replace(mapping, scale=0.0)
            fields = [field for _, field in mapping.blend] + [*filter(None, [mapping.fixed])]
            # A field's samples are several to each of its features.
            detail_pixels = 2 * min(field.resolution_rad for field in fields) / canvas.cell_rad
        unit_rad = canvas.cell_rad * _UNIT_PIXELS
        may_slant = canvas.circle.radius_rad <= WIDEST_PLANE_RAD

        def exact(x: Floats, y: Floats) -> Floats:
            lm = (np.stack([x, y], axis=-1) - canvas.size // 2) * [-1, 1] * canvas.cell_rad
            with np.errstate(invalid="ignore"):
                true = np.c_[lm, np.sqrt(1 - sphere.dot(lm, lm))]
            seen = np.stack(
                [one.distort(true @ axes) @ axes.T if one else true for one in (mapping, fixed)], 1
            )
            steps, heights = (seen[..., :2] - lm[:, None]) * [-1, 1], seen[:, None, :, 2] - 1
            return np.hstack([steps / unit_rad, heights * may_slant / unit_rad])

        return build_mesh(exact, canvas.grid.shape, detail_pixels)
