"""Find travelling waves in space and time, as starting points for the likelihood.

The search is by prewhitening: take the peak of |Σ r exp(-i (κ·x - ω t))|² over the sightings'
residuals r, subtract that wave, and repeat.
"""

from __future__ import annotations

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.infield.night.components import MovingWave
from iono_casa.infield.night.model import NightData

# These limits are set by hand. Each wave adds six parameters to learn, and twelve states.
_MAX_WAVES = 4
# The share of the remaining variance that a wave must explain. The likelihood judges it later.
_MIN_EXPLAINED = 0.04
# More sources would find fainter waves, in a slower search.
_MAX_SOURCES = 400
# A wave's phase is not followed across a gap of more steps than this.
_LONGEST_GAP = 20


def find_moving_waves(data: NightData) -> tuple[list[MovingWave], float]:
    """Return the waves found, strongest first, and the share of the variance that they leave."""
    epochs = np.unique(data.epoch)
    runs = np.split(epochs, np.flatnonzero(np.diff(data.times[epochs]) > _LONGEST_GAP) + 1)
    epochs = max(runs, key=len)
    data = data[np.isin(data.epoch, epochs)]
    counts = np.bincount(data.source)
    data = data.of_sources(np.argsort(-counts)[: min(np.count_nonzero(counts), _MAX_SOURCES)])
    if len(epochs) < 4 or len(data) < 60:
        return [], 1.0
    xy, times = data.places.xy, data.times[epochs] - data.times[epochs].mean()
    table = np.full((2, len(xy), len(times)), np.nan)
    table[:, data.source, np.searchsorted(epochs, data.epoch)] = data.offsets.T / data.scale
    seen = np.isfinite(table[0])
    table = np.nan_to_num(table - np.nanmedian(table, axis=2, keepdims=True))
    limit = 6 * np.median(abs(table[:, seen]))
    table = _about_means(np.clip(table, -limit, limit), seen)
    total, waves = np.sum(table**2), []
    while len(waves) < _MAX_WAVES and (before := np.sum(table**2)) > 0:
        wavevector, rate = _peak(xy, times, table)
        phase = (xy @ wavevector)[:, None] - rate * times
        design = _about_means(np.array([np.cos(phase), np.sin(phase)]), seen).reshape(2, -1)
        amplitudes = np.linalg.lstsq(design.T, table.reshape(2, -1).T, rcond=1e-3)[0]
        rest = table - (amplitudes.T @ design).reshape(table.shape)
        # With few sightings, the highest peak of pure noise explains more.
        if 1 - np.sum(rest**2) / before < max(_MIN_EXPLAINED, 12 / len(data)):
            break
        waves.append(MovingWave.with_prior(np.sum(amplitudes**2) / 2, wavevector, rate))
        table = rest
    return waves, float(np.sum(table**2) / total) if waves else 1.0


def _about_means(table: Floats, seen: Floats) -> Floats:
    """Subtract each source's mean, which its own offset may explain, and clear the unseen."""
    means = np.sum(table * seen, axis=2, keepdims=True) / seen.sum(axis=1, keepdims=True)
    return np.asarray((table - means) * seen)


def _peak(xy: Floats, times: Floats, table: Floats) -> tuple[Floats, float]:
    """Return κ and ω at the highest peak, from a coarse grid and then finer ones around it."""
    highest = int(np.clip(2.5 * np.sqrt(len(xy)), 8, 30))
    spacing = np.array([1.0, 1.0, 2 / np.ptp(times)])
    kx = np.arange(-highest, highest + 1.0)
    grids = [kx, kx, np.arange(0, np.pi, spacing[2])]
    for _ in range(4):
        along_x, along_y = (np.exp(-1j * np.outer(grids[k], xy[:, k])) for k in (0, 1))
        in_space = (along_x[:, None] * along_y).reshape(-1, len(xy)).astype(np.complex64)
        in_time = (table @ np.exp(1j * np.outer(times, grids[2]))).astype(np.complex64)
        power = np.sum(abs(in_space @ in_time) ** 2, axis=0)
        index = np.unravel_index(np.argmax(power), [len(grid) for grid in grids])
        best = np.array([grid[k] for grid, k in zip(grids, index, strict=True)])
        spacing = spacing / 3
        grids = list(best[:, None] + spacing[:, None] * np.arange(-3, 4))
    return best[:2], float(best[2])
