"""Run a batch: find the unfinished images, correct them, and record each result as it comes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from iono_casa.batch import records
from iono_casa.batch.jobs import Job
from iono_casa.batch.schedulers import Runner
from iono_casa.batch.settings import BatchSettings
from iono_casa.batch.table import SummaryRow, figures_of, is_table, write_table
from iono_casa.batch.workers import Arguments, Reply
from iono_casa.core.errors import IonoError
from iono_casa.core.files import check_output, existing
from iono_casa.core.progress import progress
from iono_casa.interface.results.batch import BatchResult
from iono_casa.solution.statement import RELATIVE_FRAME

_FAILURES_SHOWN = 5


@dataclass(frozen=True)
class Order:
    """What a night adds to the correction of one image.

    `digest` stands for the fit that it depends on, and `arguments` go to the worker. `warning` is
    added to the image's own. With an `error` the image has failed already.
    """

    digest: str = ""
    arguments: Arguments = field(default_factory=dict)
    warning: str = ""
    error: str = ""


def run_batch(
    jobs: list[Job],
    settings: BatchSettings,
    runner: Runner,
    table: Path,
    overwrite: bool,
    prepare: Callable[[list[Job]], Mapping[Job, Order]] | None = None,
) -> BatchResult:
    """Correct the images that are not yet finished, and write the summary table of them all.

    Parameters
    ----------
    jobs
        The images and their outputs.
    settings
        The arguments that every image is corrected with.
    runner
        Runs the corrections, on local cores or on a cluster.
    table
        The summary table to write.
    overwrite
        Correct finished images too, and replace files that no batch wrote.
    prepare
        Fits the images as a night, and gives the order for each. Without it each is fitted alone.
    """
    inputs = [*settings.files, *(job.image for job in jobs)]
    check_output(table, overwrite or is_table(table), inputs)
    orders = prepare(jobs) if prepare else dict.fromkeys(jobs, Order())
    rows = _run_jobs({job: orders[job] for job in jobs}, settings, runner, overwrite)
    write_table(rows, table)
    result = _result(rows, table)
    if windows := {row["window"] for row in rows if "window" in row}:
        about = f"They were fitted as a night, in {len(windows)} window{'s' * (len(windows) > 1)}."
        result["summary"].insert(1, about + f" {RELATIVE_FRAME}" * settings.is_relative)
    return result


def _run_jobs(
    jobs: Mapping[Job, Order], settings: BatchSettings, runner: Runner, overwrite: bool
) -> list[SummaryRow]:
    """Run the jobs that are due, and return a row for every job."""
    shared = records.digest_of(settings.arguments, settings.files)
    rows: dict[Job, SummaryRow] = {}
    due: list[tuple[Job, list[int] | None]] = []
    for folder in {path.parent for job in jobs for path in (*job.outputs, job.record)}:
        folder.mkdir(parents=True, exist_ok=True)
    for job in progress(list(jobs), "Checking"):
        if jobs[job].error:
            rows[job] = _failed(job, jobs[job].error + _left_over(job))
            continue
        record, digest = records.read_record(job), shared + jobs[job].digest + job.time
        if not overwrite and (earlier := records.finished_result(job, record, digest)):
            rows[job] = _row(job, "skipped", earlier)
            continue
        try:
            before = records.stamp(existing(job.image))
            for path in job.outputs:
                check_output(path, overwrite or record is not None, [job.image])
            records.write_record(job, digest, before, None)
            due.append((job, before))
        except IonoError as error:
            rows[job] = _failed(job, str(error))
    try:
        if due:
            calls = [settings.arguments | _files_of(job) | jobs[job].arguments for job, _ in due]
            with closing(runner(calls)) as results:
                for number, result in progress(results, "Images", len(due)):
                    job, before = due[number]
                    if jobs[job].warning and "error" not in result:
                        result["warnings"] = [jobs[job].warning, *result["warnings"]]
                    rows[job] = _recorded(job, shared + jobs[job].digest + job.time, before, result)
    finally:
        records.sweep([path for job in jobs for path in (*job.outputs, job.record)])
    return [rows[job] for job in jobs]


def _files_of(job: Job) -> Arguments:
    return {
        "imagename": str(job.image),
        "outfile": str(job.outfile),
        "solution": str(job.solution),
        "report": str(job.report or ""),
        "time": job.time,
        "overwrite": True,
    }


def _recorded(job: Job, digest: str, before: list[int] | None, result: Reply) -> SummaryRow:
    if "error" in result:
        return _failed(job, result["error"] + _left_over(job))
    figures = figures_of(result)
    try:
        records.write_record(job, digest, before, figures)
    except IonoError as error:
        return _failed(job, str(error))
    return _row(job, "done", figures)


def _left_over(job: Job) -> str:
    return f" {job.outfile.name} is left from before." if job.outfile.exists() else ""


def _row(job: Job, status: str, figures: SummaryRow) -> SummaryRow:
    files = {"outfile": job.outfile, "solution": job.solution, "report": job.report or ""}
    names = {key: str(path) for key, path in files.items()}
    return {**figures, "image": str(job.image), "status": status, **names}


def _failed(job: Job, error: str) -> SummaryRow:
    named = error if str(job.image) in error else f"{job.image}: {error}"
    return {"image": str(job.image), "status": "failed", "error": named}


def _result(rows: list[SummaryRow], table: Path) -> BatchResult:
    counts = Counter(row["status"] for row in rows)
    failures = [str(row["error"]) for row in rows if row["status"] == "failed"]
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
