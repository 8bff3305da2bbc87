"""Describe one correction of a measurement set, and find the corrections that it holds already."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from iono_casa.apply.ms.fields import ShiftedField
from iono_casa.core.errors import IonoError
from iono_casa.formats.ms import columns as ms_columns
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

    @property
    def labels(self) -> list[str]:
        """The labels that mark a column as corrected: one for each field that is corrected."""
        return [f"{self.data.identity}:{number}" for number in self.fields]


def field_of(label: str) -> int:
    """Return the FIELD_ID in one of `MsJob.labels`."""
    return int(label.rpartition(":")[2])


def earlier_labels(job: MsJob, main: Any, column: str) -> list[str]:
    """Return the labels of a column's earlier corrections, and refuse to repeat one."""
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
    elif any(field_of(label) in job.fields for label in labels):
        job.warnings.append(
            f"{column} already holds another correction, and this one adds to it. That is right "
            "only if this solution was fitted after the first was applied."
        )
    return labels
