"""The peak that a long image loses, against closed forms and a simulated screen."""

import numpy as np
import pytest
import screen_track
from scipy.special import erf

from iono_casa.core.observation import Beam
from iono_casa.solution.smearing import peaks_kept
from iono_casa.tasks import ionofit

FWHM = np.sqrt(8 * np.log(2))


@pytest.mark.parametrize(("angle_deg", "width"), [(30, 100), (120, 40)])
def test_a_steady_drift_along_each_axis_of_the_beam(angle_deg, width):
    heading = np.array([np.sin(np.radians(30)), np.cos(np.radians(30))])
    offsets = 500 + (np.arange(60)[None, :, None] + 0.5) / 60 * 120 * heading
    length = 120 / (width / FWHM)
    exact = np.sqrt(2 * np.pi) / length * erf(length / 8**0.5)
    assert peaks_kept(offsets, Beam(100, 40, angle_deg)) == pytest.approx([exact], abs=1e-3)


def test_a_source_that_jumps_keeps_its_taller_peak():
    offsets = np.array([[[0, 0]] * 3 + [[300, 0]] * 7], float)
    assert peaks_kept(offsets, Beam(60, 60)) == pytest.approx([0.7])


@pytest.mark.parametrize(
    ("rms_arcsec", "advised"), [(100, True), pytest.param(15, False, marks=pytest.mark.slow)]
)
def test_a_fit_to_a_series_gives_the_loss_of_the_whole_track(tmp_path, rms_arcsec, advised):
    track = screen_track.simulate(tmp_path, 0, rms_arcsec, antennas=3, interval_s=400, sources=40)
    apparent = np.array([track.apparent(time) for time in track.times_mjd])
    lists = [tmp_path / f"{number}.csv" for number in range(len(apparent))]
    for name, xyz in zip(lists, apparent, strict=True):
        rows = np.column_stack([screen_track.radec_deg(xyz), track.flux_jy])
        np.savetxt(name, rows, "%.7f", ",", header="ra,dec,flux", comments="")
    times = ",".join(f"2020-01-08T10:{k * 400 // 60:02d}:{k * 400 % 60:02d}" for k in range(6))
    result = ionofit(
        sourcelist=lists, reference=track.reference, time=times, frequency="74MHz",
        beam="240arcsec", solution=tmp_path / "s.fits",
    )  # fmt: skip

    # The mean of the beam over the times, on a fine grid about each source.
    across = np.linalg.svd(track.xyz[:, None])[2][:, 1:]
    steps = np.stack(np.meshgrid(*[np.arange(-200, 201, 10)] * 2), axis=-1).reshape(-1, 1, 1, 2)
    places = np.einsum("nij,tnj->tni", across, apparent - apparent.mean(axis=0)) * 206265
    image = np.exp(-(((steps - places) * FWHM / 240) ** 2).sum(axis=-1) / 2).mean(axis=1)
    assert result["peak_loss"] == pytest.approx(1 - np.median(image.max(axis=0)), rel=0.05)
    assert any("ionoimage" in line for line in result["summary"]) == advised
