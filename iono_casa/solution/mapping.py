"""Map the sky with a solution at one frequency and time, on bare arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.errors import IonoError
from iono_casa.solution.field import OffsetField

if TYPE_CHECKING:
    from iono_casa.solution.facets import FacetOffsets

# Each step shrinks the error by the gradient of the offsets, so only a fold needs this many.
_MAX_STEPS = 200
# The rms share of a one-band solution's linear terms that does not scale, if all and none of them
# are equally likely. On three quiet MWA snapshots it was nearly all.
_UNSCALED_SHARE = 0.5**0.5


@dataclass(frozen=True, eq=False)
class SkyMapping:
    """A map between apparent and true ICRS unit vectors. NaN in gives NaN out.

    `blend` is the ionospheric field at the solution's own frequency, as fields with weights
    that sum to one, and `scale` is (that frequency / this one) squared. `fixed` does not scale.
    `one_band` says that the field was measured at one frequency, so it may hold such a part too.

    `shared_rad` is the radial rms of the reference's own error in a joint fit. There, the
    uncertainty in `blend` is that of the sum of both parts at the solution's frequency, and both
    it and that of `fixed` include `shared_rad`. If it is None, the parts' errors are independent.

    `facets` adds a shift for each facet, which is the first thing that `correct` takes out.
    """

    blend: tuple[tuple[float, OffsetField], ...]
    scale: float = 1.0
    fixed: OffsetField | None = None
    tolerance_rad: float = 1e-5 * sphere.ARCSEC
    one_band: bool = False
    shared_rad: float | None = None
    facets: FacetOffsets | None = None

    def correct(self, apparent: Floats) -> Floats:
        """Give the true directions of sources that are seen at `apparent`."""
        anchor = self._anchor(apparent)
        return sphere.move(anchor, -self._offsets(anchor))

    def distort(self, true: Floats) -> Floats:
        """Give the directions in which sources that are at `true` are seen."""
        apparent = undo(self._offsets, 1.0, true, self.tolerance_rad)
        if self.scale != 1:
            apparent = sphere.move(apparent, (self.scale - 1) * self._offsets(apparent))
        if self.fixed is not None:
            apparent = undo(self.fixed.offsets, 1.0, apparent, self.tolerance_rad)
        return apparent if self.facets is None else self.facets.added(apparent, self.scale)

    def offsets(self, apparent: Floats) -> Floats:
        """Give apparent minus true, east and north in radians, shape (..., 2)."""
        step = sphere.step_between(apparent, self.correct(apparent))
        return -sphere.components(step, sphere.east_north(apparent))

    def uncertainty(self, apparent: Floats) -> Floats:
        """Give the radial rms error of the corrected position, in radians."""
        own = np.asarray(sum(w * field.uncertainty(apparent) for w, field in self.blend))
        if self.facets is None:
            sigma = self._with_fixed(own, apparent)
        else:
            index = self.facets.facets.index_of(apparent)
            sigma = self._with_fixed(self.facets.uncertainty(apparent, index, own), apparent)
            unscaled = self.facets.scaling_error(index, _UNSCALED_SHARE * self.one_band)
            sigma = np.hypot(sigma, (self.scale - 1) * unscaled)
        if len(self.blend) == 2:
            # Between two times the field is known no better than a random walk that joins them.
            (early, before), (late, after) = self.blend
            change = sphere.norm(after.offsets(apparent) - before.offsets(apparent))
            sigma = np.hypot(sigma, self.scale * change * np.sqrt(early * late))
        if self.one_band and self.scale != 1:
            measured = sum(w * field.linear_size(apparent) for w, field in self.blend)
            # Whatever part F of the offset does not scale is corrected wrongly by (scale - 1) F.
            sigma = np.hypot(sigma, _UNSCALED_SHARE * (self.scale - 1) * measured)
        return np.asarray(sigma)

    def covariance(self, apparent: Floats) -> Floats:
        """Give the covariance of the corrected position, east and north, shape (..., 2, 2).

        Its trace is the square of `uncertainty`. What that adds to the fields' own error is round.
        """
        variance, local = self.uncertainty(apparent) ** 2, sphere.east_north(apparent)
        covariance = variance[..., None, None] * np.eye(2) / 2
        for weight, field in self.blend:
            own = np.minimum((self.scale * field.uncertainty(apparent)) ** 2, variance)
            parts = field.ellipticity(apparent) * (weight * own / 2)[..., None]
            on_chart = parts[..., [[0, 1], [1, 0]]] * [[1, 1], [1, -1]]
            turn = local @ field.chart.axes(apparent).swapaxes(-1, -2)
            covariance = covariance + turn @ on_chart @ turn.swapaxes(-1, -2)
        return np.asarray(covariance)

    def covers(self, xyz: Floats) -> Bools:
        """Tell which directions lie in the field. Elsewhere the solution only extrapolates."""
        return np.asarray(np.all([field.covers(xyz) for _, field in self.blend], axis=0))

    def _with_fixed(self, own: Floats | float, apparent: Floats) -> Floats:
        """Scale the rms of `blend` to this frequency, and add that of the fixed part."""
        if self.fixed is None:
            return np.asarray(self.scale * own)
        fixed = self.fixed.uncertainty(apparent)
        if self.shared_rad is None:
            return np.asarray(np.hypot(self.scale * own, fixed))
        # The offset is scale (I + F) + (1 - scale) F. Low bands fix the sum and high bands F, so
        # their errors are nearly independent, but for the reference's, which must count once.
        shared = self.shared_rad**2
        of_sum, of_fixed = (np.maximum(np.square(sigma) - shared, 0) for sigma in (own, fixed))
        variance = self.scale**2 * of_sum + (1 - self.scale) ** 2 * of_fixed + shared
        return np.asarray(np.sqrt(variance))

    def _offsets(self, xyz: Floats) -> Floats:
        return np.asarray(sum(weight * field.offsets(xyz) for weight, field in self.blend))

    def _anchor(self, apparent: Floats) -> Floats:
        """Find where the same source appears at the solution's own frequency."""
        if self.facets is not None:
            apparent = sphere.move(apparent, -self.facets.offsets(apparent, self.scale))
        if self.fixed is not None:
            apparent = sphere.move(apparent, -self.fixed.offsets(apparent))
        if self.scale == 1:
            return apparent
        return undo(self._offsets, 1 - self.scale, apparent, self.tolerance_rad)


def undo(
    offsets: Callable[[Floats], Floats],
    share: float,
    target: Floats,
    tolerance_rad: float,
) -> Floats:
    """Solve x - share * offsets(x) = target for the directions x, by fixed-point iteration."""
    guess = target
    for _ in range(_MAX_STEPS):
        miss = target - sphere.move(guess, -share * offsets(guess))
        guess = sphere.unit(guess + miss)
        if not (np.abs(miss) > tolerance_rad).any():
            return guess
    raise IonoError(
        "The solution's offsets change as fast as position itself, so it folds the sky and "
        "cannot be inverted. Check the frequency, or fit a simpler model."
    )
