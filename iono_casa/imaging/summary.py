"""Put the outcome of ionoimage into figures, a summary and warnings."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from iono_casa.imaging.clean import Deconvolution
from iono_casa.imaging.intervals import Interval, speed_of
from iono_casa.imaging.losses import curvature_loss, motion_loss
from iono_casa.imaging.observed import Observed
from iono_casa.imaging.settings import ImagingSettings
from iono_casa.interface.results.image import ImageResult
from iono_casa.ionosphere.layers import PEAK_KM
from iono_casa.solution.content import SolutionData

# A smaller loss of peak than this is within the usual error of a flux scale, and gets no warning.
_NOTABLE_LOSS = 0.02


@dataclass(frozen=True, eq=False)
class ImagingOutcome:
    """What a run used and made. `data` is None if no correction was asked for.

    `is_moved` says whether outvis differs from the set that was read.
    """

    observed: Observed
    data: SolutionData | None
    intervals: list[Interval]
    sub_bands: int
    rounds: int
    clean: Deconvolution
    is_moved: bool


def result_of(
    outcome: ImagingOutcome, settings: ImagingSettings, names: dict[str, Path], warnings: list[str]
) -> ImageResult:
    """Give the task's result. `names` are the outputs, and `warnings` those gathered so far."""
    observed, data, clean = outcome.observed, outcome.data, outcome.clean
    info, beam = data.info if data else None, clean.beam
    length_s = float(np.median([interval.length_s for interval in outcome.intervals]))
    summary, curved, column = [], 0.0, observed.chosen.column
    if info and settings.solution is None:
        summary, warnings = list(info.summary), [*warnings, *info.warnings]
    if data is None or data.method == "none":
        summary.append(f"Imaged {column} with no correction.")
    else:
        summary.append(
            f"Imaged {column} in {_counted(len(outcome.intervals), 'interval')} of "
            f"{length_s:.0f} s and {_counted(outcome.sub_bands, 'sub-band')}"
            + f", with {data.name}" * (settings.solution is not None)
            + f", after {_counted(outcome.rounds, 'round')} on the residuals" * (outcome.rounds > 0)
            + "."
        )
        curved = curvature_loss(observed, data)
        warnings += _of_the_correction(observed, data, curved, length_s)
    peak_jy = float(clean.restored().max())
    summary += [
        f'The beam is {beam.major_arcsec:.1f}" by {beam.minor_arcsec:.1f}" at {beam.angle_deg:.0f} '
        f"deg, the peak {peak_jy:.4g} Jy/beam and the noise {clean.noise_jy:.3g} Jy/beam.",
        f"Wrote {', '.join(map(str, names.values()))}",
    ]
    if outcome.is_moved:
        summary.insert(-1, f"In {column} of outvis, the model stands at its true places.")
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
        "n_intervals": len(outcome.intervals),
        "n_subbands": outcome.sub_bands,
        "n_rounds": outcome.rounds,
        "iterations": clean.iterations,
        "beam": [beam.major_arcsec, beam.minor_arcsec, beam.angle_deg],
        "peak": peak_jy,
        "noise": clean.noise_jy,
        "curvature_loss": curved,
        "summary": summary,
        "warnings": list(dict.fromkeys(warnings + _of_the_clean(clean, settings))),
    }


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _of_the_correction(
    observed: Observed, data: SolutionData, curved: float, length_s: float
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
    frequency_hz = observed.coverage.frequency_hz if data.observation.frequency_hz else None
    speed = speed_of(data, observed.canvas.circle, frequency_hz)
    moved = motion_loss(speed, length_s, observed.beam_arcsec)
    # Steps within the solution's own error may be that error.
    if moved > _NOTABLE_LOSS and speed * length_s > (data.info.uncertainty_arcsec or 0):
        can_shorten = length_s > 1.5 * observed.integration_s
        found.append(
            f'Sources move {speed * length_s:.0f}" within an interval, which lowers peaks by about '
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
