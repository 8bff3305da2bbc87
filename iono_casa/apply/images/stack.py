"""Correct snapshots and average them, weighted by their noise, with one resampling each."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from iono_casa.apply import history
from iono_casa.apply.images.plan import ImagePlan, Options
from iono_casa.apply.images.single import corrections_in, interpolation_for, plan_for
from iono_casa.apply.images.summing import (
    Summand,
    SumTile,
    box_of,
    outline,
    sum_in_threads,
    unmoved,
)
from iono_casa.apply.images.warp import Warp
from iono_casa.apply.images.weights import SampledPlane
from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.files import check_output
from iono_casa.core.progress import progress
from iono_casa.formats.images import Image, open_image
from iono_casa.formats.images.output import writing
from iono_casa.interface.results.apply import ApplyResult
from iono_casa.solution.content import SolutionData
from iono_casa.solution.statement import RELATIVE_FRAME

# An image whose noise and peak are both under this share of the others' has lost its amplitudes.
# A deeper image has less noise too, but keeps its peak.
_COLLAPSED = 0.3


def stack_images(
    each: Mapping[Path, Options], data: SolutionData | None, target: Path
) -> ApplyResult:
    """Stack images, each with its own options, on the first one's grid.

    With no solution the images are only regridded.
    """
    paths, options = list(each), next(iter(each.values()))
    check_output(target, options.overwrite, paths)
    with open_image(paths[0]) as first:
        plans = [_plan(path, first, data, each[path]) for path in paths]
        note = [f"iono_casa stacked {len(paths)} images, weighted by 1/noise^2"]
        if data is not None:
            about = f"Each at its own time. The solution was {Path(data.name).name}."
            about += f" {RELATIVE_FRAME}" * data.info.relative_frame
            note += history.step_lines(data.identity, False, "warp", about)
        with (
            writing(first, target, options.overwrite) as path,
            tempfile.TemporaryDirectory(dir=path.parent) as scratch,
        ):
            files = [Path(scratch, f"{number}.npy") for number in range(len(paths))]
            weights, peaks = np.array([*map(_weigh, progress(paths, "Weighing"), files)]).T
            if not weights.any():
                raise IonoError(f"{paths[0]}: no image has any noise to weight by. Check them.")
            reasons = _left_out(weights, peaks)
            weights[list(reasons)] = 0
            terms = [
                Summand(lambda plan=plan: plan, box, file)  # type: ignore[misc]
                for plan, file, weight in zip(plans, files, weights, strict=True)
                if weight and (box := box_of(outline(plan), first.grid))
            ]
            plans[0].image = first
            with first.rewriting(path, note, labels=False) as sink:
                layers = Warp(plans[0], first.grid, "nearest", "image") if sink.layers else None

                def put(tile: SumTile, sums: Floats) -> None:
                    for plane, (mean, _) in zip(first.planes[tile.first :], sums, strict=False):
                        others = layers.rows(plane, *tile[:2], sink)[1:] if layers else []
                        sink.put(plane, tile.start, [mean, *others])

                sum_in_threads(terms, first.grid, len(first.planes), put)
    shares = weights / weights.sum()
    warnings = [text for plan in plans for text in plan.warnings]
    warnings += [
        f"{paths[number]}: {reason}, and was left out of the stack."
        for number, reason in reasons.items()
    ]
    return {
        "mode": "warp",
        "stack": str(target),
        "outfile": str(target),
        "weights": dict(zip(map(str, paths), shares.tolist(), strict=True)),
        "summary": [
            f"Stacked {np.count_nonzero(shares)} images, each with {shares.min():.1%} to "
            f"{shares.max():.1%} of the weight, into {target}"
        ],
        "warnings": list(dict.fromkeys(warnings)),
    }


def _plan(path: Path, first: Image, data: SolutionData | None, options: Options) -> ImagePlan:
    with open_image(path) as image:
        if image.has_times:
            raise IonoError(
                f"{path}: has a time axis, and a stack is made of images of one time each. "
                "Correct the cube without stack, and average its planes."
            )
        known, pixel_ratio = image.observation, image.grid.pixel_arcsec / first.grid.pixel_arcsec
        for what, differs in (
            ("planes", [p.stokes for p in image.planes] != [p.stokes for p in first.planes]),
            ("unit", image.unit.lower() != first.unit.lower()),
            ("pixel size", not 0.9 < pixel_ratio < 1.1),
        ):
            if differs:
                raise IonoError(
                    f"{path}: differs from {first.path} in {what}. Stack like with like."
                )
        if data is None:
            plan = unmoved(image)
            if not corrections_in(image):
                plan.warnings.append(f"{path}: was stacked, though it shows no correction.")
        else:
            plan = plan_for(image, data, replace(options, in_series=True))
    x, y = first.grid.to_pixel(plan.xyz)
    if not ((x > -1) & (x < first.shape[1]) & (y > -1) & (y < first.shape[0])).any():
        raise IonoError(
            f"{path}: does not overlap {first.path}, whose grid the stack takes. Leave it "
            "out, or make a mosaic with ionomosaic."
        )
    interpolation_for(plan, "image")  # warns of a beam that is undersampled
    model = first.observation
    for what, mine, theirs in (
        ("frequency", known.frequency_hz, model.frequency_hz),
        ("beam", known.beam and known.beam.mean_arcsec, model.beam and model.beam.mean_arcsec),
    ):
        if mine and theirs and abs(mine / theirs - 1) > 0.05:
            plan.warnings.append(
                f"The images differ in {what} by over 5%, and the stack's header has that of "
                f"{first.path}. Fluxes measured on it may be off."
            )
    return plan


def _weigh(path: Path, file: Path) -> tuple[float, float]:
    """Save the maps of an image's local weights, and give their median and its peak."""
    with open_image(path) as image:
        # A spectral index is as good as the brightness that it was fitted to.
        guide = next((plane for plane in image.planes if plane.is_brightness), image.planes[0])
        maps, weight, peak = [], 0.0, 0.0
        for plane in image.planes:
            sample = SampledPlane.of(image, plane if plane.is_brightness else guide)
            weights = np.nan_to_num(sample.local_noise**-2.0)
            maps.append(np.array([np.ones_like(weights), weights], np.float32))
            if weights.any():
                weight += float(np.median(weights[sample.has_data > 0]))
                peak = max(peak, sample.peak)
    np.save(file, maps)
    return weight, peak


def _left_out(weights: Floats, peaks: Floats) -> dict[int, str]:
    """Give the reason for each image that must have no part in the stack, by its number."""
    reasons = {}
    for number, (weight, peak) in enumerate(zip(weights, peaks, strict=True)):
        others = (weights > 0) & (np.arange(len(weights)) != number)
        if not weight:
            reasons[number] = "is blank or has no noise to weight it by"
        elif others.any():
            noise = (np.median(weights[others]) / weight) ** 0.5
            if max(noise, height := peak / np.median(peaks[others])) < _COLLAPSED:
                reasons[number] = (
                    f"has {height:.2g} times the peak of the others and {noise:.2g} times their "
                    "noise, so its flux scale is wrong"
                )
    return reasons
