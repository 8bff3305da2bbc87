"""A run opens each of its images and measurement sets once, whichever method it ends with."""

import shutil
from collections import Counter
from pathlib import Path

import pytest

from iono_casa import tasks
from iono_casa.formats.images import fits_image
from iono_casa.formats.ms import info

SAMPLE = Path(__file__).resolve().parents[2] / "test_ms"


@pytest.fixture
def opens(tmp_path, monkeypatch):
    """Count, by name, the files that the image and measurement set readers open."""
    pytest.importorskip("casacore")
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    counts = Counter()

    def count(module, name):
        original = getattr(module, name)

        def counted(path, *args, **kwargs):
            counts[Path(path).name] += 1
            return original(path, *args, **kwargs)

        monkeypatch.setattr(module, name, counted)

    count(fits_image, "unpacked")
    count(info, "open_table")
    return counts


@pytest.mark.parametrize(
    ("method", "given"),
    [
        ("infield", {"reference": "catalogue.csv", "prior": "theory", "maps": "m"}),
        ("theory", {"reference": "far.csv", "inplace": True}),
    ],
)
def test_a_correction_opens_its_inputs_once(opens, method, given):
    Path("far.csv").write_text("ra,dec\n152.0,30.2\n155.6,33.9\n")
    result = tasks.ionocorrect("field-image.fits", vis="field.ms", ionosphere="tec=20", **given)
    assert result["method"] == method
    assert (opens["field-image.fits"], opens["field.ms"]) == (1, 1)


def test_a_fit_of_several_images_opens_each_once(opens):
    names = ["field-image.fits", str(shutil.copy("field-image.fits", "later.fits"))]
    times = "2020-01-08T10:15:00,2020-01-08T10:16:00"
    tasks.ionofit(names, reference="catalogue.csv", vis="field.ms", time=times, model="shift")
    assert [opens[name] for name in (*names, "field.ms")] == [1, 1, 1]


def test_ionoapply_opens_its_image_once_for_the_maps_too(opens):
    result = tasks.ionoapply("field-image.fits", "ionosphere.fits", maps="m", mode="header")
    assert (len(result["maps"]), opens["field-image.fits"]) == (3, 1)
