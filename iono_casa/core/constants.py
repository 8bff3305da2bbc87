"""Physical and statistical constants. Those of the ionosphere are in `ionosphere.layers`."""

import math

LIGHT_M_S = 299_792_458.0
DAY_S = 86400.0
FWHM_OVER_SIGMA = math.sqrt(8 * math.log(2))
SIGMA_OVER_MAD = 1.4826
"""A Gaussian's standard deviation over its median absolute deviation."""
