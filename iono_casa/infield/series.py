"""A time series of fields, in which a poor snapshot borrows from its neighbours."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.circle import Circle
from iono_casa.core.progress import progress
from iono_casa.infield.fit import FieldFit, FieldFitOptions, covering, fit_epochs
from iono_casa.infield.snapshot import Snapshot
from iono_casa.solution.field import OffsetField, grid_directions
from iono_casa.solution.mapping import SkyMapping


def fit_series(
    epochs: Sequence[Sequence[Snapshot]], times_mjd: Floats, options: FieldFitOptions
) -> tuple[list[FieldFit], list[int]]:
    """A fit for each epoch, and the numbers of those that borrowed. One at least has pairs."""
    alone = [
        fit_epochs([epoch], options) if any(s.n_matched for s in epoch) else None
        for epoch in progress(epochs, "fitting snapshots")
    ]
    counts = np.array([sum(s.n_matched for s in epoch) for epoch in epochs])
    sigmas = np.array(
        [
            np.median(f.fields[0].uncertainty(_inner(f.fields[0].circle))) if f else np.inf
            for f in alone
        ]
    )
    enough = counts > 0.4 * np.percentile(counts, 75)
    good = enough & (sigmas <= 2 * np.median(sigmas[enough]))
    known = [(times_mjd[k], fit.fields[0]) for k, fit in enumerate(alone) if fit and good[k]]
    fits, borrowed = [], []
    for number, (epoch, own) in enumerate(zip(epochs, alone, strict=True)):
        if own is None or not good[number]:
            helped = _borrow(epoch, times_mjd[number], known, options)
            if own is None or _scatter(helped) <= _scatter(own) or counts[number] < 4:
                own = helped
                borrowed.append(number)
        fits.append(own)
    return fits, borrowed


def _inner(circle: Circle) -> Floats:
    return grid_directions(circle.with_radius(circle.radius_rad / 2), 15).reshape(-1, 3)


def _scatter(fit: FieldFit) -> float:
    return float(np.nanmean(np.hypot(fit.table["residual_east"], fit.table["residual_north"])))


def _borrow(
    epoch: Sequence[Snapshot],
    time_mjd: float,
    known: list[tuple[float, OffsetField]],
    options: FieldFitOptions,
) -> FieldFit:
    """Fit what the epoch's own sources add to the field that its neighbours suggest."""
    circle = covering([snapshot.circle for snapshot in epoch])
    prior, prior_error_arcsec = _guess(circle, time_mjd, known)
    retried = []
    for snapshot in epoch:
        own_hz = snapshot.observation.frequency_hz
        scale = (options.frequency_hz / own_hz) ** 2 if options.frequency_hz and own_hz else 1.0
        beam = snapshot.observation.beam.mean_arcsec if snapshot.observation.beam else 60.0
        again = snapshot.matched(8 * prior_error_arcsec * scale + beam, replace(prior, scale=scale))
        retried.append(again if again.n_matched > snapshot.n_matched else snapshot)
    if any(snapshot.n_matched for snapshot in retried):
        about = replace(options, prior=prior, expected_arcsec=prior_error_arcsec / 2**0.5)
        return fit_epochs([retried], about)

    def guessed(xyz: Floats) -> tuple[Floats, Floats]:
        sigma = np.hypot(prior.uncertainty(xyz), prior_error_arcsec * sphere.ARCSEC)
        return -sphere.step_between(xyz, prior.correct(xyz)), sigma

    size = max(33, *(len(part.remainder[0]) for _, part in prior.blend))
    field = OffsetField.sampled(circle, guessed, size)
    return FieldFit("none", [field], None, np.concatenate([s.table() for s in epoch]))


def _guess(
    circle: Circle, time_mjd: float, known: list[tuple[float, OffsetField]]
) -> tuple[SkyMapping, float]:
    """The neighbours' field at that time, and its radial rms error if the field walks at random."""
    late = int(np.clip(np.searchsorted([time for time, _ in known], time_mjd), 1, len(known) - 1))
    (start, before), (end, after) = known[max(late - 1, 0)], known[late]
    xyz = _inner(circle)
    if before is after:  # a lone neighbour says nothing of how fast the field changes
        share, change = 0.0, before.offsets(xyz)
        wander = 1.0
    else:
        share, change = (time_mjd - start) / (end - start), after.offsets(xyz) - before.offsets(xyz)
        wander = share * (1 - share) if 0 < share < 1 else max(-share, share - 1)
    share = float(np.clip(share, 0, 1))
    prior = SkyMapping(tuple((w, f) for w, f in ((1 - share, before), (share, after)) if w))
    own = np.mean(sum(w * f.uncertainty(xyz) for w, f in prior.blend) ** 2)
    return prior, float(np.sqrt(wander * np.mean(sphere.dot(change, change)) + own) / sphere.ARCSEC)
