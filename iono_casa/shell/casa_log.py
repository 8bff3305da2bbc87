"""Write to CASA's log, where there is one."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext

from iono_casa.core.log import logging_to


def has_log() -> bool:
    """Say whether casatasks is imported. Importing it here would start a log and open a port."""
    return hasattr(sys.modules.get("casatasks"), "casalog")


def post(task_name: str, lines: Iterable[str], priority: str = "INFO") -> None:
    """Write lines to the CASA log, if there is one. CASA repeats warnings on the terminal."""
    if has_log():
        log = sys.modules["casatasks"].casalog
        log.origin(task_name)
        for line in lines:
            log.post(line, priority)


class CasaLogHandler(logging.Handler):
    """A logging handler that posts to the CASA log under the name of a task."""

    def __init__(self, task_name: str) -> None:
        super().__init__()
        self._task_name = task_name

    def emit(self, record: logging.LogRecord) -> None:
        priority = "WARN" if record.levelno >= logging.WARNING else "INFO"
        post(self._task_name, [self.format(record)], priority)


def forwarding(task_name: str) -> AbstractContextManager[None]:
    """Return a context in which the package's log messages go to the CASA log, if there is one."""
    return logging_to(CasaLogHandler(task_name), logging.INFO) if has_log() else nullcontext()
