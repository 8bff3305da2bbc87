"""Build the index page of a batch, with a time line and the worst images first."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import numpy as np
from matplotlib.ticker import MaxNLocator

from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.report import style, words
from iono_casa.report.arrows import offset_panels
from iono_casa.report.entries import IndexRow
from iono_casa.report.html import Hyperlink, Page, Table
from iono_casa.report.night import batch_animation, batch_summary, window_tables
from iono_casa.report.panel import Panel
from iono_casa.report.plots import date_axis, dates
from iono_casa.report.view import SolutionView
from iono_casa.solution.file import read_solution

# Maps are drawn for this many of the worst images. Each adds to the page's size and drawing time.
_WORST_DRAWN = 4
_ROWS_IN_SIGHT = 25
_SHORT_NAMES = {"infield": "in-field"}


def index_page(entries: Sequence[IndexRow], title: str, folder: Path) -> Page:
    """Build the index of a batch, with links relative to `folder`, inside `style.drawing`."""
    shared = _shared_folder([entry.name for entry in entries])
    entries = [replace(entry, name=entry.name.removeprefix(shared)) for entry in entries]
    ranked = sorted(entries, key=_badness, reverse=True)
    done = [entry for entry in entries if not entry.failure and entry.method != "none"]
    times = [entry.time_mjd for entry in entries if entry.time_mjd is not None]
    span = " to ".join(dict.fromkeys(map(words.moment, (min(times), max(times))))) if times else ""
    before, after = (_median(_column(done, key)) for key in ("offset_before", "offset_after"))
    verdict = f"{len(done):,} of {words.counted(len(entries), 'image')} corrected."
    if math.isfinite(before + after):
        verdict += f" The median error goes from {words.arcsec(before)} to {words.arcsec(after)}."
    methods = Counter(words.METHOD_NAMES.get(entry.method, entry.method) for entry in done)
    warnings = _warnings(entries)
    worst = max(filter(math.isfinite, _column(done, "offset_after").tolist()), default=None)
    figures = [
        ("Before", words.arcsec(before), "median of the images"),
        ("After", words.arcsec(after), "median of the images"),
        ("Worst after", words.arcsec(worst), "in any one image"),
        *(
            (method, f"{count:,}", "image" + "s" * (count > 1))
            for method, count in methods.most_common()
        ),
    ]
    return Page(
        title=f"Batch: {title}",
        subtitle=words.counted(len(entries), "image") + f" · {span} UTC" * bool(span),
        tone="bad" if len(done) < len(entries) else "caution" if warnings else "good",
        verdict=verdict,
        figures=[figure for figure in figures if figure[1] != words.UNKNOWN],
        summary=batch_summary(entries),
        warnings=warnings,
        panels=[_time_line(entries)],
        tables=[*window_tables(entries, folder), *_tables(ranked, folder)],
        animation=batch_animation(entries),
        worst=_worst_fields(ranked),
    )


def _shared_folder(names: Sequence[str]) -> str:
    try:
        return os.path.commonpath([Path(name).parent for name in names]).rstrip(os.sep) + os.sep
    except ValueError:  # some are absolute and some are not
        return ""


def _badness(entry: IndexRow) -> tuple[bool, bool, float]:
    after = entry.figures["offset_after"]
    return bool(entry.failure), entry.method == "none", math.inf if math.isnan(after) else after


def _column(entries: Sequence[IndexRow], key: str) -> Floats:
    return np.array([entry.figures[key] for entry in entries], float)


def _median(values: Floats) -> float:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else math.nan


def _warnings(entries: Sequence[IndexRow]) -> list[str]:
    counts = {
        "failed": sum(bool(entry.failure) for entry in entries),
        "had no correction": sum(entry.method == "none" for entry in entries),
        "had no in-field fit": sum(entry.method in ("theory", "transfer") for entry in entries),
        "gave warnings": sum(bool(entry.warnings) for entry in entries),
    }
    return [f"{words.counted(count, 'image')} {what}." for what, count in counts.items() if count]


def _time_line(entries: Sequence[IndexRow]) -> Panel:
    title, dated = "Time line", [entry for entry in entries if entry.time_mjd is not None]
    by_time = len({entry.time_mjd for entry in dated}) > 1
    shown = dated if by_time else list(entries)
    before, after = (_column(shown, key) for key in ("offset_before", "offset_after"))
    if not len(sizes := np.r_[before[before > 0], after[after > 0]]):
        return Panel("timeline", title, "No image has figures to plot.")
    times = np.array([entry.time_mjd or 0.0 for entry in shown])
    x = dates(times) if by_time else np.arange(1.0, len(shown) + 1)
    figure = style.new_figure((12.8, 5.8))
    errors, counts, activity = rows = figure.subplots(3, sharex=True, height_ratios=[3, 1, 1])
    figure.subplots_adjust(left=0.07, bottom=0.11, right=0.985, top=0.93, hspace=0.12)
    size = float(np.clip(70 / np.sqrt(len(shown)), 2, 7))
    measured = np.array([entry.method == "infield" for entry in shown])
    lost = np.array([bool(entry.failure) or entry.method == "none" for entry in shown])
    errors.vlines(x, after, before, color=style.PALE, linewidth=size / 6, zorder=1)
    for values, chosen, marker, colour, label in (
        (before, ~lost, "x", style.BEFORE, "before"),
        (after, measured, "o", style.AFTER, "after, held out"),
        (after, ~measured & ~lost, "^", style.INK, "after, as a prediction expects"),
    ):
        if chosen.any():
            errors.plot(x[chosen], values[chosen], marker, color=colour, ms=size, label=label)
    low, high = sizes.min() / 1.8, sizes.max() * 1.8
    if lost.any():
        top = np.full(lost.sum(), high / 1.2)
        errors.plot(x[lost], top, "v", color=style.PURPLE, ms=8, label="not corrected")
    style.log_scale(errors, "y", low, high)
    errors.set_title(title if by_time else "The images in their order")
    errors.set_ylabel("Median error (arcsec)")
    errors.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderpad=0)
    for axes, key, label in ((counts, "n_matched", "Matched"), (activity, "activity", "Activity")):
        values = _column(shown, key)
        axes.plot(x, values, ".", color=style.INK, ms=1.2 * size, clip_on=False)
        axes.set(ylabel=label, ylim=(0, 1.2 * np.nan_to_num(values).max() or 1))
    for axes in rows:
        axes.grid(True)
    figure.align_ylabels()
    caption = "Each image's median error, its matched sources, and the MWA's figure of activity."
    if by_time:
        date_axis(activity, times)
    else:
        activity.set(xlabel="Image number", xlim=(0.5, len(shown) + 0.5))
        activity.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        caption += " The images have no times that tell them apart."
    if left_out := len(entries) - len(shown):
        caption += f" It leaves out {words.counted(left_out, 'image')} of unknown time."
    return Panel("timeline", title, caption, figure)


def _tables(ranked: Sequence[IndexRow], folder: Path) -> list[Table]:
    heads = ["Image", "Method", "Time (UTC)", "MHz", "Matched", "Before", "After", "Uncertainty"]
    heads += ["Activity", "Notes"]
    rows = [_row(entry, folder) for entry in ranked]
    first = Table("Images, worst first", heads, rows[:_ROWS_IN_SIGHT], range(2, 9), wide=True)
    if any(entry.method in ("theory", "transfer") for entry in ranked):
        note = "For theory and transfer, Before is the offset removed and After the error expected."
        first = replace(first, note=note)
    title = f"The other {len(rows) - _ROWS_IN_SIGHT:,}"
    rest = replace(first, title=title, rows=rows[_ROWS_IN_SIGHT:], folded=True)
    return [first, rest] if rest.rows else [first]


def _row(entry: IndexRow, folder: Path) -> list[str | Hyperlink]:
    figures, count = entry.figures, entry.figures["n_matched"]
    name: str | Hyperlink = entry.name
    if entry.report:
        # Quoted, and led by a dot, no file's name can be taken for a scheme such as javascript:.
        relative = os.path.relpath(entry.report.resolve(), folder.resolve())
        name = Hyperlink(entry.name, "./" + quote(os.fsencode(relative)))
    notes = [entry.failure, *(f"{flag.title()}." for flag in entry.flags), *entry.warnings]
    return [
        name,
        "failed" if entry.failure else _SHORT_NAMES.get(entry.method, entry.method),
        words.moment(entry.time_mjd),
        words.megahertz(figures["frequency"] * 1e6).removesuffix(" MHz"),
        f"{count:,.0f}" if math.isfinite(count) else words.UNKNOWN,
        *(words.arcsec(figures[key]) for key in ("offset_before", "offset_after", "uncertainty")),
        words.number(figures["activity"]),
        " ".join(notes).strip(),
    ]


def _worst_fields(ranked: Sequence[IndexRow]) -> list[Panel]:
    solved = [entry for entry in ranked if entry.solution and entry.method != "none"]
    panels = []
    for number, entry in enumerate(solved[:_WORST_DRAWN], 1):
        name, title = f"worst{number}", style.printable(entry.name, 45)
        try:
            view = SolutionView.of(read_solution(entry.solution or ""))
        except IonoError as error:
            panels.append(Panel(name, entry.name, str(error)))
            continue
        if drawn := next(offset_panels(view, title), None):
            before, after = (entry.figures[key] for key in ("offset_before", "offset_after"))
            caption = (
                f"{entry.name}: {words.arcsec(before)} before and {words.arcsec(after)} after, "
                f"by {words.METHOD_NAMES.get(entry.method, entry.method).lower()}."
            )
            panels.append(Panel(name, entry.name, caption, drawn.figure))
    return panels
