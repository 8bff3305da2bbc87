"""Work out the figures, summary and warnings of a predicted solution."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.observation import Site
from iono_casa.core.quantities import format_time
from iono_casa.core.sphere import ARCSEC
from iono_casa.ionosphere.layers import Forecast
from iono_casa.ionosphere.scatter import MEDIAN_OVER_RMS
from iono_casa.ionosphere.sun import near_sunrise
from iono_casa.predict.calibration import GainCalibration
from iono_casa.predict.sampling import angle_text, median_arcsec, shift_text
from iono_casa.predict.sky import MOST_OPACITY
from iono_casa.predict.track import Track
from iono_casa.solution.content import SolutionData
from iono_casa.solution.info import PredictionInfo, SolutionInfo, TheoryInfo

# A lower field, or a longer wait for a calibrator, earns a warning. Neither changes a figure.
_LOW_DEG = 20.0
_LONG_WAIT_DAYS = 2 / 24


@dataclass(frozen=True, eq=False)
class Outcome:
    """The facts about a prediction that its summary and warnings need.

    `probes` are the field's directions above the horizon, `absolute_rad` is the east and north
    refraction of its centre before calibration, and `traced` says that rays were traced.
    """

    site: Site
    track: Track
    forecast: Forecast
    reference: GainCalibration | None
    probes: Floats
    absolute_rad: Floats
    elevations_deg: Floats
    opacity: float
    traced: bool


def field_figures(
    data: SolutionData, track: Track, probes: Floats
) -> tuple[SolutionInfo, PredictionInfo]:
    """Work out the figures that every prediction has, as medians over the directions `probes`.

    The second record is the `prediction` of the first.
    """
    field = data.main_field
    mean = field.offsets(probes)
    wander = np.array([epoch.offsets(probes) - mean for _, epoch in data.epochs])
    smearing = np.sqrt(track.mean(sphere.dot(wander, wander))) if data.epochs else np.zeros(1)
    sigma = median_arcsec(field.uncertainty(probes))
    east, north = sphere.components(
        field.offsets(field.circle.centre), sphere.east_north(field.circle.centre)
    )
    figures = PredictionInfo(
        offset_east_arcsec=float(east / ARCSEC),
        offset_north_arcsec=float(north / ARCSEC),
        smearing_arcsec=median_arcsec(smearing),
        n_epochs=len(track.times_mjd),
    )
    info = SolutionInfo(
        offset_before_arcsec=median_arcsec(sphere.norm(mean)),
        offset_after_arcsec=sigma * MEDIAN_OVER_RMS,
        uncertainty_arcsec=sigma,
        prediction=figures,
    )
    return info, figures


def expectation_text(info: SolutionInfo) -> str:
    """Say what a prediction removes and what it leaves. The caller ends the sentence."""
    return (
        f"The median offset to remove is {angle_text(info.offset_before_arcsec or 0.0)}. Expect a "
        f"median error of {angle_text(info.offset_after_arcsec or 0.0)} to remain"
    )


def track_line(track: Track, smearing_arcsec: float) -> list[str]:
    """Give the summary's line on smearing, if the observation is more than a snapshot."""
    if len(track.times_mjd) == 1:
        return []
    return [
        f"Averaged from {format_time(track.times_mjd[0])} to {format_time(track.times_mjd[-1])}; "
        f"the offset's change in that time smears sources by {angle_text(smearing_arcsec)} rms."
    ]


def describe(data: SolutionData, outcome: Outcome, notes: list[str]) -> SolutionInfo:
    """Give the figures, summary and warnings of a prediction. `notes` are earlier warnings."""
    info, figures = field_figures(data, outcome.track, outcome.probes)
    east, north = (float(value / ARCSEC) for value in outcome.absolute_rad)
    site, reference, track = outcome.site, outcome.reference, outcome.track
    overhead = np.array([site.longitude_deg]), np.array([site.latitude_deg])
    states = outcome.forecast.snapshots[: len(track.times_mjd)]
    theory = TheoryInfo(
        absolute_east_arcsec=east,
        absolute_north_arcsec=north,
        elevation_deg=float(track.mean(outcome.elevations_deg)),
        vtec_tecu=float(track.mean(np.array([one.tec(*overhead)[0] for one in states]))),
        ionosphere=outcome.forecast.description,
        relativeto=reference.kind if reference else "none",
        wedge_arcsec=median_arcsec(sphere.norm(data.parts["wedge"].offsets(outcome.probes))),
        spherical_arcsec=median_arcsec(
            sphere.norm(data.parts["spherical"].offsets(outcome.probes))
        ),
    )
    model = "ray trace" if outcome.traced else "first order"
    summary = (
        f"Predicted from {theory.ionosphere}: {theory.vtec_tecu:.1f} TECU overhead, {model}.",
        f"At {(data.observation.frequency_hz or 0) / 1e6:.5g} MHz and {theory.elevation_deg:.0f} "
        f"degrees elevation the field centre is refracted {shift_text(east, north)}.",
        _relative_line(reference, figures),
        *track_line(track, figures.smearing_arcsec),
        f"{expectation_text(info)}: a prediction removes the regular refraction only, not "
        "travelling disturbances.",
    )
    warnings = (*notes, *outcome.forecast.warnings, *_warnings(data, outcome, info, figures))
    return replace(info, model=model, theory=theory, summary=summary, warnings=warnings)


def _relative_line(reference: GainCalibration | None, figures: PredictionInfo) -> str:
    if reference is None:
        return "Offsets are absolute. They overcorrect data that were phase-calibrated on the sky."
    if reference.kind == "calibrator":
        return (
            f"Offsets are relative to {reference.description}, which leaves "
            f"{shift_text(figures.offset_east_arcsec, figures.offset_north_arcsec)}."
        )
    if not reference.is_guess:
        return "Offsets are relative to the field centre: only the distortion across it is kept."
    return (
        "Offsets are relative to the field centre, as no calibrator scans are known: only the "
        "distortion is kept, and the uncertainty allows for a shift of the whole field. Set "
        "relativeto to 'centre' if the data were calibrated on a sky model, or 'none' for absolute "
        "offsets."
    )


def _warnings(
    data: SolutionData, outcome: Outcome, info: SolutionInfo, figures: PredictionInfo
) -> list[str]:
    found, times, reference = [], outcome.track.times_mjd, outcome.reference
    if (info.offset_before_arcsec or 0.0) < (info.offset_after_arcsec or 0.0):
        found.append(
            "The predicted offsets are smaller than the error that remains, so positions gain "
            "little. Only calibrators in the field can do better."
        )
    if near_sunrise(outcome.site, times).any():
        found.append("The observation is near sunrise, when predictions are at their worst.")
    if (lowest_deg := outcome.elevations_deg.min()) < _LOW_DEG:
        found.append(
            f"The field is as low as {lowest_deg:.0f} degrees, where refraction depends on the "
            "layer's height, which is poorly known."
        )
    if outcome.opacity > MOST_OPACITY:
        found.append(
            "Toward part of the field the ionosphere is nearly or wholly opaque at this frequency. "
            "Do not trust positions there."
        )
    if reference is not None:
        wait_days = np.abs(times[:, None] - reference.times_mjd).min(axis=1).max()
        if wait_days > _LONG_WAIT_DAYS:
            found.append(f"Some data are {wait_days * 24:.1f} hours from a calibrator scan.")
    beam = data.observation.beam
    if beam is not None and figures.smearing_arcsec > beam.minor_arcsec / 4:
        found.append(
            "The smearing is over a quarter of the beam, and correcting the image cannot undo it. "
            "Apply the solution to the measurement set and image again."
        )
    return found
