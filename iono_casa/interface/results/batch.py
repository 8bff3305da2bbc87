"""The result of ionobatch."""

from iono_casa.interface.results.base import TaskResult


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
