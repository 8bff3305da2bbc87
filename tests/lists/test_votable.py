"""VOTables that bend the standard are read, and a correction changes only their positions."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from list_samples import shift

from iono_casa import IonoError
from iono_casa.apply.lists.correct import apply_to_list
from iono_casa.formats.lists import read_sources
from iono_casa.formats.lists.detect import open_sheet
from iono_casa.formats.lists.votable_outline import Outline

ROW = "<TR><TD>{}</TD><TD>150.000000</TD><TD>0.000000</TD></TR>"


def document(rows=None, in_table="", unit="deg"):
    return (
        '<?xml version="1.0"?>\r\n<VOTABLE version="1.1"><RESOURCE><TABLE name="caf\xe9">\r\n'
        f'{in_table}<FIELD name="name" datatype="char" arraysize="*"/>\r\n'
        f'<FIELD name="ra" datatype="float" unit="{unit}"/><FIELD name="dec" datatype="float"/>\r\n'
        f"<DATA><TABLEDATA>\r\n{rows or ROW.format('a')}</TABLEDATA></DATA>\r\n"
        "</TABLE></RESOURCE></VOTABLE>\r\n"
    )


ODD = {
    "wide characters": document(ROW.format("\u03b1 \u20ac &amp; & \x01")),
    "CDATA": document(ROW.format("<![CDATA[</TD></TR>]]>")),
    "row in a comment": document(f"<!-- {ROW.format('x').replace('0', '1')} -->{ROW.format('a')}"),
    "prefix": re.sub(r"<(/?)([A-Z])", r"<\1v:\2", document()),
    "no resource": re.sub("</?RESOURCE>", "", document()),
    "bad parameter": document(in_table='<PARAM name="p" datatype="int" width="0" value="n/a"/>'),
    "unit in brackets": document(unit="[deg]"),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", ODD)
def test_only_the_positions_change(tmp_path, name, encoding):
    (path := tmp_path / "a.vot").write_bytes(ODD[name].encode(encoding))
    assert open_sheet(path).table_name == "caf\xe9"
    apply_to_list(path, shift(150, 0), None)
    expected = ODD[name].replace(">150.000000<", ">149.988889<").replace(">0.000000<", ">0.006944<")
    written = path.read_bytes().decode(encoding)
    assert written[: len(expected)] == expected
    assert re.fullmatch(r"<!--.*-->\r\n", written[len(expected) :])


def test_a_frame_counts_wherever_it_is_declared(tmp_path):
    (path := tmp_path / "a.vot").write_text(document(in_table='<COOSYS system="eq_FK4"/>'), "utf-8")
    # Precession from 1950 to 2000 on the equator is 3.075 s of right ascension a year.
    assert read_sources(path).sources.ra_deg[0] == pytest.approx(150 + 50 * 3.075 / 240, abs=2e-3)


def test_entities_are_refused(tmp_path):
    text = document().replace("<VOTABLE", '<!DOCTYPE VOTABLE [<!ENTITY a "b">]><VOTABLE')
    (path := tmp_path / "a.vot").write_text(text, "utf-8")
    with pytest.raises(IonoError, match="outside itself"):
        read_sources(path)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.text(st.characters(exclude_characters="<>")), min_size=1, max_size=4))
def test_cells_are_found_whatever_they_hold(names):
    outline = Outline("a.vot", document("\n".join(map(ROW.format, names))))
    cells = [outline.cell(outline.tables[0], row, 0) for row in range(len(names))]
    assert [outline.text[slice(*cell)] for cell in cells] == names
