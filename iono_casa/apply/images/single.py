"""Apply a solution to one image, and undo a header edit."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from iono_casa import __version__
from iono_casa.apply import history
from iono_casa.apply.images.kinds import kind_of
from iono_casa.apply.images.plan import OF_SEVERAL_TIMES, HeaderFit, ImagePlan, Options
from iono_casa.core.errors import IonoError
from iono_casa.core.files import check_output, locked
from iono_casa.core.quantities import format_time
from iono_casa.formats.images import Image, open_image
from iono_casa.formats.images.output import writing
from iono_casa.interface.results.apply import CorrectedImageResult
from iono_casa.solution.content import SolutionData
from iono_casa.solution.statement import Statement, statement_of

if TYPE_CHECKING:
    from iono_casa.apply.images.resampling import Interpolation

_log = logging.getLogger(__name__)

# Pixels across the beam's minor axis below which a warp is known to change peaks, and warns.
_UNDERSAMPLED = 2.5
# Below this many pixels a sharper kernel is used, which keeps positions but rings more.
_SHARP_KERNEL_BELOW = 2.2


def corrections_in(image: Image) -> list[str]:
    """Return the identities of the solutions that the image's history says are in effect."""
    named = dict.fromkeys(step.identity for step in history.steps_in(image.history))
    return [name for name in named if history.times_applied(image.history, name) > 0]


@contextmanager
def held_open(source: Path, target: Path | None, overwrite: bool) -> Iterator[Image]:
    """Open an image that is to be written to `target`, or locked and replaced if that is None."""
    if target is not None:
        check_output(target, overwrite, [source])
    with holding({source: target}), open_image(source) as image:
        yield image


def apply_to_open_image(
    image: Image, data: SolutionData, target: Path | None, options: Options
) -> CorrectedImageResult:
    """Correct an image that is open. To replace it, enter `holding` before it is opened."""
    source, plan = image.path, plan_for(image, data, options)
    header, why = choose_header(plan)
    with writing(image, target, options.overwrite) as path:
        result = write_corrected(plan, header, why, path, target or source)
    result["summary"].append(f"Wrote {target}" if target else f"Changed {source} in place")
    return result


def holding(targets: dict[Path, Path | None]) -> AbstractContextManager[None]:
    """Lock the files that are changed in place, so that other runs wait for them."""
    return locked(*(source for source, target in targets.items() if target is None))


def plan_for(image: Image, data: SolutionData, options: Options) -> ImagePlan:
    """Plan the correction, and refuse it if the image's history shows it already."""
    count = history.times_applied(image.history, data.identity)
    if (count < 0 if options.inverse else count > 0) and not options.force:
        raise IonoError(
            f"{image.path}: its history shows that {data.name} has already been "
            f"{'reversed' if options.inverse else 'applied'}, and twice would put sources wrong "
            "by as much as before. Use the original image, or set force."
        )
    plan = ImagePlan(image, data, options)
    if data.method == "none":
        plan.warnings.append(f"{data.name}: holds no offsets, so nothing has been corrected.")
    if not options.inverse and set(corrections_in(image)) - {data.identity}:
        plan.warnings.append(
            f"{image.path}: another solution was applied to it before. This one is right only "
            "if it was fitted after that."
        )
    return plan


def choose_header(plan: ImagePlan) -> tuple[HeaderFit | None, str]:
    """Return the header to write, or None and the reason why the image must be warped."""
    mode = plan.options.mode
    if mode == "warp":
        return None, ""
    if plan.changes_with_time:
        return None, OF_SEVERAL_TIMES
    if plan.image.grid.is_distorted:
        if mode == "header":
            raise IonoError(
                f"{plan.image.path}: has distortion terms, such as SIP or TPV, which header "
                "mode cannot carry along. Use mode='warp'."
            )
        return None, "it has distortion terms"
    fit = plan.header_fit
    return (None, fit.objection) if fit.objection and mode == "auto" else (fit, "")


def write_corrected(
    plan: ImagePlan, header: HeaderFit | None, why: str, path: Path, outfile: Path
) -> CorrectedImageResult:
    """Write the corrected image, and describe the correction.

    Parameters
    ----------
    plan
        The image and the solution.
    header, why
        The new header; or None to warp the pixels, with the reason for that.
    path, outfile
        The temporary file to write, and the name that it will be given.
    """
    image, mode = plan.image, "header" if header else "warp"
    _log.info("Correcting %s in %s mode.", image.path, mode)
    shift = float(np.median([np.nanmedian(one.shifts_arcsec) for one in plan.by_time()]))
    stated = _statement(plan)
    moved = f'by a median of {shift:.1f}"{_conditions(plan)}'
    if header:
        how = f'header mode, which leaves {header.rms_arcsec:.2f}" rms and at most '
        how += f'{header.max_arcsec:.2f}" of the solution unapplied'
    else:
        kind = kind_of(image) if plan.options.kind == "auto" else plan.options.kind
        interpolation = interpolation_for(plan, kind)
        keeps = {"model": ", keeping sums", "mask": ", as a mask"}.get(kind, "")
        how = f"warp mode ({interpolation}{keeps})" + (f", because {why}" if why else "")
    about = f"Version {__version__} moved the sky {moved} in {how}. The {plan.data.method} "
    about += f"solution was {Path(plan.data.name).name}. {plan.data.info.reason or ''}"
    about = f"{about.rstrip('. ')}. {stated.text}"
    note = history.step_lines(plan.data.identity, plan.options.inverse, mode, about)
    if header:
        edits = image.edits_for(header.grid)
        image.write_edited(path, edits, note + history.edit_lines(image.values_of(edits), edits))
        if header.objection:
            plan.warnings.append(f"{image.path}: {header.objection}. mode='warp' removes that.")
        if image.grid.has_square_pixels and not header.grid.has_square_pixels:
            plan.warnings.append(
                f"{image.path}: its pixels are no longer square, and CASA's imsmooth refuses "
                "such images. mode='warp' keeps them square."
            )
    else:
        from iono_casa.apply.images.warp import Warp

        with image.rewriting(path, note, labels=kind == "mask") as sink:
            for one in plan.by_time():
                Warp(one, image.grid, interpolation, kind).write(sink)
    verb = "Moved the sky back" if plan.options.inverse else "Moved the sky"
    return {
        "mode": mode,
        "infile": str(image.path),
        "outfile": str(outfile),
        "shift": shift,
        "uncertainty": stated.arcsec,
        "statement": stated.text,
        "left_rms": header.rms_arcsec if header else 0.0,
        "left_max": header.max_arcsec if header else 0.0,
        "summary": [f"{verb} {moved} in {how}.", stated.text],
        "warnings": plan.warnings,
    }


def interpolation_for(plan: ImagePlan, kind: str) -> Interpolation:
    """Choose the kernel for this kind of pixel, and warn if the beam is undersampled."""
    if kind != "image":
        return "nearest" if kind == "mask" else "linear" if kind == "map" else "sinc"
    beam = plan.observation.beam
    pixels = beam.minor_arcsec / plan.image.grid.pixel_arcsec if beam else np.inf
    if pixels < _UNDERSAMPLED:
        plan.warnings.append(
            f"{plan.image.path}: the beam is only {pixels:.1f} pixels wide, so the warp keeps "
            "positions and total fluxes but changes peaks, and bright sources ring. "
            "Measure peaks on the original."
        )
    # A smoother kernel would ring less, but it pulls such sources toward the pixels' centres.
    return "sharp sinc" if pixels < _SHARP_KERNEL_BELOW else "sinc"


def _statement(plan: ImagePlan) -> Statement:
    """State the accuracy. For a cube that spans the solution's frequency, state it there."""
    low_hz, high_hz = plan.frequencies_hz[0], plan.frequencies_hz[-1]
    spans = not high_hz or low_hz <= (plan.data.observation.frequency_hz or 0) <= high_hz
    time_mjd = None if plan.changes_with_time else plan.time_mjd
    return statement_of(plan.data, None if spans else plan.frequency_hz, time_mjd)


def _conditions(plan: ImagePlan) -> str:
    low, high = (plan.frequencies_hz[end] / 1e6 for end in (0, -1))
    text = ""
    if low != high:
        text = (
            f", scaled to {len(plan.frequencies_hz)} frequencies from {low:.4g} to {high:.4g} MHz,"
        )
    elif abs(plan.mapping.scale - 1) > 5e-4:
        text = f", scaled by {plan.mapping.scale:.3f} to {low:.4g} MHz,"
    if plan.changes_with_time:
        times = sorted({plane.time_mjd or 0.0 for plane in plan.image.planes})
        text += f" for each of {len(times)} times from {format_time(times[0])}"
        text += f" to {format_time(times[-1])}"
    elif plan.data.epochs and plan.time_mjd:
        text += f" for {format_time(plan.time_mjd)}"
    return text


def step_to_undo(image: Image) -> history.Step:
    """Return the last correction, which must be a header edit that is unchanged since."""
    steps = history.steps_in(image.history)
    if not steps:
        raise IonoError(f"{image.path}: its history shows no correction to undo. Check the name.")
    last, advice = steps[-1], "Use the original, or apply the solution with inverse set."
    if not last.digest:
        raise IonoError(f"{image.path}: was warped, and only a header edit can be undone. {advice}")
    if history.digest_of(image.values_of(last.old_values)) != last.digest:
        raise IonoError(
            f"{image.path}: its coordinates or format have changed since the correction, so the "
            f"old header no longer fits. {advice}"
        )
    return last


def undo_header(source: Path, target: Path | None, *, overwrite: bool) -> CorrectedImageResult:
    """Put back the coordinates that the last correction changed."""
    with held_open(source, target, overwrite) as image:
        last = step_to_undo(image)
        with writing(image, target, overwrite) as path:
            image.write_edited(path, last.old_values, history.undo_lines(last.identity))
    return {
        "mode": "undo",
        "infile": str(source),
        "outfile": str(target or source),
        "summary": [f"Restored the coordinates from before the correction in {target or source}"],
        "warnings": [],
    }
