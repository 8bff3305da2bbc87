"""Fit a series of snapshots as one night, and make its solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iono_casa.core.observation import Observation
from iono_casa.infield.epochs import by_pointing
from iono_casa.infield.fit import FieldFitOptions
from iono_casa.infield.night.result import NightFit
from iono_casa.infield.night.tracks import follow
from iono_casa.infield.night.tracks_table import leaning, night_table
from iono_casa.infield.snapshot import Snapshot
from iono_casa.ladder.request import Request
from iono_casa.ladder.summary import described, figures_of
from iono_casa.solution.content import SolutionData


def night_solution(
    epochs: list[list[Snapshot]],
    known: Observation,
    options: FieldFitOptions,
    request: Request,
    earlier: list[NightFit],
) -> SolutionData:
    """Fit the snapshots of two or more times, and describe the fit.

    `known` is the observation of the whole series. A field that moves by more than its radius is
    fitted in stretches, of which the longest gives the drift. The fits start from those in
    `earlier`, if there are any, and take their place there.
    """
    relative = request.is_relative
    stretches = [
        follow(snapshots, known.frequency_hz, request.max_offset_arcsec, relative)
        for snapshots in _stretches(epochs, relative)
    ]
    starts = earlier if len(earlier) == len(stretches) else [None] * len(stretches)
    fits = [(one, one.fit(options, start)) for one, start in zip(stretches, starts, strict=True)]
    earlier[:] = [replace(fit, fields=[], legs=()) for _, fit in fits]  # a start needs no fields
    data = max(fits, key=lambda pair: len(pair[1].fields))[1].solution(known)
    if len(fits) > 1:
        fields = [epoch for _, fit in fits for epoch in fit.solution(known).epochs]
        legs = tuple(leg for _, fit in fits for leg in fit.legs)
        data = replace(data, epochs=tuple(sorted(fields, key=lambda epoch: epoch[0])), legs=legs)
    matches = np.concatenate([night_table(tracks, fit) for tracks, fit in fits])
    snapshots = [snapshot for tracks in stretches for snapshot in tracks.snapshots]
    figures = replace(
        figures_of(matches, snapshots, max(fit.storage_error_arcsec for _, fit in fits)),
        borrowed=tuple(tracks.snapshots[k].name for tracks in stretches for k in leaning(tracks)),
    )
    shared = None if relative else options.reference_error.sigma_arcsec
    info = replace(data.info, reference_error_arcsec=shared, relative_frame=relative)
    data = described(replace(data, matches=matches, info=info), figures, snapshots)
    if relative and len(fits) > 1:
        warning = (
            f"The field moves by more than its radius, so it was fitted in {len(fits)} stretches. "
            "Each has a frame of its own. Give a catalogue as the reference to tie them together."
        )
        data = replace(data, info=replace(data.info, warnings=(*data.info.warnings, warning)))
    return data


def _stretches(epochs: list[list[Snapshot]], relative: bool) -> list[list[Snapshot]]:
    """Split the series by pointing. A stretch that cannot be fitted alone joins the one before."""
    kept: list[list[Snapshot]] = []
    waiting: list[Snapshot] = []
    for stretch in by_pointing(epochs):
        times = {one.observation.time_mjd for one in stretch if len(one.usable)}
        if len(times) > 1 if relative else any(one.n_matched for one in stretch):
            kept.append(waiting + stretch)
            waiting = []
        else:
            (kept[-1] if kept else waiting).extend(stretch)
    return kept or [waiting]
