"""The report of ionolocate: a finding chart for each target, with its epochs and candidates."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.ellipse import variance_per_axis
from iono_casa.core.sphere import ARCSEC, Chart
from iono_casa.interface.results.locate import LocatedPosition, LocateResult
from iono_casa.locate.epochs import beam_arcsec
from iono_casa.locate.pixels import pixels_of
from iono_casa.locate.result import Located, sexagesimal
from iono_casa.report import style
from iono_casa.report.html import Page, Table
from iono_casa.report.panel import Panel

# More charts and rows than these would make a page slow to draw and to read. `outfile` has all.
_MOST_CHARTS, _MOST_ROWS, _MOST_NUMBERED = 6, 300, 9
# The wide chart reaches this many beams from the target.
_WIDE_BEAMS = 3.5


def page_of(located: Located, result: LocateResult) -> Page:
    """Draw the charts, and fill the tables."""
    targets, level = result["targets"], f"{100 * located.confidence:g}%"
    drawn = sorted(range(len(targets)), key=lambda n: targets[n]["ra"] is None)[:_MOST_CHARTS]
    count, first = int(located.mean.found.sum()), targets[0]
    verdict = f"{count} of {len(targets)} targets located"
    figures = [("Calibrators", str(result["n_matched"]), f"correction: {result['method']}")]
    if len(targets) == 1:
        verdict = _place(first) if count else f"The target is {first['status']}"
        figures += [(f"{level} ellipse", _size(first), "semi-axes and position angle")] * count
        for best in first["counterparts"][:1]:
            figures.append(("Best counterpart", f"{best['probability']:.3f}", "probability"))
    rows = [
        (str(n + 1), t["status"], _place(t), _size(t)) for n, t in enumerate(targets[:_MOST_ROWS])
    ]
    listed = Table("Targets", ("target", "status", "ICRS", f"{level} ellipse"), rows, wide=True)
    names = list(dict.fromkeys(epoch.file.path.name for epoch in located.epochs))
    return Page(
        title=names[0] + f" and {len(names) - 1} more" * (len(names) > 1),
        subtitle=f"Positions with {level} error ellipses",
        tone="bad" if not count else "caution" if result["warnings"] else "good",
        verdict=verdict,
        figures=figures,
        summary=list(result["summary"]),
        warnings=result["warnings"],
        panels=[panel for number in drawn for panel in _panels(located, number)],
        tables=[listed] * (len(targets) > 1) + [t for n in drawn for t in _tables(located, n)],
    )


def _place(one: LocatedPosition) -> str:
    if one["ra"] is None or one["dec"] is None:
        return ""
    return sexagesimal(sphere.to_xyz(one["ra"], one["dec"]), one["minor"] or 1.0)


def _size(one: LocatedPosition) -> str:
    if one["major"] is None:
        return ""
    return f"{one['major']:.1f}\u2033 \u00d7 {one['minor']:.1f}\u2033 at {one['pa']:.0f}°"


def _tables(located: Located, number: int) -> Iterator[Table]:
    target, name = located.targets[number], located.name(number)
    rows = [
        (
            Path(one["file"]).name,
            one["time"] or "",
            f"{one['frequency_mhz']:.4g}" if one["frequency_mhz"] else "",
            one["method"],
            f"{one['flux']:.3g}"
            if one["flux"]
            else f"< {one['limit']:.3g}"
            if one["limit"]
            else "",
            _place(one) or one["status"],
            _size(one),
        )
        for one in target["epochs"][:_MOST_ROWS]
    ]
    heads = ("file", "time", "MHz", "correction", "flux", "ICRS", "ellipse")
    yield Table(f"{name}: epochs", heads, rows, (2, 4), wide=True)
    if (none := target["probability_none"]) is not None:
        candidates = [
            (
                str(rank),
                sexagesimal(sphere.to_xyz(one["ra"], one["dec"]), 0.1),
                f"{one['separation']:.1f}\u2033",
                "" if one["magnitude"] is None else f"{one['magnitude']:.1f}",
                f"{one['probability']:.3f}",
            )
            for rank, one in enumerate(target["counterparts"], 1)
        ]
        candidates.append(("none", "", "", "", f"{none:.3f}"))
        columns = ("candidate", "ICRS", "distance", "magnitude", "probability")
        yield Table(f"{name}: counterparts", columns, candidates, (2, 3, 4), wide=True)


def _panels(located: Located, number: int) -> Iterator[Panel]:
    """Draw a target among its radio neighbours and then, if it was detected, close up."""
    target, name = located.targets[number], located.name(number)
    found = located.each.found[number]
    variances = np.where(found, variance_per_axis(located.each.centroid[number]), np.inf)
    limits = [one["limit"] or np.inf for one in target["epochs"]]
    epoch = located.epochs[int(np.argmin(variances if found.any() else limits))]
    chart = Chart((located.mean.xyz if found.any() else located.rough)[number])
    sizes = [one["major"] for one in target["epochs"] if one["major"]]
    close = 1.6 * max(1.5 * (target["major"] or 0), float(np.median(sizes or 0)))
    wide = max(_WIDE_BEAMS * beam_arcsec(epoch.snapshot), 2 * close)
    shown = f"The sources of {epoch.file.path.name} are circles, at their corrected positions."
    with pixels_of(epoch) as pixels:
        cutout = None
        if pixels and target["status"] != "outside":
            seen = epoch.errors.mapping.distort(chart.centre)
            cutout = pixels.cutout(seen, 1.6 * wide / pixels.grid.pixel_arcsec)
    if pixels and cutout:
        shown = f"The image is {epoch.file.path.name}, with each pixel at its corrected position."
    for view, reach in [("field", wide), *[("chart", close)] * bool(close)]:
        title = f"{name}: {'radio field' if view == 'field' else 'finding chart'}"
        figure, axes = style.new_plot(title, "east (arcsec)", "north (arcsec)")
        axes.set(xlim=(reach, -reach), ylim=(-reach, reach), aspect="equal")
        if pixels and cutout:
            xyz = epoch.errors.mapping.correct(pixels.grid.to_xyz(cutout.x, cutout.y))
            x, y = np.moveaxis(np.nan_to_num(chart.project(xyz)) / ARCSEC, -1, 0)
            inside = (np.maximum(abs(x), abs(y)) < wide) & np.isfinite(cutout.pixels)
            # The shades are light, and close to logarithmic, so that marks and faint sources show.
            shades = np.arcsinh(cutout.pixels / (2 * cutout.noise))
            top = (1.6 if view == "field" else 4) * max(shades[inside].max(initial=0), 2)
            axes.grid(False)
            axes.pcolormesh(x, y, shades, shading="gouraud", cmap="Greys", vmin=-0.6, vmax=top)
        else:
            marks = chart.project(epoch.corrected.xyz).T / ARCSEC
            axes.plot(*marks, "o", color=style.GREY, mfc="none", ms=11, label="radio sources")
        _mark(axes, chart, located, number, numbered=view == "chart")
        caption = f"The origin is {sexagesimal(chart.centre)}. {shown}"
        if view == "chart":
            caption = f"The ellipses hold {100 * located.confidence:g}% of the errors."
            caption += " Candidates are numbered from the likeliest." * bool(target["counterparts"])
        yield Panel(f"{view}-{number + 1}", title, caption, figure)


def _mark(axes: Axes, chart: Chart, located: Located, number: int, numbered: bool) -> None:
    """Draw the ellipses, the given position and, if `numbered`, the candidates."""
    target = located.targets[number]

    def place(one: Any) -> Floats:
        return chart.project(sphere.to_xyz(one["ra"], one["dec"])) / ARCSEC

    def ellipse(one: Any, **look: Any) -> None:
        sides = 2 * one["major"], 2 * one["minor"]
        axes.add_patch(Ellipse(tuple(place(one)), *sides, angle=90 - one["pa"], fill=False, **look))

    seen = [one for one in target["epochs"] if one["major"] and target["n_detections"] > 1]
    for count, one in enumerate(seen * numbered):
        ellipse(one, color=style.SKY, lw=1, label="each epoch" * (not count))
        axes.plot(*place(one), ".", color=style.SKY)
    if target["major"]:
        ellipse(target, color=style.BLUE, lw=2.2, label="combined" if seen else "position")
    if not numbered:
        sought = chart.project(located.rough[number]) / ARCSEC
        axes.plot(*sought, "x", color=style.GREEN, ms=8, mew=2, label="sought at")
    for rank, candidate in enumerate(target["counterparts"][: _MOST_NUMBERED * numbered], 1):
        x, y = place(candidate)
        axes.plot(x, y, "+", color=style.VERMILION, ms=10, mew=2, label="candidates" * (rank == 1))
        look: Any = {"textcoords": "offset points", "color": style.VERMILION, "weight": "bold"}
        axes.annotate(str(rank), (x, y), (5, 5), **look)
    axes.legend(loc="upper right")
