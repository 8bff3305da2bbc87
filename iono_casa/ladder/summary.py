"""The figures, summary and warnings of an in-field solution."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.gp.learn import FEWEST_SOURCES
from iono_casa.infield.snapshot import Snapshot
from iono_casa.solution.content import SolutionData
from iono_casa.solution.statement import statement_of

_MODELS = {
    "none": "no significant offset",
    "shift": "a shift",
    "affine": "a shift with linear terms",
    "field": "a full offset field",
}


def describe(data: SolutionData, snapshots: list[Snapshot]) -> dict[str, Any]:
    """What goes into the solution's `info`, and so into the task's result."""
    pairs = data.matches[np.isfinite(data.matches["ref_ra"])]
    field, model = data.main_field, data.info["model"]
    odds = [s.matching.log_odds for s in snapshots if s.matching and s.matching.log_odds]
    names = dict.fromkeys(s.catalogue.name if s.catalogue else "the given table" for s in snapshots)
    info: dict[str, Any] = {
        "reference": ", ".join(names),
        "n_outliers": int(np.sum(~pairs["used"])),
        "offset_before": float(np.median(np.hypot(pairs["offset_east"], pairs["offset_north"]))),
        "offset_after": float(np.median(np.hypot(pairs["residual_east"], pairs["residual_north"]))),
        "centroid_noise": _median_length(pairs["error"]),
        "significance": float(min(odds) / np.log(10)) if odds else None,
    }
    info["uncertainty"] = statement_of(replace(data, info=data.info | info)).arcsec
    summary = [
        f"In-field fit: {len(pairs)} of {len(data.matches)} sources match {info['reference']}, "
        f"and show {_MODELS[model]}"
        + " beyond theory's" * (data.info.get("prior") == "theory")
        + ".",
        f'Median offset {info["offset_before"]:.1f}" before, {info["offset_after"]:.1f}" after on '
        f'sources left out of the fit (their own noise is {info["centroid_noise"]:.1f}").',
    ]
    if data.fixed is not None:
        east, north = (
            data.fixed.offsets(field.circle.centre)
            @ sphere.east_north(field.circle.centre).T
            / ARCSEC
        )
        info |= {"fixed_east": float(east), "fixed_north": float(north)}
        summary.append(
            f'A part does not scale with frequency: {east:.1f}" east and {north:.1f}" north '
            f'(+/- {data.fixed.uncertainty(field.circle.centre) / ARCSEC:.1f}") at the centre.'
        )
    if data.epochs:
        borrowed = len(data.info.get("borrowed", []))
        summary.append(
            f"It has {len(data.epochs)} times; {borrowed} borrowed from their neighbours."
        )
    return info | {"summary": summary, "warnings": _warnings(data, snapshots, len(pairs), info)}


def _median_length(sigmas: Floats) -> float:
    """The median offset that noise of these sizes per axis would leave after a perfect fit."""
    quantiles = np.sqrt(-2 * np.log((np.arange(21) + 0.5) / 21))
    return float(np.median(np.outer(sigmas, quantiles)))


def _warnings(
    data: SolutionData, snapshots: list[Snapshot], count: int, info: dict[str, Any]
) -> list[str]:
    found = [f"{s.failure}; the other inputs stand in for it." for s in snapshots if s.failure]
    if count < FEWEST_SOURCES["field"]:
        found.append(
            f"With {count} calibrator{'s' * (count > 1)}, structure across the field goes "
            "uncorrected. The uncertainty allows for it."
        )
    if count > 2 and data.info["model"] != "none" and info["offset_after"] > info["offset_before"]:
        found.append(
            "Sources left out of the fit come no closer, so this correction may gain nothing."
        )
    for snapshot in snapshots:
        if snapshot.matching is None or (refinement := snapshot.refinement) is None:
            continue
        possible = snapshot.matching.n_possible
        if refinement.unexplained_arcsec:
            found.append(
                f"{snapshot.name}: its offsets vary too fast to be followed with this reference. "
                f'Most sources remain about {refinement.unexplained_arcsec:.0f}" off, which the '
                "uncertainty includes and offset_after does not. Try a brighter reference."
            )
        elif possible >= 50 and snapshot.n_matched < possible / 4:
            found.append(
                f"{snapshot.name}: only {snapshot.n_matched} of its compact sources match, where "
                f"the reference has enough for {possible}. Distrust the fit, and check maxoffset."
            )
        elif (lost := float(refinement.lost.mean())) > 0.2:
            found.append(
                f"{snapshot.name}: {lost:.0%} of its sources lie where nothing matches, and the "
                "field there is extrapolated. Check the reference's coverage, or raise maxoffset."
            )
    if (lost := data.info["storage_error"]) > 0.5 * info["uncertainty"]:
        found.append(
            f"The field has more detail than a solution can store, and misses the fit by "
            f'{lost:.1f}" rms, which offset_after includes. Fit a smaller region.'
        )
    beam = data.observation.beam
    if beam and count > 1 and info["offset_after"] > beam.mean_arcsec / 2:
        found.append("Offsets of over half a beam remain. Treat the positions with care.")
    if data.observation.frequency_hz is None:
        found.append(
            f"{snapshots[0].name}: has no usable frequency, so this solution cannot be scaled to "
            "others. Give frequency= if you need that."
        )
    return found
