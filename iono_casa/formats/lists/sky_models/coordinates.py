"""Read one coordinate from a model's text, and write a new value in its place."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from iono_casa.formats.lists.notation import Style, read_angle, write_angle
from iono_casa.formats.text.cells import plain, to_number
from iono_casa.formats.units import RADIAN

# Models often hold round numbers such as 10.0, so a new value gets digits down to this step.
_STEP_DEG = 0.02 / 3600
_NUMBER = re.compile(
    r"(?P<sign>[-+]?)(?P<whole>\d*)(?P<mark>[.,]?)(?P<decimals>\d*)(?P<power>[eE]?).*"
)


class Word(NamedTuple):
    """A piece of a file's text, with its offset in characters."""

    start: int
    text: str

    @property
    def number(self) -> float:
        """Return the word as a number, or NaN if it is not a finite one."""
        value = to_number(self.text)
        return value if value is not None and math.isfinite(value) else math.nan


class Coordinate(Protocol):
    """A right ascension or a declination."""

    def degrees(self) -> float:
        """Return the angle in degrees, or NaN if it cannot be read."""

    def rewritten(self, degrees: float) -> list[tuple[Word, str]]:
        """Return the words to replace, each with its new text."""


@dataclass(frozen=True, slots=True)
class PlainAngle:
    """One number, in a unit of `unit_deg` degrees."""

    word: Word
    unit_deg: float = 1.0

    def degrees(self) -> float:
        return self.word.number * self.unit_deg

    def rewritten(self, degrees: float) -> list[tuple[Word, str]]:
        old = _parts(self.word)
        # In scientific notation the hundreds and tens of degrees take two of the decimals.
        decimals = _decimals(old, self.unit_deg * (100 if old["power"] else 1))
        form = f"{'+' * (old['sign'] == '+')}.{decimals}{old['power'] or 'f'}"
        text = format(degrees / self.unit_deg, form)
        if float(text) * self.unit_deg >= 360:  # hyperdrive refuses a right ascension of 360
            text = format(0.0, form)
        return [(self.word, text.replace(".", old["mark"] or "."))]


@dataclass(frozen=True, slots=True)
class SplitAngle:
    """Hours or degrees, minutes and perhaps seconds, each a number of its own.

    The sign is that of `sign`, if there is such a column, or else of the first field, where -0
    counts. "0 -30 -10" is negative too: it is how programs that lose the sign of -0 are told so.
    With `adds_minutes`, as in Tigger's right ascensions, "-1 30 0" is -0.5 and not -1.5.
    """

    words: Sequence[Word]
    unit_deg: float = 1.0
    sign: Word | None = None
    adds_minutes: bool = False

    def degrees(self) -> float:
        lead, *rest = (word.number for word in self.words)
        fraction = sum(value / 60**place for place, value in enumerate(rest, 1))
        negative = plain((self.sign or self.words[0]).text).startswith("-")
        # Programs disagree on what negative minutes mean after any other first field than 0.
        if max(map(abs, rest), default=0) > 60 or (min(rest, default=0) < 0 and (negative or lead)):
            return math.nan
        if self.adds_minutes:
            return (lead + fraction) * self.unit_deg
        return (abs(lead) + fraction) * (-self.unit_deg if negative else self.unit_deg)

    def rewritten(self, degrees: float) -> list[tuple[Word, str]]:
        old, last = [_parts(word) for word in self.words], len(self.words) - 1
        if self.adds_minutes or (self.unit_deg == 15 and old[0]["sign"] != "-"):
            degrees %= 360
        decimals = _decimals(old[-1], self.unit_deg / 60**last)
        per_unit = 60**last * 10**decimals
        count = round(abs(degrees) / self.unit_deg * per_unit)
        if self.unit_deg != RADIAN:
            count %= round(360 / self.unit_deg) * per_unit
        negative = degrees < 0 and count > 0
        whole, fraction = divmod(count, 10**decimals)
        values = [whole // 60**last, *(whole // 60**n % 60 for n in reversed(range(last)))]
        padded = any(re.fullmatch(r"0\d", parts["whole"]) for parts in old)
        widths = [len(old[0]["whole"]), *[2] * last] if padded else [1] * len(old)
        cells = [f"{value:0{width}d}" for value, width in zip(values, widths, strict=True)]
        cells[-1] += f"{old[-1]['mark'] or '.'}{fraction:0{decimals}d}"
        signs = []
        if negative and not values[0] and any(word.number < 0 for word in self.words[1:]):
            cells[1:] = [f"-{cell}" for cell in cells[1:]]
        elif self.sign:
            if negative != plain(self.sign.text).startswith("-"):
                digit = self.sign.text[-1] * self.sign.text[-1].isdigit()
                signs = [(self.sign, ("-" if negative else "+") + digit)]
            cells[0] = "-" * (negative and old[0]["sign"] == "-") + cells[0]
        else:
            cells[0] = ("-" if negative else "+" * (old[0]["sign"] == "+")) + cells[0]
        return [*signs, *zip(self.words, cells, strict=True)]


@dataclass(frozen=True, slots=True)
class SexagesimalAngle:
    """One word such as ``10h02m30.5s``. `colon_deg` is the unit if the word names none."""

    word: Word
    colon_deg: float

    def degrees(self) -> float:
        cell = read_angle(self.word.text)
        if cell is None or (cell.fields == 1 and not cell.unit_deg):
            return math.nan
        return cell.value * (cell.unit_deg or self.colon_deg)

    def rewritten(self, degrees: float) -> list[tuple[Word, str]]:
        if (cell := read_angle(self.word.text)) is None:
            return []
        unit_deg = cell.unit_deg or self.colon_deg
        decimals = _decimals(None, unit_deg / 60 ** (cell.fields - 1))
        style = replace(Style.of([cell]), decimals=decimals)
        return [(self.word, write_angle(cell, degrees / unit_deg, style, unit_deg, True))]


def _parts(word: Word) -> dict[str, str]:
    found = _NUMBER.match(plain(word.text))
    return found.groupdict() if found else {}


def _decimals(old: dict[str, str] | None, unit_deg: float) -> int:
    """Return as many decimals as the old number had, and enough to hold a correction."""
    needed = math.ceil(math.log10(unit_deg / _STEP_DEG))
    return max(min(len(old["decimals"]), 17) if old else 0, needed)
