"""Source lists through ionofit, against fields that astropy distorted."""

import csv

import numpy as np
import pytest
import synthetic
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table
from scipy.interpolate import Rbf
from synthetic import Sky, saved, survey, table_of

from iono_casa import IonoError, Solution
from iono_casa.tasks import ionofit

BARE = ("flux", "err_ra", "err_dec")


@pytest.fixture
def fit(tmp_path):
    def run(lists=None, drop=(), **options):
        files = lists.files(tmp_path, drop) if lists else {}
        defaults = {"frequency": "74MHz", "beam": "90arcsec", "overwrite": True}
        result = ionofit(solution=tmp_path / "sol.fits", **files, **defaults | options)
        return result, Solution.read(result["solution"])

    return run


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def best_rbf_error(sky, pairs):
    """fits_warp's model, with the right matches and its best smoothing."""
    wcs = synthetic.plane_wcs(sky.centre, "SIN", 20 / 3600)
    xy = sky.places(np.random.default_rng(1), 1500, 0.95)
    lists = SkyCoord(pairs["ra"], pairs["dec"]), SkyCoord(pairs["RAJ2000"], pairs["DEJ2000"])
    seen, true, at, goal = (
        np.array(wcs.world_to_pixel(c)).T for c in (*lists, sky.seen(xy), sky.coords(xy))
    )
    models = (
        Rbf(*seen.T, true - seen, function="linear", smooth=s, mode="N-D")
        for s in (3, 10, 30, 100, 300)
    )
    return 20 * 2**0.5 * min(rms(at + model(*at.T) - goal) for model in models)


@pytest.mark.parametrize(
    ("kind", "limit"), [("turbulence", 0.63), ("waves", 0.17), ("ducts", 0.115)]
)
def test_beats_radial_basis_functions_with_honest_errors(fit, kind, limit):
    rng = np.random.default_rng(10)
    sky = Sky(getattr(synthetic, kind)(rng, 20, 50), shift=(30, -20))
    lists = survey(rng, sky, 600)
    result, solution = fit(lists)
    errors, stated = sky.errors(solution)
    assert result["model"] == "field"
    assert result["n_matched"] == pytest.approx(lists.paired, rel=0.02)
    assert rms(errors) < limit * best_rbf_error(sky, lists.pairs())
    assert 0.5 < np.mean(errors < stated) < 0.85


@pytest.mark.slow
def test_errors_are_honest_for_short_steep_waves(fit):
    inside = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        sky = Sky(synthetic.waves(rng, 20, 90, 4, (0.1, 0.25)))
        errors, stated = sky.errors(fit(survey(rng, sky, 600), BARE)[1])
        inside.append(np.mean(errors < stated))
    # One field has few independent errors, so only the pool can be held to the upper limit.
    assert min(inside) > 0.5 and np.mean(inside) < 0.85


@pytest.mark.parametrize(
    ("drop", "width", "limit"), [((), 15, 5.8), (BARE, 15, 5.6), (BARE, 8, 5.0)]
)
def test_offsets_far_beyond_the_beam_and_the_catalogue_spacing(fit, drop, width, limit):
    rng = np.random.default_rng(11)
    sky = Sky(synthetic.waves(rng, width, 150), width, (-806, 806), (0.0, -60.0))
    lists = survey(rng, sky, 250, beam=400, depth=10)
    result, solution = fit(lists, drop, frequency="31MHz", beam="400arcsec")
    assert result["offset_before"] == pytest.approx(1140, rel=0.02)
    assert np.median(sky.errors(solution)[0]) < limit
    paired = solution.matches[solution.matches["used"]]
    assert len(set(paired["ref_ra"])) == len(paired)


def test_a_rotated_hemisphere_about_the_pole(fit, tmp_path):
    rng = np.random.default_rng(12)
    true = SkyCoord(
        rng.uniform(0, 360, 1300), np.degrees(np.arcsin(rng.uniform(0.03, 1, 1300))), unit="deg"
    )
    # A turn about the pole, and a pull toward it that grows as refraction does.
    seen = SkyCoord(true.ra + 0.2 * u.deg, true.dec + 300 * np.cos(true.dec) ** 3 * u.arcsec)
    noisy = seen.spherical_offsets_by(*rng.normal(0, 10, (2, 1300)) * u.arcsec)
    files = {"sourcelist": table_of(noisy[:500]), "reference": table_of(true[:1000])}
    solution = fit(
        **{k: saved(t, tmp_path / f"{k}.fits") for k, t in files.items()}, beam="10arcmin"
    )[1]
    assert rms(solution.correct(seen[1000:]).separation(true[1000:]).arcsec) < 4.6


@pytest.mark.parametrize("seed", range(4))
def test_a_quiet_field_stays_put(fit, seed):
    sky = Sky(width=7)
    solution = fit(survey(np.random.default_rng(seed), sky, 80), BARE[: 3 * (seed % 2)])[1]
    assert sky.errors(solution)[0].max() < 1e-6


def test_a_list_against_itself(fit):
    lists = survey(np.random.default_rng(15), Sky(width=7), 60)
    lists.catalogue = lists.measured
    result = fit(lists, BARE, beam="")[0]
    assert (result["model"], result["n_matched"], result["offset_after"]) == ("none", 60, 0)


@pytest.mark.slow
def test_unrelated_catalogues_are_never_accepted(fit):
    for seed in range(24):
        rng, sky = np.random.default_rng(seed), Sky(width=6)
        lists = survey(rng, sky, (3, 12, 40, 150)[seed % 4], depth=(2, 10, 30)[seed % 3], orphans=1)
        with pytest.raises(IonoError, match="no better than chance"):
            fit(lists, BARE[: 3 * (seed // 12)], fallback="none")
    result, solution = fit(lists)
    assert (result["method"], result["n_matched"], result["offset_after"]) == ("none", 0, None)
    assert sky.errors(solution)[1].min() > 60


def test_a_field_that_cannot_be_followed_says_so(fit):
    rng = np.random.default_rng(5)
    sky = Sky(synthetic.turbulence(rng, 15, 200), 15, (200, 300))
    result, solution = fit(survey(rng, sky, 400, depth=20), BARE, frequency="50MHz")
    errors, stated = sky.errors(solution)
    assert np.mean(errors < stated) > 0.75
    assert result["n_matched"] > 200 or "too fast" in " ".join(result["warnings"])


@pytest.mark.parametrize(("count", "limit"), [(1, 34.4), (2, 19), (4, 19), (8, 19)])
def test_few_calibrators_give_a_shift_and_a_wide_error(fit, count, limit):
    rng = np.random.default_rng(count)
    sky = Sky(synthetic.waves(rng, 5, 15), 5, (70, -50))
    result, solution = fit(survey(rng, sky, count, depth=1, orphans=0, doubles=0))
    errors, stated = sky.errors(solution)
    assert (result["model"], result["n_matched"]) == ("shift", count)
    assert rms(errors) < limit
    assert np.mean(errors < 2 * stated) > 0.8
    if count == 1:  # with its only calibrator left out, nothing is known
        assert result["offset_after"] == pytest.approx(result["offset_before"])


def test_the_simplest_sufficient_model_is_chosen_unless_one_is_forced(fit):
    sky = Sky(lambda xy: xy @ [[4.0, 6], [-5, 2]], 8, (20, 10))
    lists = survey(np.random.default_rng(13), sky, 120)
    result, solution = fit(lists)
    assert result["model"] == "affine"
    assert rms(sky.errors(solution)[0]) < 0.92
    result, solution = fit(lists, model="shift")
    errors, stated = sky.errors(solution)
    assert result["model"] == "shift"
    assert stated == pytest.approx(errors, abs=5, rel=0.3)


def test_a_double_inside_the_beam_is_one_source(fit):
    rng, sky = np.random.default_rng(14), Sky(width=6, shift=(25, 0))
    lists = survey(rng, sky, 60, depth=1, orphans=0, doubles=0)
    lobes = lists.catalogue[np.repeat(np.arange(60), 2)]
    lobes["dec"] += np.tile([15, -30], 60) / 3600
    lobes["flux"] *= np.tile([2, 1], 60)
    lists.catalogue = lobes
    result, solution = fit(lists)
    assert result["n_matched"] == 60
    assert rms(sky.errors(solution)[0]) < 2


def test_ericksons_leo_field(fit, real_data, tmp_path):
    with (real_data.parent / "papers" / "erickson-table3.csv").open() as file:
        rows = list(csv.DictReader(file))
    seen = [row for row in rows if row["s38_jy"]]

    def column(rows, who, flux):
        text = [f"{row[f'{who}_ra1950']} {row[f'{who}_dec1950']}" for row in rows]
        coords = SkyCoord(text, unit="hourangle,deg", frame="fk4")
        table = table_of(coords.icrs, flux=[float(row[flux]) for row in rows])
        return coords, saved(table, tmp_path / f"{who}.fits")

    (measured, sourcelist), (_, reference) = (
        column(seen, "clarklake", "s38_jy"),
        column(rows, "texas", "s365_mjy"),
    )
    result, solution = fit(sourcelist=sourcelist, reference=reference, frequency="38.5MHz", beam="")
    found = solution.matches
    his = SkyCoord(
        [f"{r['texas_ra1950']} {r['texas_dec1950']}" for r in seen],
        unit="hourangle,deg",
        frame="fk4",
    )
    assert result["n_matched"] == 16
    assert SkyCoord(found["ref_ra"], found["ref_dec"]).separation(his.icrs).arcsec.max() < 1
    reliable = found[[row["reliable"] == "yes" for row in seen]]
    assert np.std(reliable["offset_east"], ddof=1) / 15 / np.cos(np.radians(20)) == pytest.approx(
        3.0, abs=0.15
    )
    assert np.std(reliable["offset_north"], ddof=1) / 60 == pytest.approx(1.0, abs=0.1)
    assert result["model"] == "none"
    assert solution.correct(measured).separation(measured).arcsec.max() < 0.01


@pytest.mark.filterwarnings("ignore::astropy.units.UnitsWarning")
def test_a_real_fits_warp_table(fit, real_data):
    path = real_data / "offsets" / "1203196952_MFS_fits_warp_xm.fits"
    result = fit(matches=path, frequency="88MHz", beam="")[0]
    assert result["n_matched"] == len(Table.read(path))
    assert result["centroid_noise"] < result["offset_after"] < 1.2 * result["centroid_noise"]
    assert result["offset_after"] < 0.7 * result["offset_before"]
    assert 0 < result["quality"]["non_gradient"] < 0.01
