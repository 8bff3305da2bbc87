"""Draw the lines along which fitted ducts run, which meet in perspective at one point."""

from __future__ import annotations

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.report import style
from iono_casa.report.sky import SkyMap
from iono_casa.solution.info import FieldLines

_LINES, _POINTS_A_LINE = 9, 200


def draw_field_lines(sky: SkyMap, lines: FieldLines) -> str:
    """Draw a fan of great circles across the field, and return its sentences for the caption."""
    point = sphere.to_xyz(lines.ra_deg, lines.dec_deg)
    xyz, inside = sky.view.grid(41)
    xyz, axes = xyz[inside], sphere.east_north(point)
    east, north = sphere.components(xyz, axes).T
    middle = np.arctan2(east.mean(), north.mean())
    # A great circle leaves the point both ways, so bearings half a turn apart are one line.
    turns = (np.arctan2(east, north) - middle + np.pi / 2) % np.pi - np.pi / 2
    away = sphere.separation(xyz, point)
    arcs = np.linspace(0.9 * away.min(), min(1.1 * away.max(), np.pi), _POINTS_A_LINE)
    arcs = np.r_[-arcs[::-1], np.nan, arcs][:, None]
    for bearing in middle + turns.min() + np.ptp(turns) * (np.arange(_LINES) + 0.5) / _LINES:
        line = np.cos(arcs) * point + np.sin(arcs) * ([np.sin(bearing), np.cos(bearing)] @ axes)
        line[~sky.view.field.circle.contains(line)] = np.nan
        sky.axes.plot(*sky.place(line), color=style.GREEN, linewidth=0.8, zorder=2, gid="duct")
    caption = (
        f" Green lines run along the fitted ducts, which meet at RA {lines.ra_deg:.1f}°, Dec "
        f"{lines.dec_deg:+.1f}°, to within {lines.error_deg:.1f}°{_marked(sky, point, 'o')}."
    )
    if lines.igrf_ra_deg is None or lines.igrf_dec_deg is None:
        return caption
    igrf = sphere.to_xyz(lines.igrf_ra_deg, lines.igrf_dec_deg)
    return caption + (
        f" IGRF's magnetic zenith is {np.degrees(sphere.separation(point, igrf)):.1f}° from there, "
        f"at RA {lines.igrf_ra_deg:.1f}°, Dec {lines.igrf_dec_deg:+.1f}°{_marked(sky, igrf, 'D')}."
    )


def _marked(sky: SkyMap, xyz: Floats, marker: str) -> str:
    """Mark a direction if it is on the map, and name the mark for the caption."""
    middle, half = sky.view.window
    if not np.abs(sky.chart.project(xyz) - middle).max() < half:
        return ""
    sky.mark(xyz[None], marker, ms=10, mfc="white", mec=style.GREEN, mew=2, zorder=5)
    return " (the ring)" if marker == "o" else " (the diamond)"
