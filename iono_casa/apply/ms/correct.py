"""Take the shift in one direction out of a measurement set, or write it as a table for applycal."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np

from iono_casa import __version__
from iono_casa.apply.ms.fields import ShiftedField, describe, field_warnings, fields_to_correct
from iono_casa.apply.ms.gains import write_gains
from iono_casa.apply.ms.job import MsJob, earlier_labels
from iono_casa.apply.ms.shift import phasors
from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.file_kinds import FileKind
from iono_casa.core.files import blaming, check_output, locked, replacing
from iono_casa.core.permissions import keeping_permissions
from iono_casa.formats.casa_tables.access import (
    copy_table,
    is_plain,
    open_table,
    refuse_if_open_in_casa,
    table_type,
)
from iono_casa.formats.ms import columns as ms_columns
from iono_casa.formats.ms.columns import Complexes
from iono_casa.formats.ms.corrections import field_of, labels_for
from iono_casa.formats.ms.info import read_ms
from iono_casa.formats.ms.rows import Rows, groups_of
from iono_casa.formats.ms.selection import column_named, select
from iono_casa.formats.ms.subtables import read_channels
from iono_casa.interface.results.apply import ApplyResult, FieldShift
from iono_casa.solution.content import SolutionData

_FIELDS_SHOWN = 3
# A smaller phase is lost in the rounding of single precision.
_LEAST_PHASE_RAD = 1e-7


def apply_to_ms(
    source: Path,
    data: SolutionData,
    target: Path | None,
    *,
    overwrite: bool = False,
    force: bool = False,
    column: str = "",
    datacolumn: str = "auto",
    caltable: Path | None = None,
    field: str = "",
    direction: Floats | None = None,
) -> ApplyResult:
    """Remove the shift in one direction from a measurement set's visibilities.

    Parameters
    ----------
    source, target
        The measurement set to read, and the copy to write. With no target, it is changed in place.
    data
        The solution.
    overwrite
        Replace a target, calibration table or column that exists.
    force
        Correct fields outside the solution's, and apply a solution a second time.
    column, datacolumn
        The column to write and the column to read. By default they are the same.
    caltable
        Write this table for applycal instead, and change no visibilities.
    field
        The fields to correct, in CASA's syntax. By default, those that the solution covers.
    direction
        The unit vector whose shift is removed. By default, each field's phase centre.
    """
    if caltable is not None and (target is not None or column):
        raise IonoError(
            f"{source}: caltable leaves the visibilities alone, so it goes with neither outfile "
            "nor column. Give one or the other."
        )
    if (output := caltable or target) is not None:
        kind = FileKind.CALTABLE if caltable else FileKind.MEASUREMENT_SET
        check_table_output(output, source, overwrite, kind)
    with _changing(source) if output is None else nullcontext():
        info = read_ms(source)
        wanted = fields_to_correct(info, data, field, direction, force)
        chosen = select(info, wanted, "DATA" if caltable else datacolumn.strip())
        fields = {one.number: ShiftedField.of(one, data, direction) for one in chosen.fields}
        warnings = chosen.warnings + field_warnings(chosen.info, fields, data)
        job = MsJob(chosen.info, data, fields, overwrite, force, warnings)
        figures = [describe(item, data) for item in fields.values()]
        if caltable is None:
            result = _correct_column(job, target, chosen.column, column.strip())
        else:
            result = write_gains(job, caltable)
    summary = [*_summary(figures, direction is None), *result["summary"]]
    return {**result, "fields": figures, "summary": summary}


@contextmanager
def _changing(source: Path) -> Iterator[None]:
    """Lock a measurement set while it is read and changed in place, and keep its permissions."""
    with blaming(source), locked(source), keeping_permissions(source.resolve()):
        yield


def check_table_output(output: Path, source: Path, overwrite: bool, kind: FileKind) -> None:
    """Refuse a table to be written that would harm the measurement set `source`."""
    if source.resolve() in output.resolve().parents:
        raise IonoError(f"{output}: lies inside the measurement set. Choose a name beside it.")
    check_output(output, overwrite, [source], kind=kind)
    refuse_if_open_in_casa(output)
    if output.exists() and table_type(output):
        with open_table(source) as main:
            parts = [Path(name).resolve() for name in main.partnames()]
        if output.resolve() in parts:
            raise IonoError(f"{output}: holds the rows of {source}. Choose another name.")


def _summary(figures: list[FieldShift], at_centre: bool) -> list[str]:
    lines = [
        "Field {name}: shift of {shift_east:.1f} arcsec east and {shift_north:.1f} north "
        "(+/- {uncertainty:.1f}) at {frequency_mhz:.4g} MHz, changing by {shift_rms:.1f} rms "
        "with time.".format_map(item)
        for item in figures[:_FIELDS_SHOWN]
    ]
    if len(figures) > _FIELDS_SHOWN:
        lines.append(f"The same for {len(figures) - _FIELDS_SHOWN} more fields.")
    where = "the phase centre" if at_centre else "the one given"
    left = max(item["offset_left"] for item in figures)
    return [
        *lines,
        f"This corrects one direction only, {where}. A median of {left:.1f} arcsec stays "
        "elsewhere: image again and fit the new image.",
    ]


def _correct_column(job: MsJob, target: Path | None, read: str, column: str) -> ApplyResult:
    source = job.info.path
    with open_table(source) as main:
        names = ms_columns.visibility_columns(main)
        write = column_named(column, names) if column else read
        if not re.fullmatch(r"[A-Za-z]\w*", write, re.ASCII) or (
            write not in names and write.upper() in map(str.upper, main.colnames())
        ):
            raise IonoError(f"{source}: {write!r} cannot hold visibilities. Try CORRECTED_DATA.")
        labels = earlier_labels(job, main, read)
        if write != read and write in names:  # the other fields keep what that column held
            held = ms_columns.corrections_of(main, write)
            labels = [one for one in labels if field_of(one) in job.fields]
            labels += [one for one in held if field_of(one) not in job.fields]
        if target is None and not is_plain(main):
            raise IonoError(
                f"{source}: is a multi-MS or a selection from another MS, and cannot be changed "
                "in place. Give an outfile."
            )
    if target is None and column and write in names and not job.overwrite:
        raise IonoError(
            f"{source}: already has a column {write}. Name another, or set overwrite to replace it."
        )
    if "MODEL_DATA" in names and write != "MODEL_DATA":
        job.warnings.append("MODEL_DATA was not shifted. Predict it again before you calibrate.")
    if target is None:
        is_changed = _rewrite(job, source, read, write, labels)
    else:
        with replacing(target, job.overwrite) as partial:
            copy_table(source, partial)
            is_changed = _rewrite(job, partial, read, write, labels)
    outfile, verb = str(target or source), "Corrected" if is_changed else "Changed nothing in"
    return {
        "mode": "visibilities",
        "outfile": outfile,
        "datacolumn": read,
        "column": write,
        "summary": [f"{verb} {read} and wrote it to column {write} of {outfile}."],
        "warnings": job.warnings,
    }


def _rewrite(job: MsJob, path: Path, read: str, write: str, earlier: list[str]) -> bool:
    """Correct column `read` of the MS at `path` into `write`, and say whether any value changed.

    `write` gets the `earlier` labels, and one for each field that changed.
    """
    channels, changed = read_channels(path), set[int]()

    def remove_shift(rows: Rows, visibilities: Complexes) -> None:
        integrations = job.info.integration_of(rows.times_s)
        for some in groups_of(rows.fields, integrations, rows.bands):
            if (item := job.fields.get(int(rows.fields[some[0]]))) is None:
                continue
            frequencies_hz = channels[int(rows.bands[some[0]])][0]
            if len(frequencies_hz) != visibilities.shape[1]:
                raise IonoError(
                    f"{job.info.path}: {read} and SPECTRAL_WINDOW disagree on the number of "
                    "channels. Export or split the data again."
                )
            time_s = float(job.info.integrations_s[integrations[some[0]]])
            phases = item.phases(rows.uvw_m[some], time_s, frequencies_hz)
            if np.abs(phases).max() > _LEAST_PHASE_RAD:
                changed.add(item.field.number)
                with np.errstate(invalid="ignore", over="ignore"):  # flagged data may be infinite
                    visibilities[some] *= phasors(-phases)[..., None]

    def labels() -> list[str]:
        return earlier + labels_for(job.data.identity, changed)

    others = [field.number for field in job.info.fields if field.number not in job.fields]
    with open_table(path, writable=True) as main:
        kept = ms_columns.rewrite_column(main, read, write, remove_shift, labels, others)
    if kept:
        job.warnings.append(
            f"The replaced data stay as {', '.join(kept)}, because they share their storage with "
            "other columns. Do not remove them: under Dysco that corrupts the other columns."
        )
    if not changed:
        has_shift = any(one.shift.is_present for one in job.fields.values())
        job.warnings.append(
            "Every UVW is zero, so nothing changed. Compute the UVW first."
            if has_shift
            else "The solution has no shift in that direction, so nothing changed."
        )
        return False
    numbers = ",".join(map(str, sorted(changed)))
    try:
        ms_columns.add_history(
            path,
            f"iono_casa {__version__} removed the shift of solution {job.data.identity} from "
            f"{read} into {write}, fields {numbers}"
            + ", in a relative frame"
            * job.data.info.relative_frame,
        )
    except (IonoError, OSError) as error:
        if path != job.info.path:
            raise
        # The column has changed by now, which an error would deny.
        job.warnings.append(f"{write} is corrected, but HISTORY does not say so: {error}")
    return True
