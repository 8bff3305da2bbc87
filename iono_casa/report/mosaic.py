"""The report of a mosaic: its coverage, noise and blur, and each snapshot's verdict."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.colors import BoundaryNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from iono_casa.core.arrays import Floats
from iono_casa.formats.images import PixelGrid
from iono_casa.interface.results.mosaic import MosaicResult
from iono_casa.report import style
from iono_casa.report.html import Page, Table, render
from iono_casa.report.panel import Panel

_MOST_NUMBERED = 60  # more numbers would hide the map
_COLUMNS = {
    "Matches": ("n_matched", "d"),
    "Error left, arcsec": ("error", ".1f"),
    "Blur": ("blur", ".3f"),
    "Noise": ("noise", ".3g"),
    "Flux scale": ("flux_scale", ".3f"),
    "Factor": ("factor", ".3f"),
    "Weight": ("share", ".1%"),
}


@dataclass(frozen=True, eq=False)
class MosaicMaps:
    """Maps on a coarse grid, which are NaN where no snapshot reaches. `unit` is the noise's."""

    grid: PixelGrid
    count: Floats
    noise: Floats
    blur: Floats
    unit: str


def mosaic_page(result: MosaicResult, maps: MosaicMaps, centres: Mapping[int, Floats]) -> bytes:
    """Render the report. `centres` has the direction of each readable snapshot, by its number."""
    rows, bad = result["snapshots"], len(result["rejected"])
    cells = [
        [
            str(number),
            Path(row["image"]).name,
            ("used" if row["used"] else "left out") + f": {row['reason']}" * bool(row["reason"]),
            *(
                "" if (x := row.get(key)) is None else format(x, form)
                for key, form in _COLUMNS.values()
            ),
        ]
        for number, row in enumerate(rows, 1)
    ]
    heads = ["", "Snapshot", "Verdict", *_COLUMNS]
    with style.drawing():
        page = Page(
            title="Mosaic",
            subtitle=result["outfile"],
            tone="bad" if bad > len(rows) / 2 else "caution" if result["warnings"] else "good",
            verdict=f"{result['n_used']} of {len(rows)} snapshots were summed.",
            figures=[
                ("Left out", str(bad), "snapshots"),
                ("Noise", f"{result['noise']:.3g}", f"{maps.unit}, median"),
                ("Blur", f"{np.nanmedian(maps.blur):.3f}", "median area over the beams'"),
            ],
            summary=result["summary"],
            warnings=result["warnings"],
            panels=_panels(result, maps, centres),
            tables=[Table("Snapshots", heads, cells, range(3, len(heads)), wide=True)],
        )
        return render(page)


def _panels(result: MosaicResult, maps: MosaicMaps, centres: Mapping[int, Floats]) -> list[Panel]:
    most = int(np.nanmax(maps.count))
    steps = BoundaryNorm(np.arange(0.5, most + 1), 256) if most <= 256 else Normalize(1, most)
    coverage = _map(maps.grid, maps.count, "Coverage", "snapshots", "summer_r", steps)
    axes = coverage.axes[0]
    for number, xyz in centres.items():
        used = result["snapshots"][number]["used"]
        x, y = map(float, maps.grid.to_pixel(xyz))
        colour = style.INK if used else style.VERMILION
        axes.plot(x, y, "o" if used else "X", color=colour, mec="white", ms=6 if used else 10)
        if len(centres) <= _MOST_NUMBERED or not used:
            box = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.8}
            shift = {"xytext": (6, 4), "textcoords": "offset points"}
            axes.annotate(str(number + 1), (x, y), color=colour, size=9, bbox=box, **shift)  # type: ignore[arg-type]
    low, high = np.nanpercentile(maps.noise, (0, 95))
    noise = _map(
        maps.grid, maps.noise, "Noise", maps.unit, "viridis", LogNorm(low, max(high, 1.2 * low))
    )
    limits = Normalize(1, max(1.05, float(np.nanpercentile(maps.blur, 99))))
    blur = _map(maps.grid, maps.blur, "Blur", "area over that of the beams", "magma_r", limits)
    return [
        Panel(
            "coverage",
            "Coverage",
            "How many snapshots reach each place. Dots are their centres, and crosses those "
            "that were left out.",
            coverage,
        ),
        Panel("noise", "Noise", "The noise that the weight map predicts.", noise),
        Panel(
            "blur",
            "Blur",
            "How far smearing and misalignment have widened a point source. 1 is not at all.",
            blur,
        ),
    ]


def _map(
    grid: PixelGrid, values: Floats, title: str, unit: str, colours: str, norm: Normalize
) -> Figure:
    from astropy.visualization.wcsaxes import WCSAxes

    figure = style.new_figure()
    axes = WCSAxes(figure, (0.15, 0.24, 0.8, 0.68), wcs=grid.wcs)
    figure.add_axes(axes)
    shown = axes.imshow(values, colours, norm, origin="lower", interpolation="nearest")
    axes.set(title=title, facecolor="#eeeeee", autoscale_on=False)
    names = (
        ("Galactic longitude", "Galactic latitude") if grid.ctype[0][0] == "G" else ("RA", "Dec")
    )
    for coordinate, name in zip(
        axes.coords, names[:: 1 if grid.latitude_axis else -1], strict=True
    ):
        coordinate.set_axislabel(f"{name}, degrees")
        coordinate.set_format_unit("deg", decimal=True, show_decimal_unit=False)
        coordinate.set_ticklabel(exclude_overlapping=True)
    axes.grid(color=style.GREY, alpha=0.3)
    bar = figure.colorbar(
        shown, figure.add_axes((0.25, 0.09, 0.6, 0.025)), orientation="horizontal"
    )
    bar.set_label(style.printable(unit, 40))
    bar.set_ticks(MaxNLocator(5, integer=title == "Coverage"))
    bar.ax.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    return figure
