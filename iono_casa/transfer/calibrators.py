"""Read offsets measured on calibrators, and scale them to the target's frequency."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.files import existing
from iono_casa.core.observation import Site
from iono_casa.core.paths import expanded
from iono_casa.core.sphere import ARCSEC
from iono_casa.formats.lists.offsets import is_solution, read_offsets
from iono_casa.solution.field import OffsetField
from iono_casa.solution.file import read_solution
from iono_casa.solution.mapping import SkyMapping


@dataclass(frozen=True, eq=False)
class Measurement:
    """One calibrator at one time (NaN if unknown), already scaled in frequency.

    A `field` that covers the target is used whole, times `scale`. Otherwise `shift_rad`, east and
    north at `xyz`, is carried over as it is, as Erickson did.
    """

    name: str
    time_mjd: float
    xyz: Floats
    shift_rad: Floats
    sigma_rad: float
    site: Site | None = None
    field: OffsetField | None = None
    scale: float = 1.0
    one_band: bool = False

    def error_rad(self, xyz: Floats) -> Floats:
        """Give the radial rms error of the measurement itself, at each target direction."""
        if self.field is not None:
            scaled = SkyMapping(((1.0, self.field),), self.scale, one_band=self.one_band)
            return scaled.uncertainty(xyz)
        return np.full(len(xyz), self.sigma_rad)

    def toward(self, xyz: Floats) -> Floats:
        """Give the direction in which each target direction's offset was measured."""
        if self.field is not None:
            return xyz
        return np.broadcast_to(self.xyz, xyz.shape)


def read_measurements(
    names: Sequence[str], centre: Floats, frequency_hz: float
) -> tuple[list[Measurement], list[str]]:
    """Read every measurement in solutions or tables of offsets, and give any warnings too.

    `centre` and `frequency_hz` are those of the target.
    """
    found: list[Measurement] = []
    warnings: list[str] = []
    for path in map(existing, expanded(names)):
        read = _from_solution if is_solution(path) else _from_table
        found += read(path, centre, frequency_hz, warnings)
    return found, warnings


def _from_solution(
    path: Path, centre: Floats, frequency_hz: float, warnings: list[str]
) -> Iterator[Measurement]:
    data = read_solution(path)
    data.refuse_relative("be transferred")
    seen = data.observation
    if data.method in ("theory", "none"):
        raise IonoError(
            f"{path}: holds no measured offsets (its method is {data.method!r}). Give solutions "
            "that ionofit made on calibrators."
        )
    if seen.frequency_hz is None:
        raise IonoError(f"{path}: has no frequency to scale from. Fit it again with frequency=.")
    if data.fixed is not None:
        warnings.append(f"{path.name}: its instrumental part is not transferred.")
    if data.facets is not None:
        warnings.append(f"{path.name}: the shifts of its facets are not transferred.")
    scale = (seen.frequency_hz / frequency_hz) ** 2
    whole = ((np.nan if seen.time_mjd is None else seen.time_mjd, data.main_field),)
    for time_mjd, field in data.epochs or whole:
        shift = sphere.components(
            field.offsets(field.circle.centre), sphere.east_north(field.circle.centre)
        )
        covers = bool(field.covers(centre))
        scaled = SkyMapping(((1.0, field),), scale, one_band=data.is_one_band)
        yield Measurement(
            name=str(path),
            time_mjd=time_mjd,
            xyz=centre if covers else field.circle.centre,
            shift_rad=scale * shift,
            sigma_rad=float(scaled.uncertainty(field.circle.centre)),
            site=seen.site,
            field=field if covers else None,
            scale=scale,
            one_band=data.is_one_band,
        )


def _from_table(
    path: Path, centre: Floats, frequency_hz: float, warnings: list[str]
) -> Iterator[Measurement]:
    table = read_offsets(path)
    warnings += table.warnings
    if np.isnan(table.frequency_hz).any():
        warnings.append(f"{path.name}: has no frequencies, so it is taken to be at the target's.")
    if np.isnan(table.xyz).any():
        warnings.append(
            f"{path.name}: has no directions, so the calibrators are taken to be beside the "
            "target. The uncertainty is too small if they are not."
        )
    scales = np.nan_to_num(table.frequency_hz / frequency_hz, nan=1.0) ** 2 * ARCSEC
    for row, scale in enumerate(scales):
        yield Measurement(
            name=str(path),
            time_mjd=float(table.time_mjd[row]),
            xyz=centre if np.isnan(table.xyz[row]).any() else table.xyz[row],
            shift_rad=scale * table.offsets_arcsec[row],
            sigma_rad=scale * np.sqrt(2) * float(np.nan_to_num(table.error_arcsec[row])),
        )
