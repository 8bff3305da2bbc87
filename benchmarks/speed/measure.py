"""Time commands and calls, and hold figures to their targets."""

import os
import resource
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

IONO_CASA = (sys.executable, "-m", "iono_casa")
MISSED = []


@dataclass(frozen=True, order=True)
class Cost:
    wall_s: float
    cpu_s: float
    peak_mb: float | None = None
    user_s: float | None = None

    def __str__(self):
        memory = f"{self.peak_mb:7.0f} MB" if self.peak_mb else ""
        user = f"({self.user_s:.2f} user)" if self.user_s else ""
        return f"{self.wall_s:8.3f} s {self.cpu_s:8.2f} s of CPU {user} {memory}"


def _cpu_s():
    uses = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(use.ru_utime + use.ru_stime for use in uses)


def call(label, function, repeats=3):
    """The best of several calls in this process."""
    costs = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), _cpu_s()
        function()
        costs.append(Cost(time.perf_counter() - wall, _cpu_s() - cpu))
    return show(label, min(costs))


def command(label, words, folder, repeats=1):
    """The best run of a command. Memory is the sum of the peaks of all its processes."""
    return show(label, min(run_once(words, folder) for _ in range(repeats)))


def run_once(words, folder):
    """The cost of one run of a command."""
    words, peaks, ended = [*map(str, words)], {}, threading.Event()

    def watch(root):
        while not ended.wait(0.05):
            with suppress(psutil.Error, OSError, IndexError):
                for one in (root, *root.children(recursive=True)):
                    status = Path(f"/proc/{one.pid}/status").read_text()
                    peaks[one.pid] = int(status.split("VmHWM:")[1].split()[0]) / 1024

    wall, cpu, user = time.perf_counter(), _cpu_s(), os.times().children_user
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(words, cwd=folder, **pipes) as process:
        threading.Thread(target=watch, args=[psutil.Process(process.pid)], daemon=True).start()
        output = process.communicate()[0]
    ended.set()
    if process.returncode:
        sys.exit(f"{' '.join(words)} failed:\n{output[-3000:]}")
    user = os.times().children_user - user
    return Cost(time.perf_counter() - wall, _cpu_s() - cpu, sum(peaks.values()), user)


def show(label, value):
    print(f"  {label:58} {value}", flush=True)
    return value


def target(label, value, at_least=None, at_most=None):
    is_met = value >= at_least if at_most is None else value <= at_most
    bound = f"at least {at_least}" if at_most is None else f"at most {at_most}"
    show(label, f"{value:8.3g}   ({bound}: {'met' if is_met else 'MISSED'})")
    if not is_met:
        MISSED.append(label)
