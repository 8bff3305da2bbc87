"""Recognising one source from snapshot to snapshot, against the numbers that made the lists."""

import numpy as np
import pytest
from synthetic import Sky, turbulence

from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.core.sources import Sources
from iono_casa.infield.series.link import link
from iono_casa.infield.snapshot import Snapshot


def series(seed, count, steps=12, drift=0.5, seen=1.0, false=0.0, jump=0.0, rms=60):
    """Snapshots of a 10 degree field, and each row's true number, or -1 for a false source."""
    rng = np.random.default_rng(seed)
    pattern, still = turbulence(rng, 10, rms), Sky(width=10)
    xy = still.places(rng, count)
    circle = Circle(sphere.to_xyz(*still.centre), np.radians(7.1))
    snapshots, truth = [], []
    for k in range(steps):
        sky = Sky(lambda at, k=k: pattern(at + drift * k % 8), 10, rng.normal(0, jump, 2))
        rows = np.r_[np.flatnonzero(rng.uniform(size=count) < seen), [-1] * int(false * count)]
        rows = rng.permutation(rows).astype(int)
        at = np.where(rows[:, None] < 0, still.places(rng, len(rows)), xy[rows])
        coords = sky.seen(at, rng.normal(0, 4, at.shape))
        sources = Sources.at(coords.ra.deg, coords.dec.deg)
        reasons = np.zeros(len(rows), "U24")
        snapshots.append(Snapshot(str(k), circle, Observation(74e6), sources, reasons))
        truth.append(rows)
    return snapshots, np.concatenate(truth)


def scores(snapshots, truth):
    """The share of real sightings on their source's main track, and that of strangers on those."""
    track = np.concatenate(link(snapshots))
    main = {
        source: np.bincount(track[rows]).argmax()
        for source in np.unique(truth[truth >= 0])
        if (rows := (truth == source) & (track >= 0)).any()
    }
    at_home = np.array([main.get(source, -2) for source in truth]) == track
    strangers = np.isin(track, list(main.values())) & ~at_home
    return at_home.sum() / np.sum(truth >= 0), strangers.mean()


CASES = {
    "sparse": ({"count": 40}, 0.999, 0),
    "crowded": ({"count": 2000, "steps": 6}, 0.992, 0),
    "unrelated patterns": ({"count": 100, "drift": 3.3}, 0.978, 0),
    "sources come and go": ({"count": 200, "seen": 0.6, "false": 0.3}, 0.925, 0.004),
    "the sky jumps": ({"count": 1000, "steps": 2, "jump": 700}, 0.99, 0),
}


@pytest.mark.parametrize("case", CASES)
def test_a_source_keeps_its_number(case):
    given, least_whole, most_strangers = CASES[case]
    whole, strangers = scores(*series(1, **given))
    assert whole >= least_whole and strangers <= most_strangers


def test_lists_of_noise_are_not_linked():
    snapshots, _ = series(2, 200, steps=5, seen=0.0, false=1.0)
    track = np.concatenate(link(snapshots))
    assert len(np.unique(track)) == len(track)
