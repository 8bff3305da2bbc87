"""SExtractor's text catalogues, and the advice that a list with no named positions gets."""

import numpy as np
import pytest
from astropy.io import ascii
from list_samples import miss_arcsec, pair, shift, truly_at

from iono_casa import IonoError
from iono_casa.formats.lists import read_sources
from iono_casa.solution.file import write_solution
from iono_casa.tasks import ionoapply

RA, DEC = 160 + np.arange(8) / 7, 50 + np.arange(8)[::-1] / 9
HEAD = """\
#   1 NUMBER                 Running object number
#   2 FLUX_APER              Flux vector within fixed circular aperture(s)        [count]
#   4 {}            Right ascension of barycenter (J2000)                [deg]
#   5 {}            Declination of barycenter (J2000)                    [deg]
#   6 MAG_APER               Fixed aperture magnitude vector                      [mag]
"""
J2000 = HEAD.format("ALPHA_J2000", "DELTA_J2000")
ROWS = "".join(
    f"{k + 1:10d} {9.5 + k:8.2f} {12.5 + k:8.2f} {a:11.7f} {b:+11.7f} {-9.5 - k:8.4f} -12.0000\n"
    for k, (a, b) in enumerate(zip(RA, DEC, strict=True))
)


def read(tmp_path, text, columns="", **options):
    (tmp_path / "test.cat").write_text(text)
    return read_sources(tmp_path / "test.cat", columns, **options)


@pytest.mark.parametrize(
    "text",
    [
        J2000 + ROWS,
        HEAD.format("ALPHAWIN_J2000", "DELTAWIN_J2000") + ROWS,
        HEAD.format("ALPHA_SKY", "DELTA_SKY") + ROWS,
        HEAD.format("X_WORLD", "Y_WORLD") + ROWS,
        "# Field 3, run 2\n\n" + J2000 + "# seven words that are not a header\n" + ROWS,
        (J2000 + ROWS).replace("\n", "\r\n"),
    ],
)
def test_numbered_comments_name_the_columns(tmp_path, text):
    found = read(tmp_path, text, as_reference=True)
    assert np.c_[found.sources.ra_deg, found.sources.dec_deg] == pytest.approx(np.c_[RA, DEC])
    assert found.sources.magnitude == pytest.approx(-9.5 - np.arange(8))
    assert np.isnan(found.sources.flux_jy).all()
    assert not found.warnings


def test_a_measured_catalogue_keeps_its_fluxes_and_takes_column_numbers(tmp_path):
    found = read(tmp_path, J2000 + ROWS, "ra=col4,dec=5").sources
    assert found.ra_deg == pytest.approx(RA)
    assert found.flux_jy == pytest.approx(9.5 + np.arange(8))


def test_a_skycat_table_is_read_to_its_end_mark(tmp_path):
    rows = "".join(f"{k + 1}\t{RA[k]:.7f}\t{DEC[k]:.7f}\t19.5\n" for k in range(8))
    top = "QUERY_RESULT\n\n# Config entry\nserv_type: catalog\n# End config entry\n\n"
    found = read(tmp_path, f"{top}id\tra\tdec\tmag\n------------------\n{rows}[EOD]\n")
    assert found.sources.dec_deg == pytest.approx(DEC)
    assert not found.warnings


def test_joined_catalogues_are_read_only_where_their_columns_agree(tmp_path):
    assert len(read(tmp_path, 2 * (J2000 + ROWS)).sources) == 16
    found = read(tmp_path, J2000 + ROWS + HEAD.format("ALPHA_B1950", "DELTA_B1950") + ROWS)
    assert len(found.sources) == 8
    assert "line 19" in found.warnings[0]


def test_a_corrected_catalogue_is_still_one_to_astropy(tmp_path):
    names = ["ALPHA_J2000", "DELTA_J2000", "ALPHAWIN_J2000", "DELTAWIN_J2000", "X_WORLD", "Y_WORLD"]
    head = "".join(f"# {k + 1:3d} {name}  A position  [deg]\n" for k, name in enumerate(names))
    rows = np.c_[RA, DEC, RA + 1e-4, DEC - 1e-4, RA, DEC]
    np.savetxt(tmp_path / "in.cat", rows, "%12.7f", header=head.rstrip(), comments="")
    write_solution(shift(160.5, 50.5), tmp_path / "sol.fits")
    paths = [str(tmp_path / name) for name in ("in.cat", "sol.fits", "out.cat")]
    ionoapply(*paths, addcolumns=True)
    before, after = (ascii.read(path, format="sextractor") for path in paths[::2])
    assert after.colnames[:6] == names
    assert all(name.startswith("iono_") and "-" not in name for name in after.colnames[6:])
    assert after[after.colnames[6]].unit == "arcsec"
    for columns in zip(names[::2], names[1::2], strict=True):
        true = truly_at(pair(before, *columns), 160.5, 50.5)
        assert miss_arcsec(pair(after, *columns), true) < 0.01


@pytest.mark.parametrize(
    ("header", "rows", "advice"),
    [
        ("", np.c_[1:9, RA * 9, RA, DEC], "from col3, col4. The declination can only be col4."),
        ("", np.c_[1:9, RA - 100, DEC], "from col2, col3."),
        ("id a b mag", np.c_[1:9, RA, DEC, DEC / 3], "from a, b."),
        ("NUMBER X_IMAGE Y_IMAGE", np.c_[1:9, RA, DEC], "No two of its columns can hold"),
    ],
)
def test_only_columns_that_could_be_positions_are_offered(tmp_path, header, rows, advice):
    np.savetxt(tmp_path / "list.txt", rows, "%g", header=header)
    with pytest.raises(IonoError) as raised:
        read_sources(tmp_path / "list.txt")
    assert advice in str(raised.value)
    assert "OSKAR" not in str(raised.value)


def test_a_pair_that_is_off_the_sky_is_no_rival(tmp_path):
    rows = np.c_[RA * 9, DEC * 9, RA, DEC]
    np.savetxt(tmp_path / "list.txt", rows, header="RA DEC ra dec")
    assert read_sources(tmp_path / "list.txt").sources.ra_deg == pytest.approx(RA)
