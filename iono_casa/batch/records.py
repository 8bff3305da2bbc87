"""Keep a record of each image, so that a rerun skips what is finished and unchanged."""

from __future__ import annotations

import hashlib
import json
import shutil
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypedDict

from iono_casa.batch.jobs import Job
from iono_casa.batch.table import SummaryRow
from iono_casa.batch.workers import Arguments
from iono_casa.core.files import PARTIAL_PREFIX, replacing
from iono_casa.core.locks import LOCK_PREFIX

FORMAT_VERSION = 1
# An empty temporary folder younger than this may belong to a batch that is still running.
_ABANDONED_AFTER_S = 2


class JobRecord(TypedDict):
    """The JSON file that a batch keeps for each image."""

    format: int
    """The version of this layout."""
    image: str
    """The absolute path of the input."""
    input: list[int] | None
    """The input's `stamp` when the job started."""
    settings: str
    """The digest of the settings that the job ran with."""
    outputs: list[list[int] | None]
    """The `stamp` of each output."""
    result: SummaryRow | None
    """The figures for the summary table, or None if the job has not finished."""


def stamp(path: Path) -> list[int] | None:
    """Return the size and modification time of a file or CASA table, or None if it is missing."""
    try:
        files = path.rglob("*") if path.is_dir() else [path]
        # Merely reading a table touches its lock.
        stats = [one.stat() for one in files if one.name != "table.lock" and not one.is_dir()]
    except OSError:
        return None
    return [sum(s.st_size for s in stats), max((s.st_mtime_ns for s in stats), default=0)]


def digest_of(settings: Arguments, files: Iterable[Path]) -> str:
    """Return a digest of the settings and of the state of the files that they name."""
    text = json.dumps([settings, [stamp(path) for path in files]], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def read_record(job: Job) -> JobRecord | None:
    """Read a job's record, or return None unless an earlier run wrote one for this image."""
    try:
        record: JobRecord = json.loads(job.record.read_text("utf-8"))
        is_this_image = record["image"] == str(job.image) or record["input"] == stamp(job.image)
        return record if record["format"] == FORMAT_VERSION and is_this_image else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def finished_result(job: Job, record: JobRecord | None, digest: str) -> SummaryRow | None:
    """Return the earlier result, unless the image, the settings or the outputs have changed."""
    now = {"settings": digest, "input": stamp(job.image), "outputs": list(map(stamp, job.outputs))}
    if record is None or any(record.get(key) != value for key, value in now.items()):
        return None
    return record.get("result")


def write_record(
    job: Job, digest: str, input_stamp: list[int] | None, result: SummaryRow | None
) -> None:
    """Write a job's record. One without a result claims the outputs, for a rerun to replace."""
    record: JobRecord = {
        "format": FORMAT_VERSION,
        "image": str(job.image),
        "input": input_stamp,
        "settings": digest,
        "outputs": list(map(stamp, job.outputs)),
        "result": result,
    }
    with replacing(job.record, overwrite=True) as partial:
        partial.write_text(json.dumps(record), "utf-8")


def sweep(paths: list[Path]) -> None:
    """Remove what killed workers left half written of these files, and of no others."""
    names = {path.name for path in paths}
    for folder in {path.parent for path in paths}:
        for partial in folder.glob(f"{PARTIAL_PREFIX}*"):
            with suppress(OSError):  # another batch may finish with it meanwhile
                held = {item.name.removeprefix("plain-") for item in partial.iterdir()}
                held.discard(LOCK_PREFIX)
                is_old = time.time() - partial.stat().st_mtime > _ABANDONED_AFTER_S
                if held & names or (not held and is_old):
                    shutil.rmtree(partial)
