"""Plot one solution's errors before and after, its structure function, and its change with time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.lines import Line2D

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.quantities import datetime_of
from iono_casa.core.sphere import ARCSEC
from iono_casa.report import style, words
from iono_casa.report.panel import Panel
from iono_casa.report.structure import structure_function
from iono_casa.report.view import SolutionView, epoch_numbers, pairs_of
from iono_casa.solution.matches import MatchTable

# Larger samples are thinned to this many points, since more would only hide each other.
_MOST_POINTS = 4000


def error_panels(view: SolutionView) -> Iterator[Panel]:
    """Plot the errors of every match, outliers included, as the headline figures count them."""
    table = view.data.matches
    table = table[np.isfinite(table["offset_east"] + table["residual_east"])]
    if len(table):
        yield _scatter_panel(table)
    if len(table) >= 5:
        yield _share_panel(table)


def _scatter_panel(table: MatchTable) -> Panel:
    title = "Errors before and after"
    figure, axes = style.new_plot(title, "East (arcsec)", "North (arcsec)")
    shown = table[:: -(-len(table) // _MOST_POINTS)]
    before, after = pairs_of(shown, "offset"), pairs_of(shown, "residual")
    size, alpha = float(np.clip(100 / np.sqrt(len(shown)), 2.5, 9)), 1 if len(shown) < 300 else 0.75
    axes.plot(*before.T, "x", color=style.BEFORE, ms=size, mew=size / 5, alpha=alpha)
    axes.plot(*after.T, ".", color=style.AFTER, ms=1.4 * size, mew=0, alpha=alpha)
    extents = np.abs([before, after]).max(axis=-1)
    reach = 1.2 * max(float(np.percentile(extents, 98, axis=1, method="higher").max()), 0.01)
    axes.set(xlim=(reach, -reach), ylim=(-reach, reach), aspect="equal")
    axes.axhline(0, color=style.GREY, linewidth=0.7)
    axes.axvline(0, color=style.GREY, linewidth=0.7)
    marks = [("x", style.BEFORE), ("o", style.AFTER)]
    handles = [Line2D([], [], ls="", marker=marker, color=colour) for marker, colour in marks]
    axes.legend(handles, ["before", "after, held out"], loc="best")
    caption = "Measured minus reference position of the matched sources, with east to the left."
    if len(shown) < len(table):
        caption += f" It shows {len(shown):,} of the {len(table):,}."
    if lost := int((extents > reach).any(axis=0).sum()):
        caption += f" The plot leaves out {lost:,} that lie farther off."
    return Panel("errors", title, caption, figure)


def _share_panel(table: MatchTable) -> Panel:
    title = "How many sources lie within an error"
    figure, axes = style.new_plot(title, "Position error (arcsec)", "Matched sources within it (%)")
    before, after = (sphere.norm(pairs_of(table, name)) for name in ("offset", "residual"))
    high = 2 * max(float(np.percentile([before, after], 99, axis=1).max()), 0.01)
    low = max(float(np.percentile([before, after], 2, axis=1).min()) / 1.5, high / 1e4)
    radii = np.geomspace(low, high, 500)
    for lengths, label, colour, dashes in (
        (before, "before", style.BEFORE, "--"),
        (after, "after, held out", style.AFTER, "-"),
    ):
        share = 100 * np.searchsorted(np.sort(lengths), radii) / len(lengths)
        label += f": median {words.arcsec(float(np.median(lengths)))}"
        axes.plot(radii, share, dashes, color=colour, linewidth=2, label=label)
    if len(errors := table["error"][table["error"] > 0]):
        errors = np.percentile(errors, np.arange(0.25, 100, 0.5))
        share = 100 - 100 * np.exp(-0.5 * (radii[:, None] / errors) ** 2).mean(axis=1)
        axes.plot(radii, share, ":", color=style.INK, linewidth=1.6, label="centroid noise alone")
    style.log_scale(axes, "x", low, high)
    axes.set_ylim(0, 101)
    axes.legend(loc="upper left")
    caption = (
        f"After the correction, 90% lie within {words.arcsec(float(np.percentile(after, 90)))}. "
        "Where the solid line follows the dotted one, only the noise of the sources' own "
        "positions is left. The fit learns that noise, so it includes structure finer than the "
        "calibrators' spacing."
    )
    return Panel("distribution", title, caption, figure)


def structure_panel(view: SolutionView) -> Panel:
    """Plot the structure function of the measured offsets beside that of the fitted field."""
    title, xyz = "Structure function", view.xyz[view.used]
    errors = np.nan_to_num(view.sources["error"] * view.scales)[view.used]
    rigid = np.cross(view.rotation, xyz)
    fitted = view.field.offsets(xyz) / ARCSEC - rigid
    found = structure_function(xyz, view.measured[view.used] - rigid, fitted, errors)
    if len(found.measured) < 3 or not found.measured.min() > 0:
        return Panel("structure", title, "It needs a dozen calibrators or more.")
    up = "Mean squared difference of offsets (arcsec²)"
    figure, axes = style.new_plot(title, "Separation (degrees)", up)
    apart = np.degrees(found.separation_rad)
    axes.plot(apart, found.measured, "s", color=style.GREY, mfc="none", label="measured")
    axes.plot(apart, found.noise, ":", color=style.INK, label="centroid noise")
    shown = np.isfinite(found.signal)
    if shown.any():
        points = apart[shown], found.signal[shown], found.error[shown]
        axes.errorbar(*points, fmt="o", color=style.VERMILION, label="measured less noise")
    low = min(found.signal[shown].min(initial=np.inf), found.measured.min()) / 4
    if found.fitted.max() > low:
        axes.plot(apart, found.fitted, color=style.BLUE, linewidth=2, label="fitted field")
    caption = "How much two calibrators' offsets differ, without the bulk shift and rotation. "
    if law := found.power_law(0.7 * view.window[1]):
        span = law.span_deg
        line = law.at_one_degree * span**law.slope
        axes.plot(span, line, "--", color=style.VERMILION, label=f"slope {law.slope:.2f}")
        caption += f"From {span[0]:.2g}° to {span[1]:.2g}° its mean slope is {law.slope:.2f}. "
    elif not shown.any():
        caption += "Nothing stands above the noise. "
    caption += (
        "A smooth wave starts with a slope of 2 and levels off at half its length. "
        "The bars hold the noise only."
    )
    style.log_scale(axes, "x", apart[0] / 1.4, apart[-1] * 1.4)
    style.log_scale(axes, "y", low, 2.5 * max(found.measured.max(), found.noise.max()))
    axes.legend(loc="lower right")
    return Panel("structure", title, caption, figure)


def dates(times_mjd: Floats) -> Floats:
    """Convert MJD to matplotlib's date numbers."""
    return np.asarray(times_mjd + date2num(datetime_of(0.0)))  # type: ignore[no-untyped-call]


def date_axis(axes: Axes, times_mjd: Floats) -> None:
    """Label the x axis with times in UTC."""
    locator = AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    margin = max(0.04 * float(np.ptp(times_mjd)), 3 / 86400)
    axes.set_xlim(dates(times_mjd).min() - margin, dates(times_mjd).max() + margin)
    axes.set_xlabel("Time (UTC)")


def time_panel(view: SolutionView) -> Panel:
    """Plot the offset at the field's centre and the size of the errors at each epoch."""
    title, data, figure = "Change with time", view.data, style.new_figure()
    upper, lower = figure.subplots(2, sharex=True)
    figure.subplots_adjust(left=0.135, bottom=0.135, right=0.96, top=0.925, hspace=0.08)
    times, centre = np.array([time for time, _ in data.epochs]), view.field.circle.centre
    days, size = dates(times), 4.5 if len(times) < 60 else 0
    offsets = np.array([field.offsets(centre) for _, field in data.epochs]) / ARCSEC
    east, north = sphere.components(offsets, sphere.east_north(centre)).T
    upper.plot(days, east, "o-", color=style.GREEN, ms=size, label="east")
    upper.plot(days, north, "s--", color=style.PURPLE, ms=size, label="north")
    upper.set_title(title)
    upper.set_ylabel("Offset at the centre (arcsec)")
    xyz, inside = view.grid(12)
    xyz = xyz[inside & view.among_calibrators(xyz)]
    xyz = xyz if len(xyz) else centre[None]
    sigma = [np.median(data.at(None, time).uncertainty(xyz)) / ARCSEC for time in times]
    if data.method == "infield":
        before, after = _medians_by_epoch(view)
        lower.plot(days, before, "x--", color=style.BEFORE, ms=size, label="before")
        lower.plot(days, after, "o-", color=style.AFTER, ms=size, label="after, held out")
    else:
        sizes = [np.median(sphere.norm(field.offsets(xyz))) / ARCSEC for _, field in data.epochs]
        lower.plot(days, sizes, "x--", color=style.BEFORE, ms=size, label="offset")
    lower.plot(days, sigma, ":", color=style.INK, linewidth=1.6, label="uncertainty")
    lower.set_ylabel("Median (arcsec)")
    lower.set_ylim(0, 1.25 * lower.get_ylim()[1])
    upper.margins(y=0.25)
    date_axis(lower, times)
    caption = f"The solution has a field for each of {len(times)} times."
    for axes in (upper, lower):
        axes.grid(True)
        axes.legend(loc="upper left", ncols=3, columnspacing=1)
        if view.epoch is not None:
            axes.axvline(days[view.epoch], color=style.PALE, linewidth=5, zorder=1)
    if view.epoch is not None:
        caption += (
            f" The maps show the one at the grey line, {words.moment(view.time_mjd)}; "
            "ionoreport's time picks another."
        )
    return Panel("time", title, caption, figure)


def _medians_by_epoch(view: SolutionView) -> Floats:
    table, numbers = view.data.matches, epoch_numbers(view.data)
    lengths = np.array([sphere.norm(pairs_of(table, name)) for name in ("offset", "residual")])
    medians = np.full((2, len(view.data.epochs)), np.nan)
    matched = np.isfinite(lengths).all(axis=0)
    for number in np.unique(numbers[matched]):
        medians[:, number] = np.median(lengths[:, matched & (numbers == number)], axis=1)
    return medians
