"""Every later step takes a file at the time at which it was fitted, whatever its date or name."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import sky_images as sky
from astropy.io import fits
from astropy.time import Time
from outside_programs import ROOT

from iono_casa import IonoError, Solution
from iono_casa.batch import schedulers
from iono_casa.tasks import _batch, ionoapply, ionobatch, ionocorrect, ionofit

# The sample set has 12 integrations of 15 s. Times here are counted in those.
VIS, FIRST = ROOT / "test_ms" / "field.ms", Time("2020-01-08T10:13:37.5").mjd
SPOTS = sky.spots(count=5) + np.random.default_rng(4).uniform(-4, 4, (2, 25))
WCS = sky.wcs_of(sky.header(153.75, 32.0))
TRUE = WCS.pixel_to_world(*SPOTS)
# One integration too early or late leaves 5 arcsec, and the noise leaves 0.03.
RIGHT = 0.15


def iso(step):
    return Time(FIRST + step * 15 / 86400, format="mjd").isot


def seen(step, mhz=74):
    return SPOTS + np.array([[0.2 * step - 0.5], [0.15 * step - 2.2]]) * (74 / mhz) ** 2


def image(name, step, dated, gain=1, mhz=74, history="", **cards):
    """The sky of `step`, in a file that is dated by the step `dated`."""
    seed = list(str(name).encode())
    noise = np.random.default_rng(seed).normal(0, 1e-3, (sky.NY, sky.NX))
    date = None if dated is None else iso(dated)
    header = sky.header(153.75, 32.0, DATE__OBS=date, CRVAL3=mhz * 1e6, **cards)
    if history:
        header.add_history(f"wsclean -size 160 128 -scale 20asec -weight natural -j 1 {history}")
    Path(name).parent.mkdir(exist_ok=True)
    return sky.write(name, (gain * sky.draw(*seen(step, mhz)) + noise).astype("f4"), header)


def series(numbers=range(4), name="n-t{:04d}-image.fits", length=3, **more):
    """Snapshots that are dated by their first integrations."""
    middle = (length - 1) / 2
    return [image(name.format(k), length * k + middle, length * k, **more) for k in numbers]


def listed(name, step):
    places = WCS.pixel_to_world(*seen(step))
    np.savetxt(
        name, np.c_[places.ra.deg, places.dec.deg], "%.8f", ",", header="ra,dec", comments=""
    )
    return name


def left(path, plane=0):
    """The median distance of a corrected file's sources from the truth, in arcsec."""
    if str(path).endswith(".csv"):
        xy = WCS.all_world2pix(np.loadtxt(path, delimiter=",", skiprows=1), 0).T
        return np.median(np.hypot(*(xy - SPOTS))) * sky.PIXEL
    pixels, header = fits.getdata(path, header=True)
    wcs = sky.wcs_of(header)
    x, y, _ = sky.measure(pixels.reshape(-1, sky.NY, sky.NX)[plane], *wcs.world_to_pixel(TRUE))
    return np.median(wcs.pixel_to_world(x, y).separation(TRUE).arcsec)


def worst(infile, **options):
    """Apply the solution, and give the largest error that is left."""
    result = ionoapply(infile, "sol.fits", "out/", overwrite=True, **options)
    return max(left(one["outfile"]) for one in result.get("files", [result]))


def fit(names="", reference="ref.csv", **options):
    return ionofit(names, reference=reference, solution="sol.fits", overwrite=True, **options)


def steps_of(result):
    return [round((one["time"] - FIRST) * 86400 / 15, 2) for one in result["inputs"]]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = np.c_[TRUE.ra.deg, TRUE.dec.deg]
    np.savetxt("ref.csv", table, delimiter=",", header="ra,dec", comments="")


@pytest.fixture
def vis():
    pytest.importorskip("casacore.tables")
    return shutil.copytree(VIS, "field.ms")


@pytest.fixture
def batch(monkeypatch):
    """Runs a batch in this process, which is quicker, and gives its table."""

    def run_here(task, jobs, workers):
        yield from enumerate(getattr(_batch, task.split(":")[1])(**job) for job in jobs)

    def run(names, reference="ref.csv", **settings):
        assert not ionobatch(names, "batch", reference, overwrite=True, **settings)["n_failed"]
        with Path("batch/summary.csv").open(encoding="utf-8") as file:
            return list(csv.DictReader(file))

    monkeypatch.setattr(schedulers, "run_locally", run_here)
    return run


def test_every_kind_of_product_gets_the_time_of_the_fit(vis):
    names = series()
    fit(names, vis=vis)
    assert worst(names) < RIGHT
    assert worst(names[0]) < RIGHT
    assert worst(image("n-t0002-image-pb.fits", 7, 6, gain=2)) < RIGHT
    assert worst(image("n-t0002-residual.fits", 7, 0)) < RIGHT  # with the track's date
    assert worst(image("any name.fits", 7, 6)) < RIGHT
    assert worst(listed("n-t0001-image_comp.csv", 4)) < RIGHT
    assert left(ionoapply(names, "sol.fits", stack="deep.fits")["stack"]) < RIGHT
    maps = ionoapply(names[1], "sol.fits", maps="m")["maps"]
    assert np.nanmedian(fits.getdata(maps["north"])) == pytest.approx(-32, abs=RIGHT)

    axis = {"CTYPE4": "TIME", "CRVAL4": 0.0, "CDELT4": 45.0, "CUNIT4": "s", "DATE__OBS": iso(0)}
    planes = np.array([fits.getdata(name) * 2 for name in names])[:, None]
    cube = ionoapply(sky.write("cube.fits", planes, sky.header(153.75, 32.0, **axis)), "sol.fits")
    assert max(left(cube["outfile"], plane) for plane in range(4)) < RIGHT


@pytest.mark.parametrize("dated", [None, 0, 40_000])
def test_typed_times_follow_a_file_through_a_new_name_folder_and_format(dated):
    names = [image(f"{k}/image.fits", 3 * k, dated) for k in range(3)]
    assert not fit(names, time=Time([iso(3 * k) for k in range(3)]))["warnings"]
    assert worst(shutil.copy(names[2], "renamed.fits")) < RIGHT
    assert worst(image("1/image-pb.fits", 3, dated)) < RIGHT
    with pytest.raises(IonoError, match=r"stranger\.fits.*[Gg]ive (a )?time"):
        worst(image("stranger.fits", 3, dated))
    assert worst("stranger.fits", time=iso(3)) < RIGHT
    (warning,) = ionoapply(names[1], "sol.fits", time=iso(0), mode="warp")["warnings"]
    assert "was fitted at 2020-01-08T10:14:2" in warning

    images = pytest.importorskip("casacore.images")
    images.image(names[2]).saveas("converted.im")
    assert left(ionoapply("converted.im", "sol.fits", "back.fits")["outfile"]) < RIGHT


def test_lists_keep_their_typed_times_and_lend_them_to_their_images():
    names = [listed(f"s{k}.csv", 3 * k) for k in range(3)]
    fit(sourcelist=names, time=[iso(3 * k) for k in range(3)], frequency="74MHz", beam="80arcsec")
    assert worst(names) < RIGHT
    assert worst(shutil.copy(names[1], "moved.csv")) < RIGHT
    assert worst(image("s2.fits", 6, 5)) < RIGHT


@pytest.mark.slow
def test_files_that_were_not_fitted_take_vis_or_a_time_each(vis):
    fit(series(), vis=vis)
    finer = series(range(1, 5), "fine-t{:04d}-image.fits", 2, history="-intervals-out 6")
    times = [iso(2 * k + 0.5) for k in range(1, 5)]
    typed = worst(finer, time=",".join(times))
    assert typed < 2.5  # between the fitted times; the dates in the headers leave more
    assert worst(finer, vis=vis) == pytest.approx(typed, abs=1e-3)
    assert f"for {times[2][:19]}" in ionoapply(finer[2], "sol.fits", vis=vis)["summary"][0]
    series(range(1, 5), "fine-t{:04d}-residual.fits", 2)
    assert worst("fine", time=times) == pytest.approx(typed, abs=0.05)
    with pytest.raises(IonoError, match="2 values for 4 input"):
        worst(finer, time=times[:2])
    assert "was not fitted" in ionoapply(finer[0], "sol.fits")["warnings"][0]
    with pytest.raises(IonoError, match="vis does not apply"):
        ionoapply(vis, "sol.fits", vis=vis)


def test_a_snapshot_left_out_of_the_fit_is_moved_like_the_others(vis):
    names = series()
    assert steps_of(fit([names[0], names[1], names[3]], vis=vis)) == [1, 4, 10]
    assert worst(names) < RIGHT


def test_an_image_of_the_whole_track_is_not_taken_for_the_first_snapshot(vis):
    fit(series(history="-intervals-out 4"), vis=vis)
    result = ionoapply(image("whole-image.fits", 5.5, 0, history="-niter 9"), "sol.fits")
    assert left(result["outfile"]) < RIGHT
    assert "whole track" in result["warnings"][0]


@pytest.mark.parametrize(
    ("name", "dates", "history", "middles"),
    [
        ("s{}.fits", [0, 2, 4, 7, 9], "", [0.5, 2.5, 5, 7.5, 10]),
        ("s{}.fits", [3, 6], "", [4, 7]),
        ("s{}.fits", [1, 4, 7, 10], "", [1, 4, 7, 10]),  # dated by their middles already
        ("n-t000{}-image.fits", [0, 0, 0], "-intervals-out 3", [1.5, 5.5, 9.5]),
        ("n-t000{}-image.fits", [None, None], "-interval 2 10 -intervals-out 2", [3.5, 7.5]),
        ("s{}.fits", [0, 8], "-intervals-out 6", [0.5, 8.5]),
    ],
)
def test_the_set_gives_the_middles(vis, name, dates, history, middles):
    pairs = enumerate(zip(middles, dates, strict=True))
    names = [image(name.format(k), *pair, history=history) for k, pair in pairs]
    assert steps_of(fit(names, vis=vis)) == middles


def test_flagged_integrations_do_not_count(vis):
    from casacore import tables

    with tables.table(vis, readonly=False, ack=False) as rows:
        times = rows.getcol("TIME")
        rows.putcol("FLAG_ROW", np.isin(times, np.unique(times)[[0, 5]]))
    assert steps_of(fit(series(range(3), history="-intervals-out 4"), vis=vis)) == [1.5, 3.5, 7]


def test_a_lone_snapshot_keeps_its_time(vis):
    (first,) = series([0], history="-intervals-out 4")
    assert steps_of(ionocorrect(first, reference="ref.csv", vis=vis)) == [1]
    wrong = image("wrong.fits", 3, 40_000)
    assert not ionocorrect(wrong, reference="ref.csv", time=iso(3))["warnings"]
    assert not ionoapply(wrong, "wrong.iono.sol.fits", "again.fits")["warnings"]


@pytest.mark.parametrize("settings", [{}, {"night": True, "window": 2}])
def test_a_batch_centres_every_snapshot(vis, batch, settings):
    rows = batch(series(range(6), "s{}.fits", 2), vis=vis, **settings)
    assert [row["time"] for row in rows] == [iso(2 * k + 0.5)[:19] for k in range(6)]
    assert max(left(row["outfile"]) for row in rows) < RIGHT
    assert not any(row["warnings"] for row in rows)


def test_a_released_solution_still_knows_its_middles(vis):
    fit(names := series(), vis=vis)
    with fits.open("sol.fits") as hdus:
        about = json.loads(hdus["INFO"].data.tobytes())
        del about["info"]["inputs"]
        hdus["INFO"].data = np.frombuffer(json.dumps(about).encode(), np.uint8)
        hdus.writeto("sol.fits", overwrite=True, checksum=True)
    assert worst(names) < RIGHT


def warned_of(result):
    return sorted(Path(text.split(":")[0]).stem for text in result["warnings"] if ".fits:" in text)


@pytest.mark.parametrize(
    ("dates", "mhz"),
    [([0, 2, 4, 8, 8], 74), pytest.param([0, 2, 4, 0, 8], 100, marks=pytest.mark.slow)],
)
def test_a_snapshot_with_the_date_of_another_gets_its_own_field(dates, mhz):
    extra = range(5, 10) if mhz != 74 else ()
    names = [
        image(f"s{k}.fits", 2 * k, date, mhz=mhz if k == 3 else 74) for k, date in enumerate(dates)
    ]
    names += [image(f"s{k}.fits", k + 4, k + 4) for k in extra]
    # Other times of the second band show that no part is the same at every frequency.
    names += [image(f"t{k}.fits", k + 4, k + 4, mhz=mhz) for k in extra]
    assert warned_of(fit(names)) == sorted(["s3", f"s{dates[3] // 2}"])
    assert worst(names) < RIGHT
    assert worst(image("s3-model.fits", 6, dates[3], mhz=mhz)) < RIGHT
    assert worst(listed("s3.csv", 6), frequency="74MHz") < RIGHT
    assert left(ionoapply(names, "sol.fits", stack="deep.fits")["stack"]) < RIGHT
    with pytest.raises(IonoError, match="already been applied"):
        ionoapply("out/s3.fits", "sol.fits")
    # The snapshot whose date is right keeps it.
    places = WCS.pixel_to_world(*seen(dates[3]))
    corrected = Solution.read("sol.fits").correct(places, time=iso(dates[3]))
    assert np.median(corrected.separation(TRUE).arcsec) < RIGHT


def test_snapshots_that_all_have_one_date(vis, batch):
    names = [image(f"s{k}.fits", 3 * k, 0) for k in range(3)]
    assert warned_of(fit(names)) == ["s0", "s1", "s2"]
    assert worst(names) < RIGHT
    assert "offsets of s0.fits alone" in " ".join(ionoapply(vis, "sol.fits")["warnings"])
    rows = batch(names, night=True)
    assert max(left(row["outfile"]) for row in rows) < RIGHT
    assert all(row["warnings"] and row["n_matched"] == "25" for row in rows)


def test_a_misdated_snapshot_with_no_calibrators_is_left_as_it_is():
    names = [image("s0.fits", 0, 0), image("s1.fits", 6, 0), image("s2.fits", 9, 0, gain=0)]
    fit(names)
    result = ionoapply(names[2], "sol.fits")
    assert result["shift"] == pytest.approx(0, abs=1e-6)
    assert result["uncertainty"] > 40


@pytest.mark.slow
def test_a_misdated_snapshot_joins_a_relative_frame(batch):
    names = [image(f"s{k}.fits", 2 * k, date) for k, date in enumerate([0, 2, 4, 0])]
    assert warned_of(fit(names, "self")) == ["s0", "s3"]
    applied = ionoapply(names, "sol.fits", "out/", mode="warp")["files"]
    for rows in (applied, batch(names, "self", night=True, mode="warp")):
        places = [sky.measure(fits.getdata(row["outfile"]), *seen(2))[:2] for row in rows]
        assert np.abs(np.median(places - seen(2), axis=2)).max() * sky.PIXEL < RIGHT


def test_lists_with_no_errors_disagree_by_more_than_their_noise_or_not_at_all():
    rng = np.random.default_rng(0)
    for apart_arcsec, count in ((0, 0), (12, 2)):
        for k in range(2):
            xy = seen(0) + rng.normal([[k * apart_arcsec], [0]], 3, SPOTS.shape) / sky.PIXEL
            places = WCS.pixel_to_world(*xy)
            table = np.c_[places.ra.deg, places.dec.deg]
            np.savetxt(f"{k}.csv", table, delimiter=",", header="ra,dec", comments="")
        result = fit(sourcelist="?.csv", time=iso(0), frequency="74MHz", beam="80arcsec")
        assert len(result["warnings"]) == count


def test_bands_and_polarisations_of_one_moment_agree():
    names = [image(f"{k}.fits", 0, 0, mhz=mhz) for k, mhz in enumerate([74, 74, 76, 120])]
    assert not fit(names)["warnings"]


def test_a_blank_snapshot_in_a_relative_frame_is_warned_of():
    names = [image(f"s{k}.fits", k, k, gain=k != 2) for k in range(4)]
    assert warned_of(fit(names, "self")) == ["s2"]
