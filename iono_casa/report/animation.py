"""Play a series of offset fields on one map.

matplotlib draws the axes, the colour bar and the key once, so the scales are the same in every
frame. The frames go into the page as small integers, which animation.js draws on a canvas.
"""

from __future__ import annotations

import base64
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.observation import Observation
from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.epochs import around
from iono_casa.report import style, words
from iono_casa.report.sky import MAP_BOX, SkyMap
from iono_casa.report.view import SolutionView
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.matches import match_table

# These bound the frames' size: 1,000 of 30 x 30 cells and 60 sources take 3.1 MB as text.
MOST_FRAMES = 1000
_SOURCES_IN_ALL = 60_000
# More measured arrows than this in one frame would hide the fitted ones.
_MOST_SOURCES = 300
_ARROWS_ACROSS = 15
# Shorter series get this many colour cells to each arrow, and longer ones 2.
_FINE_CELLS, _MOST_FINE_FRAMES = 4, 300
# Places and lengths are stored in these parts of the map's width, which is finer than a pixel.
_UNITS_ACROSS = 4096
_LEVELS = 255  # the byte 255 stands for a cell outside the field
# Only pale shades, so that the measured arrows stand out.
_CROWDED_IS_RED = ListedColormap(colormaps["RdBu_r"](np.linspace(0.3, 0.7, _LEVELS)))


@dataclass(frozen=True, eq=False)
class Frame:
    """One time of a series.

    `xyz` and `measured` are calibrators' directions and offsets in arcsec, brightest first. `scale`
    takes those and the field to the frequency that the series is shown at.
    """

    time_mjd: float
    field: OffsetField
    xyz: Floats
    measured: Floats
    n_calibrators: int
    scale: float = 1.0

    @classmethod
    def of(cls, view: SolutionView, scale: float = 1.0) -> Frame:
        """Take the field of a view, and its brightest calibrators."""
        rows = np.flatnonzero(view.used)
        shown = rows[np.argsort(-np.nan_to_num(view.sources["flux"][rows]))[:_MOST_SOURCES]]
        time_mjd = view.time_mjd or 0.0
        return cls(time_mjd, view.field, view.xyz[shown], view.measured[shown], len(rows), scale)


class FrameData(TypedDict):
    """What animation.js reads. Arrays are little-endian and in base 64, frame after frame."""

    labels: list[str]
    """A line of text for each frame."""
    box: list[float]
    """The map's left, bottom, width and height, as shares of the picture."""
    units: int
    """How many of the units of `arrows` and `sources` span the map."""
    side: int
    """The number of colour cells across the map."""
    cells: str
    """A byte for each cell, from the top left: its place in `palette`, or 255 for none."""
    palette: list[list[int]]
    """The colours, as red, green and blue."""
    across: int
    """The number of fitted arrows across the map."""
    arrows: str
    """Two 16-bit integers for each fitted arrow: its length to the right and downward."""
    counts: list[int]
    """The number of measured arrows in each frame."""
    sources: str
    """Four 16-bit integers for each measured arrow: its place, and then its lengths."""
    colours: list[str]
    """The colours of the fitted and the measured arrows."""


@dataclass(frozen=True, eq=False)
class Animation:
    """A map that does not change, the frames that are drawn over it, and a caption."""

    title: str
    background: Figure
    frames: FrameData
    caption: str


def thinned(count: int) -> list[int]:
    """Number the times that are played: all of them, or an even spread of MOST_FRAMES."""
    return [round(place) for place in np.linspace(0, count - 1, min(count, MOST_FRAMES))]


def animate(frames: Sequence[Frame], n_times: int, frequency_hz: float | None) -> Animation:
    """Make the animation of frames that stand for `n_times` times. Call it in `style.drawing`."""
    most = min(_SOURCES_IN_ALL // len(frames), _MOST_SOURCES)
    frames = [replace(one, xyz=one.xyz[:most], measured=one.measured[:most]) for one in frames]
    title, stage = "The offsets through the night", _stage(frames)
    step = _FINE_CELLS if len(frames) <= _MOST_FINE_FRAMES else 2
    xyz, _ = stage.grid(step * _ARROWS_ACROSS)
    axes, (_, half) = stage.field.chart.axes(xyz), stage.window
    fitted = np.array([_sampled(frame, xyz, axes) for frame in frames])
    # On the sky a step of the stereographic plane is shorter by this factor.
    shrink = (1 + xyz @ stage.field.circle.centre) / 2
    cell_deg = np.degrees(2 * half) / len(xyz) * shrink
    crowding = (
        -(np.gradient(fitted[..., 0], axis=2) + np.gradient(fitted[..., 1], axis=1)) / cell_deg
    )
    shape = (len(frames), _ARROWS_ACROSS, step, _ARROWS_ACROSS, step, 2)
    middle = slice(step // 2 - 1, step // 2 + 1)
    arrows = fitted.reshape(shape)[:, :, middle, :, middle].mean(axis=(2, 4))
    reach = max(_percentile(np.abs(crowding), 99), _least_reach(frames))
    full_arcsec = 0.9 * _ARROWS_ACROSS * _percentile(sphere.norm(arrows), 95)

    sky = SkyMap(stage, title)
    label = "Convergence of the offsets (arcsec per degree)"
    sky.colour_bar(ScalarMappable(Normalize(-reach, reach), _CROWDED_IS_RED), label, "both")
    unseen = sky.arrows(xyz[0, :1], np.zeros((1, 3)), full_arcsec, minlength=0)
    sky.key(unseen, {"measured": style.VERMILION, "fitted": style.INK})
    levels = np.rint((np.clip(crowding / reach, -1, 1) + 1) / 2 * (_LEVELS - 1))
    data: FrameData = {
        "labels": [
            f"{words.moment(one.time_mjd)} UTC, {words.counted(one.n_calibrators, 'calibrator')}"
            for one in frames
        ],
        "box": list(MAP_BOX),
        "units": _UNITS_ACROSS,
        "side": len(xyz),
        # East is to the left and north is up, so both axes run against those of the canvas.
        "cells": _packed(np.nan_to_num(levels, nan=_LEVELS)[:, ::-1, ::-1], "u1"),
        "palette": _CROWDED_IS_RED(np.arange(_LEVELS), bytes=True)[:, :3].tolist(),
        "across": _ARROWS_ACROSS,
        "arrows": _packed(_in_units(-arrows[:, ::-1, ::-1] / full_arcsec), "<i2"),
        "counts": [len(frame.xyz) for frame in frames],
        "sources": _packed(_in_units(_measured(frames, stage, full_arcsec)), "<i2"),
        "colours": [style.INK, style.VERMILION],
    }
    return Animation(title, sky.figure, data, _caption(frames, n_times, frequency_hz))


def _stage(frames: Sequence[Frame]) -> SolutionView:
    """Make a view whose map holds the field of every frame, also if the pointing moves."""
    circle = around([frame.field.circle for frame in frames])
    xyz = np.concatenate([frame.xyz for frame in frames])
    ra_deg, dec_deg = sphere.to_radec(xyz[:: len(xyz) // 5000 + 1])
    table = match_table(len(ra_deg), ra=ra_deg, dec=dec_deg)
    data = SolutionData("infield", Observation(), OffsetField.shift(circle), matches=table)
    return SolutionView(data, None)


def _sampled(frame: Frame, xyz: Floats, axes: Floats) -> Floats:
    """Give a frame's offsets in arcsec along the map's axes, with NaN outside its field."""
    inside = frame.field.circle.contains(xyz)
    pairs = np.full((*inside.shape, 2), np.nan, np.float32)
    if inside.any():
        offsets = frame.field.offsets(xyz[inside]) * frame.scale / ARCSEC
        pairs[inside] = sphere.components(offsets, axes[inside])
    return pairs


def _measured(frames: Sequence[Frame], stage: SolutionView, full_arcsec: float) -> Floats:
    """Give the place and the lengths of each measured arrow, as shares of the map's width."""
    chart, (middle, half) = stage.field.chart, stage.window
    xyz = np.concatenate([frame.xyz for frame in frames])
    offsets = np.concatenate([frame.measured * frame.scale for frame in frames])
    places = 0.5 - (chart.project(xyz) - middle) / (2 * half)
    return np.asarray(np.c_[places, -sphere.components(offsets, chart.axes(xyz)) / full_arcsec])


def _least_reach(frames: Sequence[Frame]) -> float:
    """Give the end of a colour scale, in arcsec per degree, on which mere noise stays pale.

    An error that grows to the fit's uncertainty at the field's edge converges by twice that over
    the radius, and is given half of the full colour.
    """
    slopes = [
        one.field.uncertainty(one.field.circle.centre) * one.scale / one.field.circle.radius_deg
        for one in frames
    ]
    return 4 * float(np.median(np.nan_to_num(slopes))) / ARCSEC


def _percentile(values: Floats, percent: float) -> float:
    known = values[np.isfinite(values)]
    return max(float(np.percentile(known, percent)) if len(known) else 0.0, 0.01)


def _in_units(shares: Floats) -> Floats:
    return np.asarray(np.rint(np.clip(np.nan_to_num(shares), -7, 7) * _UNITS_ACROSS))


def _packed(values: Floats, kind: str) -> str:
    return base64.b64encode(values.astype(kind).tobytes()).decode()


def _caption(frames: Sequence[Frame], n_times: int, frequency_hz: float | None) -> str:
    at = f" at {words.megahertz(frequency_hz)}" if frequency_hz else ""
    caption = (
        f"The offsets{at}, on the same scales in every frame. Arrows point from true to apparent "
        "positions. Red is where sources are drawn together, as by an excess of electrons, and "
        "blue where they are spread apart. Frames follow at an even pace, also across a gap."
    )
    if cut := [len(frame.xyz) for frame in frames if frame.n_calibrators > len(frame.xyz)]:
        caption += f" The {cut[0]} brightest calibrators of each time are drawn."
    if n_times > len(frames):
        caption += f" It plays {len(frames):,} of the {n_times:,} times."
    return caption
