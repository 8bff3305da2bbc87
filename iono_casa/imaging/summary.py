"""Put the outcome of ionoimage into figures, a summary and warnings."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from iono_casa.core import sphere
from iono_casa.imaging.clean import Deconvolution
from iono_casa.imaging.intervals import speed_of
from iono_casa.imaging.losses import curvature_loss, motion_loss
from iono_casa.imaging.observed import Observed
from iono_casa.imaging.outside import OutsideSources
from iono_casa.imaging.settings import ImagingSettings
from iono_casa.imaging.solve import TrackFit
from iono_casa.interface.results.image import ImageResult, OutsideResult
from iono_casa.ionosphere.layers import PEAK_KM
from iono_casa.solution.content import SolutionData

# A smaller loss of peak than this is within the usual error of a flux scale, and gets no warning.
_NOTABLE_LOSS = 0.02


@dataclass(frozen=True, eq=False)
class ImagingOutcome:
    """What a run used and made.

    `is_moved` says whether outvis differs from the set that was read.
    """

    outside: OutsideSources
    fit: TrackFit
    sub_bands: int
    clean: Deconvolution
    is_moved: bool


def result_of(
    outcome: ImagingOutcome, settings: ImagingSettings, names: dict[str, Path], warnings: list[str]
) -> ImageResult:
    """Give the task's result. `names` are the outputs, and `warnings` those gathered so far."""
    observed, fit, clean = outcome.outside.observed, outcome.fit, outcome.clean
    data, bands = fit.data, clean.bands
    info, beam = data.info if data else None, clean.beam
    length_s = float(np.median([interval.length_s for interval in fit.intervals]))
    summary, curved, moved, column = [], 0.0, 0.0, observed.chosen.column
    if info and settings.solution is None:
        summary, warnings = list(info.summary), [*warnings, *info.warnings]
    if data is None or data.method == "none":
        summary.append(f"Imaged {column} with no correction.")
    else:
        summary.append(
            f"Imaged {column} in {_counted(len(fit.intervals), 'interval')} of "
            f"{length_s:.0f} s and {_counted(outcome.sub_bands, 'sub-band')}"
            + f", with {data.name}" * (settings.solution is not None)
            + f", after {_counted(fit.rounds, 'round')} on the residuals" * (fit.rounds > 0)
            + "."
        )
        curved = curvature_loss(observed, data)
        frequency_hz = observed.coverage.frequency_hz if data.observation.frequency_hz else None
        speed = speed_of(data, observed.canvas.circle, frequency_hz, faster=False)
        moved = motion_loss(speed, length_s, observed.beam_arcsec)
        warnings += _of_the_correction(observed, data, curved, moved, speed * length_s, length_s)
    if fit.rounds:
        noises = ", ".join(f"{noise_jy:.3g}" for noise_jy in fit.noises_jy)
        summary.append(f"From the first fit to the last round, the noise was {noises} Jy/beam.")
    if len(bands) > 1:
        summary.append(
            f"Cleaned {len(bands)} sub-bands together, with spectra of {bands.terms} terms. Fluxes "
            f"are at {bands.reference_hz / 1e6:.5g} MHz."
        )
    outside: list[OutsideResult] = []
    for xyz, flux_jy in outcome.outside.described():
        ra, dec = map(float, sphere.to_radec(xyz))
        outside.append({"ra": ra, "dec": dec, "flux": flux_jy})
    if outside:
        first = max(outside, key=lambda one: one["flux"])
        summary.append(
            f"Subtracted {_counted(len(outside), 'source')} outside the image, of up to "
            f"{first['flux']:.3g} Jy, at J2000 {first['ra']:.3f}deg {first['dec']:.3f}deg."
        )
        if settings.outvis and not settings.subtractoutside:
            warnings.append(
                "outvis still holds the sources outside the image, where they appeared, and any "
                "image of it will have their sidelobes. Set subtractoutside to take them out."
            )
    peak_jy = float(clean.restored().max())
    summary += [
        f'The beam is {beam.major_arcsec:.1f}" by {beam.minor_arcsec:.1f}" at {beam.angle_deg:.0f} '
        f"deg, the peak {peak_jy:.4g} Jy/beam and the noise {clean.noise_jy:.3g} Jy/beam.",
        f"Wrote {', '.join(map(str, names.values()))}",
    ]
    if outcome.is_moved:
        has_model = clean.iterations and data and data.method != "none"
        done = ["the model stands at its true places"] * bool(has_model)
        done += ["the sources outside are gone"] * bool(outside and settings.subtractoutside)
        summary.insert(-1, f"In {column} of outvis, {' and '.join(done)}.")
    elif settings.outvis:
        warnings.append("With no model or no offsets, outvis holds the data unchanged.")
    return {
        "outfile": str(names["outfile"]),
        "model": str(names["model"]),
        "residual": str(names["residual"]),
        "psf": str(names["psf"]),
        "solution": str(settings.solution or names.get("solution") or ""),
        "outvis": str(settings.outvis or ""),
        "datacolumn": column,
        "method": data.method if data else "none",
        "n_matched": (info and info.n_matched) or 0,
        "offset_before": info.offset_before_arcsec if info else None,
        "offset_after": info.offset_after_arcsec if info else None,
        "uncertainty": info.uncertainty_arcsec if info else None,
        "interval": length_s,
        "n_intervals": len(fit.intervals),
        "n_subbands": outcome.sub_bands,
        "n_rounds": fit.rounds,
        "iterations": clean.iterations,
        "beam": [beam.major_arcsec, beam.minor_arcsec, beam.angle_deg],
        "peak": peak_jy,
        "noise": clean.noise_jy,
        "curvature_loss": curved,
        "peak_loss": 1 - (1 - curved) * (1 - moved),
        "alpha": str(names.get("alpha", "")),
        "pbcor": str(names.get("pbcor", "")),
        "frequency": bands.reference_hz,
        "n_planes": len(bands),
        "round_noise": list(fit.noises_jy),
        "outside": outside,
        "summary": summary,
        "warnings": list(dict.fromkeys(warnings + _of_the_clean(clean, settings))),
    }


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _of_the_correction(
    observed: Observed,
    data: SolutionData,
    curved: float,
    moved: float,
    path_arcsec: float,
    length_s: float,
) -> list[str]:
    """Warn of the smearing that remains."""
    found = []
    if data.method != "infield":
        found.append(
            f"The offsets come from {data.method}, which knows nothing of the structure that moves "
            "across this field. The image is as smeared as an uncorrected one."
        )
    if data.info.relative_frame:
        found.append(
            "Sources stand at their mean apparent places, and not their true ones. Run ionocorrect "
            "on the image with a catalogue."
        )
    if curved > _NOTABLE_LOSS:
        found.append(
            "The array is so large that the screen curves across it, which no shift undoes. Peaks "
            f"remain about {curved:.0%} too low, if the screen is {PEAK_KM:.0f} km up. To "
            "gain more, calibrate each antenna in several directions."
        )
    # Steps within the solution's own error may be that error.
    if moved > _NOTABLE_LOSS and path_arcsec > (data.info.uncertainty_arcsec or 0):
        can_shorten = length_s > 1.5 * observed.integration_s
        found.append(
            f'Sources move {path_arcsec:.0f}" within an interval, which lowers peaks by about '
            f"{moved:.0%}. "
            + ("Try a shorter interval." if can_shorten else "Average the data less in time.")
        )
    return found


def _of_the_clean(clean: Deconvolution, settings: ImagingSettings) -> list[str]:
    if clean.has_diverged:
        return [
            "CLEAN began to diverge, so its last cycle was undone and sidelobes remain. Check the "
            "data, and look for a bright source outside the image."
        ]
    if clean.has_converged or not settings.niter:
        return []
    return [
        f"CLEAN stopped short of its threshold, after {clean.iterations} iterations in "
        f"{_counted(clean.major_cycles, 'major cycle')}, so sidelobes may remain."
    ]
