"""Cut one image's solution, with figures of its own, out of the solution of its window."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from iono_casa.batch.night.saved import SavedImage
from iono_casa.infield.quality import quality_of
from iono_casa.ladder.summary import median_noise_arcsec
from iono_casa.ladder.verdict import summed_up
from iono_casa.solution.content import SolutionData
from iono_casa.solution.info import SolutionInfo
from iono_casa.solution.matches import MatchTable
from iono_casa.solution.statement import with_statement
from iono_casa.timing.recall import timing_of


def part_of(window: SolutionData, image: SavedImage, others: Sequence[str]) -> SolutionData:
    """Give the field at the image's time, or the fields at a cube's times, with its own sources.

    `others` are the paths of the window's other images.
    """
    known = [snapshot.observation for snapshot in image.snapshots]
    times = sorted({timing_of(one.file, window).time_mjd or 0.0 for one in image.inputs})
    inputs = tuple(one for one in window.info.inputs if one.path == str(image.path))
    span_s = (times[-1] - times[0]) * 86400 + (known[0].duration_s or 0.0)
    own = replace(known[0], time_mjd=(times[0] + times[-1]) / 2, duration_s=span_s or None)
    # The fields are those of the window's frequency, whatever the image's.
    own = replace(
        own,
        frequency_hz=window.observation.frequency_hz,
        bandwidth_hz=window.observation.bandwidth_hz,
    )
    data = replace(window, observation=own, matches=_rows_of(window.matches, image, times))
    if not any(one.own_field for one in inputs):
        data = replace(data, parts={})
    if window.epochs:
        held = np.array([time for time, _ in window.epochs])
        epochs = tuple(window.epochs[k] for k in sorted({np.abs(held - t).argmin() for t in times}))
        ends = {time for time, _ in epochs}
        intervals = tuple(one for one in window.intervals if {one.start_mjd, one.end_mjd} <= ends)
        data = replace(data, epochs=epochs, intervals=intervals)
        if len(epochs) == 1:
            data = replace(data, static=epochs[0][1], epochs=())
    info = _figures(data, window)
    middles = tuple(pair for pair in info.middles_mjd if pair[1] in times)
    warnings = _warnings(window, others)
    # The window's list of such warnings is cut short, so each image is told here.
    if not info.n_matched and not any(text.startswith(str(image.path)) for text in warnings):
        warnings += (f"{image.path}: has no matches, and its neighbours in time stand in for it.",)
    info = replace(info, warnings=warnings, inputs=inputs, middles_mjd=middles)
    names = {snapshot.name for snapshot in image.snapshots}
    data = summed_up(replace(data, info=info), [one for one in info.snapshots if one.name in names])
    return with_statement(replace(data, info=replace(data.info, quality=quality_of(data))))


def _rows_of(table: MatchTable, image: SavedImage, times_mjd: Sequence[float]) -> MatchTable:
    """Find the image's sources by their times, positions and fluxes, which a fit leaves alone."""
    mine = np.isin(table["time"], times_mjd)
    for column, name in (("ra", "ra_deg"), ("dec", "dec_deg"), ("flux", "flux_jy")):
        measured = np.concatenate([getattr(one.sources, name) for one in image.snapshots])
        mine &= np.isin(table[column], measured)
    return np.asarray(table[mine])


def _figures(data: SolutionData, window: SolutionData) -> SolutionInfo:
    pairs, info = data.matches[np.isfinite(data.matches["ref_ra"])], window.info
    reference = "their mean positions" if info.relative_frame else info.reference
    summary = [
        f"In-field fit: {len(pairs)} of {len(data.matches)} sources match {reference}. They "
        f"were fitted in a window of {len(window.epochs) or 1} time(s), {Path(window.name).name}."
    ]
    before = after = None
    figures = info.infield and replace(info.infield, n_outliers=int(np.sum(~pairs["used"])))
    if len(pairs) and figures:
        before, after = (
            float(np.median(np.hypot(pairs[f"{name}_east"], pairs[f"{name}_north"])))
            for name in ("offset", "residual")
        )
        figures = replace(figures, centroid_noise_arcsec=median_noise_arcsec(pairs["error"]))
        summary.append(
            f'Median offset {before:.1f}" before, {after:.1f}" after on sources left out of the '
            "fit."
        )
    return replace(
        info,
        n_sources=len(data.matches),
        n_matched=len(pairs),
        offset_before_arcsec=before,
        offset_after_arcsec=after,
        uncertainty_arcsec=None,
        peak_loss=None,
        infield=figures,
        summary=tuple(summary),
    )


def _warnings(window: SolutionData, others: Sequence[str]) -> tuple[str, ...]:
    """Keep the window's warnings, but for those about its other images."""
    starts = tuple(f"{name}{end}" for name in others for end in (":", " at "))
    return tuple(text for text in window.info.warnings if not text.startswith(starts))
