"""Find positions that are split over columns of hours or degrees, minutes, seconds and sign."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from iono_casa.core.arrays import Floats
from iono_casa.core.errors import IonoError
from iono_casa.formats.lists.candidate import Candidate, frame_in_words, role_in
from iono_casa.formats.lists.notation import SIGNS, read_angle
from iono_casa.formats.lists.sheet import Sheet
from iono_casa.formats.text.cells import plain

_PARTS = {
    "h": "hours?|hrs?|hh?",
    "d": "degrees?|degs?|dd?",
    "m": "(?:arc_?|a)?(?:minutes?|mins?)|arcm|am|mm?|'",
    "s": "(?:arc_?|a)?(?:seconds?|secs?)|arcs|as|ss?|\"|''",
    "sign": r"sign|sgn|sig|sn|si|hemisphere|hemi?|n/?s|pm|[-+/\u2212±]+|_$",
}
# Rows read to judge a column by its content. Chosen by hand: more see past blanks, but take longer.
_JUDGED_ROWS = 200


class _Part(NamedTuple):
    """One reading of a column's name. `axis` is "" for a bare `min`, and `part` for a bare `ra`."""

    axis: str
    part: str
    words: tuple[str, ...] = ()


@lru_cache(maxsize=4096)
def _readings(name: str) -> tuple[_Part, ...]:
    """Return what a name such as RAh, DE-, dec_min, h_ra, RA1950m or a bare m may stand for."""
    name = re.sub(r"[\s.()\[\]]+", "_", name.lower().replace("r.a.", "ra"))
    name = re.sub(r"(?<=\w)-(?=[a-z])", "_", name)
    found = []
    for part, spellings in _PARTS.items():
        if re.fullmatch(rf"(?:{spellings})_?\d*", name):
            found.append(_Part("", part))
        for word in re.finditer(spellings, name):
            rest = f"{name[: word.start()]}_{name[word.end() :]}".strip("_")
            rest = {"r": "ra", "d": "dec"}.get(rest, rest)
            if (role := role_in(rest)) and not role.frame:
                found.append(_Part(role.axis, part, role.core))
    if not found and (role := role_in(name)) and not role.frame:
        found.append(_Part(role.axis, "", role.core))
    return tuple(found)


def _said(sheet: Sheet, name: str, *parts: str) -> Iterator[_Part]:
    column = sheet.columns[name]
    return (one for one in _readings(column.title or name) if one.part in parts)


def _values(sheet: Sheet, name: str) -> Floats:
    """Return the magnitudes of the first cells that are not blank, with NaN for non-numbers."""
    angles = map(read_angle, filter(None, sheet.strings(name, _JUDGED_ROWS)))
    return np.abs([a.value if a and a.fields == 1 and not a.unit_deg else np.nan for a in angles])


def _fits(sheet: Sheet, name: str, most: float, whole: bool) -> bool:
    """Say whether the column could be one field of an angle, leaving placeholders aside."""
    values = _values(sheet, name)
    good = values <= most
    return bool(good.any() and good.mean() >= 0.5 and not (whole and (values[good] % 1).any()))


def _field_after(sheet: Sheet, before: str, axis: str, lead: str, part: str) -> str | None:
    """Return the column that is named as the minutes or seconds of an angle, or None.

    Parameters
    ----------
    sheet
        The list.
    before
        The column of the preceding field, after which the search starts.
    axis
        "ra" or "dec".
    lead
        The column of the angle's hours or degrees.
    part
        The field that is wanted, "m" or "s".
    """
    names = list(sheet.columns)
    at = names.index(before)
    words = {one.words for one in _said(sheet, lead, "", "h", "d") if one.axis == axis} or {()}
    for name in names[at + 1 :] + names[:at]:
        is_next = names.index(name) == at + 1
        for one in _said(sheet, name, part):
            own = one.axis == axis and (one.words in words or is_next)
            if (
                (own or (is_next and not one.axis))
                and name != lead
                and _fits(sheet, name, 60, False)
            ):
                return name
    return None


def _named_fields(sheet: Sheet, lead: str, axis: str) -> tuple[str, ...]:
    found = [lead]
    for part in "ms":
        name = _field_after(sheet, found[-1], axis, lead, part)
        if not name or not _fits(sheet, found[-1], 360, whole=True):
            break
        found.append(name)
    return tuple(found)


def _next_fields(sheet: Sheet, lead: str, other: str) -> tuple[str, ...]:
    """Return a column and the two after it, if their values are those of a split angle."""
    names = list(sheet.columns)
    three = names[names.index(lead) :][:3]
    limits = (360, True), (60, True), (60, False)
    if len(three) < 3 or other in three:
        return (lead,)
    is_split = all(_fits(sheet, name, *limit) for name, limit in zip(three, limits, strict=True))
    return tuple(three) if is_split else (lead,)


def split_at(sheet: Sheet, ra: str, dec: str) -> Candidate | None:
    """Return the position that starts in these columns, if minutes and seconds go with them."""
    fields = [_named_fields(sheet, ra, "ra"), _named_fields(sheet, dec, "dec")]
    unnamed = [_next_fields(sheet, ra, dec), _next_fields(sheet, dec, ra)]
    longest = [max(pair, key=len) for pair in zip(fields, unnamed, strict=True)]
    if min(map(len, longest)) > 1:
        fields = longest
    if max(map(len, fields)) == 1 or set(fields[0]) & set(fields[1]):
        return None
    return of_fields(sheet, *fields)


def of_fields(sheet: Sheet, ra: tuple[str, ...], dec: tuple[str, ...]) -> Candidate:
    """Return the position in these fields, with the frame, unit and sign that go with them."""
    lead = next(_said(sheet, ra[0], "h", "d", ""), _Part("ra", ""))
    in_degrees = lead.part == "d" or sheet.unit(ra[0]).lower().startswith("deg")
    frame = frame_in_words(lead.words) or sheet.columns[ra[0]].frame
    found = Candidate(ra, dec, (*lead.words, *["deg"] * in_degrees), frame)
    return with_sign(sheet, found, set())


def split_positions(sheet: Sheet) -> list[Candidate]:
    """Return every split position that is named as one: RAh RAm RAs DE- DEd DEm DEs and its kin."""
    names = list(sheet.columns)

    def leads(axis: str, *parts: str) -> dict[str, tuple[str, ...]]:
        said = ((n, one) for n in names for one in _said(sheet, n, *parts))
        found = {n: one.words for n, one in said if one.axis == axis or (not one.axis and one.part)}
        return {n: words for n, words in found.items() if _fits(sheet, n, 360, whole=True)}

    hours, degrees = leads("ra", "h", "d", ""), leads("dec", "d", "")
    pairs = [(ra, dec) for ra in hours for dec in degrees if ra != dec]
    found = [
        one for ra, dec in pairs if hours[ra] == degrees[dec] and (one := split_at(sheet, ra, dec))
    ]
    if len(names) >= 6:  # RA1 RA2 RA3 and DEC1 DEC2 DEC3
        found += _numbered(sheet)
    # Where DEdeg and DEd could both lead the same minutes, the nearer one does.
    found.sort(key=lambda one: np.ptp([names.index(name) for name in one.columns]))
    chosen: list[Candidate] = []
    for one in found:
        if not any(one.columns & other.columns for other in chosen):
            chosen.append(one)
    return sorted(chosen, key=lambda one: names.index(one.ra[0]))


def _numbered(sheet: Sheet) -> list[Candidate]:
    ra, dec = sheet.find("ra1"), sheet.find("dec1", "de1")
    found = ra and dec and sheet.find("ra3") and split_at(sheet, ra, dec)
    return [replace(found, words=())] if found else []


def with_sign(sheet: Sheet, position: Candidate, taken: set[str]) -> Candidate:
    """Return the position, with the column of its declination's sign if there is one."""
    names, lead = list(sheet.columns), position.dec[0]
    is_split, at = len(position.dec) > 1, names.index(lead)
    words = {one.words for one in _said(sheet, lead, "d", "")} | {()}
    between = names[at - 1] if at > 1 and names[at - 2] == position.ra[-1] else ""
    beside = {
        names[at - 1] if at else "",
        *(b for a, b in pairwise(names) if a == position.dec[-1]),
    }
    for name in sorted(names, key=lambda name: abs(names.index(name) - at + 0.1)):
        if name in taken or name in position.columns:
            continue
        said = list(_said(sheet, name, "sign"))
        own = any(one.axis == "dec" and one.words in words for one in said)
        bare = any(not one.axis for one in said) and (is_split or name == between)
        if not (own or bare or (is_split and name in beside)):
            continue
        cells = {plain(cell).lower() for cell in sheet.strings(name, _JUDGED_ROWS)}
        cells = {re.sub(r"\.0*$", "", cell) for cell in cells}
        if own or bare:
            if cells == {""} or (any(cell in SIGNS for cell in cells - {""}) and "0" not in cells):
                return replace(position, sign=name)
            if is_split and (cells <= {"0", "1", "true", "false"} or name == between):
                raise IonoError(
                    f"{sheet.path}: {name} seems to hold the sign of {lead}, but it is not clear "
                    "which of its values is south. Write + and - in it."
                )
        elif _are_signs(cells, before=names.index(name) < at):
            return replace(position, sign=name)
    return position


def _are_signs(cells: set[str], before: bool) -> bool:
    """Judge by content whether a column holds signs. After the seconds, a minus may be a flag."""
    return cells <= set(SIGNS) and cells != {""} if before else cells == {"n", "s"}
