"""Choose among VizieR's mirrors, and turn to the next when one fails."""

from __future__ import annotations

import logging
import os
import time
from collections import Counter
from collections.abc import Callable
from typing import TypeVar

from iono_casa.core.errors import IonoError
from iono_casa.downloads import client
from iono_casa.downloads.client import DownloadError, NotOnServerError

T = TypeVar("T")

_log = logging.getLogger(__name__)
# VizieR's own list of mirrors gives the Japanese one as plain HTTP, so it is the last resort.
_PUBLIC = "vizier.cds.unistra.fr vizier.cfa.harvard.edu vizier.idia.ac.za http://vizier.nao.ac.jp"
# The waits before one server is asked a second and a third time. Chosen by hand: longer ones
# outlast a busy server, but delay the report of a broken one.
RETRY_WAITS_S = (2.0, 8.0)


def servers() -> list[str]:
    """Return the addresses in IONO_CASA_VIZIER, and no others, or else the public mirrors."""
    chosen = os.environ.get("IONO_CASA_VIZIER", "").replace(",", " ").split() or _PUBLIC.split()
    whole = (name if "://" in name else f"https://{name}" for name in chosen)
    return list(dict.fromkeys(address.rstrip("/") for address in whole))


class Mirrors:
    """The servers of one download. One that fails goes to the back, for later requests too."""

    def __init__(self, addresses: list[str]) -> None:
        """Put a server that can be reached first, or raise within seconds if there is none."""
        client.require_online()
        self._queue = list(addresses)
        if client.why_unreachable(addresses[0]):
            causes = client.why_each_unreachable(addresses)
            self._queue = [address for address in addresses if not causes[address]]
            if not self._queue:
                others = ", nor can any other mirror" * (len(addresses) > 1)
                first = addresses[0]
                raise IonoError(f"{first} cannot be reached ({causes[first]}){others}")

    def ask(self, request: Callable[[str], T]) -> T:
        """Return what `request` gets from the first server to succeed.

        Each server is tried at least once, and there are at least three attempts in all. The
        error names every server with its last fault.
        """
        faults: dict[str, IonoError] = {}
        tries = Counter[str]()
        for _ in range(max(len(self._queue), len(RETRY_WAITS_S) + 1)):
            willing = (s for s in self._queue if not isinstance(faults.get(s), NotOnServerError))
            if (server := next(willing, None)) is None:
                break
            time.sleep((0, *RETRY_WAITS_S)[tries[server]])
            tries[server] += 1
            try:
                return request(server)
            except (DownloadError, NotOnServerError) as error:
                _log.info("%s %s.", server, error)
                faults[server] = error
                self._queue.remove(server)
                self._queue.append(server)
        said = "; ".join(f"{server} {error}" for server, error in faults.items())
        attempts = f", in {tries.total()} attempts" * (tries.total() > 1)
        raise type(next(iter(faults.values())))(said + attempts)
