"""Sort the images of a batch into fields, and cut each field's series into overlapping windows."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iono_casa.batch.jobs import Job
from iono_casa.core import sphere
from iono_casa.core.circle import Circle

# Nothing in the ionosphere's fine structure lasts this long, so a longer gap ends a window.
_LONGEST_GAP_DAYS = 2 / 24
# Sub-bands of one snapshot agree in time to within this, and consecutive snapshots do not.
_SAME_TIME_DAYS = 0.25 / 86400
# Images whose centres are within this share of a radius have most of their sources in common.
_SAME_FIELD = 0.5
# The share of a window that is added at each end, so that its first and last images have
# neighbours on both sides. The fits then cost half as much again.
_OVERLAP = 0.25


@dataclass(frozen=True, eq=False)
class DatedImage:
    """An image whose sources have been found, with its time and the sky that it covers.

    `digest` stands for the image and the settings that it was measured with.
    """

    job: Job
    time_mjd: float
    circle: Circle
    digest: str

    def shares_field(self, other: DatedImage) -> bool:
        """Tell whether two images see mostly the same sky."""
        apart_rad = float(sphere.separation(self.circle.centre, other.circle.centre))
        return apart_rad < _SAME_FIELD * max(self.circle.radius_rad, other.circle.radius_rad)


@dataclass(frozen=True, eq=False)
class ImageWindow:
    """The images that are `fitted` together, and those of them that it `serves` to correct."""

    fitted: Sequence[DatedImage]
    serves: Sequence[DatedImage]


def by_field(images: Sequence[DatedImage]) -> list[list[DatedImage]]:
    """Give the series of each field in order of time. A pointing that creeps stays one field."""
    fields: list[list[DatedImage]] = []
    for image in sorted(images, key=lambda one: (one.time_mjd, one.job.image)):
        series = next((one for one in fields if one[-1].shares_field(image)), None)
        if series is None:
            fields.append(series := [])
        series.append(image)
    return fields


def windows_of(series: Sequence[DatedImage], length: int) -> list[ImageWindow]:
    """Cut a series into windows that each serve `length` times.

    They are counted from the start, so that images which arrive later change only the last ones.
    """
    windows, margin = [], max(round(_OVERLAP * length), 1)
    for stretch in _split(series, _LONGEST_GAP_DAYS):
        epochs = _split(stretch, _SAME_TIME_DAYS)
        # A remainder that the window before it takes in anyway needs no window of its own.
        starts = range(0, max(len(epochs) - margin, 1), length)
        for start, stop in itertools.pairwise([*starts, len(epochs)]):
            fitted = epochs[max(start - margin, 0) : stop + margin]
            windows.append(ImageWindow(_joined(fitted), _joined(epochs[start:stop])))
    return windows


def spread_over(series: Sequence[DatedImage], count: int) -> list[DatedImage]:
    """Pick at most `count` images, evenly from the first to the last."""
    places = np.linspace(0, len(series) - 1, min(count, len(series))).round().astype(int)
    return [series[place] for place in places]


def _split(series: Sequence[DatedImage], gap_days: float) -> list[Sequence[DatedImage]]:
    breaks = np.flatnonzero(np.diff([image.time_mjd for image in series]) > gap_days) + 1
    return [series[a:b] for a, b in itertools.pairwise([0, *breaks.tolist(), len(series)])]


def _joined(epochs: Sequence[Sequence[DatedImage]]) -> list[DatedImage]:
    return [image for epoch in epochs for image in epoch]
