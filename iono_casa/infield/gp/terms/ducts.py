"""Ducts of electron content that follow the magnetic field."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.data import Points, products
from iono_casa.infield.gp.parameters import Parameters, Prior
from iono_casa.infield.gp.terms.compiled import Compiled

# Within this many field radii of the point where the lines meet, they blur together.
_CORE = 0.1
# The error, per axis, of IGRF's point as a guide to the ducts'. The field's direction changes by
# about this much between 200 and 800 km of height and across a wide image.
_IGRF_WIDTH_RAD = float(np.radians(4))
# Tiles follow the lines if their meeting point is at least this many field radii away, and are
# then up to this many times as long as they are wide. Both are set by hand.
_LAYOUT_DISTANCE, _LAYOUT_ELONGATION = 1.5, 8.0


class Ducts(Compiled):
    """Offsets across field-aligned structure, which fans out from the magnetic zenith.

    Parallel field lines are seen as great circles through one point (Loi et al. 2015, GRL 42,
    3707). With φ the azimuth about that point and θ the angle from it, offsets lie along the unit
    vector u of rising φ:

        k(a, b) = v h(a) h(b) u(a) u(b)ᵀ exp(s - √(s² + (1 + 2s) d²))
        d² = [2 sin θ₀ sin(Δφ / 2) / width]² + [Δθ / length]²
        h = (sin θ₀ / sin θ)^growth

    θ₀ is the "distance" of the point from the field's centre, and "bearing" its direction on the
    chart, both in radians. The correlation falls to 1/e at d = 1. It is exponential for a small
    "smoothness" s, as in real ducts, and Gaussian for a large one. A "growth" of one keeps the
    electron content as the ducts narrow, and zero keeps the offsets. In a series the ducts move
    across their lines, at "rate" field radii a step at the centre.
    """

    KERNEL = "ducts"

    @classmethod
    def with_prior(cls, variance: float, point: Floats, radius: float, width: float) -> Ducts:
        """Build ducts that meet at `point`, a unit vector in the frame of `Points.on_sphere`.

        `radius` is the field's on the chart, and `width` is in field radii. The priors are set by
        hand, and are wide.
        """
        bearing, distance = np.arctan2(point[1], point[0]), np.arccos(point[2])
        reach = max(np.sin(distance) / radius, 0.1)
        # A step turns no line in the field by more than about a tenth of a radian.
        distance_step = min(0.1 * radius * max(reach, 1) ** 2, 0.3)
        return cls.of(
            log_variance=Prior(np.log(variance), width=3.0),
            log_width=Prior(np.log(0.07), width=2.0, start=np.log(width), max_step=0.7),
            log_length=Prior(np.log(2), width=2.0, start=np.log(min(15 * width, 2)), max_step=1.0),
            log_smoothness=Prior(np.log(0.5), width=2.0, max_step=1.5),
            growth=Prior(0.5, width=0.7, max_step=0.5),
            bearing=Prior(bearing, width=3.0, max_step=0.07 / min(reach, 1)),
            distance=Prior(distance, width=2.0, max_step=distance_step),
        )

    def near(self, point: Floats) -> Ducts:
        """Return the same ducts, with the prior that they meet near `point` or opposite it."""
        x, y, z = point * np.copysign(1, point @ self.point)
        bearing = self["bearing"] + np.angle((x + 1j * y) * np.exp(-1j * self["bearing"]))
        steps = dict(zip(self.names, self.max_step, strict=True))
        turn = _IGRF_WIDTH_RAD / max(np.hypot(x, y), _IGRF_WIDTH_RAD / 3)
        return self.joined(
            Parameters.of(
                bearing=Prior(bearing, turn, self["bearing"], steps["bearing"]),
                distance=Prior(np.arccos(z), _IGRF_WIDTH_RAD, self["distance"], steps["distance"]),
            )
        )

    @classmethod
    def example(cls) -> Ducts:
        return cls.with_prior(60.0, np.array([0.36, 0.48, 0.8]), radius=0.3, width=0.2)

    @cached_property
    def _frame(self) -> Floats:
        """Rows of unit vectors: across the central line, along it to the centre, and the point."""
        cos, sin = np.cos(self["bearing"]), np.sin(self["bearing"])
        up, out = np.cos(self["distance"]), np.sin(self["distance"])
        return np.array([[-sin, cos, 0], [-up * cos, -up * sin, out], [out * cos, out * sin, up]])

    @property
    def point(self) -> Floats:
        """Where the lines meet, as a unit vector in the frame of `Points.on_sphere`."""
        return np.asarray(self._frame[2])

    @property
    def velocity(self) -> Floats:
        return np.asarray(self.get("rate") * self._frame[0, :2])

    def _polar(self, points: Points) -> tuple[Floats, Floats, Floats, float]:
        """Give sin θ sin φ, sin θ cos φ and θ at the points, and sin θ₀ in field radii."""
        across, along, up = self._frame @ points.on_sphere[0].T
        # Half a radius is added, so that ducts which meet at the centre still have a width.
        reach = float(np.hypot(np.sin(self["distance"]) / points.radius, 0.5))
        return across, along, np.arctan2(np.hypot(across, along), up), reach

    def _rows(self, points: Points) -> Floats:
        """Return x, y, the gain, z and then √v h u, where d is the distance in x, y and z."""
        across, along, theta, reach = self._polar(points)
        sine = np.sqrt(across**2 + along**2 + (_CORE * points.radius) ** 2)
        circle = (along + 1j * across) / sine
        u_across, u_along = (points.on_sphere[1] @ self._frame[:2].T).T
        size = (reach * points.radius / sine) ** self["growth"]
        offsets = (circle.real * u_across - circle.imag * u_along) * size
        if rate := self.get("rate"):
            circle = circle * np.exp(-1j * rate * points.time / reach)
        circle = (circle - 1) * reach / np.exp(self["log_width"])
        theta = theta / points.radius / np.exp(self["log_length"])
        offsets *= np.exp(self["log_variance"] / 2)
        return np.array([circle.real, circle.imag, self.gains(points), theta, *offsets])

    def _unpack(self) -> tuple[Floats, Floats]:
        return np.exp([self["log_smoothness"]]), np.zeros((0, 1))

    def variance(self, points: Points) -> Floats:
        offsets = (self._rows(points)[4:] * self.gains(points))[..., None]
        return products(offsets, offsets)

    def finest_length(self, negligible: float) -> float:
        return float(np.exp(self["log_width"]) / 2)

    def layout(self, points: Points) -> Floats | None:
        across, along, theta, reach = self._polar(points)
        if reach < _LAYOUT_DISTANCE:
            return None
        elongation = np.clip(np.exp(self["log_length"] - self["log_width"]), 1, _LAYOUT_ELONGATION)
        return np.stack([reach * np.arctan2(across, along), theta / points.radius / elongation], 1)
