"""Group snapshots by their time, and by where they point."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.errors import IonoError
from iono_casa.infield.snapshot import Snapshot

# Sub-bands of one snapshot agree in time to within this, and consecutive snapshots do not.
_SAME_TIME_DAYS = 0.25 / 86400


def by_time(snapshots: Sequence[Snapshot]) -> tuple[list[list[Snapshot]], list[float]]:
    """Group the snapshots into epochs, and give the epochs with their rising times as MJDs.

    The result does not depend on the order in which the snapshots are given.
    """
    if undated := [one for one in snapshots if one.observation.time_mjd is None]:
        raise IonoError(
            f"{undated[0].name}: has neither a time nor a frequency of its own to tell it from the "
            "other inputs. Put DATE-OBS in each header, or give one time for each input, as in "
            'time="2020-01-08T08:00:00,2020-01-08T08:01:00". For sub-bands, give frequency= '
            "in the same way."
        )
    epochs: list[list[Snapshot]] = []
    times: list[float] = []
    for snapshot in sorted(snapshots, key=lambda one: one.observation.time_mjd or 0):
        time_mjd = snapshot.observation.time_mjd or 0.0
        if not times or time_mjd - times[-1] > _SAME_TIME_DAYS:
            epochs.append([])
            times.append(time_mjd)
        epochs[-1].append(snapshot)
    for epoch in epochs:
        epoch.sort(key=lambda one: (one.observation.frequency_hz or 0, one.name))
    return epochs, times


def around(circles: Sequence[Circle]) -> Circle:
    """Give a small circle that holds all these, which may be of any size and need not overlap."""
    centres = np.array([circle.centre for circle in circles])
    radii = np.array([circle.radius_rad for circle in circles])
    # A poor list has a small circle somewhere in the field, which must not move the centre.
    wide = centres[radii >= np.percentile(radii, 75) / 2]
    trials = sphere.unit(wide.sum(axis=0)), Circle.enclosing(wide).centre
    found = (Circle(at, float((sphere.separation(centres, at) + radii).max())) for at in trials)
    return min(found, key=lambda circle: circle.radius_rad)


def refuse_apart(snapshots: Sequence[Snapshot]) -> None:
    """Refuse snapshots of one time that do not join up into one area of sky."""
    centres = np.array([one.circle.centre for one in snapshots])
    radii = np.array([one.circle.radius_rad for one in snapshots])
    touching = sphere.separation(centres[:, None], centres) <= 2 * (radii[:, None] + radii)
    joined = touching[0]
    for _ in snapshots:
        joined = touching[joined].any(axis=0)
    if not joined.all():
        raise IonoError(
            f"{snapshots[int(joined.argmin())].name} and {snapshots[0].name} show different parts "
            "of the sky. Fit each field on its own."
        )


def by_pointing(epochs: Sequence[Sequence[Snapshot]]) -> list[list[Snapshot]]:
    """Split the epochs of a drift scan into pointings, in each of which the field moves by at most
    its radius. Most series are one pointing."""
    circles = [around([snapshot.circle for snapshot in epoch]) for epoch in epochs]
    radius_rad = float(np.percentile([circle.radius_rad for circle in circles], 75))
    wide = [k for k, circle in enumerate(circles) if circle.radius_rad >= radius_rad / 2]
    anchors, pointing_of = np.zeros((0, 3)), {}
    for k in wide:
        near = np.flatnonzero(sphere.separation(anchors, circles[k].centre) <= radius_rad)
        pointing_of[k] = int(near[-1]) if len(near) else len(anchors)
        if not len(near):
            anchors = np.r_[anchors, [circles[k].centre]]
    pointings: list[list[Snapshot]] = [[] for _ in anchors]
    for k, epoch in enumerate(epochs):
        # A poor list does not show where the telescope pointed, so it goes with the time before.
        pointings[pointing_of[wide[max(bisect_right(wide, k) - 1, 0)]]] += epoch
    return pointings
