"""Take the shift in one direction out of a measurement set, or write it as a table for applycal."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa import __version__
from iono_casa.apply.ms_fields import ShiftedField, describe, field_warnings, shifted_fields
from iono_casa.apply.ms_shift import antenna_vectors
from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.core.file_kinds import FileKind
from iono_casa.core.files import check_output, replacing
from iono_casa.formats import ms_columns
from iono_casa.formats.casa_tables import (
    copy_table,
    is_plain,
    open_table,
    refuse_if_open_in_casa,
    table_type,
)
from iono_casa.formats.ms import MsInfo, groups_of, read_ms
from iono_casa.formats.ms_caltable import Baselines, antenna_count, read_baselines, write_caltable
from iono_casa.formats.ms_columns import Complexes, Rows
from iono_casa.formats.ms_subtables import read_channels
from iono_casa.solution.content import SolutionData

_CLOSURE_LIMIT_RAD = 0.05
_FIELDS_SHOWN = 3


@dataclass(frozen=True, eq=False)
class _Job:
    info: MsInfo
    data: SolutionData
    fields: dict[int, ShiftedField]
    overwrite: bool
    force: bool
    warnings: list[str]

    @property
    def labels(self) -> list[str]:
        """One for each field, so that a solution can be applied to the fields in turn."""
        return [f"{self.data.identity}:{number}" for number in self.fields]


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
) -> dict[str, Any]:
    """Correct `datacolumn` into `column`, or into itself. With no target, work in place.

    With `caltable`, write that table instead and change no visibilities.
    """
    if caltable is not None and (target is not None or column):
        raise IonoError(
            f"{source}: caltable leaves the visibilities alone, so it goes with neither outfile "
            "nor column. Give one or the other."
        )
    if (output := caltable or target) is not None:
        kind = FileKind.CALTABLE if caltable else FileKind.MEASUREMENT_SET
        _check_table_output(output, source, overwrite, kind)
    info = read_ms(source)
    fields = shifted_fields(info, data, field, direction, force)
    job = _Job(info, data, fields, overwrite, force, field_warnings(info, fields, data))
    figures = [describe(item, data) for item in fields.values()]
    if caltable is None:
        result = _correct_column(job, target, datacolumn.strip(), column.strip())
    else:
        result = _write_gains(job, caltable)
    summary = [*_summary(figures, direction is None), *result.pop("summary")]
    return {**result, "fields": figures, "summary": summary, "warnings": job.warnings}


def _check_table_output(output: Path, source: Path, overwrite: bool, kind: FileKind) -> None:
    if source.resolve() in output.resolve().parents:
        raise IonoError(f"{output}: lies inside the measurement set. Choose a name beside it.")
    check_output(output, overwrite, [source], kind=kind)
    refuse_if_open_in_casa(output)
    if output.exists() and table_type(output):
        with open_table(source) as main:
            parts = [Path(name).resolve() for name in main.partnames()]
        if output.resolve() in parts:
            raise IonoError(f"{output}: holds the rows of {source}. Choose another name.")


def _summary(figures: list[dict[str, Any]], at_centre: bool) -> list[str]:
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


def _correct_column(job: _Job, target: Path | None, wanted: str, column: str) -> dict[str, Any]:
    source = job.info.path
    with open_table(source) as main:
        names = ms_columns.visibility_columns(main)
        read = _column_to_read(source, names, wanted)
        write = _column_named(column, names) if column else read
        if not re.fullmatch(r"[A-Za-z]\w*", write, re.ASCII) or (
            write not in names and write.upper() in map(str.upper, main.colnames())
        ):
            raise IonoError(f"{source}: {write!r} cannot hold visibilities. Try CORRECTED_DATA.")
        labels = _earlier_labels(job, main, read) + job.labels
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
        _rewrite(job, source, read, write, labels)
    else:
        with replacing(target, job.overwrite) as partial:
            copy_table(source, partial)
            _rewrite(job, partial, read, write, labels)
    outfile = str(target or source)
    return {
        "mode": "visibilities",
        "outfile": outfile,
        "datacolumn": read,
        "column": write,
        "summary": [f"Corrected {read} and wrote it to column {write} of {outfile}."],
    }


def _column_named(name: str, names: list[str]) -> str:
    """Whatever its case, and with CASA's short forms such as "corrected"."""
    spellings = {known.upper(): known for known in names}
    short = {"CORRECTED": "CORRECTED_DATA", "MODEL": "MODEL_DATA"}
    upper = short.get(name.upper(), name.upper())
    return name if name in names else spellings.get(upper, upper)


def _column_to_read(source: Path, names: list[str], wanted: str) -> str:
    if wanted.lower() in ("", "auto"):
        wanted = "CORRECTED_DATA" if "CORRECTED_DATA" in names else "DATA"
    if (name := _column_named(wanted, names)) not in names:
        raise IonoError(
            f"{source}: has no visibilities in a column {name}. Set datacolumn to one that it "
            f"has: {', '.join(names) or 'there are none'}."
        )
    return name


def _earlier_labels(job: _Job, main: Any, column: str) -> list[str]:
    """The corrections that a column holds, among which must not be this one."""
    source, identity = job.info.path, job.data.identity
    held = {
        name: ms_columns.corrections_of(main, name) for name in ms_columns.visibility_columns(main)
    }
    # applycal fills CORRECTED_DATA from DATA and carries no labels over.
    inherited = held.get("DATA", []) if column == "CORRECTED_DATA" else []
    labels = list(dict.fromkeys(held.get(column, []) + inherited))
    # split keeps the history and may drop the labels.
    is_labelled = any(label.startswith(identity) for some in held.values() for label in some)
    in_history = not is_labelled and any(
        identity in line for line in ms_columns.read_history(source)
    )
    if in_history or set(labels) & set(job.labels):
        if not job.force:
            evidence = "its history says that it" if in_history else f"column {column}"
            raise IonoError(
                f"{source}: {evidence} is already corrected by {job.data.name}. Start from the "
                "uncorrected data, or set force if the column has been refilled since."
            )
        job.warnings.append("This solution had been applied before, and was forced.")
    elif any(int(label.rpartition(":")[2]) in job.fields for label in labels):
        job.warnings.append(
            f"{column} already holds another correction, and this one adds to it. That is right "
            "only if this solution was fitted after the first was applied."
        )
    return labels


def _rewrite(job: _Job, path: Path, read: str, write: str, labels: list[str]) -> None:
    channels = read_channels(path)
    has_uvw = False

    def remove_shift(rows: Rows) -> None:
        nonlocal has_uvw
        for some in groups_of(rows.fields, rows.times_s, rows.bands):
            if (item := job.fields.get(int(rows.fields[some[0]]))) is None:
                continue
            frequencies_hz = channels[int(rows.bands[some[0]])][0]
            if len(frequencies_hz) != rows.visibilities.shape[1]:
                raise IonoError(
                    f"{job.info.path}: {read} and SPECTRAL_WINDOW disagree on the number of "
                    "channels. Export or split the data again."
                )
            uvw_m = np.nan_to_num(rows.uvw_m[some], posinf=0, neginf=0)
            has_uvw = has_uvw or bool(uvw_m.any())
            phases = item.phases(uvw_m, float(rows.times_s[some[0]]), frequencies_hz)
            with np.errstate(invalid="ignore", over="ignore"):  # flagged data may be infinite
                rows.visibilities[some] *= _phasors(-phases)[..., None]

    with open_table(path, writable=True) as main:
        kept = ms_columns.rewrite_column(main, read, write, remove_shift, labels)
    numbers = ",".join(map(str, job.fields))
    ms_columns.add_history(
        path,
        f"iono_casa {__version__} removed the shift of solution {job.data.identity} from {read} "
        f"into {write}, fields {numbers}",
    )
    if not has_uvw:
        job.warnings.append("Every UVW is zero, so nothing changed. Compute the UVW first.")
    if kept:
        job.warnings.append(
            f"The replaced data stay as {', '.join(kept)}, because they share their storage with "
            "other columns. Do not remove them: under Dysco that corrupts the other columns."
        )


def _phasors(phases: Floats) -> Complexes:
    # Single precision is several times as fast, and is enough once whole turns are gone.
    angles = (phases - 2 * np.pi * np.rint(phases / (2 * np.pi))).astype(np.float32)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).view(np.complex64)[..., 0]


def _write_gains(job: _Job, caltable: Path) -> dict[str, Any]:
    source = job.info.path
    with open_table(source) as main:
        _earlier_labels(job, main, "DATA")
    channels, count = read_channels(source), antenna_count(source)
    worst_rad = 0.0

    def gains() -> Iterator[tuple[Baselines, Complexes]]:
        nonlocal worst_rad
        for rows in read_baselines(source):
            frequencies_hz = channels[rows.band][0]
            # Other fields get gains of one, or applycal would lend them their neighbour's.
            phases: Floats = np.zeros((count, len(frequencies_hz)))
            if (item := job.fields.get(rows.field)) is not None:
                uvw_m = antenna_vectors(rows.first, rows.second, rows.uvw_m, count)
                phases = item.phases(uvw_m, rows.time_s, frequencies_hz)
                miss_m = uvw_m[rows.first] - uvw_m[rows.second] - rows.uvw_m
                misses = item.phases(miss_m, rows.time_s, frequencies_hz[[0, -1]])
                worst_rad = float(np.max(np.abs(misses), initial=worst_rad))
            yield rows, _phasors(phases)

    with replacing(caltable, job.overwrite) as partial:
        write_caltable(partial, source, gains())
    if worst_rad > _CLOSURE_LIMIT_RAD:
        job.warnings.append(
            f"The UVW do not close, so antenna gains miss by up to {np.degrees(worst_rad):.0f} deg "
            "of phase. Correct the visibilities directly, with outfile or column."
        )
    call = {"vis": str(source), "gaintable": [str(caltable)], "interp": ["nearest"]}
    times = np.concatenate([field.times_mjd for field in job.info.fields])
    if len(np.unique(times)) < len(times):  # beams that observe at once
        call["gainfield"] = ["nearest"]
    arguments = call | {"calwt": False, "applymode": "calonly"}
    text = ", ".join(f"{key}={value!r}" for key, value in arguments.items())
    return {
        "mode": "caltable",
        "outfile": str(caltable),
        "applycal": arguments,
        "summary": [f"Wrote {caltable}. Add it to your other tables, or run applycal({text})"],
    }
