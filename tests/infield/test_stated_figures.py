"""A stated figure describes what the user gets from the stored solution."""

import html
import re
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
import synthetic
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from hard_fields import core_and_outliers, peeled_pairs
from synthetic import Sky, saved, survey, table_of

from iono_casa import IonoError, Solution
from iono_casa.tasks import ionoapply, ionocatalog, ionocorrect, ionofit, ionosim

GLEAM_X = {88: "1203196952", 154: "1203197192", 216: "1203196832"}


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def fit(folder, **given):
    result = ionofit(**given, solution=folder / "fit.fits", overwrite=True, fallback="none")
    return result, Solution.read(result["solution"])


def ends_of(pairs):
    names = (("ra", "dec"), ("RAJ2000", "DEJ2000"))
    return (SkyCoord(np.array(pairs[a]), np.array(pairs[b]), unit="deg") for a, b in names)


@pytest.mark.slow
def test_real_ducts_come_through_the_file_as_the_fit_claims(real_data, tmp_path):
    pairs = peeled_pairs(real_data / "offsets" / "hyperdrive_1099487728_iono.json", 154)
    seen, true = ends_of(pairs)
    _, whole = fit(tmp_path, matches=saved(pairs, tmp_path / "all.fits"), frequency="154MHz")
    assert (tmp_path / "fit.fits").stat().st_size < 3.3e6  # sharp ducts fill all the finer grids
    claimed = np.hypot(whole.matches["residual_east"], whole.matches["residual_north"])
    held = np.random.default_rng(0).permutation(len(pairs)) % 10 == 0
    _, rest = fit(tmp_path, matches=saved(pairs[~held], tmp_path / "rest.fits"), frequency="154MHz")
    left = rest.correct(seen[held]).separation(true[held]).arcsec
    assert np.median(left) < min(1.12 * np.median(claimed[held]), 15.5)


@pytest.mark.slow
def test_distant_sources_do_not_blur_the_core(tmp_path):
    found = []
    for distant in (0, 12):
        sky, lists = core_and_outliers(np.random.default_rng(3), distant)
        solution = fit(tmp_path, **lists.files(tmp_path), frequency="74MHz", beam="90arcsec")[1]
        errors, stated = sky.errors(solution)
        found.append(rms(errors))
        assert 0.5 < np.mean(errors < stated) < 0.85
    assert found[0] < 1.7 and found[1] < 1.15 * found[0]


@pytest.mark.slow
def test_a_solution_scaled_to_another_real_band_states_what_it_leaves(real_data, tmp_path):
    paths = {k: real_data / "offsets" / f"{v}_MFS_fits_warp_xm.fits" for k, v in GLEAM_X.items()}
    fitted = {k: fit(tmp_path, matches=path, frequency=f"{k}MHz")[1] for k, path in paths.items()}
    for own, other in permutations(GLEAM_X, 2):
        seen, true = ends_of(fits.getdata(paths[other], 1))
        inside = fitted[own].covers(seen)
        moved = fitted[own].correct(seen[inside], f"{other}MHz")
        shift = np.hypot(*(np.median(a.arcsec) for a in true[inside].spherical_offsets_to(moved)))
        stated = np.median(fitted[own].uncertainty(seen[inside], f"{other}MHz").arcsec)
        assert 0.6 * shift < stated < 1.9 * shift


@pytest.mark.parametrize(
    ("count", "share", "noise"), [(2000, 0.05, 3), (300, 1, 1), (600, 0.1, 0.5)]
)
def test_the_noise_of_a_reference_that_states_none_is_not_sky(tmp_path, count, share, noise):
    rng, sky = np.random.default_rng(count), Sky(width=5, shift=(3, -2))
    xy, flux = sky.places(rng, count), np.sort(rng.uniform(1e-3, 1, count)) ** -1.1
    errors = np.full(count, 0.03) * u.arcsec
    listed = table_of(sky.seen(xy, rng.normal(0, 0.03, xy.shape)), flux=flux)
    listed["err_ra"] = listed["err_dec"] = errors
    scatter = rng.normal(0, noise, (round(share * count), 2))
    bright = table_of(sky.coords(xy[: len(scatter)] + scatter / 3600), flux=flux[: len(scatter)])
    result, _ = fit(
        tmp_path,
        sourcelist=saved(listed, tmp_path / "list.fits"),
        reference=saved(bright, tmp_path / "reference.fits"),
        frequency="888MHz",
        beam="15arcsec",
    )
    assert (result["model"], result["warnings"]) == ("shift", [])
    assert result["centroid_noise"] == pytest.approx(np.median(np.hypot(*scatter.T)), rel=0.12)


def test_few_matches_in_a_deep_reference_are_distrusted(tmp_path):
    lists = survey(np.random.default_rng(1), Sky(width=10, shift=(40, 0)), 400, orphans=0.85)
    result = fit(tmp_path, **lists.files(tmp_path), frequency="74MHz", beam="90arcsec")[0]
    assert "Distrust the fit" in " ".join(result["warnings"])


@pytest.mark.slow
def test_a_correlated_error_is_not_averaged_away(tmp_path):
    inside = {"auto": [], "4arcsec": []}
    for seed in range(6):
        rng, sky = np.random.default_rng(seed), Sky(width=8, shift=(40, -30))
        xy, wrong = sky.places(rng, 150), synthetic.waves(rng, 8, 4 * 2**0.5, 6, (1, 3))
        pairs = table_of(sky.seen(xy, rng.normal(0, 2, xy.shape)))
        listed = sky.coords(xy + (wrong(xy) - wrong(xy).mean(0) / 2) / 3600)
        pairs["RAJ2000"], pairs["DEJ2000"] = listed.ra, listed.dec
        for assumed, shares in inside.items():
            given = {"matches": saved(pairs, tmp_path / "pairs.fits"), "referror": assumed}
            result, solution = fit(tmp_path, **given, frequency="150MHz")
            shares.append(np.mean(np.less(*sky.errors(solution))))
            assert ("no error in common" in result["statement"]) == (assumed == "auto")
    assert np.mean(inside["auto"]) < 0.1 and np.mean(inside["4arcsec"]) > 0.75


def test_a_check_shows_that_vlssr_misleads_in_coma(real_data, tmp_path):
    image, folder = real_data / "images" / "Coma_VLA327MHz.fits.gz", real_data / "catalogues"
    vlssr, nvss = folder / "vlssr_names.fits.gz", folder / "NVSSVZ.FIT.gz"
    result = fit(tmp_path, imagename=image, reference=vlssr, check=nvss)[0]
    check = result["check"]
    assert check["offset_before"] == pytest.approx(8.4, abs=0.3) and check["n_matched"] >= 57
    assert check["offset_after"] > 1.3 * check["offset_before"]
    assert "worse against NVSSVZ.FIT.gz" in " ".join(result["warnings"])
    allowed = fit(tmp_path, imagename=image, reference=vlssr, check=nvss, referror="vlssr")[0]
    assert allowed["check"]["offset_after"] < check["offset_after"]


def test_another_cached_survey_checks_an_automatic_reference(tmp_path):
    made = ionosim(tmp_path / "field")
    for name in ("nvss", "tgss"):
        ionocatalog(name, register=made["reference"])
    result = fit(tmp_path, imagename=made["image"])[0]
    check = result["check"]
    assert (result["reference"], check["reference"]) == ("NVSS", "TGSS")
    assert check["offset_after"] < 0.1 * check["offset_before"]
    assert "worse" not in " ".join(result["warnings"])
    assert fit(tmp_path, imagename=made["image"], reference="nvss")[0]["check"] is None
    with pytest.raises(IonoError, match="NVSS: is the reference"):
        fit(tmp_path, imagename=made["image"], reference="nvss", check="NVSS")


def test_a_check_that_matches_nothing_says_so(tmp_path):
    sky = Sky(width=8, shift=(40, 0))
    lists, other = (survey(np.random.default_rng(seed), sky, 60) for seed in (1, 2))
    check = saved(other.catalogue, tmp_path / "other.fits")
    result = fit(tmp_path, **lists.files(tmp_path), frequency="74MHz", check=check)[0]
    assert (result["check"]["n_matched"], result["check"]["offset_after"]) == (0, None)
    assert "No source matches other.fits" in " ".join(result["warnings"])


def test_every_output_makes_the_same_statement(tmp_path):
    made = ionosim(tmp_path / "field")
    outputs = {"maps": tmp_path / "maps", "report": tmp_path / "page.html"}
    result = ionocorrect(made["image"], tmp_path / "out.fits", made["reference"], **outputs)
    statement = result["statement"]
    assert f"uncertain by {result['uncertainty']:.1f} arcsec at 74 MHz" in statement
    assert [line for line in result["summary"] if re.search("uncertain by|/-", line)] == [statement]
    texts = [
        " ".join(fits.getheader(result["outfile"])["HISTORY"]),
        " ".join(fits.getheader(result["maps"]["uncertainty"])["COMMENT"]),
        html.unescape(Path(result["report"]).read_text()),
    ]
    assert all(statement in " ".join(text.split()) for text in texts)
    again = ionoapply(made["image"], result["solution"], tmp_path / "again.fits")
    assert (again["statement"], again["uncertainty"]) == (statement, result["uncertainty"])
