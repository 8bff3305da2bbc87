"""Test a solution against a second reference, which takes no part in the fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.errors import IonoError
from iono_casa.infield.snapshot import Snapshot
from iono_casa.ladder.catalogues import catalogue_for, reach_for
from iono_casa.ladder.request import Request
from iono_casa.solution.content import SolutionData
from iono_casa.surveys.choose import ranked
from iono_casa.surveys.fetch import cached
from iono_casa.surveys.records import survey_named

# A correction of no effect changes the median by a few per cent either way.
_WORSE = 1.05
# Each snapshot of a series costs another matching, and a few stand for the rest.
_MOST_SNAPSHOTS = 5


@dataclass(frozen=True)
class Check:
    """Median offsets in arcseconds from the check's sources. None if none of them matched."""

    reference: str
    n_matched: int
    offset_before: float | None = None
    offset_after: float | None = None

    @property
    def summary(self) -> list[str]:
        """A line for the summary, if there is anything to say."""
        if self.offset_before is None:
            return []
        return [
            f"Check against {self.reference}, which was not fitted: {self.n_matched} sources are a "
            f'median of {self.offset_before:.1f}" off before and {self.offset_after:.1f}" after.'
        ]

    @property
    def warnings(self) -> list[str]:
        """What the user must hear: that the check failed, or could not be made."""
        if self.offset_before is None or self.offset_after is None:
            return [f"No source matches {self.reference}, so the correction was not checked."]
        if self.offset_after <= _WORSE * self.offset_before:
            return []
        return [
            f"The correction makes positions worse against {self.reference}: from a median of "
            f'{self.offset_before:.1f}" to {self.offset_after:.1f}". One of the two catalogues is '
            f"off in this field. If you trust {self.reference}, make it the reference."
        ]


def refuse_own_reference(check: list[str], reference: list[str]) -> None:
    """A catalogue that is fitted cannot also be the check."""

    def identity(name: str) -> object:
        path = Path(name).expanduser()
        return path.resolve() if path.exists() else survey_named(name)

    for name in check:
        if identity(name) is not None and identity(name) in map(identity, reference):
            raise IonoError(f"{name}: is the reference, so it cannot check the fit. Give another.")


def checked(
    data: SolutionData, snapshots: list[Snapshot], request: Request, warnings: list[str]
) -> Check | None:
    """The outcome of the check that was asked for, or None if there is none to make.

    The sources are paired with the check where they were measured, so that the same pairs are
    compared before and after, and the correction has no say in which they are.
    """
    chosen = [snapshot for snapshot in snapshots if len(snapshot.usable)]
    chosen = chosen[:: len(chosen) // (_MOST_SNAPSHOTS + 1) + 1]
    names = [] if request.check == ["none"] else request.check
    automatic = names == ["auto"]
    if automatic:
        names = _another_survey(chosen, request)
    if not names or data.method == "none":
        return None
    before, after, name = [], [], ", ".join(names)
    for snapshot in chosen:
        catalogue = catalogue_for(snapshot, names, request.checkcolumns, request, warnings, "check")
        name, known = catalogue.name, snapshot.observation
        paired = replace(snapshot, catalogue=catalogue, matching=None)
        if (matching := paired.matched(reach_for(snapshot, request)).matching) is None:
            continue
        seen, true = snapshot.usable.xyz[matching.rows], matching.partners.xyz
        mapping = data.at(known.frequency_hz, None if data.static else known.time_mjd)
        before += sphere.separation(seen, true).tolist()
        after += sphere.separation(mapping.correct(seen), true).tolist()
    if not before:
        return None if automatic else Check(name, 0)
    return Check(name, len(before), *(float(np.median(x) / sphere.ARCSEC) for x in (before, after)))


def _another_survey(snapshots: list[Snapshot], request: Request) -> list[str]:
    """With an automatic reference: the best cached survey that it did not use."""
    if request.reference != ["auto"] or not any(one.catalogue for one in snapshots):
        return []
    used = {name for one in snapshots if one.catalogue for name in one.catalogue.name.split("+")}
    fields = [
        one.circle.with_radius(one.catalogue.searched_rad) for one in snapshots if one.catalogue
    ]
    for survey in ranked(fields[0], snapshots[0].observation):
        found = (cached(survey, field) for field in fields)
        if survey.name not in used and all(one and len(one[0]) for one in found):
            return [survey.key]
    return []
