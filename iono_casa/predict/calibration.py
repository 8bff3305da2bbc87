"""Work out which refraction calibration has already taken out of the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.formats.ms.info import MsField, MsInfo
from iono_casa.predict.track import Track, interpolation_weights

# Even in a small image, the sources that set the gains are taken to lie this far from the centre.
_LEAST_BLUR_RAD = np.radians(1.0)


@dataclass(frozen=True)
class GainCalibration:
    """The direction and times of the gain solutions, and their weights at each target epoch.

    `blur_rad` is how far from that direction the flux that set the gains may lie. `is_guess`
    marks a calibration that nothing shows to have been made, and which earns no smaller error.
    """

    kind: str
    description: str
    xyz: Floats
    times_mjd: Floats
    weights: Floats
    blur_rad: float = 0.0
    is_guess: bool = False


def choose_reference(
    relativeto: str, track: Track, pointing: Floats, radius_rad: float, ms: MsInfo | None
) -> GainCalibration | None:
    """Decide where and when the gains were solved for, or give None for absolute offsets.

    `relativeto` is ionopredict's, `pointing` the unit vector on which the telescope was phased, and
    `radius_rad` that of the field. Calibrator scans are sought in `ms`.
    """
    if relativeto == "none":
        return None
    if relativeto not in ("auto", "calibrator", "centre", "center"):
        raise IonoError(f"relativeto={relativeto!r} must be auto, calibrator, centre or none.")
    if relativeto in ("auto", "calibrator") and ms and (field := _calibrator(ms, pointing, track)):
        epochs = Track.through(field.times_mjd).times_mjd
        weights = interpolation_weights(track.times_mjd, epochs)
        used = weights.any(axis=0)
        away_deg = np.degrees(sphere.separation(field.xyz, pointing))
        about = f"the calibrator {field.name}, {away_deg:.1f} degrees away"
        return GainCalibration("calibrator", about, field.xyz, epochs[used], weights[:, used])
    if relativeto == "calibrator":
        fault = f"{ms.path}: has no calibrator scans" if ms else "No measurement set was given"
        raise IonoError(
            f"{fault}, and relativeto='calibrator' needs them. Give as vis the measurement set "
            "from before the target was split out, or set relativeto to 'centre' or 'none'."
        )
    # A sky model's gains follow its bright sources, wherever in the field they are.
    blur_rad = max(min(radius_rad, 1.0) / 2, _LEAST_BLUR_RAD)
    count = len(track.times_mjd)
    return GainCalibration(
        "centre",
        "the field centre",
        pointing,
        track.times_mjd,
        np.eye(count),
        blur_rad,
        relativeto == "auto",
    )


def _calibrator(ms: MsInfo, pointing: Floats, track: Track) -> MsField | None:
    """Find the gain calibrator: the one that was visited closest in time to the target."""
    target = ms.field_near(pointing)
    others = [f for f in ms.fields if f.is_calibrator and f is not target and len(f.times_mjd)]

    def wait_days(field: MsField) -> float:
        return float(track.mean(np.abs(track.times_mjd[:, None] - field.times_mjd).min(axis=1)))

    return min(others, key=wait_days, default=None)
