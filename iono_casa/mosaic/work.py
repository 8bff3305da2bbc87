"""What a worker does in each stage of a mosaic. Its arguments and its replies are JSON."""

from __future__ import annotations

import json
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa.apply.images.plan import ImagePlan, Options
from iono_casa.apply.images.single import plan_for
from iono_casa.apply.images.summing import Box, Summand, SumTile, sum_tile, unmoved
from iono_casa.batch.night.part import part_of
from iono_casa.batch.night.saved import SavedImage
from iono_casa.batch.night.work import fitted, of_images, write_frame
from iono_casa.batch.records import stamp
from iono_casa.batch.settings import request_of
from iono_casa.batch.workers import Reply
from iono_casa.core.compute import single_threaded_blas
from iono_casa.core.errors import IonoError, NoCalibratorsError
from iono_casa.core.observation import Observation
from iono_casa.formats.images import PixelGrid, open_image
from iono_casa.ladder.arguments import FitArguments
from iono_casa.ladder.request import Request
from iono_casa.mosaic.members import middle_band
from iono_casa.solution.content import SolutionData
from iono_casa.solution.file import read_solution, write_solution

TASK = f"{__name__}:do_job"
# A tile's snapshots are mostly those of the tile before it, so this many plans are kept.
_PLANS_KEPT = 24


def request_for(arguments: dict[str, Any]) -> Request:
    """Parse the arguments of the fit, from which those that were not given are missing."""
    return request_of(dict.fromkeys(FitArguments.__annotations__, "") | arguments)


def do_job(stage: str, **given: Any) -> Reply:
    """Do one job of a stage. `given` has its own arguments and those of the fit."""
    with single_threaded_blas():
        stages = {"measure": _measure, "frame": _frame, "fit": _fit, "sum": _sum}
        return stages[stage](request_for(given), given)


def _measure(request: Request, given: dict[str, Any]) -> Reply:
    from iono_casa.mosaic.survey import blur_map, find_sources, save_array, weight_maps

    path, pb = Path(given["image"]), Path(given["pb"]) if given["pb"] else None
    sources, maps, blur = map(Path, given["outputs"])
    with open_image(path) as image:
        saved = find_sources(replace(of_images(request, [path, path]), reference=["auto"]), image)
        snapshot = middle_band(saved)
        weights = weight_maps(image, snapshot, pb, given["pbcor"], given["pblimit"], saved.warnings)
        save_array(maps, weights)
        save_array(blur, blur_map(image, snapshot))
    saved.write(sources)
    return {"warnings": saved.warnings}


def _frame(request: Request, given: dict[str, Any]) -> Reply:
    from iono_casa.mosaic.frame import relative_frame

    snapshots = [middle_band(SavedImage.read(Path(name))) for name in given["sources"]]
    frame, groups = relative_frame(snapshots, request)
    if not groups or groups == len(snapshots):
        raise IonoError(
            f'{snapshots[0].name}: reference="self" aligns snapshots through the sources that they '
            "share, and these share none. Give a catalogue, or reference='none'."
        )
    places = np.c_[frame.ra_deg, frame.dec_deg]
    write_frame(Path(given["outputs"][0]), places, frame.flux_jy, frame.east_error_arcsec)
    warning = (
        f"The snapshots form {groups} groups that share no sources, each in a frame of its own. "
        "Give a catalogue as the reference to tie them together."
    )
    return {"warnings": [warning] * (groups > 1)}


def _fit(request: Request, given: dict[str, Any]) -> Reply:
    """Fit the `sources` of some images together, and write a solution for each that it `serves`.

    Finding no match is a result, which a rerun need not seek again.
    """
    saved = {name: SavedImage.read(Path(name)) for name in given["sources"]}
    try:
        data = fitted(request, list(saved.values()), given["frame"] and Path(given["frame"]))
    except NoCalibratorsError as error:
        for output in given["outputs"]:
            Path(output).unlink(missing_ok=True)
        return {"warnings": [str(error)]}
    for name, output in zip(given["serves"], given["outputs"], strict=True):
        others = [str(one.path) for key, one in saved.items() if key != name]
        write_solution(part_of(data, saved[name], others) if others else data, Path(output), True)
    return {"warnings": []}


def _sum(request: Request, given: dict[str, Any]) -> Reply:
    recipe = json.loads(Path(given["recipe"]).read_text("utf-8"))
    (rows, columns), (across, up), crval, crpix, matrix, cards = recipe["grid"]
    grid = PixelGrid(
        (rows, columns), (across, up), np.array(crval), np.array(crpix), np.array(matrix), cards
    )
    terms = [
        Summand(
            partial(plan_of, Path(image), solution and Path(solution), request.inputs[0].given),
            Box(*box),
            Path(maps),
        )
        for image, solution, box, maps in recipe["terms"]
    ]
    np.save(given["output"], sum_tile(terms, grid, SumTile(*given["tile"])))
    return {}


def plan_of(image: Path, solution: Path | None, typed: Observation) -> ImagePlan:
    """Plan a snapshot's correction. `typed` has any frequency and beam that the user gave."""
    return _plan(image, solution, typed, str([stamp(path) for path in (image, solution) if path]))


@lru_cache(_PLANS_KEPT)
def _plan(path: Path, solution: Path | None, typed: Observation, stamps: str) -> ImagePlan:
    options = Options(frequency_hz=typed.frequency_hz, beam=typed.beam, in_series=True)
    with open_image(path) as image:
        if solution is None:
            return unmoved(image, typed.beam)
        return plan_for(image, _solution(solution, str(stamp(solution))), options)


@lru_cache(1)  # the solution of a whole night may serve every snapshot
def _solution(path: Path, stamps: str) -> SolutionData:
    return read_solution(path)


def forget_plans() -> None:
    """Free the plans and the solution that are kept."""
    _plan.cache_clear()
    _solution.cache_clear()
