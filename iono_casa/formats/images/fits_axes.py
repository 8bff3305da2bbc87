"""The cards of a FITS image's other axes: frequency, polarisation, time and the rest."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from astropy.io import fits

from iono_casa.core.errors import IonoError
from iono_casa.formats.images.axes import ImageAxis
from iono_casa.formats.images.fits_wcs import matrix_cards, number_of, text_of

_PRODUCTS = ("RR", "LL", "RL", "LR", "XX", "YY", "XY", "YX")
# From 5 on these are the codes of AIPS, under casacore's names where it has them.
_DERIVED = ("Plinear", "PFlinear", "Pangle", "spectral index", "optical depth")
_STOKES = dict(enumerate((*"IQUV", *_DERIVED), 1))
_STOKES |= {-i: name for i, name in enumerate(_PRODUCTS, 1)}


def read_axes(
    path: Path,
    header: fits.Header,
    sky: tuple[int, int],
    table_named: Callable[[str, int], fits.BinTableHDU | None],
) -> list[ImageAxis]:
    """Give every axis but the two of the sky, with those that have cards and lie past NAXIS.

    `table_named` gives an extension of the file by its name and version.
    """
    count = header["NAXIS"]
    pc, cd = matrix_cards(header, "PC"), matrix_cards(header, "CD")
    axes: dict[int, ImageAxis] = {}
    for i in range(1, max(count, 9) + 1):
        name = text_of(header, f"CTYPE{i}")
        crval, crpix, cdelt = (number_of(header, f"{k}{i}") for k in ("CRVAL", "CRPIX", "CDELT"))
        size = header[f"NAXIS{i}"] if i <= count else 1
        if i in sky or (size == 1 and (not name or crval is None)):
            continue
        step = (1.0 if cdelt is None else cdelt) * pc.get((i, i), 1.0)
        if crpix is None:  # the standard's default is 0, but a lone plane is meant to be at CRVAL
            crpix = float(size == 1)
        cards = _table_cards(header, i) if name.upper().endswith("-TAB") else {}
        table_name, version = str(cards.get("PS1_0", "")), int(cards.get("PV1_1", 1))
        table = table_named(table_name, version) if table_name else None
        axes[i] = ImageAxis(
            name,
            place=count - i if i <= count else None,
            size=size,
            unit=text_of(header, f"CUNIT{i}"),
            crval=crval or 0.0,
            crpix=crpix - 1,
            step=step if pc else cd.get((i, i), step),
            cards=cards,
            table=table,
        )
    for (i, j), value in (pc or cd).items():
        varies = j in sky or (j in axes and (axes[j].size > 1 or axes[j].crpix != 0))
        if value and i != j and varies and (i in axes or (i in sky and j in axes)):
            first, second = (text_of(header, f"CTYPE{n}") for n in (i, j))
            raise IonoError(
                f"{path}: {'PC' if pc else 'CD'}{i}_{j} makes {first} change along the axis "
                f"{second}, which is not supported. Regrid it so that the two are independent."
            )
    return list(axes.values())


def _table_cards(header: fits.Header, axis: int) -> dict[str, str | int]:
    found = filter(None, (re.fullmatch(rf"(P[SV]){axis}_(\d)", key) for key in header))
    return {
        f"{key[1]}1_{key[2]}": (
            text_of(header, key[0]) if key[1] == "PS" else int(number_of(header, key[0]) or 1)
        )
        for key in found
    }


def stokes_of(axes: Sequence[ImageAxis]) -> tuple[int | None, list[str]]:
    """Give the polarisation axis and its names."""
    axis = max((one for one in axes if one.is_stokes), key=lambda one: one.size, default=None)
    if axis is None:
        return None, ["I"]
    return axis.place, [_STOKES.get(code, "I") for code in axis.values.round().tolist()]
