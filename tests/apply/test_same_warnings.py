"""One observation as an image, a source list and a measurement set, under the wrong solution."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from synthetic import Sky, image_of, saved, table_of

from iono_casa.tasks import ionoapply, ionocorrect, ionofit, ionosim

OWN = {"time": "2020-01-08T10:00:00", "site": "VLA", "frequency": "74MHz"}
WORDS = ("changes within minutes", "Another site", "fitting two bands", "implausibly far")
TIME, SITE, BAND, FAR = WORDS


def said(result):
    return [words for words in WORDS for line in result["warnings"] if words in line]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    pytest.importorskip("casacore.tables")
    folder = tmp_path_factory.mktemp("observation")
    made = ionosim(folder, width="1deg", nsources=5, vis=folder / "a.ms", duration="4min", **OWN)
    cards = {"DATE-OBS": OWN["time"], "TELESCOP": "VLA", "FREQ": 74e6}
    Table({"ra_deg": [153.7, 153.8], "dec_deg": [20.1, 19.9]}, meta=cards).write(folder / "l.fits")
    return {"image": made["image"], "list": folder / "l.fits", "ms": made["vis"]}


@pytest.mark.parametrize("kind", ["image", "list", "ms"])
@pytest.mark.parametrize(
    ("other", "expected"),
    [
        ({}, []),
        ({"time": "2020-01-09T10:00:00"}, [TIME]),
        ({"site": "GMRT"}, [SITE]),
        ({"frequency": "60MHz"}, [BAND]),
        ({"frequency": "1400MHz"}, [BAND, FAR]),
    ],
)
def test_every_kind_of_file_is_warned_alike(files, tmp_path, kind, other, expected):
    ra, dec = (axis.ravel() for axis in np.mgrid[147:161:4, 14:27:4].astype(float))
    pairs = {"ra_deg": ra, "dec_deg": dec + 10 / 3600, "ref_ra_deg": ra, "ref_dec_deg": dec}
    matches = saved(Table(pairs), tmp_path / "pairs.csv")
    solution = ionofit(matches=matches, model="shift", **OWN | other)["solution"]
    result = ionoapply(files[kind], solution, tmp_path / ("out.ms" if kind == "ms" else "out.fits"))
    assert said(result) == expected


@pytest.mark.parametrize("blank", [[], [0], [1, 2]])
def test_a_cube_is_not_warned_of_its_own_solution(tmp_path, blank):
    rng, sky = np.random.default_rng(60), Sky(width=1.5, shift=(40, 20))
    xy = sky.places(rng, 15, 0.8)
    seen = [sky.seen(xy, scale=(74 / mhz) ** 2) for mhz in (60, 74, 88)]
    planes = [image_of(rng, places, [80] * 15, sky.centre, 240) for places in seen]
    header, pixels = planes[0].header, np.array([plane.data for plane in planes])
    header.update(WCSAXES=3, CTYPE3="FREQ", CRVAL3=60e6, CDELT3=14e6, CRPIX3=1)
    pixels[blank] = np.nan
    fits.writeto(tmp_path / "cube.fits", pixels, header)
    reference = saved(table_of(sky.coords(xy)), tmp_path / "true.fits")
    result = ionocorrect(tmp_path / "cube.fits", reference=reference)
    assert result["method"] == "infield" and not said(result)


@pytest.mark.parametrize(("date", "expected"), [("01-08T09:20", []), ("01-05T10:00", [TIME])])
def test_an_image_may_be_dated_before_the_first_good_data(files, tmp_path, date, expected):
    rng, sky = np.random.default_rng(61), Sky(width=1, shift=(40, 20), centre=(153.75, 20.0))
    xy = sky.places(rng, 15, 0.8)
    hdu = image_of(rng, sky.seen(xy), [80] * 15, sky.centre, 160)
    hdu.header["DATE-OBS"] = f"2020-{date}:00"
    hdu.writeto(tmp_path / "image.fits")
    reference = saved(table_of(sky.coords(xy)), tmp_path / "true.fits")
    result = ionocorrect(tmp_path / "image.fits", reference=reference, vis=files["ms"])
    assert result["method"] == "infield" and said(result) == expected
