"""The records of both layouts that version 0.2.0 wrote still spare their work."""

import json
import os
import shutil
from pathlib import Path

import pytest

from iono_casa.batch.records import Call, run_calls

SAMPLES = Path(__file__).with_name("samples")


def file_with(path, size, changed_ns):
    path.write_bytes(bytes(size))
    os.utime(path, ns=(changed_ns, changed_ns))
    return path


def runner(calls):
    yield 0, {"warnings": ["afresh"]}


@pytest.mark.parametrize(
    ("kind", "key", "size"), [("image", "window", 49), ("stage", "sources", 3)]
)
def test_a_released_record_is_honoured_until_its_output_changes(tmp_path, kind, key, size):
    record = Path(shutil.copy(SAMPLES / f"format-1-{kind}.json", tmp_path))
    held = json.loads(record.read_text())
    outputs = [file_with(tmp_path / str(k), *stamp) for k, stamp in enumerate(held["outputs"])]
    image = file_with(tmp_path / "moved.fits", *held["input"]) if kind == "image" else None
    call = Call({}, held.get("settings") or held["digest"], outputs, record, image)

    ((status, result),) = run_calls([call], runner, "", overwrite=False)
    assert (status, len(result[key])) == ("skipped", size)
    outputs[0].write_text("changed")
    for status in ("done", "skipped"):
        assert run_calls([call], runner, "", False) == [(status, {"warnings": ["afresh"]})]


@pytest.mark.parametrize("text", ["", "[]", "3", '{"digest": 1}', '{"format": 2}'])
def test_a_damaged_record_claims_no_output(tmp_path, text):
    (record := tmp_path / "a.json").write_text(text)
    (output := tmp_path / "a.fits").write_text("mine")
    ((status, result),) = run_calls([Call({}, "", [output], record)], runner, "", False)
    assert status == "failed" and "already exists" in result["error"]
