"""Show progress bars, but only on a terminal and only once work has proved long."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from typing import TypeVar, cast

T = TypeVar("T")


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Return the items unchanged, and show a bar with this label as they are taken."""
    if sys.stderr is None or not sys.stderr.isatty():
        return items
    from tqdm import tqdm

    return cast("Iterable[T]", tqdm(items, desc=label, total=total, delay=1.5, leave=False))
