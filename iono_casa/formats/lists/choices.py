"""Parse the `columns` parameter, by which a user overrides what a list says or leaves unsaid."""

from __future__ import annotations

from dataclasses import dataclass, fields

from iono_casa.core.errors import IonoError
from iono_casa.formats.lists.sheet import Sheet
from iono_casa.formats.text.cells import name_key
from iono_casa.formats.units import degrees_in

_BY_PLACE = {2: ("ra", "dec"), 3: ("ra", "dec", "flux"), 4: ("ra", "dec", "refra", "refdec")}


@dataclass(frozen=True)
class ColumnChoices:
    """A user's choice of columns, units, frame and table. An empty one is left to the file."""

    ra: str = ""
    dec: str = ""
    flux: str = ""
    raerr: str = ""
    decerr: str = ""
    size: str = ""
    unit: str = ""
    errunit: str = ""
    frame: str = ""
    refra: str = ""
    refdec: str = ""
    refframe: str = ""
    table: str = ""
    mag: str = ""
    pmra: str = ""
    pmdec: str = ""
    epoch: str = ""


def parse_choices(columns: str) -> ColumnChoices:
    """Parse text such as ``"ra=X,dec=Y,unit=hour"``, or two to four bare column names."""
    items = [item.strip() for item in columns.split(",") if item.strip()]
    bare = [item for item in items if "=" not in item]
    given = dict(zip(_BY_PLACE.get(len(bare), ()), bare, strict=False))
    for key, _, value in (item.partition("=") for item in items if "=" in item):
        given[name_key(key)] = value.strip()
    keys = [field.name for field in fields(ColumnChoices)]
    if set(given) - set(keys) or (bare and len(bare) not in _BY_PLACE):
        raise IonoError(
            f"columns={columns!r} is not understood. Write 'ra=NAME,dec=NAME', with any of the "
            f"keys {', '.join(keys)}."
        )
    for first, second in (("ra", "dec"), ("refra", "refdec"), ("pmra", "pmdec")):
        if (first in given) != (second in given):
            raise IonoError(f"columns={columns!r} must name both {first} and {second}.")
    for key, allowed in (("unit", "deg, hour or rad"), ("errunit", "arcsec, arcmin or deg")):
        if key in given and degrees_in(given[key]) is None:
            raise IonoError(f"columns={columns!r}: {key} must be {allowed}.")
    return ColumnChoices(**given)


def chosen_column(sheet: Sheet, name: str) -> str:
    """Return the column that a user named, or gave the number of."""
    names = list(sheet.columns)
    if found := sheet.find(name):
        return found
    if (number := name.lower().removeprefix("col")).isdecimal() and 1 <= int(number) <= len(names):
        return names[int(number) - 1]
    raise IonoError(f"{sheet.path}: has no column {name!r}. Choose from {listed(names)}.")


def listed(names: list[str]) -> str:
    """Join names for use in a message."""
    return ", ".join(name[:30] for name in names[:40]) + ", ..." * (len(names) > 40)
