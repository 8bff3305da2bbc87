"""The parts that a field is a sum of. Each has parameters `theta` and a Gaussian prior on them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.linalg import blas

from iono_casa.core.arrays import Floats, Ints
from iono_casa.infield.gp import kernels
from iono_casa.infield.gp.data import IDENTITY, Data, Points


@dataclass(frozen=True, eq=False)
class Parameters:
    """Variances and lengths are held as logarithms."""

    theta: Floats
    prior_mean: Floats
    prior_precision: Floats

    @property
    def max_step(self) -> Floats:
        """How far each parameter may move in one step of the optimiser."""
        return np.full(len(self.theta), 2.0)


def _precision(*widths: float) -> Floats:
    return np.diag(1 / np.square(widths))


@dataclass(frozen=True, eq=False)
class Noise(Parameters):
    """A weight for each of the data's noise shapes."""

    @classmethod
    def with_prior(cls, weights: Floats, widths: Floats) -> Noise:
        """Starting at its prior, whose widths are in the logarithm of the variance."""
        return cls(np.log(weights), np.log(weights), _precision(*widths))

    def covariance(self, data: Data) -> Floats:
        """Of each measurement, without the outliers' extra."""
        # No position is good to a hundredth of an arcsecond, and this keeps matrices definite.
        return np.asarray(np.exp(self.theta) @ data.noise_terms + 1e-4 * IDENTITY)

    def gradient_terms(self, data: Data, inverse: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        """As `Component.gradient_terms`."""
        weights, own = np.exp(self.theta), inverse.diagonal(axis1=1, axis2=3)
        xx, xy, yy = data.noise_terms.T * weights[:, None]
        traces = xx @ own[0, 0] + 2 * xy @ own[0, 1] + yy @ own[1, 1]
        return traces, np.stack([xx * alpha[0] + xy * alpha[1], xy * alpha[0] + yy * alpha[1]], 1)


@dataclass(frozen=True, eq=False)
class Component(Parameters, ABC):
    """`fixed` marks a part of the instrument, which neither scales nor changes."""

    fixed: bool = False

    @abstractmethod
    def add_covariance(self, a: Points, b: Points, matrix: Floats) -> None:
        """Add to a matrix of shape (2, len(a), 2, len(b))."""

    @abstractmethod
    def variance(self, points: Points) -> Floats:
        """Prior covariance of the offset at each point, shape (n, 3)."""

    @abstractmethod
    def gradient_terms(
        self, points: Points, inverse: Floats, alpha: Floats
    ) -> tuple[Floats, Floats]:
        """For the matrix's derivative D in each parameter: trace(inverse D), and D alpha."""

    def finest_length(self, negligible: float) -> float:
        """Width of the finest detail that has more than that variance."""
        return np.inf


@dataclass(frozen=True, eq=False)
class Linear(Component):
    """A shift alone, or with a rotation and with scale and shear: a variance for each group."""

    _GROUPS: ClassVar[Floats] = np.repeat(np.eye(3), [2, 1, 3], axis=1)

    @classmethod
    def with_prior(cls, variances: Floats, fixed: bool = False) -> Linear:
        """One variance for a shift, or three for the affine terms."""
        return cls(np.log(variances), np.log(variances), np.eye(len(variances)) / 5.0**2, fixed)

    @cached_property
    def _variances(self) -> Floats:
        return np.exp(self.theta)[:, None] * self._GROUPS[: len(self.theta)]

    def add_covariance(self, a: Points, b: Points, matrix: Floats) -> None:
        left, right = a.terms(self.fixed) * self._variances.sum(axis=0), b.terms(self.fixed)
        shared = min(left.shape[2], right.shape[2])
        left, right = (side[:, :, :shared].reshape(-1, 6 * shared) for side in (left, right))
        in_place = matrix.reshape(len(left), len(right)).T
        blas.dgemm(1.0, right.T, left.T, 1.0, in_place, trans_a=True, overwrite_c=True)

    def variance(self, points: Points) -> Floats:
        x, y = points.basis * points.kernel_inputs(self.fixed)[0][2, :, None]
        return np.asarray(np.stack([x * x, x * y, y * y], axis=1) @ self._variances.sum(axis=0))

    def gradient_terms(
        self, points: Points, inverse: Floats, alpha: Floats
    ) -> tuple[Floats, Floats]:
        terms = points.terms(self.fixed).reshape(alpha.size, -1)
        variances = np.tile(self._variances, terms.shape[1] // 6)
        traces = variances @ (terms * (inverse.reshape(alpha.size, -1) @ terms)).sum(axis=0)
        return traces, (variances * (alpha.ravel() @ terms) @ terms.T).reshape(-1, *alpha.shape)


class _Stationary(Component):
    """A part whose covariance depends on the separation alone, and is compiled."""

    KIND: ClassVar[int]

    @abstractmethod
    def _unpack(self) -> tuple[Floats, Floats]:
        """The kernel's raw parameters, and their derivatives [theta, raw]."""

    @cached_property
    def _raw(self) -> tuple[Floats, Floats]:
        return self._unpack()

    def _kernel_inputs(self, points: Points) -> tuple[Floats, Ints]:
        return points.kernel_inputs(self.fixed, gradient=self.KIND != kernels.FREE)

    def add_covariance(self, a: Points, b: Points, matrix: Floats) -> None:
        kernels.add_covariance(
            self.KIND, self._raw[0], self._kernel_inputs(a), self._kernel_inputs(b), matrix
        )

    def variance(self, points: Points) -> Floats:
        origin, matrix = Points.at(np.zeros((1, 2)), points.radius), np.zeros((2, 1, 2, 1))
        self.add_covariance(origin, origin, matrix)
        return np.asarray(
            self._kernel_inputs(points)[0][2, :, None] ** 2 * matrix.ravel()[[0, 1, 3]]
        )

    def gradient_terms(
        self, points: Points, inverse: Floats, alpha: Floats
    ) -> tuple[Floats, Floats]:
        raw, jacobian = self._raw
        traces, products = kernels.gradient_terms(
            self.KIND, raw, self._kernel_inputs(points), inverse, alpha
        )
        return jacobian @ traces, (jacobian @ products.reshape(len(raw), -1)).reshape(
            -1, *alpha.shape
        )


class Turbulence(_Stationary):
    """The gradient of an anisotropic electron content, with a learned spectrum.

    `theta`: 1 / length squared across the structure, its ratio to that along it, the direction
    across it, and the variance on each rung of a ladder of lengths that halve.
    """

    KIND = kernels.SCREEN

    @classmethod
    def with_prior(cls, expected: float, start: float, ratio: float, angle: float) -> Turbulence:
        """From the variance per axis expected and that to start from, and a first shape."""
        scale = np.arange(kernels.N_SCALES) - 1.0
        log_spectrum = -0.9 * np.abs(scale) - 1
        bends = np.maximum(scale[:, None] - np.arange(kernels.N_SCALES - 2), 0)
        covariance = 2.5**2 + np.outer(scale, scale) + 1.5**2 * bends @ bends.T + np.eye(len(scale))
        precision = _precision(1.0, 2.5, 30.0, *np.ones_like(scale))
        precision[3:, 3:] = np.linalg.inv(covariance)
        theta = np.r_[0.0, np.log(ratio), angle, np.log(start) + log_spectrum]
        return cls(theta, np.r_[0.0, 0.0, angle, np.log(expected) + log_spectrum], precision)

    @property
    def max_step(self) -> Floats:
        return np.array([0.7, 1.5, 0.4, *[2.5] * kernels.N_SCALES])

    @property
    def elongation(self) -> float:
        """Length of the structures over their width."""
        return float(np.exp(abs(self.theta[1]) / 2))

    @property
    def spectrum(self) -> tuple[Floats, Floats]:
        """Each rung's width, across the structure, and its variance."""
        widest = np.exp(-(self.theta[0] + max(-self.theta[1], 0)) / 2)
        return widest / 2.0 ** np.arange(kernels.N_SCALES), np.exp(self.theta[3:])

    def finest_length(self, negligible: float) -> float:
        widths, variances = self.spectrum
        return float(widths[variances > negligible].min(initial=np.inf))

    def _unpack(self) -> tuple[Floats, Floats]:
        across, along = np.exp(self.theta[0]), np.exp(self.theta[0] - self.theta[1])
        cos, sin = np.cos(self.theta[2]), np.sin(self.theta[2])
        first = np.array([cos * cos, cos * sin, sin * sin])
        shape = across * first + along * (IDENTITY - first)
        weights = np.exp(self.theta[3:]) * 2 / (across + along)
        jacobian = np.diag(np.r_[0.0, 0.0, 0.0, weights])
        jacobian[0] = np.r_[shape, -weights]
        jacobian[1] = np.r_[-along * (IDENTITY - first), weights * along / (across + along)]
        jacobian[2, :3] = (across - along) * np.array(
            [-2 * first[1], first[0] - first[2], 2 * first[1]]
        )
        return np.r_[shape, weights], jacobian


class Wave(_Stationary):
    """A travelling disturbance.

    `theta`: variance, 1 / coherence length squared, kx, ky, and the angle between the offsets
    and the wave vector, which is zero for a gradient.
    """

    KIND = kernels.WAVE

    @classmethod
    def with_prior(cls, variance: float, wavevector: Floats, misalignment: float) -> Wave:
        """From a peak of the periodogram."""
        theta = np.r_[np.log(variance), -4.0, wavevector, misalignment]
        return cls(theta, np.r_[theta[0], -5.0, wavevector, 0], _precision(3, 4, 3, 3, 0.7))

    def with_fit_errors(self, variance: float, radius: float) -> Wave:
        """With the errors of a fit that can just resolve that variance allowed for.

        The wave may drift out of step as far as its wave vector may be wrong, and a twist that
        the fit cannot tell from zero is dropped. Its fronts may also bend, since fronts that are
        straight in the ionosphere are curved on the plane of a field of that radius.
        """
        theta, relative_variance = self.theta.copy(), variance / np.exp(self.theta[0])
        theta[1] = np.logaddexp(theta[1], np.log(min(100 * relative_variance, 1)))
        # Projections differ by a cubic in the phase, to which the envelope gives 8 fade³ variance.
        edge_phase = np.hypot(*theta[2:4]) * radius**2 / 4
        theta[1] = max(theta[1], np.log(min((edge_phase / 2) ** 2 / 8, 1)) / 3)
        theta[4] *= theta[4] ** 2 > 6 * relative_variance
        return replace(self, theta=theta)

    @property
    def max_step(self) -> Floats:
        return np.array([2.0, 2.5, 0.5, 0.5, 0.3])

    def finest_length(self, negligible: float) -> float:
        return float(1 / (np.hypot(*self.theta[2:4]) + 2 * np.exp(self.theta[1] / 2)))

    def _unpack(self) -> tuple[Floats, Floats]:
        variance, inverse_length2 = np.exp(self.theta[:2])
        kx, ky, misalignment = self.theta[2:]
        jacobian = np.diag([variance, inverse_length2, 1, 1, 1])
        jacobian[2:4, 4] = np.array([-ky, kx]) / (kx * kx + ky * ky)
        return np.array(
            [variance, inverse_length2, kx, ky, np.arctan2(ky, kx) + misalignment]
        ), jacobian


class CatalogueTerm(_Stationary):
    """An error that several measured offsets share, and that is no part of the field.

    It enters the covariance of the data, and not that between the data and the places where the
    field is predicted. So it lowers the weight of the data without being corrected.
    """

    KIND = kernels.FREE

    def add_covariance(self, a: Points, b: Points, matrix: Floats) -> None:
        if a.measured and b.measured:
            super().add_covariance(a, b, matrix)

    def variance(self, points: Points) -> Floats:
        gain = self._kernel_inputs(points)[0][2]
        return np.outer(self._raw[0][0] * points.measured * gain**2, IDENTITY)


@dataclass(frozen=True, eq=False)
class SurveyError(CatalogueTerm):
    """The errors that neighbouring sources of a reference share. It is given, and not learned."""

    variance_arcsec2: float = 0.0
    length: float = 1.0

    @classmethod
    def of(cls, sigma_arcsec: float, length: float) -> SurveyError:
        """From the rms per axis, and the separation at which the correlation is a quarter."""
        return cls(np.zeros(0), np.zeros(0), np.zeros((0, 0)), True, sigma_arcsec**2, length)

    def gradient_terms(
        self, points: Points, inverse: Floats, alpha: Floats
    ) -> tuple[Floats, Floats]:
        return np.zeros(0), np.zeros((0, *alpha.shape))

    def _unpack(self) -> tuple[Floats, Floats]:
        return np.array([self.variance_arcsec2, self.length**-2]), np.zeros((0, 2))


class SourceOffset(CatalogueTerm):
    """What one source shows in every input and shares with no neighbour, as a double does.

    `theta`: its variance per axis. One that is not `fixed` grows toward low frequencies, as the
    centre of light of a double moves toward its steeper component.
    """

    # 1 / length squared. At a hundred-thousandth of the field's radius a source meets only itself.
    _INVERSE_LENGTH2 = 1e10

    @classmethod
    def with_prior(cls, variance: float, fixed: bool = True) -> SourceOffset:
        """From the variance expected."""
        return cls(np.log([variance]), np.log([variance]), _precision(3.0), fixed)

    def _unpack(self) -> tuple[Floats, Floats]:
        variance = np.exp(self.theta[0])
        return np.array([variance, self._INVERSE_LENGTH2]), np.array([[variance, 0.0]])


class FreeForm(_Stationary):
    """Whatever is not a gradient. `theta`: variance per axis, and 1 / length squared."""

    KIND = kernels.FREE

    @classmethod
    def with_prior(cls, expected: float, start: float, fixed: bool = False) -> FreeForm:
        """From the variance expected and that to start from."""
        theta, mean = np.log([start, 2.0]), np.log([expected, 1.0])
        return cls(theta, mean, _precision(4.0, 1.5), fixed)

    def finest_length(self, negligible: float) -> float:
        variance, inverse_length2 = np.exp(self.theta)
        return float(0.4 / np.sqrt(inverse_length2)) if variance > negligible else np.inf

    def _unpack(self) -> tuple[Floats, Floats]:
        return np.exp(self.theta), np.diag(np.exp(self.theta))
