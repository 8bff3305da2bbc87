"""Describe a finished mosaic, as the task's result and as a report."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from iono_casa.core.files import replacing
from iono_casa.formats.images import PixelGrid
from iono_casa.interface.results.mosaic import MosaicResult, MosaicSnapshot
from iono_casa.mosaic.members import Member
from iono_casa.mosaic.psf import PsfMap
from iono_casa.mosaic.settings import MosaicSettings
from iono_casa.solution.info import SnapshotVerdict
from iono_casa.solution.statement import RELATIVE_FRAME

_MOST_ALIKE, _MOST_NAMED = 3, 10


def result_of(
    members: Sequence[Member],
    grid: PixelGrid,
    psf: PsfMap,
    settings: MosaicSettings,
    warnings: list[str],
) -> MosaicResult:
    """Give ionomosaic's result."""
    kept, bad = [one for one in members if not one.fault], [one for one in members if one.fault]
    covered, beam, unit = psf.weight > 0, psf.beam, kept[0].unit
    noise = psf.weight[covered] ** -0.5
    names = [settings.outfile, settings.beside("weight.fits"), settings.beside("psf.fits")]
    summary = [
        f"Summed {len(kept)} of {len(members)} snapshots on {grid.shape[1]} x {grid.shape[0]} "
        f"pixels, {sum(bool(one.solution) for one in kept)} of them corrected for the ionosphere."
        + f" {RELATIVE_FRAME}"
        * (settings.is_fitted and settings.fit.is_relative),
        f"The noise is {noise.min():.3g} {unit} at best, with a median of {np.median(noise):.3g}. "
        f'The mean PSF is {beam.major_arcsec:.1f}" by {beam.minor_arcsec:.1f}", and the median '
        f"blur {np.median(psf.blur[covered]):.3f}.",
    ]
    if settings.fluxscale != "none":
        factors = [one.factor for one in kept]
        summary.append(f"Fluxes were multiplied by {min(factors):.3f} to {max(factors):.3f}.")
    summary += [f"Left out {one.image}: {one.fault}." for one in bad[:_MOST_NAMED]]
    summary.append(f"Wrote {', '.join(map(str, [*names, *filter(None, [settings.report])]))}")
    if bad:
        warnings = [f"{len(bad)} of {len(members)} snapshots were left out.", *warnings]
    return {
        "outfile": str(names[0]),
        "weight": str(names[1]),
        "psf": str(names[2]),
        "report": str(settings.report or ""),
        "n_used": len(kept),
        "noise": float(np.median(noise)),
        "rejected": [{"image": str(one.image), "reason": one.fault} for one in bad],
        "snapshots": list(map(_row, members)),
        "summary": summary,
        "warnings": _few_of_each(warnings),
    }


def _row(one: Member) -> MosaicSnapshot:
    figures = one.figures or SnapshotVerdict("", 0)
    return {
        "image": str(one.image),
        "used": not one.fault,
        "verdict": "bad" if one.fault else figures.verdict,
        "reason": one.fault or figures.reason,
        "n_matched": figures.n_matched,
        "error": figures.error_arcsec,
        "blur": figures.blur,
        "noise": figures.noise,
        "flux_scale": figures.flux_scale,
        "factor": one.factor,
        "share": one.share,
        "pb": str(one.pb or ""),
        "solution": str(one.solution or ""),
    }


def _few_of_each(warnings: list[str]) -> list[str]:
    """Keep the first few of the warnings that differ only in their files and numbers."""
    kinds = {text: re.sub(r"\S*[\d/]\S*", "", text) for text in warnings}
    totals, seen, kept = Counter(kinds.values()), Counter[str](), []
    for text, kind in kinds.items():
        seen[kind] += 1
        more = totals[kind] - _MOST_ALIKE if seen[kind] == _MOST_ALIKE else 0
        if seen[kind] <= _MOST_ALIKE:
            kept.append(text + f" Like warnings for {more} more are left out." * (more > 0))
    return kept


def write_report(
    result: MosaicResult, members: Sequence[Member], psf: PsfMap, settings: MosaicSettings
) -> None:
    """Write the page that shows the maps and each snapshot's verdict."""
    from iono_casa.report.mosaic import MosaicMaps, mosaic_page

    weight = np.where(psf.weight > 0, psf.weight, np.nan)
    centres = {k: one.snapshot.circle.centre for k, one in enumerate(members) if one.figures}
    unit = next(one.unit for one in members if not one.fault)
    maps = MosaicMaps(psf.grid, psf.count + 0 * weight, weight**-0.5, psf.blur + 0 * weight, unit)
    with replacing(settings.report or settings.outfile, settings.overwrite) as partial:
        partial.write_bytes(mosaic_page(result, maps, centres))
