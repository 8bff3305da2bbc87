"""The terms whose covariances add up to that of the offset field, one to a file.

To add a term:

1. In a new file here, subclass `base.Term`. Write `add_covariance`, `variance`, `initial` (its
   prior and starting values) and `example`. Give `finest_length` too if it has fine detail.
   `Matern` in tests/infield/test_gp.py is a whole one to copy.
2. List the class in `TERMS`. Every fit then includes it, for any number of times and bands and
   with either solver. tests/infield/test_gp.py checks its gradient, its variance and that it is
   positive semidefinite.
3. Test it against its own definition, and judge its worth with benchmarks/accuracy.

If it proves slow, move its loops to `gp/kernels.py` and subclass `compiled.Compiled`.
"""

from iono_casa.infield.gp.terms.base import Term
from iono_casa.infield.gp.terms.ducts import Ducts
from iono_casa.infield.gp.terms.facet_shift import FacetShift
from iono_casa.infield.gp.terms.free_form import FreeForm
from iono_casa.infield.gp.terms.linear import Linear
from iono_casa.infield.gp.terms.survey_error import SurveyError
from iono_casa.infield.gp.terms.turbulence import Turbulence
from iono_casa.infield.gp.terms.wave import Wave

__all__ = ["Ducts", "FacetShift", "FreeForm", "Linear", "SurveyError", "Term", "Turbulence", "Wave"]

# The last four have no `initial`. They come from a search (gp/search.py), from the survey (fit.py)
# and from the user's facets (facets.py).
TERMS: tuple[type[Term], ...] = (Linear, Turbulence, FreeForm, Wave, Ducts, SurveyError, FacetShift)
