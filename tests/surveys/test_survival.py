"""Dead hosts, empty and partial answers, cut-off tiles and kills, against loopback servers."""

import subprocess
import sys
import time

import numpy as np
import pytest
from astropy.coordinates import angular_separation
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from vizier_server import scatter, table

from iono_casa import IonoError
from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Beam, Observation
from iono_casa.core.sources import Sources
from iono_casa.surveys import cache, load_reference, mirrors, tiles
from iono_casa.surveys.records import survey_named
from iono_casa.tasks import ionocatalog

NVSS, UNWISE, PS1 = "VIII/65/nvss", "II/363/unwise", "II/349/ps1"
LOFAR = Observation(frequency_hz=144e6, beam=Beam(6, 6))
LANDMARK = survey_named("nvss").landmark


def load(name, radius, ra=0.0, dec=-20.0):
    return load_reference([name], Circle.of_degrees(sphere.to_xyz(ra, dec), radius), LOFAR)


def truth(server, source, radius):
    ra, dec, _ = server.tables[source]
    apart = angular_separation(*np.radians([ra, dec]), 0.0, np.radians(-20))
    return sorted(ra[np.degrees(apart) <= radius])


def whole_files():
    return list(cache.folder_of().glob("*/*.fits"))


@pytest.fixture
def nvss(server):
    """NVSS at its true density about RA 0, and its landmark."""
    ra, dec = scatter(0, -20, 3, 1900)
    places = np.append(ra, LANDMARK.ra_deg), np.append(dec, LANDMARK.dec_deg)
    server.tables[NVSS] = table(places, **{"S1.4": ("mJy", 5.0)})
    return server


@pytest.fixture
def unwise(server, monkeypatch):
    """unWISE at its true density, in tiles made small so that a small field has several."""
    monkeypatch.setattr(tiles, "ROWS_PER_TILE", 1000)
    server.tables[UNWISE] = table(scatter(0, -20, 0.6, 21_600), FW1=("", 1000.0))
    return server


def test_named_servers_replace_the_public_ones(monkeypatch):
    assert mirrors.servers() == ["nowhere://in-tests"]
    monkeypatch.setenv("IONO_CASA_VIZIER", "a.invalid, http://b.invalid/vizier/")
    assert mirrors.servers() == ["https://a.invalid", "http://b.invalid/vizier"]
    monkeypatch.delenv("IONO_CASA_VIZIER")
    assert [a for a in mirrors.servers() if a.startswith("http:")] == ["http://vizier.nao.ac.jp"]


def test_a_dead_first_host(nvss, dead, monkeypatch):
    monkeypatch.setenv("IONO_CASA_VIZIER", f"{dead} {nvss.url}")
    assert sorted(load("nvss", 1).sources.ra_deg) == truth(nvss, NVSS, 1)
    assert len(nvss.queries) == 1
    monkeypatch.setenv("IONO_CASA_VIZIER", f"{dead} {dead}/other")
    with pytest.raises(IonoError, match=r"cannot be reached .* nor can any other mirror"):
        load("nvss", 3)


@pytest.mark.parametrize("fault", ["no rows", "blank", "failed", "cut", "missing"])
def test_a_failing_host_gives_way_to_a_mirror(nvss, spare, fault):
    nvss.faults = [fault] * 99
    assert sorted(load("nvss", 1).sources.ra_deg) == truth(nvss, NVSS, 1)
    assert len(spare.queries) == 1


def test_the_error_names_each_mirror_s_fault(nvss, spare):
    nvss.faults, spare.faults = ["no rows"] * 99, ["failed"] * 99
    with pytest.raises(IonoError, match=f"{nvss.url} sent no rows.*; {spare.url} .*503"):
        load("nvss", 1)
    assert whole_files() == []


@pytest.mark.parametrize("empty_replies", [1, 2, 3])
def test_a_passing_spell_of_empty_replies(nvss, empty_replies):
    nvss.faults = ["no rows"] * empty_replies
    assert sorted(load("nvss", 1).sources.ra_deg) == truth(nvss, NVSS, 1)


@pytest.mark.parametrize("keeps", [0, 0.1, 0.5, 0.7])
def test_an_answer_that_silently_lacks_rows_is_not_cached(nvss, keeps):
    nvss.most_rows, nvss.keeps = 200, keeps
    with pytest.raises(IonoError, match="left out rows"):
        load("nvss", 1.5)
    assert whole_files() == []


def test_an_empty_sky_is_proved_and_remembered(nvss, monkeypatch):
    for _ in range(2):
        with pytest.raises(IonoError, match="has no sources in"):
            load("nvss", 1, ra=50)
        monkeypatch.setenv("IONO_CASA_OFFLINE", "1")


def test_a_true_edge_is_not_taken_for_a_loss(nvss):
    assert sorted(load("nvss", 5).sources.ra_deg) == truth(nvss, NVSS, 5)


@given(st.floats(0, 360), st.floats(-90, 90), st.floats(0.01, 60))
def test_each_direction_of_a_field_is_in_one_tile_and_inside_its_circle(ra, dec, radius):
    field = Circle.of_degrees(sphere.to_xyz(ra, dec), radius)
    sources = Sources.at(*sphere.to_radec(field.probes))
    count = 0
    for tile in tiles.tiles_of(survey_named("icrf3"), field):
        own = tile.select(sources)
        assert tile.circle.contains(own.xyz).all()
        count += len(own)
    assert count == len(sources)


def test_optical_tiles_are_under_a_degree_and_smaller_in_the_plane():
    fields = (Circle.of_degrees(sphere.to_xyz(*at), 2) for at in [(190, 30), (266, -29)])
    high, low = (tiles.tiles_of(survey_named("unwise"), f)[0].circle.radius_deg for f in fields)
    assert 2 * low < high < 0.8


def test_a_tile_cut_off_once_comes_from_the_mirror(unwise, spare):
    unwise.faults = ["", "", "cut"]
    found = load("unwise", 0.2).sources
    assert sorted(found.ra_deg) == truth(unwise, UNWISE, 0.2)
    assert (len(unwise.queries), len(spare.queries) > 3) == (3, True)
    assert (set(found.magnitude), np.isnan(found.flux_jy).all()) == ({15}, True)
    assert list(cache.folder_of().rglob("*.fits")) == whole_files()


def test_a_tile_that_stays_cut_off_is_an_error_and_the_next_run_resumes(unwise, monkeypatch):
    unwise.faults = ["", "", "cut", "cut", "cut"]
    with pytest.raises(IonoError, match=r"cut off.*2 of \d+ tiles are kept"):
        load("unwise", 0.2)
    assert "2 tiles to resume from" in ionocatalog("unwise")["summary"][1]
    with monkeypatch.context() as patch, pytest.raises(IonoError, match="not cached"):
        patch.setenv("IONO_CASA_OFFLINE", "1")
        load("unwise", 0.01, dec=-20.2)
    damaged = cache.tile_files(survey_named("unwise"))[0]
    damaged.write_bytes(damaged.read_bytes()[:4000])
    done = [query["-c"] for query in unwise.queries[:2]]
    unwise.queries.clear()
    assert sorted(load("unwise", 0.2).sources.ra_deg) == truth(unwise, UNWISE, 0.2)
    assert sum(query["-c"] in done for query in unwise.queries) == 1


@pytest.mark.slow
def test_a_killed_download_resumes(unwise):
    program = (
        "from iono_casa.surveys import tiles; from iono_casa.tasks import ionocatalog\n"
        "tiles.ROWS_PER_TILE = 1000\n"
        "ionocatalog('unwise', direction='J2000 0deg -20deg', radius='0.2deg')"
    )
    unwise.faults = ["", "", "", "trickle"]
    with subprocess.Popen([sys.executable, "-c", program]) as child:
        while len(unwise.queries) < 4 and child.poll() is None:
            time.sleep(0.02)
        child.kill()
    assert (whole_files(), len(unwise.queries)) == ([], 4)
    assert sorted(load("unwise", 0.2).sources.ra_deg) == truth(unwise, UNWISE, 0.2)
    later = [query["-c"] for query in unwise.queries[3:]]
    assert not any(query["-c"] in later for query in unwise.queries[:3])


def test_auto_takes_one_optical_survey_to_its_depth(server, tmp_path):
    server.tables[PS1] = table(scatter(0, -20, 0.2, 4000), imag=("mag", [19.0, 23.0]))
    found = load("auto", 0.1)
    assert (found.name, set(found.sources.magnitude)) == ("Pan-STARRS", {19})
    assert (found.beam_arcsec, found.frequency_hz, found.warnings) == (None, None, [])
    for name in ("a.csv", "a.fits"):
        ionocatalog("ps1", direction="J2000 0deg -20deg", radius="0.1deg", outfile=tmp_path / name)
        assert set(Table.read(tmp_path / name)["magnitude"]) == {19}


def test_auto_turns_to_radio_when_the_optical_tables_fail(server):
    server.tables[survey_named("racs-high").table] = table(
        scatter(0, -20, 1, 200), Ftot=("mJy", 5.0)
    )
    server.faults = ["failed"] * 3
    found = load("auto", 0.3)
    assert found.name == "RACS-high"
    assert "Pan-STARRS would suit better" in found.warnings[0]


def test_an_absurd_field_is_refused_before_any_request(server):
    with pytest.raises(IonoError, match="million rows"):
        load("unwise", 30)
    assert server.queries == []
