"""An ionosphere given as a few numbers, such as ``tec=20,dtec_dlat=-0.8``."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iono_casa.core.errors import IonoError
from iono_casa.core.horizon import apart_rad
from iono_casa.core.observation import Site
from iono_casa.core.quantities import format_time, parse_time
from iono_casa.ionosphere.layers import (
    PEAK_KM,
    THICKNESS_KM,
    Forecast,
    IonosphereState,
    ParabolicLayer,
    tec_of,
    tilted_tec,
)

_KEYS = {  # name: (unit that may follow the number, least, most)
    "tec": ("tecu", 0.0, 1000.0),
    "dtec_dlat": ("tecu/deg", -100.0, 100.0),
    "dtec_dlon": ("tecu/deg", -100.0, 100.0),
    "fof2": ("mhz", 0.1, 30.0),
    "dfof2_dlat": ("mhz/deg", -10.0, 10.0),
    "dfof2_dlon": ("mhz/deg", -10.0, 10.0),
    "height": ("km", 70.0, 2000.0),
    "thickness": ("km", 1.0, 2000.0),
    "error": ("", 0.0, 1000.0),
    "lon": ("deg", -360.0, 360.0),
    "lat": ("deg", -90.0, 90.0),
}
_PER_LAYER = ("tec", "height", "thickness")
# The fractional error assumed of numbers given without one. It is set by hand.
_DEFAULT_ERROR = 0.25
# How far in time and place the numbers are used. Wider limits, set by hand, would refuse less but
# apply an ionosphere that has changed.
_VALID_DAYS = 3 / 24
_VALID_DEG = 10.0


@dataclass(frozen=True)
class Typed:
    """An ionosphere as the user typed it: for each name, a number for each layer.

    `time_mjd` is when the numbers were measured, if that is known.
    """

    numbers: dict[str, list[float]]
    time_mjd: float | None = None

    @classmethod
    def parse(cls, words: Sequence[str]) -> Typed:
        """Read ``name=value`` words, in which a colon separates the values of several layers."""
        given: dict[str, str] = {}
        for word in words:
            key, _, text = (part.strip() for part in word.partition("="))
            key = key.lower()
            if key in given or key not in (*_KEYS, "time"):
                fault = "is given twice" if key in given else "is not known"
                raise IonoError(
                    f"ionosphere: {key!r} {fault}. Give each of {', '.join(_KEYS)} at most once."
                )
            given[key] = text
        time_mjd = parse_time(given.pop("time", ""), "ionosphere: time")
        return cls({key: _numbers(key, text) for key, text in given.items()}, time_mjd)

    def one(self, key: str, default: float) -> float:
        """Return the first number of that name, or the default if it was not given."""
        return self.numbers.get(key, [default])[0]

    def __str__(self) -> str:
        words = [f"{k}={':'.join(f'{v:.6g}' for v in vs)}" for k, vs in self.numbers.items()]
        when = [] if self.time_mjd is None else [f"time={format_time(self.time_mjd)}"]
        return ",".join(words + when)


def _numbers(key: str, text: str) -> list[float]:
    """Read the numbers of one name, and refuse any that is out of range."""
    unit, least, most = _KEYS[key]
    try:
        values = [float(re.sub(rf"{unit}\s*$", "", part.lower())) for part in text.split(":")]
    except ValueError:
        values = [np.nan]
    if not all(least <= v <= most for v in values) or (values[1:] and key not in _PER_LAYER):
        raise IonoError(
            f"ionosphere: {key}={text} must be a number from {least:g} to {most:g} {unit}".strip()
            + "."
        )
    return values


def typed_forecast(typed: Typed, site: Site, times_mjd: Sequence[float]) -> Forecast:
    """Build a forecast whose TEC is linear in longitude and latitude, and constant in time."""
    columns, per_lon, per_lat = _column_and_gradients(typed)
    total = sum(columns)
    heights = typed.numbers.get("height", [PEAK_KM])
    thicknesses = typed.numbers.get("thickness", [THICKNESS_KM] * len(columns))
    if not len(columns) == len(heights) == len(thicknesses):
        raise IonoError("ionosphere: tec, height and thickness need one value for each layer.")
    layers = tuple(
        ParabolicLayer.peaked(height_km, thickness_km, column / total)
        for column, height_km, thickness_km in zip(columns, heights, thicknesses, strict=True)
    )
    lon0, lat0 = typed.one("lon", site.longitude_deg), typed.one("lat", site.latitude_deg)
    if (away_deg := np.degrees(apart_rad(Site(lon0, lat0), site))) > _VALID_DEG:
        raise IonoError(
            f"ionosphere: is for longitude {lon0:g} and latitude {lat0:g}, {away_deg:.0f} degrees "
            "from the site, and says nothing of the sky there. Check the site, or use 'iri'."
        )
    tec = tilted_tec(total, per_lon, per_lat, lon0, lat0)
    warnings = []
    if not (per_lon or per_lat):
        warnings.append(
            "The ionosphere was given without gradients, so the wedge, which is usually the larger "
            "part, is not predicted."
        )
    error = typed.one("error", _DEFAULT_ERROR)
    age = _relative_age(typed.time_mjd, times_mjd)
    return Forecast(
        [IonosphereState(tec, layers)] * len(times_mjd),
        f"the numbers {typed}",
        float(np.hypot(error, age / 2)),
        float(np.hypot(error, age)),
        warnings,
    )


def _column_and_gradients(typed: Typed) -> tuple[list[float], float, float]:
    """Return each layer's TEC, and the total's change per degree east and north."""
    kinds = {kind for kind in ("tec", "fof2") for key in typed.numbers if kind in key}
    if len(kinds) != 1 or not sum(typed.numbers.get(kind := kinds.pop(), [])):
        raise IonoError(
            "ionosphere: give tec (above zero) or fof2, with gradients of the same one, as in "
            "'tec=20,dtec_dlat=-0.8,dtec_dlon=0.3' or 'fof2=7,dfof2_dlat=-0.1'."
        )
    per_lon, per_lat = typed.one(f"d{kind}_dlon", 0), typed.one(f"d{kind}_dlat", 0)
    if kind == "tec":
        return typed.numbers["tec"], per_lon, per_lat
    critical_mhz = typed.one("fof2", 0)
    column = float(tec_of(critical_mhz, typed.one("thickness", THICKNESS_KM)))
    return [column], 2 * column * per_lon / critical_mhz, 2 * column * per_lat / critical_mhz


def _relative_age(measured_mjd: float | None, times_mjd: Sequence[float]) -> float:
    """Return a measurement's age as a fraction of its period of validity, or refuse it."""
    if measured_mjd is None:
        return 0.0
    farthest = max(times_mjd, key=lambda time: abs(time - measured_mjd))
    if abs(farthest - measured_mjd) > _VALID_DAYS:
        raise IonoError(
            f"ionosphere: was measured at {format_time(measured_mjd)} and holds for 3 hours, so it "
            f"does not cover {format_time(farthest)}. Use a sounding nearer that time, or 'iri'."
        )
    return abs(farthest - measured_mjd) / _VALID_DAYS
