"""What a worker does in each stage of a night."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa.apply.images.plan import Options
from iono_casa.batch.night.part import part_of
from iono_casa.batch.night.saved import SavedImage
from iono_casa.batch.settings import request_of
from iono_casa.batch.table import time_and_frequency
from iono_casa.batch.workers import Reply
from iono_casa.core.arrays import Floats
from iono_casa.core.compute import single_threaded_blas
from iono_casa.core.errors import IonoError
from iono_casa.core.files import replacing
from iono_casa.infield.epochs import by_pointing, by_time
from iono_casa.ladder.arguments import parse_outputs
from iono_casa.ladder.measure import measure_input
from iono_casa.ladder.opened import OpenInputs, open_inputs
from iono_casa.ladder.outputs import FitOutputs
from iono_casa.ladder.request import Request
from iono_casa.ladder.run import run_correction
from iono_casa.ladder.select import solution_of
from iono_casa.solution.content import SolutionData
from iono_casa.solution.file import read_solution
from iono_casa.solution.statement import with_statement
from iono_casa.timing.recall import timing_of


def do_stage_job(given: Mapping[str, Any]) -> Reply:
    """Do a job that `NightPlan` made. `given` has its arguments and all those of ionocorrect."""
    request, output = request_of(given), Path(given["output"])
    if given["stage"] == "measure":
        return _measure(request, Path(given["image"]), output)
    sources = [Path(name) for name in given["sources"]]
    if given["stage"] == "frame":
        return _make_frame(request, sources, output)
    outputs = parse_outputs(output, output, True, report=given["report"])
    return _fit_window(request, sources, outputs, Path(given["frame"]) if given["frame"] else None)


def correct_in_window(given: Mapping[str, Any]) -> dict[str, object]:
    """Correct an image as ionocorrect does, but with its part of the solution of its window."""
    saved, target = SavedImage.read(Path(given["sources"])), Path(given["outfile"])
    window, frame = read_solution(given["window"]), Path(given["frame"]) if given["frame"] else None
    (first, *later), request = saved.inputs, request_of(given)
    if not later and timing_of(first.file, window).data is not window:
        # Its date is wrong. A fit of its own gives the matches and figures that the window lacks.
        data = fitted(request, [saved], frame)
        own_lines = (text for text in window.info.warnings if text.startswith(f"{saved.path}:"))
        warnings = tuple(dict.fromkeys([*own_lines, *data.info.warnings]))
        data = replace(data, info=replace(data.info, warnings=warnings))
    else:
        data = part_of(window, saved, given["others"])
    options = Options(given["mode"], overwrite=True, force=given["force"], scale=given["scale"])
    outputs = parse_outputs(target, given["solution"], True, report=given["report"])
    request = of_images(request, [saved.path])
    result = run_correction(request, outputs, target, options, solve=lambda *_: data)
    own = replace(data.observation, frequency_hz=saved.snapshots[0].observation.frequency_hz)
    return {**result, **time_and_frequency(own), "window": given["window"]}


def _measure(request: Request, image: Path, output: Path) -> Reply:
    """Find an image's sources, save them in `output`, and give its time and field."""
    # As one of several, it may lack a beam or sources, and its neighbours stand in for it.
    request = of_images(request, [image, image])
    warnings: list[str] = []
    with single_threaded_blas(), open_inputs(request) as opened, opened.image(image) as held:
        if (time_mjd := request.inputs[0].given.time_mjd or held.observation.time_mjd) is None:
            raise IonoError(
                f"{image}: has no time, so it has no place in a night. Give it a DATE-OBS with "
                "the time of day, or leave out night."
            )
        inputs = measure_input(request.inputs[0], request, opened, warnings)
    SavedImage(image, inputs, warnings).write(output)
    circle = inputs[0].snapshots[0].circle
    return {"time_mjd": time_mjd, "centre": circle.centre.tolist(), "radius_rad": circle.radius_rad}


def _make_frame(request: Request, sources: Sequence[Path], output: Path) -> Reply:
    """Align some images of a field with one another, and list their sources' mean positions."""
    saved = [SavedImage.read(path) for path in sources]
    if len(by_pointing(by_time([one for image in saved for one in image.snapshots])[0])) > 1:
        raise IonoError(
            f"{saved[0].path}: the pointing moves on by more than the field's radius, so no "
            "sources tie its ends into one frame. Give a catalogue or a mosaic as the reference."
        )
    pairs = fitted(replace(request, check=["none"]), saved, None).matches
    pairs = pairs[pairs["used"]]
    places, source = np.unique(
        np.c_[pairs["ref_ra"], pairs["ref_dec"]], axis=0, return_inverse=True
    )
    counts = np.bincount(source.ravel())
    fluxes = np.bincount(source.ravel(), pairs["flux"]) / counts
    errors = np.bincount(source.ravel(), pairs["error"] ** -2.0) ** -0.5
    write_frame(output, places, fluxes, errors)
    return {"sources": list(map(str, sources))}


def write_frame(path: Path, places_deg: Floats, fluxes: Floats, errors_arcsec: Floats) -> None:
    """Write the sources of a relative frame as a catalogue. `places_deg` is RA and Dec, (n, 2)."""
    with replacing(path, overwrite=True) as partial:
        header = "ra_deg,dec_deg,flux,err_ra_arcsec,err_dec_arcsec"
        rows = np.c_[places_deg, fluxes, errors_arcsec, errors_arcsec]
        np.savetxt(partial, rows, "%.12g", ",", header=header, comments="")


def _fit_window(
    request: Request, sources: Sequence[Path], outputs: FitOutputs, frame: Path | None
) -> Reply:
    """Fit the saved `sources` of a window, against the catalogue `frame` if there is one."""
    data = fitted(request, [SavedImage.read(path) for path in sources], frame)
    outputs.write(replace(data, name=str(outputs.solution)), None)
    return {"warnings": list(data.info.warnings)}


def fitted(request: Request, saved: Sequence[SavedImage], frame: Path | None) -> SolutionData:
    """Fit saved images together, against the catalogue `frame` if their frame is relative."""
    request = replace(of_images(request, [one.path for one in saved]), fallback="none")
    if frame is not None:
        request = replace(request, reference=[str(frame)], refcolumns="", reference_error=None)
    inputs = [one for image in saved for one in image.inputs]
    warnings = [text for image in saved for text in image.warnings]
    data = solution_of(inputs, request, OpenInputs(None, request.vis), warnings)
    if frame is None:
        return data
    info = replace(data.info, reference="self", reference_error_arcsec=None, relative_frame=True)
    return with_statement(replace(data, info=info))


def of_images(request: Request, images: Sequence[Path]) -> Request:
    """Give a request whose one input stands for any image these images instead."""
    return replace(request, inputs=[replace(request.inputs[0], image=path) for path in images])
