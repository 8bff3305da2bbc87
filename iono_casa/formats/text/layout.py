"""Find the delimiter, the header and the first row of a text table."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, pairwise

from iono_casa.formats.text.cells import NULLS, Splitter, plain

COMMENT_MARKS = ("#", "%", "\\", "//", '"#', "```")

_SPLITTERS = (*map(Splitter, "\t;|, "), Splitter(" ", triples=True))
# Lines on which each delimiter is tried. Chosen by hand: more are surer, but take longer.
_SAMPLE_LINES = 300
_HEADER_REACH = 60  # lines above the first row in which the header is sought
_VALUE = re.compile(r"[-+<>]?[.,]?\d[-+\d.,:/ eEdDhmsTZ°'\"]*(?:deg|rad)?")
_RULE = re.compile(r"[-=+|;,:\s]*[-=]{3}[-=+|;,:\s]*")
_FAMILIAR = re.compile(r"_?(ra|dec?|time|date|utc?|mjd|freq|flux|name|fof2)(?![a-ik-z])", re.I)
_COORDINATE = re.compile(
    r"_?(ra|dec?|[ge]lon|[ge]lat|l|b)[-_.]?([jb]?\d{4}|deg|rad|icrs|[hd]ms|[hdms])?", re.IGNORECASE
)
_UNIT = re.compile(
    r"[\[(]?(deg(rees?)?|°|rad|h|hours?|s|d|m|km|arcs(ec)?|arcmin|mas|[mu]?jy(/beam)?|[kmg]?hz"
    r"|[hd]+:m+:s+(\.s+)?|hms|dms|pix(els?)?|utc|tecu|%)[\])]?",
    re.IGNORECASE,
)
_TYPES = {"char", "double", "float", "real", "int", "long", "null", "date"}
_NAME_AND_UNIT = re.compile(r"(.+?)\s*(?:\[(.*)\]|\((\D.*)\)|\s/\s*(\w+))")


@dataclass(frozen=True)
class TableLayout:
    """The layout of a text table. Indices count the file's lines; most rows have `width` cells.

    `titles` are the names as the file has them, before those that repeat are told apart.
    """

    splitter: Splitter
    names: list[str]
    units: list[str]
    header: int | None
    subheaders: list[int]
    first_row: int
    width: int
    titles: list[str]


def is_content(line: str) -> bool:
    """Say whether a line is more than a comment, a rule, or blanks, dashes and delimiters."""
    bare = line.strip(' \t\r\n,;|"-\xa0\x0c\x1a\0')
    if not bare or line.lstrip().startswith(COMMENT_MARKS):
        return False
    return not (bare[0] in "=+:" and _RULE.fullmatch(bare))


def find_layout(lines: list[str]) -> TableLayout | None:
    """Return the layout under which header and rows agree best, or None if there are no rows."""
    sample = list(islice((i for i, line in enumerate(lines) if is_content(line)), _SAMPLE_LINES))
    tried = [found for splitter in _SPLITTERS if (found := _try(lines, sample, splitter))]
    return max(tried, key=lambda pair: pair[0])[1] if tried else None


def rows_of_other_tables(lines: list[str], layout: TableLayout) -> set[int]:
    """Return the rows under other headers, whose coordinates differ or lie elsewhere."""
    if not (own := _coordinates(layout.titles)):
        return set()
    header = layout.header or 0
    below = range(layout.first_row, len(lines))
    first = next((i for i in below if _is_row(lines[i], layout.splitter)), header)
    is_other = {header: False}
    for i, line in enumerate(lines):
        # The quick test passes over nearly every row of a long table.
        if ("." not in line or "#" in line) and not header <= i < first:
            names = _coordinates_headed(lines, i, layout.splitter)
            if len(names) > 1:
                is_other[i] = names != own
    return {
        i
        for start, end in pairwise([*sorted(is_other), len(lines)])
        if is_other[start]
        for i in range(start + 1, end)
        if _is_row(lines[i], layout.splitter)
    }


def _is_row(line: str, splitter: Splitter) -> bool:
    return is_content(line) and _values(splitter.split(line)) > 0


def _coordinates(names: list[str]) -> dict[int, str]:
    return {at: name.lower() for at, name in enumerate(names) if _COORDINATE.fullmatch(name)}


def _coordinates_headed(lines: list[str], at: int, splitter: Splitter) -> dict[int, str]:
    """Return the coordinates that a line names, if it is the header of a row just below it."""
    if lines[at][0].isdigit() or _values(cells := _header_cells(lines[at], splitter)):
        return {}
    below = (splitter.split(line) for line in lines[at + 1 : at + 5] if _is_row(line, splitter))
    is_header = len(next(below, [])) == len(cells)
    return _coordinates(_names_and_units(cells)[2]) if is_header else {}


def _before_comment(line: str, splitter: Splitter) -> str:
    return line.partition(" #")[0] if splitter.delimiter == " " and '"' not in line else line


def _values(cells: list[str]) -> int:
    return sum(bool(_VALUE.fullmatch(plain(cell))) for cell in cells)


def _try(
    lines: list[str], sample: list[int], splitter: Splitter
) -> tuple[float, TableLayout] | None:
    split = {i: splitter.split(_before_comment(lines[i], splitter)) for i in sample}
    rows = {i: cells for i, cells in split.items() if len(cells) > 1 and _values(cells)}
    if not rows:
        return None
    counts = Counter(len(cells) for cells in rows.values())
    width = max(counts, key=lambda count: (counts[count], count))
    # A title may hold a number too, so the header is sought above the first of the fullest rows.
    usual = Counter(_values(cells) for cells in rows.values() if len(cells) == width)
    enough = min(max(usual, key=lambda count: (usual[count], count)), 2)
    first = next(i for i, cells in rows.items() if len(cells) == width and _values(cells) >= enough)
    above = {
        i: _header_cells(lines[i], splitter) for i in range(max(first - _HEADER_REACH, 0), first)
    }
    if lines[0].startswith("# %ECSV"):  # whose comments are full of the columns' names
        above = {i: cells * (i in split) for i, cells in above.items()}
    merits = {i: _merit(cells, width, splitter, i in split) for i, cells in above.items()}
    for i, cells in above.items():
        # Without the delimiter, only familiar names tell a header from a title.
        is_sure = len(cells) == width and _familiar(cells) >= 2
        if splitter.delimiter not in f" {lines[i]}" and not is_sure:
            merits[i] = 0.0
    header = max(merits, key=lambda i: (merits[i], i), default=None)
    score = sum(len(cells) == width for cells in rows.values()) / len(sample)
    if header is None or merits[header] <= 0:
        names = [f"col{number + 1}" for number in range(width)]
        return score, TableLayout(splitter, names, [""] * width, None, [], min(rows), width, names)
    names, units, titles = _names_and_units(above[header])
    subheaders = []
    for i in range(header + 1, first):
        if _is_units(above[i]) or _RULE.fullmatch(lines[i]) or set(above[i]) == {"null"}:
            subheaders.append(i)
        if _is_units(above[i]) and len(above[i]) == len(names):
            stated = [cell.strip("[]()") if cell not in _TYPES else "" for cell in above[i]]
            units = [new.strip("-") or old for new, old in zip(stated, units, strict=True)]
    start = max([header, *subheaders]) + 1
    score += 2 + 0.3 * (len(names) == width) + 0.3 * min(_familiar(names), 2)
    # Blanks split nearly any line, so a true delimiter that does as well is preferred.
    score -= 0.25 if splitter.delimiter == " " else 0.5 * (splitter.delimiter not in lines[header])
    return score, TableLayout(splitter, names, units, header, subheaders, start, width, titles)


def _header_cells(line: str, splitter: Splitter) -> list[str]:
    """Split a header, which may have commas where the rows have blanks, or the reverse."""
    line = re.sub(r"^ *[#%]+[ !]*((?i:columns|fields): *)?", "", line)
    if splitter.delimiter != " " and splitter.delimiter in line:
        return splitter.split(line)
    if len(line.split()) == 1:
        return Splitter(",").split(line)
    cells: list[str] = []
    for cell in Splitter(" ").split(line.replace("|", " ")):
        if cells and cell[:1] in "[(" and not _is_units([cells[-1]]) and cells[-1] != "--":
            cells[-1] += f" {cell.rstrip(',')}"
        else:
            cells.append(cell.rstrip(","))
    return cells


def _familiar(cells: list[str]) -> int:
    return sum(bool(_FAMILIAR.match(cell)) for cell in cells)


def _is_units(cells: list[str]) -> bool:
    given = [cell for cell in cells if cell.lower() not in NULLS]
    known = sum(bool(_UNIT.fullmatch(cell)) or cell in _TYPES for cell in given)
    return known > 0 and known >= len(given) / 2 and not _familiar(given) and not _values(given)


def _merit(cells: list[str], width: int, splitter: Splitter, uncommented: bool) -> float:
    """Score how much a line looks like the header of rows of that width; 0 if it cannot be."""
    named = {cell for cell in cells if re.search(r"[^\W\d]", cell) and not _values([cell])}
    if len(named) < 2 or len(named) < sum(map(bool, cells)) / 2 or _is_units(cells):
        return 0.0
    if splitter.delimiter == " ":
        fits = len(cells) == width or (len(cells) == width + 1 and is_remark(cells[-1]))
    else:
        fits = len(cells) >= width - 1 and (uncommented or len(cells) <= width + 1)
    if not fits or (not uncommented and any(cell.endswith(":") for cell in cells)):
        return 0.0
    return min(len(named), width) / width + min(_familiar(cells), 3) + 0.5 * uncommented


def is_remark(name: str) -> bool:
    """Say whether a column is free text, which may be blank or hold several words."""
    return name.lower().startswith(("comment", "note", "remark"))


def _names_and_units(cells: list[str]) -> tuple[list[str], list[str], list[str]]:
    names, units, titles = [], [], []
    for number, cell in enumerate(cells, 1):
        parts = _NAME_AND_UNIT.fullmatch(cell)
        unit = parts and (parts[2] or parts[3] or parts[4] or "").strip()
        if parts and unit and (parts[2] or _UNIT.fullmatch(unit)) and not re.search(r"\d{4}", unit):
            cell = parts[1]
        else:
            unit = ""
        names.append(cell if cell and cell not in names else f"{cell or 'col'}{number}")
        units.append(unit)
        titles.append(cell)
    return names, units, titles
