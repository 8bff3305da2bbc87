"""The components whose covariances add up to that of the offset field, one to a file.

To add a kernel:

1. In a new file here, subclass `stationary.Stationary`. Write `kernel` and `kernel_derivatives` in
   NumPy, `initial` (its prior and starting values) and `example`. Give `finest_length` too if it
   has fine detail. `Matern` in tests/infield/test_gp.py is a whole one to copy. A kernel that is
   not stationary subclasses `base.Component`, as `Linear` does.
2. List the class in `COMPONENTS`. Every fit then includes it, and tests/infield/test_gp.py checks
   its gradient, its variance and that it is positive semidefinite.
3. Test it against its own definition, and judge its worth with benchmarks/accuracy.

If it proves slow, move its loops to `gp/kernels.py` and subclass `compiled.Compiled`.
"""

from iono_casa.infield.gp.components.base import Component
from iono_casa.infield.gp.components.facet_shift import FacetShift
from iono_casa.infield.gp.components.free_form import FreeForm
from iono_casa.infield.gp.components.linear import Linear
from iono_casa.infield.gp.components.source_offset import SourceOffset
from iono_casa.infield.gp.components.survey_error import SurveyError
from iono_casa.infield.gp.components.turbulence import Turbulence
from iono_casa.infield.gp.components.wave import Wave

# The order is that of a model's parameters. The last three have no `initial`: they come from the
# periodogram (gp/waves.py), the survey (fit.py) and the user's facets (facets.py).
COMPONENTS: tuple[type[Component], ...] = (
    Linear,
    Turbulence,
    FreeForm,
    SourceOffset,
    Wave,
    SurveyError,
    FacetShift,
)
