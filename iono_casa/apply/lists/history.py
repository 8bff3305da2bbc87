"""Detect that a list has been corrected before, from its notes, its columns or its positions."""

from __future__ import annotations

import numpy as np

from iono_casa.apply import history
from iono_casa.core import sphere
from iono_casa.core.errors import IonoError
from iono_casa.formats.lists.position import Position
from iono_casa.formats.lists.sheet import Sheet
from iono_casa.solution.content import SolutionData

# Fewer calibrators than this could be a handful of test positions typed from the reference.
_LEAST_CALIBRATORS = 10
# Only this many rows are searched for calibrators, which bounds the time that the check takes.
_MOST_ROWS = 200_000


def check_history(
    sheet: Sheet, notes: list[str], data: SolutionData, inverse: bool, force: bool
) -> list[str]:
    """Refuse a solution that a list's history already records, and warn of any other.

    `notes` are the history lines of the table `sheet`, and `data` is the solution. `inverse` and
    `force` are those of ionoapply.
    """
    sign = -1 if inverse else 1
    if history.times_applied(notes, data.identity) * sign > 0:
        cause = f"{sheet.path}: {data.name} has been applied to it already"
        if not force:
            raise IonoError(f"{cause}. Use the original list, or set force to apply it twice.")
        return [f"{cause}, and is now applied again."]
    others = {step.identity for step in history.steps_in(notes)} - {data.identity}
    if any(history.times_applied(notes, other) * sign > 0 for other in others):
        return [f"{sheet.path}: another solution has been applied to it already."]
    return []


def signs_of_correction(main: Position, data: SolutionData, inverse: bool) -> list[str]:
    """Warn if a list that has lost its history, as by being saved anew, seems corrected."""
    sheet = main.sheet
    if column := sheet.find("iono_east", "iono_north", "iono_flag", "iono_error"):
        cause = f"has the column {column}, so a solution has been applied to it already"
    elif not inverse and _holds_corrected_calibrators(main, data):
        cause = f"has the calibrators of {data.name} at their corrected positions already"
    else:
        return []
    return [f"{sheet.path}: {cause}. It is moved again: check that this is what you want."]


def _holds_corrected_calibrators(main: Position, data: SolutionData) -> bool:
    used = data.matches[data.matches["used"] & np.isfinite(data.matches["ra"])]
    rows = np.flatnonzero(np.isfinite(main.native[0]))[:_MOST_ROWS]
    if min(len(used), len(rows)) < _LEAST_CALIBRATORS or data.static is None:
        return False
    from scipy.spatial import KDTree

    apparent = sphere.to_xyz(used["ra"], used["dec"])
    corrected = data.at().correct(apparent)
    listed = KDTree(main.xyz(rows), balanced_tree=False)
    to_corrected, to_apparent = (listed.query(xyz)[0] for xyz in (corrected, apparent))
    there = int((to_corrected < 0.2 * to_apparent).sum())
    return there >= max(_LEAST_CALIBRATORS, len(used) / 2)
