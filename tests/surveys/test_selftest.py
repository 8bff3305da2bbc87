"""The self-test, against a loopback server that acts as VizieR and as every TEC archive."""

import gzip
import time

import numpy as np
import pytest
from click.testing import CliRunner
from traced_sky import ionex_text
from vizier_server import scatter, table

from iono_casa.cli import command
from iono_casa.downloads import tec_maps
from iono_casa.surveys import cache
from iono_casa.surveys.records import SURVEYS, survey_named
from iono_casa.tasks import ionocatalog


def serve(server, survey, shift_deg=0.0, **changes):
    """Give the server a piece of a survey as its record describes it, but for the changes."""
    mark, radius = survey.landmark, survey.small_circle(survey.landmark.xyz).radius_deg
    ra, dec = scatter(mark.ra_deg, mark.dec_deg, radius, 50)
    ra[0], dec[0] = mark.ra_deg, mark.dec_deg + shift_deg
    columns = dict.fromkeys(survey.fluxes, ("mJy", 5.0))
    columns |= {cut.column: ("", "S" if cut.values else 0) for cut in survey.cuts}
    columns |= {survey.size: ("arcsec", 3.0)} if survey.size else {}
    columns |= {"Flag": ("", "+++")} if survey.plus_flags else {}
    if survey.photometry:
        columns |= {"FW1": ("", 300.0), "imag": ("mag", 20.0)}
    columns = {name: column for name, column in (columns | changes).items() if column}
    server.tables[survey.table] = table((ra, dec), **columns)


@pytest.fixture
def services(server, monkeypatch):
    monkeypatch.setenv("IONO_CASA_IONEX_URL", server.url)
    for survey in SURVEYS:
        serve(server, survey)
    return server


def test_every_service_is_asked_and_one_missing_map_fails_the_command(services, dead, monkeypatch):
    monkeypatch.setenv("IONO_CASA_VIZIER", f"{dead},{services.url}")
    today = int(time.time() // 86400) + 40587
    for day in (58856, 60658, today - 3, today - 2):
        text = ionex_text(lambda lon, *_: 10 + 0 * lon, day + np.array([0.1, 0.2]), lats=(45, 25))
        for address in tec_maps.addresses(day):
            services.files[address.rpartition("/")[2]] = gzip.compress(text.encode())
    done = CliRunner().invoke(command, ["catalog", "--selftest"])
    assert (done.exit_code, done.output.count("no answer")) == (0, 1), done.output
    assert "29 of 29 surveys and maps are as expected" in done.output
    assert list(cache.folder_of().parent.parent.rglob("*.*")) == []

    del services.files["CODG0080.20I.Z"]
    done = CliRunner().invoke(command, ["catalog", "--selftest"])
    assert (done.exit_code, done.output.count(" mismatch  ")) == (1, 1)


@pytest.mark.parametrize(
    ("name", "changes", "said"),
    [
        ("lotss", {"SpeakTot": None}, "lacks SpeakTot"),
        ("lotss", {"DCMaj": ("", 0.001)}, "DCMaj has the unit ''"),
        ("lolss", {"Ftot": ("K", 1.0)}, "Ftot has the unit 'K'"),
        ("vlass", {"DupFlag": None}, "lacks DupFlag"),
        ("vlass", {"e_DEJ2000": ("deg", 0.3)}, "median position error"),
        ("icrf3", {"shift_deg": 0.001}, 'nearest source to 3C 286 is 3.6"'),
        ("unwise", {"FW1": ("", 1e9)}, "median magnitude is 0.0"),
        ("ps1", {"imag": None}, "lacks imag"),
        ("ps1", {"imag": ("mag", 30.0)}, "has no rows of II/349/ps1"),
    ],
)
def test_a_mismatch_is_named(services, name, changes, said):
    serve(services, survey_named(name), **changes)
    result = ionocatalog(name, selftest=True)
    assert (result["n_failed"], result["checks"][-1]["status"]) == (1, "mismatch")
    assert said in result["checks"][-1]["details"]


def test_without_any_server_every_row_says_so(server, dead, monkeypatch):
    monkeypatch.setenv("IONO_CASA_VIZIER", dead)
    monkeypatch.setenv("IONO_CASA_IONEX_URL", dead)
    result = ionocatalog(selftest=True)
    assert ({check["status"] for check in result["checks"]}, result["n_failed"]) == (
        {"no answer"},
        29,
    )
