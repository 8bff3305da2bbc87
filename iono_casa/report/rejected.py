"""Show the sources that were not used as calibrators, and why."""

from __future__ import annotations

import textwrap
from collections import Counter

import numpy as np

from iono_casa.core import sphere
from iono_casa.report import style, words
from iono_casa.report.html import Table
from iono_casa.report.panel import Panel
from iono_casa.report.sky import SkyMap
from iono_casa.report.view import SolutionView, pairs_of

MOST_ROWS = 200
_MOST_MARKS = 3000
_REASONS = {  # reason: (marker, colour, meaning)
    "outlier": ("X", style.VERMILION, "Matched, but far from what its neighbours predict."),
    "ambiguous": ("D", style.PURPLE, "More than one reference source could be its counterpart."),
    "no counterpart": ("o", style.BLUE, "No reference source was paired with it."),
    "only followed": ("P", style.SKY, "Has no counterpart, but shows how the field changed."),
    "extended": ("s", style.GREEN, "Wider than the beam, so its centre may differ by survey."),
    "blend": ("^", style.ORANGE, "Too close to another source to be measured alone."),
    "sidelobe": ("v", style.SKY, "Probably an artefact of a bright source."),
    "narrower than the beam": ("<", style.INK, "Too sharp to be a source."),
    "poor fit": (">", style.PURPLE, "The fitted centre strayed from the peak."),
    "edge": ("p", style.INK, "At the edge of the image, or beside blank pixels."),
    "outside the image": ("h", style.GREY, "Listed, but not on the image."),
    "excluded by region": ("d", style.GREY, "Left out by the region file."),
}
_OTHER = ("*", style.INK, "")


def rejected_panel(view: SolutionView) -> Panel:
    """Map the rejected sources, with a marker and a colour for each reason."""
    title, reasons = "Rejected sources", np.where(view.used, "", view.sources["reason"])
    counts = Counter(reasons[~view.used].tolist())
    if not counts:
        none = "Every source was used." if len(reasons) else "No source was measured."
        return Panel("rejected", title, none)
    sky = SkyMap(view, title)
    step = -(-counts.total() // _MOST_MARKS)
    size = float(np.clip(80 / np.sqrt(counts.total() / step), 2.5, 7))
    if len(used := view.xyz[view.used]):
        dot = 4 if len(used) < 3000 else 1.5
        sky.mark(used, ".", color="#b4bac4", ms=dot, mew=0, label="used")
    for reason, count in counts.most_common(len(_REASONS)):
        marker, colour, _ = _REASONS.get(reason, _OTHER)
        xyz = view.xyz[~view.used & (reasons == reason)][:: -(-count // _MOST_MARKS)]
        face = colour if reason == "outlier" else "none"
        label = textwrap.fill(style.printable(reason or "not used", 24), 11)
        sky.mark(xyz, marker, color=colour, mfc=face, ms=size, mew=size / 6, label=label)
    sky.legend(beside=True)
    caption = (
        f"{counts.total():,} of {words.counted(len(reasons), 'source')} did not calibrate. "
        "A patch with no counterparts is a gap in the reference, or an offset past maxoffset."
    )
    if max(counts.values()) > _MOST_MARKS:
        caption += f" At most {_MOST_MARKS:,} of each kind are marked."
    return Panel("rejected", title, caption, sky.figure)


def rejected_tables(view: SolutionView) -> list[Table]:
    """Tabulate the rejections of all epochs by reason, and list the most important sources."""
    table = view.data.matches[~view.data.matches["used"]]
    if not len(table):
        return []
    counts = Counter(table["reason"].tolist()).most_common()
    reasons = [[name, f"{count:,}", _REASONS.get(name, _OTHER)[2]] for name, count in counts]
    matched = np.isfinite(table["offset_east"])
    first = table[np.lexsort((-np.nan_to_num(table["flux"]), ~matched))[:MOST_ROWS]]
    offsets, residuals = (sphere.norm(pairs_of(first, name)) for name in ("offset", "residual"))
    rows = [
        [
            row["reason"],
            f"{row['ra']:.5f}",
            f"{row['dec']:+.5f}",
            words.number(float(row["flux"])),
            words.arcsec(float(offset)),
            words.arcsec(float(residual)),
        ]
        for row, offset, residual in zip(first, offsets, residuals, strict=True)
    ]
    heads = ["Reason", "RA (deg)", "Dec (deg)", "Flux", "Offset", "Residual"]
    which = "The rejected sources" if len(first) == len(table) else f"{len(first)} rejected sources"
    return [
        Table(
            "Why sources were rejected", ["Reason", "Sources", "Meaning"], reasons, (1,), wide=True
        ),
        Table(
            f"{which}: outliers first, then by flux",
            heads,
            rows,
            numeric=(1, 2, 3, 4, 5),
            note="The MATCHES table of the solution file lists them all.",
            folded=True,
        ),
    ]
