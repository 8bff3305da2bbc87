"""Recognise formats that are not read as source lists, and refuse each by its name."""

from __future__ import annotations

import re
from pathlib import Path

from iono_casa.core.errors import IonoError
from iono_casa.formats.lists.sky_models.headerless import SAMPLE_LINES, table_has_positions
from iono_casa.formats.text.encoding import Text
from iono_casa.formats.text.layout import is_content

START_BYTES = 512
_SAVE = "Save the table as FITS or CSV."
_UNPACK = "Unpack it, and give the list itself."
_HYPERDRIVE = "Convert it to hyperdrive's YAML with hyperdrive srclist-convert."

_BINARY = (
    (rb"\x89HDF\r\n", "an HDF5 file", _SAVE),
    (rb"PAR1[\x00-\x1f]", "a Parquet file", _SAVE),
    (rb"ARROW1\0|FEA1\0", "an Arrow or Feather file", _SAVE),
    (rb"\x93NUMPY", "a NumPy array file", _SAVE),
    (rb"PK\x03\x04.{26}[^\0]{1,200}\.npy", "a NumPy archive", _SAVE),
    (rb"PK\x03\x04|\xd0\xcf\x11\xe0", "a spreadsheet or a zip archive", "Save the table as CSV."),
    (rb"\x80[\x02-\x05]|\([dl]p\d\n|ccopy_?reg\n", "a Python pickle", _SAVE),
    (rb".{257}ustar[\0 ]", "a tar archive", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a", "a 7-Zip or RAR archive", _UNPACK),
    (rb"\xfd7zXZ|\x28\xb5\x2f\xfd|\x1f\x9d", "packed with xz, zstd or compress", _UNPACK),
    (rb"SQLite format 3", "an SQLite database", _SAVE),
    (rb"OSKARBIN", "an OSKAR binary file", "Save the sky model as text."),
    (rb"#ASDF \d", "an ASDF file", _SAVE),
    (rb"CDF[\x01\x02\x05]", "a netCDF file", _SAVE),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _SAVE),
    (rb"%PDF-\d|\x89PNG|\xff\xd8\xff", "a PDF document or a picture", "Give the table itself."),
)
# Each is matched at the first line that is neither blank nor a comment.
_TEXT = (
    (r"<.{0,2000}mdltype", "a Tigger HTML sky model", "Convert it to text with tigger-convert."),
    (r"<.{0,2000}<(html|table|body)\b|<(html|table|!doctype html)", "an HTML page", _SAVE),
    (r"<[?!]?[a-z][^<>]*>\s*<", "an XML file other than a VOTable", _SAVE),
    (
        r'\{.{0,2000}"(alphas|weighted_catalogue_pos_j2000)"',
        "a file of offsets from hyperdrive's peel",
        "Give it as matches.",
    ),
    (
        r'\{\s*["}]|\[\s*[{\[]|\[\s*("[^"]*"|[-\d.]+)\s*,',
        "a JSON file other than a hyperdrive source list",
        _SAVE,
    ),
    (r"SOURCE +\S+ +P +\d+ +G +\d+", "a WODEN source list", _HYPERDRIVE),
    (
        r"SOURCE +\S+ +[-+\d.e]+ +[-+\d.e]+\s+(FREQ|GAUSSIAN|SHAPELET)",
        "an RTS source list",
        _HYPERDRIVE,
    ),
    (
        r"!.{0,2000}Flux \(Jy\) +Radius \(mas\)",
        "a Difmap model",
        "It holds offsets, not positions.",
    ),
    (r"\\(documentclass|begin\{)", "a LaTeX document", _SAVE),
    (r"(COORD +[WP]|PA +(SKY|STANDARD)|COLOU?R +\w+)\s*\n", "a Karma annotation file", _SAVE),
    (
        r"(-?\d+ +\d+( +[a-z]\S*)+ *\n){2}|-?\d+ +\d+( +[a-z]\S*)+\s*\Z",
        "a SAGECal cluster file",
        "It holds no positions: give the sky model that it refers to.",
    ),
)
_YAML_LINE = re.compile(r"%YAML|\s*(- |[^\s,;|][^,;|]{0,200}?:(\s|$))")


def refuse_binary(path: Path, start: bytes) -> None:
    """Raise if the first `START_BYTES` of a file are those of a format that is not read."""
    for pattern, name, advice in _BINARY:
        if re.match(pattern, start, re.DOTALL):
            raise _refusal(path, name, advice)


def refuse_text(text: Text) -> None:
    """Raise if the text is in a format that is not read, and is no table of positions either."""
    lines = [line[:2000].rstrip() for line in text.lines[:SAMPLE_LINES]]
    lines = [line for line in lines if line and not line.lstrip().startswith("#")]
    top = "\n".join(lines[:100]).lstrip()[:10_000] + "\n"
    found = [row[1:] for row in _TEXT if re.match(row[0], top, re.IGNORECASE | re.DOTALL)]
    lines = [line for line in lines if is_content(line)]
    if sum(bool(_YAML_LINE.match(line)) for line in lines) > 0.7 * len(lines):
        found.append(("a YAML file other than a hyperdrive source list", _SAVE))
    if found and (top.startswith(("<", "{", "\\")) or not table_has_positions(text)):
        raise _refusal(text.path, *found[0])


def _refusal(path: Path, name: str, advice: str) -> IonoError:
    return IonoError(f"{path}: is {name}, which is not read as a source list. {advice}")
