"""Build the report of one solution."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from iono_casa.report import words
from iono_casa.report.arrows import offset_panels, residual_panel
from iono_casa.report.facets import facet_panel, facet_table
from iono_casa.report.html import Page, Table
from iono_casa.report.night import drift_figures, motion_tables, series_animation
from iono_casa.report.panel import Panel
from iono_casa.report.plots import error_panels, structure_panel, time_panel
from iono_casa.report.rejected import rejected_panel, rejected_tables
from iono_casa.report.shades import screen_panel, uncertainty_panel
from iono_casa.report.view import SolutionView
from iono_casa.solution.content import SolutionData
from iono_casa.solution.info import Quality
from iono_casa.solution.records import to_json
from iono_casa.solution.statement import arcsec_text, statement_of

_QUALITY = {  # key: (name, unit, meaning)
    "offset_200mhz": (
        "At 200 MHz",
        "\N{DOUBLE PRIME}",
        "The median offset, scaled as 1/frequency².",
    ),
    "activity": ("Activity", "", "The MWA's figure: it rises with size and with alignment."),
    "anisotropy": ("Anisotropy", "", "Scatter along the leading axis over that across it."),
    "direction": ("Direction", "°", "Position angle of that axis."),
    "correlation_scale": ("Correlation scale", "°", "Where the correlation falls to 1/e."),
    "non_gradient": ("Not a gradient", "", "0 for a pure gradient, 1 for a pure rotation."),
    "sunrise": ("Near sunrise", "", "When the ionosphere changes fastest."),
    "disturbed": ("Disturbed", "", "Offsets vary more than on a usual night (Erickson's rule)."),
}


def solution_page(view: SolutionView) -> Page:
    """Draw every panel that the solution allows. Call it inside `style.drawing`."""
    data, info = view.data, view.data.info
    known = data.observation
    tone, verdict = _verdict(data)
    about = [
        words.megahertz(known.frequency_hz),
        words.moment(known.time_mjd) + " UTC" * (known.time_mjd is not None),
        known.site.name if known.site else "",
        words.position(view.field.circle.centre),
    ]
    return Page(
        title=Path(data.name).name,
        subtitle=" · ".join(part for part in about if part not in ("", words.UNKNOWN)),
        tone=tone,
        verdict=verdict,
        figures=_headline(data) + drift_figures(info.motion),
        summary=list(info.summary),
        warnings=list(info.warnings),
        panels=_panels(view),
        animation=series_animation(data),
        tables=[
            *motion_tables(info.motion),
            *_quality(info.quality),
            _facts(view),
            *([facet_table(info.facets)] if info.facets else []),
            *rejected_tables(view),
        ],
    )


def _panels(view: SolutionView) -> list[Panel]:
    infield = view.data.method == "infield"
    panels = list(offset_panels(view))
    panels += [facet_panel(view, view.data.facets)] if view.data.facets else []
    panels += [residual_panel(view), *error_panels(view)] if infield else []
    panels.append(uncertainty_panel(view))
    panels += [screen_panel(view), structure_panel(view)] if infield else []
    panels += [time_panel(view)] if len(view.data.epochs) > 1 else []
    return panels + ([rejected_panel(view)] if len(view.data.matches) else [])


def _verdict(data: SolutionData) -> tuple[str, str]:
    info, method = data.info, words.METHOD_NAMES.get(data.method, data.method)
    before, after = info.offset_before_arcsec, info.offset_after_arcsec
    tone = "caution" if info.warnings or data.method != "infield" else "good"
    if data.method == "none":
        return "bad", "No correction was found: this solution moves nothing."
    if before is None or after is None:
        return "caution", f"{method}: the solution does not say how good it is."
    if data.method != "infield":
        return tone, (
            f"{method}: it removes a median of {words.arcsec(before)}, and about "
            f"{words.arcsec(after)} will remain. No source in the field has checked it."
        )
    if info.model == "none" and not info.facets:
        return tone, f"{method}: no significant offset. The median error is {words.arcsec(after)}."
    if info.n_matched == 1:
        return "caution", f"{method}: one source, {words.arcsec(before)} off, and none to check it."
    if after >= before:
        return "caution", f"{method}: it does not lower the median error of {words.arcsec(before)}."
    change = f"from {words.arcsec(before)} to {words.arcsec(after)}"
    return tone, f"{method}: the median position error falls {change}."


def _headline(data: SolutionData) -> list[tuple[str, str, str]]:
    info, measured = data.info, data.method == "infield"
    before, after = map(words.arcsec, (info.offset_before_arcsec, info.offset_after_arcsec))
    sigma = f"{arcsec_text(statement_of(data).arcsec)}\N{DOUBLE PRIME}"
    figures = [
        ("Before", before, "median, measured")
        if measured
        else ("Removed", before, "median predicted offset"),
        ("After", after, "median, on held-out sources")
        if measured
        else ("Remaining", after, "median expected error"),
        (
            "Uncertainty",
            sigma,
            "rms of a position" if data.method == "none" else "rms of the correction",
        ),
    ]
    if len(data.matches):
        matched = np.isfinite(data.matches["ref_ra"]).sum()
        among = (
            "of " + f"{matched:,} matched and " * bool(matched) + f"{len(data.matches):,} measured"
        )
        counted = "Calibrator sightings" if data.epochs and measured else "Calibrators"
        figures.append((counted, f"{data.matches['used'].sum():,}", among))
    if beam := data.observation.beam:
        figures.append(("Beam", words.arcsec(beam.mean_arcsec), "mean FWHM"))
    return [figure for figure in figures if figure[1] != words.UNKNOWN]


def _quality(quality: Quality | None) -> list[Table]:
    rows = []
    for key, value in (to_json(quality) if quality else {}).items():
        if not isinstance(value, int | float):
            continue
        name, unit, meaning = _QUALITY.get(key, (key, "", ""))
        text = ("no", "yes")[value] if isinstance(value, bool) else words.number(value, unit)
        rows.append([name, text, meaning])
    rows = [row for row in rows if row[1] != words.UNKNOWN]
    return [Table("State of the ionosphere", [], rows, numeric=(1,))] if rows else []


def _facts(view: SolutionView) -> Table:
    data, info, known = view.data, view.data.info, view.data.observation
    site, centre = known.site, view.field.circle.centre
    bands = np.unique(data.matches["frequency"][data.matches["frequency"] > 0])
    facts = {
        "File": data.name,
        "Identity": f"{data.identity} (as in the history of what it corrected)",
        "Method": words.METHOD_NAMES.get(data.method, data.method),
        "Why no in-field fit": info.reason,
        "Model": info.model,
        "Reference": info.reference,
        "Ionosphere": info.theory and info.theory.ionosphere,
        "Relative to": info.theory and info.theory.relativeto,
        "Field": f"{words.position(centre)}, radius {view.field.circle.radius_deg:.3g}°",
        "Frequency": words.megahertz(known.frequency_hz),
        "Measured at": len(bands) > 1
        and f"{len(bands)} frequencies, {words.megahertz(bands[0])} to "
        f"{words.megahertz(bands[-1])}",
        "Time (UTC)": " to ".join(words.moment(data.epochs[k][0]) for k in (0, -1))
        if data.epochs
        else words.moment(known.time_mjd),
        "Site": site and f"{site.name} {site.longitude_deg:.3f}°, {site.latitude_deg:.3f}°",
        "Elevation": view.zenith is not None
        and f"{np.degrees(np.arcsin(np.clip(view.zenith @ centre, -1, 1))):.0f}° at the centre",
        "Borrowed": ", ".join((info.infield.borrowed or ()) if info.infield else ()),
    }
    rows = [[name, str(text)] for name, text in facts.items() if text and text != words.UNKNOWN]
    return Table("The solution", [], rows)
