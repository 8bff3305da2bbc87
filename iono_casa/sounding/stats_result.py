"""Assemble the result of ionostats, and write its tables and plots."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.files import replacing
from iono_casa.core.observation import Site
from iono_casa.core.progress import progress
from iono_casa.interface.results.stats import OffsetStatistics, StatsResult
from iono_casa.ionosphere.first_order import first_order
from iono_casa.ionosphere.layers import Ionosphere
from iono_casa.ionosphere.sondes import Station
from iono_casa.sounding import statistics
from iono_casa.sounding.sample import Sample
from iono_casa.sounding.thickness import fit_thickness

# IRI takes about a second for each day, so longer samples use it only on request.
_MOST_DAYS_UNASKED = 20
_STEPS_A_DAY = 144
_TITLES = {"zenith_angle": "Zenith angle", "local_time": "Local time", "season": "Season"}
_FIGURES = (
    "n",
    *(f"{kind}_{axis}" for axis in statistics.AXES for kind in ("mean", "error", "rms")),
)


def sample_statistics(
    sample: Sample, stations: Sequence[Station], model: Ionosphere, asked: bool
) -> StatsResult:
    """Compute the statistics of a sample of offsets.

    The regular part is predicted from the ionosonde `stations`. Without any it comes from `model`,
    if the user `asked` for that or the sample is short.
    """
    warnings = list(sample.table.warnings)
    result: StatsResult = {
        "frequency": sample.frequency_hz / 1e6,
        **statistics.summarise(sample.offsets_arcsec, sample.blocks),
        "n_hours": int(sample.blocks.max()) + 1,
        "tables": statistics.tables_of(sample),
        "slope": statistics.frequency_slope(sample),
        "variance": [],
        "thickness": None,
        "summary": [],
        "warnings": warnings,
        "outfile": "",
        "plotfile": "",
    }
    if result["n_hours"] == 1:
        warnings.append(
            "All the offsets are of one hour, so the errors of their means are unknown."
        )
    origin = ""
    if sample.site is None or not sample.is_placed:
        lack = "Tables and the regular part need the site, and the time, ra and dec of each offset."
        if stations or asked:
            raise IonoError(f"{lack} Set site, and check the columns.")
        warnings.append(f"{lack} What cannot be made is left out.")
    elif stations:
        fit, origin = fit_thickness(sample, sample.site, stations), "the ionosondes"
        result["variance"] = statistics.split_variance(sample, fit.regular_arcsec)
        result["thickness"] = {
            name: {"value": pair[0], "error": pair[1]} if pair else None
            for name, pair in fit.estimates.items()
        }
        if not fit.used.all():
            warnings.append(f"{(~fit.used).sum()} offsets have no soundings, or too dense a layer.")
    elif asked or len(np.unique(sample.table.time_mjd // 1)) <= _MOST_DAYS_UNASKED:
        regular, origin = _regular_arcsec(sample, sample.site, model)
        result["variance"] = statistics.split_variance(sample, regular)
    else:
        warnings.append(
            "The variance is not split, as IRI takes about a second for each day. Set "
            "ionosphere='iri' to wait for it, or give ionosonde data."
        )
    if sample.has_solutions:
        warnings.append(
            "Offsets in calibrated images lack the refraction that calibration removed, so means "
            "and thicknesses from them are not those of the whole ionosphere."
        )
    return {**result, "summary": _summary(result, origin)}


def write_statistics(
    result: StatsResult, outfile: Path | None, plotfile: Path | None, overwrite: bool
) -> StatsResult:
    """Write the tables and the plots, where a file is named, and add those names to the result."""
    if plotfile:
        from iono_casa.sounding.plots import draw

        if not (result["tables"] or result["slope"]):
            raise IonoError(f"{plotfile}: there is nothing to plot without times and a site.")
        with replacing(plotfile, overwrite) as partial:
            draw(result, partial)
    if outfile:
        with replacing(outfile, overwrite) as partial:
            _write_tables(result, partial)
    return {
        **result,
        "summary": result["summary"] + [f"Wrote {path}." for path in (outfile, plotfile) if path],
        "outfile": str(outfile or ""),
        "plotfile": str(plotfile or ""),
    }


def _regular_arcsec(sample: Sample, site: Site, model: Ionosphere) -> tuple[Floats, str]:
    """Predict the offsets to first order, from one state for each ten minutes that have data."""
    steps, step = np.unique(np.floor(sample.table.time_mjd * _STEPS_A_DAY), return_inverse=True)
    times = np.bincount(step, sample.table.time_mjd) / np.bincount(step)
    members = np.split(np.argsort(step, kind="stable"), np.cumsum(np.bincount(step))[:-1])
    vectors, days, origin = np.zeros_like(sample.local), steps // _STEPS_A_DAY, ""
    for day in progress(np.unique(days), "predicting"):
        today = np.flatnonzero(days == day)
        forecast = model(site, times[today].tolist())
        origin = origin or forecast.description
        for number, snapshot in zip(today, forecast.snapshots, strict=True):
            rows = members[number]
            vectors[rows] = np.add(
                *first_order(snapshot, site, sample.local[rows], sample.frequency_hz)
            )
    return sample.on_sky(vectors), origin if days[0] == days[-1] else f"{origin} and the like"


def _text(value: float | None, digits: int = 1) -> str:
    return "?" if value is None else f"{value:.{digits}f}"


def _summary(result: StatsResult, origin: str) -> list[str]:
    lines = [
        f"{result['n']} offsets, scaled to {result['frequency']:.5g} MHz. In arcsec, apparent "
        "minus true:",
        f"{'':>14}{'number':>8}"
        + "".join(f"{f'mean {axis}':>18}{'rms':>7}" for axis in statistics.AXES),
        _row("All", result),
    ]
    units = {"zenith_angle": " deg", "local_time": " h", "season": ""}
    for name, title in _TITLES.items():
        if rows := result["tables"].get(name):
            lines.append(title + " (positive toward the equator)" * (name == "zenith_angle"))
            for row in rows:
                label = row["season"] if name == "season" else f"{row.get(name):.0f}"
                lines.append(_row(label + units[name], row))
    if result["variance"]:
        whole = result["variance"][0]
        regular = f"{whole['regular_east']:.1f} east and {whole['regular_north']:.1f} north"
        disturbed = f"{whole['disturbed_east']:.1f} east and {whole['disturbed_north']:.1f} north"
        lines.append(f"Regular rms, from {origin}: {regular}. Disturbed rms: {disturbed}.")
    if slope := result["slope"]:
        lines.append(
            f"Offsets go as frequency to the power {slope['slope']:.2f} +/- "
            f"{_text(slope['error'], 2)}; the ionosphere alone gives -2."
        )
    for name, fit in (result["thickness"] or {}).items():
        size = f"{fit['value']:.0f} +/- {fit['error']:.0f} km" if fit else "not constrained"
        lines.append(f"Equivalent thickness, {name.replace('_', ' ')}: {size}.")
    return lines


def _row(label: str, row: OffsetStatistics) -> str:
    axes = (
        (row["mean_east"], row["error_east"], row["rms_east"]),
        (row["mean_north"], row["error_north"], row["rms_north"]),
    )
    cells = (f"{mean:>+9.1f} +/-{_text(error):>5}{_text(rms):>7}" for mean, error, rms in axes)
    return f"{label:>14}{row['n']:>8}{''.join(cells)}"


def _write_tables(result: StatsResult, path: Path) -> None:
    """Write every table into one CSV file. A blank bin stands for all bins together."""
    units = {"zenith_angle": " [deg]", "local_time": " [h]", "season": "", "n": ""}
    names = [*_TITLES, *_FIGURES]
    with path.open("w", newline="", encoding="ascii") as file:
        writer = csv.writer(file)
        writer.writerow(
            [*(name + units.get(name, " [arcsec]") for name in names), "frequency [MHz]"]
        )
        for row in (result, *(row for table in result["tables"].values() for row in table)):
            cells = [*(row.get(name) for name in names), result["frequency"]]
            writer.writerow(f"{cell:.6g}" if isinstance(cell, float) else cell for cell in cells)
