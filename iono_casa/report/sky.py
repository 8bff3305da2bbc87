"""Draw a field on sky axes, with north up at its centre and east to the left."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
from astropy import units
from astropy.visualization.wcsaxes import CoordinateHelper, WCSAxes
from astropy.wcs import WCS
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize
from matplotlib.patches import Polygon
from matplotlib.patheffects import withStroke
from matplotlib.quiver import Quiver
from scipy.ndimage import distance_transform_edt
from scipy.spatial import ConvexHull

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats
from iono_casa.report import style
from iono_casa.report.view import SolutionView

MAP_BOX = (0.135, 0.17, 0.684, 0.755)  # a square in a figure of style.SIZE_INCHES
_KEY_HEIGHT = 0.062
_WIDE_RAD = float(np.radians(40))
# Older astropy always drops the hours that a label shares with the one before it.
_CAN_KEEP = "simplify" in inspect.signature(CoordinateHelper.set_ticklabel).parameters
_WHOLE_LABELS = {"simplify": False} if _CAN_KEEP else {}
_MIRROR = np.array([-1.0, 1.0])
_HALO = [withStroke(linewidth=2.5, foreground="white")]


class SkyMap:
    """A map in stereographic projection, which keeps angles, so that arrows point correctly."""

    def __init__(self, view: SolutionView, title: str) -> None:
        self.view, self.chart = view, view.field.chart
        self.figure = style.new_figure()
        wcs = WCS(naxis=2)
        wcs.wcs.ctype, wcs.wcs.radesys = ["RA---STG", "DEC--STG"], "ICRS"
        wcs.wcs.crval = np.array(sphere.to_radec(self.chart.centre))
        wcs.wcs.crpix, wcs.wcs.cdelt, wcs.wcs.lonpole = [1, 1], _MIRROR, 180
        self.axes: Any = WCSAxes(self.figure, MAP_BOX, wcs=wcs)
        self.figure.add_axes(self.axes)
        middle, half = (np.degrees(value) for value in view.window)
        (left, bottom), (right, top) = middle * _MIRROR - half, middle * _MIRROR + half
        self._extent = (left, right, bottom, top)
        self.axes.set(xlim=(left, right), ylim=(bottom, top), autoscale_on=False)
        self.figure.text(MAP_BOX[0], MAP_BOX[1] + MAP_BOX[3] + 0.016, title, size=12, weight="bold")
        self._label_coordinates()
        if view.zenith is not None:
            self._mark_horizon(view.zenith)

    def place(self, xyz: Floats) -> Floats:
        """Project directions to coordinates on the axes, shape (2, ...)."""
        return np.asarray(np.moveaxis(np.degrees(self.chart.project(xyz)) * _MIRROR, -1, 0))

    def shade(
        self, values: Floats, shown: Bools, label: str, colours: Colormap, norm: Normalize
    ) -> None:
        """Colour the sky by `values` on a `SolutionView.grid`, where the mask `shown` is true.

        `label` names the colour bar, and `colours` and `norm` map values to colours.
        """
        if min(shown.any(axis=0).sum(), shown.any(axis=1).sum()) < 2 or shown.sum() < 9:
            return
        nearest = distance_transform_edt(~shown, return_distances=False, return_indices=True)
        image = self.axes.imshow(
            values[tuple(nearest)][:, ::-1],
            cmap=colours,
            norm=norm,
            origin="lower",
            extent=self._extent,
            interpolation="bilinear",
            interpolation_stage="data",
        )
        # Every outline here is convex, and a polygon has no steps as a mask of cells has.
        cells = self.place(self.view.grid(len(values))[0][shown]).T
        corners = cells[ConvexHull(cells, qhull_options="QJ").vertices]
        image.set_clip_path(Polygon(corners, transform=self.axes.transData))
        low, high = values[shown].min() < norm.vmin, values[shown].max() > norm.vmax
        extend = ("neither", "min", "max", "both")[int(low) + 2 * int(high)]
        self.colour_bar(image, label, extend)

    def colour_bar(self, colours: ScalarMappable, label: str, extend: str = "neither") -> None:
        """Draw a colour bar beside the map. `extend` names the ends that values go beyond."""
        bar = self.figure.add_axes((0.835, MAP_BOX[1], 0.026, MAP_BOX[3]))
        self.figure.colorbar(colours, bar, label=label, extend=extend, format="{x:g}")

    def arrows(self, xyz: Floats, arcsec: Floats, full_arcsec: float, **look: Any) -> Quiver:
        """Draw tangent vectors centred on `xyz`. One of length `full_arcsec` would span the map."""
        pairs = sphere.components(arcsec, self.chart.axes(xyz)) * _MIRROR
        look = {"width": 0.003, "pivot": "middle", "zorder": 3, "minlength": 0.8} | look
        found: Quiver = self.axes.quiver(*self.place(xyz), *pairs.T, scale=full_arcsec, **look)
        return found

    def key(self, arrows: Quiver, labels: dict[str, str]) -> None:
        """Draw a scale arrow under the map, and a labelled arrow of each colour."""
        arcsec = style.round_down(float(arrows.scale or 1) / 8)
        look: dict[str, Any] = {"coordinates": "figure", "labelpos": "E", "labelsep": 0.06}
        length = MAP_BOX[2] * arcsec / float(arrows.scale or 1)
        text = f"{arcsec:g} arcsec"
        self.axes.quiverkey(
            arrows, MAP_BOX[0] + length, _KEY_HEIGHT, arcsec, text, color=style.INK, **look
        )
        for column, (label, colour) in enumerate(labels.items()):
            left, short = 0.47 + 0.2 * column, float(arrows.scale or 1) / 22
            self.axes.quiverkey(arrows, left, _KEY_HEIGHT, short, label, color=colour, **look)

    def mark(self, xyz: Floats, marker: str, **look: Any) -> None:
        """Draw markers, which `legend` lists if they have a label."""
        self.axes.plot(*self.place(xyz), marker, rasterized=len(xyz) > 5000, **look)

    def legend(self, beside: bool = False) -> None:
        """Name the marks, under the map or in the place of a colour bar."""
        look: dict[str, Any] = {"frameon": False, "handletextpad": 0, "borderaxespad": 0}
        where = (
            (MAP_BOX[0] + MAP_BOX[2] - 0.008, MAP_BOX[1] + MAP_BOX[3])
            if beside
            else (MAP_BOX[0], 0.09)
        )
        legend = self.figure.legend(loc="upper left", bbox_to_anchor=where, fontsize=9, **look)
        for line in legend.get_lines():
            line.set_markersize(max(line.get_markersize(), 5))

    def _label_coordinates(self) -> None:
        ra, dec = self.axes.coords
        half = self.view.window[1]
        poles = self.chart.project(np.array([[0.0, 0, 1], [0, 0, -1]])) - self.view.window[0]
        inside = (
            self.view.field.circle.radius_rad > _WIDE_RAD
            or np.abs(poles).max(axis=1).min() < 2 * half
        )
        ra.set_format_unit(units.hourangle)
        ra.set_separator(("h", "m", "s"))
        dec.set_separator(("°", "\N{PRIME}", "\N{DOUBLE PRIME}"))
        for coordinate, side, name in ((ra, "b", "Right ascension"), (dec, "l", "Declination")):
            coordinate.set_ticks(number=4 if coordinate is ra else 6, direction="out")
            coordinate.set_ticks_position(side)
            coordinate.set_ticklabel_position(side)
            coordinate.set_ticklabel(exclude_overlapping=True, size=9.5, **_WHOLE_LABELS)
            coordinate.set_axislabel_position(side)
            coordinate.set_axislabel("" if inside else f"{name} (ICRS)", minpad=0.7)
            coordinate.set_ticks_visible(not inside)
            coordinate.set_ticklabel_visible(not inside)
        if inside:
            self._label_inside(ra, dec)
        elif half > np.radians(20) * np.hypot(*self.chart.centre[:2]):
            ra.set_major_formatter("hh")
        self.axes.coords.grid(color=style.GREY, alpha=0.45, linewidth=0.5)

    def _mark_horizon(self, zenith: Floats) -> None:
        field, names = self.view.field, []
        apart = float(sphere.separation(zenith, field.circle.centre))
        if field.circle.radius_rad > max(apart, _WIDE_RAD):
            self.mark(zenith[None], "+", color=style.INK, ms=12, path_effects=_HALO)
            names.append("+ zenith")
        if apart + field.circle.radius_rad > np.radians(85):
            turn = np.linspace(0, 2 * np.pi, 721)
            horizon = np.c_[np.cos(turn), np.sin(turn)] @ sphere.east_north(zenith)
            # The chart sends the far side of the sky to infinity.
            horizon[horizon @ field.circle.centre < -0.9] = np.nan
            self.axes.plot(*self.place(horizon), color=style.INK, linewidth=0.9)
            names.append("\N{EM DASH} horizon")
        self.figure.text(0.835, 0.05, "\n".join(names), size=9, va="bottom")

    def _label_inside(self, ra: Any, dec: Any) -> None:
        """Label grid lines inside the map, as near a pole they do not meet its edges in order."""
        xyz = self.view.grid(41)[0]
        within = sphere.separation(xyz, self.chart.centre) <= self.view.field.circle.radius_rad
        ra_deg, dec_deg = sphere.to_radec(xyz[within])
        step = next(
            s for s in (30, 20, 10, 5, 2, 1, 0.5, 0.1, 0.01, 0) if s <= np.ptp(dec_deg) / 2.5
        )
        step = step or 0.01
        hour_step = 2 if np.ptp(np.cos(np.radians(ra_deg - ra_deg[0]))) > 1 else 1
        ra.set_ticks(spacing=hour_step * units.hourangle)
        dec.set_ticks(spacing=step * units.deg)
        centre_ra, centre_dec = (float(angle) for angle in sphere.to_radec(self.chart.centre))
        parallels = np.arange(np.ceil(dec_deg.min() / step), dec_deg.max() / step) * step
        parallels = parallels[np.abs(parallels) < 90 - 1e-6]
        meridian = (np.floor(centre_ra / 15 / hour_step) + 0.5) * 15 * hour_step
        for value in parallels:
            self.write(
                sphere.to_xyz(meridian, value), f"{value + 0:g}°".replace("-", "\N{MINUS SIGN}")
            )
        # The parallel that is nearest the equator and in good view has the most room.
        ring = np.sign(centre_dec or 1) * np.percentile(np.sign(centre_dec or 1) * dec_deg, 35)
        ring = (np.floor(ring / step) + 0.5) * step
        for hour in range(0, 24, hour_step):
            self.write(sphere.to_xyz(15 * hour, ring), f"{hour}h")
        below = "Right ascension and declination (ICRS); east is left at the centre"
        self.figure.text(
            MAP_BOX[0] + MAP_BOX[2] / 2, MAP_BOX[1] - 0.04, below, ha="center", size=9.5
        )

    def write(self, xyz: Floats, text: str) -> None:
        """Write a label at a direction, if that is well inside the map."""
        middle, half = self.view.window
        if np.abs(self.chart.project(xyz) - middle).max() < 0.95 * half:
            look = {"ha": "center", "va": "center", "size": 9.5, "zorder": 6}
            self.axes.text(*self.place(xyz), text, path_effects=_HALO, **look)
