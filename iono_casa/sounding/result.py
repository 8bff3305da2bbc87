"""From a solution's matched sources to a sounding, and from that to figures and words."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.errors import IonoError
from iono_casa.core.horizon import horizon_axes
from iono_casa.core.observation import Observation, Site
from iono_casa.core.quantities import format_time
from iono_casa.core.sphere import ARCSEC
from iono_casa.ionosphere.iri import climate, solar_flux
from iono_casa.ionosphere.layers import ParabolicLayer
from iono_casa.ionosphere.typed import Typed
from iono_casa.predict.sampling import angle_text
from iono_casa.predict.sky import elevation_deg
from iono_casa.solution.content import SolutionData
from iono_casa.sounding.fit import Measured, Sounding, fit_layers

_LEAST_SPAN_DEG = 25.0
_LEAST_SOURCES = 15
_MOST_SOURCES = 4000
_MOMENT_DAYS = 5 / 1440
_LONG_S = 1800.0
_NUMBERS = ("vtec", "dtec_dlon", "dtec_dlat", "height", "thickness", "rotation")


class SoundingOptions(NamedTuple):
    """What the user asked of the fit."""

    lowest_deg: float
    layers: int
    sectors: int
    f107: float


def measured_in(
    data: SolutionData, given: Observation, lowest_deg: float
) -> tuple[Measured, float]:
    """The calibrators of one moment that are high enough, and that moment."""
    rows = data.matches[data.matches["used"]]
    if not len(rows):
        raise IonoError(
            f"{data.name}: has no measured sources (its method is {data.method!r}). Give a "
            "solution that ionofit made from a wide image."
        )
    known = given.filled_from(data.observation)
    times, frequencies_hz = rows["time"].copy(), rows["frequency"].copy()
    series = np.isfinite(times).all() and np.ptp(times) > 2 * _MOMENT_DAYS
    if not series:
        times[:] = known.time_mjd or np.mean(times)
    if np.isnan(frequencies_hz).any() or (given.frequency_hz and np.ptp(frequencies_hz) == 0):
        frequencies_hz[:] = known.frequency_hz or np.nan
    wanted = {"time": np.isnan(times).any(), "frequency": np.isnan(frequencies_hz).any()}
    missing = " and ".join(
        name for name, lacks in (wanted | {"site": not known.site}).items() if lacks
    )
    if missing or known.site is None:
        raise IonoError(f"{data.name}: does not record its {missing}. Give {missing} to ionosound.")
    moment = float(times[np.abs(times - (known.time_mjd or np.median(times))).argmin()])
    if series and given.time_mjd and abs(moment - given.time_mjd) > 6 * _MOMENT_DAYS:
        raise IonoError(
            f"{data.name}: has no sources near {format_time(given.time_mjd)}. Give a time from "
            f"{format_time(times.min())} to {format_time(times.max())}."
        )
    now = np.abs(times - moment) <= _MOMENT_DAYS
    rows, axes = rows[now], horizon_axes(known.site, times[now])
    apparent = sphere.to_xyz(rows["ra"], rows["dec"])
    pairs = np.stack([rows["offset_east"], rows["offset_north"]], axis=-1) * ARCSEC
    offsets = sphere.components(sphere.combine(pairs, sphere.east_north(apparent)), axes)
    local = sphere.components(apparent, axes)
    if np.mean(local[:, 2] < 0) > 0.05:
        raise IonoError(
            f"{data.name}: {np.mean(local[:, 2] < 0):.0%} of its sources are below the horizon at "
            f"{format_time(moment)}. Check the time and the site."
        )
    errors = rows["error"] if (rows["error"] > 0).all() else np.ones(len(rows))
    high = np.flatnonzero(elevation_deg(local) >= lowest_deg)
    best = high[np.argsort(errors[high], kind="stable")[:_MOST_SOURCES]]
    if len(high) > _MOST_SOURCES and np.ptp(errors) == 0:
        best = high[np.linspace(0, len(high) - 1, _MOST_SOURCES).astype(int)]
    columns = local, offsets, errors * ARCSEC, frequencies_hz[now]
    return Measured(known.site, *(column[best] for column in columns)), moment


def sound(data: SolutionData, given: Observation, choices: SoundingOptions) -> dict[str, Any]:
    """The result of ionosound. What the data cannot give is None."""
    measured, time_mjd = measured_in(data, given, choices.lowest_deg)
    site, count = measured.site, len(measured.local)
    flux, origin = solar_flux(choices.f107, time_mjd)
    model = climate(np.array([site.longitude_deg]), np.array([site.latitude_deg]), [time_mjd], flux)
    result: dict[str, Any] = {key: None for name in _NUMBERS for key in (name, f"{name}_error")}
    result |= {"constrained": False, "unconstrained": list(_NUMBERS), "layers": [], "sectors": []}
    result |= {"residual": None, "ionosphere": "", "n_sources": count}
    result |= {"time": format_time(time_mjd), "iri_vtec": float(model.tec.item())}
    iri_line = f"IRI gives {result['iri_vtec']:.1f} TECU ({origin})."
    heights_deg = elevation_deg(measured.local)
    span_deg = float(np.ptp(np.percentile(heights_deg, [2, 98]))) if count else 0.0
    if count < _LEAST_SOURCES or span_deg < _LEAST_SPAN_DEG:
        why = (
            f"The field does not constrain the vertical TEC: its {count} sources span "
            f"{span_deg:.0f} degrees of zenith angle. It takes {_LEAST_SOURCES} sources across "
            f"{_LEAST_SPAN_DEG:.0f} degrees to tell the Earth's curvature from a gradient."
        )
        return result | {"summary": ["Vertical TEC: not constrained.", iri_line], "warnings": [why]}
    fit = fit_layers(measured, choices.layers, choices.sectors)
    result |= _figures(fit)
    if fit.is_settled:
        result["ionosphere"] = _as_words(result, site, time_mjd)
    lines = _summary(result, heights_deg.min())
    warnings = _warnings(result, fit, data.observation)
    return result | {"summary": [lines[0], iri_line, *lines[1:]], "warnings": warnings}


def _figures(fit: Sounding) -> dict[str, Any]:
    errors, size = np.sqrt(np.diag(fit.covariance)), len(fit.spreads)

    def pair(name: str, row: int, scale: float = 1.0) -> dict[str, Any]:
        return {name: float(fit.values[row] * scale), f"{name}_error": float(errors[row] * scale)}

    layers, loose = [], []
    for row in range(2, size, 3):
        layer = pair("tec", row) | pair("height", row + 1) | pair("thickness", row + 2)
        # A size counts as measured once the data have halved its assumed spread.
        layer["unconstrained"] = ["tec"] * bool(fit.values[row] < 2 * errors[row]) + [
            name
            for name, at in (("height", row + 1), ("thickness", row + 2))
            if errors[at] > fit.spreads[at] / 2
        ]
        layers.append(layer)
    vtec, error = fit.total()
    found = {"vtec": vtec, "vtec_error": error, "constrained": fit.is_settled and vtec > 3 * error}
    found |= pair("dtec_dlon", 0) | pair("dtec_dlat", 1) | pair("height", 3) | pair("thickness", 4)
    found |= pair("rotation", size + 2, 180 / np.pi)
    loose += ["vtec"] * (not found["constrained"])
    loose += [name for name, row in (("dtec_dlon", 0), ("dtec_dlat", 1)) if errors[row] > 0.5]
    loose += [name for name in layers[0]["unconstrained"] if name != "tec"]
    sectors = [
        {"azimuth_from": first, "azimuth_to": last, "n_sources": count}
        | {"vtec": vtec + extra, "vtec_error": float(np.hypot(own, error))}
        for first, last, count, extra, own in fit.sectors
        if np.isfinite(extra)
    ]
    extras = {"layers": layers, "sectors": sectors, "residual": fit.residual_rad / ARCSEC}
    return {**found, **extras, "unconstrained": loose}


def _as_words(result: dict[str, Any], site: Site, time_mjd: float) -> str:
    layers = result["layers"]
    numbers = {key: [layer[key] for layer in layers] for key in ("tec", "height", "thickness")}
    sizes = zip(numbers["height"], numbers["thickness"], strict=True)
    numbers["height"] = [ParabolicLayer.balanced(*pair).peak_km for pair in sizes]
    numbers |= {key: [result[key]] for key in ("dtec_dlat", "dtec_dlon")}
    slope, slope_error = (
        np.hypot(result[f"dtec_dlat{e}"], result[f"dtec_dlon{e}"]) for e in ("", "_error")
    )
    error = max(result["vtec_error"] / result["vtec"], slope_error / max(slope, slope_error))
    numbers |= {
        "error": [round(min(error, 100), 3)],
        "lon": [site.longitude_deg],
        "lat": [site.latitude_deg],
    }
    return str(Typed(numbers, time_mjd))


def _summary(result: dict[str, Any], lowest_deg: float) -> list[str]:
    def text(values: dict[str, Any], name: str, digits: int) -> str:
        return f"{values[name]:.{digits}f} +/- {values[f'{name}_error']:.{digits}f}"

    lines = [
        f"Vertical TEC at {result['time']}: {text(result, 'vtec', 2)} TECU, from "
        f"{result['n_sources']} sources down to {lowest_deg:.0f} degrees elevation.",
        f"Gradient: {text(result, 'dtec_dlat', 3)} TECU a degree of latitude, and "
        f"{text(result, 'dtec_dlon', 3)} a degree of east longitude.",
    ]
    for layer in result["layers"]:
        sizes = [
            f"{name} not constrained ({layer[name]:.0f} km taken)"
            if name in layer["unconstrained"]
            else f"{name} {text(layer, name, 0)} km"
            for name in ("height", "thickness")
        ]
        lines.append(f"Layer of {text(layer, 'tec', 2)} TECU: mean {', '.join(sizes)}.")
    lines.append(
        f"Instrumental rotation about the zenith: {text(result, 'rotation', 4)} degrees, from "
        f"north to west. The median offset left is {angle_text(result['residual'])}."
    )
    return lines + [
        f"Azimuth {part['azimuth_from']:3.0f} to {part['azimuth_to']:3.0f}: "
        f"{text(part, 'vtec', 2)} TECU, from {part['n_sources']} sources."
        for part in result["sectors"]
    ]


def _warnings(result: dict[str, Any], fit: Sounding, observation: Observation) -> list[str]:
    found = []
    if not fit.is_settled:
        found.append("The fit did not settle, so do not use it. Try fewer layers.")
    elif not result["constrained"]:
        found.append(
            "The field does not constrain the vertical TEC, which is less than three times its "
            "error. More sources near the horizon, or a quieter night, would help."
        )
    if fit.is_structured:
        found.append(
            "The offsets show structure beyond a tilted layer, and the errors allow for it. A "
            "curvature of the TEC over the site cannot be told from more or less TEC."
        )
    if (observation.duration_s or 0) > _LONG_S:
        found.append(
            "The image spans over half an hour, but is sounded as a snapshot at its middle."
        )
    return found
