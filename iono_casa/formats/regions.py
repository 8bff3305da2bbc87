"""Read DS9 and CRTF regions as masks on the sky, and write calibrators as regions."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Bools, Floats
from iono_casa.core.circle import Circle
from iono_casa.core.errors import IonoError
from iono_casa.core.files import replacing
from iono_casa.core.frames import skycoord_of, xyz_of
from iono_casa.formats.lists.region_file import region_format
from iono_casa.formats.text.encoding import read_text
from iono_casa.solution.matches import MatchTable

_SUFFIXES = {".reg": "ds9", ".ds9": "ds9", ".crtf": "crtf", ".crt": "crtf"}
# The median arrow's length over the sources' spacing. Longer arrows are plainer, but overlap.
_VECTOR_SHARE = 0.5
"""A typical vector is drawn this long, as a share of the distance between calibrators."""


def region_mask(path: Path, xyz: Floats, wcs: Any = None) -> Bools:
    """Mark the directions inside an include region and outside every exclude region.

    With no include region the whole sky is included. Regions in pixels need the image's `wcs`.
    """
    directions = np.asarray(xyz, float).reshape(-1, 3)
    finite = np.isfinite(directions).all(axis=1)
    included: list[Bools] = []
    kept = finite.copy()
    for region, excludes in _areas(Path(path)):
        inside = np.zeros(len(directions), bool)
        try:
            if finite.any():
                inside[finite] = _inside(Path(path), region, directions[finite], wcs)
        except ValueError:
            raise IonoError(f"{path}: a region has no place on the sky. Correct it.") from None
        if excludes:
            kept &= ~inside
        else:
            included = [included[0] | inside if included else inside]
    return np.reshape(kept & included[0] if included else kept, np.shape(xyz)[:-1])


def _areas(path: Path) -> list[tuple[Any, bool]]:
    """Return each region with an area, and whether it excludes. A bad line is refused."""
    from regions import RegionMeta, Regions

    lines = read_text(path).lines
    dialect = region_format(lines) or _SUFFIXES.get(path.suffix.lower())
    if not dialect:
        raise IonoError(f"{path}: is no DS9 or CRTF region file. Save the regions as one of those.")
    plain = _plain_ds9 if dialect == "ds9" else _plain_crtf
    text = plain("\n".join(line.strip() for line in lines))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", ".*(skipping|not a valid|unable to parse)")
            found = list(Regions.parse(text, format=dialect))
    except Exception as error:  # its parsers raise many kinds
        raise IonoError(
            f"{path}: a region cannot be read ({error}). Correct or remove it."
        ) from None
    areas = []
    for region in found:
        if not re.match("Point|Text|Line", type(region).__name__):
            excludes = not region.meta.get("include", True)
            region.meta = RegionMeta()
            areas.append((region, excludes))
    if not areas:
        raise IonoError(f"{path}: has no region with an area. Draw circles, boxes or polygons.")
    return areas


def _plain_ds9(text: str) -> str:
    """Rewrite DS9's physical pixels, its default, as image pixels, which they equal here."""
    text = re.sub(r"(?im)^physical\b", "image", text)
    return "image\n" + re.sub(r"(?im)^(# *)?(vector|ruler|compass|projection)\(.*", "", text)


def _plain_crtf(text: str) -> str:
    """Rewrite CRTF in forms that `regions` reads rightly. It inverts a box across RA 0."""
    text = re.sub(r"(?im)^(#|ann |vector|symbol|text).*", "", text)
    text = re.sub(r"(?m)^([-+]?) *(\w+) *\[\s*\[", r"\1\2[[", text)
    corner = r"\[([^\[\],]+),([^\[\],]+)\]"
    corners = r"\1poly[[\2,\3], [\4,\3], [\4,\5], [\2,\5]]"
    text = re.sub(rf"(?m)^([-+]?)box\[{corner} *, *{corner} *\]", corners, text)
    text = re.sub(r"(?m)^(\S+\[\[ *[-+\d.e]+pix[^=\n]*\]).*", r"\1 coord=image", text)
    return f"#CRTFv0\nglobal coord=J2000\n{text}"


def _inside(path: Path, region: Any, xyz: Floats, wcs: Any) -> Bools:
    from astropy.wcs import WCS
    from regions import PixCoord, PixelRegion

    if not isinstance(region, PixelRegion):
        # Distances and bearings from the centre are true in this projection, at any size.
        anchor = region.vertices if hasattr(region, "vertices") else region.center
        centre = sphere.unit(xyz_of(anchor).reshape(-1, 3).sum(axis=0))
        wcs = WCS(naxis=2)
        wcs.wcs.ctype, wcs.wcs.cdelt = ["RA---ARC", "DEC--ARC"], [-1e-3, 1e-3]
        wcs.wcs.crval = [float(angle) for angle in sphere.to_radec(centre)]
        region = region.to_pixel(wcs)
    elif wcs is None:
        raise IonoError(f"{path}: has regions in pixels, which need an image. Save them as J2000.")
    x, y = wcs.world_to_pixel(skycoord_of(xyz))
    on_plane = np.isfinite(x) & np.isfinite(y)
    return np.asarray(region.contains(PixCoord(np.nan_to_num(x), np.nan_to_num(y))) & on_plane)


def write_calibrators(matches: MatchTable, path: Path, overwrite: bool = False) -> None:
    """Mark each matched source, green if it is a calibrator and red if not, with its offset.

    The line starts at the reference position and points to the measured one. It is drawn longer
    than it is, by a factor that the file's header gives.
    """
    dialect = _SUFFIXES.get(path.suffix.lower())
    if dialect is None:
        raise IonoError(f"{path}: must end in .reg for DS9 or .crtf for CASA. Change the name.")
    rows = matches[np.isfinite(matches["ref_ra"] + matches["ra"])]
    if not len(rows):
        raise IonoError(f"{path}: the solution has no matched sources. Use an in-field solution.")
    with replacing(path, overwrite) as partial:
        partial.write_text("".join(f"{line}\n" for line in _lines(rows, dialect)), encoding="ascii")


def _lines(rows: MatchTable, dialect: str) -> Iterator[str]:
    true = sphere.to_xyz(rows["ref_ra"], rows["ref_dec"])
    step = sphere.step_between(true, sphere.to_xyz(rows["ra"], rows["dec"]))
    spacing_rad = Circle.enclosing(true).radius_rad * np.sqrt(np.pi / len(rows))
    wanted = _VECTOR_SHARE * spacing_rad / max(float(np.median(sphere.norm(step))), 1e-9)
    factor = max(f for f in (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000) if f <= max(wanted, 1))
    ends = np.transpose(sphere.to_radec(sphere.move(true, factor * step)))
    yield "# Region file format: DS9 version 4.1" if dialect == "ds9" else "#CRTFv0"
    yield f"# Green: calibrators. Red: rejected matches. Offsets are drawn {factor} times as long."
    yield "icrs" if dialect == "ds9" else "global coord=ICRS"
    for row, (end_ra, end_dec) in zip(rows, ends, strict=True):
        colour = "green" if row["used"] else "red"
        points = (row["ra"], row["dec"]), (row["ref_ra"], row["ref_dec"]), (end_ra, end_dec)
        if dialect == "ds9":
            seen, start, end = (f"{ra:.7f},{dec:.7f}" for ra, dec in points)
            reason = re.sub(r"[^A-Za-z0-9 ]", " ", str(row["reason"])).strip()
            label = f" text={{{reason}}}" if reason else ""
            yield f"point({seen}) # point=circle color={colour}{label}"
            yield f"line({start},{end}) # color={colour}"
        else:
            seen, start, end = (f"[{ra:.7f}deg, {dec:.7f}deg]" for ra, dec in points)
            yield f"ann symbol[{seen}, o] color={colour}"
            yield f"ann line[{start}, {end}] color={colour}"
