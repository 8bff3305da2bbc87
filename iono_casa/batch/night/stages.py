"""Run one stage of a night on the batch's scheduler, skipping what an earlier run finished."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

from iono_casa.batch import records
from iono_casa.batch.schedulers import Runner
from iono_casa.batch.workers import Arguments, Reply
from iono_casa.core.errors import IonoError
from iono_casa.core.files import check_output, replacing
from iono_casa.core.progress import progress


@dataclass(frozen=True, eq=False)
class StageJob:
    """One call in a worker. `digest` stands for all that it reads, and `record` keeps its reply."""

    arguments: Arguments
    digest: str
    outputs: Sequence[Path]
    record: Path


class StageRecord(TypedDict):
    """The JSON file that is kept for each job of a stage."""

    format: int
    """The version of this layout."""
    digest: str
    """The job's digest."""
    arguments: Arguments
    """The job's arguments."""
    outputs: list[list[int] | None]
    """The `stamp` of each output."""
    reply: Reply | None
    """The worker's answer, or None if the job has not finished."""


def run_stage(jobs: Sequence[StageJob], runner: Runner, label: str, overwrite: bool) -> list[Reply]:
    """Give each job's reply, from its record if nothing has changed or else from a worker.

    `label` names the progress bar. With `overwrite` every job is run afresh.
    """
    replies: dict[StageJob, Reply] = {}
    for job in jobs:
        record = read_stage_record(job.record)
        stamps = list(map(records.stamp, job.outputs))
        is_current = record and (record["digest"], record["outputs"]) == (job.digest, stamps)
        if is_current and record and record["reply"] and not overwrite:
            replies[job] = record["reply"]
            continue
        try:
            for path in (*job.outputs, job.record):
                path.parent.mkdir(parents=True, exist_ok=True)
            for path in job.outputs:
                check_output(path, overwrite or record is not None, [])
            _write_record(job, None)  # claims the outputs, for a rerun to replace
        except IonoError as error:
            replies[job] = {"error": str(error)}
    if due := [job for job in jobs if job not in replies]:
        try:
            with closing(runner([job.arguments for job in due])) as results:
                for number, reply in progress(results, label, len(due)):
                    replies[due[number]] = reply
                    if "error" not in reply:
                        _write_record(due[number], reply)
        finally:
            records.sweep([path for job in due for path in (*job.outputs, job.record)])
    return [replies[job] for job in jobs]


def read_stage_record(path: Path) -> StageRecord | None:
    """Read a record, or give None if it is missing, damaged or of another version."""
    try:
        record: StageRecord = json.loads(path.read_text("utf-8"))
        is_whole = set(record) >= set(StageRecord.__annotations__)
        return record if is_whole and record["format"] == records.FORMAT_VERSION else None
    except (OSError, ValueError, TypeError):
        return None


def _write_record(job: StageJob, reply: Reply | None) -> None:
    record: StageRecord = {
        "format": records.FORMAT_VERSION,
        "digest": job.digest,
        "arguments": job.arguments,
        "outputs": list(map(records.stamp, job.outputs)),
        "reply": reply,
    }
    with replacing(job.record, overwrite=True) as partial:
        partial.write_text(json.dumps(record), "utf-8")
