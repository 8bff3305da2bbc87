"""Make a sounding from a solution's matched sources, and report it in figures and words."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import cast

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.errors import IonoError
from iono_casa.core.files import replacing
from iono_casa.core.horizon import horizon_axes
from iono_casa.core.observation import Observation, Site
from iono_casa.core.quantities import format_time
from iono_casa.core.sphere import ARCSEC
from iono_casa.interface.results.sound import FittedLayer, SoundResult
from iono_casa.ionosphere.iri import climate, flux_warnings, solar_flux
from iono_casa.ionosphere.layers import ParabolicLayer
from iono_casa.ionosphere.typed import Typed
from iono_casa.predict.sampling import angle_text
from iono_casa.predict.sky import elevation_deg
from iono_casa.solution.content import SolutionData
from iono_casa.sounding.fit import EAST, FIRST_LAYER, NORTH, Measured, Sounding, fit_layers
from iono_casa.sounding.sample import MOST_BELOW_HORIZON

# A field with less span in zenith angle, or fewer sources, cannot tell the Earth's curvature from a
# gradient, and is not fitted.
_LEAST_SPAN_DEG = 25.0
_LEAST_SOURCES = 15
# Only the best sources are used beyond this number, since a ray is traced for each at every step.
_MOST_SOURCES = 4000
# Sources within five minutes are one snapshot. Longer gives more sources, but blurs travelling
# waves.
_MOMENT_DAYS = 5 / 1440
_LONG_S = 1800.0
# Chosen by hand: a gradient with a larger error, in TECU a degree, says nothing of a real sky.
_LARGEST_GRADIENT_ERROR = 0.5
_NUMBERS = ("vtec", "dtec_dlon", "dtec_dlat", "height", "thickness", "rotation")


def measured_in(
    data: SolutionData, given: Observation, lowest_deg: float
) -> tuple[Measured, float]:
    """Select the calibrators of one time that are above `lowest_deg`, and return that time too."""
    data.refuse_relative("sound the ionosphere")
    rows = data.calibrators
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
    if np.mean(local[:, 2] < 0) > MOST_BELOW_HORIZON:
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


def sound(
    data: SolutionData,
    given: Observation,
    lowest_deg: float,
    layers: int,
    sectors: int,
    f107: float,
) -> SoundResult:
    """Fit the ionosphere to a solution's calibrators. `given` overrides its observation.

    The other arguments are those of ionosound, with `lowest_deg` for its `minelevation`.
    """
    measured, time_mjd = measured_in(data, given, lowest_deg)
    site, count = measured.site, len(measured.local)
    flux, origin = solar_flux(f107, time_mjd)
    model = climate(np.array([site.longitude_deg]), np.array([site.latitude_deg]), [time_mjd], flux)
    result = _without_fit(count, time_mjd, float(model.tec.item()))
    iri_line = f"IRI gives {result['iri_vtec']:.1f} TECU ({origin})."
    heights_deg = elevation_deg(measured.local)
    span_deg = float(np.ptp(np.percentile(heights_deg, [2, 98]))) if count else 0.0
    if count < _LEAST_SOURCES or span_deg < _LEAST_SPAN_DEG:
        why = (
            f"The field does not constrain the vertical TEC: its {count} sources span "
            f"{span_deg:.0f} degrees of zenith angle. It takes {_LEAST_SOURCES} sources across "
            f"{_LEAST_SPAN_DEG:.0f} degrees to tell the Earth's curvature from a gradient."
        )
        return {
            **result,
            "summary": ["Vertical TEC: not constrained.", iri_line],
            "warnings": [why, *flux_warnings(flux)],
        }
    fit = fit_layers(measured, layers, sectors)
    _add_figures(result, fit)
    if fit.has_converged:
        result["ionosphere"] = _as_text(fit, result["layers"], site, time_mjd)
    lines = _summary(result, heights_deg.min())
    warnings = _warnings(result, fit, data.observation) + flux_warnings(flux)
    return {**result, "summary": [lines[0], iri_line, *lines[1:]], "warnings": warnings}


def write_sounding(result: SoundResult, target: Path, overwrite: bool) -> SoundResult:
    """Write a sounding as JSON, and return it with the file's name added."""
    stored = {key: value for key, value in result.items() if key != "outfile"}
    with replacing(target, overwrite) as partial:
        partial.write_text(json.dumps(stored, indent=1) + "\n", encoding="ascii")
    return {**result, "outfile": str(target), "summary": [*result["summary"], f"Wrote {target}."]}


def _without_fit(n_sources: int, time_mjd: float, iri_vtec: float) -> SoundResult:
    blank = {
        **dict.fromkeys(name + end for name in _NUMBERS for end in ("", "_error")),
        "constrained": False,
        "unconstrained": list(_NUMBERS),
        "layers": [],
        "sectors": [],
        "residual": None,
        "ionosphere": "",
        "n_sources": n_sources,
        "time": format_time(time_mjd),
        "iri_vtec": iri_vtec,
        "summary": [],
        "warnings": [],
        "outfile": "",
    }
    return cast(SoundResult, blank)


def _estimate(fit: Sounding, row: int, scale: float = 1.0) -> tuple[float, float]:
    """Return one fitted parameter and its standard error, both multiplied by `scale`."""
    return float(fit.values[row] * scale), float(np.sqrt(fit.covariance[row, row]) * scale)


def _layer(fit: Sounding, row: int) -> FittedLayer:
    """Describe the layer whose TEC, height and thickness are the three parameters from `row` on."""
    tec, height, thickness = (_estimate(fit, row + step) for step in range(3))
    # A size counts as measured once the data have halved the width of its prior.
    is_unconstrained = {
        "tec": tec[0] < 2 * tec[1],
        "height": height[1] > fit.prior_sigmas[row + 1] / 2,
        "thickness": thickness[1] > fit.prior_sigmas[row + 2] / 2,
    }
    return {
        "tec": tec[0],
        "tec_error": tec[1],
        "height": height[0],
        "height_error": height[1],
        "thickness": thickness[0],
        "thickness_error": thickness[1],
        "unconstrained": [name for name, flag in is_unconstrained.items() if flag],
    }


def _add_figures(result: SoundResult, fit: Sounding) -> None:
    size, (vtec, error) = len(fit.prior_sigmas), fit.total()
    result["vtec"], result["vtec_error"] = vtec, error
    result["dtec_dlon"], result["dtec_dlon_error"] = _estimate(fit, EAST)
    result["dtec_dlat"], result["dtec_dlat_error"] = _estimate(fit, NORTH)
    result["height"], result["height_error"] = _estimate(fit, FIRST_LAYER + 1)
    result["thickness"], result["thickness_error"] = _estimate(fit, FIRST_LAYER + 2)
    about_zenith = size + 2  # the instrument's rotations follow the layers: east, north, up
    result["rotation"], result["rotation_error"] = _estimate(fit, about_zenith, 180 / np.pi)
    result["constrained"] = fit.has_converged and vtec > 3 * error
    result["residual"] = fit.residual_rad / ARCSEC
    result["layers"] = [_layer(fit, row) for row in range(FIRST_LAYER, size, 3)]
    result["sectors"] = [
        {
            "azimuth_from": first,
            "azimuth_to": last,
            "n_sources": count,
            "vtec": vtec + extra,
            "vtec_error": float(np.hypot(own, error)),
        }
        for first, last, count, extra, own in fit.sectors
        if np.isfinite(extra)
    ]
    gradients = {"dtec_dlon": _estimate(fit, EAST), "dtec_dlat": _estimate(fit, NORTH)}
    result["unconstrained"] = [
        *["vtec"] * (not result["constrained"]),
        *(name for name, (_, sigma) in gradients.items() if sigma > _LARGEST_GRADIENT_ERROR),
        *(name for name in result["layers"][0]["unconstrained"] if name != "tec"),
    ]


def _as_text(fit: Sounding, layers: list[FittedLayer], site: Site, time_mjd: float) -> str:
    """Write the fit in the form that ionopredict takes as its ionosphere."""
    (east, east_error), (north, north_error) = _estimate(fit, EAST), _estimate(fit, NORTH)
    slope, slope_error = np.hypot(north, east), np.hypot(north_error, east_error)
    vtec, vtec_error = fit.total()
    relative_error = max(vtec_error / vtec, slope_error / max(slope, slope_error))
    numbers = {
        "tec": [one["tec"] for one in layers],
        "height": [
            ParabolicLayer.balanced(one["height"], one["thickness"]).peak_km for one in layers
        ],
        "thickness": [one["thickness"] for one in layers],
        "dtec_dlat": [north],
        "dtec_dlon": [east],
        "error": [round(min(relative_error, 100), 3)],
        "lon": [site.longitude_deg],
        "lat": [site.latitude_deg],
    }
    return str(Typed(numbers, time_mjd))


def _summary(result: SoundResult, lowest_deg: float) -> list[str]:
    def text(values: Mapping[str, object], name: str, digits: int) -> str:
        return f"{values[name]:.{digits}f} +/- {values[f'{name}_error']:.{digits}f}"

    lines = [
        f"Vertical TEC at {result['time']}: {text(result, 'vtec', 2)} TECU, from "
        f"{result['n_sources']} sources down to {lowest_deg:.0f} degrees elevation.",
        f"Gradient: {text(result, 'dtec_dlat', 3)} TECU a degree of latitude, and "
        f"{text(result, 'dtec_dlon', 3)} a degree of east longitude.",
    ]
    for layer in result["layers"]:
        sizes = [
            f"{name} not constrained ({layer.get(name):.0f} km taken)"
            if name in layer["unconstrained"]
            else f"{name} {text(layer, name, 0)} km"
            for name in ("height", "thickness")
        ]
        lines.append(f"Layer of {text(layer, 'tec', 2)} TECU: mean {', '.join(sizes)}.")
    lines.append(
        f"Instrumental rotation about the zenith: {text(result, 'rotation', 4)} degrees, from "
        f"north to west. The median offset left is {angle_text(result['residual'] or 0.0)}."
    )
    return lines + [
        f"Azimuth {part['azimuth_from']:3.0f} to {part['azimuth_to']:3.0f}: "
        f"{text(part, 'vtec', 2)} TECU, from {part['n_sources']} sources."
        for part in result["sectors"]
    ]


def _warnings(result: SoundResult, fit: Sounding, observation: Observation) -> list[str]:
    found = []
    if not fit.has_converged:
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
