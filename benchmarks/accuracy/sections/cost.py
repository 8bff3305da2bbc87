"""How the cost of matching and fitting a turbulent field grows with its sources."""

import time
import tracemalloc
from pathlib import Path

import numpy as np
from synthetic import Sky, survey, turbulence
from tables import head, row

# fits_warp solves one dense system, which past this takes gigabytes.
MOST_FOR_THE_PEER = 4000


def run(bench):
    bench.fit(_field(100)[1])  # loads the compiled kernels
    against = ("CPU time against 1,000", "memory against 1,000", "CPU time against fits_warp")
    head("sources", *against, "solution file")
    seconds, memory = {}, {}
    for count in (1000, MOST_FOR_THE_PEER, 10_000):
        sky, lists = _field(count)
        files = lists.files(bench.folder)
        start = time.process_time()
        result = bench.fit(**files)[0]
        seconds[count] = time.process_time() - start
        memory[count] = _peak_bytes(bench, files)
        peer = "not run"
        if count <= MOST_FOR_THE_PEER:
            peer = f"{seconds[count] / bench.peer.cpu_seconds(lists.pairs(), sky.centre, 90):.2f}"
        growth = (f"{figure[count] / figure[1000]:.1f}" for figure in (seconds, memory))
        row(f"{count:,}", *growth, peer, f"{Path(result['solution']).stat().st_size / 1e6:.1f} MB")


def _field(count):
    rng = np.random.default_rng(100)
    sky = Sky(turbulence(rng, 20, 50))
    return sky, survey(rng, sky, count)


def _peak_bytes(bench, files):
    """What the fit allocates at its peak. Tracing slows it, so this is a run of its own."""
    tracemalloc.start()
    try:
        bench.fit(**files)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
