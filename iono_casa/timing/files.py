"""Read what a file says of its time, and what tells it from the other files of a series."""

from __future__ import annotations

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from iono_casa.core.constants import DAY_S
from iono_casa.core.observation import Observation
from iono_casa.formats.images import Image

# Sub-bands of one snapshot agree in time to within this, and consecutive snapshots do not.
SAME_TIME_DAYS = 0.25 / DAY_S
WHOLE_SET = "0:/1"
"""The `intervals` of an image that WSClean made of a whole measurement set."""

# Noise makes any few rows of an image unique, and the start and size of a list do the same.
_ROWS_IN_A_FINGERPRINT, _BYTES_IN_A_FINGERPRINT = 12, 1 << 20
_CARD_WIDTH = 72


@dataclass(frozen=True)
class DatedFile:
    """An image, one time of a cube, or a source list.

    Attributes
    ----------
    path
        Its absolute path.
    header
        What it says of its observation.
    typed_mjd
        The time that the user gave for it.
    fingerprint
        A digest of its content that survives a new name, header or image format. It is empty for
        a blank image.
    intervals
        How WSClean cut the measurement set, as "FIRST:END/COUNT" from its `-interval` and
        `-intervals-out`. It is empty if the history does not say.
    is_plane, is_list
        True for one time of a cube, and for a source list.
    """

    path: Path
    header: Observation
    typed_mjd: float | None = None
    fingerprint: str = ""
    intervals: str = ""
    is_plane: bool = False
    is_list: bool = False

    @classmethod
    def of_image(
        cls, image: Image, typed_mjd: float | None = None, is_plane: bool = False
    ) -> DatedFile:
        """Describe an open image, or one of the images that `Image.by_time` gives."""
        rows = np.linspace(0, image.shape[0], _ROWS_IN_A_FINGERPRINT + 2).astype(int)[1:-1]
        pixels = np.nan_to_num([image.read(0, slice(row, row + 1)) for row in rows])
        fingerprint = _digest(pixels.astype("<f4").tobytes()) if pixels.any() else ""
        intervals = "" if is_plane else _wsclean_intervals(image.history)
        path = image.path.absolute()
        return cls(path, image.observation, typed_mjd, fingerprint, intervals, is_plane)

    @classmethod
    def of_list(cls, path: Path, header: Observation, typed_mjd: float | None = None) -> DatedFile:
        """Describe a source list or a table of matches, whose `header` has been read."""
        fingerprint = ""
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(_BYTES_IN_A_FINGERPRINT)
            fingerprint = _digest(b"%d %b" % (path.stat().st_size, start))
        return cls(path.absolute(), header, typed_mjd, fingerprint, is_list=True)


def is_same_time(one_mjd: float | None, other_mjd: float | None) -> bool:
    """Tell whether two times are known, and are those of one snapshot."""
    return bool(one_mjd and other_mjd and abs(one_mjd - other_mjd) <= SAME_TIME_DAYS)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _wsclean_intervals(history: list[str]) -> str:
    # The command is cut into cards anywhere, and a card loses its trailing spaces.
    text = "".join(line.ljust(_CARD_WIDTH) for line in history)
    if not (command := re.search(r"\bwsclean +-.*", text)):
        return ""
    span = re.search(r"-interval +(\d+) +(\d+)", command[0])
    count = re.search(r"-intervals-?out +([1-9]\d*)", command[0])
    return f"{f'{span[1]}:{span[2]}' if span else '0:'}/{count[1] if count else 1}"
