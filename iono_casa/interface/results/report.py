"""The result of ionoreport."""

from iono_casa.interface.results.base import TaskResult


class ReportResult(TaskResult):
    """What ionoreport returns."""

    outfile: str
    """The page or picture that was written."""
    panels: list[str]
    """The names of the figures that it shows."""
    figures: dict[str, str]
    """With figures: the file of each figure, by its name. Otherwise empty."""
    n_solutions: int
    """The number of solutions that it describes, without a batch's failed images."""
