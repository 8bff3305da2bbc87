"""A series through ionofit: following sources, awkward times and pointings, and blank snapshots."""

import numpy as np
import pytest
from night_lists import KNOWN, coords_of, errors, inside, rms, time_of, write_list, write_night
from night_sky import night_sky, observe, unseen_places
from synthetic import image_of

from iono_casa import IonoError, Solution
from iono_casa.interface.results.keys import json_type
from iono_casa.ladder import infield
from iono_casa.solution.info import Motion
from iono_casa.tasks import ionofit

SKY = night_sky(1)


def fitted(lists, reference, **given):
    return ionofit(sourcelist=lists, reference=reference, **KNOWN | given)


@pytest.mark.slow
def test_gaps_uneven_spacing_and_order(tmp_path, monkeypatch):
    seen = observe(SKY, 1, 40, [0, 0.5, 2, 3, 40, 41.5])
    lists, reference = write_night(tmp_path, seen)
    loads, load = [], infield.catalogue_for
    monkeypatch.setattr(infield, "catalogue_for", lambda *a: loads.append(1) or load(*a))
    left, stated = errors(fitted(lists, reference), SKY, seen.minutes)
    assert len(loads) == 1
    assert rms(left) < 21 and 0.5 < inside(left, stated) < 0.85
    shuffled = fitted([lists[k] for k in (4, 0, 5, 2, 3, 1)], reference)
    assert errors(shuffled, SKY, seen.minutes)[0] == pytest.approx(left, abs=1e-3)


@pytest.mark.slow
def test_two_snapshots_with_one_time_in_two_bands(tmp_path):
    seen = observe(SKY, 2, 40, range(3))
    lists, reference = write_night(tmp_path, seen)
    scale = (74 / 80) ** 2
    lists.append(write_list(tmp_path / "twin.fits", SKY.apparent(seen.places, 1, scale), 1))
    result = fitted(lists, reference, frequency="74MHz,74MHz,74MHz,80MHz")
    assert "It has 3 times" in " ".join(result["summary"])
    assert result["n_matched"] == len(seen.source) + 40
    assert rms(errors(result, SKY, [1], seen.places, scale, frequency="80MHz")[0]) < 2.75


def test_sources_are_followed_through_a_poor_snapshot_and_without_a_counterpart(tmp_path):
    seen = observe(SKY, 3, 50, range(5), seen=1)
    lists, _ = write_night(tmp_path, seen, (seen.epoch != 2) | (seen.source == 7))
    # So crowded a reference that one source matches nothing alone. It lacks the last ten.
    crowd = SKY.directions(np.random.default_rng(0).uniform(-5, 5, (1500, 2)))
    reference = write_list(tmp_path / "crowd.fits", np.r_[seen.reference[:40], crowd])
    with pytest.raises(IonoError, match="no better than chance"):
        fitted(lists[2], reference, fallback="none")
    result = fitted(lists, reference)
    assert result["borrowed"] == [lists[2]]
    assert set(result["motion"]) == set(json_type(Motion).__annotations__)
    assert "m/s if it is 350 km up" in " ".join(result["summary"])
    table = Solution.read(result["solution"]).matches
    (lone,) = table[np.abs(table["time"] - seen.times_mjd[2]) < 1e-6]
    assert lone["ref_dec"] == pytest.approx(coords_of(seen.reference[7]).dec.deg, abs=1e-9)
    followed = table[table["reason"] == "only followed"]
    assert len(followed) == 40 and np.isnan(followed["ref_ra"]).all()
    assert result["n_matched"] == 4 * 40 + 1


@pytest.mark.slow
def test_cross_match_tables_give_what_their_lists_give(tmp_path):
    seen = observe(SKY, 4, 30, range(3))
    from_lists = errors(fitted(*write_night(tmp_path, seen)), SKY, seen.minutes)[0]
    result = ionofit(matches=write_night(tmp_path, seen, paired=True)[0], **KNOWN)
    assert result["n_matched"] == len(seen.source)
    assert errors(result, SKY, seen.minutes)[0] == pytest.approx(from_lists, abs=0.01)


@pytest.mark.parametrize(("step_deg", "limit"), [(0.3, 5.6), (1.6, 7.3)])
@pytest.mark.slow
def test_a_pointing_that_moves(tmp_path, step_deg, limit):
    """The field is 4 degrees wide. The longer steps take it out of sight of where it began."""
    seen = observe(SKY, 5, 150, range(4))
    centres = np.c_[(seen.minutes - 1.5) * step_deg, np.zeros(4)]
    in_view = np.abs(seen.places[seen.source] - centres[seen.epoch]).max(axis=1) < 2
    result = fitted(*write_night(tmp_path, seen, in_view))
    assert result["n_matched"] >= 0.98 * in_view.sum()
    left = [errors(result, SKY, [k], unseen_places(0) * 0.4 + centres[k])[0] for k in range(4)]
    assert rms(left) < limit


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.slow
def test_an_empty_list_is_a_blank_snapshot(tmp_path, dated):
    seen = observe(SKY, 6, 40, range(4))
    lists, reference = write_night(tmp_path, seen, seen.epoch != 1)
    result = fitted(lists, reference, time=[time_of(k) for k in range(4)] if dated else "")
    assert result["borrowed"] == [lists[1]] * dated
    assert any(f"{lists[1]}: has no rows" in warning for warning in result["warnings"])
    left, stated = errors(result, SKY, [1])
    assert rms(left) < 23 and 0.5 < inside(left, stated) < 0.85


def test_a_series_of_images_with_a_blank_one(tmp_path):
    rng = np.random.default_rng(7)
    places, images = rng.uniform(-0.7, 0.7, (25, 2)), []
    for minute in range(4):
        seen = coords_of(SKY.apparent(places, minute))
        image = image_of(rng, seen, [40] * 25, SKY.centre_deg, 256)
        image.header["DATE-AVG"] = time_of(minute)
        if minute == 2:  # as WSClean writes an interval that is wholly flagged
            image.data[:] = np.nan
            image.header.update(BMAJ=0, BMIN=0)
        images.append(str(tmp_path / f"{minute}.fits"))
        image.writeto(images[-1])
    true = write_list(tmp_path / "true.fits", SKY.directions(places[:15]))
    check = write_list(tmp_path / "check.fits", SKY.directions(places[15:]))
    result = ionofit(images, reference=true, check=check)
    assert result["borrowed"] == [images[2]]
    assert result["check"]["offset_before"] > 30 and result["check"]["offset_after"] < 1.55
    assert rms(errors(result, SKY, range(4), places)[0]) < 8.4


def test_snapshots_without_times_are_told_how_to_give_them(tmp_path):
    seen = observe(SKY, 8, 20, range(2))
    lists, reference = write_night(tmp_path, seen)
    write_list(lists[1], seen.apparent[seen.epoch == 1])
    for given in (reference, "self"):
        with pytest.raises(IonoError, match=r't0001.fits: has neither a time .* time="2020'):
            fitted(lists, given)


@pytest.mark.slow
def test_many_times_in_several_bands(tmp_path):
    seen, lists, bands = observe(SKY, 9, 30, range(9)), [], [74, 110] * 5
    for minute, mhz in enumerate(bands):
        xyz = SKY.apparent(seen.places, minute, (74 / mhz) ** 2)
        xyz = xyz + np.random.default_rng(minute).normal(0, 1e-5, xyz.shape)
        lists.append(write_list(tmp_path / f"{minute}.fits", xyz, minute, true=seen.reference))
    result = ionofit(matches=lists, frequency=[f"{mhz}MHz" for mhz in bands])
    assert (result["fixed_east"], result["fixed_north"]) == pytest.approx((0, 0), abs=1.5)
    assert rms(errors(result, SKY, range(10), seen.places)[0]) < 5.5
