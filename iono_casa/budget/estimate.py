"""Estimate what the ionosphere will do to an observation that is still being planned."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.constants import DAY_S, FWHM_OVER_SIGMA, LIGHT_M_S
from iono_casa.core.errors import IonoError
from iono_casa.core.observation import Site
from iono_casa.core.sphere import ARCSEC
from iono_casa.interface.results.budget import BudgetFigures, BudgetResult
from iono_casa.ionosphere.first_order import opacity, pierce
from iono_casa.ionosphere.layers import PEAK_KM, IonosphereState, ParabolicLayer, tilted_tec
from iono_casa.ionosphere.scatter import Sightlines, leftover_rad
from iono_casa.predict import sky
from iono_casa.predict.sampling import angle_text

_MATTERS = 0.1  # of the beam: about the centroid error of a five-sigma source
# A larger loss of peak earns a warning. It is about the error of a good flux scale.
_BEARABLE_LOSS = 0.05
# The budget is for no place or date, so it takes a typical layer and any site.
_LAYER = ParabolicLayer.peaked(PEAK_KM, 250.0)
_SITE = Site(0.0, 0.0)


@dataclass(frozen=True)
class PlannedObservation:
    """A planned observation, with the TEC in TECU and its gradient in TECU per degree of arc."""

    frequency_hz: float
    elevation_rad: float
    baseline_m: float
    field_rad: float
    duration_s: float
    tec: float
    gradient: float


def budget(plan: PlannedObservation) -> BudgetResult:
    """Estimate the shift, scatter and smearing of an observation, and say what to do about them.

    The gradient is taken to lie along the azimuth, where it shifts sources most.
    """
    centre = sky.direction(0.0, plan.elevation_rad)
    turns = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    pairs = plan.field_rad / 2 * np.stack([np.cos(turns), np.sin(turns)], axis=-1)
    rim = sphere.move(centre, sphere.combine(pairs, sphere.east_north(centre)))
    local = np.vstack([centre, rim[rim[:, 2] > 0]])
    parts, sigma = _regular(plan, local)
    regular = parts.sum(axis=0)
    bent = regular - sky.offsets_of_slope(sky.ground_slope(regular[:1], local[:1]), local)

    now, one = np.zeros(1), np.ones(1)
    lines = Sightlines.along(now, local[None], plan.frequency_hz)
    middle = Sightlines.along(now, local[None, :1], plan.frequency_hz)
    scatter = float(middle.rms_rad.item())
    across = np.hypot(leftover_rad((lines, one), (middle, one)), sphere.norm(bent))[1:]
    times = np.linspace(0, plan.duration_s / DAY_S, 97)
    track = Sightlines.along(times, np.tile(centre, (len(times), 1, 1)), plan.frequency_hz)
    kept = leftover_rad((track, np.full(len(times), 1 / len(times)))).item()
    smearing = np.sqrt(max(scatter**2 - kept**2, 0))
    # Antennas far apart look through different disturbances, so the array sees no single shift.
    far = Sightlines(now, middle.points_km + plan.baseline_m / 2e3 * np.eye(3)[0], middle.rms_rad)
    defocus = leftover_rad((far, one), (middle, one)).item() / 2

    beam = LIGHT_M_S / plan.frequency_hz / plan.baseline_m
    wedge, spherical = sphere.norm(parts[:, 0])
    blur = (smearing**2 + defocus**2) / 2 * (FWHM_OVER_SIGMA / beam) ** 2
    found = BudgetFigures(
        beam=beam / ARCSEC,
        wedge=float(wedge / ARCSEC),
        spherical=float(spherical / ARCSEC),
        shift=float(sphere.norm(regular[0]) / ARCSEC),
        scatter=scatter / ARCSEC,
        distortion=float(np.sqrt(np.mean(across**2)) / ARCSEC) if len(across) else 0.0,
        smearing=float(smearing / ARCSEC),
        phase=float(360 * scatter / np.sqrt(2) / beam),
        peak_loss=float(blur / (1 + blur)),
        opacity=sigma,
    )
    return _with_advice(found, plan, defocus > smearing)


def _regular(plan: PlannedObservation, local: Floats) -> tuple[Floats, float]:
    """Give the wedge and spherical offsets toward `local`, and the opacity toward its first."""
    under_deg = sphere.to_radec(pierce(local[0], PEAK_KM)[0])[1]
    # TEC rises toward the observer, so the wedge adds to the spherical part.
    tec = tilted_tec(plan.tec, 0.0, -plan.gradient, 0.0, 90 - float(under_deg))
    snapshot = IonosphereState(tec, (_LAYER,))
    sigma = float(opacity(snapshot, _SITE, local[0], plan.frequency_hz))
    if sigma >= 1:
        raise IonoError(
            f"{plan.frequency_hz / 1e6:g} MHz cannot get through {plan.tec:g} TECU at that "
            f"elevation: everything below {plan.frequency_hz * sigma**0.5 / 1e6:.1f} MHz is turned "
            "back. Observe higher in frequency or in the sky."
        )
    return sky.refraction(snapshot, _SITE, local, plan.frequency_hz, sigma > sky.TRACE_ABOVE), sigma


def _with_advice(
    found: BudgetFigures, plan: PlannedObservation, is_defocused: bool
) -> BudgetResult:
    """Add the advice and the summary. `is_defocused` says that defocusing outweighs smearing."""
    limit = _MATTERS * found["beam"]
    if found["distortion"] > limit:
        advice = "warp"
        line = "Correction is worth it, with calibrators across the field and a warp."
    elif np.hypot(found["shift"], found["scatter"]) > limit:
        advice, line = "header", "Correction is worth it, and a change of header is enough."
    else:
        advice, line = "none", "Correction is not worth it: errors are under a tenth of the beam."
    warnings = []
    if found["peak_loss"] > _BEARABLE_LOSS:
        cure = (
            "The array is wider than the disturbances: it needs direction-dependent calibration."
            if is_defocused
            else "Image in shorter snapshots, or correct the measurement set as a function of time."
        )
        warnings.append(f"No correction of the finished image restores the lost peak. {cure}")
    wedge, spherical = angle_text(found["wedge"]), angle_text(found["spherical"])
    summary = [
        f"Beam {angle_text(found['beam'])}, at {plan.frequency_hz / 1e6:g} MHz on "
        f"{plan.baseline_m / 1e3:g} km.",
        f"Regular shift up to {angle_text(found['shift'])} (wedge {wedge}, spherical {spherical}), "
        f"for {plan.tec:g} TECU and {plan.gradient:g} TECU a degree. A prediction can remove this.",
        f"Irregular scatter {angle_text(found['scatter'])} rms, or {found['phase']:.0f} degrees of "
        "phase on the longest baseline. Only calibrators can remove this.",
        f"Distortion from the centre to the edge of a {np.degrees(plan.field_rad):g} degree field: "
        f"{angle_text(found['distortion'])} rms.",
        f"Smearing in {plan.duration_s / 60:g} minutes: {angle_text(found['smearing'])} rms. "
        f"Peaks lose {found['peak_loss']:.0%}.",
        line,
    ]
    return {
        **found,
        "advice": advice,
        "worthwhile": advice != "none",
        "summary": summary,
        "warnings": warnings,
    }
