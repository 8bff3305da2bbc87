"""Write the summary table of a batch, a CSV file with a row for each image."""

from __future__ import annotations

import csv
import math
from pathlib import Path
from typing import TypeAlias, cast

from iono_casa.batch.workers import Cell, Reply
from iono_casa.core.files import replacing
from iono_casa.core.observation import Observation
from iono_casa.core.quantities import format_time

SummaryRow: TypeAlias = dict[str, Cell]
"""The cells of one row by column name. Which columns there are depends on the method used."""

_FIGURES = (
    "method",
    "model",
    "mode",
    "time",
    "frequency",
    "n_sources",
    "n_matched",
    "offset_before",
    "offset_after",
    "uncertainty",
    "left_rms",
    "seconds",
)
# The columns that hold a snapshot's verdict, and its keys in a fit's result.
_VERDICT = {
    "verdict": "verdict",
    "blur": "blur",
    "blur_error": "blur_error",
    "error_left": "error",
    "noise": "noise",
    "flux_scale": "flux_scale",
    "n_compact": "n_compact",
    "beam": "beam",
    "reason": "reason",
}
_FIRST = ("image", "status", *_FIGURES, "verdict", "blur")
_LAST = ("outfile", "solution", "report", "error", "warnings")
_FORMULA_STARTS = ("=", "+", "-", "@")


def figures_of(result: Reply) -> SummaryRow:
    """Pick the figures that the table shows from ionocorrect's result."""
    row = dict(result.get("quality") or {})
    row |= {key: cast(Cell, result.get(key)) for key in _FIGURES if key in result}
    row |= {f"check_{key}": value for key, value in (result.get("check") or {}).items()}
    if snapshots := result.get("snapshots"):  # of a cube's, a bad one speaks for all
        worst = max(snapshots, key=lambda one: "reason" in one)
        row |= {column: worst.get(key) for column, key in _VERDICT.items()}
        row |= {key: cast(Cell, result.get(key)) for key in ("blur", "reference")}
    row |= {"window": result["window"]} if "window" in result else {}
    return row | {"warnings": " | ".join(result.get("warnings", ()))}


def compared(rows: list[SummaryRow]) -> None:
    """Judge images that were fitted alone against one another too, and mark those found bad."""
    from iono_casa.ladder.verdict import VerdictLimits, judged
    from iono_casa.solution.info import SnapshotVerdict
    from iono_casa.solution.records import from_json

    alone = [row for row in rows if row.get("verdict") and "window" not in row]
    for reference in {row.get("reference") for row in alone}:  # each has its own depth and scale
        alike, figures = [row for row in alone if row.get("reference") == reference], []
        for row in alike:
            cells = {
                key: row[column] for column, key in _VERDICT.items() if row[column] is not None
            }
            cells |= {"name": "", "n_matched": row["n_matched"], "frequency_hz": row["frequency"]}
            figures.append(from_json(SnapshotVerdict, cells, str(row["image"])))
        for row, one in zip(alike, judged(figures, VerdictLimits()), strict=True):
            row |= {"verdict": one.verdict, "reason": one.reason} if one.reason else {}


def time_and_frequency(known: Observation) -> SummaryRow:
    """Give an observation's time in UTC and its frequency in MHz, as the table shows them."""
    time = known.time_mjd and format_time(known.time_mjd)
    return {"time": time, "frequency": known.frequency_hz and known.frequency_hz / 1e6}


def is_table(path: Path) -> bool:
    """Tell whether a file is the table of an earlier batch, which a rerun may replace."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return b"image,status," in file.read(20)


def write_table(rows: list[SummaryRow], path: Path) -> None:
    """Write the rows, with any figures of quality between the fixed columns."""
    others = dict.fromkeys(key for row in rows for key in row if key not in _FIRST + _LAST)
    with (
        replacing(path, overwrite=True) as partial,
        partial.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.DictWriter(file, [*_FIRST, *others, *_LAST])
        writer.writeheader()
        writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)


def _cell(value: Cell) -> Cell:
    if isinstance(value, float):
        return f"{value:.8g}" if math.isfinite(value) else ""
    if isinstance(value, str):
        text = " ".join(value.splitlines())
        # A spreadsheet would run such text as a formula, even in quotes.
        return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
    return value
