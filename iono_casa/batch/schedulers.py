"""Run jobs on this machine's cores or on a Dask cluster, and give results as they come."""

from __future__ import annotations

import json
import os
import uuid
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from typing import Any, TypeAlias

from iono_casa.batch.workers import Arguments, Pool, Reply, answer
from iono_casa.core.errors import IonoError

Results: TypeAlias = Generator[tuple[int, Reply], None, None]
"""Each job's number and result. Closing the generator stops the work."""
Runner: TypeAlias = Callable[[list[Arguments]], Results]
"""A function that runs one task once with each set of arguments."""

_CONNECT_TIMEOUT_S = 10
_POOLS: dict[str, Pool] = {}


def run_locally(task: str, jobs: list[Arguments], workers: int) -> Results:
    """Run `task` with each job's arguments in `workers` processes on this machine.

    With `workers` 0 every core is used, by threads where there are fewer jobs than cores.
    """
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    count = max(min(workers or cores, len(jobs)), 1)
    pool, threads = Pool(task, 1 if workers else cores // count), ThreadPoolExecutor(count)
    try:
        numbers = {threads.submit(pool.run, job): number for number, job in enumerate(jobs)}
        for future in as_completed(numbers):
            yield numbers.pop(future), future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        pool.close()
        threads.shutdown()


def run_beside(task: str, pool: Pool, helpers: int, jobs: list[Arguments]) -> Results:
    """Run `task` in this process, which has its imports already, and in `helpers` of a pool's.

    Those stay for further jobs, unless the work is stopped.
    """
    with ThreadPoolExecutor(max(helpers, 1)) as threads:
        # The helpers start from the far end, and this process takes back what they have not begun.
        offers = [threads.submit(pool.run, job) for job in jobs[:0:-1] if helpers]
        numbers = {offer: len(jobs) - 1 - k for k, offer in enumerate(offers)}
        try:
            for number, job in enumerate(jobs):
                if number and helpers:
                    if not offers[-number].cancel():
                        break
                    del numbers[offers[-number]]
                yield number, json.loads(answer(task, job))
                for offer in [offer for offer in numbers if offer.done()]:
                    yield numbers.pop(offer), offer.result()
            for offer in as_completed(numbers):
                yield numbers[offer], offer.result()
        except BaseException:
            threads.shutdown(wait=False, cancel_futures=True)
            pool.close()
            raise


def connect(scheduler: str) -> Any:
    """Give a Dask client for a scheduler's address or file."""
    try:
        import distributed
    except ImportError as error:
        raise IonoError(
            f"scheduler={scheduler!r} needs Dask. Run 'pip install \"dask[distributed]\"', or "
            "leave scheduler out to use this machine's cores."
        ) from error
    where = {"scheduler_file" if os.path.isfile(scheduler) else "address": scheduler}  # noqa: PTH113
    try:
        return distributed.Client(**where, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise IonoError(
            f"{scheduler}: no Dask scheduler answers there ({error}). Check the address."
        ) from error


def run_on_dask(task: str, jobs: list[Arguments], scheduler: str) -> Results:
    """Run `task` with each job's arguments on the cluster of a Dask scheduler.

    Each thread of a Dask worker drives one single-threaded process. So no core is asked for twice,
    a crash spares the worker, and casacore is never called from several threads.
    """
    client = connect(scheduler)
    import distributed

    run = uuid.uuid4().hex
    with client:
        futures = client.map(_run_in_pool, jobs, run=run, task=task, pure=False)
        numbers = {future.key: number for number, future in enumerate(futures)}
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                try:
                    result = future.result()
                except Exception as error:  # a lost worker or scheduler, or a missing package
                    result = {"error": f"Dask could not run it ({type(error).__name__}: {error})."}
                yield numbers[future.key], result
                future.release()  # or the loss of its worker would have it computed again
        finally:
            with suppress(Exception):
                client.cancel(futures)
                client.run(_close_pool, run, on_error="ignore")


def _run_in_pool(job: Arguments, run: str, task: str) -> Reply:
    return _POOLS.setdefault(run, Pool(task)).run(job)


def _close_pool(run: str) -> None:
    # The closed pool stays, to refuse a job that was already on its way.
    _POOLS.setdefault(run, Pool("")).close()
