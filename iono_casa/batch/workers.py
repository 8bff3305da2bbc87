"""Processes that run a task again and again, keeping their imports and catalogues between jobs.

The standard pools do not serve: forking is unsafe beside CASA's threads, spawning runs the
user's script again, and one crash breaks the whole pool without saying which job caused it.
"""

from __future__ import annotations

import gc
import json
import os
import queue
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from importlib import import_module
from typing import TypeAlias, TypedDict

from iono_casa.core.errors import IonoError

Cell: TypeAlias = str | float | bool | None
"""A single value that JSON can carry and that a cell of the summary table can show."""
Arguments: TypeAlias = dict[str, Cell | list[str]]
"""The keyword arguments of one job, which are sent to a worker as JSON."""


class Reply(TypedDict, total=False):
    """A worker's answer. Unless the job failed, it also has the other keys of the task's result."""

    error: str
    """Why the job failed. A reply with this key has no other."""
    seconds: float
    """The time that the task took."""
    quality: dict[str, Cell] | None
    """The figures that describe the state of the ionosphere."""
    check: dict[str, Cell] | None
    """The figures from the reference that was not fitted."""
    warnings: list[str]
    """The task's warnings."""
    snapshots: list[dict[str, Cell]]
    """The figures and the verdict of each snapshot."""
    window: str
    """From a correction in a night: the solution of the image's window."""
    sources: list[str]
    """From the frame of a night: the files of sources that it was made from."""
    time_mjd: float
    """From the first stage of a night: the image's time."""
    centre: list[float]
    """From the first stage of a night: the centre of the image, as a unit vector."""
    radius_rad: float
    """From the first stage of a night: the radius of the image."""


# A second try outlasts a passing shortage of memory; more would only repeat a real crash.
_ATTEMPTS = 2
_THREAD_VARIABLES = (
    "IONO_CASA_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_START = (
    "import sys; sys.path[:] = sys.argv[2:]\n"
    "from iono_casa.batch.workers import serve; serve(sys.argv[1])"
)


class Pool:
    """A pool of worker processes that run `task`, which is named as ``module:function``.

    It starts one process for each thread that calls `run` at the same time.
    """

    def __init__(self, task: str, threads: int = 1) -> None:
        self._task, self._threads = task, threads
        self._idle: list[subprocess.Popen[str]] = []
        self._all: list[subprocess.Popen[str]] = []
        self._lock, self._closed = threading.Lock(), False

    def run(self, arguments: Arguments) -> Reply:
        """Run the task once in a worker, and try again if the worker dies."""
        for _ in range(_ATTEMPTS):
            process, reply = self._take(), ""
            if process.stdin and process.stdout:
                with suppress(OSError, ValueError):
                    print(json.dumps(arguments), file=process.stdin, flush=True)
                    reply = process.stdout.readline()
            if reply.endswith("\n"):
                self._idle.append(process)
                result: Reply = json.loads(reply)
                return result
            code = process.wait()
        cause = f"signal {-code}" if code < 0 else f"exit code {code}"
        return {"error": f"Its process died twice ({cause}). Check the memory, and run it alone."}

    def close(self) -> None:
        """End every process, at work or not."""
        with self._lock:
            self._closed = True
        for process in self._all:
            process.kill()
        for process in self._all:
            process.wait()
            for pipe in filter(None, (process.stdin, process.stdout)):
                with suppress(OSError):
                    pipe.close()

    def _take(self) -> subprocess.Popen[str]:
        with self._lock:
            if self._closed:
                raise IonoError("The batch was stopped. Run it again to finish it.")
            if self._idle:
                return self._idle.pop()
            process = subprocess.Popen(
                [sys.executable, "-c", _START, self._task, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | dict.fromkeys(_THREAD_VARIABLES, str(self._threads)),
                text=True,
            )
            self._all.append(process)
            return process


def serve(task: str) -> None:
    """Be a worker: read arguments as lines of JSON, and answer each with a line of JSON."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what an interrupt ends
    gc.set_threshold(200_000, 50, 1000)  # collections took a fifth of the time of the imports
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # what a library prints must not pass for a reply
    sys.stderr = open(os.devnull, "w")  # noqa: PTH123, SIM115  # nor may progress bars mingle
    requests: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            requests.put(line)
        os._exit(0)  # the parent is gone, and its job may already have been given to another

    threading.Thread(target=listen, daemon=True).start()
    while True:
        print(answer(task, json.loads(requests.get())), file=replies, flush=True)


def answer(task: str, arguments: Arguments) -> str:
    """Run a task, and give its result or its failure as a line of JSON."""
    module, _, name = task.partition(":")
    try:
        function, start = getattr(import_module(module), name), time.perf_counter()
        return json.dumps(function(**arguments) | {"seconds": time.perf_counter() - start})
    except IonoError as error:
        return json.dumps({"error": str(error)})
    except Exception as error:  # one image must not stop the rest, whatever it does
        return json.dumps({"error": f"Unexpected {type(error).__name__}: {error}"})
