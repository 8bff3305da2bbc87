"""Peak memory and CPU time of the MS correction, for one MS and for one ten times as long.

    python benchmarks/ms_memory.py [SCRATCH_FOLDER]

Needs Linux and 4 GB of scratch space. The peer for speed is a plain python-casacore loop that
copies DATA to a new column. Exits with an error if memory grows by more than a tenth.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

INTEGRATIONS = (40, 400)
GROWTH_LIMIT = 1.1

SIMULATE = """
import sys
from pathlib import Path
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.core.sources import Sources
from iono_casa.core.sphere import to_xyz
from iono_casa.sim.ms import Sampling, simulate_ms
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.file import write_solution

ends = [(58856.41, 2e-4), (58856.45, 5e-4)]
circle = Circle(to_xyz(154, 30), 0.05)
epochs = tuple((mjd, OffsetField.shift(circle, east)) for mjd, east in ends)
data = SolutionData("theory", Observation(74e6), epochs=epochs)
write_solution(data, Path("drift.fits"))
sampling = Sampling(antennas=100, integrations=int(sys.argv[1]), channels=(32,))
simulate_ms(Path("in.ms"), Sources.at(154, 30), data, sampling=sampling)
"""

COPY_COLUMN = """
from casacore.tables import makecoldesc, table
with table("in.ms", readonly=False, ack=False) as ms:
    storage = ms.getdminfo("DATA") | {"NAME": "copy"}
    ms.addcols(makecoldesc("COPY", ms.getcoldesc("DATA")), storage)
    for row in range(0, ms.nrows(), 16384):
        ms.putcol("COPY", ms.getcol("DATA", row, 16384), row, 16384)
    ms.removecols("COPY")
"""

APPLY = ["-m", "iono_casa", "apply", "--infile", "in.ms", "--solution", "drift.fits"]
RUNS = {
    "peer: copy a column": ["-c", COPY_COLUMN],
    "new MS": [*APPLY, "--outfile", "out.ms"],
    "applycal table": [*APPLY, "--caltable", "iono.cal"],
    "named column": [*APPLY, "--column", "CORRECTED_DATA"],
}


def measure(arguments, folder):
    """Peak resident memory in MB, and CPU seconds, of a fresh Python."""
    child = subprocess.Popen([sys.executable, *arguments], cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"{arguments[:3]} failed")
    return usage.ru_maxrss / 1024, usage.ru_utime + usage.ru_stime


def main():
    figures = {name: [] for name in RUNS}
    for count in INTEGRATIONS:
        with tempfile.TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as folder:
            measure(["-c", SIMULATE, str(count)], folder)
            size = sum(path.stat().st_size for path in Path(folder).rglob("*"))
            print(f"{count} integrations: {size / 1e6:.0f} MB")
            for name, arguments in RUNS.items():
                figures[name].append(measure(arguments, folder))
                shutil.rmtree(Path(folder) / "out.ms", ignore_errors=True)
    print(f"{'':20} {'MB short':>9} {'MB long':>8} {'ratio':>6} {'CPU s':>6} {'/ peer':>7}")
    peer_s = next(iter(figures.values()))[1][1]
    for name, ((short_mb, _), (long_mb, cpu_s)) in figures.items():
        memory = f"{short_mb:9.0f} {long_mb:8.0f} {long_mb / short_mb:6.2f}"
        print(f"{name:20} {memory} {cpu_s:6.1f} {cpu_s / peer_s:7.1f}")
    _, *ours = figures.values()
    if any(long[0] > GROWTH_LIMIT * short[0] for short, long in ours):
        sys.exit("Memory grows with the length of the MS.")


if __name__ == "__main__":
    main()
