"""The blur of a set of sources, and the rules by which snapshots are compared."""

from dataclasses import replace

import numpy as np
import pytest

from iono_casa.core.observation import Beam
from iono_casa.infield.finder.blur import Shapes, blur_of
from iono_casa.ladder.verdict import VerdictLimits, judged
from iono_casa.solution.info import SnapshotVerdict

USUAL = SnapshotVerdict("", 100, "", "", 60, 2.0, 1.0, 0.01, 0.1, 1.0, 100.0, 150e6)


@pytest.mark.parametrize("true", [1.0, 1.3])
def test_resolved_sources_do_not_pass_for_blur(true):
    misses = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        snr = 10 / rng.uniform(size=120)
        sizes = np.where(rng.uniform(size=120) < 0.35, rng.uniform(1.05, 1.5, 120), 1)
        areas = true * sizes * np.exp(rng.normal(size=120) * 2 / snr)
        shapes = Shapes(Beam(1, 1), snr, np.ones(120), areas[:, None, None] * np.eye(2))
        misses.append(blur_of(shapes, snr > 0).area / true - 1)
    assert abs(np.median(misses)) < 0.007
    assert np.abs(misses).max() < 0.03


@pytest.mark.parametrize(
    ("others", "own", "word"),
    [
        ({}, {"blur": 1.25}, "blurred"),
        ({}, {"blur": 1.25, "blur_error": 0.05}, ""),
        ({"blur": 1.3}, {"blur": 1.35}, ""),
        ({"blur": 1.3}, {"blur": 1.6}, "blurred"),
        ({}, {"error_arcsec": 14.0}, "left"),
        ({"error_arcsec": 5.0}, {"error_arcsec": 14.0}, ""),
        ({"error_arcsec": 25.0}, {"error_arcsec": 30.0}, ""),
        ({}, {"noise": 0.4, "n_compact": 12, "n_matched": 10}, ""),
        ({}, {"noise": 0.6}, "noise"),
        ({}, {"noise": 0.6, "frequency_hz": 74e6}, ""),
        ({}, {"n_compact": 600}, ""),
        ({}, {"n_matched": 10}, "match"),
        ({}, {"flux_scale": 0.7}, ""),
        ({}, {"flux_scale": 0.5}, "flux scale"),
    ],
)
def test_a_snapshot_is_judged_beside_the_others_of_its_band(others, own, word):
    *rest, last = judged([replace(USUAL, **others)] * 4 + [replace(USUAL, **own)], VerdictLimits())
    assert [one.verdict for one in rest] == ["good"] * 4
    assert word in last.reason
    assert last.verdict == ("bad" if word else "good")
