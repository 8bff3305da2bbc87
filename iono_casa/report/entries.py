"""Read the images of a batch from its summary table or from their solutions."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from iono_casa.core.errors import IonoError
from iono_casa.core.files import tagged
from iono_casa.core.paths import input_files
from iono_casa.core.progress import progress
from iono_casa.core.quantities import parse_time
from iono_casa.formats.text.cells import name_key, to_number
from iono_casa.formats.text.encoding import read_text
from iono_casa.solution.file import read_solution

_SUMMARY = "summary.csv"
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
_FIGURES = ("frequency", "n_matched", "offset_before", "offset_after", "uncertainty", "activity")
_FLAGS = ("sunrise", "disturbed")
_SPREADSHEET_GUARD = re.compile(r"^'(?=\s*[-+=@])")


@dataclass(frozen=True)
class IndexRow:
    """One image in the index of a batch.

    `figures` are NaN where unknown, with frequency in MHz and angles in arcsec. `failure` is empty
    if the image was corrected. `solution`, `report` and the solution of its `window` in a night are
    files that exist, or None.
    """

    name: str
    method: str
    time_mjd: float | None
    figures: Mapping[str, float]
    flags: Sequence[str]
    warnings: Sequence[str]
    failure: str = ""
    solution: Path | None = None
    report: Path | None = None
    window: Path | None = None


def find_files(names: Sequence[str]) -> list[Path]:
    """Find the solutions and summary tables that names of files, globs and folders stand for."""
    found: list[Path] = []
    for one in input_files(names):
        found += _in_folder(one) if one.is_dir() else [one]
    return list(dict.fromkeys(found))


def _in_folder(folder: Path) -> list[Path]:
    if (folder / _SUMMARY).is_file():
        return [folder / _SUMMARY]
    if found := sorted([*folder.glob("*.sol.fits"), *folder.glob("solutions/*.sol.fits")]):
        return found
    raise IonoError(
        f"{folder}: is a folder with no {_SUMMARY} and no *.sol.fits. Give a solution that "
        "ionofit wrote, or the folder of a batch."
    )


def is_table(path: Path) -> bool:
    """Tell from a file's name whether it is a summary table."""
    return path.suffix.lower() in _TABLE_SUFFIXES


def read_entries(paths: Sequence[Path]) -> list[IndexRow]:
    """Read an entry from each solution, and from each row of each summary table."""
    return [
        entry
        for path in progress(paths, "reading")
        for entry in (_from_table(path) if is_table(path) else [_from_solution(path)])
    ]


def _from_solution(path: Path) -> IndexRow:
    data, report = read_solution(path), tagged(path, "report", ".html")
    frequency_mhz = (data.observation.frequency_hz or math.nan) / 1e6
    info, quality = data.info, data.info.quality
    figures = {
        "frequency": frequency_mhz,
        "n_matched": info.n_matched,
        "offset_before": info.offset_before_arcsec,
        "offset_after": info.offset_after_arcsec,
        "uncertainty": info.uncertainty_arcsec,
        "activity": quality.activity if quality else None,
    }
    flags = {"sunrise": quality.sunrise, "disturbed": quality.disturbed} if quality else {}
    return IndexRow(
        name=str(path),
        method=data.method,
        time_mjd=data.observation.time_mjd,
        figures={key: math.nan if value is None else value for key, value in figures.items()},
        flags=[flag for flag, is_set in flags.items() if is_set],
        warnings=info.warnings,
        solution=path,
        report=report if report.is_file() else None,
    )


def _from_table(path: Path) -> list[IndexRow]:
    # The general reader finds a table by its numbers, and a batch that failed has none.
    lines = read_text(path).lines
    head = next((number for number, line in enumerate(lines) if _is_heading(line)), None)
    if head is None:
        raise IonoError(
            f"{path}: is not the summary table of a batch: it has no columns image and status. "
            f"Give the {_SUMMARY} that ionobatch wrote, or solutions."
        )
    reader = csv.reader(lines[head:], delimiter=max(",;\t|", key=lines[head].count), strict=True)
    entries = []
    try:
        names = [name_key(name) for name in next(reader)]
        for cells in reader:
            if not "".join(cells).strip():
                continue
            if len(cells) != len(names):
                raise IonoError(f"it has {len(cells)} cells for {len(names)} columns")
            texts = (_SPREADSHEET_GUARD.sub("", cell.strip()) for cell in cells)
            row = dict(zip(names, texts, strict=True))
            if row["status"]:  # a row of units or totals has none
                entries.append(_from_row(row, path.parent))
    except (csv.Error, IonoError) as error:
        raise IonoError(
            f"{path}, line {head + reader.line_num}: {str(error).rstrip('.')}. "
            "Run ionobatch again to write the table afresh."
        ) from error
    if not entries:
        raise IonoError(f"{path}: lists no images. Run ionobatch again to write the table afresh.")
    return entries


def _is_heading(line: str) -> bool:
    return {"image", "status"} <= {
        cell.strip('" \r\n') for cell in re.split("[,;\t|]", line.lower())
    }


def _from_row(row: Mapping[str, str], folder: Path) -> IndexRow:
    figures = {}
    for key in _FIGURES:
        cell = row.get(name_key(key), "")
        if (value := to_number(cell)) is None or math.isinf(value):
            raise IonoError(f"{key} is {cell!r}, which is not a number")
        figures[key] = value
    failed = row["status"].lower() == "failed"
    return IndexRow(
        name=row["image"],
        method=row.get("method", "").lower(),
        time_mjd=parse_time(row.get("time", "")),
        figures=figures,
        flags=[flag for flag in _FLAGS if row.get(flag, "").lower() in ("true", "1")],
        warnings=[text for text in row.get("warnings", "").split(" | ") if text],
        failure=(row.get("error") or "It failed.") if failed else "",
        solution=_located(row.get("solution", ""), folder),
        report=_located(row.get("report", ""), folder),
        window=_located(row.get("window", ""), folder),
    )


def _located(name: str, folder: Path) -> Path | None:
    """Find a file that the table names, looking first beside the table in case both were moved."""
    places = (folder.joinpath(*Path(name).parts[-2:]), folder / name)
    return next((path for path in places if name and path.is_file()), None)
