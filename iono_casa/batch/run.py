"""Run a batch: find the unfinished images, correct them, and record each result as it comes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import cast

from iono_casa.batch.jobs import Job
from iono_casa.batch.records import Call, digest_of, run_calls
from iono_casa.batch.schedulers import Runner
from iono_casa.batch.settings import BatchSettings
from iono_casa.batch.table import SummaryRow, compared, figures_of, is_table, write_table
from iono_casa.batch.workers import Arguments, Reply
from iono_casa.core.files import check_output
from iono_casa.interface.results.batch import BadImage, BatchResult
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
    compared(rows)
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
    shared = digest_of(settings.arguments, settings.files)
    calls = {
        job: Call(
            settings.arguments | _files_of(job) | order.arguments,
            shared + order.digest + job.time,
            job.outputs,
            job.record,
            job.image,
            partial(_figures, order.warning),
        )
        for job, order in jobs.items()
        if not order.error
    }
    ends = run_calls(list(calls.values()), runner, "Images", overwrite)
    found = dict(zip(calls, ends, strict=True))
    return [_row(job, *found.get(job, ("failed", {"error": jobs[job].error}))) for job in jobs]


def _files_of(job: Job) -> Arguments:
    return {
        "imagename": str(job.image),
        "outfile": str(job.outfile),
        "solution": str(job.solution),
        "report": str(job.report or ""),
        "time": job.time,
        "overwrite": True,
    }


def _figures(warning: str, reply: Reply) -> Reply:
    """Keep only the cells of the summary table, with a night's `warning` before the image's own."""
    if warning:
        reply["warnings"] = [warning, *reply["warnings"]]
    return cast(Reply, figures_of(reply))


def _row(job: Job, status: str, kept: Reply) -> SummaryRow:
    if status == "failed":
        error = (
            kept["error"] if str(job.image) in kept["error"] else f"{job.image}: {kept['error']}"
        )
        if job.outfile.exists() and str(job.outfile) not in error:
            error += f" {job.outfile.name} is left from before."
        return {"image": str(job.image), "status": status, "error": error}
    files = {"outfile": job.outfile, "solution": job.solution, "report": job.report or ""}
    names = {key: str(path) for key, path in files.items()}
    return {**cast(SummaryRow, kept), "image": str(job.image), "status": status, **names}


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
    bad: list[BadImage] = [
        {"image": str(row["image"]), "reason": str(row["reason"])}
        for row in rows
        if row.get("verdict") == "bad"
    ]
    summary += [f"Bad: {one['image']}: {one['reason']}." for one in bad[:_FAILURES_SHOWN]]
    if bad:
        warnings.append(f"{len(bad)} image(s) are bad snapshots. See the verdicts in {table}.")
    if warned := sum(bool(row.get("warnings")) for row in rows):
        warnings.append(f"{warned} image(s) have warnings, in the last column of {table}.")
    return {
        "n_done": counts["done"],
        "n_skipped": counts["skipped"],
        "n_failed": counts["failed"],
        "table": str(table),
        "failures": failures,
        "bad": bad,
        "summary": [*summary, f"Wrote {table}"],
        "warnings": warnings,
    }
