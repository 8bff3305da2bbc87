"""Write the shift as antenna gains, in a calibration table for CASA's applycal."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from iono_casa.apply.ms.job import MsJob, earlier_labels
from iono_casa.apply.ms.shift import CLOSURE_LIMIT_RAD, antenna_vectors, phasors
from iono_casa.core.arrays import Floats
from iono_casa.core.files import replacing
from iono_casa.formats.casa_tables.access import open_table
from iono_casa.formats.ms.caltable import write_caltable
from iono_casa.formats.ms.columns import Complexes
from iono_casa.formats.ms.info import read_integrations
from iono_casa.formats.ms.rows import Rows, groups_of
from iono_casa.formats.ms.subtables import read_antennas, read_channels, read_windows
from iono_casa.interface.results.apply import ApplycalArguments, ApplyResult


def write_gains(job: MsJob, caltable: Path) -> ApplyResult:
    """Write the calibration table, and return a result that says how to apply it."""
    source = job.info.path
    with open_table(source) as main:
        earlier_labels(job, main, "DATA")
    channels, count = read_channels(source), len(read_antennas(source)[0])
    windows, worst_rad = np.array(read_windows(source)), 0.0

    def phases_of(time_s: float, rows: Rows) -> Floats:
        nonlocal worst_rad
        frequencies_hz = channels[rows.bands[0]][0]
        if (item := job.fields.get(rows.fields[0])) is None:
            # Other fields get gains of one, or applycal would lend them their neighbour's.
            return np.zeros((count, len(frequencies_hz)))
        good = rows[rows.is_usable]
        uvw_m = antenna_vectors(good.first, good.second, good.uvw_m, count)
        miss_m = uvw_m[good.first] - uvw_m[good.second] - good.uvw_m
        misses = item.phases(miss_m, time_s, frequencies_hz[[0, -1]])
        worst_rad = float(np.max(np.abs(misses), initial=worst_rad))
        return item.phases(uvw_m, time_s, frequencies_hz)

    def gains() -> Iterator[tuple[Rows, Complexes]]:
        for time_s, rows in read_integrations(job.info):
            for some in groups_of(rows.fields, windows[rows.bands]):
                yield rows[some], phasors(phases_of(time_s, rows[some]))

    with replacing(caltable, job.overwrite) as partial:
        write_caltable(partial, source, gains())
    if worst_rad > CLOSURE_LIMIT_RAD:
        job.warnings.append(
            f"The UVW do not close, so antenna gains miss by up to {np.degrees(worst_rad):.0f} deg "
            "of phase. Correct the visibilities directly, with outfile or column."
        )
    arguments: ApplycalArguments = {
        "vis": str(source),
        "gaintable": [str(caltable)],
        "interp": ["nearest"],
        "calwt": False,
        "applymode": "calonly",
    }
    times = np.concatenate([field.times_mjd for field in job.info.fields])
    if len(np.unique(times)) < len(times):  # beams that observe at once
        arguments["gainfield"] = ["nearest"]
    text = ", ".join(f"{key}={value!r}" for key, value in arguments.items())
    return {
        "mode": "caltable",
        "outfile": str(caltable),
        "applycal": arguments,
        "summary": [f"Wrote {caltable}. Add it to your other tables, or run applycal({text})"],
        "warnings": job.warnings,
    }
