"""Read offsets from many solutions and tables as one sample from one site."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats, Ints
from iono_casa.core.errors import IonoError
from iono_casa.core.horizon import apart_rad, horizon_axes
from iono_casa.core.observation import Site
from iono_casa.core.progress import progress
from iono_casa.formats.lists.offsets import OffsetTable, is_solution, read_offsets
from iono_casa.solution.file import read_solution

# Sites within 3 degrees (330 km) count as one, as a wide array's centre depends on its stations.
_SAME_SITE_RAD = np.radians(3)
MOST_BELOW_HORIZON = 0.05
"""With a larger share of the sources below the horizon, the time or the site is wrong."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Offsets that were measured from one site, and the frequency to which they are scaled."""

    table: OffsetTable
    site: Site | None
    frequency_hz: float
    has_solutions: bool = False

    @cached_property
    def scale(self) -> Floats:
        """The factor that scales each row's offset to the sample's frequency."""
        return np.asarray((self.table.frequency_hz / self.frequency_hz) ** 2)

    @cached_property
    def offsets_arcsec(self) -> Floats:
        """The offsets east and north, scaled to the sample's frequency."""
        return self.table.offsets_arcsec * self.scale[:, None]

    @cached_property
    def is_placed(self) -> bool:
        """Whether the site and every row's time and direction are known."""
        known = np.isfinite(self.table.time_mjd + self.table.xyz[:, 0]).all()
        return bool(known) and self.site is not None

    @cached_property
    def axes(self) -> Floats:
        """The site's east, north and up for each row, in ICRS."""
        times, row = np.unique(self.table.time_mjd, return_inverse=True)
        return np.asarray(horizon_axes(self.site or Site(0, 0), times)[row])

    @cached_property
    def local(self) -> Floats:
        """Each row's direction on the site's east, north and up axes."""
        return sphere.components(self.table.xyz, self.axes)

    @cached_property
    def blocks(self) -> Ints:
        """The index of each row's hour. Errors count hours, as rows of one hour are correlated."""
        hours = np.floor(self.table.time_mjd * 24)
        hours = np.where(np.isnan(hours), -1 - np.arange(len(hours)), hours)
        return np.asarray(np.unique(hours, return_inverse=True)[1])

    def on_sky(self, vectors: Floats) -> Floats:
        """Convert vectors (..., n, 3) on the site's axes to arcsec east and north on the sky."""
        celestial = np.einsum("nij,...ni->...nj", self.axes, vectors)
        return sphere.components(celestial, sphere.east_north(self.table.xyz)) / sphere.ARCSEC


def read_sample(paths: Sequence[Path], site: Site | None, frequency_hz: float | None) -> Sample:
    """Read solutions and tables, to be scaled to `frequency_hz` or else to their median one."""
    parts, sites, warnings, has_solutions = [], dict[Path, Site](), [], False
    for path in progress(paths, "reading", len(paths)):
        if not is_solution(path):
            parts.append(read_offsets(path))
        elif found := _calibrators(path):
            parts.append(found[0])
            sites |= {path: found[1]} if found[1] else {}
            has_solutions = True
        else:
            warnings.append(f"{path.name}: has no measured sources, and is left out.")
            continue
        if np.isnan(parts[-1].frequency_hz).any():
            if frequency_hz is None:
                raise IonoError(f"{path}: has no frequencies. Add that column, or set frequency.")
            parts[-1] = replace(parts[-1], frequency_hz=np.full(len(parts[-1]), frequency_hz))
    if not parts:
        raise IonoError(f"{paths[0]}: has no measured sources. Give solutions made by ionofit.")
    site = site or next(iter(sites.values()), None)
    for path, own in sites.items():
        if apart_rad(own, site or own) > _SAME_SITE_RAD:
            raise IonoError(f"{path}: is from another site than the rest. Give one site at a time.")
    table = OffsetTable.join(parts)
    table.warnings.extend(warnings)
    sample = Sample(
        table, site, frequency_hz or float(np.median(table.frequency_hz)), has_solutions
    )
    if sample.is_placed and (down := sample.local[:, 2] < 0).any():
        if down.mean() > MOST_BELOW_HORIZON:
            raise IonoError(
                f"{paths[0]}: {down.mean():.0%} of the offsets are of sources below the horizon. "
                "Check the site, and that the times are in UTC."
            )
        table.warnings.append(f"{down.sum()} offsets of sources below the horizon are left out.")
        return replace(sample, table=table[~down])
    return sample


def _calibrators(path: Path) -> tuple[OffsetTable, Site | None] | None:
    data = read_solution(path)
    data.refuse_relative("give statistics")
    rows, seen = data.calibrators, data.observation
    if not len(rows):
        return None
    # A reference position serves as a name, by which a source is known again in other solutions.
    names = [f"{ra:.3f}{dec:+.3f}" for ra, dec in zip(rows["ref_ra"], rows["ref_dec"], strict=True)]
    table = OffsetTable(
        np.where(np.isnan(rows["time"]), seen.time_mjd or np.nan, rows["time"]),
        np.where(np.isnan(rows["frequency"]), seen.frequency_hz or np.nan, rows["frequency"]),
        sphere.to_xyz(rows["ra"], rows["dec"]),
        np.stack([rows["offset_east"], rows["offset_north"]], axis=-1),
        rows["error"],
        np.array(names),
    )
    return table, seen.site
