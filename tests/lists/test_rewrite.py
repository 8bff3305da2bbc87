"""Each format comes back as itself, with only its positions changed."""

import gzip
import os

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from list_samples import coords_of, miss_arcsec, pair, quiet_table, shift, truly_at
from outside_programs import run_casa

from iono_casa import IonoError
from iono_casa.apply.lists.correct import apply_to_list
from iono_casa.formats.lists import read_sources
from iono_casa.formats.text.table import read_text_table
from iono_casa.solution.file import write_solution
from iono_casa.tasks import ionoapply

SEEN = SkyCoord([150.001234, 149.5, 151.25], [-0.003456, 0.5, -1.25], unit="deg")
WRITERS = {
    "a.fits": {"format": "fits"},
    "a.fits.gz": {"format": "fits"},
    "a.vot": {"format": "votable"},
    "binary.vot": {"format": "votable", "tabledata_format": "binary"},
    "binary2.vot": {"format": "votable", "tabledata_format": "binary2"},
    "a.ecsv": {"format": "ascii.ecsv"},
    "comma.ecsv": {"format": "ascii.ecsv", "delimiter": ","},
    "a.csv": {"format": "ascii.csv"},
    "a.tsv": {"format": "ascii.tab"},
    "a.txt": {"format": "ascii.commented_header"},
}


def sample():
    old = SEEN.fk4
    table = Table({"name": ["a b", "c", "d"], "ra": SEEN.ra, "dec": SEEN.dec})
    table["ra_str"] = SEEN.ra.to_string("hour", sep=":", precision=3, pad=True)
    table["dec_str"] = SEEN.dec.to_string(sep=":", precision=2, pad=True, alwayssign=True)
    table["RA1950"], table["DE1950"] = old.ra, old.dec
    table["GLON"], table["GLAT"] = SEEN.galactic.l, SEEN.galactic.b
    table["ref_ra"], table["ref_dec"] = SEEN.ra, SEEN.dec
    table["ra_err_arcsec"], table["flux"] = [3.0, -1.0, 3.0], [1.5, 2.5, 3.5]
    return table


@pytest.fixture
def rewrite(tmp_path):
    def rewriting(text, solution, **options):
        (tmp_path / "in.txt").write_text(text)
        result = apply_to_list(
            tmp_path / "in.txt", solution, tmp_path / "out.txt", overwrite=True, **options
        )
        return (tmp_path / "out.txt").read_text(), result

    return rewriting


@pytest.mark.parametrize("name", WRITERS)
def test_every_copy_moves_and_nothing_else(tmp_path, name):
    path, out, kind = tmp_path / name, tmp_path / f"new-{name}", WRITERS[name]["format"]
    sample().write(path, **WRITERS[name])
    result = apply_to_list(path, shift(150, 0, sigma=4 * 2**0.5), out, addcolumns=True)
    old, new = quiet_table(path, format=kind), quiet_table(out, format=kind)
    copies = [
        ("ra", "dec"),
        ("ra_str", "dec_str"),
        ("RA1950", "DE1950", "fk4"),
        ("GLON", "GLAT", "galactic"),
    ]
    for copy in copies:
        assert miss_arcsec(pair(new, *copy), truly_at(SEEN, 150, 0)) < 0.02
    added = ("east", "north", "error", "flag", "major", "minor", "pa")
    assert new.colnames == [*old.colnames, *(f"iono_{name}" for name in added)]
    for column in ("name", "ref_ra", "ref_dec", "flux"):
        assert list(new[column]) == list(old[column])
    assert list(new["ra_err_arcsec"]) == pytest.approx([5, -1, 5])
    assert list(new[0]["iono_east", "iono_north", "iono_error"]) == pytest.approx(
        [40, -25, 5.657], abs=1e-3
    )
    assert result["warnings"] == [
        "ref_ra/ref_dec is another position than ra/dec, and is not moved."
    ]
    assert (b"<BINARY" in out.read_bytes()) == name.startswith("binary")
    assert (out.read_bytes()[:2] == b"\x1f\x8b") == name.endswith(".gz")


@pytest.mark.parametrize("addcolumns", [False, True])
def test_fits_keeps_its_other_hdus_and_checksums(tmp_path, addcolumns):
    columns = [
        fits.Column(n, "F12.7", array=v) for n, v in (("RA", SEEN.ra.deg), ("DEC", SEEN.dec.deg))
    ]
    hdus = [
        fits.PrimaryHDU(np.eye(3)),
        fits.TableHDU.from_columns(columns),
        fits.ImageHDU(np.ones(4)),
    ]
    fits.HDUList(hdus).writeto(tmp_path / "a.fits", checksum=True)
    apply_to_list(tmp_path / "a.fits", shift(150, 0), tmp_path / "b.fits", addcolumns=addcolumns)
    with fits.open(tmp_path / "b.fits", checksum=True) as new:
        assert [type(hdu) for hdu in new] == [type(hdu) for hdu in hdus]
        assert (new[0].data == np.eye(3)).all()
        assert miss_arcsec(pair(new[1].data, "RA", "DEC"), truly_at(SEEN, 150, 0)) < 0.01


def test_ipac_table_keeps_its_column_widths(tmp_path):
    Table({"ra": SEEN.ra, "dec": [0.003456, 0.5, 1.25]}).write(tmp_path / "a.tbl", format="ipac")
    old = pair(Table.read(tmp_path / "a.tbl", format="ipac"), "ra", "dec")
    assert apply_to_list(tmp_path / "a.tbl", shift(150, 0), None, inverse=True)["warnings"] == []
    new = pair(Table.read(tmp_path / "a.tbl", format="ipac"), "ra", "dec")
    assert miss_arcsec(truly_at(new, 150, 0), old) < 0.04


def test_selavy_text_gains_columns_before_its_comments(real_data, tmp_path):
    path = real_data / "sourcelists" / "epoch01.selavy.components.txt"
    apply_to_list(path, shift(150, -30), tmp_path / "a.txt", addcolumns=True)
    table = read_text_table(tmp_path / "a.txt")
    assert table.names[-2:] == ["iono_pa", "comment"]
    assert table.numbers("iono_north") == pytest.approx(-25, abs=0.01)


def test_skycoord_columns_keep_their_frame(tmp_path):
    for name in ("a.ecsv", "a.fits"):
        Table({"coord": SEEN.fk4}).write(tmp_path / name)
        apply_to_list(tmp_path / name, shift(150, 0), None)
        assert miss_arcsec(Table.read(tmp_path / name)["coord"], truly_at(SEEN, 150, 0)) < 0.01


def test_cds_table_with_its_own_description_or_a_readme(tmp_path):
    Table({"coord": SEEN[[1, 2, 2]], "flux": [1.5, 2.5, 3.5]}).write(
        tmp_path / "a.mrt", format="ascii.mrt"
    )
    apply_to_list(tmp_path / "a.mrt", shift(150, 0), tmp_path / "b.mrt")
    row = quiet_table(tmp_path / "b.mrt", format="ascii.mrt")[0]
    seen = SkyCoord(
        "{}h{}m{}s {}{}d{}m{}s".format(*row["RAh", "RAm", "RAs", "DE-", "DEd", "DEm", "DEs"])
    )
    assert miss_arcsec(seen, truly_at(SEEN[1], 150, 0)) < 0.01
    lines = (tmp_path / "b.mrt").read_text().splitlines(keepends=True)
    (tmp_path / "ReadMe").write_text("".join(lines[:-3]))
    (tmp_path / "table.dat.gz").write_bytes(gzip.compress("".join(lines[-3:]).encode()))
    found = read_sources(tmp_path / "table.dat.gz").sources
    assert miss_arcsec(coords_of(found), truly_at(SEEN[[1, 2, 2]], 150, 0)) < 0.01


NRAO = """\
   RA(2000)  Dec(2000) Dist(") Flux  Major Minor  PA  Res Field    X_pix  Y_pix
 h  m    s    d  m   s   Ori     mJy   "     "     deg
{} 14549   0.92 <143. <82.9 -62.8    0000-050 2039.87 2269.30
       0.60         7.0  -180   0.15
"""
CDS = """\
Byte-by-byte Description of file: a.dat
--------------------------------------------------------------------------------
   1-  2  I2    h       RAh   Hour of right ascension (J2000)
   4-  5  I2    min     RAm   Minute
   7- 11  F5.2  s       RAs   Second
      13  A1    ---     DE-   Sign
  14- 15  I2    deg     DEd   Degree
  17- 18  I2    arcmin  DEm   Arcminute
  20- 23  F4.1  arcsec  DEs   Arcsecond
  24- 26  I3    mJy     S     Flux
--------------------------------------------------------------------------------
{}123
"""
MODEL = """\
format = Name, Type, Patch, Ra, Dec, I, SpectralIndex='[]'
, , bare
, , zero, 00:00:00, +00.00.00
, , p, {0}
# a comment
s, POINT, p, {0}, 1.5, [-0.7, 0.1]
"""


# A shift of 15 arcsec east and 18 north, at the origin: across RA 0 and across the equator.
@pytest.mark.parametrize(
    ("form", "old", "new"),
    [
        (NRAO, "00 00  0.12 +00 00  8.0", "23 59 59.12 -00 00 10.0"),
        (CDS, "00 00 00.12 +00 00 08.0", "23 59 59.12 -00 00 10.0"),
        (MODEL, "-00:00:00.50, +00.00.08.00", "-00:00:01.50, -00.00.10.00"),
        ("# c\nra,dec,x\n{},007\n", "00:00:02.00,-00:00:45.0", "00:00:01.00,-00:01:03.0"),
        ("ra_deg dec_deg x\n{} 1\n", "    0.00100   0.00100", "  359.99683  -0.00400"),
        ("ra_deg,dec_deg\n{}\n", '"1.000000e-02","0,01000"', '"5.833333e-03","0,00500"'),
        ("fk5\npolygon({0},{0}, {0}) # text={{1,2}}\n", "0.01000,0.01000", "0.00583,0.00500"),
        ('icrs; line {0} {0}; -circle({0},5")\n', "0.01000d,0.01000d", "0.00583d,0.00500d"),
        ("#CRTF\nbox[[{0}], [{0}]]\n", "0.01000deg, 0.01000deg", "0.00583deg, 0.00500deg"),
        (
            "#CRTF\nellipse[[{}], [0.1deg, 0.2deg], 0deg]\n",
            "0.0001000rad, 0.0001000rad",
            "0.0000273rad, 0.0000127rad",
        ),
    ],
)
def test_text_changes_only_in_its_positions(rewrite, form, old, new):
    text, result = rewrite(form.format(old), shift(0, 0, 15, 18))
    assert text.partition("# iono_casa applied")[0] == form.format(new)
    assert result["warnings"] == []


def test_coarse_text_gains_digits_rather_than_hide_the_correction(rewrite):
    text, result = rewrite("ra,dec\n150.0,0.0\n", shift(150, 0, 36, 0))
    assert text == "ra,dec\n149.99000,0.00000\n"
    assert "more digits" in result["warnings"][0]


def test_unreadable_and_outside_rows_stay_and_are_flagged(rewrite):
    rows = "ra,dec\n150.00000,0.00000\noops,1\n250.00000,0.00000\n"
    text, result = rewrite(rows, shift(150, 0, 36, 0), addcolumns=True)
    assert text.splitlines()[1:] == [
        "149.99000,0.00000,36.000,0.000,0.000,0,24.042,24.042,0.000",  # a usual beam's centroid
        "oops,1,,,,2,,,",
        "250.00000,0.00000,,,,1,,,",
    ]
    assert (result["n_moved"], result["n_outside"], result["n_unreadable"]) == (1, 1, 1)
    assert "line 4" in result["warnings"][0]
    assert "line 3" in result["warnings"][1]
    text, result = rewrite(rows, shift(150, 0, 36, 0), force=True)
    assert "249.99000" in text
    assert "extrapolation" in result["warnings"][0]
    with pytest.raises(IonoError, match="every source lies outside"):
        rewrite(rows, shift(50, 0))


def test_the_solution_field_tells_degrees_from_hours(rewrite):
    assert "11.99000" in rewrite("ra,dec\n12.00000,0.00000\n", shift(12, 0, 36, 0))[0]
    with pytest.raises(IonoError, match="hours or degrees"):
        rewrite("ra,dec\n12.00000,0.00000\n", shift(180, 0))


def test_offsets_scale_to_the_frequency_of_measurement(rewrite):
    solution = shift(150, 0, 36, 0, frequency_hz=100e6)
    rows = "ra,dec,freq [MHz]\n150.00000,0.00000,100\n150.00000,0.00000,200\n"
    assert [line[:9] for line in rewrite(rows, solution)[0].split()[2:]] == [
        "149.99000",
        "149.99750",
    ]
    assert rewrite(rows, solution, frequency_hz=50e6)[0].count("149.96000") == 2
    assert rewrite(rows, solution, inverse=True)[0].count("150.01000") == 2
    model = "format = Name, Type, Ra, Dec, ReferenceFrequency='1.4e9'\n"
    model += "a,POINT,150.00000deg,0.00000deg\n"
    text, result = rewrite(model, solution)
    assert "149.99000deg" in text
    assert "1400 MHz" in result["warnings"][0]


@pytest.mark.parametrize("name", ["a.fits", "a.vot", "a.csv"])
def test_twice_is_refused_and_the_inverse_undoes(tmp_path, name):
    path, solution = tmp_path / name, shift(150, 0)
    sample().write(path, **WRITERS[name])
    if name == "a.csv":
        try:
            os.setxattr(path, "user.trial", b"1")
        except (OSError, AttributeError):
            pytest.skip("this file system has no extended attributes")
    apply_to_list(path, solution, None)
    with pytest.raises(IonoError, match="applied to it already"):
        apply_to_list(path, solution, None)
    apply_to_list(path, solution, None, inverse=True)
    assert miss_arcsec(coords_of(read_sources(path).sources), SEEN) < 0.01
    assert apply_to_list(path, solution, None)["n_moved"] == 3


def test_task_never_touches_its_input(tmp_path):
    path = tmp_path / "a.csv"
    sample().write(path)
    before = path.read_bytes()
    write_solution(shift(150, 0), tmp_path / "s.fits", False)
    result = ionoapply(path, tmp_path / "s.fits")
    assert result["outfile"] == str(tmp_path / "a.iono.csv")
    with pytest.raises(IonoError, match="already exists"):
        ionoapply(path, tmp_path / "s.fits")
    with pytest.raises(IonoError, match="replace the input"):
        apply_to_list(path, shift(150, 0), path, overwrite=True)
    assert path.read_bytes() == before


@pytest.mark.external
def test_component_list_from_casa_and_back(tmp_path):
    write_solution(shift(150, 0), tmp_path / "s.fits", False)
    frames = {"J2000": SEEN[0], "B1950": SEEN[1].fk4, "GALACTIC": SEEN[2].galactic}
    places = [f"{f} {c.spherical.lon.deg}deg {c.spherical.lat.deg}deg" for f, c in frames.items()]
    script = f"""
import subprocess
from casatools import componentlist
cl = componentlist()
for place in {places!r}:
    cl.addcomponent(dir=place, flux=250, fluxunit="mJy", shape="Gaussian",
                    majoraxis="30arcsec", minoraxis="10arcsec", positionangle="0deg")
cl.rename("a.cl")
cl.close()
subprocess.run(["iono-casa", "apply", "a.cl", "--solution", "s.fits"], check=True)
cl.open("a.iono.cl")
result = [[cl.getrefdir(i)[key]["value"] for key in ("m0", "m1")] for i in range(3)]
cl.close()
"""
    seen = run_casa(script, tmp_path)
    for (lon, lat), old in zip(seen, frames.values(), strict=True):
        new = SkyCoord(lon, lat, unit="rad", frame=old.frame.replicate_without_data())
        assert miss_arcsec(new, truly_at(old, 150, 0)) < 0.01
    sources = read_sources(tmp_path / "a.cl").sources
    assert miss_arcsec(coords_of(sources), SEEN) < 0.01
    assert (sources.flux_jy[0], sources.size_arcsec[0]) == pytest.approx((0.25, 30))
    with pytest.raises(IonoError, match="already"):
        ionoapply(tmp_path / "a.iono.cl", tmp_path / "s.fits")


@given(
    st.sampled_from(
        [
            NRAO.format("00 00  0.12 +00 00  8.0"),
            CDS.format("00 00 00.12 +00 00 08.0"),
            MODEL.format("00:00:00.50, +00.00.08.00"),
            'name;ra_deg;dec_deg;e_ra\n"a";0,5;0,5;1,5\nb;1,5;-0,5;2\n',
            'fk5\ncircle(0.5,0.5,3") # text={a}\n',
            "#CRTF\nbox[[0deg, 0deg], [1deg, 1deg]] coord=J2000\n",
        ]
    ),
    st.randoms(use_true_random=False),
    st.text("0189.,;:-+e \"'\n#[]()", max_size=4),
)
def test_a_damaged_list_is_refused_or_keeps_all_its_lines(tmp_path_factory, text, random, noise):
    folder, at = tmp_path_factory.mktemp("damaged"), random.randrange(len(text))
    text = text[:at] + noise + text[at + random.randrange(4) :]
    (folder / "a").write_text(text)
    try:
        apply_to_list(folder / "a", shift(0, 0), folder / "b", addcolumns=True)
    except IonoError:
        assert not (folder / "b").exists()
    else:
        written = (folder / "b").read_text().partition("# iono_casa")[0]
        assert len(written.splitlines()) == len(text.splitlines())
