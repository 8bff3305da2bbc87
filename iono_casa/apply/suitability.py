"""Warn when a solution does not suit the data that it corrects, alike for every kind of file."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.constants import DAY_S
from iono_casa.core.horizon import apart_rad
from iono_casa.core.observation import Observation, Site
from iono_casa.core.quantities import format_time
from iono_casa.core.sites import site_named
from iono_casa.formats.products import observation_name
from iono_casa.ionosphere.layers import EARTH_RADIUS_KM
from iono_casa.ionosphere.scatter import erickson_rad
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import grid_directions

# Travelling disturbances have periods from 10 minutes and wavelengths from 100 km. Their offsets
# are unrelated after a period, and reversed half a wavelength away.
_STALE_S = 600.0
_OTHER_SITE_KM = 50.0
# A tenth in frequency is a fifth in the offset. Data whose band holds the fitted frequency are
# most likely the fitted observation, whose width a list seldom states, so they get more room.
_OTHER_BAND, _OTHER_BAND_AROUND = 1.1, 1.3
# Storms and low elevations reach about ten times Erickson's rms. No usable image is 2 degrees off.
_MOST_TIMES_TYPICAL, _MOST_SHIFT_RAD = 20.0, math.radians(2)


def mismatch_warnings(
    data: SolutionData,
    observation: Observation,
    name: object,
    *,
    frequencies_hz: ArrayLike | None = None,
    scaled: bool = True,
) -> list[str]:
    """Warn that a solution is from another time, site or band, or is scaled implausibly far.

    Call it once for each file, before anything is moved. It never raises, and says nothing of what
    is unknown.

    Parameters
    ----------
    data
        The solution.
    observation
        The file's observation, with the time of its middle. For a measurement set, that of all
        the corrected fields together.
    name
        The file's name, which starts each warning.
    frequencies_hz
        The frequencies to which the offsets are scaled: those of a cube's planes, a list's rows
        or a measurement set's channels. Zeros and NaN are ignored. By default, the observation's.
    scaled
        False if the offsets are used without scaling.
    """
    found = [_other_time(data, observation), _other_site(data.observation.site, observation.site)]
    found.append(_one_of_several(data, Path(str(name))))
    stated = observation.frequency_hz if frequencies_hz is None else frequencies_hz
    used_hz = np.array(stated, float).ravel()
    used_hz = used_hz[used_hz > 0]
    if scaled and len(used_hz) and (own_hz := data.observation.frequency_hz):
        found.append(_other_band(data, own_hz, used_hz, observation.bandwidth_hz))
        found.append(_too_far(data, own_hz, float(used_hz.min())))
    return [f"{name}: {text}" for text in found if text]


def lag_warnings(data: SolutionData) -> list[str]:
    """Warn that a series may be dated early, which matters for visibilities."""
    text = (
        f"{data.name}: its snapshots gave no lengths. If they are dated by their start, as "
        "WSClean's are, it lags by half a snapshot. Fit them all with vis=, or give time=."
    )
    return [text] * data.info.lengths_unknown


def _one_of_several(data: SolutionData, path: Path) -> str:
    """Warn if the only field is that of one snapshot among several with a single date."""
    kept = [Path(one.path) for one in data.info.inputs if not one.own_field]
    apart = len(data.info.inputs) - len(kept)
    if data.epochs or not apart or observation_name(path) in map(observation_name, kept):
        return ""
    return (
        f"gets the offsets of {kept[0].name} alone. The solution's {apart} other input(s) have "
        "that date too, but disagree with it."
    )


def _span_mjd(observation: Observation) -> list[float]:
    if observation.time_mjd is None:
        return []
    half = (observation.duration_s or 0) / 2 / DAY_S
    return [observation.time_mjd - half, observation.time_mjd + half]


def _when(first: float, last: float) -> str:
    return " to ".join(dict.fromkeys(map(format_time, (first, last))))


def _other_time(data: SolutionData, observation: Observation) -> str:
    held = [*_span_mjd(data.observation), *(time for time, _ in data.epochs)]
    if not held or observation.time_mjd is None:
        return ""
    (first, last), start, end = _span_mjd(observation), min(held), max(held)
    # A solution of unknown length may stand for a whole track, so it need only fall within the
    # data. One of known length must hold all of them.
    excess = max(start - first, last - end) if end > start else max(first - end, start - last)
    if excess * DAY_S <= _STALE_S:
        return ""
    return (
        f"is from {_when(first, last)} and the solution from {_when(start, end)}. The ionosphere "
        "changes within minutes: check that this is the right solution."
    )


def _other_site(own: Site | None, site: Site | None) -> str:
    if own is None or site is None:
        return ""
    # The centre of an array as wide as LOFAR depends on which stations took part.
    if (named := site_named(own.name)) is not None and named == site_named(site.name):
        return ""
    apart_km = apart_rad(own, site) * EARTH_RADIUS_KM
    if apart_km <= _OTHER_SITE_KM:
        return ""
    return (
        f"was observed at {_place(site)} and the solution at {_place(own)}, {apart_km:.0f} km "
        "away. Another site looks through another ionosphere: check that this is the right "
        "solution."
    )


def _place(site: Site) -> str:
    return site.name or f"longitude {site.longitude_deg:.1f}, latitude {site.latitude_deg:.1f}"


def _other_band(
    data: SolutionData, own_hz: float, used_hz: Floats, bandwidth_hz: float | None
) -> str:
    if data.method != "infield" or data.fixed is not None:
        return ""
    lowest, highest = float(used_hz.min()), float(used_hz.max())
    width_hz = data.observation.bandwidth_hz or 0.0
    around = lowest < highest and lowest / 1.001 <= own_hz <= highest * 1.001
    if around and bandwidth_hz and math.isclose(bandwidth_hz, width_hz, rel_tol=1e-6):
        return ""  # the cube that was fitted, however its planes were weighted
    fitted_hz = data.matches["frequency"]
    fitted_hz = np.append(fitted_hz[fitted_hz > 0], own_hz)
    low, high = float(fitted_hz.min()), float(fitted_hz.max())
    if high < 1.001 * low:
        # A band's stated frequency is the geometric mean of its edges.
        centre_hz = math.hypot(own_hz, width_hz / 2)
        low, high = centre_hz - width_hz / 2, centre_hz + width_hz / 2
    if max(low / lowest, highest / high) <= (_OTHER_BAND_AROUND if around else _OTHER_BAND):
        return ""
    at = " to ".join(dict.fromkeys(f"{hz / 1e6:.4g}" for hz in (lowest, highest)))
    return (
        f"is at {at} MHz and the solution was fitted at {own_hz / 1e6:.4g} MHz, so its offsets "
        "were scaled as 1/frequency^2. One band cannot tell an ionospheric shift from one that "
        "does not scale, such as a calibration model's. The uncertainty includes this, and "
        "fitting two bands together settles it."
    )


def _too_far(data: SolutionData, own_hz: float, lowest_hz: float) -> str:
    scale, field = (own_hz / lowest_hz) ** 2, data.main_field
    xyz = grid_directions(field.circle, 9).reshape(-1, 3)
    inside = sphere.separation(xyz, field.circle.centre) <= field.circle.radius_rad
    own_rad = float(np.median(sphere.norm(field.offsets(xyz[inside]))))
    typical_rad = float(erickson_rad(lowest_hz))
    # Only what the scaling adds is in doubt: the rest was measured.
    if (scale - 1) * own_rad <= min(_MOST_TIMES_TYPICAL * typical_rad, _MOST_SHIFT_RAD):
        return ""
    return (
        f"scaled {scale:.3g} times from {own_hz / 1e6:.4g} MHz to {lowest_hz / 1e6:.4g} MHz, the "
        f"solution moves sources by {_angle(scale * own_rad)}, which is implausibly far: the "
        f"ionosphere typically moves them by {_angle(typical_rad)} there. Check both frequencies, "
        "and that the offsets are ionospheric."
    )


def _angle(angle_rad: float) -> str:
    arcsec = angle_rad / sphere.ARCSEC
    return f"{arcsec / 3600:.1f} deg" if arcsec >= 1000 else f"{arcsec:.3g} arcsec"
