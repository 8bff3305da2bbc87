"""Give the stored samples their imaging weights, and sum up what the weights cover."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from iono_casa.core.arrays import Floats, Ints
from iono_casa.imaging.canvas import Canvas
from iono_casa.imaging.store import VisibilityStore

RESAMPLED_CYCLES = 0.3
"""The finest fringe, in cycles a pixel, that the warp's kernel moves faithfully."""


@dataclass(frozen=True, eq=False)
class Coverage:
    """The integrations and the channels that have weight, each with its total."""

    times_s: Floats
    time_weights: Floats
    frequencies_hz: Floats
    channel_weights: Floats
    spread: Floats
    """The weighted mean of (u, v) times its transpose, in square wavelengths."""
    beyond_grid: float
    """The share of the unflagged samples that are too fine for the pixels, and were left out."""
    undersampled: float
    """The share of the weight that is too fine for the warp."""

    @property
    def frequency_hz(self) -> float:
        """The frequency at which the offsets are the mean of those across the band."""
        return float(np.average(self.frequencies_hz**-2.0, weights=self.channel_weights) ** -0.5)


def apply_weights(
    store: VisibilityStore, canvas: Canvas, weighting: str, robust: float
) -> Coverage:
    """Replace the stored weights by imaging weights.

    With W the natural weight in a sample's cell of the uv plane, uniform weighting divides by W,
    and that of Briggs (1995) by 1 + W f^2, where f^2 = (5 * 10^-robust)^2 sum(W) / sum(W^2).
    """
    divisor = None
    if weighting != "natural":
        divisor = np.zeros((_side(canvas) + 1) * (_side(canvas) // 2 + 1))
        for samples in store.blocks():
            inside = _cycles(samples.uvw, canvas) < 0.5
            cells = _cells(samples.uvw[inside], canvas)
            np.add.at(divisor, cells, samples.weights[inside].astype(float))
        if weighting == "briggs" and divisor.any():
            divisor = 1 + divisor * (5 * 10.0**-robust) ** 2 * divisor.sum() / (divisor @ divisor)
    by_time, by_channel = defaultdict[float, float](float), defaultdict[float, float](float)
    spread, live, beyond, fine = np.zeros((2, 2)), 0, 0, 0.0
    for file in store.files.values():
        for start, stop in file.chunks():
            rows = file.rows(start, stop, writable=True)
            uvw, weights = file.uvw_of(rows), np.asarray(rows["weight"])
            cycles = _cycles(uvw, canvas)
            live += int(np.count_nonzero(weights))
            beyond += int(np.count_nonzero(weights[cycles >= 0.5]))
            weights[cycles >= 0.5] = 0
            used = weights > 0
            uv = uvw[used][:, :2]
            if divisor is not None:
                weights[used] /= divisor[_cells(uv, canvas)]
            spread += uv.T * weights[used] @ uv
            fine += float(weights[cycles > RESAMPLED_CYCLES].sum(dtype=float))
            _add(by_time, np.asarray(rows["time_s"]), weights.sum(axis=1, dtype=float))
            _add(by_channel, file.frequencies_hz, weights.sum(axis=0, dtype=float))
            rows.flush()  # other machines are to read it
    total = sum(by_time.values()) or 1.0
    times, channels = (
        np.array(sorted(one.items())).reshape(-1, 2).T for one in (by_time, by_channel)
    )
    return Coverage(
        times[0],
        times[1],
        channels[0],
        channels[1],
        spread / total,
        beyond / max(live, 1),
        fine / total,
    )


def _cycles(uvw: Floats, canvas: Canvas) -> Floats:
    """Give the cycles a pixel of each sample's fringe, along the axis on which it has more."""
    return np.asarray(np.maximum(np.abs(uvw[..., 0]), np.abs(uvw[..., 1])) * canvas.cell_rad)


def _cells(uv: Floats, canvas: Canvas) -> Ints:
    """Number each sample's cell in the half of the uv plane in which v is not negative."""
    side = _side(canvas)
    u, v = uv[:, :2].T * np.where(uv[:, 1] < 0, -1, 1) * side * canvas.cell_rad
    return np.asarray(v.astype(int) * (side + 1) + (u + side // 2).astype(int))


def _side(canvas: Canvas) -> int:
    """Count the cells across the uv plane. They are WSClean's, whose image is padded by a fifth."""
    return -(-int(np.ceil(1.2 * canvas.size)) // 4) * 4


def _add(totals: defaultdict[float, float], keys: Floats, weights: Floats) -> None:
    distinct, which = np.unique(keys, return_inverse=True)
    for key, weight in zip(distinct.tolist(), np.bincount(which, weights).tolist(), strict=True):
        if weight > 0:
            totals[key] += weight
