"""The sub-bands that are cleaned together, and the smooth spectra that join them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Bools, Floats, Ints

TYPICAL_INDEX = -0.8
"""The spectral index of most sources at these frequencies."""
# The natural log of the widest ratio of frequencies in a sub-band. An index that is 0.4 from the
# model's mean then leaves 2% rms of the flux.
_WIDEST = 0.15
# Across less than this, a flat spectrum is as good.
_NARROW = 0.08
# Each sub-band costs several images of memory.
_MOST_SUB_BANDS = 8
# The widths from which a spectrum has a third term and a fourth. Below each, that term is under 1%
# for an index of -2, as a source has in the flank of a primary beam.
_MORE_TERMS = (0.2, 0.7)


@dataclass(frozen=True, eq=False)
class SubBands:
    """Sub-bands, in rising order. A spectrum is a polynomial of `terms` in log(nu / reference).

    `first` is the first channel of each, `logs` its mean of that log, and `shares` its part of the
    weight. At `reference_hz`, a typical source has its mean flux over the whole band.
    """

    first: Ints
    logs: Floats
    shares: Floats
    reference_hz: float
    terms: int

    @classmethod
    def of(cls, frequencies_hz: Floats, weights: Floats) -> SubBands:
        """Group channels, which are in rising order and all have weight."""
        mean = np.average(frequencies_hz**TYPICAL_INDEX, weights=weights)
        reference_hz = float(mean ** (1 / TYPICAL_INDEX))
        logs = np.log(frequencies_hz / reference_hz)
        width = float(np.ptp(logs))
        terms = 1 if width < _NARROW else 2 + int(np.searchsorted(_MORE_TERMS, width))
        count = min(max(int(np.ceil(width / _WIDEST)), terms), _MOST_SUB_BANDS)
        first = equal_steps(logs, count)
        totals = np.add.reduceat(weights, first)
        means = np.add.reduceat(weights * logs, first) / totals
        return cls(first, means, totals / totals.sum(), reference_hz, min(terms, len(first)))

    def __len__(self) -> int:
        return len(self.first)

    @property
    def frequencies_hz(self) -> Floats:
        """The geometric mean frequency of each."""
        return np.asarray(self.reference_hz * np.exp(self.logs))

    def mean(self, planes: Floats) -> Floats:
        """Give the weighted mean over the first axis, which has a plane for each sub-band."""
        if len(self) == 1:
            return np.asarray(planes[0])
        return np.asarray(np.einsum("b,b...->...", self.shares.astype(planes.dtype), planes))

    def fitted(self, values: Floats, terms: int | None = None) -> Floats:
        """Fit polynomials to values [sub-band, n], and give their coefficients [term, n]."""
        root = np.sqrt(self.shares)
        powers = np.vander(self.logs, terms or self.terms, increasing=True)
        return np.asarray(np.linalg.pinv(powers * root[:, None]) * root @ values)


WHOLE_BAND = SubBands(np.zeros(1, int), np.zeros(1), np.ones(1), 1.0, 1)
"""One sub-band with a flat spectrum, whatever the frequencies are."""


def equal_steps(values: Floats, count: int) -> Ints:
    """Cut a monotonic run into at most `count` equal ranges, and give the first index in each."""
    number = (np.abs(values - values[0]) / (np.ptp(values) * (1 + 1e-9) or 1) * count).astype(int)
    return np.flatnonzero(np.diff(number, prepend=-1))


def spectral_index(planes: Floats, bands: SubBands, wanted: Bools) -> Floats:
    """Fit a power law to each `wanted` pixel that is positive in all planes. The rest are NaN."""
    alpha = np.full(planes.shape[1:], np.nan, np.float32)
    usable = wanted & (planes > 0).all(axis=0)
    alpha[usable] = bands.fitted(np.log(planes[:, usable]), terms=2)[1]
    return alpha
