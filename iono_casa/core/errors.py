"""Define the errors that the package raises."""


class IonoError(Exception):
    """A task cannot go on. The message names the file, the cause and what to do."""


class NoCalibratorsError(IonoError):
    """The in-field fit has nothing to go on, so a transfer or a prediction may be tried."""


class NoRowsError(IonoError):
    """A list is empty, as that of a blank snapshot is. A series can do without it."""
