"""Downloads and the cache, against a loopback server."""

import json
import os
import shlex
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from vizier_server import grid, table

from iono_casa import IonoError
from iono_casa.cli import command
from iono_casa.core.circle import Circle
from iono_casa.core.errors import NoCalibratorsError
from iono_casa.core.observation import Beam, Observation
from iono_casa.core.sphere import to_xyz
from iono_casa.surveys import cache, load_reference, tiles
from iono_casa.surveys.records import SURVEYS
from iono_casa.tasks import ionocatalog

VLA = Observation(frequency_hz=74e6, beam=Beam(80, 80))
NVSS, RACS = "VIII/65/nvss", "J/other/PASA/38.58/gausscut"


def load(name="nvss", ra=150, dec=0, radius=2):
    return load_reference([name], Circle(to_xyz(ra, dec), np.radians(radius)), VLA)


def cached_files():
    return sorted(path.name for path in cache.folder_of().rglob("*.fits"))


def test_fetches_once_and_then_needs_no_network(server, monkeypatch):
    found = load()
    ra, dec, _ = server.tables[NVSS]
    assert len(found.sources) == (np.hypot(ra - 150, dec) < 2).sum()
    assert (found.name, found.beam_arcsec, found.warnings) == ("NVSS", 45, [])
    assert set(found.sources.flux_jy) == {0.25}
    assert set(found.sources.size_arcsec) == {0, 20}
    assert found.sources.north_error_arcsec == pytest.approx(0.6)
    (query,) = server.queries
    assert (query["path"], query["-out.max"]) == ("/viz-bin/votable", "unlimited")
    assert query["-out.add"] == "_RAJ2000,_DEJ2000"

    monkeypatch.setenv("IONO_CASA_OFFLINE", "1")
    assert len(load("auto", ra=150.5).sources) == len(found.sources)
    assert "short of the field's edge" in load(ra=151).warnings[0]
    with pytest.raises(IonoError, match="not cached"):
        load(ra=155)
    assert len(server.queries) == 1


def test_a_real_vizier_table(server, real_data):
    server.canned = (real_data / "catalogues" / "gleam_50srcs.vot").read_bytes()
    assert len(load("GLEAM", dec=-90, radius=10).sources) == 50


FAULTS = {
    "blank": "empty reply",
    "page": "not a catalogue",
    "failed": "status 503",
    "cut": "cut off",
    "dropped": "broke off",
    "overflow": "OVERFLOW",
    "truncated": "truncated result",
    "error": "Postgres",
    "silent": "took over 0.2 s",
    "trickle": "took over 0.2 s",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_reply_is_retried_and_never_cached(server, monkeypatch, fault):
    server.faults = [fault] * 3
    with monkeypatch.context() as patch:
        if "took" in FAULTS[fault]:
            patch.setenv("IONO_CASA_VIZIER_TIMEOUT", "0.2")
        with pytest.raises(IonoError, match=f"{FAULTS[fault]}.*3 attempts"):
            load()
    assert cached_files() == []
    server.faults = [] if "took" in FAULTS[fault] else [fault] * 2
    assert len(load().sources) == 48


def test_without_a_network_the_error_gives_a_command_that_works(server, monkeypatch):
    with socket.socket() as closed, monkeypatch.context() as patch:
        closed.bind(("127.0.0.1", 0))
        patch.setenv("IONO_CASA_VIZIER", f"http://127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(IonoError, match="cannot be reached") as caught:
            load("auto")
    assert not isinstance(caught.value, NoCalibratorsError)
    words = shlex.split(str(caught.value).splitlines()[1])
    done = CliRunner().invoke(command, [*words[1:], "--json"])
    assert json.loads(done.output)["n_sources"] == 48
    monkeypatch.setenv("IONO_CASA_OFFLINE", "1")
    assert load("auto").name == "NVSS"


def test_offline_opens_no_connection(server, monkeypatch):
    monkeypatch.setenv("IONO_CASA_OFFLINE", "1")
    monkeypatch.setattr(socket, "socket", None)
    with pytest.raises(IonoError, match="IONO_CASA_OFFLINE"):
        load("auto")


def test_concurrent_jobs_share_one_download(server):
    with ThreadPoolExecutor(4) as pool:
        counts = list(pool.map(lambda _: len(load().sources), range(4)))
    assert (counts, len(server.queries)) == ([48] * 4, 1)


def test_a_damaged_cache_file_is_fetched_again(server):
    load()
    (path,) = cache.folder_of().rglob("*.fits")
    path.write_bytes(path.read_bytes()[:6000])
    assert (len(load().sources), len(server.queries)) == (48, 2)


def test_a_cache_that_cannot_be_written_does_not_stop_a_fit(server, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("IONO_CASA_CACHE", str(tmp_path / "file"))
    assert "not kept" in load().warnings[0]
    with pytest.raises(IonoError, match="IONO_CASA_CACHE"):
        ionocatalog("nvss", direction="J2000 150deg 0deg", radius="2deg")


def test_whole_survey_comes_in_tiles_with_no_source_lost_or_doubled(server, monkeypatch):
    monkeypatch.setattr(tiles, "ROWS_PER_TILE", 5_000_000)
    monkeypatch.setattr(tiles, "_FEWEST_BANDS", 2)
    dec = np.arange(-40.3, 90, 0.1)
    ra = np.resize([0.0, 90.0, 202.8], len(dec))  # on the edges of tiles, and at the landmark
    server.tables[NVSS] = table((ra, dec), **{"S1.4": ("mJy", 1.0)})
    load(ra=90)
    assert ionocatalog("nvss", allsky=True)["n_sources"] == len(dec)
    assert cached_files() == ["all.fits"]
    ionocatalog("nvss", remove=True)
    assert cached_files() == []


def test_auto_joins_surveys_across_a_boundary(server):
    ra, dec = grid(-60, -30)
    server.tables[RACS] = table((ra + 0.002, dec), Ftot=("mJy", 360.0))
    found = load("auto", dec=-38, radius=5)
    south = found.sources.dec_deg < -40
    assert found.name == "NVSS+RACS-low"
    assert south.sum() > 50
    assert (found.sources.ra_deg % 0.5 > 0.001).tolist() == south.tolist()
    assert found.sources.flux_jy == pytest.approx(0.25, rel=0.01)
    assert (found.correlated_error.sigma_arcsec, found.beam_arcsec) == (1.0, 45)


def test_auto_gives_up_on_a_failing_server_and_uses_what_is_cached(server, tmp_path):
    (tmp_path / "a.csv").write_text("ra,dec\n150,0\n150,1\n")
    ionocatalog("vlssr", register=tmp_path / "a.csv")
    server.faults = ["failed"] * 99
    found = load("auto")
    assert (found.name, len(server.queries)) == ("VLSSr", 3)
    assert "NVSS would suit better" in found.warnings[0]


@pytest.mark.parametrize(
    ("name", "source", "columns"),
    [
        ("texas", "VIII/42/txs", {"Flag": ("", ["+++", "++L"]), "Type": ("", "P")}),
        ("texas", "VIII/42/txs", {"model": ("", "+"), "lobe": ("", ["+", "L"])}),
        ("first", "VIII/92/first14", {"p(S)": ("", [0.014, 0.6])}),
        ("vlass", "J/ApJS/255/30/comp", {"DupFlag": ("", [1, 2]), "QualFlag": ("", [0, 0, 4, 4])}),
        ("vlass", "J/ApJS/255/30/comp", {"DupFlag": ("", 0), "QualFlag": ("", [0, 1, 4, 5])}),
        ("wenss", "VIII/62/wenss", {"flg1": ("", ["S", "C"])}),
    ],
)
def test_quality_cuts(server, name, source, columns):
    server.tables[source] = table(([150.0, 150.5] * 2, [40.0, 40.0, 41.0, 41.0]), **columns)
    found = load(name, dec=40)
    assert (found.sources.ra_deg.tolist(), found.warnings) == ([150, 150], [])


def test_a_missing_cut_is_remembered_with_the_download(server):
    server.tables["VIII/42/txs"] = table(grid(0, 2), S365=("Jy", 1.0))
    assert "lacks lobe-shift flags" in load("texas").warnings[0]
    assert "lacks lobe-shift flags" in load("texas").warnings[0]


def test_the_first_cache_format_stays_readable(monkeypatch):
    monkeypatch.setenv("IONO_CASA_CACHE", os.fspath(Path(__file__).parent / "cache"))
    sources = load().sources
    assert (sources.ra_deg.tolist(), sources.flux_jy.tolist()) == ([150, 150.5], [1.5, 0.25])


@pytest.mark.parametrize("survey", [s for s in SURVEYS if s.fluxes], ids=lambda survey: survey.key)
def test_every_radio_record_can_be_fetched_by_name(server, survey):
    ra, dec = survey.landmark.ra_deg, survey.landmark.dec_deg
    assert survey.covers(survey.landmark.xyz)
    server.tables[survey.table] = table(([ra], [dec]), **{survey.fluxes[0]: ("mJy", 500.0)})
    found = load(survey.key, ra, dec, radius=0.1)
    assert (found.name, found.sources.flux_jy.tolist()) == (survey.name, [0.5])


def test_a_missing_address_is_not_asked_for_again(server):
    server.faults = ["missing"] * 3
    with pytest.raises(IonoError, match="status 404"):
        load()
    assert len(server.queries) == 1
