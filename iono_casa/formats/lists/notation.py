"""Read an angle in any notation, and write a new value in the notation of the old."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from iono_casa.formats.text.cells import Span, plain
from iono_casa.formats.units import HOUR, RADIAN, degrees_in

_DECIMAL = re.compile(
    r"(?P<sign>[-+]?)(?=[.,]?\d)(?P<lead>\d*)(?:(?P<mark>[.,])(?P<decimals>\d*))?"
    r"(?P<power>[ed][-+]?\d{1,3})?(?P<end> ?(?:deg|d|°|rad|r|h|arcmin|arcsec))?",
    re.IGNORECASE,
)
_SEXAGESIMAL = re.compile(
    r"(?P<sign>[-+]?) ?(?P<lead>\d{1,3})(?P<first>[:hd°º] *| +|\.(?=\d\d?\.))"
    r"(?:(?P<middle>\d\d?)(?P<second>[:m'\u2032\u2019] *| +|(?:(?<=\.\d)|(?<=\.\d\d))\.))?"
    r"(?P<last>\d\d?)(?:(?P<mark>[.,])(?P<decimals>\d*))?(?P<end>''|[sm\"'\u2033\u201d])?",
    re.IGNORECASE,
)
_BOTH = re.compile(r"[\[(]? *(?:(?:J2000|ICRS) +)?(.*?) *[\])]?", re.IGNORECASE)
_GAP = re.compile(r" *[,;/] *|\s+|(?<=[\dsd])(?=[-+])")
SIGNS = {
    **dict.fromkeys(("+", "", "1", "+1", "n", "north", "p", "pos", "plus"), 1.0),
    **dict.fromkeys(("-", "-1", "s", "south", "m", "neg", "minus"), -1.0),
}
"""What a column of signs may hold, in lower case."""
# Coarser text than this would swallow a correction, so it is given more digits.
COARSEST_DEG = 1.6 / 3600
_WIDENED_DEG = 0.1 / 3600


class Written(NamedTuple):
    """An angle as it is written in a cell.

    `value` is in the unit of the first field. `unit_deg` is 0 if the text names no unit.
    """

    value: float
    unit_deg: float
    fields: int
    parts: re.Match[str]

    @property
    def decimals(self) -> int:
        """Return the number of digits after the decimal mark."""
        return len(self.parts["decimals"] or "")

    @property
    def power(self) -> int:
        """Return the power of ten, in scientific notation."""
        return int(self.parts["power"][1:]) if self.fields == 1 and self.parts["power"] else 0


@lru_cache(maxsize=4096)  # the first rows are read for each guess at the columns
def read_angle(cell: str) -> Written | None:
    """Parse an angle, or return None if the cell holds none.

    Examples are ``153.8``, ``2.68rad``, ``10:15:03``, ``-00 12 01.5``, ``48.12.58.1`` and
    ``10h15m03s``.
    """
    cell = plain(cell)
    if parts := _DECIMAL.fullmatch(cell):
        power = (parts["power"] or "e0")[1:]
        value = float(f"{parts['sign']}0{parts['lead']}.{parts['decimals'] or 0}e{power}")
        return Written(value, degrees_in(parts["end"] or "") or 0.0, 1, parts)
    if not (parts := _SEXAGESIMAL.fullmatch(cell)):
        return None
    last = float(f"{parts['last']}.{parts['decimals'] or 0}")
    minutes, seconds = (int(parts["middle"]), last) if parts["middle"] else (last, 0.0)
    if minutes > 60 or seconds > 60:
        return None
    size = int(parts["lead"]) + minutes / 60 + seconds / 3600
    unit_deg = {":": 0.0, " ": 0.0, "h": HOUR}.get(parts["first"][0].lower(), 1.0)
    fields = 3 if parts["middle"] else 2
    return Written(-size if parts["sign"] == "-" else size, unit_deg, fields, parts)


def halves_of(cell: str) -> tuple[Span, Span] | None:
    """Return where the two angles lie in ``10:02:00 -00:15:00`` or ``(150.5, -0.25)``."""
    cell = plain(cell)
    if len(cell) > 100 or not (inner := _BOTH.fullmatch(cell)):
        return None
    start, end = inner.span(1)
    found = []
    for gap in _GAP.finditer(cell, start, end):
        first, second = read_angle(cell[start : gap.start()]), read_angle(cell[gap.end() : end])
        if first and second and (first.fields > 1) == (second.fields > 1):
            unlike = abs(first.fields - second.fields)
            found.append((cell[gap.end()] not in "+-", unlike, gap.span()))
    if not found:
        return None
    left, right = min(found)[2]
    return (start, left), (right, end)


@dataclass(frozen=True)
class Style:
    """The conventions of a column of angles, which any one of its cells may fail to show."""

    decimals: int
    lead_digits: int
    plus: bool
    blank_filled: bool
    mark: str

    @classmethod
    def of(cls, cells: Iterable[Written]) -> Style:
        """Return the style of cells in one notation."""
        found = [cell.parts for cell in cells]
        leads = [parts["lead"] for parts in found]
        padded = [len(lead) for lead in leads if len(lead) > 1 and lead[0] == "0"]
        sexagesimal = found[0].re is _SEXAGESIMAL
        return cls(
            decimals=min(max(len(parts["decimals"] or "") for parts in found), 12),
            lead_digits=min(padded, default=min(2, *map(len, leads)) if sexagesimal else 1),
            plus=any(parts["sign"] == "+" for parts in found),
            blank_filled=sexagesimal and any(parts["second"] == "  " for parts in found),
            mark="," if any(parts["mark"] == "," for parts in found) else ".",
        )


def step_deg(decimals: int, fields: int, unit_deg: float) -> float:
    """Return the value of an angle's last digit, in degrees."""
    return float(unit_deg / 60 ** (fields - 1) / 10.0 ** max(min(decimals, 30), -30))


def write_angle(old: Written, value: float, style: Style, unit_deg: float, widen: bool) -> str:
    """Write an angle in the notation of an existing cell.

    Parameters
    ----------
    old
        The cell whose notation is kept.
    value
        The new angle, in the unit of the first field of `old`.
    style
        The conventions of the whole column.
    unit_deg
        The degrees in one of that unit.
    widen
        Add decimals if the old ones are too coarse to hold a correction.
    """
    parts, decimals = old.parts, min(max(old.decimals, style.decimals), 20)
    mark, end = parts["mark"] or style.mark, parts["end"] or ""
    if old.fields == 1 and parts["power"]:
        if widen and step_deg(decimals - old.power, 1, unit_deg) > COARSEST_DEG:
            decimals = 7
        text = f"{value:{'+' * style.plus}.{decimals}e}"
        return text.replace("e", parts["power"][0]).replace(".", mark) + end
    if widen and (step := step_deg(decimals, old.fields, unit_deg)) > COARSEST_DEG:
        decimals += math.ceil(math.log10(step / _WIDENED_DEG))
    per_unit = 60 ** (old.fields - 1) * 10**decimals
    count = round(abs(value) * per_unit)
    if unit_deg != RADIAN:
        count %= round(360 / unit_deg) * per_unit  # 23:59:59.999 rounds to 00:00:00.00
    sign = "-" if value < 0 and count else "+" * style.plus
    whole, fraction = divmod(count, 10**decimals)
    end = f"{mark}{fraction:0{decimals}d}{end}" if decimals else end
    if old.fields == 1:
        return f"{sign}{whole:0{style.lead_digits}d}{end}"
    whole, last = divmod(whole, 60)
    end = (f"{last:2d}" if style.blank_filled else f"{last:02d}") + end
    if old.fields == 3:
        whole, middle = divmod(whole, 60)
        end = f"{middle:02d}{parts['second'].replace('  ', ' ')}{end}"
    return f"{sign}{whole:0{style.lead_digits}d}{parts['first'].replace('  ', ' ')}{end}"


def write_like(old: str, value: float) -> str:
    """Write a plain number with the decimals of the old one, or more if it would lose its size."""
    parts = _DECIMAL.fullmatch(plain(old))
    if parts is None:
        return f"{value:.6g}"
    decimals = len(parts["decimals"] or "")
    if parts["power"]:
        text = f"{value:.{max(decimals, 1)}e}"
    else:
        text = f"{value:.{max(decimals, 1 - math.floor(math.log10(abs(value) or 1)))}f}"
    return text.replace(".", parts["mark"] or ".")
