"""test_ms/ is small, whole as committed, and what its script makes."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from ms_samples import flat
from outside_programs import ROOT

from iono_casa.formats.images import open_image
from iono_casa.formats.ms.info import read_ms

pytest.importorskip("casacore.tables")


def test_it_is_under_5_mb():
    assert sum(path.stat().st_size for path in (ROOT / "test_ms").rglob("*")) < 5e6


def test_the_script_makes_it_again(tmp_path):
    kept, made = tmp_path / "kept", tmp_path / "made"
    shutil.copytree(ROOT / "test_ms", kept, ignore=shutil.ignore_patterns("table.lock"))
    subprocess.run([sys.executable, kept / "make.py", made, "--no-images"], check=True)
    assert (made / "sky.csv").read_text() == (kept / "sky.csv").read_text()
    assert np.abs(flat(made / "field.ms") - flat(kept / "field.ms")).max() < 0.01
    observation = read_ms(kept / "field.ms").observation()
    assert (observation.site.name, round(observation.duration_s)) == ("VLA", 180)
    with open_image(kept / "field.image") as image:
        assert image.observation.beam.mean_arcsec == pytest.approx(60, rel=0.1)
