"""Covariances and error ellipses, against closed forms and random draws."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from scipy.stats import multivariate_t

from iono_casa import IonoError, Solution
from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.ellipse import ellipse_of
from iono_casa.core.observation import Observation
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField

SAMPLES = Path(__file__).with_name("samples")
HERE = SkyCoord(0, 40, unit="deg")


@pytest.mark.parametrize("version", [1, 2])
def test_older_formats_give_the_circles_of_a_gaussian(version):
    major, minor, _ = Solution.read(SAMPLES / f"format-{version}.fits").ellipse(HERE)
    # A radial rms of 2" is 2 / √2 per axis, and 95% lie within 2.4477 of those.
    assert [major.arcsec, minor.arcsec] == pytest.approx([2.4477 * 2**0.5] * 2, rel=1e-4)


def test_format_3_keeps_the_shape_and_the_tails():
    solution = Solution.read(SAMPLES / "format-3.fits")
    assert solution.covariance(HERE).value == pytest.approx(np.array([[2, 1.2], [1.2, 2]]))
    found = solution.ellipse(HERE, confidence=0.75)  # 2 (0.25^-1/2 - 1) = 2
    assert [found.major.arcsec**2, found.minor.arcsec**2] == pytest.approx([6.4, 1.6])
    assert found.pa.deg == pytest.approx(45)
    with pytest.raises(IonoError, match="confidence=95 must lie between 0 and 1"):
        solution.ellipse(HERE, 95)


@pytest.mark.parametrize(("dof", "confidence"), [(3.0, 0.95), (6.0, 0.5), (None, 0.95)])
def test_an_ellipse_holds_its_share_of_draws(dof, confidence):
    covariance, n = np.array([[4.0, -2.5], [-2.5, 9]]), dof or 1e9
    draws = multivariate_t(shape=covariance * (n - 2) / n, df=n, seed=1).rvs(100_000)
    major, minor, angle_deg = ellipse_of(covariance, confidence, dof)
    sin, cos = np.sin(np.radians(angle_deg)), np.cos(np.radians(angle_deg))
    inside = np.hypot(draws @ [sin, cos] / major, draws @ [cos, -sin] / minor) < 1
    assert inside.mean() == pytest.approx(confidence, abs=0.004)


def test_the_angle_is_from_the_local_north_and_the_trace_is_the_uncertainty():
    """The errors lie along the chart's y axis, which near a pole is far from north."""
    field = OffsetField.shift(Circle(sphere.to_xyz(0, 90), 0.2), 1e-4, 0, 3 * sphere.ARCSEC)
    field = replace(field, shape=np.array([-0.8, 0])[:, None, None] * np.ones((2, 2)))
    solution = Solution(SolutionData("infield", Observation(80e6), field))
    coords = SkyCoord([[10, 60], [90, np.nan]], [[88, 88], [88, 88]], unit="deg")
    angles = solution.ellipse(coords).pa.deg.ravel()
    assert angles[:3] == pytest.approx([10, 60, 90], abs=0.01) and np.isnan(angles[3])
    for frequency in ("80MHz", "50MHz"):
        trace = np.trace(solution.covariance(coords, frequency).value, axis1=-2, axis2=-1)
        assert trace == pytest.approx(
            solution.uncertainty(coords, frequency).arcsec ** 2, nan_ok=True
        )
