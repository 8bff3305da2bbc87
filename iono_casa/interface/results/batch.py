"""The result of ionobatch."""

from typing_extensions import TypedDict

from iono_casa.interface.results.base import TaskResult


class BadImage(TypedDict):
    """An image that is not fit to be summed."""

    image: str
    """Its name."""
    reason: str
    """What is wrong with it."""


class BatchResult(TaskResult):
    """What ionobatch returns."""

    n_done: int
    """The number of images that this run corrected."""
    n_skipped: int
    """The number of images that an earlier run finished, and that have not changed since."""
    n_failed: int
    """The number of images that could not be corrected."""
    table: str
    """The summary table, a CSV file with a row for each image."""
    failures: list[str]
    """The message for each image that failed."""
    bad: list[BadImage]
    """The images that were corrected, but are not fit to be summed."""
