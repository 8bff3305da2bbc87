"""The results of the tasks that make a solution: ionofit, ionocorrect and ionopredict.

Most of their keys are the figures that the solution stores, which `solution.info` describes. A type
checker cannot follow that, so to it each result is a plain dict.
"""

from typing import Annotated, Any, TypeAlias

from typing_extensions import NotRequired

from iono_casa.interface.results.base import TaskResult
from iono_casa.interface.results.keys import json_type
from iono_casa.solution.info import SolutionInfo

_ALWAYS = ("n_matched", "offset_before", "offset_after", "uncertainty", "statement")
_PREDICTED = json_type(SolutionInfo, _ALWAYS, only=("model", "prediction", "theory", "transfer"))
_FITTED = json_type(
    SolutionInfo, ("summary", "warnings", *_ALWAYS, "n_sources", "quality", "check")
)


class SolutionKeys(TaskResult):
    """What every task that makes a solution returns, beside its stored figures."""

    method: str
    """How the offsets were found: "infield", "transfer", "theory" or "none"."""
    solution: str
    """The solution file, or "" if none was written."""


class PredictKeys(SolutionKeys, _PREDICTED):  # type: ignore[misc, valid-type]
    """What ionopredict returns."""


class FitKeys(PredictKeys, _FITTED):  # type: ignore[misc, valid-type]
    """What ionofit returns. It may fall back on a prediction, so it has those keys too."""

    regionout: NotRequired[str]
    """With regionout: the region file, if there were calibrators to write."""
    report: NotRequired[str]
    """With report: the file of the report."""
    maps: NotRequired[dict[str, str]]
    """With maps: the files of the maps named east, north and uncertainty."""


class CorrectKeys(FitKeys):
    """What ionocorrect returns."""

    infile: str
    """The image that was read."""
    outfile: str
    """The corrected image."""
    mode: str
    """How it was corrected: "header" or "warp"."""
    shift: float
    """The median distance by which the sky was moved, in arcsec."""
    left_rms: float
    """The rms of the offsets that a header could not hold, in arcsec. It is 0 for a warp."""
    left_max: float
    """The largest offset that a header could not hold, in arcsec. It is 0 for a warp."""


PredictResult: TypeAlias = Annotated[dict[str, Any], PredictKeys]
FitResult: TypeAlias = Annotated[dict[str, Any], FitKeys]
CorrectResult: TypeAlias = Annotated[dict[str, Any], CorrectKeys]
