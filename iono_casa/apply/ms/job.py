"""Describe one correction of a measurement set, and find the corrections that it holds already."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from iono_casa.apply.ms.fields import ShiftedField
from iono_casa.core.errors import IonoError
from iono_casa.formats.ms.corrections import evidence_of_correction, field_of, labels_held
from iono_casa.formats.ms.info import MsInfo
from iono_casa.solution.content import SolutionData


@dataclass(frozen=True, eq=False)
class MsJob:
    """One correction of a measurement set.

    `fields` are those to correct, by FIELD_ID. Each step adds to `warnings`.
    """

    info: MsInfo
    data: SolutionData
    fields: dict[int, ShiftedField]
    overwrite: bool
    force: bool
    warnings: list[str]


def earlier_labels(job: MsJob, main: Any, column: str) -> list[str]:
    """Return the labels of a column's earlier corrections, and refuse to repeat one."""
    source, labels = job.info.path, labels_held(main, column)
    if evidence := evidence_of_correction(main, source, column, job.data.identity, job.fields):
        if not job.force:
            raise IonoError(
                f"{source}: {evidence} is already corrected by {job.data.name}. Start from the "
                "uncorrected data, or set force if the column has been refilled since."
            )
        job.warnings.append("This solution had been applied before, and was forced.")
    elif any(field_of(label) in job.fields for label in labels):
        job.warnings.append(
            f"{column} already holds another correction, and this one adds to it. That is right "
            "only if this solution was fitted after the first was applied."
        )
    return labels
