"""Run jobs and keep a record of each, so that a rerun skips what is finished and unchanged."""

from __future__ import annotations

import hashlib
import json
import shutil
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

from iono_casa.batch.schedulers import Runner
from iono_casa.batch.workers import Arguments, Reply
from iono_casa.core.errors import IonoError
from iono_casa.core.files import PARTIAL_PREFIX, check_output, existing, replacing
from iono_casa.core.locks import LOCK_PREFIX
from iono_casa.core.progress import progress

FORMAT_VERSION = 1
# An empty temporary folder younger than this may belong to a batch that is still running.
_ABANDONED_AFTER_S = 2


@dataclass(frozen=True, eq=False)
class Call:
    """One call in a worker: an image's correction, or a job of one of a night's earlier stages.

    `digest` stands for all that it reads apart from `image`, which only a correction has. The file
    `record` keeps what `kept` picks from its reply.
    """

    arguments: Arguments
    digest: str
    outputs: Sequence[Path]
    record: Path
    image: Path | None = None
    kept: Callable[[Reply], Reply] = lambda reply: reply


class CallRecord(TypedDict):
    """The JSON file that a batch keeps for each call."""

    format: int
    """The version of this layout."""
    image: str
    """The absolute path of the image that is corrected, or ""."""
    input: list[int] | None
    """That image's `stamp` when the call started."""
    settings: str
    """The call's digest."""
    outputs: list[list[int] | None]
    """The `stamp` of each output."""
    result: Reply | None
    """What is kept of the reply, or None if the call has not finished."""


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


def run_calls(
    calls: Sequence[Call], runner: Runner, label: str, overwrite: bool
) -> list[tuple[str, Reply]]:
    """Give each call's status, "done", "skipped" or "failed", and what is kept of its reply.

    `label` names the progress bar. With `overwrite` every call is made afresh.
    """
    ends: dict[Call, tuple[str, Reply]] = {}
    due: list[tuple[Call, list[int] | None]] = []
    for call in progress(calls, "Checking"):
        before, record = stamp(call.image) if call.image else None, read_record(call.record)
        if record and record["image"] != str(call.image or "") and record["input"] != before:
            record = None  # another image's
        then = record and (record["settings"], record["input"], record["outputs"])
        is_current = then == (call.digest, before, list(map(stamp, call.outputs)))
        if record and record["result"] and is_current and not overwrite:
            ends[call] = "skipped", record["result"]
            continue
        try:
            inputs = [existing(call.image)] if call.image else []
            for path in (*call.outputs, call.record):
                path.parent.mkdir(parents=True, exist_ok=True)
            for path in call.outputs:
                check_output(path, overwrite or record is not None, inputs)
            _write_record(call, before, None)  # claims the outputs, for a rerun to replace
            due.append((call, before))
        except IonoError as error:
            ends[call] = "failed", {"error": str(error)}
    try:
        if due:
            with closing(runner([call.arguments for call, _ in due])) as replies:
                for number, reply in progress(replies, label, len(due)):
                    ends[due[number][0]] = _finished(*due[number], reply)
    finally:
        sweep([path for call in calls for path in (*call.outputs, call.record)])
    return [ends[call] for call in calls]


def _finished(call: Call, before: list[int] | None, reply: Reply) -> tuple[str, Reply]:
    if "error" in reply:
        return "failed", reply
    try:
        _write_record(call, before, result := call.kept(reply))
    except IonoError as error:
        return "failed", {"error": str(error)}
    return "done", result


def read_record(path: Path) -> CallRecord | None:
    """Read a record, or give None if it is missing, damaged or of another version."""
    try:
        held = json.loads(path.read_text("utf-8"))
        if "digest" in held:  # the layout that version 0.2 gave to a night's stages
            result = held["reply"] and {
                "sources": held["arguments"].get("sources"),
                **held["reply"],
            }
            held |= {"image": "", "input": None, "settings": held["digest"], "result": result}
        record: CallRecord = held
        is_whole = set(record) >= set(CallRecord.__annotations__)
        return record if is_whole and record["format"] == FORMAT_VERSION else None
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def _write_record(call: Call, before: list[int] | None, result: Reply | None) -> None:
    record: CallRecord = {
        "format": FORMAT_VERSION,
        "image": str(call.image or ""),
        "input": before,
        "settings": call.digest,
        "outputs": list(map(stamp, call.outputs)),
        "result": result,
    }
    with replacing(call.record, overwrite=True) as partial:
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
