"""The ionobatch task."""

import inspect
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any, Literal

from iono_casa.core import quantities
from iono_casa.core.errors import IonoError
from iono_casa.core.files import check_output, existing
from iono_casa.interface.spec import InFile, InFiles, Names, OutFile, Result, Value, as_list, task
from iono_casa.tasks._correct import ionocorrect

_OWN = ("images", "outdir", "scheduler", "overwrite", "workers", "table", "reports")
_STAND_INS = {"imagename": Path(), "sourcelist": "", "matches": "", "time": "", "columns": ""}
_FAILURES_SHOWN = 5


@task("images", described_by=[ionocorrect])
def ionobatch(
    images: InFiles = "",
    outdir: OutFile = "",
    reference: Names = "auto",
    scheduler: str = "",
    *,
    workers: int = 0,
    overwrite: bool = False,
    table: OutFile = "",
    reports: bool = False,
    mode: Literal["auto", "header", "warp"] = "auto",
    vis: InFile = "",
    frequency: Value = "",
    beam: Value = "",
    site: Value = "",
    maxoffset: Value = "auto",
    fallback: Literal["auto", "transfer", "theory", "none"] = "auto",
    model: Literal["auto", "none", "shift", "affine", "field"] = "auto",
    prior: Literal["auto", "theory", "none"] = "auto",
    region: InFile = "",
    threshold: float = 5.0,
    refcolumns: str = "",
    referror: Value = "auto",
    check: Names = "auto",
    checkcolumns: str = "",
    ionosphere: Names = "auto",
    relativeto: Literal["auto", "calibrator", "centre", "none"] = "auto",
    f107: float = 0.0,
    calibrators: InFiles = "",
    interpolation: Literal["linear", "mean"] = "linear",
    scale: bool = True,
    force: bool = False,
) -> Result:
    """Correct many images, each with its own solution, on all cores or on a Dask cluster.

    One bad image does not stop the rest, and a rerun skips what is finished and unchanged. The
    command exits with 1 if any image failed.

    Parameters
    ----------
    images
        Images, globs, a folder, or a .txt file that lists one image a line.
    outdir
        Folder for the corrected images, their solutions and the summary table.
    scheduler
        Address of a Dask scheduler, as in "tcp://head:8786", or its scheduler file. Its workers
        must see the same files and have iono_casa installed.
    workers
        How many images to correct at once on this machine, with one core each. 0 is all cores.
    overwrite
        Correct every image afresh, and replace files in outdir that no batch wrote.
    table
        The summary table, as CSV. By default summary.csv in outdir.
    reports
        Also write an HTML report for each image, and index.html for them all.
    force
        Correct images whose history shows the same solution.

    Returns
    -------
    dict
        n_done, n_skipped, n_failed, table (the summary's name) and failures (the message for
        each image that failed).
    """
    given = {key: value for key, value in locals().items() if key not in _OWN}
    from iono_casa.batch import records, schedulers
    from iono_casa.batch.jobs import list_jobs
    from iono_casa.batch.run import run_batch
    from iono_casa.batch.table import is_table, write_table

    if not quantities.is_given(outdir):
        raise IonoError("ionobatch: give outdir, the folder for the corrected images.")
    if workers < 0 or (workers and scheduler):
        raise IonoError(
            f"ionobatch: workers={workers} counts local cores. Give 0 or more, and leave it out "
            "with a scheduler."
        )
    folder = Path(outdir).expanduser()
    settings, files = _plain_settings(given)
    jobs = list_jobs(as_list(images), folder, reports)
    folder.mkdir(parents=True, exist_ok=True)
    summary_path = Path(table).expanduser() if table else folder / "summary.csv"
    check_output(
        summary_path, overwrite or is_table(summary_path), [*files, *(job.image for job in jobs)]
    )
    name = f"{__name__}:correct_one"
    runner = partial(schedulers.run_locally, name, workers=int(workers))
    if scheduler:
        runner = partial(schedulers.run_on_dask, name, scheduler=scheduler)
    rows = run_batch(jobs, settings, records.digest_of(settings, files), overwrite, runner)
    write_table(rows, summary_path)
    result = _result(rows, summary_path)
    if reports:
        from iono_casa.tasks import ionoreport

        ionoreport(summary_path, folder / "index.html", overwrite=True)
        result["summary"][-1] += f" and {folder / 'index.html'}"
    return result


def correct_one(**arguments: Any) -> Result:
    """What a worker does with an image: ionocorrect, and the time and frequency for the table."""
    from iono_casa.solution.file import read_solution

    result = ionocorrect(**arguments)
    known = read_solution(result["solution"]).observation
    time = known.time_mjd and quantities.format_time(known.time_mjd)
    return result | {"time": time, "frequency": known.frequency_hz and known.frequency_hz / 1e6}


def _plain_settings(given: dict[str, Any]) -> tuple[dict[str, Any], list[Path]]:
    """ionocorrect's arguments in a form that can be sent anywhere, and the files that they name.

    Defaults are left out, so that a new parameter does not make old results look out of date.
    """
    from iono_casa.core.paths import matching
    from iono_casa.tasks._fitting import parse_request

    request = parse_request(given | _STAND_INS)  # refuses here what every image would refuse
    known, files = request.inputs[0].given, []
    beam, site = known.beam, known.site
    settings = given | {
        "frequency": known.frequency_hz and f"{known.frequency_hz!r}Hz",
        "beam": beam and f"{beam.major_arcsec}arcsec,{beam.minor_arcsec}arcsec,{beam.angle_deg}deg",
        "site": site
        and (site.name or f"{site.longitude_deg}deg,{site.latitude_deg}deg,{site.height_m}m"),
        "maxoffset": request.reach_arcsec and f"{request.reach_arcsec}arcsec",
        "referror": given["referror"]
        if isinstance(given["referror"], str)
        else f"{quantities.parse_angle(given['referror'], 'referror')}arcsec",
        "threshold": float(given["threshold"]),
        "f107": float(given["f107"]),
    }
    for key in ("vis", "region"):
        if quantities.is_given(given[key]):
            files.append(existing(given[key]).resolve())
            settings[key] = str(files[-1])
    for key in ("reference", "check", "ionosphere", "calibrators"):
        names = []
        for name in as_list(given[key]):
            path = Path(name).expanduser()
            found = matching(name)
            if not found and (path.suffix or path.parent != Path()) and key != "ionosphere":
                existing(path)
            files += [one.resolve() for one in found]
            names += [str(one.resolve()) for one in found] or [name]
        settings[key] = names if names not in ([], ["auto"]) else None
    defaults = inspect.signature(ionocorrect).parameters
    return {k: v for k, v in settings.items() if v not in (None, defaults[k].default)}, files


def _result(rows: list[dict[str, Any]], table: Path) -> Result:
    counts = Counter(row["status"] for row in rows)
    failures = [row["error"] for row in rows if row["status"] == "failed"]
    summary = [
        f"Corrected {counts['done']} of {len(rows)} images; {counts['skipped']} were finished "
        f"before, and {counts['failed']} failed."
    ]
    summary += [f"Failed: {error}" for error in failures[:_FAILURES_SHOWN]]
    methods = Counter(row["method"] for row in rows if row.get("method", "infield") != "infield")
    warnings = [
        f"{count} image(s) had no in-field fit and were corrected by {method}. See {table}."
        for method, count in methods.items()
    ]
    if warned := sum(bool(row.get("warnings")) for row in rows):
        warnings.append(f"{warned} image(s) have warnings, in the last column of {table}.")
    return {
        "n_done": counts["done"],
        "n_skipped": counts["skipped"],
        "n_failed": counts["failed"],
        "table": str(table),
        "failures": failures,
        "summary": [*summary, f"Wrote {table}"],
        "warnings": warnings,
    }
