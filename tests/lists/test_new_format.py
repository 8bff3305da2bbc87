"""A format is added by one reader and one line of a table. This file holds a whole small one."""

import re
import sys

import pytest
from list_samples import shift

from iono_casa.apply.lists.correct import apply_to_list
from iono_casa.formats.lists import detect, read_sources
from iono_casa.formats.lists.sheet import Column
from iono_casa.formats.lists.text_sheet import TextSheet


class StarSheet(TextSheet):
    kind = "star list"

    def spans(self, row):
        line = self.text.lines[self.indices[row]]
        return [cell.span(1) for cell in re.finditer(r"<(.*?)>", line)]


def read_stars(text, choices):
    if not text.lines[0].startswith("STARS"):
        return None
    return StarSheet(text, [Column("ra", "deg"), Column("dec", "deg")], range(1, len(text.lines)))


def test_a_new_format_is_read_and_corrected(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "stars", sys.modules[__name__])
    monkeypatch.setattr(detect, "TEXT_READERS", ("stars:read_stars", *detect.TEXT_READERS))
    (path := tmp_path / "a").write_text("STARS\nat <150.000000> by <0.000000>\n")
    assert read_sources(path).sources.ra_deg.tolist() == [150]
    apply_to_list(path, shift(150, 0), None)
    moved = re.fullmatch(r"STARS\nat <(.*)> by <(.*)>\n", path.read_text()).groups()
    assert list(map(float, moved)) == pytest.approx([150 - 40 / 3600, 25 / 3600], abs=1e-6)
