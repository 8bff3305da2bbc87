"""Test a solution against a second reference, which takes no part in the fit."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.infield.matching.match import Catalogue
from iono_casa.infield.snapshot import Snapshot
from iono_casa.ladder.catalogues import catalogue_for, max_offset_for
from iono_casa.ladder.request import Request
from iono_casa.solution.content import SolutionData
from iono_casa.solution.info import Check
from iono_casa.solution.mapping import SkyMapping
from iono_casa.surveys.choose import rank_surveys
from iono_casa.surveys.fetch import read_cached
from iono_casa.surveys.records import survey_named

# A correction of no effect changes the median by a few per cent either way.
_WORSE = 1.05
# Each snapshot of a series costs another matching, and a few stand for the rest.
_MOST_SNAPSHOTS = 5
# The limits of `_lone_pairs`, all chosen by hand. With more references than this, a failed vote
# means that they do not match.
_MOST_REFERENCES = 30
# The highest chance that an unrelated source lies within reach of a reference.
_MOST_CHANCE = 0.05
# The reach is this many times the largest correction, so that one of the wrong sign is seen too.
_REACH_IN_CORRECTIONS = 2.0
_USUAL_BEAM_ARCSEC = 10.0


def check_summary(check: Check | None) -> list[str]:
    """Give the summary's line about the check, if any sources were compared."""
    if check is None or check.offset_before_arcsec is None:
        return []
    before, after = check.offset_before_arcsec, check.offset_after_arcsec
    return [
        f"Check against {check.reference}, which was not fitted: {check.n_matched} sources are a "
        f'median of {before:.1f}" off before and {after:.1f}" after.'
    ]


def check_warnings(check: Check | None) -> list[str]:
    """Give a warning if the check failed or could not be made."""
    if check is None:
        return []
    before, after = check.offset_before_arcsec, check.offset_after_arcsec
    if before is None or after is None:
        return [f"No source matches {check.reference}, so the correction was not checked."]
    if after <= _WORSE * before:
        return []
    return [
        f"The correction makes positions worse against {check.reference}: from a median of "
        f'{before:.1f}" to {after:.1f}". One of the two catalogues is '
        f"off in this field. If you trust {check.reference}, make it the reference."
    ]


def refuse_own_reference(check: list[str], reference: list[str]) -> None:
    """Refuse a check catalogue that is also the reference, since it would prove nothing."""
    if "self" in check:
        raise IonoError('check="self" would prove nothing. Give a survey, a catalogue or an image.')
    if "self" in reference and len(reference) > 1:
        raise IonoError('reference="self" uses no catalogue, so give it alone, or leave it out.')

    def identity(name: str) -> object:
        path = Path(name).expanduser()
        return path.resolve() if path.exists() else survey_named(name)

    for name in check:
        if identity(name) is not None and identity(name) in map(identity, reference):
            raise IonoError(f"{name}: is the reference, so it cannot check the fit. Give another.")


def checked(
    data: SolutionData, snapshots: list[Snapshot], request: Request, warnings: list[str]
) -> Check | None:
    """Compare positions with the check catalogue, or give None if there is no check to make.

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
        paired = paired.matched(max_offset_for(snapshot, request))
        mapping = data.at(known.frequency_hz, None if data.static else known.time_mjd)
        if (matching := paired.matching) is not None:
            seen, true = paired.usable.xyz[matching.rows], matching.partners.xyz
        else:
            seen, true = _lone_pairs(paired, catalogue, mapping)
        if not len(seen):
            continue
        before += sphere.separation(seen, true).tolist()
        after += sphere.separation(mapping.correct(seen), true).tolist()
    if not before:
        return None if automatic else Check(name, 0, None, None)
    return Check(name, len(before), *(float(np.median(x) / sphere.ARCSEC) for x in (before, after)))


def _another_survey(snapshots: list[Snapshot], request: Request) -> list[str]:
    """Choose the best cached survey that an automatic reference did not use."""
    if request.reference != ["auto"] or not any(one.catalogue for one in snapshots):
        return []
    used = {name for one in snapshots if one.catalogue for name in one.catalogue.name.split("+")}
    fields = [
        one.circle.with_radius(one.catalogue.searched_rad) for one in snapshots if one.catalogue
    ]
    for survey in rank_surveys(fields[0], snapshots[0].observation):
        found = (read_cached(survey, field) for field in fields)
        if survey.name not in used and all(one and len(one[0]) for one in found):
            return [survey.key]
    return []


def _lone_pairs(
    snapshot: Snapshot, catalogue: Catalogue, mapping: SkyMapping
) -> tuple[Floats, Floats]:
    """Return the measured and true directions of references with just one source within reach.

    This is for a catalogue that has too few sources for a vote, such as ICRF3. The reach is a
    circle about the reference, so the correction's direction has no say in which pairs are found.
    There are none if the reach is so wide that a pair could be chance.
    """
    seen, true = snapshot.usable.xyz, catalogue.sources.xyz
    true = true[snapshot.circle.nearly_contains(true)]
    beam = snapshot.observation.beam
    reach_rad = (beam.mean_arcsec if beam else _USUAL_BEAM_ARCSEC) * sphere.ARCSEC
    corrections_rad = sphere.separation(mapping.correct(seen), seen)
    reach_rad += _REACH_IN_CORRECTIONS * float(np.nanmax(corrections_rad))
    chance = len(seen) * (reach_rad / max(snapshot.circle.radius_rad, reach_rad)) ** 2
    if len(true) > _MOST_REFERENCES or not chance <= _MOST_CHANCE:
        return seen[:0], true[:0]
    near = true @ seen.T > np.cos(reach_rad)
    alone = near.sum(axis=1) == 1
    return seen[near[alone].argmax(axis=1)], true[alone]
