"""Find travelling waves in the offsets, as starting points for the marginal likelihood.

The likelihood has many peaks in the wave vector, so an optimiser cannot find a wave from afar.
The search is by prewhitening: take the peak of the periodogram |Σ w r exp(i (κ·x - ω t))|² of the
residuals r, fit it together with the earlier waves and a plane, and repeat.

In a series large eddies make peaks too, along the ridge ω = κ·v of the drift v. Once that is
known, a second search takes the peak that stands highest above its surroundings. Those are the
cells at its ω, over which sparse sources scatter power, and the cells with a like |κ| and a like
distance from the ridge.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from iono_casa.core.arrays import Floats
from iono_casa.infield.gp.data import Data, means_by
from iono_casa.infield.gp.terms import Wave

# The limits are set by hand. Where there are two, they are for one time and for a series.
# Each wave adds five or seven parameters and a kernel to every later step.
_MOST_WAVES = 8, 4
# More sources would find fainter waves, in a slower periodogram.
_MOST_SOURCES = 1500, 400
# The search ends at the Nyquist wavenumber of the sources' spacing, or at this.
_HIGHEST_WAVENUMBER = 90, 30
# A wave must explain this share of the remaining variance. A lower limit takes the peaks of
# turbulence for waves, which the likelihood then spends time rejecting.
_LEAST_EXPLAINED = 0.09, 0.04
# In radians per field radius. A longer wave is too like the affine terms to be told from them.
_LOWEST_WAVENUMBER = 2.5
# The factor by which a peak must exceed the median of its surroundings. Chance reaches about 15.
_LEAST_CONTRAST = 18.0
# A wave's phase is not followed across a gap of more steps than this.
_LONGEST_GAP = 20


class Periodogram:
    """The search among the data's longest unbroken run of times.

    `noise` is the variance per axis of each offset. A peak is a vector of κx, κy and, in a series,
    ω times half the run's length, so that a change of one in any of them turns the phase alike.
    With `changes`, each source's mean is taken out, so that slow eddies do not hide quick waves.
    """

    def __init__(self, data: Data, noise: Floats, changes: bool = False) -> None:
        self._changes = changes
        run = max(
            np.split(data.times, np.flatnonzero(np.diff(data.times) > _LONGEST_GAP) + 1), key=len
        )
        self._is_series = is_series = int(len(run) > 1)
        rows = np.arange(len(data))[data.rows_within(run[0], run[-1])]
        rows = rows[data.sources[1][rows] % -(-data.n_sources // _MOST_SOURCES[is_series]) == 0]
        self._data = data = data[rows]
        gain, self._half_span = data.points.ionospheric, max(float(np.ptp(run)) / 2, 1e-9)
        self._times = (run.mean() - data.times) / self._half_span
        self._places = np.c_[data.points.xy, self._times[data.points.epochs[1]]][:, : 2 + is_series]
        # What is not yet modelled acts as noise too, so no source may count for too much.
        weights = 1 / np.sqrt(noise[rows] / gain**2 + 2 * np.median(noise[rows] / gain**2))
        self._weights = weights[:, None] / np.linalg.norm(weights)
        self._offsets = self._weighted(data.offsets / gain[:, None])
        nyquist = 2.5 * np.sqrt(data.n_sources) / max(np.ptp(data.points.xy, axis=0).max() / 2, 0.3)
        highest = int(np.clip(nyquist, 2 * _LOWEST_WAVENUMBER, _HIGHEST_WAVENUMBER[is_series]))
        fastest = int(np.pi * self._half_span)
        ends = (-highest, highest), (0, highest), (-fastest, fastest)
        self._grids = [np.arange(first, last + 1.0) for first, last in ends]
        self._cells = np.array(np.meshgrid(*self._grids, indexing="ij")).reshape(3, -1)

    def strongest(self) -> tuple[list[Wave], float]:
        """Return the waves of the highest peaks, and the share of the variance that they leave."""

        def highest(transform: NDArray[np.complex64]) -> Floats:
            return np.asarray(np.sum(np.abs(transform) ** 2, axis=0))

        return self._search(self._places[:0], highest, _LEAST_EXPLAINED[self._is_series])

    def outstanding(self, known: Sequence[Wave], velocity: Floats) -> list[Wave]:
        """Return the waves, beyond those `known`, that stand out from a screen with this drift."""
        if len(self._times) < 4:
            return []
        kx, ky, turn = self._cells
        slip = abs(np.angle(np.exp(1j * (turn / self._half_span - velocity @ [kx, ky]))))
        # Bins widen away from the origin and the ridge, as the screen's power flattens.
        ring, band = np.log1p(np.hypot(kx, ky) / 3), np.log1p(slip * self._half_span / 1.5)
        bins = (3 * ring).astype(int) * 100 + (2 * band).astype(int)
        members = [np.flatnonzero(bins == one) for one in np.unique(bins)]

        def standing_out(transform: NDArray[np.complex64]) -> Floats:
            # A wave is a gradient, so only the offsets along κ count.
            power = abs(kx * transform[0] + ky * transform[1]) ** 2 / (kx**2 + ky**2 + 1e-9)
            by_rate = power.reshape(-1, len(self._grids[2]))
            floor = np.tile(np.median(by_rate, axis=0), len(by_rate)) + 1e-20
            for rows in members:
                floor[rows] += max(np.median(power[rows] - floor[rows]), 0)
            return np.asarray(power * (power > _LEAST_CONTRAST * floor))

        peaks = np.reshape([[*w.wavevector, w["rate"] * self._half_span] for w in known], (-1, 3))
        return self._search(peaks, standing_out, _LEAST_EXPLAINED[1] / 2)[0][len(known) :]

    def _search(
        self, peaks: Floats, merit: Callable[[NDArray[np.complex64]], Floats], least: float
    ) -> tuple[list[Wave], float]:
        """Add the cells of highest `merit` to the `peaks`, while each explains a share `least`."""
        count, (residual, amplitudes) = len(self._data), self._fitted(peaks)
        total = left = np.sum(residual**2)
        while left > 1e-8 and len(peaks) < min(_MOST_WAVES[self._is_series], count // 12):
            power = merit(self._transform(residual * self._weights))
            power *= np.hypot(*self._cells[:2]) >= _LOWEST_WAVENUMBER
            if self._changes:
                power *= abs(self._cells[2]) > 1  # a slower wave is lost with the means
            if not power.any():
                break
            trial = self._refined(np.r_[peaks, [self._cells[: peaks.shape[1], power.argmax()]]])
            remaining, fitted = self._fitted(trial)
            # With few sightings, the highest peak of pure noise explains more.
            if not 1 - np.sum(remaining**2) / left > max(least, 12 / count) or _unresolved(trial):
                break
            peaks, residual, amplitudes, left = trial, remaining, fitted, np.sum(remaining**2)
        waves = [self._wave(peak, pair) for peak, pair in zip(peaks, amplitudes, strict=True)]
        return waves, float(left / total) if waves else 1.0

    def _weighted(self, values: Floats) -> Floats:
        """Weight the rows (n, k), less what a time's shift or an unknown place would explain."""
        data = self._data
        if self._is_series:
            values = values - means_by(data.sources[1], values) * (
                ~data.catalogued[:, None] | self._changes
            )
            sums = means_by(
                data.points.epochs[1], np.c_[values, np.ones(len(data))] * self._weights**2
            )
            values = values - sums[:, :-1] / sums[:, -1:]
        return np.asarray(values * self._weights)

    def _transform(self, weighted: Floats) -> NDArray[np.complex64]:
        """Return the Fourier sum of each axis of the offsets, at each of the cells."""
        (first, source), points = self._data.sources, self._data.points
        table = np.zeros((len(self._times), len(first), 2), np.float32)
        np.add.at(table, (points.epochs[1], source), weighted)
        kx, ky, turns = self._grids
        in_time = np.tensordot(_phasors(np.outer(turns, self._times)), table, 1).transpose(2, 0, 1)
        x, y = points.xy[first].T
        along_x, along_y = _phasors(np.outer(kx, x)), _phasors(np.outer(y, ky))
        sums = [[along_x @ (one[:, None] * along_y) for one in axis] for axis in in_time]
        return np.moveaxis(np.array(sums), 1, -1).reshape(2, -1)

    def _design(self, peaks: Floats) -> Floats:
        """Return the design matrix: each wave's cosine, each wave's sine, a constant, x and y."""
        phase = self._places @ peaks.T
        return np.asarray(
            np.c_[np.cos(phase), np.sin(phase), np.ones(len(phase)), self._places[:, :2]]
        )

    def _fitted(self, peaks: Floats) -> tuple[Floats, Floats]:
        """Return the weighted residuals, and the amplitudes indexed [wave, cos or sin, axis]."""
        design = self._weighted(self._design(peaks))
        terms = _least_squares(design, self._offsets)
        return self._offsets - design @ terms, terms[:-3].reshape(2, -1, 2).transpose(1, 0, 2)

    def _refined(self, peaks: Floats) -> Floats:
        """Improve all the peaks at once, by Gauss-Newton steps too short to leave one."""
        for _ in range(4):
            residual, amplitudes = self._fitted(peaks)
            design, count = self._design(peaks), len(peaks)
            cos, sin = design[:, :count, None], design[:, count : 2 * count, None]
            by_phase = (cos * amplitudes[:, 1] - sin * amplitudes[:, 0]).transpose(0, 2, 1)
            jacobian = by_phase[..., None] * self._places[:, None, None, :]
            jacobian, design = map(self._weighted, (jacobian.reshape(len(design), -1), design))
            jacobian -= design @ _least_squares(design, jacobian)
            step = _least_squares(jacobian.reshape(2 * len(design), -1), residual.ravel())
            peaks = peaks + np.clip(step, -0.7, 0.7).reshape(peaks.shape)
        return peaks

    def _wave(self, peak: Floats, amplitudes: Floats) -> Wave:
        """Build the term of a fitted wave, whose offsets lie along their principal axis."""
        variances, directions = np.linalg.eigh(amplitudes.T @ amplitudes / 2)
        angle = np.arctan2(directions[1, 1], directions[0, 1]) - np.arctan2(peak[1], peak[0])
        wave = Wave.with_prior(
            variances[1] + 1e-9, peak[:2], (angle + np.pi / 2) % np.pi - np.pi / 2
        )
        return wave.travelling(peak[2] / self._half_span) if self._is_series else wave


def _unresolved(peaks: Floats) -> bool:
    """Tell whether two waves are too close for the data to resolve, and would only cancel."""
    every = np.vstack([peaks, -peaks])
    gaps = np.linalg.norm(every[:, None] - every, axis=-1)
    return bool(gaps[np.triu_indices(len(every), 1)].min() < 1.0)


def _phasors(phase: Floats) -> NDArray[np.complex64]:
    """Return exp(i phase) in single precision, from numpy's quick real sine and cosine."""
    single, phasors = phase.astype(np.float32), np.empty(phase.shape, np.complex64)
    phasors.real, phasors.imag = np.cos(single), np.sin(single)
    return phasors


def _least_squares(design: Floats, target: Floats) -> Floats:
    """Solve the normal equations, with a ridge just large enough to keep them regular."""
    normal = design.T @ design
    ridge = 1e-9 * np.trace(normal) + 1e-30
    return np.asarray(np.linalg.solve(normal + ridge * np.eye(len(normal)), design.T @ target))
