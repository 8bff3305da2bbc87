"""Find travelling waves in space and time, as starting points for the likelihood.

The search is by prewhitening: take the peak of |Σ r exp(-i (κ·x - ω t))|² over the sightings'
residuals r, subtract that wave, and repeat. Large eddies make peaks too, along the ridge ω = κ·v of
the drift v. Once that is known, a second search takes the peak that stands highest above its
surroundings. Those are the cells at its ω, over which sparse sources scatter power, and the cells
with a like |κ| and a like distance from the ridge.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.night.components import MovingWave
from iono_casa.infield.night.model import NightData

# These limits are set by hand. Each wave adds six parameters to learn, and twelve states.
_MAX_WAVES = 4
# The share of the remaining variance that a wave must explain. The likelihood judges it later.
_MIN_EXPLAINED = 0.04
# The factor by which a peak must exceed the median of its surroundings. Chance reaches about 15.
_MIN_CONTRAST = 18.0
# More sources would find fainter waves, in a slower search.
_MAX_SOURCES = 400
# A wave's phase is not followed across a gap of more steps than this.
_LONGEST_GAP = 20


class Periodogram:
    """The offsets of the longest unbroken run of epochs, as a table of sources and times."""

    def __init__(self, data: NightData) -> None:
        epochs = np.unique(data.epoch)
        runs = np.split(epochs, np.flatnonzero(np.diff(data.times[epochs]) > _LONGEST_GAP) + 1)
        epochs = max(runs, key=len)
        data = data[np.isin(data.epoch, epochs)]
        counts = np.bincount(data.source)
        data = data.of_sources(np.argsort(-counts)[: min(np.count_nonzero(counts), _MAX_SOURCES)])
        self._xy, self._times = data.places.xy, data.times[epochs] - data.times[epochs].mean()
        table = np.full((2, len(self._xy), len(epochs)), np.nan)
        table[:, data.source, np.searchsorted(epochs, data.epoch)] = data.offsets.T / data.scale
        self._seen = np.isfinite(table[0])
        table = np.nan_to_num(table - np.nanmedian(table, axis=2, keepdims=True))
        limit = 6 * np.median(abs(table[:, self._seen]))
        self._table = self._about_means(np.clip(table, -limit, limit))
        self._can_search = len(epochs) >= 4 and len(data) >= 60 and limit > 0

    def strongest(self) -> tuple[list[MovingWave], float]:
        """Return the waves of the highest peaks, and the share of the variance that they leave."""
        table, waves = self._table, list[MovingWave]()
        while self._can_search and len(waves) < _MAX_WAVES:
            grids = self._grids()
            wave, rest = self._subtracted(table, self._refined(table, self._highest(table, grids)))
            # With few sightings, the highest peak of pure noise explains more.
            least = max(_MIN_EXPLAINED, 12 / self._seen.sum())
            if not np.sum(rest**2) < (1 - least) * np.sum(table**2):
                break
            table, waves = rest, [*waves, wave]
        return waves, float(np.sum(table**2) / np.sum(self._table**2)) if waves else 1.0

    def outstanding(self, known: Sequence[MovingWave], velocity: Floats) -> list[MovingWave]:
        """Return the waves, beyond those `known`, that stand out from a screen with this drift."""
        if not self._can_search:
            return []
        table, grids, waves = self._table, self._grids(), list[MovingWave]()
        for wave in known:
            table = self._subtracted(table, self._refined(table, wave.theta[2:5]))[1]
        kx, ky, rate = cells = np.array(np.meshgrid(*grids, indexing="ij")).reshape(3, -1)
        off_ridge = abs(np.angle(np.exp(1j * (rate - kx * velocity[0] - ky * velocity[1]))))
        # Bins widen away from the origin and the ridge, as the screen's power flattens.
        ring, band = (
            np.log(np.hypot(kx, ky) / 3 + 1),
            np.log(off_ridge * np.ptp(self._times) / 3 + 1),
        )
        bins = (3 * ring).astype(int) * 100 + (2 * band).astype(int)
        members = [np.flatnonzero(bins == one) for one in np.unique(bins)]
        while len(known) + len(waves) < _MAX_WAVES:
            # A wave is a gradient, so only the offsets along κ count.
            along_x, along_y = self._transform(table, grids).reshape(2, -1)
            power = abs(kx * along_x + ky * along_y) ** 2 / (kx**2 + ky**2 + 1e-9)
            by_rate = power.reshape(-1, len(grids[2]))
            floor = np.tile(np.median(by_rate, axis=0), len(by_rate)) + 1e-20
            contrast = power / floor
            for rows in members:
                ridge = max(np.median(power[rows] - floor[rows]), 0)
                contrast[rows] = power[rows] / (floor[rows] + ridge)
            if contrast.max() < _MIN_CONTRAST:
                break
            peak = cells[:, np.argmax(power * (contrast >= _MIN_CONTRAST))]
            wave, rest = self._subtracted(table, self._refined(table, peak))
            if not np.sum(rest**2) < (1 - _MIN_EXPLAINED / 2) * np.sum(table**2):
                break
            table, waves = rest, [*waves, wave]
        return waves

    def _about_means(self, table: Floats) -> Floats:
        """Subtract each source's mean, which its own offset may explain, and clear the unseen."""
        means = np.sum(table * self._seen, axis=2) / self._seen.sum(axis=1)
        return np.asarray((table - means[..., None]) * self._seen)

    def _subtracted(self, table: Floats, peak: Floats) -> tuple[MovingWave, Floats]:
        """Fit the wave whose κ and ω are `peak`. Return it, and the table without it."""
        phase = (self._xy @ peak[:2])[:, None] - peak[2] * self._times
        design = self._about_means(np.array([np.cos(phase), np.sin(phase)])).reshape(2, -1)
        amplitudes = np.linalg.lstsq(design.T, table.reshape(2, -1).T, rcond=1e-3)[0]
        wave = MovingWave.with_prior(np.sum(amplitudes**2) / 2 + 1e-9, peak[:2], peak[2])
        return wave, table - (amplitudes.T @ design).reshape(table.shape)

    def _grids(self) -> list[Floats]:
        """Give the κx, κy and ω of the coarse search, up to about the Nyquist limit of each."""
        highest = int(np.clip(2.5 * np.sqrt(len(self._xy)), 8, 30))
        along = np.arange(-highest, highest + 1.0)
        # A slower wave turns too little to be told from the sources' means.
        return [
            along,
            along,
            np.arange(3, max(np.pi * np.ptp(self._times), 4), 2) / np.ptp(self._times),
        ]

    def _transform(self, table: Floats, grids: list[Floats]) -> Floats:
        along_x, along_y = (np.exp(-1j * np.outer(grids[k], self._xy[:, k])) for k in (0, 1))
        in_space = (along_x[:, None] * along_y).reshape(-1, len(self._xy)).astype(np.complex64)
        in_time = (table @ np.exp(1j * np.outer(self._times, grids[2]))).astype(np.complex64)
        return np.asarray(in_space @ in_time)

    def _highest(self, table: Floats, grids: list[Floats]) -> Floats:
        power = np.sum(abs(self._transform(table, grids)) ** 2, axis=0)
        index = np.unravel_index(power.argmax(), [len(one) for one in grids])
        return np.array([grid[k] for grid, k in zip(grids, index, strict=True)])

    def _refined(self, table: Floats, peak: Floats) -> Floats:
        """Find the top of a peak on finer and finer grids, within about one coarse cell."""
        spacing = np.array([1.0, 1.0, 2 / np.ptp(self._times)])
        for finer in (3, 9, 27):
            peak = self._highest(
                table, list((peak + np.arange(-2, 3)[:, None] * spacing / finer).T)
            )
        return peak
