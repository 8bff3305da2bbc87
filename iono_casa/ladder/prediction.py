"""The whole of a run of ionopredict, from parsed arguments to the result."""

from __future__ import annotations

import math
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from iono_casa.core.arrays import Floats
from iono_casa.core.files import check_output, tagged
from iono_casa.core.observation import Observation
from iono_casa.core.sphere import ARCSEC
from iono_casa.formats.ms.info import is_ms, read_ms
from iono_casa.interface.results.fit import PredictResult
from iono_casa.predict.target import Target, find_target
from iono_casa.predict.theory import required, theory_solution
from iono_casa.solution.content import SolutionData
from iono_casa.solution.file import write_solution
from iono_casa.solution.records import to_json
from iono_casa.solution.statement import with_statement
from iono_casa.transfer.solution import transfer_solution


@dataclass(frozen=True)
class PredictionRequest:
    """The arguments of ionopredict, parsed. The task's docstring describes them."""

    image: Path | None
    vis: Path | None
    direction: Floats | None
    given: Observation
    """The frequency, time, duration and site that were typed."""
    radius_arcsec: float | None
    ionosphere: list[str]
    relativeto: str
    f107: float
    calibrators: list[str]
    interpolation: str

    @property
    def inputs(self) -> list[Path]:
        """The image and the measurement set, where they are given."""
        return [path for path in (self.image, self.vis) if path]


def run_prediction(
    request: PredictionRequest, output: Path | None, overwrite: bool
) -> PredictResult:
    """Predict a solution and write it. With no `output` it is named after the input, if any."""
    if output is None and request.inputs:
        output = tagged(request.inputs[0], "sol", ".fits")
    if output is not None:
        words = (*request.ionosphere, *request.calibrators)
        # A longer word is a list of numbers, and the system would refuse it as a file's name.
        named = [Path(word).expanduser() for word in words if len(word) < 250]
        check_output(output, overwrite, [*request.inputs, *named])
    data = with_statement(_solution(request, _target(request)))
    if output is not None:
        write_solution(data, output, overwrite)
    start = {"method": data.method, "n_matched": 0, "solution": str(output or "")}
    result: PredictResult = start | to_json(data.info)
    result["summary"].append(
        f"Wrote {output}." if output else "No solution was written: name a file with solution."
    )
    return result


def _target(request: PredictionRequest) -> Target:
    path, vis = request.image, request.vis
    if path is not None and vis is None and is_ms(path):
        path, vis = None, path
    ms, image = None if vis is None else read_ms(vis), None
    with ExitStack() as stack:
        if path is not None:
            from iono_casa.formats.images import open_image

            image = stack.enter_context(open_image(path))
        target = find_target(image, ms, request.direction, request.given)
    if request.radius_arcsec is None:
        return target
    radius_rad = min(request.radius_arcsec * ARCSEC, math.pi / 2)
    return replace(target, circle=target.circle.with_radius(radius_rad))


def _solution(request: PredictionRequest, target: Target) -> SolutionData:
    field = target.circle, target.observation
    if request.calibrators:
        return transfer_solution(*field, request.calibrators, interpolation=request.interpolation)
    required(target.observation, str(request.inputs[0]) if request.inputs else "the input")
    return theory_solution(
        *field,
        ionosphere=request.ionosphere,
        relativeto=request.relativeto,
        ms=target.ms,
        f107=request.f107,
        pointing=target.pointing,
    )
