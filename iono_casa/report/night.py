"""What a report shows of a night: its animation, and its drift and waves."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import numpy as np

from iono_casa.core.errors import IonoError
from iono_casa.core.files import tagged
from iono_casa.infield.epochs import around
from iono_casa.report import words
from iono_casa.report.animation import Animation, Frame, animate, thinned
from iono_casa.report.entries import IndexRow
from iono_casa.report.html import Hyperlink, Table
from iono_casa.report.view import SolutionView, epoch_numbers
from iono_casa.solution.content import SolutionData
from iono_casa.solution.file import read_solution
from iono_casa.solution.info import Motion
from iono_casa.solution.statement import RELATIVE_FRAME

# Fields that spread over more than this many of their own radii would be specks on one map.
_WIDEST_SPREAD = 4.0
_FRAMES = {
    "ground": "over the ground",
    "sky": "past the sources, as if they were overhead, for want of a site",
}


def series_animation(data: SolutionData) -> Animation | None:
    """Animate a solution that was measured at several times, or give None for any other."""
    if data.method != "infield" or len(data.epochs) < 2:
        return None
    numbers = epoch_numbers(data)
    order = np.argsort(numbers, kind="stable")
    rows = np.split(order, np.searchsorted(numbers[order], np.arange(1, len(data.epochs))))
    frames = [
        # Each view gets its own rows, or it would search the whole table for them.
        Frame.of(
            SolutionView(replace(data, epochs=(data.epochs[k],), matches=data.matches[rows[k]]), 0)
        )
        for k in thinned(len(data.epochs))
    ]
    return animate(frames, len(data.epochs), data.observation.frequency_hz)


def batch_animation(entries: Sequence[IndexRow]) -> Animation | None:
    """Animate the images of a batch that were fitted as a night, if one map can hold them all."""
    shown = sorted((one for one in entries if one.window), key=lambda one: one.time_mjd or 0.0)
    frames, frequency_hz = [], None
    for number in thinned(len(shown)):
        if (data := _read(shown[number].solution)) is not None:
            own_hz = data.observation.frequency_hz
            frequency_hz = frequency_hz or own_hz
            scale = (own_hz / frequency_hz) ** 2 if own_hz and frequency_hz else 1.0
            frames.append(Frame.of(SolutionView.of(data), scale))
    circles = [frame.field.circle for frame in frames]
    if len(frames) < 2 or around(circles).radius_rad > _WIDEST_SPREAD * circles[0].radius_rad:
        return None
    return animate(frames, len(shown), frequency_hz)


def batch_summary(entries: Sequence[IndexRow]) -> list[str]:
    """Say so if the night of a batch has a relative frame."""
    first = _read(next((one.solution for one in entries if one.window), None))
    return [RELATIVE_FRAME] if first and first.info.relative_frame else []


def drift_figures(motion: Motion | None) -> list[tuple[str, str, str]]:
    """Give the headline figure of the drift, if there is one."""
    if motion is None:
        return []
    return [("Drift", _speed(motion), f"at {motion.height_km:.0f} km, {_heading(motion)}")]


def motion_tables(motion: Motion | None) -> list[Table]:
    """Tabulate the drift, the decay and the waves of a series."""
    if motion is None:
        return []
    east = _with_error(motion.east_deg_per_hour, motion.east_error_deg_per_hour)
    north = _with_error(motion.north_deg_per_hour, motion.north_error_deg_per_hour)
    frame = _FRAMES.get(motion.relative_to, motion.relative_to)
    rows = [
        ["Drift", f"{_speed(motion)} {frame}, {_heading(motion)}"],
        ["Assumed height", f"{motion.height_km:.0f} km"],
        ["Past the sources", f"{east} east and {north} north, in degrees an hour"],
        ["Decay time", words.number(motion.decay_time_s / 60, " min")],
        ["Sources' fixed offsets", f"{words.arcsec(motion.source_offset_arcsec)} rms per axis"],
    ]
    rows += [
        [
            f"Wave {number}",
            f"{words.arcsec(wave.amplitude_arcsec)}, with a period of "
            f"{words.number(wave.period_s / 60, ' min')} and a length of "
            f"{words.number(wave.wavelength_deg, '°')}, toward {wave.heading_deg:.0f}°",
        ]
        for number, wave in enumerate(motion.waves, 1)
    ]
    note = "Errors are one sigma, and leave out that of the height, with which the speed grows."
    return [Table("Motion of the ionosphere", [], rows, note=note)]


def window_tables(entries: Sequence[IndexRow], folder: Path) -> list[Table]:
    """Tabulate the drift in each window of a batch, with links relative to `folder`."""
    served: dict[Path, list[IndexRow]] = {}
    for entry in sorted(entries, key=lambda one: one.time_mjd or 0.0):
        if entry.window:
            served.setdefault(entry.window, []).append(entry)
    rows: list[list[str | Hyperlink]] = []
    for path, images in served.items():
        page, start = tagged(path, "report", ".html"), words.moment(images[0].time_mjd)
        # Each image's solution repeats its window's motion, and is far smaller.
        motion = (data := _read(images[0].solution)) and data.info.motion
        drift = ["not found", "", ""]
        if motion:
            over = "" if motion.relative_to == "ground" else ", past the sources"
            drift = [_speed(motion), f"{motion.height_km:.0f} km", _heading(motion) + over]
        link = Hyperlink(start, quote(os.fsencode(os.path.relpath(page, folder))))
        rows.append([link if page.is_file() else start, f"{len(images):,}", *drift])
    heads = ["From (UTC)", "Images", "Drift", "Assumed height", "Heading"]
    return [Table("The windows of the night", heads, rows, (1, 2, 3), wide=True)] if rows else []


def _read(path: Path | None) -> SolutionData | None:
    """Read a solution, or give None if it has gone or is damaged, which an index outlasts."""
    try:
        return read_solution(path) if path else None
    except IonoError:
        return None


def _with_error(value: float, error: float) -> str:
    """Write a value and its error, to the error's first figure if that is under one."""
    places = int(np.clip(np.ceil(-np.log10(error)), 0, 4)) if error > 0 else 0
    return f"{value:.{places}f} ± {error:.{places}f}"


def _speed(motion: Motion) -> str:
    return f"{_with_error(motion.speed_m_per_s, motion.speed_error_m_per_s)} m/s"


def _heading(motion: Motion) -> str:
    if motion.speed_m_per_s <= 2 * motion.speed_error_m_per_s:
        return "not significant"
    return f"toward position angle {_with_error(motion.heading_deg, motion.heading_error_deg)}°"
