"""Choose the fields of a measurement set that a solution corrects, and describe the shift."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iono_casa.apply.ms.shift import BulkShift
from iono_casa.apply.suitability import lag_warnings, mismatch_warnings
from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.constants import DAY_S
from iono_casa.core.errors import IonoError
from iono_casa.formats.ms.info import MsField, MsInfo, merged
from iono_casa.formats.ms.selection import named_fields
from iono_casa.interface.results.apply import FieldShift
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import grid_directions


@dataclass(frozen=True, eq=False)
class ShiftedField:
    """A field and the shift that is taken out of it."""

    field: MsField
    shift: BulkShift

    @classmethod
    def of(cls, field: MsField, data: SolutionData, direction: Floats | None) -> ShiftedField:
        """Evaluate the solution toward `direction`, or else the field's phase centre."""
        toward = field.xyz if direction is None else direction
        return cls(field, BulkShift.of(data, toward, field.times_mjd, field.frequencies_hz))

    def phases(self, uvw_m: Floats, time_s: float, frequencies_hz: Floats) -> Floats:
        """Return the phases that the shift adds on baselines given in this field's u, v and w."""
        return self.shift.phases(uvw_m @ self.field.uvw_axes, time_s / DAY_S, frequencies_hz)


def fields_to_correct(
    info: MsInfo, data: SolutionData, selection: str, direction: Floats | None, force: bool
) -> list[MsField]:
    """Choose the fields to correct, and refuse any that the solution cannot serve.

    Parameters
    ----------
    info, data
        The measurement set and the solution.
    selection
        Fields in CASA's syntax. If it is empty, those that the solution covers are chosen.
    direction
        The unit vector whose shift is wanted, or None for each field's phase centre.
    force
        Accept a direction outside the solution's field.
    """
    area = data.main_field
    nearest = info.pointing_near(area.circle.centre if direction is None else direction)
    if selection.strip():
        fields = named_fields(info, selection)
    else:
        fields = [field for field in info.fields if area.covers(field.xyz)] or nearest
    for field in fields:
        toward = field.xyz if direction is None else direction
        if not np.isfinite(field.xyz).all():
            raise IonoError(f"{info.path}: field {field.name!r} moves on the sky. Leave it out.")
        if not (area.covers(toward) or force):
            away_deg = np.degrees(sphere.separation(toward, area.circle.centre))
            what = f"field {field.name!r}" if direction is None else "the given direction"
            raise IonoError(
                f"{info.path}: {what} lies outside {data.name}, {away_deg:.1f} deg from its "
                "centre. Use a solution for this field, give a direction that it covers, or set "
                "force to extrapolate."
            )
    return fields


def describe(item: ShiftedField, data: SolutionData) -> FieldShift:
    """Measure a field's mean shift, its change with time, and the offsets left elsewhere."""
    field, direction = item.field, item.shift.direction
    frequency_hz = float(np.mean(field.frequencies_hz**-2.0) ** -0.5)
    offsets = item.shift.offsets_arcsec(frequency_hz)
    mapping = data.at(frequency_hz, float(field.times_mjd[len(field.times_mjd) // 2]))
    area = data.main_field
    others = grid_directions(area.circle, 15).reshape(-1, 3)
    others = others[area.covers(others)]
    apparent = mapping.distort(direction)
    some_times = field.times_mjd[:: max(len(field.times_mjd) // 16, 1)]
    sigma_rad = [data.at(frequency_hz, float(time)).uncertainty(apparent) for time in some_times]
    left = others - mapping.correct(others) - (apparent - direction)
    return {
        "field": field.number,
        "name": field.name,
        "frequency_mhz": frequency_hz / 1e6,
        "shift_east": float(offsets[:, 0].mean()),
        "shift_north": float(offsets[:, 1].mean()),
        "shift_rms": float(np.sqrt(offsets.var(axis=0).sum())),
        "uncertainty": float(np.sqrt(np.mean(np.square(sigma_rad))) / sphere.ARCSEC),
        "offset_left": float(np.median(sphere.norm(left)) / sphere.ARCSEC),
    }


def field_warnings(info: MsInfo, chosen: dict[int, ShiftedField], data: SolutionData) -> list[str]:
    """Warn of fields that were left out, and of a solution from another time, site or band."""
    warnings = lag_warnings(data)
    if data.facets is not None:
        warnings.append(
            f"{data.name}: has a shift for each facet, and visibilities can take only the shift of "
            "one direction. To correct every facet, apply the solution to the image."
        )
    if others := [field.name for field in info.fields if field.number not in chosen]:
        names = ", ".join(others[:8]) + (" and more" if len(others) > 8 else "")
        warnings.append(f"Fields left as they were: {names}.")
    whole = merged([item.field for item in chosen.values()])
    observation = info.observation_of(whole)
    return warnings + mismatch_warnings(
        data, observation, info.path, frequencies_hz=whole.frequencies_hz
    )
