"""The ellipses hold what they say. benchmarks/locate.py measures the same at full size."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from hard_fields import peeled_pairs
from locate_fields import campaign, scores, to_half
from scipy.stats import multivariate_t
from synthetic import Sky, image_of, saved, table_of

from iono_casa.core.ellipse import log_density, squared_distance
from iono_casa.core.sphere import ARCSEC, to_xyz
from iono_casa.locate.combine import Positions, combine
from iono_casa.tasks import ionofit, ionolocate


def test_the_density_is_that_of_students_t():
    covariance, steps = np.array([[4.0, 1.5], [1.5, 2.0]]), np.array([[0.0, 0], [3, -5]])
    found = log_density(squared_distance(steps, covariance), covariance, np.array(1 / 5))
    assert found == pytest.approx(multivariate_t(shape=covariance * 3 / 5, df=5).logpdf(steps))


def test_gaussian_epochs_combine_by_their_inverse_covariances():
    rng = np.random.default_rng(0)
    roots, steps = rng.normal(size=(1, 4, 2, 2)), rng.normal(size=(4, 2))
    own, shared = roots @ roots.swapaxes(2, 3), np.tile(np.diag([2.0, 1.0]), (1, 4, 1, 1))
    found, gaussian = np.array([[True, True, False, True]]), np.full((1, 4), 1e-9)
    xyz = to_xyz(*steps.T / 3600)[None]
    mean = combine(Positions(found, xyz, own / 2, own / 2, shared, gaussian), np.eye(4))
    weights = np.linalg.inv(own[found])
    covariance = np.linalg.inv(weights.sum(axis=0))
    expected = covariance @ np.einsum("mab,mb->a", weights, steps[found[0]])
    assert mean.xyz[0, 1:] / ARCSEC == pytest.approx(expected, abs=1e-4)
    assert mean.covariance[0] == pytest.approx(covariance + shared[0, 0], abs=1e-4)


@pytest.mark.slow
def test_the_ellipses_of_blended_sources_hold(tmp_path):
    rng, flat = np.random.default_rng(1), Sky(width=4.0)
    grid = np.mgrid[-1.8:1.81:0.3, -1.8:1.81:0.3].reshape(2, -1).T + rng.normal(0, 0.02, (169, 2))
    angle = rng.uniform(0, 2 * np.pi, 120)
    xy = grid[:120] + np.c_[np.cos(angle), np.sin(angle)] * rng.uniform(100, 170, (120, 1)) / 3600
    peaks = np.r_[[20] * 120, [60] * 169]
    image_of(rng, flat.coords(np.r_[xy, grid]), peaks, flat.centre, 640).writeto(
        tmp_path / "a.fits"
    )
    found = ionolocate(
        tmp_path / "a.fits",
        target=saved(table_of(flat.coords(xy + 0.002)), tmp_path / "targets.fits"),
        reference=saved(table_of(flat.coords(grid)), tmp_path / "reference.fits"),
        radius="40arcsec",
    )["targets"]
    error, ratio = scores(found, flat.coords(xy))
    assert np.median(error) < 3.5
    assert np.mean(ratio < 1) > 0.93
    assert 0.45 < np.mean(ratio < to_half(found)) < 0.68


@pytest.mark.slow
@pytest.mark.parametrize("calibrators", [1, 4])
def test_the_ellipse_holds_in_changing_weather(calibrators, tmp_path):
    one, six = [], []
    for seed in range(40):  # targets share their sky, so 20 skies give anything from 89% to 98%
        made = campaign(np.random.default_rng([calibrators, seed]), tmp_path, calibrators, 6, 6)
        found = ionolocate(**made.given)["targets"]
        six.append(scores(found, made.true))
        one += [scores([target["epochs"][k] for target in found], made.true) for k in range(6)]
    (error, ratio), (mean_error, mean_ratio) = np.hstack(one), np.hstack(six)
    assert 0.92 < np.mean(ratio < 1) < 0.98
    assert np.mean(mean_ratio < 1) > 0.91
    assert np.median(mean_error) < np.nanmedian(error) / 2


@pytest.mark.slow
def test_the_ellipses_of_calibrators_hold_under_real_ducts(real_data, tmp_path):
    pairs = peeled_pairs(real_data / "offsets" / "hyperdrive_1099487728_iono.json", 154)
    solution = tmp_path / "sol.fits"
    ionofit(matches=saved(pairs, tmp_path / "pairs.fits"), frequency="154MHz", solution=solution)
    listed = saved(pairs["ra", "dec"], tmp_path / "list.fits")
    found = ionolocate(sourcelist=listed, solution=solution)["targets"]
    error, ratio = scores(found, SkyCoord(pairs["RAJ2000"], pairs["DEJ2000"]))
    assert 8.5 < np.median(error) < 10.3  # as for sources that the fit never saw
    assert 0.93 < np.mean(ratio < 1) < 0.97
    assert 0.45 < np.mean(ratio < to_half(found)) < 0.55
    assert np.median([np.pi * one["major"] * one["minor"] for one in found]) < 1800
