"""Check that facets suit the inputs, and describe what the fit made of them."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.errors import IonoError
from iono_casa.core.facets import Facets
from iono_casa.core.sphere import ARCSEC
from iono_casa.infield.snapshot import Snapshot
from iono_casa.solution.content import SolutionData
from iono_casa.solution.info import FacetInfo
from iono_casa.solution.statement import arcsec_text


def refuse_unsuited(path: Path, facets: Facets, snapshots: list[Snapshot]) -> None:
    """Refuse the facets of the file `path` if they are those of another field."""
    xyz = np.concatenate([snapshot.sources.xyz for snapshot in snapshots])
    if len(xyz) and facets.index_of(xyz).max() < 0:
        raise IonoError(
            f"{path}: no source of {snapshots[0].name} lies in any of its facets. Give the "
            "facets of this field."
        )


def with_facet_table(data: SolutionData, path: Path) -> SolutionData:
    """Add a row for each facet to a solution's figures, and a line to its summary."""
    info, shifts = data.info, data.facets
    if shifts is None:
        unused = f"{path}: its facets were not used, since only an in-field fit can measure them."
        return replace(data, info=replace(info, warnings=(*info.warnings, unused)))
    facets, used = shifts.facets, data.matches[data.matches["used"]]
    index = facets.index_of(sphere.to_xyz(used["ra"], used["dec"]))
    left = np.hypot(used["residual_east"], used["residual_north"])
    east, north = (shifts.fixed_rad + shifts.ionospheric_rad).T / ARCSEC
    ra, dec = sphere.to_radec(facets.centres)
    rows = tuple(
        FacetInfo(
            name=name,
            ra_deg=float(ra[k]),
            dec_deg=float(dec[k]),
            n_calibrators=int(np.sum(index == k)),
            shift_east_arcsec=float(east[k]),
            shift_north_arcsec=float(north[k]),
            shift_error_arcsec=float(shifts.error_rad[k] / ARCSEC),
            offset_after_arcsec=float(np.median(left[index == k])) if k in index else None,
        )
        for k, name in enumerate(facets.names)
    )
    scatter, largest = shifts.scatter_rad / ARCSEC, int(np.argmax(np.hypot(east, north)))
    line = (
        f'Facets: {len(rows)}, with their own shifts of {arcsec_text(scatter)}" rms. The largest '
        f'is {arcsec_text(float(np.hypot(east, north)[largest]))}", in {facets.names[largest]}.'
    )
    if not (east.any() or north.any()):
        line = f"Facets: {len(rows)}, which show no significant shifts of their own and get none."
    if empty := int(np.sum(~np.isin(facets.groups, facets.groups[index[index >= 0]]))):
        line += f" Facets with no calibrator: {empty}."
    if outside := int(np.sum(index < 0)):
        line += f" Calibrators in no facet: {outside}."
    warnings = info.warnings
    if outside > len(used) / 2:
        warnings += (
            f"{path}: {outside / len(used):.0%} of the calibrators lie in none of its facets, and "
            "get the smooth field alone. Check that the facets are this image's.",
        )
    info = replace(
        info,
        facets=rows,
        facet_scatter_arcsec=scatter,
        summary=(*info.summary, line),
        warnings=warnings,
    )
    return replace(data, info=info)
