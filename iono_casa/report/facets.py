"""Draw and tabulate the facets of a solution."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, Normalize

from iono_casa.core import sphere
from iono_casa.core.sphere import ARCSEC
from iono_casa.report import style, words
from iono_casa.report.html import Table
from iono_casa.report.panel import Panel
from iono_casa.report.sky import SkyMap
from iono_casa.report.view import SolutionView
from iono_casa.solution.facets import FacetOffsets
from iono_casa.solution.info import FacetInfo

# With more facets than this their numbers would overlap on the map, and the table starts folded.
_MOST_LABELS = 60
_LARGER_IS_DARKER = ListedColormap(colormaps["Blues"](np.linspace(0.02, 0.55, 64)))


def facet_panel(view: SolutionView, shifts: FacetOffsets) -> Panel:
    """Map the facets, each coloured by the size of its shift and with an arrow for it."""
    title, facets = "Shifts of the facets", shifts.facets
    sky = SkyMap(view, title)
    steps = shifts.steps(facets.centres, np.arange(len(facets))) / ARCSEC
    # Shifts that are lost in their errors stay pale and short.
    longest = max(float(sphere.norm(steps).max()), 2 * float(np.median(shifts.error_rad)) / ARCSEC)
    colours = ScalarMappable(Normalize(0, longest), _LARGER_IS_DARKER)
    outlines = [sky.place(shape.outline(40)).T for shape in facets.shapes]
    faces = colours.to_rgba(sphere.norm(steps))
    sky.axes.add_collection(
        PolyCollection(outlines, facecolors=faces, edgecolors=style.GREY, linewidths=0.8, zorder=1)
    )
    sky.colour_bar(colours, "Size of the shift (arcsec)")
    sky.mark(view.xyz[view.used], ".", color=style.GREY, ms=2, mew=0)
    full = longest * max(1.3 * len(facets) ** 0.5, 5)
    sky.key(sky.arrows(facets.centres, steps, full, color=style.VERMILION, width=0.005), {})
    caption = (
        "Each facet's own shift, which adds to the smooth field. Arrows point from true to "
        "apparent positions, and dots are calibrators."
    )
    if len(facets) <= _MOST_LABELS:
        caption += " The numbers are those of the table of facets."
        # Each number stands beside its arrow, and not on it.
        aside = np.cross(facets.centres, steps + 1e-9 * sphere.east_north(facets.centres)[:, 0])
        places = sphere.move(facets.centres, 0.06 * view.window[1] * sphere.unit(aside))
        for number, place in enumerate(places, 1):
            sky.write(place, str(number))
    return Panel("facets", title, caption, sky.figure)


def facet_table(facets: tuple[FacetInfo, ...]) -> Table:
    """List each facet's shift, in the order of the file of facets."""
    rows = [
        [
            str(number),
            facet.name,
            f"{facet.ra_deg:.3f}",
            f"{facet.dec_deg:+.3f}",
            f"{facet.n_calibrators:,}",
            f"{facet.shift_east_arcsec:+.2f}\N{DOUBLE PRIME}",
            f"{facet.shift_north_arcsec:+.2f}\N{DOUBLE PRIME}",
            f"{facet.shift_error_arcsec:.2f}\N{DOUBLE PRIME}",
            words.UNKNOWN
            if facet.offset_after_arcsec is None
            else f"{facet.offset_after_arcsec:.2f}\N{DOUBLE PRIME}",
        ]
        for number, facet in enumerate(facets, 1)
    ]
    return Table(
        "Facets",
        ["", "Name", "RA (deg)", "Dec (deg)", "Calibrators", "East", "North", "Error", "After"],
        rows,
        numeric=(0, 2, 3, 4, 5, 6, 7, 8),
        note="East and North are the shift on top of the smooth field, apparent minus true, and "
        "Error is its radial rms. After is the median residual of the facet's held-out sources.",
        folded=len(rows) > _MOST_LABELS,
        wide=True,
    )
