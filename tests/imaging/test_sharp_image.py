"""ionoimage on tracks through a phase screen, whose simulator shares nothing with it."""

import hashlib
import json
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
import screen_track
from astropy.io import fits
from ms_samples import unpack
from outside_programs import program
from scipy import ndimage

from iono_casa import IonoError
from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.imaging.intervals import cut_track
from iono_casa.imaging.store import VisibilityStore
from iono_casa.imaging.weighting import Coverage
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.file import write_solution
from iono_casa.tasks import ionoapply, ionoimage

pytest.importorskip("radler")


def image(track, outfile, vis=None, **options):
    return ionoimage(vis or track.vis, outfile, track.imsize, track.cell, **options)


def digest(folder):
    files = sorted(path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock")
    return [hashlib.sha256(path.read_bytes()).hexdigest() for path in files]


@pytest.fixture(scope="module")
def wide_band(tmp_path_factory):
    """A small track over 40% of bandwidth, and its true offsets as a solution."""
    folder = tmp_path_factory.mktemp("band")
    band = {"channels": 6, "bandwidth_hz": 30e6}
    track = screen_track.simulate(folder, 1, 150, 4, 24, sources=6, field_deg=1.9, **band)
    circle = Circle.of_degrees(sphere.to_xyz(*screen_track.CENTRE_DEG), 1.6)

    def field_at(time_mjd):
        def offsets(seen):
            true = seen
            for _ in range(8):
                true = sphere.unit(true + seen - track.screen.apparent(true, time_mjd))
            return -sphere.step_between(seen, true), np.zeros(len(seen))

        return OffsetField.sampled(circle, offsets, 9)

    epochs = tuple((float(time_mjd), field_at(time_mjd)) for time_mjd in track.times_mjd)
    data = SolutionData("infield", Observation(track.frequency_hz), epochs=epochs)
    write_solution(data, folder / "truth.fits")
    return track, folder / "truth.fits", data


def test_a_ready_solution_is_scaled_across_the_band_and_outvis_keeps_it(wide_band, tmp_path):
    track, truth, _ = wide_band
    before, outvis = digest(track.vis), tmp_path / "true.ms"
    result = image(track, tmp_path / "a.fits", solution=truth, outvis=outvis)
    image(track, tmp_path / "b.fits", outvis, correct=False)
    image(track, tmp_path / "c.fits", correct=False)
    sharp, after, plain = (screen_track.measure(tmp_path / f"{n}.fits", track) for n in "abc")
    # Only the model is moved in outvis. What CLEAN left stays smeared, and doubles the errors.
    for quality, peak_error, arcsec in ((sharp, 0.02, 1.7), (after, 0.036, 3.8)):
        assert np.abs(quality.peaks - 1).max() < peak_error
        assert quality.rms_arcsec < arcsec
    assert plain.rms_arcsec > 90  # the screen's own size, which no code under test changes
    assert result["n_subbands"] > 3
    assert digest(track.vis) == before
    with pytest.raises(IonoError, match="already corrected"):
        image(track, tmp_path / "d.fits", outvis, solution=truth)
    with pytest.raises(IonoError, match="already"):
        ionoapply(tmp_path / "a.fits", truth, tmp_path / "e.fits")


def test_a_solution_for_another_field_or_time_is_refused(wide_band, tmp_path):
    track, _, data = wide_band
    elsewhere = OffsetField.shift(Circle.of_degrees(sphere.to_xyz(10, 10), 2))
    later = tuple((time_mjd + 1, field) for time_mjd, field in data.epochs)
    for wrong, message in (
        (replace(data, epochs=(), static=elsewhere), "lies outside"),
        (replace(data, epochs=later), "Use a solution for that time"),
    ):
        write_solution(wrong, tmp_path / "wrong.fits", overwrite=True)
        with pytest.raises(IonoError, match=message):
            image(track, tmp_path / "a.fits", solution=tmp_path / "wrong.fits")
    assert [path.name for path in tmp_path.iterdir()] == ["wrong.fits"]


def test_intervals_hold_whole_integrations_and_never_span_a_gap():
    times_s = np.r_[np.arange(12), 100 + np.arange(5), 200] * 10.0
    coverage = Coverage(times_s, np.ones(18), np.ones(1), np.ones(1), np.eye(2), 0, 0)
    intervals = cut_track(VisibilityStore({}), coverage, 60, 10)
    assert [one.length_s for one in intervals] == [60, 60, 50, 10]
    assert [one.time_mjd * 86400 for one in intervals] == pytest.approx([25, 85, 1020, 2000])


@pytest.mark.slow
def test_dask_gives_the_image_that_threads_do(wide_band, tmp_path):
    distributed = pytest.importorskip("distributed")
    track, truth, _ = wide_band
    image(track, tmp_path / "a.fits", solution=truth, niter=300)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        address = cluster.scheduler_address
        image(track, tmp_path / "b.fits", solution=truth, niter=300, scheduler=address)
    one, other = (fits.getdata(tmp_path / name) for name in ("a.fits", "b.fits"))
    assert np.abs(one - other).max() < 2e-3 * one.max()


@pytest.mark.slow
def test_a_kill_leaves_no_output_and_the_next_run_clears_up(wide_band, tmp_path):
    track, _, _ = wide_band
    words = [sys.executable, "-m", "iono_casa", "image", track.vis, "--outfile", "a.fits", "--json"]
    words += ["--imsize", str(track.imsize), "--cell", track.cell]
    fitting = [*words, "--reference", track.reference, "--outvis", "true.ms"]
    with subprocess.Popen(fitting, cwd=tmp_path) as process:
        while process.poll() is None and not list(tmp_path.glob(".*/*/band0")):
            time.sleep(0.02)
        process.kill()
    assert list(tmp_path.glob(".*/*/band0"))
    assert all(path.name.startswith(".") for path in tmp_path.iterdir())
    done = subprocess.run([*words, "--no-correct"], cwd=tmp_path, check=True, capture_output=True)
    assert json.loads(done.stdout)["iterations"] > 0
    assert not list(tmp_path.glob(".*/*/band0"))


@pytest.mark.slow
def test_a_reference_that_matches_nothing_steps_down_to_theory(wide_band, tmp_path):
    (tmp_path / "far.csv").write_text("ra,dec\n150,33\n151,27\n")
    result = image(wide_band[0], tmp_path / "a.fits", reference=tmp_path / "far.csv", niter=0)
    assert result["method"] == "theory"
    assert any("as smeared as" in text for text in result["warnings"])


@pytest.mark.slow
def test_without_a_catalogue_the_image_is_sharp_in_a_relative_frame(wide_band, tmp_path):
    track = wide_band[0]
    result = image(
        track, tmp_path / "a.fits", reference="self", weighting="briggs", multiscale=True
    )
    quality = screen_track.measure(result["outfile"], track)
    assert quality.peaks.min() > 0.88
    assert any("mean apparent places" in text for text in result["warnings"])


@pytest.mark.external
@pytest.mark.slow
def test_the_trial_track_is_sharp_and_so_is_wscleans_image_of_outvis(tmp_path):
    program("wsclean")
    track = screen_track.simulate(tmp_path)
    outvis = tmp_path / "true.ms"
    result = image(track, tmp_path / "a-image.fits", reference=track.reference, outvis=outvis)
    subprocess.run(track.wsclean(tmp_path / "b", vis=outvis), check=True)
    subprocess.run(track.wsclean(tmp_path / "c"), check=True)
    sharp, after, plain = (screen_track.measure(tmp_path / f"{n}-image.fits", track) for n in "abc")
    assert result["n_intervals"] == 40
    assert abs(np.median(sharp.peaks) - 1) < 0.01
    assert min(sharp.peaks.min(), after.peaks.min()) > 0.95
    assert sharp.rms_arcsec < 2.5
    assert sharp.noise_jy < 0.09 * plain.noise_jy


@pytest.mark.external
@pytest.mark.parametrize("weighting", ["natural", "uniform", "briggs 0"])
def test_the_dirty_image_of_real_lofar_data_is_wscleans(real_data, tmp_path, weighting):
    vis = unpack(real_data / "ms" / "tNDPPP-generic.MS.tgz", tmp_path)
    options = f"-quiet -size 500 500 -scale 5asec -weight {weighting} -no-small-inversion"
    words = [program("wsclean"), *options.split(), "-use-wgridder", vis]
    subprocess.run(words, cwd=tmp_path, check=True)
    plain = {"robust": 0, "niter": 0, "correct": False}
    ionoimage(vis, tmp_path / "a.fits", 500, "5arcsec", weighting.split()[0], **plain)
    own, peer = (fits.getdata(tmp_path / name) for name in ("a.fits", "wsclean-dirty.fits"))
    # The warp that takes out the baselines' slant costs up to 0.0025. With w-planes it is 0.00002.
    assert np.abs(own - peer).max() < 0.003 * peer.max()


@pytest.mark.external
@pytest.mark.slow
def test_the_peaks_of_real_mwa_data_are_wscleans(real_data, tmp_path):
    vis = unpack(real_data / "ms" / "1088285600_calibrated.ms.tar.gz", tmp_path)
    result = ionoimage(
        vis, tmp_path / "a.fits", 1024, "50arcsec", "briggs", robust=0, correct=False
    )
    options = "-quiet -size 1024 1024 -scale 50asec -weight briggs 0 -use-wgridder -niter 100000"
    options += " -mgain 0.8 -auto-threshold 3 -no-update-model-required"
    subprocess.run([program("wsclean"), *options.split(), vis], cwd=tmp_path, check=True)
    own, peer = (fits.getdata(tmp_path / name)[0, 0] for name in ("a.fits", "wsclean-image.fits"))
    is_bright = (peer == ndimage.maximum_filter(peer, 9)) & (peer > 10 * result["noise"])
    assert is_bright.sum() > 20
    assert own[is_bright] == pytest.approx(peer[is_bright], rel=0.02)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("1090008640_birli.ms.tar.gz", "are flagged"),
        ("SB39400.RACS_0635-31.beam0.small.ms.zip", "are flagged"),
        ("spinifex_test.ms.zip", "UVW of zero"),
    ],
)
def test_real_sets_with_nothing_to_image_are_refused(real_data, tmp_path, name, cause):
    with pytest.raises(IonoError, match=cause):
        ionoimage(unpack(real_data / "ms" / name, tmp_path), tmp_path / "a.fits", 64, "2arcsec")
