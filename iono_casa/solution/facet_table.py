"""The table FACETS of a solution file, which docs/reference/solution-file.md describes."""

from __future__ import annotations

import math

import numpy as np
from astropy.io import fits

from iono_casa.core.circle import Circle
from iono_casa.core.facets import Facets
from iono_casa.solution.facets import FacetOffsets


def facet_columns(shifts: FacetOffsets) -> list[fits.Column]:
    """Give the table's columns, with a row for each facet."""
    names = [name.encode("unicode_escape") for name in shifts.facets.names]
    corners = np.empty(len(names), object)
    for row, polygon in enumerate(shifts.facets.polygons):
        corners[row] = polygon.ravel()
    sigma = shifts.sigma_rad.reshape(len(names), -1)
    return [
        fits.Column("name", f"{max(map(len, names))}A", array=names),
        fits.Column("corners", "PD()", array=corners),
        fits.Column("fixed", "2D", unit="rad", array=shifts.fixed_rad),
        fits.Column("ionospheric", "2D", unit="rad", array=shifts.ionospheric_rad),
        fits.Column("error", "D", unit="rad", array=shifts.error_rad),
        fits.Column("centre", "3D", array=[patch.centre for patch in shifts.patches]),
        fits.Column("radius", "D", unit="rad", array=[one.radius_rad for one in shifts.patches]),
        fits.Column("sigma", f"{sigma.shape[1]}E", unit="rad", array=sigma),
    ]


def decode_facets(hdu: fits.BinTableHDU, in_series: bool) -> FacetOffsets:
    """Read the table, or raise a ValueError that says what is wrong with it."""
    if hdu.verify_datasum() == 0:
        raise ValueError("a checksum is wrong")
    table, scatter_rad = hdu.data, float(hdu.header["SCATTER"])
    fixed, ionospheric, error, centres, radii, sigma = arrays = [
        np.array(table[name], float)
        for name in ("fixed", "ionospheric", "error", "centre", "radius", "sigma")
    ]
    polygons = tuple(np.array(corners, float).reshape(-1, 3) for corners in table["corners"])
    finite = all(np.isfinite(values).all() for values in (*arrays, *polygons))
    if not finite or min(map(len, polygons)) < 3 or radii.min() <= 0:
        raise ValueError("its facets are not valid")
    names = tuple(name.encode("ascii").decode("unicode_escape") for name in table["name"])
    side = math.isqrt(sigma.shape[1])
    return FacetOffsets(
        facets=Facets(names, polygons),
        fixed_rad=fixed.reshape(len(names), 2),
        ionospheric_rad=ionospheric.reshape(len(names), 2),
        error_rad=error,
        scatter_rad=scatter_rad,
        patches=tuple(map(Circle, centres, radii.tolist())),
        sigma_rad=sigma.reshape(len(names), side, side),
        in_series=in_series,
    )
