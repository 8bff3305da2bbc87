"""What is no part of the field: the noise of each sighting, and each source's own offset."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from iono_casa.core.arrays import Bools, Floats
from iono_casa.infield.gp.data import (
    AS_MATRIX,
    FLOOR,
    IDENTITY,
    PROXY,
    REFERENCE,
    STATED,
    Data,
    matvec,
    mean_variance,
)
from iono_casa.infield.gp.parameters import Parameters

# For each parameter: its kind of noise, the power of the ionospheric gain on its rms, and whether
# all the sightings of a source share it.
_PARTS = {
    "log_variance_floor": (FLOOR, 0, False),
    "log_variance_stated": (STATED, 0, False),
    "log_variance_proxy": (PROXY, 0, False),
    # A centroid's error grows with the beam, and so with the wavelength.
    "log_variance_beam": (FLOOR, 0.5, False),
    "log_variance_reference": (REFERENCE, 0, True),
    "log_variance_own": (FLOOR, 0, True),
    # The centroid of a double moves toward its steeper component at low frequencies.
    "log_variance_own_spectral": (FLOOR, 1, True),
}
# No position is good to a hundredth of an arcsecond, and this keeps matrices definite.
_LEAST_VARIANCE = 1e-4


class Noise(Parameters):
    """A weighted sum of the data's noise terms. The parameters are some of those in `_PARTS`.

        N(a, b) = Σ_m w_m g_m(a) g_m(b) T_m(a)

    T is the covariance of the kind of noise, and g its gain. A shared part joins all the sightings
    of one source, so a source seen 100 times is still one witness of the frame. The others are
    zero unless a is b.
    """

    @cached_property
    def _table(self) -> tuple[list[int], Floats, Bools]:
        kinds, powers, shared = zip(*(_PARTS[name] for name in self.names), strict=True)
        return list(kinds), np.array(powers), np.array(shared)

    def _parts(self, data: Data) -> tuple[Floats, Floats]:
        """Return each w T, indexed [part, row, entry], and each g, indexed [part, row]."""
        kinds, powers, _ = self._table
        terms = data.noise_terms.swapaxes(0, 1)[kinds] * np.exp(self.values)[:, None, None]
        points, powers = data.points, powers[:, None]
        return terms, np.where(powers > 0, points.ionospheric**powers, points.instrumental)

    def usual_variances(self, data: Data) -> Floats:
        """Return the median variance per axis that each parameter gives a sighting."""
        terms, gains = self._parts(data)
        return np.asarray(np.median(gains**2 * mean_variance(terms), axis=1))

    def _sum(self, data: Data, chosen: Bools | slice) -> Floats:
        terms, gains = self._parts(data)
        return np.asarray(np.einsum("kn,kne->ne", gains[chosen] ** 2, terms[chosen]))

    def covariance(self, data: Data) -> Floats:
        """Return all the noise of each sighting, shape (n, 3), but for what outliers add."""
        return np.asarray(self._sum(data, slice(None)) + _LEAST_VARIANCE * IDENTITY)

    def with_outliers(self, data: Data) -> Floats:
        """Return `covariance` with what outliers add."""
        return self.covariance(data) + data.outlier_covariance + data.source_covariance

    def independent(self, data: Data) -> Floats:
        """Return the part of `covariance` that no other sighting shares."""
        return np.asarray(self._sum(data, ~self._table[2]) + _LEAST_VARIANCE * IDENTITY)

    def shared(self, data: Data) -> Floats:
        """Return the rest of `covariance`, and what an outlying source adds to it."""
        added = data.source_covariance * data.points.instrumental[:, None] ** 2
        return self._sum(data, self._table[2]) + added

    def weight(self, kind: int) -> float:
        """Return the sum of the weights on one kind of noise, at gains of one."""
        return float(np.exp(self.values)[np.equal(self._table[0], kind)].sum())

    def _couplings(self, data: Data, gains: Floats) -> Floats:
        """Return g(a) g(b), or zero, for each part and each of `data.pairs`."""
        first, second = data.pairs
        joined = self._table[2][:, None] | (first == second)
        return np.asarray(gains[:, first] * gains[:, second] * joined)

    def add_covariance(self, data: Data, matrix: Floats) -> None:
        """Add N, with what outliers add, to the data's covariance of shape (2, n, 2, n)."""
        (first, second), (terms, gains) = data.pairs, self._parts(data)
        total = np.einsum("kp,kpe->pe", self._couplings(data, gains), terms[:, first])
        total += data.source_covariance[first]
        total[first == second] += data.outlier_covariance + _LEAST_VARIANCE * IDENTITY
        matrix[:, first, :, second] += total[:, AS_MATRIX]

    def gradient_terms(self, data: Data, inverse: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        """Return the terms of `Term.gradient_terms` for the weights."""
        (first, second), (terms, gains) = data.pairs, self._parts(data)
        couplings = self._couplings(data, gains)[..., None]
        blocks = inverse[:, first, :, second].reshape(-1, 4) @ np.eye(3)[[0, 1, 1, 2]]
        traces = np.einsum("kpe,pe->k", couplings * terms[:, first], blocks)
        summed = couplings * alpha.T[second]
        if len(first) > len(data):
            summed = np.add.reduceat(summed, np.searchsorted(first, range(len(data))), axis=1)
        return traces, matvec(terms, summed).swapaxes(1, 2)
