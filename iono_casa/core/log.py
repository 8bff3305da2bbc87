"""Send the package's log messages to a front end for the length of a task.

Each module logs to ``logging.getLogger(__name__)``, a child of the logger "iono_casa", and no
handler is set at import. INFO is for the steps of a run. WARNING is for what a user should see at
once, such as the cause of a long wait; Python prints it even where logging is not set up.

A warning about the data belongs in the task's result, which the front ends print. It is not logged
as well, or it would appear twice.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager

_PACKAGE = "iono_casa"


@contextmanager
def logging_to(handler: logging.Handler, level: int) -> Iterator[None]:
    """Send messages of `level` and above to `handler`, in place of the root logger's handlers.

    Inside another such block this does nothing, so that no message is handled twice.
    """
    logger = logging.getLogger(_PACKAGE)
    if any(other.name == _PACKAGE for other in logger.handlers):
        yield
        return
    handler.name = _PACKAGE
    level_before, propagated = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(level)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level_before)
        logger.propagate = propagated
