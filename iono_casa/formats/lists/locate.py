"""Choose a list's main position, its other copies, and the reference side of a cross-match."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.errors import IonoError
from iono_casa.formats.lists.axis import CoordinateAxis
from iono_casa.formats.lists.candidate import Candidate, candidate_of
from iono_casa.formats.lists.choices import ColumnChoices, chosen_column
from iono_casa.formats.lists.naming import candidates, could_be_position, guesses, how_to_name
from iono_casa.formats.lists.position import Covers, Position, resolve_position
from iono_casa.formats.lists.sheet import SAMPLE_ROWS, Sheet, frame_named, is_equatorial
from iono_casa.formats.lists.split import of_fields, split_at, with_sign

# How far columns may lie from the main position and still count as the same sources. All are chosen
# by hand: a wider limit finds more copies, but may take an unrelated position for one.
_PEAK_ARCSEC = 600.0  # between the peak and the centre of a large source
_CONVERSION_ARCSEC = 1.5  # between two programs' conversions to another frame
# Ecliptic coordinates seldom say whether they include nutation (17 arcsec) or aberration (21).
_ECLIPTIC_ARCSEC = 40.0
# Columns that only look like a position are taken for one if they lie this near to the sources.
_NEAR_ARCSEC = 3600.0
_LIKELY_FRAMES = ("icrs", "fk4", "galactic", "ecliptic")
_SIXTIETHS = r"[0-5]\d [0-5]\d(\.\d*)?"
_SPLIT_POSITION = re.compile(rf"([01]\d|2[0-3]) {_SIXTIETHS} [-+][0-8]\d {_SIXTIETHS}")


def main_position(
    sheet: Sheet, choices: ColumnChoices, covers: Covers | None = None, as_reference: bool = False
) -> Position:
    """Return the position at which each source was measured or, in a reference, truly is."""
    frame = frame_named(choices.frame)
    if choices.ra:
        return resolve_position(
            sheet, _chosen(sheet, choices.ra, choices.dec), choices.unit, frame, covers
        )
    ranked = ranked_positions(sheet)
    if as_reference:
        truest = max(name.true_or_apparent for name in ranked)
        ranked = [name for name in ranked if name.true_or_apparent == truest]
    try:
        best = resolve_position(sheet, ranked[0], choices.unit, frame, covers)
    except IonoError:
        # Text beside bare numbers tells their unit.
        text = [name for name in ranked[1:] if _is_sexagesimal(sheet, name)]
        told = text and _copy(resolve_position(sheet, text[0], frame=frame), ranked[0])
        if not told:
            raise
        return told
    for rival in ranked[1:]:
        if _rank(sheet, rival) == _rank(sheet, best.name) and not _copy(best, rival, slack=True):
            raise IonoError(
                f"{sheet.path}: {best.name.label} and {rival.label} are different positions. Say "
                f"which to use, as in columns='ra={rival.ra[0]},dec={rival.dec[0]}'."
            )
    return best


def ranked_positions(sheet: Sheet) -> list[Candidate]:
    """Return the columns that could be the main position, the likeliest first."""
    ranked = sorted(_candidates(sheet), key=lambda name: _rank(sheet, name))
    # Values settle a tie, and no more: behind an empty column may stand another source's position.
    tied = [name for name in ranked if _rank(sheet, name) == _rank(sheet, ranked[0])]
    possible = [name for name in tied if could_be_position(sheet, name)] if tied[1:] else tied
    return (possible or tied[:1]) + ranked[len(tied) :]


def other_positions(main: Position) -> Iterator[tuple[Candidate, Position | None]]:
    """Return each other pair of columns, with its positions if they are of the same sources."""
    named = _candidates(main.sheet, required=False)
    for name in named:
        if not name.columns <= main.name.columns:
            yield name, _copy(main, name)
    taken = main.name.columns.union(*(name.columns for name in named))
    for name in guesses(main.sheet, taken):
        if not name.columns & taken and _copy(main, name, within_arcsec=_NEAR_ARCSEC):
            taken |= name.columns
            yield name, _copy(main, name)


def has_positions(sheet: Sheet) -> bool:
    """Say whether `main_position` has columns to choose from."""
    return bool(_candidates(sheet, required=False))


def matched_positions(
    sheet: Sheet, choices: ColumnChoices, covers: Covers | None = None
) -> tuple[Position, Position]:
    """Return the measured and the reference side of a cross-match table."""
    named = [
        _chosen(sheet, ra, dec) if ra else None
        for ra, dec in ((choices.ra, choices.dec), (choices.refra, choices.refdec))
    ]
    if not (sides := matched_names(sheet, named)):
        raise IonoError(
            f"{sheet.path}: does not show which columns are measured positions and which are "
            f"references. {how_to_name(sheet, 'ra=NAME,dec=NAME,refra=NAME,refdec=NAME')}"
        )
    return (
        resolve_position(sheet, sides[0], choices.unit, frame_named(choices.frame), covers),
        resolve_position(sheet, sides[1], choices.unit, frame_named(choices.refframe), covers),
    )


def matched_names(
    sheet: Sheet, named: list[Candidate | None]
) -> tuple[Candidate, Candidate] | None:
    """Return the measured and reference columns, or None if unclear. Some may be `named`."""
    taken = [name.ra for name in named if name]
    free = [n for n in _candidates(sheet, required=False) if n.ra not in taken and not n.is_peak]
    free = [name for name in free if could_be_position(sheet, name)] if free[2:] else free
    # A Galactic pair beside equatorial ones is a copy, and no side of its own.
    if len(plain := [n for n in free if is_equatorial(n.frame) and n.doubt < 2]) >= 2 - len(taken):
        free = plain
    free.sort(key=lambda name: (name.doubt, _is_sexagesimal(sheet, name)))
    measured = named[0] or min(free, key=lambda name: name.reference_score, default=None)
    reference = named[1] or max(free, key=lambda name: name.reference_score, default=None)
    if (
        not measured
        or not reference
        or (not taken and measured.reference_score == reference.reference_score)
    ):
        return None
    return measured, reference


def _chosen(sheet: Sheet, ra: str, dec: str) -> Candidate:
    """Return the columns that a user named, with their minutes, seconds and sign."""
    first, second = _fields(sheet, ra), _fields(sheet, dec)
    if len(first) > 1 or len(second) > 1:
        if len(second) > max(len(first), 1):
            return replace(of_fields(sheet, first, second[1:]), sign=second[0])
        return of_fields(sheet, first, second)
    (ra,), (dec,) = first, second
    if ra == dec:
        return candidate_of(sheet, ra, dec)
    for name in candidates(sheet):
        if len(name.ra + name.dec) > 2 and ra in name.ra and dec in (*name.dec, name.sign):
            return name
    names = list(sheet.columns)
    after = names[min(names.index(dec) + 1, len(names) - 1)]
    if (split := split_at(sheet, ra, after)) and split.sign == dec:
        return split
    return split_at(sheet, ra, dec) or with_sign(sheet, candidate_of(sheet, ra, dec), set())


def _fields(sheet: Sheet, chosen: str) -> tuple[str, ...]:
    names = [chosen] if sheet.find(chosen) else chosen.split(":")
    if len(names) > 4:
        raise IonoError(f"columns: {chosen!r} has too many parts. Write it as SIGN:D:M:S.")
    return tuple(chosen_column(sheet, name) for name in names)


def _is_sexagesimal(sheet: Sheet, name: Candidate) -> bool:
    return CoordinateAxis.pair(sheet, name)[0].is_sexagesimal


def _candidates(sheet: Sheet, required: bool = True) -> list[Candidate]:
    found = candidates(sheet) or _by_content(sheet)
    if required and not found:
        raise IonoError(f"{sheet.path}: no columns are named as positions. {how_to_name(sheet)}")
    return found


def _by_content(sheet: Sheet) -> list[Candidate]:
    """Find a position in a table with no header, from a pair of sexagesimal columns."""
    names = list(sheet.columns)
    if names[0] != "col1":
        return []
    kinds = [CoordinateAxis(sheet, (name,)).is_sexagesimal for name in names]
    pairs = [Candidate((a,), (b,)) for a, b in pairwise(names)]
    text = [pair for at, pair in enumerate(pairs) if kinds[at] and kinds[at + 1]]
    if not text:
        sixes = (names[at : at + 6] for at in range(len(names) - 5))
        split = [six for six in sixes if _is_split_position(sheet, six)]
        return [Candidate(tuple(six[:3]), tuple(six[3:])) for six in split if len(split) == 1]
    if len(text) != 1:
        return []
    known = resolve_position(sheet, text[0])
    return [pair for pair in pairs if pair is text[0] or _copy(known, pair)]


def _is_split_position(sheet: Sheet, names: list[str]) -> bool:
    """Say whether six columns read as ``10 02 00.0 -00 15 00`` in nearly every row."""
    rows = zip(*(sheet.strings(name, SAMPLE_ROWS) for name in names), strict=True)
    return bool(np.mean([bool(_SPLIT_POSITION.fullmatch(" ".join(row))) for row in rows]) > 0.9)


def _rank(sheet: Sheet, name: Candidate) -> tuple[int, ...]:
    """Return a sort key that puts the likeliest main position first."""
    text = _is_sexagesimal(sheet, name)
    converted = name.frame not in ("", "icrs")
    computed = name.ra[0].startswith("_")
    unlikely = name.doubt > 1, name.is_reference, name.is_peak, converted, name.doubt
    return *unlikely, text, name.reference_score, not name.main, name.is_qualified, computed


def _copy(
    main: Position, name: Candidate, slack: bool = False, within_arcsec: float = 0.0
) -> Position | None:
    """Return the other columns as a position, if in some unit and frame they repeat the main one.

    They must do so to within their digits, unless `within_arcsec` is given.
    """
    if name.is_reference and not main.name.is_reference and not within_arcsec:
        return None
    frames = [main.frame * (not name.frame and not main.name.frame)]
    if "ecliptic" in name.frame:
        frames += ["ecliptic", "ecliptic:1950"]
    elif not name.frame or name.is_guess:
        frames += [frame for frame in _LIKELY_FRAMES if frame not in frames]
    for frame, unit in product(frames, ("", "deg", "hour", "rad")):
        try:
            other = resolve_position(main.sheet, name, unit, frame)
            both = np.flatnonzero(np.isfinite(other.native[0] + main.native[0]))[:SAMPLE_ROWS]
            apart_rad = sphere.separation(main.xyz(both), other.xyz(both))
        except IonoError:
            continue
        allowed = within_arcsec or _allowed_arcsec(main, other, slack)
        if len(both) and np.median(apart_rad) <= allowed * sphere.ARCSEC:
            return other
    return None


def _allowed_arcsec(main: Position, other: Position, slack: bool) -> float:
    if other.name.is_peak and not other.name.is_guess:
        return _PEAK_ARCSEC
    steps = sum(axis.step_deg for pair in (main, other) for axis in (pair.ra, pair.dec))
    rounded = main.ra.is_sexagesimal or other.ra.is_sexagesimal or other.frame != main.frame
    allowed = 0.06 + 3600 * steps * (rounded or 0.25)
    if slack or other.frame != main.frame or "_" in (main.name.ra[0][0], other.name.ra[0][0]):
        allowed += _CONVERSION_ARCSEC
    return min(allowed + _ECLIPTIC_ARCSEC * ("ecliptic" in main.frame + other.frame), 120)
