"""The whole of a run of ionofit or ionocorrect, from parsed arguments to the result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from iono_casa.apply.images.plan import Options
from iono_casa.apply.images.single import apply_to_open_image, holding
from iono_casa.core.errors import NoCalibratorsError
from iono_casa.interface.results.fit import CorrectResult, FitResult
from iono_casa.ladder.fallback import ADVICE
from iono_casa.ladder.opened import OpenInputs, open_inputs
from iono_casa.ladder.outputs import FitOutputs
from iono_casa.ladder.request import Request
from iono_casa.ladder.select import best_solution
from iono_casa.solution.content import SolutionData


def run_fit(request: Request, outputs: FitOutputs) -> FitResult:
    """Find the best solution for the inputs, and write it with the other outputs."""
    outputs.check(request.files)
    with open_inputs(request) as opened:
        data = replace(best_solution(request, opened), name=str(outputs.solution))
        return outputs.write(data, opened.first_image)


def run_correction(
    request: Request,
    outputs: FitOutputs,
    target: Path | None,
    options: Options,
    solve: Callable[[Request, OpenInputs], SolutionData] = best_solution,
) -> CorrectResult:
    """Fit the request's one image, and write it corrected to `target`, or in place for None.

    `outputs` are the other files to write, `options` say how to correct the image, and `solve`
    finds its solution.
    """
    source, typed = request.inputs[0].path, request.inputs[0].given
    outputs.check(request.files, target)
    with (
        holding({source: target}),
        open_inputs(request) as opened,
        opened.image(source) as image,
    ):
        data = replace(solve(request, opened), name=str(outputs.solution))
        if data.method == "none":
            raise NoCalibratorsError(f"{data.info.reason}. Give what is missing, or vis. {ADVICE}")
        # The solution remembers any time that was typed.
        options = replace(options, frequency_hz=typed.frequency_hz, beam=typed.beam)
        applied = apply_to_open_image(image, data, target, options)
        fitted = outputs.write(data, image)
    *about_the_fit, files_written = fitted["summary"]
    about_the_image = [line for line in applied["summary"] if line not in fitted["summary"]]
    summary = [*about_the_fit, *about_the_image, files_written]
    warnings = list(dict.fromkeys(fitted["warnings"] + applied["warnings"]))
    return {**applied, **fitted, "summary": summary, "warnings": warnings}
