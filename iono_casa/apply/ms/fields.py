"""Choose the fields of a measurement set that a solution corrects, and describe the shift."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import numpy as np

from iono_casa.apply.ms.shift import BulkShift
from iono_casa.apply.suitability import mismatch_warnings
from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.formats.ms.info import DAY_S, MsField, MsInfo
from iono_casa.interface.results.apply import FieldShift
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import grid_directions


@dataclass(frozen=True, eq=False)
class ShiftedField:
    """A field and the shift that is taken out of it."""

    field: MsField
    shift: BulkShift

    def phases(self, uvw_m: Floats, time_s: float, frequencies_hz: Floats) -> Floats:
        """Return the phases that the shift adds on baselines given in this field's u, v and w."""
        vectors_m = uvw_m @ np.vstack([self.field.axes, self.field.xyz])
        return self.shift.phases(vectors_m, time_s / DAY_S, frequencies_hz)


def shifted_fields(
    info: MsInfo, data: SolutionData, selection: str, direction: Floats | None, force: bool
) -> dict[int, ShiftedField]:
    """Choose the fields to correct and evaluate the shift of each, by FIELD_ID.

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
    covers, nearest = data.main_field.covers, info.field_near(direction)
    if selection.strip():
        fields = named_fields(info, selection)
    else:
        fields = [field for field in info.fields if covers(field.xyz)]
        fields = fields or [
            info.field_near(data.main_field.circle.centre) if direction is None else nearest
        ]
    chosen = {}
    for field in fields:
        toward = field.xyz if direction is None else direction
        if not np.isfinite(field.xyz).all():
            raise IonoError(f"{info.path}: field {field.name!r} moves on the sky. Leave it out.")
        if not (covers(toward) or force):
            away_deg = np.degrees(sphere.separation(toward, data.main_field.circle.centre))
            what = f"field {field.name!r}" if direction is None else "the given direction"
            raise IonoError(
                f"{info.path}: {what} lies outside {data.name}, {away_deg:.1f} deg from its "
                "centre. Use a solution for this field, give a direction that it covers, or set "
                "force to extrapolate."
            )
        shift = BulkShift.of(data, toward, field.times_mjd, field.frequencies_hz)
        chosen[field.number] = ShiftedField(field, shift)
    return chosen


def named_fields(info: MsInfo, selection: str) -> list[MsField]:
    """Select fields as CASA does, by numbers, ranges such as 0~2, and names with wildcards."""
    found: set[int] = set()
    for word in filter(None, map(str.strip, selection.split(","))):
        if span := re.fullmatch(r"(\d{1,9})(?:~(\d{1,9}))?", word):
            numbers = range(int(span[1]), int(span[2] or span[1]) + 1)
            some = {field.number for field in info.fields if field.number in numbers}
        else:
            some = set()
        some = some or {
            f.number for f in info.fields if f.name == word or fnmatchcase(f.name, word)
        }
        if not some:
            listed = ", ".join(f"{field.number} ({field.name})" for field in info.fields[:20])
            raise IonoError(f"{info.path}: has no field {word!r}. Its fields are {listed}.")
        found |= some
    if not found:
        raise IonoError(f"{info.path}: field={selection!r} names no field. Give names or numbers.")
    return [field for field in info.fields if field.number in found]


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
    warnings = []
    if data.info.lengths_unknown:
        warnings.append(
            f"{data.name}: its snapshots gave no lengths. If they are dated by their start, as "
            "WSClean's are, it lags by half a snapshot. Fit them all with vis=, or give time=."
        )
    if data.facets is not None:
        warnings.append(
            f"{data.name}: has a shift for each facet, and visibilities can take only the shift of "
            "one direction. To correct every facet, apply the solution to the image."
        )
    if others := [field.name for field in info.fields if field.number not in chosen]:
        names = ", ".join(others[:8]) + (" and more" if len(others) > 8 else "")
        warnings.append(f"Fields left as they were: {names}.")
    fields = [item.field for item in chosen.values()]
    first = min(field.times_mjd[0] for field in fields)
    last = max(field.times_mjd[-1] for field in fields)
    observation = replace(
        info.observation(fields[0].xyz),
        time_mjd=float(first + last) / 2,
        duration_s=float(last - first) * DAY_S + fields[0].interval_s,
    )
    channels_hz = np.concatenate([field.frequencies_hz for field in fields])
    return warnings + mismatch_warnings(data, observation, info.path, frequencies_hz=channels_hz)
