"""A full disk or too little memory gives one IonoError that names the user's file."""

import errno
import json
import subprocess
import sys
from pathlib import Path

import pytest

from iono_casa import IonoError
from iono_casa.core import resources
from iono_casa.core.files import replacing
from iono_casa.tasks import ionofit, ionoimage

SAMPLE = Path(__file__).resolve().parents[2] / "test_ms"

LIMITED = """
import gc, json, os, resource, signal
from ms_samples import Sampling, drifting, point_source_ms
from pathlib import Path
from iono_casa import IonoError
from iono_casa.solution.file import write_solution
from iono_casa.tasks import ionoapply, ionoexport, ionoimage

write_solution(drifting(), Path("s.fits"))
point_source_ms(Path("a.ms"), drifting(), Sampling(8, 6))
plain = {"cell": "15arcsec", "correct": False, "niter": 0}
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
said = []
for kind, limit, task in [
    *((resource.RLIMIT_FSIZE, size, lambda: ionoexport("s.fits", "a.ms", "out.h5"))
      for size in (100, 5000, 50000)),
    (resource.RLIMIT_FSIZE, 5000, lambda: ionoapply("a.ms", "s.fits", "out.ms")),
    (resource.RLIMIT_FSIZE, 5000, lambda: ionoimage("a.ms", "out.fits", 64, **plain)),
    (resource.RLIMIT_AS, 1 << 28, lambda: ionoimage("a.ms", "out.fits", 8192, **plain)),
]:
    if kind == resource.RLIMIT_AS:
        limit += int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (limit, before[1]))
    try:
        task()
    except IonoError as error:
        said.append(str(error))
    gc.collect()
    resource.setrlimit(kind, before)
print(json.dumps([said, sorted(os.listdir()), ionoexport("s.fits", "a.ms")["n_times"]]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the limits are Linux's")
def test_the_process_lives_on_and_nothing_is_left(tmp_path):
    for name in ("casacore", "h5py", "radler"):
        pytest.importorskip(name)
    tests = Path(__file__).resolve().parents[1]
    code = f"import sys; sys.path[:0] = {[str(tests), str(tests.parent)]!r}{LIMITED}"
    # Without -B, the limit would cut Python's bytecode files short, and later imports would fail.
    done = subprocess.run([sys.executable, "-B", "-c", code], cwd=tmp_path, capture_output=True)
    assert (done.returncode, b"Traceback" in done.stderr) == (0, False), done.stderr
    said, files, n_times = json.loads(done.stdout)
    assert [text.split(" (")[0] for text in said] == [
        *["out.h5: cannot be written"] * 3,
        "out.ms: cannot be written",
        "out.fits: cannot be written",
        "a.ms: there is too little memory",
    ]
    assert (files, n_times) == (["a.ms", "s.fits"], 6)


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        OSError(errno.ENOMEM, "Cannot allocate memory"),
        RuntimeError("can't start new thread"),
        ImportError("x.so: failed to map segment from shared object"),
    ],
)
def test_any_task_names_its_input_however_memory_ran_out(tmp_path, monkeypatch, error):
    def fail(*_, **__):
        with replacing(tmp_path / "out.fits", False):
            raise error

    (tmp_path / "a.csv").touch()
    monkeypatch.setattr("iono_casa.ladder.arguments.input_files", fail)
    with pytest.raises(IonoError, match=r"a\.csv: there is too little memory"):
        ionofit(sourcelist=[tmp_path / "a.csv"])


def test_an_image_that_cannot_fit_is_refused_before_the_work(tmp_path, monkeypatch):
    pytest.importorskip("radler")
    assert resources.memory_limit() > 1e8
    monkeypatch.setattr(resources, "memory_limit", lambda: 8e9)
    with pytest.raises(IonoError, match=r"imsize=32768 needs at least 42\.9 GB"):
        ionoimage(SAMPLE, tmp_path / "a.fits", 32768, "1arcsec")


def test_an_error_about_a_scratch_file_names_the_output(tmp_path):
    target = tmp_path / "my set.ms"
    with pytest.raises(IonoError) as caught, replacing(target, False) as partial:
        raise IonoError(f"{partial}: failed (in {partial.with_name('copy')}/table.f0).")
    assert str(caught.value) == f"{target}: failed (in {target})."
