"""A format that is not read is refused by its name, and never for its columns."""

import gzip
import io
import json
import lzma
import pickle
import tarfile
import zipfile

import numpy as np
import pytest
import yaml

from iono_casa import IonoError
from iono_casa.formats.lists import read_sources

ROWS = [{"ra": 150.0 + n, "dec": 20.0, "flux": 1.5} for n in range(5)]
CSV = b"ra,dec\n150,20\n"


def written(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


def tar(stream):
    with tarfile.open(fileobj=stream, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("list.csv"))


def zipped(stream):
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("xl/workbook.xml", CSV)


SAMPLES = [
    ("Tigger HTML", "<HTML><BODY mdltype=SkyModel>\n<H1>Source list</H1>\n<TD>1.2 0.3</TD>\n"),
    ("HTML page", "<!DOCTYPE html>\n<html><table><tr><td>ra</td><td>dec</td></tr></table></html>"),
    ("XML file", '<?xml version="1.0"?>\n<sources><source ra="1" dec="2"/></sources>'),
    ("RTS", "# model\nSOURCE a 10.0 -27.0\nFREQ 1.5e8 1 0 0 0\nENDSOURCE\n"),
    ("WODEN", "SOURCE a P 1 G 0 S 0 0\nCOMPONENT POINT 4.0 -27.0\nENDCOMPONENT\nENDSOURCE\n"),
    ("JSON file", json.dumps(ROWS)),
    ("JSON file", json.dumps({"sources": ROWS}, indent=1)),
    ("JSON file", "\n".join(map(json.dumps, ROWS))),
    ("JSON file", "[" * 100_000),
    ("YAML file", yaml.safe_dump(ROWS)),
    ("YAML file", yaml.safe_dump({"sources": ROWS}, default_flow_style=None)),
    ("YAML file", "a: &a [1, 2]\nb: &b [*a, *a]\nc: [*b, *b]\n"),
    ("peel.*Give it as matches", json.dumps({"a": {"alphas": [1], "betas": [1]}})),
    ("cluster file", "# id chunks\n1 1 P0C1 P0C2\n-2 3 P11C2\n"),
    ("Difmap", "! Flux (Jy) Radius (mas)  Theta (deg)\n1.0 20 30\n2.0 30 40\n"),
    ("LaTeX", "\\begin{table}\nra & dec \\\\\n1 & 2 \\\\\n"),
    ("HDF5", b"\x89HDF\r\n\x1a\n" + bytes(99)),
    ("Parquet", b"PAR1\x15\x04" + bytes(99)),
    ("NumPy array", written(lambda stream: np.save(stream, np.ones((3, 2))))),
    ("NumPy archive", written(lambda stream: np.savez(stream, ra=np.ones(3)))),
    ("pickle", pickle.dumps(ROWS)),
    ("pickle", pickle.dumps(ROWS, 0)),
    ("spreadsheet", written(zipped)),
    ("tar archive", gzip.compress(written(tar))),
    ("xz", lzma.compress(CSV)),
]


@pytest.mark.parametrize(("name", "content"), SAMPLES, ids=[name for name, _ in SAMPLES])
def test_the_refusal_names_the_format(tmp_path, name, content):
    (tmp_path / "list").write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(IonoError, match=f"list: is .*{name}") as refusal:
        read_sources(tmp_path / "list")
    assert "col1" not in str(refusal.value)


@pytest.mark.parametrize(
    "top", ["".join(f"Key{n}: value\n" for n in range(12)), "Source {A}\n", "comp_type: all\n"]
)
def test_a_table_under_a_title_is_still_a_table(tmp_path, top):
    (tmp_path / "list").write_text(top + "ra,dec\n150.5,20.5\n151.5,21.5\n")
    assert read_sources(tmp_path / "list").sources.dec_deg.tolist() == [20.5, 21.5]
