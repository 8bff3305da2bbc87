"""Every position in a list is moved or named, however its columns are spelt."""

import gzip
import re

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from list_samples import coords_of, miss_arcsec, pair, quiet_table, shift, truly_at

from iono_casa import IonoError
from iono_casa.apply.lists.correct import apply_to_list
from iono_casa.formats.lists import read_sources
from iono_casa.formats.lists.offsets import read_offsets

SEEN = SkyCoord([150.001234, 149.5, 151.25], [-0.003456, 0.5, -1.25], unit="deg")
SOUTH = shift(150, 0, 0, 40)
"""Correcting moves sources 40 arcsec to the south."""


@pytest.fixture
def rewrite(tmp_path):
    def rewriting(text, solution=SOUTH, **options):
        (tmp_path / "in.txt").write_text(text)
        out = tmp_path / "out.txt"
        result = apply_to_list(tmp_path / "in.txt", solution, out, overwrite=True, **options)
        return out.read_text(), result["warnings"]

    return rewriting


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        *((f"RAh,RAm,RAs,{sign},DEd,DEm,DEs", "") for sign in ("de-", "DE_", "sign", "+/-", "x")),
        ("RAh,RAm,RAs,DEC-,DECd,DECm,DECs", "ra=RAh,dec=DECd"),
        ("RAh,RAm,RAs,DE-,DEd,DEm,DEs", "ra=RAh,dec=DE-"),
        ("ra_hr,ra_min,ra_sec,dec_sgn,dec_deg,dec_arcmin,dec_arcsec", ""),
        ("RA-h,RA-m,RA-s,Dec-sign,Dec-d,Dec-m,Dec-s", ""),
        ("RA (h),RA (m),RA (s),Dec sign,Dec (d),Dec (m),Dec (s)", ""),
        ("RA hours,RA minutes,RA seconds,sign,Dec degrees,Dec minutes,Dec seconds", ""),
        ("RA2000h,RA2000m,RA2000s,DE2000-,DE2000d,DE2000m,DE2000s", ""),
        ("h_ra,m_ra,s_ra,sign_dec,d_dec,m_dec,s_dec", ""),
        ("rah,ram,ras,decsign,decd,decm,decs", ""),
        ("ra,min,sec,sign,dec,min,sec", ""),
        ("hh,mm,ss,sign,dd,mm,ss", ""),
        ("RA1,RA2,RA3,sign,DEC1,DEC2,DEC3", ""),
        ("a,b,c,e,f,g,i", "ra=a,dec=f"),
        ("a,b,c,e,f,g,i", "ra=a:b:c,dec=e:f:g:i"),
        ("# no header", "ra=1,dec=5,unit=hour"),
    ],
)
def test_sign_minutes_and_seconds_count(rewrite, header, columns):
    form = header + "\n10,00,10.00,-,1,20,{}\n10,01,10.00,{},0,00,{}\n"
    text, warnings = rewrite(form.format("10.0", "+", "15.0"), columns=columns)
    assert (text, warnings) == (form.format("50.0", "-", "25.0"), [])


@pytest.mark.parametrize(
    ("header", "old", "new"),
    [
        ("RAh,RAm,RAs,DEd,DEm,DEs,sign", "10,00,00.0,0,00,15.0,N", "10,00,00.0,0,00,25.0,S"),
        ("RAh,RAm,RAs,sign,DEd,DEm,DEs", "10,00,00.0,1,0,00,15.0", "10,00,00.0,-1,0,00,25.0"),
        ("RAh,RAm,RAs,DE-,DEd,DEm,DEs", "10,00,00.0,,0,00,15.0", "10,00,00.0,-,0,00,25.0"),
        ("RAh,RAm,RAs,DEd,DEm,DEs", "10,00,00.0,0,-59,30.0", "10,00,00.0,-1,00,10.0"),
        ("RAh,RAm,RAs,DEd,DEm,DEs", "10,00,00.0,-1,-20,-10.0", "10,00,00.0,-1,-20,-50.0"),
        ("RAd,RAm,RAs,DEd,DEm,DEs", "150,00,00.0,1,20,50.0", "150,00,00.0,1,20,10.0"),
        ("RAh,RAm,DE-,DEd,DEm", "10,00.000,-,1,20.000", "10,00.000,-,1,20.667"),
        ("ra,dec_sign,dec", "150.00000,-,1.00000", "150.00000,-,1.01111"),
        ("ra,dec,sign", "150.00000,1.00000,-", "150.00000,0.98889,-"),
        ("n,coord", "a,10:00:00.00 +00:00:15.0", "a,10:00:00.00 -00:00:25.0"),
        ("n,where", "a,10 00 00.00 -01 20 10.0", "a,10 00 00.00 -01 20 50.0"),
        ("n,RADEC", "a,10h00m00.00s+01d20m50.0s", "a,10h00m00.00s+01d20m10.0s"),
        ("n,pos,s", 'a,"(150.00000, 1.00000)",1', 'a,"(150.00000, 0.98889)",1'),
        ("alpha,ra,dec", "-0.7,150.00000,1.00000", "-0.7,150.00000,0.98889"),
        ("ra,delta,dec", "150.00000,0.3,1.00000", "150.00000,0.3,0.98889"),
        ("alpha,RAJ2000,dec", "-0.7,150.00000,1.00000", "-0.7,150.00000,0.98889"),
        ("ra,dec,ra,dec", "150.0000,1.0000,150.0000,1.0000", "150.0000,0.9889,150.0000,0.9889"),
        ("ra,dec,lon,lat", "150.0000,1.0000,116.67,-26.70", "150.0000,0.9889,116.67,-26.70"),
    ],
)
def test_layouts(rewrite, header, old, new):
    assert rewrite(f"{header}\n{old}\n") == (f"{header}\n{new}\n", [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ra,RA,dec\n150,151,1\n", "different positions"),
        ("ra,ra,dec\n150,151,1\n", "different positions"),
        ("ra_deg,dec,ra\n150,1,151\n", "different positions"),
        ("RAh,RAm,RAs,sign,DEd,DEm,DEs\n10,0,0,0,1,0,0\n10,0,0,1,1,0,0\n", "which of its values"),
    ],
)
def test_ties_are_refused(rewrite, text, message):
    with pytest.raises(IonoError, match=message):
        rewrite(text)


@pytest.mark.parametrize(
    ("names", "frame"),
    [
        ("ELON ELAT", "barycentricmeanecliptic"),
        ("lambda beta", "geocentrictrueecliptic"),
        ("ecl_lon ecl_lat", "barycentrictrueecliptic"),
        ("gal_lon gal_lat", "galactic"),
        ("l_deg b_deg", "galactic"),
        ("lon lat", "galactic"),
        ("SGL SGB", "supergalactic"),
        ("ra_old dec_old", "fk4"),
        ("RAB DEB", "fk4"),
        ("RAfinal DEfinal", "icrs"),
    ],
)
def test_copies_in_other_frames_move(tmp_path, names, frame):
    own, (lon, lat) = SEEN.transform_to(frame).spherical, names.split()
    table = Table({lon: own.lon.deg, lat: own.lat.deg, "ra": SEEN.ra.deg, "dec": SEEN.dec.deg})
    table.write(tmp_path / "a.csv")
    assert apply_to_list(tmp_path / "a.csv", shift(150, 0), None)["warnings"] == []
    assert (
        miss_arcsec(pair(quiet_table(tmp_path / "a.csv"), lon, lat, frame), truly_at(SEEN, 150, 0))
        < 0.02
    )


@pytest.mark.parametrize(
    ("names", "cells"),
    [("RAopt,DEopt", "150.00200,1.00100"), ("ELON,ELAT", "10,10"), ("GLON", "238.1")],
)
def test_what_stays_is_named(rewrite, names, cells):
    text, (warning,) = rewrite(f"ra,dec,{names}\n150.00000,1.00000,{cells}\n")
    assert text.endswith(f"150.00000,0.98889,{cells}\n")
    assert names.split(",")[0] in warning
    assert "not moved" in warning


@pytest.mark.parametrize(
    "filler", ["-9999,-9999", "0,0", "999.99,99.99", "1e20,1e20", "-99,-9", "-1,-1"]
)
def test_a_filler_is_no_position(rewrite, tmp_path, filler):
    form = "ra,dec\n150.00000,{}\n" + filler + "\n"
    text, (warning,) = rewrite(form.format("1.00000"), force=True)
    assert text == form.format("0.98889")
    assert "no sky position can be read at line 3" in warning
    assert read_sources(tmp_path / "in.txt").sources.ra_deg.tolist() == [150]


def test_a_source_at_the_origin_among_others_is_real(tmp_path):
    (tmp_path / "a.csv").write_text("ra_deg,dec_deg\n0,0\n-1,-1\n1,1\n")
    assert read_sources(tmp_path / "a.csv").sources.dec_deg.tolist() == [0, -1, 1]
    (tmp_path / "a.csv").write_text("ra_deg,dec_deg\n0,0\n0,0\n1,1\n")
    assert read_sources(tmp_path / "a.csv").sources.dec_deg.tolist() == [1]


@pytest.mark.parametrize(
    "row", ["150,1,-9999,-9999", "150,1,3,999.9", "150,1,-99,-99", "-9999,-9999,3,4", "0,0,3,4"]
)
def test_fillers_in_a_table_of_offsets(tmp_path, row):
    (tmp_path / "a.csv").write_text(f"ra,dec,offset_east,offset_north\n150,2,-99,5\n{row}\n")
    found = read_offsets(tmp_path / "a.csv")
    assert found.offsets_arcsec.tolist() == [[-99, 5]]
    assert "line 3" in found.warnings[0]


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("RA_ICRS,DE_ICRS", "187.27792,2.05239"),
        ("RA1950,DE1950", "12:26:33.246,+02.19.43.29"),
        ("GLON,GLAT", "289.95080,64.35998"),
        ("RAh,RAm,RAs,DE-,DEd,DEm,DEs", "12,29,6.7,+,2,3,8.6"),
    ],
)
def test_tables_of_offsets_are_read_as_lists_are(tmp_path, names, cells):
    (tmp_path / "a.csv").write_text(f"{names},offset_east,offset_north\n{cells},3,4\n")
    found = SkyCoord(*read_offsets(tmp_path / "a.csv").xyz.T, representation_type="cartesian")
    assert miss_arcsec(found, SkyCoord("12h29m06.70s +2d03m08.6s")) < 0.5
    assert miss_arcsec(found, coords_of(read_sources(tmp_path / "a.csv").sources)) < 1e-6


@pytest.mark.parametrize(
    "copied", [bytes, gzip.compress, lambda data: data.replace(b"\n", b"\r\n")]
)
def test_a_copy_is_not_corrected_again(rewrite, tmp_path, copied):
    original = "ra,dec\n150.00000,1.00000\n"
    (tmp_path / "copy").write_bytes(copied(rewrite(original)[0].encode()))
    with pytest.raises(IonoError, match="applied to it already"):
        apply_to_list(tmp_path / "copy", SOUTH, None)
    assert rewrite(original)[1] == []


def test_added_columns_betray_a_copy_that_was_edited(rewrite):
    text, _ = rewrite("ra,dec\n150.00000,1.00000\n150.00000,2.00000\n", addcolumns=True)
    (warning,) = rewrite("\n".join(text.splitlines()[:2]))[1]
    assert "applied to it already" in warning


def test_split_columns_in_fits(tmp_path):
    def written(kind):
        values = {"RAh": 10, "RAm": 0, "RAs": 0.0, "DEd": 0, "DEm": 0, "DEs": 15.0}
        forms = [kind, kind, "E"] * 2
        columns = [
            fits.Column(n, f, array=[v]) for (n, v), f in zip(values.items(), forms, strict=True)
        ]
        fits.BinTableHDU.from_columns(columns).writeto(tmp_path / "a.fits", overwrite=True)
        return tmp_path / "a.fits"

    apply_to_list(written("D"), SOUTH, None)
    row = fits.getdata(tmp_path / "a.fits")[0]
    assert (np.signbit(row["DEd"]), row["DEs"]) == (True, 25)
    with pytest.raises(IonoError, match="cannot hold the sign"):
        apply_to_list(written("I"), SOUTH, None)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("# ra dec\n150.5 0.5\n\n# name flux ra dec\nA 1.0 150.0000 0.0000\n", 2),
        ("# ra dec\n150.0000 0.0000\n# glon glat\n150.5 0.5\n", 4),
        ("ra,dec\n150.0000,0.0000\n\nRA1950,DE1950\n150.5,0.5\n", 5),
        ("# ra dec z\n150.0000 0.0000 1\n# ra z dec\n150.5 1 0.5\n", 4),
        ("# ra dec\n150.0000 0.0000\n# l b\n150.5 0.5\n# ra dec\n150.0000 0.0000\n", 4),
    ],
)
def test_another_table_in_the_same_text_is_named_and_left(rewrite, text, line):
    written, warnings = rewrite(text)
    assert written == re.sub(r"(?<=[ ,])0\.0000", "-0.0111", text)
    assert f"line {line}" in warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "# id ra dec\nA 150.0000 0.0000\n# RA and Dec are new here\nB 150.0000 0.0000\n",
        "RAJ2000 DEJ2000\n# ra dec\n150.0000 0.0000\n",
    ],
)
def test_a_comment_on_the_coordinates_starts_no_table(rewrite, text):
    assert rewrite(text) == (text.replace(" 0.0000", " -0.0111"), [])
