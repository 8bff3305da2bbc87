"""reference="self": a series aligned to its own mean positions."""

import numpy as np
import pytest
from astropy.io import fits
from night_lists import KNOWN, coords_of, errors, inside, rms, time_of, wander, write_night
from night_sky import night_sky, observe
from synthetic import image_of

from iono_casa import IonoError
from iono_casa.tasks import ionoapply, ionofit, ionopredict, ionosound, ionostats

SKY = night_sky(2)


@pytest.fixture(scope="module")
def aligned(tmp_path_factory):
    seen = observe(SKY, 2, 40, range(5), seen=1)
    lists, _ = write_night(tmp_path_factory.mktemp("self"), seen)
    return seen, lists, ionofit(sourcelist=lists, reference="Self", **KNOWN)


def test_the_frame_is_that_of_the_mean_positions(aligned):
    seen, _, result = aligned
    assert result["relative_frame"] is True and result["reference"] == "self"
    assert result["n_matched"] == 200 and "reference_error" not in result
    assert "The frame is relative" in result["statement"]
    assert result["statement"] in result["summary"]
    mean = np.mean([SKY.apparent(seen.places, k) - seen.reference for k in range(5)], axis=0)
    left = errors(result, SKY, range(5), seen.places)[0].mean(axis=0)
    assert rms(left) > 30 and rms(left - np.degrees(mean) * 3600) < 0.1


def test_corrected_files_say_that_the_frame_is_relative(aligned, tmp_path):
    seen, lists, result = aligned
    images = [tmp_path / f"{k}.fits" for k in range(2)]
    for k, path in enumerate(images):
        at = coords_of(seen.apparent[:1])
        image = image_of(np.random.default_rng(k), at, [9], SKY.centre_deg, 64)
        image.header["DATE-AVG"] = time_of(k)
        image.writeto(path)
    for infile, key, hdu in (
        (images[0], "outfile", 0),
        (images, "stack", 0),
        (lists[0], "outfile", 1),
    ):
        ionoapply(infile, result["solution"], overwrite=True, **{key: tmp_path / f"out{hdu}.fits"})
        history = " ".join(
            " ".join(fits.getheader(tmp_path / f"out{hdu}.fits", hdu)["HISTORY"]).split()
        )
        assert ("in a relative frame" if hdu else "The frame is relative") in history


def test_what_needs_whole_offsets_refuses_a_relative_frame(aligned):
    solution = aligned[2]["solution"]
    target = {"direction": "J2000 150deg 25deg", "time": time_of(1), "frequency": "74MHz"}
    for call in (
        lambda: ionosound(solution, site="VLA"),
        lambda: ionostats(solution),
        lambda: ionopredict(**target, site="VLA", calibrators=solution),
    ):
        with pytest.raises(IonoError, match="its offsets lack their mean"):
            call()


def test_refusals(aligned):
    lists = aligned[1]
    for given, message in (
        ({"sourcelist": lists[0]}, "needs snapshots of two or more times"),
        ({"time": time_of(0)}, "needs snapshots of two or more times"),
        ({"reference": ["self", "nvss"]}, "give it alone"),
        ({"check": "self"}, "would prove nothing"),
    ):
        with pytest.raises(IonoError, match=message):
            ionofit(**{"sourcelist": lists, "reference": "self"} | KNOWN | given)


def test_unrelated_lists_are_refused(tmp_path):
    seen = observe(SKY, 3, 60, range(2))
    lists, _ = write_night(tmp_path, seen, seen.source % 2 == seen.epoch)
    with pytest.raises(IonoError, match="no source could be followed"):
        ionofit(sourcelist=lists, reference="self", **KNOWN)


@pytest.mark.slow
def test_places_wander_by_under_a_quarter_of_what_they_did(tmp_path):
    lists, _ = write_night(tmp_path, observe(SKY, 2, 80))
    result = ionofit(sourcelist=lists, reference="self", **KNOWN)
    left, stated = errors(result, SKY, range(30))
    left -= left.mean(axis=0)
    assert rms(left) < 0.175 * wander(SKY, range(30))
    assert 0.5 < inside(left, stated) < 0.85
