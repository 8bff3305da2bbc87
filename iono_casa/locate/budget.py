"""Split each epoch's error into what more epochs average away, and what they share."""

from __future__ import annotations

import numpy as np

from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.ellipse import variance_per_axis
from iono_casa.core.sources import Sources
from iono_casa.infield.gp.data import sums_by
from iono_casa.ionosphere.scatter import correlation_in_time
from iono_casa.locate.combine import Positions
from iono_casa.locate.epochs import Epoch, beam_arcsec

# A target is taken to be a point. This share of the floor that calibrators keep from night to night
# is counted for it too, since confusion and sidelobes also recur. It is set by hand.
_TARGET_SHARE = 0.25
# A prediction errs in the same way each night by this share of its variance, which is set by hand.
_PREDICTION_BIAS = 0.25
# Whatever the reference's errors, this share of a correction's variance is left to the ionosphere.
_LEAST_OWN = 0.02


def correlation_of(epochs: list[Epoch]) -> Floats:
    """Give the correlation (m, m) of the ionosphere's errors between epochs."""
    times = np.array([one.snapshot.observation.time_mjd or np.nan for one in epochs])
    nights = np.array([one.night for one in epochs])
    apart_days = np.nan_to_num(np.abs(times[:, None] - times))
    correlation = correlation_in_time(apart_days) * (nights[:, None] == nights)
    predicted = np.array([one.errors.data.method != "infield" for one in epochs])
    return np.asarray(
        correlation + (1 - correlation) * np.outer(predicted, predicted) * _PREDICTION_BIAS
    )


def positions_of(epochs: list[Epoch], sources: list[Sources], found: Bools) -> Positions:
    """Correct the `sources` of each epoch, which has one for each target, and split their errors.

    `found` (targets, epochs) is False where a source only stands in for one that was not detected.
    """
    lasting, parts = _lasting_share(epochs), []
    for epoch, own in zip(epochs, sources, strict=True):
        seen = epoch.errors.corrected(own, beam_arcsec(epoch.snapshot))
        stated, floor = _calibrator_noise(epoch)
        frame = (epoch.errors.data.info.reference_error_arcsec or 0) ** 2
        shared = frame + epoch.errors.leverage(own.xyz) * (stated + lasting * floor)
        of_field = _up_to(seen.field, shared)
        of_target = _up_to(seen.centroid, np.array(_TARGET_SHARE * lasting * floor))
        own_parts = seen.centroid - of_target, seen.field - of_field
        parts.append((seen.xyz, *own_parts, of_field + of_target, seen.heaviness))
    return Positions(found, *(np.stack(part, axis=1) for part in zip(*parts, strict=True)))


def _up_to(covariance: Floats, variance: Floats) -> Floats:
    """Give the part of a covariance that has this variance per axis, or nearly all of it."""
    share = np.minimum(variance / np.maximum(variance_per_axis(covariance), 1e-30), 1 - _LEAST_OWN)
    return np.asarray(share[:, None, None] * covariance)


def _calibrator_noise(epoch: Epoch) -> tuple[float, float]:
    """Give the variances per axis that the fit knows a calibrator to keep, and that it may keep."""
    rows, law = epoch.errors.pairs, epoch.errors.data.info.noise
    if not len(rows):
        return 0.0, 0.0
    least = float(rows["error"].min()) ** 2
    if law is None:
        return 0.0, least
    return law.reference_arcsec**2, min(law.floor_arcsec**2, least)


def _lasting_share(epochs: list[Epoch]) -> float:
    """Estimate the share of the calibrators' noise floor that is the same from night to night.

    One night cannot tell their shapes, and the reference's unstated errors, from noise. Between
    nights they show as a mean product of a calibrator's held-out residuals. The prior is uniform.
    """
    nights = [one for one in {e.night: e for e in epochs}.values() if len(one.errors.pairs) > 3]
    if len(nights) < 2:
        return 0.5
    pairs = np.concatenate([one.errors.pairs for one in nights])
    residuals = np.concatenate([one.errors.residuals for one in nights])
    # A held-out residual also holds the neighbours' lasting errors.
    gain = 1 + np.mean([one.errors.leverage(one.snapshot.sources.xyz).mean() for one in nights])
    stated, floor = np.median([_calibrator_noise(one) for one in nights], axis=0)
    weights = pairs["used"][:, None] / np.concatenate(
        [
            np.full((len(one.errors.pairs), 1), np.median(one.errors.residuals**2) + 1e-6)
            for one in nights
        ]
    )
    source = np.unique(np.round(pairs["ref_ra"] + 1j * pairs["ref_dec"], 3), return_inverse=True)[1]

    def crossed(values: Floats) -> Floats:
        """Sum each source's products over all pairs of different nights."""
        return np.asarray((sums_by(source, values) ** 2 - sums_by(source, values**2)).mean(axis=1))

    products, counts = crossed(weights * residuals), crossed(weights)
    if np.count_nonzero(counts > 0) < 4:
        return 0.5
    mean = products.sum() / counts.sum()
    variance = np.sum((products - mean * counts) ** 2) / counts.sum() ** 2
    shares = np.linspace(0, 1, 41)
    squared = (gain * (stated + shares * floor) - mean) ** 2 / (variance + 1e-12)
    return float(np.average(shares, weights=np.exp((squared.min() - squared) / 2)))
