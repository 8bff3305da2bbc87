"""The plain SIN and TAN projections against wcslib and astropy's frames."""

from dataclasses import replace

import numpy as np
import pytest

from iono_casa.core import sphere
from iono_casa.core.frames import skycoord_of, xyz_of
from iono_casa.formats.images import PixelGrid


def random_grid(rng, code, width_deg, **cards):
    matrix = width_deg / 1000 * (np.diag([-1.0, 1]) + rng.normal(0, 0.2, (2, 2)))
    centre = np.array([rng.uniform(-180, 360), rng.choice([rng.uniform(-90, 90), 89.999, -89.9])])
    ctype = (f"RA---{code}", f"DEC--{code}")
    return PixelGrid((1000, 1000), ctype, centre, rng.uniform(300, 700, 2), matrix, cards)


@pytest.mark.parametrize("code", ["SIN", "TAN"])
@pytest.mark.parametrize("frame", [{"RADESYS": "ICRS"}, {"RADESYS": "FK5", "EQUINOX": 1975.0}])
def test_positions_and_horizons_are_those_of_wcslib(code, frame):
    rng = np.random.default_rng(0)
    for width_deg in (1, 10, 60, 150, 150):
        grid = random_grid(rng, code, width_deg, **frame)
        assert grid._zenithal is not None
        x, y = rng.uniform(0, 1000, (2, 300))
        expected = xyz_of(grid.wcs.pixel_to_world(x, y))
        np.testing.assert_allclose(grid.to_xyz(x, y), expected, rtol=0, atol=1e-10)
        anywhere = sphere.to_xyz(rng.uniform(0, 360, 300), rng.uniform(-90, 90, 300))
        found = np.array(grid.to_pixel(anywhere))
        expected = np.array(grid.wcs.world_to_pixel(skycoord_of(anywhere)))
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-6)


def test_every_other_grid_is_left_to_wcslib():
    plain = random_grid(np.random.default_rng(0), "SIN", 10)
    for change in (
        {"cards": {"PV2_1": 0.1}},
        {"cards": {"LONPOLE": 170.0}},
        {"cards": {"RADESYS": "FK4", "EQUINOX": 1950.0}},
        {"crval_deg": np.array([0.0, 90.0])},
        {"ctype": ("DEC--SIN", "RA---SIN")},
        {"ctype": ("RA---SIN", "DEC--TAN")},
        {"ctype": ("RA---TAN-SIP", "DEC--TAN-SIP")},
    ):
        assert replace(plain, **change)._zenithal is None
