"""Check and write the files of ionolocate: a table, a region file and a report."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa.core.errors import IonoError
from iono_casa.core.files import check_output, replacing
from iono_casa.interface.results.locate import LocateResult
from iono_casa.locate.result import Located

_FORMATS = {".fits": "fits", ".vot": "votable", ".ecsv": "ascii.ecsv", ".csv": "ascii.csv"}
_UNITS = dict.fromkeys(("ra", "dec", "pa", "counterpart_ra", "counterpart_dec"), "deg")
_UNITS |= dict.fromkeys(("major", "minor", "counterpart_separation"), "arcsec")
_UNITS |= dict.fromkeys(("centroid_rms", "ionosphere_rms", "reference_rms"), "arcsec")


@dataclass(frozen=True)
class Outputs:
    """The files to write. None is one that was not asked for."""

    table: Path | None
    regions: Path | None
    report: Path | None
    overwrite: bool

    def check(self, inputs: list[Path]) -> None:
        """Refuse at once any output that cannot be written or would replace an input."""
        if self.table and self.table.suffix.lower() not in _FORMATS:
            raise IonoError(f"{self.table}: must end in one of {', '.join(_FORMATS)}.")
        if self.regions and self.regions.suffix.lower() != ".reg":
            raise IonoError(f"{self.regions}: must end in .reg, as it is a DS9 file.")
        for path in filter(None, (self.table, self.regions)):
            check_output(path, self.overwrite, inputs)
        if self.report:
            from iono_casa.report.write import ReportFiles

            ReportFiles.checked(self.report, None, "", self.overwrite, inputs)

    def write(self, located: Located, result: LocateResult) -> LocateResult:
        """Write the files, and name them in the result."""
        if self.table:
            with replacing(self.table, self.overwrite) as partial:
                _table(result).write(partial, format=_FORMATS[self.table.suffix.lower()])
            result["outfile"] = str(self.table)
        if self.regions:
            with replacing(self.regions, self.overwrite) as partial:
                partial.write_text("".join(f"{line}\n" for line in _regions(result)), "ascii")
            result["regionout"] = str(self.regions)
        if self.report:
            from iono_casa.locate.report import page_of
            from iono_casa.report import style
            from iono_casa.report.write import ReportFiles

            with style.drawing():
                ReportFiles(self.report, None, "", self.overwrite, []).write(
                    page_of(located, result)
                )
            result["report"] = str(self.report)
        if names := [str(path) for path in (self.table, self.regions, self.report) if path]:
            result["summary"].append(f"Wrote {', '.join(names)}")
        return result


def _table(result: LocateResult) -> Any:
    """Make a table with a row for each target, which has its best counterpart."""
    from astropy.table import Table

    def row_of(number: int, target: Any) -> dict[str, Any]:
        row: dict[str, Any] = {"target": number, "confidence": result["confidence"]}
        row |= {k: v for k, v in target.items() if k not in ("errors", "epochs", "counterparts")}
        for part in ("centroid", "ionosphere", "reference"):
            row[f"{part}_rms"] = (target["errors"] or {}).get(part)
        for key in ("ra", "dec", "probability", "separation", "magnitude") * ("share" in result):
            row[f"counterpart_{key}"] = (target["counterparts"] or [{}])[0].get(key)
        return {key: np.nan if value is None else value for key, value in row.items()}

    table = Table([row_of(*one) for one in enumerate(result["targets"], 1)])
    for name in _UNITS.keys() & set(table.colnames):
        table[name].unit = _UNITS[name]
    return table


def _regions(result: LocateResult) -> Iterator[str]:
    yield "# Region file format: DS9 version 4.1"
    yield f"# True positions. Green: {100 * result['confidence']:g}% ellipses. Red: counterparts."
    yield "icrs"
    for number, target in enumerate(result["targets"], 1):
        if target["pa"] is not None:
            # DS9 measures the angle from west, toward north.
            shape = f'{target["major"]:.4f}",{target["minor"]:.4f}",{(target["pa"] + 90) % 180:.2f}'
            place = f"{target['ra']:.7f},{target['dec']:.7f}"
            yield f"ellipse({place},{shape}) # color=green text={{{number}}}"
        for rank, one in enumerate(target["counterparts"], 1):
            label = f"text={{{number}.{rank}: {one['probability']:.3f}}}"
            yield f"point({one['ra']:.7f},{one['dec']:.7f}) # point=cross color=red {label}"
