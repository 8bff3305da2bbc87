"""The celestial cards of a FITS header, in all their spellings."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.io import fits

from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.formats.images.grid import PixelGrid, WcsCards

_PAIRS = (("RA--", "DEC-"), ("GLON", "GLAT"))
_DEGREES = {"deg": 1.0, "rad": math.degrees(1), "arcmin": 1 / 60, "arcsec": 1 / 3600}
_MATRIX = re.compile(r"(PC|CD)(?:0*(\d)_0*(\d)|00(\d)00(\d))")
SIP_KEY = re.compile(r"[AB]P?_(ORDER|DMAX|\d+_\d+)")
# The general distortions of wcslib, IRAF's TNX and ZPX, and the plate solutions of the DSS.
_DISTORTION_KEY = re.compile(r"C[PQ]DIS[12]|D[PQ][12]\..*")
_IRAF_KEY = re.compile(r"WAT[12]_\d+")
_PLATE_KEY = re.compile(r"AMD[XY]\d+|PPO\d|CNPIX\d|[XY]PIXELSZ|PLT(RA[HMS]|DEC(SN|[DMS]))")
_ZERO_IS_MEANT = ("AIR", "BON", "CYP", "SZP")


def text_of(header: fits.Header, key: str) -> str:
    """Give a card's value as text; empty if it is missing or cannot be parsed."""
    try:
        value = header.get(key)
    except fits.VerifyError:
        return ""
    return str(value).strip() if isinstance(value, str | int | float) else ""


def number_of(header: fits.Header, *keys: str) -> float | None:
    """Give the first of these cards that holds a finite number, even in quotes."""
    for key in keys:
        try:
            value = float(text_of(header, key).upper().replace("D", "E"))
        except ValueError:
            continue
        if math.isfinite(value):
            return value
    return None


def celestial_axes(header: fits.Header) -> tuple[int, int] | None:
    """FITS numbers of the two sky axes, in rising order."""
    count = min(int(number_of(header, "NAXIS") or 0), 9)
    axes = {text_of(header, f"CTYPE{i}").upper()[:4]: i for i in range(count, 0, -1)}
    for longitude, latitude in _PAIRS:
        if longitude in axes and latitude in axes:
            first, second = sorted((axes[longitude], axes[latitude]))
            return first, second
    return None


def matrix_cards(header: fits.Header, kind: str) -> dict[tuple[int, int], float]:
    """Elements of the PC or the CD matrix by their axes."""
    found = {}
    for key in header:
        parts = _MATRIX.fullmatch(key)
        if parts and parts[1] == kind and (value := number_of(header, key)) is not None:
            found[int(parts[2] or parts[4]), int(parts[3] or parts[5])] = value
    return found


def read_grid(path: Path, header: fits.Header, axes: tuple[int, int]) -> PixelGrid:
    """Return the pixel grid that a header's cards describe."""
    first, second = (text_of(header, f"CTYPE{i}").upper() for i in axes)
    latitude = axes[0] if first.startswith(("DEC-", "GLAT")) else axes[1]
    for key in (f"{name}{i}" for name in ("CRVAL", "CRPIX") for i in axes):
        if number_of(header, key) is None:
            raise IonoError(f"{path}: its celestial axes have no usable {key}. Repair the header.")
    to_deg = np.array([_degrees_per_unit(path, header, i) for i in axes])
    cards = _frame_cards(path, header) if first.startswith(("RA", "DEC")) else {}
    for key in ("LONPOLE", "LATPOLE"):
        if (value := number_of(header, key)) is not None:
            cards[key] = value
    cards |= _projection_cards(header, axes, latitude) | _distortion_cards(path, header, axes)
    matrix_deg, cdelt_deg = _matrix(path, header, axes, latitude, to_deg)
    grid = PixelGrid(
        shape=(header[f"NAXIS{axes[1]}"], header[f"NAXIS{axes[0]}"]),
        ctype=(first, second),
        crval_deg=to_deg * np.array([number_of(header, f"CRVAL{i}") for i in axes]),
        crpix=np.array([number_of(header, f"CRPIX{i}") for i in axes], float) - 1,
        matrix_deg=matrix_deg,
        cards=cards | implied_cards(header),
    )
    return replace(grid, cdelt_deg=cdelt_deg) if grid.is_distorted else grid


def implied_cards(header: fits.Header) -> dict[str, float]:
    """Give the cards that the writer meant and left out, where the standard's default differs.

    WSClean lays out an image of the north pole as it does any other, which is LONPOLE = 180.
    At that one declination the default is 0, which would turn the sky by half a circle.
    """
    by_wsclean = "WSCLEAN" in text_of(header, "ORIGIN").upper() or "WSCVERSI" in header
    at_pole = text_of(header, "CTYPE2").startswith("DEC-") and number_of(header, "CRVAL2") == 90
    is_meant = by_wsclean and at_pole and number_of(header, "LONPOLE") is None
    return {"LONPOLE": 180.0} if is_meant else {}


def _distortion_cards(path: Path, header: fits.Header, axes: tuple[int, int]) -> WcsCards:
    for key in header:
        if re.fullmatch(r"(CP|CQ|D2IM)DIS\d", key) and text_of(header, key).upper() == "LOOKUP":
            raise IonoError(
                f"{path}: its distortion is in a lookup table ({key}), which is not supported. "
                "Regrid it to a plain projection."
            )
    ctype = text_of(header, f"CTYPE{axes[0]}").upper()
    patterns = {
        _DISTORTION_KEY: True,
        SIP_KEY: ctype.endswith("-SIP"),
        _IRAF_KEY: ctype.endswith(("-TNX", "-ZPX")),
        _PLATE_KEY: "AMDX1" in header and "PLTRAH" in header,
    }
    wanted = [pattern for pattern, applies in patterns.items() if applies]
    keys = [key for key in header if any(pattern.fullmatch(key) for pattern in wanted)]
    if keys and axes != (1, 2):
        raise IonoError(
            f"{path}: has distortion terms ({keys[0]}), and the sky is not on its first two "
            "axes. Transpose it so that it is."
        )
    # IRAF cuts one long text into cards of 68 characters, so spaces at their ends count.
    return {
        key: str(header[key]).ljust(68) if _IRAF_KEY.fullmatch(key) else header[key] for key in keys
    }


def _degrees_per_unit(path: Path, header: fits.Header, axis: int) -> float:
    unit = text_of(header, f"CUNIT{axis}").lower() or "deg"
    for name, factor in _DEGREES.items():
        if unit.startswith(name):
            return factor
    raise IonoError(f"{path}: CUNIT{axis} = {unit!r} is not an angle. Repair the header.")


def _matrix(
    path: Path, header: fits.Header, axes: tuple[int, int], latitude: int, to_deg: Floats
) -> tuple[Floats, Floats]:
    """Give the whole matrix (2, 2) in degrees a pixel, and the part (2,) that is CDELT.

    `axes` are the FITS numbers of the sky axes, `latitude` is one of them, and `to_deg` (2,) holds
    the degrees in each one's unit. As in wcslib, PC outranks CD and CROTA.
    """
    pairs = [(i, j) for i in axes for j in axes]
    pc, cd = matrix_cards(header, "PC"), matrix_cards(header, "CD")
    has_pc, has_cd = (any(pair in matrix for pair in pairs) for matrix in (pc, cd))
    steps = [number_of(header, f"CDELT{i}") for i in axes]
    if has_cd and (not pc or None in steps):
        return to_deg[:, None] * np.reshape([cd.get(p, 0.0) for p in pairs], (2, 2)), np.ones(2)
    if None in steps and not has_pc:
        raise IonoError(f"{path}: has no pixel size (CDELT or CD). Repair the header.")
    cdelt = to_deg * np.array([1.0 if step is None else step for step in steps])
    if pc:
        elements = [pc.get((i, j), float(i == j)) for i, j in pairs]
        return cdelt[:, None] * np.reshape(elements, (2, 2)), cdelt
    angle = math.radians(number_of(header, f"CROTA{latitude}") or 0.0)
    cos, sin = math.cos(angle), math.sin(angle) * (1 if latitude == axes[1] else -1)
    return np.array([[cos, -sin], [sin, cos]]) * cdelt, cdelt


def _frame_cards(path: Path, header: fits.Header) -> WcsCards:
    system = (text_of(header, "RADESYS") or text_of(header, "RADECSYS")).upper()
    dated = text_of(header, "EQUINOX") or text_of(header, "EPOCH")
    year = re.fullmatch(r"[JB]?([12]\d{3}(?:\.\d*)?)", dated.upper())
    equinox = float(year[1]) if year else None
    if system in ("J2000", "B1950"):
        system, equinox = "", float(system[1:])
    if not system:
        system = "ICRS" if equinox is None else "FK4" if equinox < 1984 else "FK5"
    if system == "ICRS":
        return {"RADESYS": system}
    if system not in ("FK5", "FK4", "FK4-NO-E"):
        raise IonoError(f"{path}: the frame {system} is not supported. Regrid it to J2000.")
    return {"RADESYS": system, "EQUINOX": equinox or (2000.0 if system == "FK5" else 1950.0)}


def _projection_cards(header: fits.Header, axes: tuple[int, int], latitude: int) -> WcsCards:
    cards: dict[str, float | None] = {}
    for key in header:
        if parts := re.fullmatch(r"PROJP(\d)", key):
            cards.setdefault(f"PV{axes.index(latitude) + 1}_{parts[1]}", number_of(header, key))
        elif (parts := re.fullmatch(r"PV0?(\d)_(\d+)", key)) and int(parts[1]) in axes:
            cards[f"PV{axes.index(int(parts[1])) + 1}_{int(parts[2])}"] = number_of(header, key)
    # Some pipelines give one distortion both as SIP and as TPV terms. astropy then takes the SIP.
    is_tan_sip = text_of(header, f"CTYPE{latitude}").upper().endswith("-TAN-SIP")
    if is_tan_sip and "A_ORDER" in header and any(int(key[4:]) > 4 for key in cards):
        return {}
    # CASA writes zeros for every projection, which wcslib can take for a TPV polynomial.
    code, on_latitude = text_of(header, f"CTYPE{latitude}")[5:8], f"PV{axes.index(latitude) + 1}"
    moves_origin = code not in ("TAN", "TPV") and any(key[:3] != on_latitude for key in cards)
    are_meant = any(cards.values()) or code in _ZERO_IS_MEANT or moves_origin
    return {key: value or 0.0 for key, value in cards.items()} if are_meant else {}


def stale_sip_keys(header: fits.Header) -> list[str]:
    """SIP cards that no CTYPE asks for. astropy applies them and radio software does not."""
    if text_of(header, "CTYPE1").upper().endswith("-SIP"):
        return []
    return [key for key in header if SIP_KEY.fullmatch(key)]


def grid_cards(
    path: Path, header: fits.Header, axes: tuple[int, int], old: PixelGrid, new: PixelGrid
) -> dict[str, float | None]:
    """Give the cards to set, or with None to remove, to put the header on the new grid.

    PC and CDELT are the one form that every reader takes, and it cannot stand beside CD or
    CROTA, so the other axes are put into it too.
    """
    edits: dict[str, float | None] = {
        key: None for key in header if _MATRIX.fullmatch(key) or re.fullmatch(r"CROTA\d", key)
    }
    pc, cd = matrix_cards(header, "PC"), matrix_cards(header, "CD")
    for (i, j), value in (pc or cd).items():
        if i in axes and j in axes:
            continue
        if pc:
            edits[f"PC{i}_{j}"] = value
        elif i == j:
            edits[f"CDELT{i}"] = value
    cdelt, matrix = new.cdelt_and_pc()
    for row, i in enumerate(axes):
        to_deg = _degrees_per_unit(path, header, i)
        if new.crval_deg[row] != old.crval_deg[row]:
            edits[f"CRVAL{i}"] = float(new.crval_deg[row] / to_deg)
        edits[f"CRPIX{i}"] = float(new.crpix[row] + 1)
        edits[f"CDELT{i}"] = float(cdelt[row] / to_deg)
        for column, j in enumerate(axes):
            edits[f"PC{i}_{j}"] = float(matrix[row, column])
    for key in ("LONPOLE", "LATPOLE"):
        if new.cards.get(key) != number_of(header, key):
            edits[key] = float(new.cards[key]) if key in new.cards else None
    return {
        key: value if not value or value == number_of(header, key) else _fixed_format(value)
        for key, value in edits.items()
    }


def _fixed_format(value: float) -> float:
    """Rounded to the 20 characters of a fixed-format card, past which CASA complains.

    One is kept for the sign whether there is one or not, so that equal sides stay equal.
    """
    rounded = (float(f"{value:.{digits}g}") for digits in range(17, 0, -1))
    return next(number for number in rounded if len(repr(abs(number))) <= 19)
