"""Draw the tables of ionostats in the manner of Slee & Lee's figures."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from iono_casa.interface.results.stats import BinStatistics, FrequencySlope, StatsResult
from iono_casa.report.style import BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION
from iono_casa.sounding.statistics import AXES, SEASONS

# Mostly Okabe and Ito's colours, which stay apart with any colour vision. The markers differ too.
_COLOURS = (VERMILION, ORANGE, BLUE, GREEN, PURPLE, SKY, "#000000", "#777777", "#882255")
_MARKERS = "os^DvP*X<"
_LABELS = {
    "zenith_angle": "Zenith angle, positive toward the equator (deg)",
    "local_time": "Local solar time (h)",
}
_PANELS = (  # across, one curve for each, figure
    ("zenith_angle", "season", "mean"),
    ("local_time", "season", "mean"),
    ("local_time", "zenith_angle", "mean"),
    ("zenith_angle", "season", "rms"),
)


def draw(result: StatsResult, path: Path) -> None:
    """Plot east offsets on the left, north on the right, and the slope with frequency below."""
    panels = [panel for panel in _PANELS if "_and_".join(panel[:2]) in result["tables"]]
    rows = len(panels) + bool(result["slope"])
    figure = Figure(figsize=(11, 0.5 + 2.9 * rows), layout="constrained")
    figure.suptitle(
        f"{result['n']} offsets (apparent minus true), scaled to {result['frequency']:.5g} MHz"
    )
    grid = figure.add_gridspec(rows, 2)
    for row, (across, curves, kind) in enumerate(panels):
        left = figure.add_subplot(grid[row, 0])
        right = figure.add_subplot(grid[row, 1], sharey=left)
        for axes, axis in zip((left, right), AXES, strict=True):
            _curves(
                axes, result["tables"][f"{across}_and_{curves}"], across, curves, f"{kind}_{axis}"
            )
        if kind == "rms":
            left.set_ylim(0, 1.05 * left.get_ylim()[1])
        title = "Season" if curves == "season" else "Zenith angle"
        right.legend(title=title, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    if result["slope"]:
        _spectrum(figure.add_subplot(grid[-1, :]), result["slope"])
    figure.savefig(path, dpi=110)


def _curves(axes: Axes, table: list[BinStatistics], across: str, curves: str, key: str) -> None:
    """Plot column `key` of a table against `across`, with a curve for each value of `curves`."""
    kind, axis = key.split("_")
    zenith_angles = {row["zenith_angle"] for row in table if "zenith_angle" in row}
    labels = SEASONS if curves == "season" else sorted(zenith_angles)
    nudge = 0.5 if across == "zenith_angle" else 0.08  # so that error bars do not hide each other
    for number, label in enumerate(labels):
        rows = [row for row in table if row.get(curves) == label]
        if not rows:
            continue
        x, y, error = (
            np.array([row.get(name) for row in rows], float)
            for name in (across, key, f"error_{axis}")
        )
        if across == "local_time":  # keep the night in one piece, with midnight in the middle
            x = (x - 16) % 24 + 16
        order = np.argsort(x)
        axes.errorbar(
            x[order] + nudge * (number - (len(labels) - 1) / 2),
            y[order],
            error[order] if kind == "mean" and np.isfinite(error).any() else None,
            color=_COLOURS[number],
            marker=_MARKERS[number],
            markersize=5,
            linewidth=1.2,
            label=label if curves == "season" else f"{label:.0f} deg",
        )
    if across == "local_time":
        axes.set_xticks(range(16, 40, 4), [f"{hour % 24:02d}" for hour in range(16, 40, 4)])
        axes.set_xlim(15, 37)
    if kind == "mean":
        axes.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    axes.set(xlabel=_LABELS[across], ylabel=f"{axis.title()} offset, {kind} (arcsec)")
    axes.grid(alpha=0.25)


def _spectrum(axes: Axes, slope: FrequencySlope) -> None:
    mhz, rms = np.array([(band["frequency"], band["rms"]) for band in slope["bands"]]).T
    ends, middle_mhz = np.array([mhz.min() / 1.1, mhz.max() * 1.1]), np.exp(np.log(mhz).mean())
    level = np.exp(np.log(rms[rms > 0]).mean())
    axes.loglog(mhz, rms, "o", color=BLUE, label="measured")
    fitted = level * (ends / middle_mhz) ** slope["slope"]
    axes.loglog(ends, fitted, color=BLUE, label=f"power {slope['slope']:.2f}")
    axes.loglog(ends, 60 * (80 / ends) ** 2, "--", color=VERMILION, label="Erickson's rule")
    for side in (axes.xaxis, axes.yaxis):
        side.set_major_locator(
            LogLocator(subs=(1, 2, 3, 5, 7) if side is axes.xaxis else (1, 2, 5))
        )
        side.set_major_formatter(FormatStrFormatter("%g"))
        side.set_minor_formatter(NullFormatter())
    axes.set(xlabel="Frequency (MHz)", ylabel="Unscaled rms per axis (arcsec)")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    axes.grid(alpha=0.25)
