"""A solution's INFO is read into typed records, and written again without loss."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st

from iono_casa import IonoError, Solution
from iono_casa.solution.file import read_solution
from iono_casa.solution.info import SolutionInfo
from iono_casa.solution.records import Record, from_json, to_json

SAMPLES = Path(__file__).with_name("samples")
# What release 0.1.0 wrote for each method.
RELEASED = json.loads((SAMPLES / "format-1-info.json").read_text())
# A fit now also says that it had no check.
ADDED = {method: {"check": None} if "quality" in info else {} for method, info in RELEASED.items()}
KEYS = sorted({key for info in RELEASED.values() for key in info} | {"middles", "check", "new"})
JSON = st.recursive(
    st.none() | st.booleans() | st.integers(-9, 9) | st.floats(-9, 9) | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner),
    max_leaves=4,
)


def about(path):
    return json.loads(fits.getdata(path, "INFO").tobytes())


def sample_with(folder, text=None, **sections):
    text = text or json.dumps(about(SAMPLES / "format-1.fits") | sections).encode()
    with fits.open(SAMPLES / "format-1.fits") as hdus:
        hdus["INFO"].data = np.frombuffer(text, np.uint8)
        hdus.writeto(folder / "changed.fits", checksum=True)
    return folder / "changed.fits"


@pytest.mark.parametrize("method", RELEASED)
def test_reading_and_writing_keeps_every_key(method, tmp_path):
    info = RELEASED[method] | {"later": {"a": [1, None]}}
    if "quality" in info:
        info["quality"] = info["quality"] | {"later": 2.5}
    path = sample_with(tmp_path, info=info, later=[3])
    Solution.read(path).write(tmp_path / "again.fits")
    assert about(tmp_path / "again.fits") == about(path) | {"info": info | ADDED[method]}


@pytest.mark.parametrize("method", RELEASED)
def test_every_released_key_has_a_field(method):
    info = from_json(SolutionInfo, RELEASED[method], "info")
    assert to_json(replace(info, extra={})) == RELEASED[method] | ADDED[method]
    present = [name for name in ("infield", "theory", "transfer") if getattr(info, name)]
    assert present == [method] * (method != "none")
    assert info.uncertainty_arcsec == RELEASED[method]["uncertainty"]


@given(st.sampled_from(sorted(RELEASED)), st.sampled_from(KEYS), st.sampled_from(KEYS), JSON)
def test_any_change_is_kept_or_refused_by_name(method, dropped, key, value):
    stored = {name: one for name, one in RELEASED[method].items() if name != dropped}
    stored[key] = value
    try:
        again = to_json(from_json(SolutionInfo, stored, "info"))
    except ValueError as error:
        again = str(error)
    if isinstance(again, str):
        assert again.startswith(f"info.{key}")
    elif isinstance(value, dict):
        assert value.items() <= again[key].items()
    else:
        assert stored.items() <= again.items()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ({"info": None}, "info must be a JSON object"),
        ({"info": {"warnings": "low"}}, "info.warnings must be a list"),
        ({"info": {"middles": [[1.0]]}}, r"info.middles\[0\] must be a list of 2"),
        ({"info": {"quality": {"activity": "high"}}}, "info.quality.activity must be a number"),
        ({"info": {"uncertainty": 10**400}}, "too large"),
        ({"observation": {"frequency_hz": "74MHz"}}, "frequency_hz must be a number"),
        ({"text": b"[1]"}, "INFO must be a JSON object"),
        ({"text": b'{"info": '}, "Expecting value"),
        ({"text": b"[" * 200_000}, "recursion"),
    ],
)
def test_a_damaged_info_is_refused(damage, cause, tmp_path):
    with pytest.raises(IonoError, match=rf"changed\.fits: .*damaged \(.*{cause}"):
        read_solution(sample_with(tmp_path, **damage))


@dataclass(frozen=True)
class Drift(Record):
    speeds_deg: tuple[float, ...]


@dataclass(frozen=True)
class InfoWithDrift(SolutionInfo):
    drift: Drift | None = None


def test_one_field_adds_a_record_that_an_older_reader_keeps():
    assert to_json(InfoWithDrift()) == {}
    info = InfoWithDrift(drift=Drift((1.5, 2.0)))
    passed_on = to_json(from_json(SolutionInfo, to_json(info), "info"))
    assert passed_on == {"drift": {"speeds": [1.5, 2.0]}}
    assert from_json(InfoWithDrift, passed_on, "info") == info
