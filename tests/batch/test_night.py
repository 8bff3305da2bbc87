"""ionobatch with night: windows, reruns, failures and one relative frame."""

import csv
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import sky_images as sky
from astropy.io import fits

from iono_casa import IonoError
from iono_casa.batch import schedulers
from iono_casa.batch.jobs import Job
from iono_casa.batch.night.windows import DatedImage, by_field, windows_of
from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.tasks import ionobatch

SPOTS = sky.spots(count=5) + np.random.default_rng(4).uniform(-4, 4, (2, 25))
TRUE = sky.wcs_of(sky.header()).pixel_to_world(*SPOTS)


def shift_pixels(minute):
    return np.array([[1 + 0.2 * minute], [-1.1 + 0.1 * minute]])


def snapshot(minute, **changes):
    noise = np.random.default_rng(minute).normal(0, 1e-3, (sky.NY, sky.NX))
    pixels = (sky.draw(*(SPOTS + shift_pixels(minute))) + noise).astype(np.float32)
    cards = sky.header(**{"DATE__OBS": f"2020-01-08T08:{minute:02d}:00"} | changes)
    return sky.write(Path(f"s{minute:02d}.fits"), pixels, cards)


def rows():
    with Path("out/summary.csv").open(encoding="utf-8", newline="") as file:
        return {Path(row["image"]).stem: row for row in csv.DictReader(file)}


def run(reference="ref.csv", **settings):
    result = ionobatch("s*.fits", "out", reference, night=True, **{"window": 3} | settings)
    return result["n_done"], result["n_skipped"], result["n_failed"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = np.c_[TRUE.ra.deg, TRUE.dec.deg]
    np.savetxt("ref.csv", table, delimiter=",", header="ra,dec", comments="")
    for minute in range(6):
        snapshot(minute)


@pytest.fixture
def stages(folder, monkeypatch):
    """The stage of each job that is run. They run in this process, which is quicker."""
    made = []

    def run_here(task, jobs, workers):
        module, name = task.split(":")
        for number, job in enumerate(jobs):
            made.append(job.get("stage", "correct"))
            try:
                yield number, getattr(import_module(module), name)(**job)
            except IonoError as error:
                yield number, {"error": str(error)}

    monkeypatch.setattr(schedulers, "run_locally", run_here)
    return made


def dated(minute, ra_deg=10.0):
    circle = Circle.of_degrees(sphere.to_xyz(ra_deg, 0.0), 5)
    return DatedImage(Job(Path(f"{minute}"), Path()), 60000 + minute / 1440, circle, "")


@pytest.mark.parametrize("count", [1, 2, 8, 10, 11, 30])
def test_every_image_is_served_once_and_has_neighbours_on_both_sides(count):
    images = [dated(k // 2) for k in range(2 * count)] + [dated(500)]  # two bands, then a gap
    *windows, lone = windows_of(images, 8)
    assert [image for window in windows for image in window.serves] == images[:-1]
    assert lone.fitted == lone.serves == images[-1:]
    for window in windows:
        first, last = (images.index(window.serves[end]) for end in (0, -1))
        assert window.fitted == images[max(first - 4, 0) : min(last + 5, 2 * count)]


def test_fields_that_take_turns_are_told_apart_and_a_creeping_pointing_is_not():
    creeping = [dated(2 * k, 10 + k) for k in range(12)]
    other = [dated(2 * k + 1, 60) for k in range(12)]
    assert by_field([*other[::-1], *creeping]) == [creeping, other]


def test_a_night_with_bad_images_and_its_reruns(stages):
    Path("s-cut.fits").write_bytes(Path("s01.fits").read_bytes()[:9000])
    snapshot(30, DATE__OBS=None)
    with fits.open("s04.fits", "update") as hdus:
        hdus[0].data[:] = np.nan
    assert run() == (6, 0, 2)
    found = rows()
    assert "is truncated" in found.pop("s-cut")["error"]
    assert "has no time" in found.pop("s30")["error"]
    assert [Path(row["window"]).name[:3] for row in found.values()] == ["s00"] * 3 + ["s03"] * 3
    blank = found.pop("s04")
    assert (blank["n_matched"], blank["offset_after"]) == ("0", "")
    assert "s04.fits" in blank["warnings"]
    for name, row in found.items():
        assert sky.errors_in(row["outfile"], TRUE)[0].max() < 0.3
        before = sky.PIXEL * np.hypot(*shift_pixels(int(name[1:]))[:, 0])
        assert float(row["offset_before"]) == pytest.approx(before, abs=0.1)
        assert (row["n_matched"], row["time"]) == ("25", f"2020-01-08T08:{name[1:]}:00")
        assert "s04.fits" not in row["warnings"]
        with fits.open(row["solution"]) as hdus:
            assert (len(hdus["FIELDS"].data), "DRIFT" in hdus) == (1, False)
    Path("s-cut.fits").unlink()
    Path("s30.fits").unlink()
    stages.clear()
    assert (run(), stages) == ((0, 6, 0), [])
    snapshot(6)
    assert (run(), stages) == ((4, 3, 0), ["measure", "window"] + ["correct"] * 4)


def test_images_of_a_window_that_cannot_be_fitted_step_down_by_themselves(stages):
    assert run("none", ionosphere="tec=20", relativeto="none") == (6, 0, 0)
    for row in rows().values():
        assert row["method"] == "theory"
        assert "corrected by itself, as its window could not be fitted" in row["warnings"]


def test_self_needs_a_night(folder):
    with pytest.raises(IonoError, match="Set night too"):
        ionobatch("s*.fits", "out", "self")


@pytest.mark.slow
def test_self_gives_all_windows_one_frame_which_later_images_join(stages):
    assert run("self") == (6, 0, 0)
    snapshot(6)
    assert run("self") == (4, 3, 0)
    assert stages.count("frame") == 1
    # The mean of the first six is 2.5 minutes in. Each window's own would be 9 arcsec from that.
    mean = sky.wcs_of(sky.header()).pixel_to_world(*(SPOTS + shift_pixels(2.5)))
    for row in rows().values():
        assert sky.errors_in(row["outfile"], mean)[0].max() < 0.3
        assert "relative" in "".join(fits.getheader(row["outfile"])["HISTORY"])


@pytest.mark.slow
def test_a_night_on_dask_with_reports(folder):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        dashboard_address=None,
        host="127.0.0.1",
        protocol="tcp",
    )
    for minute in (3, 4, 5):
        Path(f"s0{minute}.fits").unlink()
    with cluster:
        assert run(scheduler=cluster.scheduler_address, reports=True) == (3, 0, 0)
    assert 'href="windows/s00.fits.sol.report.html"' in Path("out/index.html").read_text()
    assert "<canvas" in Path("out/index.html").read_text()
