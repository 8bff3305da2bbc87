"""Gather each snapshot's figures, reject the bad ones, and bring the rest to one flux scale."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from iono_casa.apply.images.plan import ImagePlan
from iono_casa.core import sphere
from iono_casa.core.errors import IonoError
from iono_casa.core.progress import progress
from iono_casa.ladder.verdict import (
    BLUR_LIMIT,
    ERROR_LIMIT_BEAMS,
    FEWEST_ALIKE,
    VerdictLimits,
    judged,
    own_figures,
)
from iono_casa.mosaic.fluxes import MOST_SCATTER, Comparison, Sighted, compare, tied_to
from iono_casa.mosaic.members import Member
from iono_casa.mosaic.settings import MosaicSettings
from iono_casa.solution.info import SnapshotVerdict

# Scales that differ by more than this rms are worth a word, if they are left as they are.
_UNEQUAL_SCALES = 0.05
_NOTABLE_BLUR = 1.05


def kept_of(members: Sequence[Member]) -> list[Member]:
    """Give the snapshots that are not left out, and refuse to go on with none."""
    if kept := [one for one in members if not one.fault]:
        return kept
    others = f" Nor can any of the other {len(members) - 1} snapshots be used." * (len(members) > 1)
    advice = " To keep bad snapshots, set reject='none'." * any(one.figures for one in members)
    raise IonoError(f"{members[0].image}: {members[0].fault}.{others}{advice}")


def screen(members: Sequence[Member], limits: VerdictLimits | None) -> list[Member]:
    """Reject what is bad by the figures that need no fit, and give the doubtful among the rest.

    A ruined snapshot is the slowest to fit, and misleads those that are fitted with it.
    """
    figures = [own_figures(one.snapshot) for one in members]
    found = judged(figures, limits) if limits else []
    if not all(one.reason for one in found):
        for one, verdict in zip(members, found, strict=True):
            one.figures, one.fault = verdict, verdict.reason
    verdicts = zip(members, judged(figures, VerdictLimits()), strict=True)
    return [one for one, verdict in verdicts if verdict.reason and not one.fault]


def judge_and_scale(
    members: Sequence[Member],
    failures: Mapping[Member, str],
    settings: MosaicSettings,
    plan: Callable[[Member], ImagePlan],
    warnings: list[str],
) -> None:
    """Give each snapshot its figures, and a fault or else its factor and its scatter.

    `failures` says why a snapshot has no solution, and `plan` gives a snapshot's correction.
    """
    if len(failures) == len(kept := kept_of(members)):
        raise IonoError(
            f"{failures[kept[0]].rstrip('.')}. No snapshot could be fitted. Give another "
            "reference, or reference='none' to sum them as they are."
        )
    seen, figures, notes = {}, {}, {}
    for one in progress(kept, "Judging"):
        try:
            own = plan(one)
        except IonoError as error:
            one.leave_out(str(error))
            continue
        seen[one], figures[one] = Sighted.of(one, own), _figures(one, own, one in failures)
        notes[one] = own.warnings + list(own.data.info.warnings if settings.is_fitted else ())
    kept = kept_of(members)
    found = compare([seen[one] for one in kept])
    scales = np.where(found.scatter < MOST_SCATTER, _about_medians(found), np.nan)
    measured = [
        replace(figures[one], flux_scale=float(scale) if scale > 0 else None)
        for one, scale in zip(kept, scales, strict=True)
    ]
    limits = settings.limits or VerdictLimits()
    verdicts = faults = judged(measured, limits)
    if all(one.reason for one in verdicts):  # what all have in common is no reason to choose
        faults = judged(measured * FEWEST_ALIKE, limits)
    for one, verdict, fault in zip(kept, verdicts, faults, strict=False):
        one.figures, one.fault = verdict, fault.reason if settings.limits else ""
        if one.fault and one in failures:
            one.fault += f" ({failures[one].removeprefix(f'{one.image}: ').rstrip('.')})"
        elif verdict.reason and not one.fault:
            how = " It is not corrected." * (one in failures)
            warnings.append(f"{one.image}: was kept, though {verdict.reason}.{how}")
    if len(kept) > len(kept := kept_of(members)):
        found = compare([seen[one] for one in kept])
    warnings += [text for one in kept for text in notes[one] if "is a bad snapshot" not in text]
    for one, miss in zip(kept, found.miss_arcsec, strict=True):
        one.scatter_arcsec = float(miss)
    _scale(kept, found, settings, warnings)
    warnings += _about_all(kept, found, settings)


def _figures(one: Member, plan: ImagePlan, has_failed: bool) -> SnapshotVerdict:
    """Add to a snapshot's own figures what its solution says of it."""
    own = own_figures(one.snapshot)
    if own.noise is None:
        weight = np.load(one.file("maps.npy"), "r")[one.guide, 1]
        own = replace(own, noise=float(np.nanmax(weight, initial=1e-30) ** -0.5))
    if one.solution is None:
        return replace(own, n_matched=0 if has_failed else None)
    fitted = [v for v in plan.data.info.snapshots if Path(v.name).name == one.image.name]
    # A file of that name may be another night's, which would not have just as many sources.
    for verdict in (
        v for v in fitted if v.n_compact == own.n_compact and v.error_arcsec is not None
    ):
        return replace(own, n_matched=verdict.n_matched, error_arcsec=verdict.error_arcsec)
    if plan.data.method != "infield":  # a prediction's error is mostly common to all snapshots
        return own
    return replace(own, error_arcsec=float(np.nanmedian(plan.sigma_arcsec)))


def _about_medians(found: Comparison) -> list[float]:
    """Give each scale over the median of its group, which one ruined snapshot does not move."""
    known = np.isfinite(found.scale)
    return [
        scale / np.median(found.scale[known & (found.group == group)]) if scale > 0 else np.nan
        for scale, group in zip(found.scale, found.group, strict=True)
    ]


def _scale(
    kept: Sequence[Member], found: Comparison, settings: MosaicSettings, warnings: list[str]
) -> None:
    if settings.fluxscale == "none":
        return
    factors, what = 1 / found.scale, "the other snapshots"
    if settings.fluxscale != "self":
        beam = kept[0].figures and kept[0].figures.beam_arcsec
        name, what = settings.fluxscale, settings.fluxscale
        tied = tied_to(name, settings.fluxcolumns, found, kept[0], beam or 60.0, warnings)
        factors = np.nan_to_num(factors, nan=1.0) * tied
    elif (groups := len(set(found.group[np.isfinite(factors)]))) > 1:
        warnings.append(
            f"The snapshots form {groups} groups that share no sources, each on a flux scale of "
            "its own. Give a catalogue as fluxscale to tie them together."
        )
    for one, factor in zip(kept, factors, strict=True):
        if factor > 0:
            one.factor = float(factor)
        else:
            warnings.append(f"{one.image}: shares too few sources with {what} to be scaled.")


def _about_all(kept: Sequence[Member], found: Comparison, settings: MosaicSettings) -> list[str]:
    """Warn of what no one snapshot is to blame for."""
    warnings, figures = [], [one.figures for one in kept if one.figures]
    blur = float(np.median([one.blur for one in figures if one.blur] or [1]))
    if settings.deblur and blur > BLUR_LIMIT:
        warnings.append(
            f"The usual snapshot has a blur of {blur:.2f}, and peaks were raised by as much. If "
            "the sources are resolved and not smeared, set deblur='no'."
        )
    elif not settings.deblur and blur > _NOTABLE_BLUR:
        warnings.append(
            f"The usual snapshot has a blur of {blur:.2f}. Integrated fluxes are right, but peaks "
            "are low by as much and the PSF is that of the beams. deblur='yes' mends both."
        )
    errors = [
        one.error_arcsec / one.beam_arcsec
        for one in figures
        if one.error_arcsec and one.beam_arcsec
    ]
    if (error := float(np.median(errors or [0]))) > ERROR_LIMIT_BEAMS:
        warnings.append(f"The usual snapshot is left {error:.2f} beams off. Check the reference.")
    spread = np.nanstd(found.scale) if np.isfinite(found.scale).any() else 0.0
    if np.median(found.scatter) > MOST_SCATTER / 2:
        warnings.append(
            f"The flux of a source differs by {np.median(found.scatter):.0%} between snapshots, "
            "which one factor for each does not explain. Check pb and pbcor."
        )
    elif settings.fluxscale == "none" and spread > _UNEQUAL_SCALES:
        warnings.append(f"The flux scales differ by {spread:.0%} rms. Try fluxscale='self'.")
    bare = [one for one in kept if not one.pb]
    centres = np.array([one.snapshot.circle.centre for one in kept])
    is_wide = sphere.separation(centres, centres[0]).max() > kept[0].snapshot.circle.radius_rad / 10
    if bare and settings.pb is not None and (len(bare) < len(kept) or is_wide):
        warnings.append(
            f"{bare[0].image}: has no primary beam beside it"
            + f", nor have {len(bare) - 1} others" * (len(bare) > 1)
            + ". Such images are taken to be beam-corrected, and are weighted by their local "
            "noise. Give pb, or pb='none' if that is right."
        )
    return warnings
