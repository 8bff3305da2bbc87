"""Irregular fields and awkward sources, scored through the stored solution."""

import numpy as np
import pytest
from hard_fields import CASES

from iono_casa import Solution
from iono_casa.tasks import ionofit

# The rms arcseconds that may be left of 50: about a tenth over what is measured on these fields.
LIMITS = {"bending": 6.0, "doubles": 17.5, "uneven": 19.0, "everything": 17.5}


@pytest.mark.parametrize("name", CASES)
def test_a_hard_field_is_corrected_with_honest_errors(tmp_path, name):
    sky, lists = CASES[name](np.random.default_rng(30))
    result = ionofit(**lists.files(tmp_path), frequency="74MHz", beam="90arcsec", fallback="none")
    errors, stated = sky.errors(Solution.read(result["solution"]))
    assert np.sqrt(np.mean(errors**2)) < LIMITS[name]
    assert 0.5 < np.mean(errors < stated) < 0.85
