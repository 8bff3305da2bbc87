"""Record which visibilities of a measurement set a solution has corrected, and find that out.

A column's labels are "solution:field", or "solution@band.first~last:field" for some channels only.
HISTORY has a line too, since split keeps that and may drop the labels.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from iono_casa.core.arrays import Bools
from iono_casa.formats.ms.columns import corrections_of, read_history, visibility_columns

_CHANNELS = re.compile(r"@(\d+)\.(\d+)~(\d+):")


def labels_for(
    identity: str, fields: Collection[int], channels: Mapping[int, Bools] | None = None
) -> list[str]:
    """Label whole fields as corrected by a solution or, by DATA_DESC_ID, some of their channels."""
    parts = [""] if channels is None else []
    for band, selected in (channels or {}).items():
        edges = np.flatnonzero(np.diff(np.r_[0, selected, 0])).reshape(-1, 2)
        parts += [f"@{band}.{first}~{stop - 1}" for first, stop in edges]
    return [f"{identity}{part}:{number}" for number in sorted(fields) for part in parts]


def field_of(label: str) -> int:
    """Return the FIELD_ID in a label."""
    return int(label.rpartition(":")[2])


def labels_held(main: Any, column: str) -> list[str]:
    """Return a column's labels. applycal fills CORRECTED_DATA from DATA, and carries none over."""
    names = [column, "DATA"] if column == "CORRECTED_DATA" else [column]
    held = (corrections_of(main, name) for name in names if name in main.colnames())
    return list(dict.fromkeys(label for some in held for label in some))


def evidence_of_correction(
    main: Any,
    ms: Path,
    column: str,
    identity: str,
    fields: Collection[int],
    channels: Mapping[int, Bools] | None = None,
) -> str:
    """Name what shows that a solution has corrected any of these data, or return "" if nothing.

    The answer is the subject of "is already corrected". The last three are as for `labels_for`.
    """
    for label in labels_held(main, column):
        if label.startswith(identity) and field_of(label) in fields:
            if not (part := _CHANNELS.search(label)):
                return f"column {column}"
            band, first, last = map(int, part.groups())
            if channels is None or np.any(channels.get(band, [])[first : last + 1]):
                return f"a part of column {column}"
    labels = (label for name in visibility_columns(main) for label in corrections_of(main, name))
    if any(label.startswith(identity) for label in labels):
        return ""
    return "its history says that it" * any(identity in line for line in read_history(ms))
