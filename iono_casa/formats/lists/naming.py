"""Find which columns hold coordinates, and pair them into positions."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from iono_casa.formats.lists.candidate import Candidate, Role, candidate_of, role_of
from iono_casa.formats.lists.choices import listed
from iono_casa.formats.lists.notation import halves_of, read_angle
from iono_casa.formats.lists.placeholders import is_placeholder
from iono_casa.formats.lists.sheet import SAMPLE_ROWS, Sheet
from iono_casa.formats.lists.split import split_positions, with_sign
from iono_casa.formats.text.cells import NULLS
from iono_casa.formats.units import degrees_in

_J2000 = re.compile(r"j?2000|icrs|fk5|j")
_COMBINED = re.compile(r"coord|radec|ra\W*_?dec|(?<![a-z])(pos|position|dir|direction)(?![a-z])")
_NOT_ON_THE_SKY = re.compile(
    r"err|sig|unc|rms|off|diff|shift|resid|pix|iono_|^(e|d|pm|delta)_?(ra|alpha)|_e$"
)
_COUNTERPARTS = (
    *(("ra", "dec"), ("ra", "de"), ("ra", "decl"), ("lon", "lat"), ("long", "lat")),
    *(("longitude", "latitude"), ("lambda", "beta"), ("l", "b")),
)
# Rows read to judge a column by its content. Chosen by hand: more see past blanks, but take longer.
_JUDGED_ROWS = 50
_NO_COORDINATE = re.compile(r"mag|flux|err|flag|pixel|_image$", re.IGNORECASE)
_NO_ANGLE_UNIT = re.compile(r"mag|jy|pix|count|hz|yr|\*\*2")
# A coordinate may have some bad rows. Chosen by hand: less offers columns that only partly fit.
_LEAST_SHARE_ON_SKY = 0.8


def candidates(sheet: Sheet) -> list[Candidate]:
    """Return every position that the columns' names, UCDs or notation show."""
    found = split_positions(sheet)
    taken = {name for candidate in found for name in candidate.columns}
    found += _combined(sheet, taken)
    taken |= {candidate.ra[0] for candidate in found}
    found += [with_sign(sheet, pair, taken) for pair in _paired(sheet, taken)]
    taken |= {candidate.ra[0] for candidate in found}
    others = _l_and_b(sheet) + _world(sheet)
    return found + [pair for pair in others if pair.ra[0] not in taken]


def could_be_position(sheet: Sheet, name: Candidate) -> bool:
    """Say whether most of a pair's first values lie on the sky, in any unit that they may have."""
    if name.ra == name.dec or len(name.ra + name.dec) > 2:
        return True  # these were found by their content
    return _holds_angles(sheet, name.ra[0], 360) and _holds_angles(sheet, name.dec[0], 90)


def how_to_name(sheet: Sheet, keys: str = "ra=NAME,dec=NAME") -> str:
    """Tell the user how to name the positions, offering only columns that could hold them."""
    names = [
        name
        for name in sheet.columns
        if not _NO_COORDINATE.search(name)
        and _holds_angles(sheet, name, 360)
        and not _counts_rows(sheet, name)
    ]
    latitudes = [name for name in names if _holds_angles(sheet, name, 90)]
    if len(names) < 2 or not latitudes:
        return "No two of its columns can hold sky coordinates. Add RA and Dec, in degrees."
    only = f" The declination can only be {latitudes[0]}." * (len(latitudes) == 1)
    return f"Name them with columns='{keys}', from {listed(names)}.{only}"


def _holds_angles(sheet: Sheet, name: str, most_deg: float) -> bool:
    unit = sheet.unit(name).lower()
    if _NO_ANGLE_UNIT.search(unit):
        return False
    cells = [cell for cell in sheet.strings(name, SAMPLE_ROWS) if cell.lower() not in NULLS]
    sizes = np.abs([angle.value if (angle := read_angle(cell)) else np.nan for cell in cells])
    sizes = sizes[~is_placeholder(sizes)] * min(degrees_in(unit) or 1, 1)
    return bool(len(sizes) and np.mean(sizes <= most_deg) > _LEAST_SHARE_ON_SKY)


def _counts_rows(sheet: Sheet, name: str) -> bool:
    cells = sheet.strings(name, _JUDGED_ROWS)
    is_whole = len(cells) > 2 and all(map(str.isdecimal, cells))
    return is_whole and all(int(a) < int(b) for a, b in pairwise(cells))


def guesses(sheet: Sheet, taken: set[str]) -> list[Candidate]:
    """Return pairs of the other columns that may be positions, such as RAopt and DEopt."""
    names = [n for n in sheet.columns if n not in taken and not _NOT_ON_THE_SKY.search(n.lower())]
    known = {name.lower(): name for name in names}
    pairs = [
        (name, known[other])
        for (key, name), (first, second) in product(known.items(), _COUNTERPARTS)
        for at in re.finditer(first, key)
        if (other := key[: at.start()] + second + key[at.end() :]) in known
    ]
    text = [name for name in names if _is_sexagesimal(sheet, name)]
    pairs += [pair for pair in pairwise(sheet.columns) if set(pair) <= set(text)]
    return [replace(candidate_of(sheet, *pair), is_guess=True) for pair in dict.fromkeys(pairs)]


def lone_coordinates(sheet: Sheet, taken: set[str]) -> list[str]:
    """Return those of the other columns that are named or described as coordinates."""
    found = []
    for name, column in sheet.columns.items():
        role = role_of(column)
        described = re.match(r"pos\.(eq|galactic|ecliptic)(;|$)", column.ucd)
        vector = sheet.is_array(name) and _names_a_position(name)
        # GL and GB are too short to be taken at their word.
        named = role and not role.is_doubtful and role.stem not in ("gl", "gb")
        if name not in taken and (named or described or vector):
            found.append(name)
    return found


def _paired(sheet: Sheet, taken: set[str]) -> list[Candidate]:
    """Pair longitudes with latitudes, best names first. A tie is recorded as a rival."""
    roles = {n: role for n, c in sheet.columns.items() if n not in taken and (role := role_of(c))}
    costs = {
        (ra, dec): cost
        for ra, dec in product(roles, repeat=2)
        if (cost := _cost(roles[ra], roles[dec])) is not None
    }
    chosen: list[tuple[str, str]] = []
    free = set(roles)
    for pair in sorted(costs, key=costs.__getitem__):
        if free >= set(pair):
            chosen.append(pair)
            free -= set(pair)
    for pair in sorted(costs, key=costs.__getitem__):
        if free & set(pair):
            shared = next(other for other in chosen if set(other) & set(pair))
            if costs[pair][:3] == costs[shared][:3]:
                chosen.append(pair)
                free -= set(pair)
    places = {name: at for at, name in enumerate(roles)}
    return [candidate_of(sheet, *pair) for pair in sorted(chosen, key=lambda p: places[p[0]])]


def _cost(ra: Role, dec: Role) -> tuple[int, ...] | None:
    """Return a sort key for how poorly two names go together, or None if they cannot."""
    if (ra.axis, dec.axis) != ("ra", "dec") or ra.frame != dec.frame:
        return None
    first, second = ([w for w in role.core if not _J2000.fullmatch(w)] for role in (ra, dec))
    if first != second:
        return None
    doubt = sum(2 * role.is_doubtful + (role.stem == "ucd") for role in (ra, dec))
    text = [bool({"hms", "dms", "str", "string", "sexa"} & set(role.words)) for role in (ra, dec)]
    terse = dec.stem == "de" and not dec.words
    return doubt, ra.core != dec.core, terse, text[0] != text[1], ra.words != dec.words


def _names_a_position(name: str) -> bool:
    return bool(_COMBINED.search(name.lower())) and not _NOT_ON_THE_SKY.search(name.lower())


def _glance(sheet: Sheet, name: str) -> list[str]:
    return list(filter(None, sheet.strings(name, _JUDGED_ROWS))) if sheet.is_text(name) else []


def _is_sexagesimal(sheet: Sheet, name: str) -> bool:
    angles = [read_angle(cell) for cell in _glance(sheet, name)]
    return 2 * sum(angle.fields > 1 for angle in angles if angle) > len(angles)


def _combined(sheet: Sheet, taken: set[str]) -> list[Candidate]:
    """Find columns with both coordinates in a cell. Two bare numbers need a name that says so."""
    found = []
    for name, column in sheet.columns.items():
        cells = [] if name in taken else _glance(sheet, name)
        firsts = [
            read_angle(cell[slice(*spans[0])]) for cell in cells if (spans := halves_of(cell))
        ]
        if 2 * len(firsts) <= len(cells):
            continue
        named = _names_a_position(name) or bool(re.match(r"pos\.(eq|galactic)(;|$)", column.ucd))
        if named or all(first and first.fields == 3 for first in firsts):
            pair = candidate_of(sheet, name, name)
            frame = "galactic" if "gal" in pair.words else pair.frame
            found.append(replace(pair, frame=frame, doubt=1 if named else 3))
    return found


def _world(sheet: Sheet) -> list[Candidate]:
    """Find SExtractor's X_WORLD and Y_WORLD. They rank last, as their frame is the image's."""
    return [
        Candidate((name,), (other,), (parts[1].lower(),) if parts[1] else (), doubt=5)
        for name in sheet.columns
        if (parts := re.fullmatch(r"X(WIN|PEAK|PSF)?_WORLD", name, re.IGNORECASE))
        and (other := sheet.find(f"Y{name[1:]}"))
    ]


def _l_and_b(sheet: Sheet) -> list[Candidate]:
    """Find Galactic `l` and `b`, and the longitudes of astropy's SkyCoord columns."""
    names = {name.lower(): name for name in sheet.columns}
    found = []
    for key, name in names.items():
        frame = sheet.columns[name].frame
        if (parts := re.fullmatch(r"(.*\.)?l(_?deg)?", key)) and (
            other := names.get(f"{parts[1] or ''}b{parts[2] or ''}")
        ):
            found.append(Candidate((name,), (other,), frame="galactic"))
        elif frame and key.endswith(".lon") and (other := names.get(key[:-3] + "lat")):
            found.append(Candidate((name,), (other,), frame=frame))
    return found
