"""Read DS9 and CRTF region files as lists, with a row for each centre, corner and end point."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from iono_casa.formats.lists.choices import ColumnChoices
from iono_casa.formats.lists.sheet import Column, frame_named, is_equatorial
from iono_casa.formats.lists.text_sheet import TextSheet
from iono_casa.formats.text.cells import Span
from iono_casa.formats.text.encoding import Text

_DS9_FRAMES = r"fk[45]|icrs|[jb](?:2000|1950)|galactic|ecliptic"
_DS9_PIXELS = r"image|physical|linear|amplifier|detector|wcs\w?"
_DS9_SHAPE = re.compile(
    r"\s*(?P<hidden># *)?[-+!]?\s*(?:\w+ +(?=point))?(?P<shape>circle|ellipse|box|polygon|point|"
    r"line|vector|text|ruler|compass|projection|segment|annulus|[eb]?panda|composite)"
    r"(?(hidden)\(|\s*[\s(])(?P<numbers>[^)#{|]*)",
    re.IGNORECASE,
)
_CRTF_SHAPE = re.compile(r"\s*(?:ann\s+)?[-+]?\s*(?P<shape>[a-z]+)\s*\[(?=\s*\[)", re.IGNORECASE)
_CRTF_PAIR = re.compile(r"\[\s*([^\[\],]*?)\s*,\s*([^\[\],]*?)\s*\]")
_DS9_POINTS = {"polygon": None, "segment": None, "line": 2, "ruler": 2, "projection": 2}
_CRTF_POINTS = {"poly": None, "box": 2, "line": 2, "vector": 2}
_LABEL = re.compile(r"""\{[^}]*\}|(?<==)"[^"]*"|(?<==)'[^']*'""")


class _Point(NamedTuple):
    """One point of a region. It has no spans if it has no place on the sky."""

    line: int
    spans: tuple[Span, ...] = ()
    frame: str = "icrs"
    is_centre: bool = True


def read_regions(text: Text, choices: ColumnChoices) -> RegionSheet | None:
    """Return the regions as a list, or None if the text is in another format."""
    return RegionSheet(text, dialect) if (dialect := region_format(text.lines)) else None


def region_format(lines: list[str]) -> str:
    """Return "ds9" or "crtf" for a region file, and "" for any other text."""
    framed = False
    for line in islice(lines, 200):
        if _CRTF_SHAPE.match(line) or line.lstrip().upper().startswith("#CRTF"):
            return "crtf"
        if re.match(r"\s*# *Region file format", line, re.IGNORECASE):
            return "ds9"
        for part in line.split(";")[:3]:
            framed |= bool(re.fullmatch(f"{_DS9_FRAMES}|{_DS9_PIXELS}", part.strip().lower()))
            shape = _DS9_SHAPE.match(part)
            if shape and (framed or re.search(r"\w\([-+\d. ]", shape[0])):
                return "ds9"
    return ""


class RegionSheet(TextSheet):
    """The points of a region file. Shapes keep their size and angle; pixels cannot be read."""

    keeps_notes = True

    def __init__(self, text: Text, dialect: str) -> None:
        self._points = list((_ds9_points if dialect == "ds9" else _crtf_points)(text.lines))
        super().__init__(text, [Column("ra"), Column("dec")], [p.line for p in self._points])
        self.kind = f"{dialect.upper()} region file"
        self.casa_angles, self.bare_degrees = dialect == "crtf", dialect == "ds9"
        self.is_source = np.array([point.is_centre for point in self._points])
        frames = {point.frame for point in self._points if point.spans}
        if len(frames) > 1:
            self.row_frames = [point.frame for point in self._points]
        else:
            self.frame = "".join(frames)
        self.notes = [line for line in text.lines if line.startswith("#")]

    def spans(self, row: int) -> Sequence[Span]:
        point = self._points[row]
        first = self.text.lines[point.line][slice(*point.spans[0])] if point.spans else ""
        # Colons mean hours in the file's other frames, and one column has one meaning for them.
        unclear = self.row_frames is not None and not is_equatorial(point.frame) and ":" in first
        return () if unclear else point.spans


def _blanked(line: str) -> str:
    """Return the line with its labels, which could hold anything, blanked out."""
    return _LABEL.sub(lambda label: "{" + " " * (len(label[0]) - 1), line)


def _ds9_points(lines: list[str]) -> Iterator[_Point]:
    frame = ""
    for index, line in enumerate(lines):
        line = _blanked(line)
        if line.lstrip().startswith("#") and not _DS9_SHAPE.match(line):
            continue
        for part in re.finditer(r"[^;]+", line):
            word = part[0].partition("#")[0].strip().lower()
            if re.fullmatch(_DS9_FRAMES, word):
                frame = frame_named(word)
            elif re.fullmatch(_DS9_PIXELS, word):
                frame = ""
            elif shape := _DS9_SHAPE.match(line, *part.span()):
                numbers = re.compile(r"[^\s,]+").finditer(line, *shape.span("numbers"))
                spans = [number.span() for number in numbers] if frame else []
                pairs = list(zip(spans[::2], spans[1::2], strict=False))
                yield from _of_shape(
                    index, pairs, frame, _DS9_POINTS.get(shape["shape"].lower(), 1)
                )
            elif "(" in word and not word.startswith("global"):
                yield _Point(index)


def _crtf_points(lines: list[str]) -> Iterator[_Point]:
    default = "icrs"
    for index, line in enumerate(lines):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        stated = re.search(
            r"\bcoord\s*=\s*['\"]?(\w+)", re.sub(r"label\s*=\s*(['\"]).*?\1", "", line), re.I
        )
        frame = frame_named(stated[1]) if stated else default
        if line.lstrip().lower().startswith("global"):
            default = frame
        elif (shape := _CRTF_SHAPE.match(line)) and frame != "image":
            end = line.find("=") if "=" in line else len(line)
            pairs = [(m.span(1), m.span(2)) for m in _CRTF_PAIR.finditer(line, shape.end(), end)]
            if shape["shape"].lower() == "text":  # whose words may hold an equals sign
                pairs = [(m.span(1), m.span(2)) for m in _CRTF_PAIR.finditer(line, shape.end())]
            yield from _of_shape(index, pairs, frame, _CRTF_POINTS.get(shape["shape"].lower(), 1))
        else:
            yield _Point(index)


def _of_shape(
    index: int, pairs: list[tuple[Span, Span]], frame: str, count: int | None
) -> list[_Point]:
    return [_Point(index, pair, frame, count == 1) for pair in pairs[:count]] or [_Point(index)]
