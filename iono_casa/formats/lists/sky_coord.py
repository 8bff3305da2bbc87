"""Read the frames of astropy's SkyCoord columns, which it saves as `pos.ra` and a YAML comment."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

from iono_casa.formats.lists.sheet import SKY_COORD, Column, frame_named

_NUMBER = r"\s*(-?\d+\.?\d*(?:e[-+]?\d+)?)"


def with_sky_coord_frames(columns: list[Column], comments: Iterable[str]) -> list[Column]:
    """Return the columns, each with the frame of the SkyCoord that it is a part of."""
    text = "\n".join(comments).replace("\\\n", "")  # FITS continues long comments so
    frames: dict[str, str] = {}
    for entry in SKY_COORD.split(text)[1:]:
        if system := re.search(r"\bframe: (\w+)", entry):
            frame = frame_named(system[1], _equinox(entry, text, system[1]))
            frames |= dict.fromkeys(re.findall(r"\bname:\s*'?([^\n,}']+\.\w+)", entry), frame)
    return [replace(column, frame=frames.get(column.name, column.frame)) for column in columns]


def _equinox(entry: str, text: str, system: str) -> str:
    """Read an equinox, which is stored as a two-part Julian date or an alias of an earlier one."""
    alias = re.search(r"\bequinox: (?:\*(\w+))?", entry)
    if not alias:
        return ""
    time = text.partition(f"&{alias[1]}")[2] if alias[1] else entry[alias.end() :]
    if not (parts := re.search(rf"jd1:{_NUMBER},\s*jd2:{_NUMBER}", time)):
        return ""
    import erfa

    date = float(parts[1]), float(parts[2])
    return f"B{erfa.epb(*date):.3f}" if system.startswith("fk4") else f"J{erfa.epj(*date):.3f}"
