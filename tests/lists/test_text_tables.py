"""A table gives the same numbers however it was saved."""

import gzip
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from list_samples import shift

from iono_casa import IonoError
from iono_casa.apply.lists.correct import apply_to_list
from iono_casa.formats.ionosonde import read_stations
from iono_casa.formats.lists import read_sources
from iono_casa.formats.lists.offsets import read_offsets
from iono_casa.formats.text import encoding
from iono_casa.formats.text.cells import Splitter, to_number
from iono_casa.formats.text.table import read_text_table

CLEAN = "name,ra,dec,flux\nÅ 1,150.12345,-0.51234,1234.5\nb,151.50000,2.25000,0.75\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
BLANKS = CLEAN.replace("Å 1", "Å1").replace(",", "   ")
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Latin-1": CLEAN.encode("latin-1"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "no last line end": CLEAN.strip().encode(),
    "decimal commas": EUROPEAN.encode(),
    "decimal commas and tabs": EUROPEAN.replace(";", "\t").encode(),
    "decimal commas and blanks": BLANKS.replace(".", ",").encode(),
    "decimal commas in quotes": re.sub(r"([^;\n]+)", r'"\1"', EUROPEAN).replace(";", ",").encode(),
    "grouped thousands": EUROPEAN.replace("1234,5", "1.234,5").encode(),
    "Excel's hint": f"sep=;\n{EUROPEAN}".encode(),
    "title rows": f"Sources of 8 January 2020,,,\nrun 2, by the VLA\n\n{CLEAN}".encode(),
    "title of as many words": f"Sources from last night\n{BLANKS}".encode(),
    "blank rows": ("\n" + CLEAN.replace("\n", "\n\n,,,\n")).encode(),
    "upper case": CLEAN.upper().encode(),
    "commented header": f"# made by hand\n# {BLANKS}".encode(),
    "header of blanks over commas": f"# {CLEAN}".replace(",", " ", 3).encode(),
    "header of commas over blanks": f"# {BLANKS}".replace("   ", ",", 3).encode(),
    "labelled header": f"# Columns: {BLANKS}".encode(),
    "comment after a row": BLANKS.replace("4.5", "4.5 # very bright").encode(),
    "units in names": CLEAN.replace("ra,dec,flux", "RA (deg),Dec [deg],Flux (Jy)").encode(),
    "units after blanks": BLANKS.replace("ra   dec", "ra [deg] dec [deg]").encode(),
    "row of units": CLEAN.replace("flux\n", "flux\n-,deg,deg,Jy\n").encode(),
    "row of dashes": CLEAN.replace("flux\n", "flux\n,-,-,-\n").encode(),
    "bars": re.sub(r"(?m)^(.+)$", r"| \1 |", CLEAN.replace(",", " | ")).encode(),
    "padded": CLEAN.replace(",", " , ").encode(),
    "trailing delimiter": CLEAN.replace("\n", ",\n").encode(),
    "true minus sign": CLEAN.replace("-", "\u2212").encode(),
    "line break in a cell": CLEAN.replace("Å 1", '"Å,\n1"').encode(),
    "everything": f"Titre;;;\n\n{EUROPEAN.upper()}".replace("\n", "\r\n").encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
}


def saved(folder, data, name="list.csv"):
    (folder / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return folder / name


@pytest.mark.parametrize("how", SAVED)
def test_reads_and_rewrites_like_a_clean_file(tmp_path, how):
    path = saved(tmp_path, SAVED[how])
    found = read_sources(path)
    assert found.warnings == []
    assert found.sources.ra_deg.tolist() == [150.12345, 151.5]
    assert found.sources.dec_deg.tolist() == [-0.51234, 2.25]
    assert found.sources.flux_jy.tolist() == [1234.5, 0.75]

    apply_to_list(path, shift(150, 0, 0, 0), tmp_path / "same.csv")
    assert (tmp_path / "same.csv").read_bytes() == encoding.read_bytes(path)
    apply_to_list(path, shift(150, 0, 36, 0), tmp_path / "new.csv", addcolumns=True)
    moved = read_sources(tmp_path / "new.csv")
    assert moved.sources.ra_deg == pytest.approx([150.11345, 151.49], abs=1e-8)
    offsets = read_text_table(tmp_path / "new.csv").numbers("iono_east")
    assert offsets == pytest.approx(36, abs=0.05)


def test_table_gives_names_units_lines_and_comments(tmp_path):
    text = "Station A\n# quiet day\nTime;foF2 [MHz]\n\n2019-01-01 00:00;2,250\n2019-01-01 00:15;\n"
    table = read_text_table(saved(tmp_path, text))
    assert table.units == {"Time": "", "foF2": "MHz"}
    assert table.column("fo", "FOF_2") == "foF2"
    assert table.column("hmF2") is None
    assert list(map(table.strings, table.names)) == [
        ["2019-01-01 00:00", "2019-01-01 00:15"],
        ["2,250", ""],
    ]
    assert table.lines == [5, 6]
    assert table.comments == ["Station A", "quiet day"]
    np.testing.assert_equal(table.numbers("foF2"), [2.25, np.nan])


def test_real_ionosonde_export(real_data):
    table = read_text_table(real_data / "ionosphere" / "giro_MHJ45_2019.txt")
    assert table.names == ["Time", "CS", "foF2", "QD"]
    assert (table.lines[0], table.numbers("foF2")[1]) == (21, 2.45)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,x\n", "line 3: b is 'x'"),
        ("a,b\n1,2\n3,4\n3,4,5\n", "line 4: its cells do not fit"),
        ("a;b\n1.25;2.5\n3.5;1,234\n", "line 3: b is '1,234', where ',' may group"),
        ("a,b\n", "no rows"),
        (" \n", "empty"),
        (b"PK\x03\x04\0\0", "spreadsheet"),
        (b"\x89PNG\0\0\0\r", "not a text file"),
        ("a,b\n1,2\n".encode("utf-16")[:-1], "cut short"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cannot be read"),
    ],
)
def test_refusals_name_the_cause(tmp_path, text, message):
    with pytest.raises(IonoError, match=message):
        read_text_table(saved(tmp_path, text)).numbers("b")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_size_limit_holds_for_packed_files_too(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(encoding, "MAX_BYTES", 1000)
    with pytest.raises(IonoError, match="over the limit"):
        read_text_table(saved(tmp_path, pack(b"a,b\n" + b"1,2\n" * 1000)))


@given(st.lists(st.text('ab1 ,;"', max_size=6).map(str.strip), min_size=2, max_size=5))
def test_quoted_cells_survive_splitting(cells):
    cells = [f"x{cell}x" if cell else "" for cell in cells]
    line = ",".join('"' + cell.replace('"', '""') + '"' if cell else "" for cell in cells)
    assert Splitter(",").split(line + "\r\n") == cells


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_read_with_either_decimal_mark(value):
    assert to_number(repr(value)) == to_number(repr(value).replace(".", ",")) == value


RESAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "Latin-1": lambda text: f"# Tromsø\n{text}".encode("latin-1"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "title row": lambda text: f"Night of 8 January 2020\n{text}",
    "blank rows": lambda text: text.replace("\n", "\n\n"),
    "upper case": str.upper,
}


@pytest.mark.parametrize("how", RESAVED)
def test_ionosonde_and_offset_tables_too(tmp_path, how):
    sonde = "time,foF2\n2020-01-08T08:00:00,2.250\n2020-01-08T08:15:00,2.450\n"
    (station,) = read_stations([saved(tmp_path, RESAVED[how](sonde))])
    assert station.critical_mhz.tolist() == [2.25, 2.45]
    assert station.times_mjd == pytest.approx([58856 + 8 / 24, 58856 + 8.25 / 24], abs=1e-8)
    text = "time,frequency [MHz],east [arcsec],north [arcsec]\n2020-01-08T08:00:00,74,1.5,-2.25\n"
    offsets = read_offsets(saved(tmp_path, RESAVED[how](text)))
    assert (offsets.offsets_arcsec.tolist(), offsets.frequency_hz[0]) == ([[1.5, -2.25]], 74e6)
