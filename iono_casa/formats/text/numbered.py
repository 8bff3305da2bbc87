"""Read the header of a SExtractor catalogue, which names each column in a numbered comment."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

# As in "#   2 ALPHA_J2000   Right ascension of barycenter (J2000)   [deg]". A spreadsheet may add
# quotes and empty cells.
_ENTRY = re.compile(r'[ "]*#\s*(\d{1,4})\s+([A-Za-z_][\w.-]*)(?:\s.*?)??(?:\[([^[]*)\])?[\s",;]*')


@dataclass
class NumberedHeader:
    """One run of numbered comments. `last` is the index of its last line."""

    last: int = 0
    entries: dict[int, tuple[str, str]] = field(default_factory=dict)
    """The name and the unit that stand at each number, counted from one."""

    def columns(self, width: int) -> tuple[list[str], list[str]]:
        """Return the names and the units of rows of `width` cells.

        A vector, such as the fluxes in several apertures, is named once. Its later cells are called
        NAME_1, NAME_2 and so on, as astropy calls them.
        """
        names, units, start = [], [], 1
        for number in range(1, width + 1):
            start = number if number in self.entries else start
            name, unit = self.entries[start]
            names.append(name if number == start else f"{name}_{number - start}")
            units.append(unit)
        return names, units


def numbered_headers(lines: list[str]) -> list[NumberedHeader]:
    """Return the headers among the lines. Catalogues that were joined have one each."""
    found: list[NumberedHeader] = []
    for index, line in enumerate(lines):
        if "#" in line and (entry := _ENTRY.fullmatch(line)):
            number = int(entry[1])
            if number == 1:
                found.append(NumberedHeader())
            if found and number > max(found[-1].entries, default=0):
                found[-1].entries[number] = entry[2], entry[3] or ""
                found[-1].last = index
    return [header for header in found if len(header.entries) > 1]
