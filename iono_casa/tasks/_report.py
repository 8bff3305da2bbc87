"""ionoreport."""

from pathlib import Path
from typing import Literal

from iono_casa.core.errors import IonoError
from iono_casa.core.files import tagged
from iono_casa.core.quantities import parse_time
from iono_casa.interface.spec import InFiles, OutFile, Result, Value, as_list, task


@task("solution")
def ionoreport(
    solution: InFiles = "",
    outfile: OutFile = "",
    *,
    figures: OutFile = "",
    format: Literal["png", "pdf"] = "png",
    time: Value = "",
    overwrite: bool = False,
) -> Result:
    """Show a solution, or a whole batch, on one HTML page that needs no other file.

    A solution's page opens with the verdict, and goes on to the offsets, residuals, uncertainty,
    TEC screen, structure function and rejected sources. A batch's page has a time line, and its
    worst images first.

    Parameters
    ----------
    solution
        A solution file. For the index of a batch: ionobatch's folder or summary table, or several
        solutions.
    outfile
        Page to write. By default the solution's name with ".report.html", or a batch's
        index.html. A name that ends in .pdf or .png gets the figures alone, in one file.
    figures
        Also write each figure as a file of its own, in this folder. It is made if need be.
    format
        File type of those figures.
    time
        For a solution that changes with time, the moment that the maps show. By default the mean
        over the observation, or else its middle.
    overwrite
        Replace files that exist.

    Returns
    -------
    dict
        outfile; panels, the names of the figures on the page; figures, their files by name; and
        n_solutions.
    """
    from iono_casa.report import entries, style
    from iono_casa.report.index import index_page
    from iono_casa.report.scene import SolutionView
    from iono_casa.report.single import solution_page
    from iono_casa.report.write import Targets
    from iono_casa.solution.file import read_solution

    names, time_mjd = as_list(solution), parse_time(time)
    if not names:
        raise IonoError("ionoreport needs a solution, or the folder of a batch.")
    paths, first = entries.find_files(names), Path(names[0]).expanduser()
    is_batch = len(paths) > 1 or first.is_dir() or entries.is_table(paths[0])
    if is_batch and time_mjd is not None:
        raise IonoError(f"{first}: time picks a moment of one solution. Leave it out for a batch.")
    folder = first if first.is_dir() else paths[0].parent
    usual = folder / "index.html" if is_batch else tagged(paths[0], "report", ".html")
    target = Path(outfile).expanduser() if outfile else usual
    targets = Targets.checked(target, figures, f".{format}", overwrite, paths)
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
