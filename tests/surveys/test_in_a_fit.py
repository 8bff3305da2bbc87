"""The optical surveys and ICRF3 in a whole fit, from a loopback server."""

import numpy as np
import pytest
from astropy.table import Table
from vizier_server import scatter, table

from iono_casa.surveys.records import survey_named
from iono_casa.tasks import ionofit

pytestmark = pytest.mark.slow

RA, DEC = scatter(190, 52, 0.3, 60)
FLUX = np.geomspace(1, 100, len(RA))
PS1, FIRST, ICRF3 = (survey_named(name) for name in ("ps1", "first", "icrf3"))


@pytest.fixture
def fit(server, tmp_path):
    """Fit 60 sources that are 3 arcsec too far north. FIRST has them all."""
    server.tables[FIRST.table] = table((RA, DEC), Fint=("mJy", FLUX), **{"p(S)": ("", 0.0)})
    noise = np.random.default_rng(2).normal(0, 0.1 / 3600, (2, len(RA)))
    measured = {"ra": RA + noise[0], "dec": DEC + noise[1] + 3 / 3600, "flux": FLUX}
    Table(measured).write(tmp_path / "a.csv")
    known = {"sourcelist": tmp_path / "a.csv", "frequency": "144MHz", "beam": "6arcsec"}
    return lambda **options: ionofit(**known, fallback="none", **options)


def galaxies(server, with_hosts):
    ra, dec = (axis[len(RA) :] for axis in scatter(190, 52, 0.7, 12_000))
    places = (np.append(ra, RA), np.append(dec, DEC)) if with_hosts else (ra, dec)
    server.tables[PS1.table] = table(places, imag=("mag", np.linspace(17, 21, 37)))


def test_auto_fits_a_fine_beam_to_hosts_and_icrf3_checks_it(server, fit):
    galaxies(server, with_hosts=True)
    server.tables[ICRF3.table] = (RA[:2], DEC[:2], {})
    result = fit(check="icrf3")
    assert (result["reference"], result["n_matched"], result["warnings"]) == ("Pan-STARRS", 60, [])
    check = result["check"]
    assert (check["n_matched"], check["offset_before"]) == (2, pytest.approx(3, abs=0.2))
    assert check["offset_after"] < 0.2


def test_auto_turns_to_radio_if_no_hosts_match_and_an_empty_check_stops_nothing(server, fit):
    galaxies(server, with_hosts=False)
    server.tables[ICRF3.table] = ([ICRF3.landmark.ra_deg], [ICRF3.landmark.dec_deg], {})
    result = fit(check="icrf3")
    assert (result["reference"], result["n_matched"]) == ("FIRST", 60)
    assert "A radio survey is used instead" in " ".join(result["warnings"])
    assert "No source matches ICRF3" in result["warnings"][-1]
