"""Run a batch: find the unfinished images, correct them, and record each result as it comes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TypeAlias

from iono_casa.batch import records
from iono_casa.batch.jobs import Job
from iono_casa.batch.schedulers import Results
from iono_casa.batch.settings import BatchSettings
from iono_casa.batch.table import SummaryRow, figures_of, is_table, write_table
from iono_casa.batch.workers import Arguments, Reply
from iono_casa.core.errors import IonoError
from iono_casa.core.files import check_output, existing
from iono_casa.core.progress import progress
from iono_casa.interface.results.batch import BatchResult

Runner: TypeAlias = Callable[[list[Arguments]], Results]
"""A function that runs ionocorrect once with each set of arguments."""

_FAILURES_SHOWN = 5


def run_batch(
    jobs: list[Job], settings: BatchSettings, runner: Runner, table: Path, overwrite: bool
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
    """
    inputs = [*settings.files, *(job.image for job in jobs)]
    check_output(table, overwrite or is_table(table), inputs)
    rows = _run_jobs(jobs, settings, runner, overwrite)
    write_table(rows, table)
    return _result(rows, table)


def _run_jobs(
    jobs: list[Job], settings: BatchSettings, runner: Runner, overwrite: bool
) -> list[SummaryRow]:
    """Run the jobs that are due, and return a row for every job."""
    digest = records.digest_of(settings.arguments, settings.files)
    rows: dict[Job, SummaryRow] = {}
    due: list[tuple[Job, list[int] | None]] = []
    for folder in {path.parent for job in jobs for path in (*job.outputs, job.record)}:
        folder.mkdir(parents=True, exist_ok=True)
    for job in progress(jobs, "Checking"):
        record = records.read_record(job)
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
            with closing(
                runner([settings.arguments | _files_of(job) for job, _ in due])
            ) as results:
                for number, result in progress(results, "Images", len(due)):
                    job, before = due[number]
                    rows[job] = _recorded(job, digest, before, result)
    finally:
        records.sweep(jobs)
    return [rows[job] for job in jobs]


def _files_of(job: Job) -> Arguments:
    return {
        "imagename": str(job.image),
        "outfile": str(job.outfile),
        "solution": str(job.solution),
        "report": str(job.report or ""),
        "overwrite": True,
    }


def _recorded(job: Job, digest: str, before: list[int] | None, result: Reply) -> SummaryRow:
    if "error" in result:
        stale = f" {job.outfile.name} is left from before." if job.outfile.exists() else ""
        return _failed(job, result["error"] + stale)
    figures = figures_of(result)
    try:
        records.write_record(job, digest, before, figures)
    except IonoError as error:
        return _failed(job, str(error))
    return _row(job, "done", figures)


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
