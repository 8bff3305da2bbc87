"""The result of ionoexport."""

from iono_casa.interface.results.base import TaskResult


class ExportResult(TaskResult):
    """What ionoexport returns."""

    outfile: str
    """The h5parm."""
    regionfile: str
    """The DS9 file of its facets."""
    wsclean: list[str]
    """The arguments that make WSClean apply it. Add the rest of the imaging command.

    There are none if it cannot, and the warnings then say why.
    """
    dp3: list[str]
    """The arguments that make DP3 apply the facet at the phase centre. Add msin and msout.

    There are none if it cannot, and the summary or the warnings then say why.
    """
    directions: list[str]
    """The name of each facet's direction in the h5parm, in the order of the region file."""
    n_times: int
    """The number of times in the h5parm: one for each integration."""
    n_frequencies: int
    """The number of its frequencies. Channels whose phases hardly differ share one."""
    frequency_mhz: float
    """The lowest channel, at which the next two figures hold."""
    rms_before: float
    """The rms of the solution's offsets over the field and the track, in arcsec."""
    rms_left: float
    """The rms that one shift a facet leaves of them, in arcsec. The solution's error adds to it."""
