"""Find a solution for a field in which no source matches the reference."""

from __future__ import annotations

from dataclasses import replace

from iono_casa.core.errors import IonoError, NoCalibratorsError
from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.snapshot import Snapshot
from iono_casa.ionosphere.scatter import erickson_rad
from iono_casa.ladder.opened import OpenInputs
from iono_casa.ladder.request import Request
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.info import SolutionInfo

ADVICE = "Check the image and the reference."
# With no frequency, the scatter is stated for the VLA's 4 m band.
_UNKNOWN_HZ = 74e6


def fallback_solution(
    snapshots: list[Snapshot], request: Request, opened: OpenInputs
) -> SolutionData:
    """Use a transfer if calibrators are given, else theory, else no correction, and say why."""
    snapshot = snapshots[len(snapshots) // 2]
    reason, image = snapshot.failure, opened.first_image
    if image is not None and image.has_times:  # the prediction must hold for every plane
        span = image.observation
        known = replace(snapshot.observation, time_mjd=span.time_mjd, duration_s=span.duration_s)
        snapshot = replace(snapshot, observation=known)
    if request.fallback == "none" or len(request.inputs) > 1:
        raise NoCalibratorsError(f"{reason}. {ADVICE}")
    method = request.fallback
    if method == "auto":
        method = "transfer" if request.calibrators else "theory"
        asked_for = request.calibrators or request.ionosphere != ["auto"]
        if (lacking := _lacking(snapshot)) and not asked_for:
            return _no_correction(snapshot, f"{reason}; and a prediction needs the {lacking}")
    try:
        data = predicted(snapshot, request, opened, method)
    except IonoError as error:
        raise IonoError(f"{reason}. Nor can {method} stand in: {error}") from error
    warning = f"No in-field fit, so {method} was used: {reason}."
    info = replace(data.info, reason=reason, warnings=(warning, *data.info.warnings))
    return replace(data, matches=snapshot.table(), info=info)


def predicted(
    snapshot: Snapshot, request: Request, opened: OpenInputs, method: str
) -> SolutionData:
    """Predict the snapshot's offsets by the method "transfer" or "theory"."""
    from iono_casa.predict.target import find_target
    from iono_casa.predict.theory import theory_solution
    from iono_casa.transfer.solution import transfer_solution

    field = snapshot.circle, snapshot.observation
    if method == "transfer":
        if not request.calibrators:
            raise IonoError("it needs calibrators=, the solutions or offsets of other fields.")
        return transfer_solution(*field, request.calibrators, interpolation=request.interpolation)
    image = opened.first_image
    direction = None if image else snapshot.circle.centre
    target = find_target(image, opened.ms, direction, snapshot.observation)
    return theory_solution(
        *field,
        ionosphere=request.ionosphere,
        relativeto=request.relativeto,
        ms=target.ms,
        f107=request.f107,
        pointing=target.pointing,
    )


def _lacking(snapshot: Snapshot) -> str:
    """Name what a prediction needs and the snapshot lacks, or give ""."""
    known = snapshot.observation
    needed = {"frequency": known.frequency_hz, "time": known.time_mjd, "site": known.site}
    return " and ".join(name for name, value in needed.items() if value is None)


def _no_correction(snapshot: Snapshot, reason: str) -> SolutionData:
    """Make a solution that moves nothing, with a usual night's scatter as its uncertainty."""
    sigma_rad = float(2**0.5 * erickson_rad(snapshot.observation.frequency_hz or _UNKNOWN_HZ))
    field = OffsetField.shift(snapshot.circle, sigma_rad=sigma_rad)
    info = SolutionInfo(
        model="none",
        reason=reason,
        uncertainty_arcsec=sigma_rad / ARCSEC,
        summary=("No correction was found.",),
        warnings=(f"This solution corrects nothing: {reason}.",),
    )
    return SolutionData("none", snapshot.observation, field, matches=snapshot.table(), info=info)
