"""Estimate how much of its peak a point source loses in one image of a whole series.

In that image a source is the mean of the beam B at each of its offsets d(t), so its peak is

    max over x of  mean over t of  B(x - d(t)).

For Gaussian offsets of s per axis and a round Gaussian beam of sigma that is 1 / (1 + s^2 /
sigma^2). The sum is used instead, since a drift or a wave is far from Gaussian.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.observation import Beam
from iono_casa.solution.content import SolutionData

# A larger loss is worth undoing. It is about the error of a good flux scale.
_BEARABLE_LOSS = 0.05
# More directions, times and steps toward the peak change the median loss by under 0.01.
_MOST_DIRECTIONS, _MOST_TIMES, _STEPS = 100, 60, 5


def peaks_kept(offsets_arcsec: Floats, beam: Beam) -> Floats:
    """Give the share of each peak that is kept, from offsets [source, time, east and north]."""
    sine, cosine = np.sin(np.radians(beam.angle_deg)), np.cos(np.radians(beam.angle_deg))
    sigmas = np.array([beam.major_arcsec, beam.minor_arcsec]) / np.sqrt(8 * np.log(2))
    places = offsets_arcsec @ np.array([[sine, cosine], [cosine, -sine]]) / sigmas
    # Climb by mean shift from each of the places, as a smeared source may have several peaks.
    tops = places
    for _ in range(_STEPS):
        apart = tops[:, :, None] - places[:, None]
        weights = np.exp(-sphere.dot(apart, apart) / 2)
        tops = weights @ places / weights.sum(axis=-1, keepdims=True)
    return np.asarray(weights.mean(axis=-1).max(axis=-1))


def peak_loss(data: SolutionData) -> float | None:
    """Give the median loss over the calibrators, or None for one time or an unknown beam.

    Every time counts equally. What the snapshots have each lost by themselves is not included.
    """
    used, beam = data.matches[data.matches["used"]], data.observation.beam
    if len(data.epochs) < 2 or beam is None or not len(used):
        return None
    used = used[_spread(len(used), _MOST_DIRECTIONS)]
    xyz = sphere.to_xyz(used["ra"], used["dec"])
    fields = [data.epochs[k][1] for k in _spread(len(data.epochs), _MOST_TIMES)]
    steps = np.stack([field.offsets(xyz) for field in fields], axis=1)
    offsets_arcsec = sphere.components(steps, sphere.east_north(xyz)[:, None]) / sphere.ARCSEC
    return float(1 - np.median(peaks_kept(offsets_arcsec, beam)))


def with_peak_loss(data: SolutionData) -> SolutionData:
    """Add the loss and a line about it to the information of a fit to a series."""
    if (loss := peak_loss(data)) is None:
        return data
    line = f"One image of all these times would lose {loss:.0%} of a typical peak to smearing."
    if loss >= _BEARABLE_LOSS:
        line += " ionoimage undoes that, from the measurement set."
    info = replace(data.info, peak_loss=loss, summary=(*data.info.summary, line))
    return replace(data, info=info)


def _spread(count: int, most: int) -> list[int]:
    """Give at most `most` indices, spread evenly over `count` items."""
    taken = min(count, most)
    return [(2 * k + 1) * count // (2 * taken) for k in range(taken)]
