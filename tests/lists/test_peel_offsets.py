"""hyperdrive's peel offsets as a cross-match."""

import json

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from iono_casa import IonoError, Solution, tasks
from iono_casa.formats.lists import read_matches

TWO_METRES_HZ = 299792458 / 2
ARCSEC = np.radians(1 / 3600)


def peel_file(folder, rows, encoding="utf-8"):
    """Each row is RA, Dec, alphas and betas."""
    content = {
        f"S{n}": {"alphas": a, "betas": b, "weighted_catalogue_pos_j2000": {"ra": ra, "dec": dec}}
        for n, (ra, dec, a, b) in enumerate(rows)
    }
    path = folder / "iono.json"
    path.write_text(json.dumps(content, indent=2), encoding)
    return path


def offsets_arcsec(found):
    sides = found.reference, found.measured
    true, apparent = (SkyCoord(side.ra_deg, side.dec_deg, unit="deg") for side in sides)
    return np.transpose([part.arcsec for part in true.spherical_offsets_to(apparent)])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_source_at_the_apparent_position_has_the_phases_of_hyperdrives_model(tmp_path, encoding):
    alpha, beta, wavelength = 3e-5, -7e-5, 2.0
    path = peel_file(tmp_path, [(359.999, -70.0, [alpha], [beta])], encoding)
    found = read_matches(path, frequency_hz=TWO_METRES_HZ)
    uv = np.random.default_rng(1).normal(0, 300, (20, 2))
    model = np.exp(-2j * np.pi * (uv @ [alpha, beta]) * wavelength**2)
    assert np.exp(2j * np.pi * uv @ offsets_arcsec(found)[0] * ARCSEC) == pytest.approx(model, 1e-6)
    assert not found.warnings


def test_time_blocks_are_chosen_or_averaged_aloud(tmp_path):
    step = -ARCSEC / 4
    path = peel_file(tmp_path, [(10, -27, [10 * step, 0, 30 * step], [step, 0, step])])

    def read(columns):
        return read_matches(path, columns, frequency_hz=TWO_METRES_HZ)

    assert offsets_arcsec(read(""))[0] == pytest.approx([20, 1])  # the second block was not fitted
    assert "3 time blocks are averaged" in read("").warnings[0]
    assert "10.0 arcsec" in read("").warnings[0]
    assert not read("table=mean").warnings
    assert offsets_arcsec(read("table=3"))[0] == pytest.approx([30, 1])
    with pytest.raises(IonoError, match="no time block '4'"):
        read("table=4")


def test_sources_that_were_not_fitted_are_left_out(tmp_path):
    rows = [(10, -27, [1e-5], [0]), (11, -27, [0.0], [0.0]), (12, -27, [None], [1e-5])]
    found = read_matches(peel_file(tmp_path, rows), frequency_hz=1.5e8)
    assert found.reference.ra_deg.tolist() == [10]
    assert "2 sources with no fitted offset" in found.warnings[0]


@pytest.mark.parametrize(
    "second", [(1, 2, [1, 2], [1, 2]), (1, 2, [1], []), (1, 2, 1, 1), ("x", 2, [1], [1])]
)
def test_a_damaged_entry_is_named(tmp_path, second):
    with pytest.raises(IonoError, match="'S1' is not as hyperdrive"):
        read_matches(peel_file(tmp_path, [(1, 2, [1e-5], [1e-5]), second]), frequency_hz=1.5e8)


def test_a_fit_needs_the_frequency_and_uses_it(tmp_path):
    grid = [(x, y) for x in range(20, 27) for y in range(-30, -23)]
    path = peel_file(tmp_path, [(x, y, [0.0], [-10 * ARCSEC]) for x, y in grid])
    settings = {"matches": str(path), "solution": str(tmp_path / "s.fits"), "fallback": "none"}
    with pytest.raises(IonoError, match=r"iono\.json: .*no frequency"):
        tasks.ionofit(**settings)
    tasks.ionofit(**settings, frequency=f"{TWO_METRES_HZ}Hz")
    true = Solution.read(tmp_path / "s.fits").correct(SkyCoord(23, -27, unit="deg"))
    assert (true.dec.deg + 27) * 3600 == pytest.approx(-40, abs=0.05)
