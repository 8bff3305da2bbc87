"""Correct snapshots and average them, weighted by their noise, with one resampling each."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from iono_casa.apply import history
from iono_casa.apply.images.plan import ImagePlan, Options
from iono_casa.apply.images.single import corrections_in, interpolation_for, plan_for
from iono_casa.apply.images.warp import Warp, for_blocks
from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.files import check_output
from iono_casa.core.observation import Observation
from iono_casa.core.progress import progress
from iono_casa.formats.images import Image, Plane, open_image
from iono_casa.formats.images.output import writing
from iono_casa.interface.results.apply import ApplyResult
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.statement import RELATIVE_FRAME

# The standard deviation of a Gaussian over its median absolute deviation.
_SIGMA_PER_MAD = 1.4826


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
            tempfile.TemporaryFile(dir=path.parent) as scratch,
        ):
            sums = _Sums(scratch, first)
            noises = [sums.add(plan) for plan in progress(plans, "Stacking")]
            if not np.isfinite(noises).any():
                raise IonoError(f"{paths[0]}: no image has any noise to weight by. Check them.")
            plans[0].image = first
            with first.rewriting(path, note, labels=False) as sink:
                layers = Warp(plans[0], first.grid, "nearest", "image") if sink.layers else None

                def finish(plane: Plane, start: int, stop: int) -> None:
                    others = layers.rows(plane, start, stop, sink)[1:] if layers else []
                    sink.put(plane, start, [sums.mean(plane, start, stop), *others])

                for_blocks(finish, first.planes, first.shape, "Writing")
    weights = np.nansum(np.power(noises, -2.0), axis=1)
    shares = weights / weights.sum()
    warnings = [text for plan in plans for text in plan.warnings]
    warnings += [
        f"{path}: is blank or has no noise to weight it by, and was left out of the stack."
        for path, share in zip(paths, shares, strict=True)
        if not share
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
            nothing = OffsetField.shift(image.grid.footprint())
            plan = ImagePlan(
                image, SolutionData("none", Observation(), nothing), Options(scale=False)
            )
            if not corrections_in(image):
                plan.warnings.append(f"{path}: was stacked, though it shows no correction.")
        else:
            plan = plan_for(image, data, replace(options, in_series=True))
    x, y = first.grid.to_pixel(plan.xyz)
    if not ((x > -1) & (x < first.shape[1]) & (y > -1) & (y < first.shape[0])).any():
        raise IonoError(
            f"{path}: does not overlap {first.path}, whose grid the stack takes. Leave it out."
        )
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


def noise_of(image: Image, plane: Plane) -> float:
    """Estimate a plane's rms from the median absolute deviation of some rows, or return NaN."""
    values = image.sample_rows(plane)
    values = values[np.isfinite(values) & (values != 0)]
    deviation = float(np.median(np.abs(values - np.median(values)))) if len(values) else 0.0
    return _SIGMA_PER_MAD * deviation or np.nan


class _Sums:
    """Sums of weighted pixels and of weights, kept in a file so that memory stays flat."""

    def __init__(self, file: IO[bytes], like: Image) -> None:
        self._file, self._like = file, like
        self._numbers = {plane.index: number for number, plane in enumerate(like.planes)}
        self._row_bytes = 2 * 8 * like.shape[1]
        file.truncate(len(like.planes) * like.shape[0] * self._row_bytes)

    def add(self, plan: ImagePlan) -> list[float]:
        """Add an image, and return the noise of each of its planes."""
        with open_image(plan.image.path) as plan.image:
            image = plan.image
            noises = [noise_of(image, plane) for plane in image.planes]
            # A spectral index is as good as the brightness that it was fitted to.
            pairs = list(zip(image.planes, noises, strict=True))
            first = next((noise for plane, noise in pairs if plane.is_brightness), noises[0])
            noises = [noise if plane.is_brightness else first for plane, noise in pairs]
            warp = Warp(plan, self._like.grid, interpolation_for(plan, "image"), "image")

            def work(plane: Plane, start: int, stop: int) -> None:
                number = self._numbers[plane.index]
                values = warp.rows(image.planes[number], start, stop)[0]
                good, sums = np.isfinite(values), self._read(plane, start, stop)
                weight = np.float64(noises[number]) ** -2
                sums[:, 0] += np.where(good, values, 0) * weight
                sums[:, 1] += good * weight
                if os.pwrite(self._file.fileno(), sums.data, self._at(plane, start)) < sums.nbytes:
                    raise OSError("no space is left")

            usable = [p for p, noise in zip(self._like.planes, noises, strict=True) if noise > 0]
            for_blocks(work, usable, self._like.shape, "Warping")
        return noises

    def mean(self, plane: Plane, start: int, stop: int) -> Floats:
        """Return rows of the weighted mean, which are blank where no image has data."""
        sums = self._read(plane, start, stop)
        with np.errstate(invalid="ignore"):
            return (sums[:, 0] / sums[:, 1]).astype(np.float32)

    def _at(self, plane: Plane, row: int) -> int:
        return (self._numbers[plane.index] * self._like.shape[0] + row) * self._row_bytes

    def _read(self, plane: Plane, start: int, stop: int) -> Floats:
        sums = np.empty((stop - start, 2, self._like.shape[1]))
        os.preadv(self._file.fileno(), [sums.data], self._at(plane, start))
        return sums
