"""An image as the reference or the check."""

import numpy as np
import pytest
from sky_images import to_casa
from synthetic import Sky, image_of, saved, table_of, waves

from iono_casa import IonoError, Solution
from iono_casa.ladder import catalogues
from iono_casa.tasks import ionofit

KNOWN = {"frequency": "74MHz", "beam": "90arcsec", "overwrite": True}


@pytest.fixture
def field(tmp_path):
    """A distorted list, and a sharper image of the true sky."""
    rng = np.random.default_rng(3)
    sky = Sky(waves(rng, 2, 20, 1, (0.8, 1)), 2, (40, -30))
    xy = sky.places(rng, 60)
    deep = image_of(rng, sky.coords(xy), [60] * 60, sky.centre, 512, 15, (45, 45, 0))
    deep.writeto(tmp_path / "deep.fits")
    listed = saved(table_of(sky.seen(xy, rng.normal(0, 1, xy.shape))), tmp_path / "list.fits")
    return sky, xy, listed, tmp_path / "deep.fits"


@pytest.mark.parametrize("kind", ["fits", "casa"])
def test_an_image_serves_as_the_reference(field, tmp_path, kind):
    sky, _, listed, deep = field
    deep = deep if kind == "fits" else to_casa(deep, tmp_path / "deep.image")
    result = ionofit(sourcelist=listed, reference=deep, **KNOWN)
    assert result["reference"] == deep.name and result["n_matched"] >= 57
    assert np.median(sky.errors(Solution.read(result["solution"]))[0]) < 0.6


def test_an_image_serves_as_the_check_and_is_searched_once(field, tmp_path, monkeypatch):
    sky, xy, listed, deep = field
    searches, find = [], catalogues.find_sources
    monkeypatch.setattr(catalogues, "find_sources", lambda *a: searches.append(1) or find(*a))
    true = saved(table_of(sky.coords(xy)), tmp_path / "true.fits")
    for _ in range(2):
        check = ionofit(sourcelist=listed, reference=true, check=deep, **KNOWN)["check"]
    assert check["offset_before"] > 45 and check["offset_after"] < 1.6
    assert len(searches) == 1


def test_a_reference_image_that_changed_is_searched_again(field):
    sky, xy, listed, deep = field
    ionofit(sourcelist=listed, reference=deep, **KNOWN)
    empty = image_of(np.random.default_rng(0), sky.coords(xy[:1]), [0], sky.centre, 128)
    empty.writeto(deep, overwrite=True)
    with pytest.raises(IonoError, match=r"deep.fits: has no source above 5 times its noise"):
        ionofit(sourcelist=listed, reference=deep, **KNOWN)
