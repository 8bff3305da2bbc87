"""The result of ionocatalog."""

from typing_extensions import NotRequired, TypedDict

from iono_casa.interface.results.base import TaskResult


class SurveyDescription(TypedDict):
    """One reference survey, and what the cache holds of it."""

    name: str
    """The name by which it is given as a reference, such as nvss."""
    table: str
    """Its table at VizieR."""
    frequency: float
    """Its frequency in Hz, which for an optical survey is that of its filter."""
    beam: float | None
    """The width of its beam in arcsec, if it has one."""
    accuracy: float
    """The accuracy of its positions in arcsec."""
    sky: str
    """The part of the sky that it covers, in words."""
    files: list[str]
    """Its files in the cache."""


class ServiceCheck(TypedDict):
    """One row of the self-test."""

    kind: str
    """What was asked: "mirror", "survey" or "TEC map"."""
    name: str
    """The survey, or the server."""
    status: str
    """The outcome: "ok", "mismatch" or "no answer"."""
    details: str
    """What came, or what is wrong with it."""


class CatalogResult(TaskResult):
    """What ionocatalog returns."""

    surveys: list[SurveyDescription]
    """The surveys that were named or used, or else all of them."""
    cache: str
    """The folder of the cache."""
    reference: NotRequired[str]
    """After fetching or registering: the name of the survey, or names joined by +."""
    n_sources: NotRequired[int]
    """After fetching or registering: the number of sources."""
    outfile: NotRequired[str]
    """After fetching: the file that the sources were also written to, or empty."""
    checks: NotRequired[list[ServiceCheck]]
    """After the self-test: each mirror, survey and TEC map that was asked for."""
    n_failed: NotRequired[int]
    """After the self-test: the number of surveys and maps that are not as expected."""
