"""State a solution's uncertainty, in the same way for summaries, reports, histories and maps."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import grid_directions

# Closer than this, two frequencies are one band's centre worked out in two ways.
_SAME_FREQUENCY = 0.01
# A series is sampled at this many of its times, since each costs a pass over its sources.
_MOST_TIMES = 15

RELATIVE_FRAME = (
    "The frame is relative: the snapshots are aligned to their own mean positions, and to no "
    "catalogue, so the mean offset over the series remains."
)


@dataclass(frozen=True)
class Statement:
    """The median radial rms in arcseconds, and the sentences that say so."""

    arcsec: float
    text: str


def statement_of(
    data: SolutionData, frequency_hz: float | None = None, time_mjd: float | None = None
) -> Statement:
    """State the uncertainty at a frequency and a time, by default the solution's own.

    It is a median over the measured sources or, for a solution without them, over its field.
    """
    own_hz = data.observation.frequency_hz
    if not (own_hz and frequency_hz) or math.isclose(frequency_hz, own_hz, rel_tol=_SAME_FREQUENCY):
        frequency_hz = None
    if not data.epochs:
        time_mjd = None
    xyz, where = _places(data, time_mjd)
    arcsec = data.info.uncertainty_arcsec if frequency_hz is None and time_mjd is None else None
    if arcsec is None:
        samples = [(time_mjd, xyz)]
        if time_mjd is None and data.static is None:
            some = data.epochs[:: -(-len(data.epochs) // _MOST_TIMES)]
            samples = [(time, _places(data, time)[0]) for time, _ in some]
        sigmas = [data.at(frequency_hz, time).uncertainty(places) for time, places in samples]
        arcsec = float(np.median(np.concatenate(sigmas)) / sphere.ARCSEC)
    at = f" at {shown_hz / 1e6:.4g} MHz" if (shown_hz := frequency_hz or own_hz) else ""
    subject = "Positions are" if data.method == "none" else "The correction is"
    text = (
        f"{subject} uncertain by {arcsec_text(arcsec)} arcsec{at} (radial rms, median over "
        f"{where}), apart from each source's own centroid error.{_of_the_reference(data)}"
    )
    return Statement(arcsec, text)


def with_statement(data: SolutionData) -> SolutionData:
    """Add the statement to a solution's figures, and as the last line of its summary."""
    stated = statement_of(data)
    summary = (*(line for line in data.info.summary if line != data.info.statement), stated.text)
    info = replace(
        data.info, uncertainty_arcsec=stated.arcsec, statement=stated.text, summary=summary
    )
    return replace(data, info=info)


def arcsec_text(arcsec: float) -> str:
    """Write an uncertainty to a tenth of an arcsecond, or to a hundredth if it is under one."""
    return f"{arcsec:.{1 if arcsec >= 1 else 2}f}"


def _places(data: SolutionData, time_mjd: float | None) -> tuple[Floats, str]:
    """Give the directions over which the median is taken, and words that name them."""
    field, rows = data.main_field, data.matches
    if data.method == "infield" and data.epochs and len(rows):
        # The field may move, and a poor snapshot's few sources do not stand for it. So take as
        # many of the nearest in time as three snapshots have.
        moment = time_mjd or data.epochs[len(data.epochs) // 2][0]
        field = min(data.epochs, key=lambda epoch: abs(epoch[0] - moment))[1]
        apart = np.abs(rows["time"] - moment)
        rows = rows[~(apart > np.quantile(apart, min(3 / len(data.epochs), 1)))]
    xyz = sphere.to_xyz(rows["ra"], rows["dec"])
    if data.method == "infield" and (covered := field.covers(xyz)).any():
        return xyz[covered], "the sources"
    xyz = grid_directions(field.circle, 21).reshape(-1, 3)
    return xyz[field.covers(xyz)], "the field"


def _of_the_reference(data: SolutionData) -> str:
    if data.info.relative_frame:
        return f" {RELATIVE_FRAME} This uncertainty holds within that frame."
    if (shared := data.info.reference_error_arcsec) is None:
        return ""
    name = data.info.reference
    if not shared:
        return f" This takes the positions in {name} to have no error in common."
    return f" This includes {shared:.2g} arcsec per axis that neighbouring sources of {name} share."
