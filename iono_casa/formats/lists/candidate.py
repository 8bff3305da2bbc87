"""Work out from a column's name which coordinate it holds, in what unit and frame."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from iono_casa.formats.lists.sheet import Column, Sheet, frame_named

_LONGITUDE, _LATITUDE = "longitude|long|lon", "latitude|lat"
_STEMS = (  # axis, frame, spellings
    ("ra", "", "rightascension|ra|alpha"),
    ("dec", "", "declination|decl|dec|de|delta"),
    ("ra", "supergalactic", f"(?:sg|sgal|supergalactic)(?:{_LONGITUDE}|l)"),
    ("dec", "supergalactic", f"(?:sg|sgal|supergalactic)(?:{_LATITUDE}|b)"),
    ("ra", "galactic", f"(?:g|gal|galactic)(?:{_LONGITUDE}|l)|lii"),
    ("dec", "galactic", f"(?:g|gal|galactic)(?:{_LATITUDE}|b)|bii"),
    ("ra", "ecliptic", f"(?:e|ec|ecl|ecliptic)(?:{_LONGITUDE}|lambda)"),
    ("dec", "ecliptic", f"(?:e|ec|ecl|ecliptic)(?:{_LATITUDE}|beta)"),
)
_SYSTEM = "gal|galactic|sgal|supergalactic|ecl|ecliptic"
_PART = f"{_LONGITUDE}|{_LATITUDE}|l|b|lambda|beta"
_UCD = re.compile(r"pos[._](?:eq[._](ra|dec)|(\w*galactic|ecliptic)\.(lon|lat))", re.IGNORECASE)
NOTATION_WORDS = "degrees?|deg|dd|radians?|rad|hours?|hrs?|hms|dms|str|string|sexa?|text|h|d"
FRAME_WORDS = r"[jb]?(?:2000|1950|1900)(?:0)?|icrs|fk[45]|j|b"
_TRUE = "ref|reference|true"
_REFERENCE = f"{_TRUE}|cat|catalog|catalogue|model|known|survey|pub|expected"
_SURVEYS = "nvss|sumss|vlssr?|tgss|gleam|racs|wenss|first|texas|txs"
_APPARENT = "obs|observed|meas|measured|app|apparent"
_MEASURED = f"{_APPARENT}|img|image|src|source|fit|det"
_PEAK = "max|peak|centroid|cent(?:er|re)|mean|win|psf"
_KNOWN = f"{NOTATION_WORDS}|{FRAME_WORDS}|{_REFERENCE}|{_SURVEYS}|{_MEASURED}|{_PEAK}|[12]"
_NO_POSITION = re.compile(
    r"e|err\w*|\w*error|sig\w*|unc\w*|rms|std|off\w*|diff|shift|res\w*|pm|w|min|width|pix\w*|"
    r"u|q|n|f|l|o|r|flag|corr?r?el\w*|cosdec|iono"
)
_UNIT_WORDS = {"deg": "deg|degrees?|dd|d", "rad": "rad|radians?", "hour": "h|hrs?|hours?|hms"}


@dataclass(frozen=True)
class Candidate:
    """Columns that may hold a position, with the words of their name.

    Each of the two coordinates is in one column, or is split over several.

    Where `ra` and `dec` are the same column, it holds both. `sign` is a column with the sign of
    the declination. `doubt` counts names that often mean something else, as alpha does. A guess
    counts only if its values agree with those of another position.
    """

    ra: tuple[str, ...]
    dec: tuple[str, ...]
    words: tuple[str, ...] = ()
    frame: str = ""
    main: bool = False
    sign: str = ""
    doubt: int = 0
    is_guess: bool = False

    @property
    def columns(self) -> set[str]:
        """Return the names of all the columns that make up the position."""
        return {*self.ra, *self.dec, self.sign} - {""}

    def says(self, pattern: str) -> bool:
        """Say whether a word of the name matches the pattern."""
        return any(re.fullmatch(pattern, word) for word in self.words)

    @property
    def unit(self) -> str:
        """Return the unit that the name gives, or ""."""
        return next((unit for unit, words in _UNIT_WORDS.items() if self.says(words)), "")

    @property
    def is_qualified(self) -> bool:
        """Say whether the name has a word of unknown meaning, as ra_old has."""
        return not all(re.fullmatch(_KNOWN, word) and word != "b" for word in self.words)

    @property
    def is_peak(self) -> bool:
        """Say whether this is another estimate of the same source's place, such as its peak."""
        return self.says(_PEAK)

    @property
    def is_reference(self) -> bool:
        """Say whether the name says that the position was not measured here."""
        return self.says(f"{_REFERENCE}|{_SURVEYS}")

    @property
    def true_or_apparent(self) -> int:
        """Return 1 if the name calls these positions true, -1 if apparent, and otherwise 0."""
        return self.says(_TRUE) - self.says(_APPARENT)

    @property
    def is_labelled(self) -> bool:
        """Say whether the name says which side of a cross-match this is."""
        return self.is_reference or self.says(_MEASURED)

    @property
    def reference_score(self) -> int:
        """Score how far the name suggests a reference (over 0) or a measurement (under 0)."""
        said = 4 * (self.is_reference + self.true_or_apparent) - 4 * self.says(_MEASURED)
        return said + 2 * self.says(r"[jb]?\d{4,5}|icrs|fk[45]") + self.says("2") - self.says("1")

    @property
    def label(self) -> str:
        """Return the position's name as messages give it."""
        return "/".join(dict.fromkeys((self.ra[0], self.dec[0])))


class Role(NamedTuple):
    """The coordinate that one column holds.

    `axis` is "ra" for any longitude, or "dec". `words` are the rest of the column's name.
    """

    axis: str
    stem: str
    words: tuple[str, ...]
    frame: str = ""

    @property
    def core(self) -> tuple[str, ...]:
        """Return the words that say which position this is, and not how it is written."""
        return tuple(word for word in self.words if not re.fullmatch(NOTATION_WORDS, word))

    @property
    def is_doubtful(self) -> bool:
        """Say whether this is a bare alpha or delta, which may be no coordinate at all."""
        telling = (re.fullmatch(f"{NOTATION_WORDS}|{FRAME_WORDS}", word) for word in self.words)
        return self.stem in ("alpha", "delta") and not any(telling)


def role_of(column: Column) -> Role | None:
    """Return the coordinate that a column's name, or else its UCD, says it holds."""
    ucd, named = column.ucd.lower(), role_in(column.title or column.name)
    if "error" in ucd or (named and named.is_doubtful and ucd and not ucd.startswith("pos")):
        return None
    if (named and not named.is_doubtful) or not (described := _UCD.match(ucd)):
        return named
    axis = "ra" if described[1] == "ra" or described[3] == "lon" else "dec"
    return Role(axis, "ucd", (), described[2] or "")


@lru_cache(maxsize=4096)
def role_in(name: str) -> Role | None:
    """Return the coordinate that a name stands for."""
    name = re.sub(r"(?<![a-z])r\.a\.?", "ra", name.lower()).replace(".0", "")
    name = re.sub(r"right[\W_]*asc(ension)?", "ra", name)
    name = re.sub(rf"(?<![a-z])({_SYSTEM})[\W_]+({_PART})(?![a-z])", r"\1\2", name)
    name = re.sub(rf"(?<![a-z])({_PART})[\W_]*({_SYSTEM})(?![a-z])", r"\2\1", name)
    words = re.findall(r"[a-z0-9]+", name)
    if any(map(_NO_POSITION.fullmatch, words)):
        return None
    if {"delta", "d"} & set(words[:1]) and {"ra", "dec", "de"} & set(words[1:]):
        return None
    before = f"{_REFERENCE}|{_SURVEYS}|{_MEASURED}|{_PEAK}"
    for axis, frame, stems in _STEMS:
        for place, word in enumerate(words):
            if parts := re.fullmatch(rf"({before})?({stems})((?:{_KNOWN}){{0,3}})", word):
                joined = re.findall(rf"(?:{_KNOWN})(?=(?:{_KNOWN}){{0,2}}$)", parts[3])
                rest = [*words[:place], parts[1], *joined, *words[place + 1 :], frame]
                return Role(axis, parts[2], tuple(filter(None, rest)), frame)
    return None


def candidate_of(sheet: Sheet, ra: str, dec: str) -> Candidate:
    """Pair two columns as a position. A frame in their name overrides that of the header."""
    column = sheet.columns[ra]
    roles = [role_of(sheet.columns[name]) for name in (ra, dec)]
    role = roles[0] or Role("ra", "", tuple(re.findall(r"[a-z0-9]+", ra.lower())) * (ra == dec))
    doubt = sum(2 * one.is_doubtful + (one.stem == "ucd") for one in roles if one)
    pair = Candidate((ra,), (dec,), role.words, main="main" in column.ucd.lower(), doubt=doubt)
    if "pos.galactic" in column.ucd or "galactic" in role.words:
        return replace(pair, frame="galactic")
    if role.frame:
        return replace(pair, frame=column.frame if role.frame in column.frame else role.frame)
    return replace(pair, frame=frame_in_words(role.words) or column.frame)


def frame_in_words(words: tuple[str, ...]) -> str:
    """Return the equatorial frame that the words of a name state, or ""."""
    stated = (word for word in words if re.fullmatch(FRAME_WORDS, word) and word[1:])
    return next(filter(None, (frame_named(word[:5]) for word in stated)), "")
