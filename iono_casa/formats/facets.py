"""Read and write facets as a DS9 region file.

WSClean and rapthor give a facet as a `polygon`, which a `point` may follow. Its name is the `text`
of the point, or else of the polygon, in braces, in quotes or bare. DDFacet's ``.tessel.reg`` gives
a named `point` and then a `line` for each edge. The `regions` package joins no lines into polygons,
and skips a shape that it cannot read.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.facets import Facets
from iono_casa.core.files import existing, replacing
from iono_casa.core.frames import xyz_of
from iono_casa.core.polygon import Polygon
from iono_casa.formats.text.encoding import read_text

# Imagers make up to some hundreds of facets, of some tens of corners. Past these limits the checks
# and the fit would take minutes.
MAX_FACETS, MAX_CORNERS, _MAX_BYTES = 1000, 1000, 16 << 20
_MAX_RADIUS_DEG = 60
# FK5 at J2000 is within 0.03" of ICRS, which is nothing to the edge of a facet.
_FRAMES = dict.fromkeys(("fk5", "j2000", "icrs"), "icrs")
_FRAMES |= {"fk4": "fk4", "b1950": "fk4", "galactic": "galactic"}
_OTHER_FRAMES = re.compile(r"image|physical|linear|amplifier|detector|ecliptic|wcs\w?")
_SHAPE = re.compile(r"([-+]?)\s*(?:[a-z]+ +(?=point))?([a-z]+)\s*(?:\((.*)\)|\s([^()]*))[\s|]*")
_TEXT = re.compile(r"""\btext\s*=\s*(?:\{([^}]*)\}|"([^"]*)"|'([^']*)'|([^\s,]+))""", re.IGNORECASE)
_MARKS = ("text", "vector", "ruler", "compass", "projection")


@dataclass(frozen=True)
class _Shape:
    """A polygon, point or line, and the number of the line of text on which it starts."""

    line: int
    kind: str
    corners: Floats
    name: str


def read_facets(path: Path) -> Facets:
    """Read the facets, and refuse polygons that are malformed or that overlap."""
    path = existing(path)
    if path.stat().st_size > _MAX_BYTES:
        raise IonoError(f"{path}: is over 16 MB, too large for a file of facets. Check the name.")
    found = _outlines(path, list(_shapes(path)))
    if not found:
        raise IonoError(
            f"{path}: has no polygons. Give the DS9 file of facets that the imager used."
        )
    if len(found) > MAX_FACETS:
        raise IonoError(f"{path}: has {len(found)} facets, over the limit of {MAX_FACETS}.")
    names = [shape.name or f"facet_{number}" for number, shape in enumerate(found, 1)]
    counts = Counter(names)
    facets = Facets(
        tuple(name if counts[name] == 1 else f"{name}_{k}" for k, name in enumerate(names, 1)),
        tuple(_checked(path, shape) for shape in found),
    )
    if overlap := facets.overlap():
        first, second = (f"{facets.names[k]} (line {found[k].line})" for k in sorted(overlap[:2]))
        ra, dec = sphere.to_radec(overlap[2])
        raise IonoError(
            f"{path}: the facets {first} and {second} overlap, at RA {ra:.4f}, Dec {dec:+.4f}. "
            "Facets may share edges only. Correct or remove one of them."
        )
    return facets


def write_facets(facets: Facets, path: Path, overwrite: bool = False) -> None:
    """Write each facet as a polygon and its centre as a point, as WSClean reads them."""

    def degrees(xyz: Floats) -> str:
        return ",".join(f"{angle:.8f}" for angle in np.transpose(sphere.to_radec(xyz)).ravel())

    lines = ["# Region file format: DS9 version 4.1", "fk5"]
    for name, corners, centre in zip(facets.names, facets.polygons, facets.centres, strict=True):
        label = facet_label(name)
        lines += [f"polygon({degrees(corners)}) # text={{{label}}}", f"point({degrees(centre)})"]
    with replacing(path, overwrite) as partial:
        partial.write_text("\n".join(lines) + "\n", encoding="ascii")


def facet_label(name: str) -> str:
    """Give a facet's name as it is written. WSClean and DP3 end a name at a space or a comma."""
    return re.sub(r"[^\w.+\[\]-]", "_", name, flags=re.ASCII)


def _shapes(path: Path) -> Iterator[_Shape]:
    """Give the polygons, points and lines. With no frame named they are J2000, as for WSClean."""
    frame = "fk5"
    for number, line in enumerate(read_text(path).lines, 1):
        commands, _, comment = line.partition("#")
        # A semicolon ends a comment too, unless it is part of a label.
        comment, *rest = re.split(r""";(?![^{}"']*[}"'](?:\s|;|$))""", comment, maxsplit=1)
        if commands.strip() and rest and "(" in rest[0]:
            raise IonoError(f"{path}: line {number} has a shape after a '#'. Give one a line.")
        label = _TEXT.search(comment)
        name = "".join(label.groups("")).strip() if label else ""
        parts = [part.strip() for part in commands.lower().split(";") if part.strip()]
        for count, command in enumerate(parts, 1):
            if command in _FRAMES or _OTHER_FRAMES.fullmatch(command):
                frame = command
            elif not command.startswith(("global", *_MARKS)):
                try:
                    kind, corners = _parsed(command, frame)
                except ValueError as error:
                    raise IonoError(f"{path}: line {number} {error}") from None
                yield _Shape(number, kind, corners, name if count == len(parts) else "")


def _parsed(command: str, frame: str) -> tuple[str, Floats]:
    """Give a shape's kind and directions. A ValueError ends the sentence "This line ..."."""
    shape = _SHAPE.fullmatch(command)
    if not shape:
        raise ValueError(
            "is not a whole DS9 shape, such as polygon(ra,dec,ra,dec,...). Correct it."
        )
    kind, words = shape[2], re.split(r"\s*,\s*|\s+", (shape[3] or shape[4] or "").strip())
    if kind not in ("polygon", "point", "line") or shape[1] == "-":
        what = "an excluded region" if shape[1] == "-" else f"'{kind[:20]}'"
        raise ValueError(f"has {what}, and facets must be DS9 polygons. Correct or remove it.")
    if frame not in _FRAMES:
        raise ValueError(f"is in {frame} coordinates. Save the facets in fk5.")
    if words == [""]:
        raise ValueError("has no numbers. Correct or remove it.")
    if len(words) != {"point": 2, "line": 4}.get(kind, len(words) // 2 * 2):
        raise ValueError(f"has {len(words)} numbers, which make no {kind}. Correct it.")
    lon = [_degrees(word, is_hours=frame != "galactic") for word in words[::2]]
    lat = [_degrees(word, is_hours=False) for word in words[1::2]]
    if max(map(abs, lat)) > 90 or max(map(abs, lon)) > 720:
        raise ValueError("has a corner that is not on the sky. Give RA and Dec in degrees.")
    if _FRAMES[frame] == "icrs":
        return kind, sphere.to_xyz(lon, lat)
    from astropy.coordinates import SkyCoord

    return kind, xyz_of(SkyCoord(lon, lat, unit="deg", frame=_FRAMES[frame]))


def _degrees(word: str, is_hours: bool) -> float:
    """Parse degrees, or a sexagesimal angle. `is_hours` says what one with colons is in."""
    if parts := re.fullmatch(r"([-+]?)(\d+)([:hd])([0-5]?\d)[:m](\d\d?(?:\.\d*)?)s?", word):
        size = int(parts[2]) + int(parts[4]) / 60 + float(parts[5]) / 3600
        in_hours = parts[3] == "h" or (parts[3] == ":" and is_hours)
        return size * (15 if in_hours else 1) * (-1 if parts[1] == "-" else 1)
    if not re.fullmatch(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?d?", word):
        raise ValueError(f"has {word[:20]!r} where an angle should be. Correct it.")
    return float(word.removesuffix("d"))


def _outlines(path: Path, shapes: list[_Shape]) -> list[_Shape]:
    """Give the named polygons. In a file with none, they are made from its lines."""
    if not any(shape.kind == "polygon" for shape in shapes):
        return _joined_lines(path, shapes)
    found: list[_Shape] = []
    for shape in shapes:
        if shape.kind == "polygon":
            found.append(shape)
        elif shape.kind == "point" and shape.name and found:
            found[-1] = replace(found[-1], name=shape.name)
    return found


def _joined_lines(path: Path, shapes: list[_Shape]) -> list[_Shape]:
    """Join each run of lines that returns to its start. The point before it names it."""
    found: list[_Shape] = []
    run: list[_Shape] = []
    name = ""
    for shape in shapes:
        if run and (shape.kind == "point" or not _same(run[-1].corners[1], shape.corners[0])):
            break
        if shape.kind == "point":
            name = shape.name
        elif run or not _same(*shape.corners):  # a repeated corner makes a line of no length
            run.append(shape)
            if _same(shape.corners[1], run[0].corners[0]):
                corners = np.array([edge.corners[0] for edge in run])
                found.append(_Shape(run[0].line, "polygon", corners, name))
                run, name = [], ""
    if run:
        raise IonoError(
            f"{path}: the edges on lines {run[0].line} to {run[-1].line} do not close into a "
            "polygon. Correct them, or copy the file again."
        )
    return found


def _same(a: Floats, b: Floats) -> bool:
    return bool(sphere.norm(a - b) < 0.01 * sphere.ARCSEC)


def _checked(path: Path, shape: _Shape) -> Floats:
    """Give a polygon's corners without repeats, or refuse it."""
    corners = shape.corners
    corners = corners[sphere.norm(corners - np.roll(corners, -1, axis=0)) > 1e-12]
    if len(corners) < 3:
        fault = "has fewer than three different corners"
    elif len(corners) > MAX_CORNERS:
        fault = f"has more corners than the limit of {MAX_CORNERS}"
    elif (corners @ corners.mean(axis=0)).min() <= np.cos(np.radians(_MAX_RADIUS_DEG)) ** 2:
        fault = f"reaches over {_MAX_RADIUS_DEG} degrees from its middle"
    elif (polygon := Polygon(corners)).crosses_itself():
        fault = "crosses itself"
    elif polygon.area_sr < (0.01 * sphere.ARCSEC) ** 2:
        fault = "has no area"
    else:
        return corners
    raise IonoError(f"{path}: the polygon on line {shape.line} {fault}. Correct or remove it.")
