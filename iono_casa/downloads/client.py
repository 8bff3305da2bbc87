"""Fetch one address over HTTP or FTP, within time limits and with retries."""

from __future__ import annotations

import ftplib
import io
import logging
import os
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar
from urllib.parse import urlsplit

from iono_casa import __version__
from iono_casa.core.errors import IonoError

T = TypeVar("T")

_log = logging.getLogger(__name__)
_HEADERS = {"User-Agent": f"iono_casa/{__version__}"}
_PERMANENT_STATUSES = (401, 403, 404, 410)
# Both chosen by hand. A longer probe suits slower links, but delays the refusal on a node without
# a network. Its answer is kept for a while, so that a batch does not wait once for each image.
_PROBE_CONNECT_S = 3.0
_PROBE_KEPT_S = 60.0


class DownloadError(IonoError):
    """A failure that may pass, and so is retried. Once retries are spent, try another server.

    The message is a phrase to follow the server's name, such as "broke off the connection".
    """


class NoAnswerError(DownloadError):
    """The server cannot be reached or is silent, so `download` does not wait for it again."""


class NotOnServerError(IonoError):
    """The server works but will not give this address, so it may be asked for another."""


@dataclass(frozen=True)
class Limits:
    """How long to wait for a service, in seconds."""

    connect_s: float
    """For the connection to open."""
    silence_s: float
    """For the next bytes of the reply."""
    attempt_s: float
    """For one whole attempt, from the name look-up to the last byte."""
    retry_waits_s: tuple[float, ...]
    """Before each further attempt."""


def is_offline() -> bool:
    """Say whether IONO_CASA_OFFLINE forbids downloads."""
    return os.environ.get("IONO_CASA_OFFLINE", "") not in ("", "0")


def require_online() -> None:
    """Raise if IONO_CASA_OFFLINE forbids downloads."""
    if is_offline():
        raise IonoError("IONO_CASA_OFFLINE forbids downloads")


def download(
    address: str, read: Callable[[bytes], T], limits: Limits, post: str | None = None
) -> T:
    """Fetch an address, and return what `read` makes of the reply.

    Parameters
    ----------
    address
        An http, https or ftp URL.
    read
        Checks and parses the whole reply. If it raises `DownloadError` the address is fetched
        again, because a loaded server can send a bad reply with a good status.
    limits
        The time limits, and the waits between attempts.
    post
        The body of a POST request. Without it the request is a GET.
    """
    import tenacity

    require_online()
    attempts = len(limits.retry_waits_s) + 1
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception(_may_pass),
        before_sleep=tenacity.before_sleep_log(_log, logging.INFO),
        wait=tenacity.wait_chain(*map(tenacity.wait_fixed, (*limits.retry_waits_s, 0))),
        stop=tenacity.stop_after_attempt(attempts),
        reraise=True,
    )
    _log.info("Downloading from %s.", address)
    try:
        return retrying(lambda: read(_fetch(address, limits, post)))
    except DownloadError as error:
        if attempts == 1 or not _may_pass(error):
            raise
        raise type(error)(f"{error}, in {attempts} attempts") from None


def _may_pass(error: BaseException) -> bool:
    return isinstance(error, DownloadError) and not isinstance(error, NoAnswerError)


def why_unreachable(server: str) -> str:
    """Return "" if a server can be reached, and else the error's name. It takes seconds at most."""
    require_online()
    return _why_unreachable(server, int(time.monotonic() // _PROBE_KEPT_S))


def why_each_unreachable(servers: list[str]) -> dict[str, str]:
    """Probe several servers at once, so that a node without a network waits only once."""
    with ThreadPoolExecutor(len(servers)) as pool:
        return dict(zip(servers, pool.map(why_unreachable, servers), strict=True))


@lru_cache(maxsize=16)
def _why_unreachable(server: str, period: int) -> str:
    """Return the name of the error, or "". `period` serves only to make the cache expire."""
    import requests

    def probe() -> None:
        if (parts := urlsplit(server)).scheme == "ftp":
            place = parts.hostname, parts.port or ftplib.FTP_PORT
            socket.create_connection(place, _PROBE_CONNECT_S).close()
        else:
            requests.head(server, headers=_HEADERS, timeout=(_PROBE_CONNECT_S, 1)).close()

    try:
        _with_deadline(_PROBE_CONNECT_S + 2, probe)
    except requests.ReadTimeout:
        return ""  # it is there, though busy
    except (OSError, ValueError) as error:
        return type(error).__name__
    return ""


def _fetch(address: str, limits: Limits, post: str | None) -> bytes:
    """Make one attempt, and turn each kind of failure into one of this module's errors."""
    import requests

    try:
        if address.startswith("ftp:"):
            return _with_deadline(limits.attempt_s, lambda: _over_ftp(address, limits))
        return _with_deadline(limits.attempt_s, lambda: _over_http(address, limits, post))
    except ftplib.error_perm:
        raise NotOnServerError("answered that the file is not there") from None
    except ftplib.all_errors as error:  # which includes OSError, and so every error of requests
        if isinstance(error, _DeadlineTimeout):
            cause = f"took over {limits.attempt_s:g} s"
        elif isinstance(error, requests.ConnectTimeout):
            cause = f"took over {limits.connect_s:g} s to connect"
        elif isinstance(error, TimeoutError) or "timed out" in str(error):
            cause = f"took over {limits.silence_s:g} s ({type(error).__name__})"
        else:
            cause = f"refused or broke off the connection ({type(error).__name__})"
            raise DownloadError(cause) from None
        raise NoAnswerError(cause) from None


def _over_http(address: str, limits: Limits, post: str | None) -> bytes:
    import requests

    method, timeout = "GET" if post is None else "POST", (limits.connect_s, limits.silence_s)
    reply = requests.request(method, address, data=post, headers=_HEADERS, timeout=timeout)
    answered = f"answered with HTTP status {reply.status_code}"
    if reply.status_code in _PERMANENT_STATUSES:
        raise NotOnServerError(f"{answered}: not there, or not public")
    if reply.status_code != 200:
        raise DownloadError(answered)
    return bytes(reply.content)


def _over_ftp(address: str, limits: Limits) -> bytes:
    import pooch

    content = io.BytesIO()
    pooch.FTPDownloader(timeout=limits.silence_s)(address, content, None)
    return content.getvalue()


class _DeadlineTimeout(TimeoutError):
    """A call as a whole took too long."""


def _with_deadline(limit_s: float, call: Callable[[], T]) -> T:
    """Limit the time of a whole call. A socket's own limit is on each read, and none is on DNS.

    The thread is a daemon, unlike an executor's, so that a hung call does not hold up the exit.
    """
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:  # raised again in the waiting thread
            outcome.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(limit_s)
    if not outcome.done():
        raise _DeadlineTimeout
    return outcome.result()
