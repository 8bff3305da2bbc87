"""Build the report of one solution or the index of a batch, from the names that a user gives."""

from __future__ import annotations

from pathlib import Path

from iono_casa.core.errors import IonoError
from iono_casa.core.files import tagged
from iono_casa.interface.results.report import ReportResult
from iono_casa.report import entries, style
from iono_casa.report.index import index_page
from iono_casa.report.single import solution_page
from iono_casa.report.view import SolutionView
from iono_casa.report.write import ReportFiles
from iono_casa.solution.file import read_solution


def build_report(
    names: list[str],
    outfile: Path | None,
    *,
    figures: Path | None = None,
    suffix: str = ".png",
    time_mjd: float | None = None,
    overwrite: bool = False,
) -> ReportResult:
    """Draw and write a report.

    Parameters
    ----------
    names
        One solution; or several, a batch's folder or its summary table, which get an index.
    outfile
        The page or picture to write. None names it after the input.
    figures, suffix
        A folder in which each figure is also written, and the ending of those files.
    time_mjd
        The time at which to show a solution that changes with time.
    overwrite
        Replace files that exist.
    """
    paths, first = entries.find_files(names), Path(names[0]).expanduser()
    is_batch = len(paths) > 1 or first.is_dir() or entries.is_table(paths[0])
    if is_batch and time_mjd is not None:
        raise IonoError(f"{first}: time picks a moment of one solution. Leave it out for a batch.")
    folder = first if first.is_dir() else paths[0].parent
    target = outfile or (folder / "index.html" if is_batch else tagged(paths[0], "report", ".html"))
    targets = ReportFiles.checked(target, figures, suffix, overwrite, paths)
    listed = entries.read_entries(paths) if is_batch else []
    with style.drawing():
        if is_batch:
            page = index_page(listed, folder.resolve().name, target.parent)
        else:
            page = solution_page(SolutionView.of(read_solution(paths[0]), time_mjd))
        written = targets.write(page)
    return {
        "outfile": str(target),
        "panels": list(page.drawn),
        "figures": written,
        "n_solutions": sum(not entry.failure for entry in listed) if is_batch else 1,
        "summary": [
            page.verdict.replace("\N{DOUBLE PRIME}", '"'),
            f"Wrote {', '.join([str(target), *written.values()])}",
        ],
        "warnings": list(page.warnings),
    }
