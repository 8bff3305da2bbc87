"""Share out the intervals of a track among threads, or among the workers of a Dask cluster."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from iono_casa.core.compute import thread_count
from iono_casa.core.errors import IonoError
from iono_casa.core.progress import progress

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Workers:
    """An executor that runs `count` jobs at a time. `scheduler` is its address, if it is Dask's."""

    executor: Executor
    count: int
    scheduler: str = ""

    def threads_for(self, jobs: int) -> int:
        """Give the threads that each of this many jobs may start, so that no core is idle."""
        return 1 if self.scheduler else max(self.count // max(jobs, 1), 1)

    def map(self, function: Callable[[T], R], items: Sequence[T], label: str) -> Iterator[R]:
        """Yield the function of each item, in order, with a progress bar.

        Few jobs are given out ahead, so the results that wait do not grow with the items.
        """
        pending: deque[Future[R]] = deque()
        try:
            for number in progress(range(len(items)), label):
                for item in items[number + len(pending) : number + self.count + 1]:
                    pending.append(self.executor.submit(function, item))
                yield self._result(pending.popleft())
        finally:
            for future in pending:
                future.cancel()

    def _result(self, future: Future[R]) -> R:
        try:
            return future.result()
        except Exception as error:
            if isinstance(error, IonoError) or not self.scheduler:
                raise
            raise IonoError(
                f"{self.scheduler}: Dask could not image an interval ({type(error).__name__}: "
                f"{error}). Its workers need iono_casa[image], and must see the folder of outfile."
            ) from error


@contextmanager
def open_workers(scheduler: str) -> Iterator[Workers]:
    """Give the cluster of a Dask scheduler, or this machine's threads for ""."""
    if not scheduler:
        with ThreadPoolExecutor(thread_count()) as pool:
            yield Workers(pool, thread_count())
        return
    from iono_casa.batch.schedulers import connect

    with connect(scheduler) as client:
        count = max(sum(client.nthreads().values()), 1)
        yield Workers(client.get_executor(pure=False), count, scheduler)
