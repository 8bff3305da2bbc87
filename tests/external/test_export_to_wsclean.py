"""Real WSClean applies an export, on a track whose phases come from an independent screen."""

import pytest
import screen_track
from outside_programs import program, run

from iono_casa.tasks import ionoexport, ionofit

pytestmark = pytest.mark.external


def test_16_facets_remove_most_of_a_steady_field(tmp_path, monkeypatch):
    # At RA 0, where facets and their directions lie on both sides of the wrap.
    monkeypatch.setattr(screen_track, "CENTRE_DEG", (0.0, 30.0))
    monkeypatch.setattr(screen_track, "TRANSIT_MJD", screen_track.TRANSIT_MJD - 150 / 361)
    small = {"beam_arcsec": 480, "interval_s": 240, "flux_jy": (5, 10), "sources": 80}
    track = screen_track.simulate(tmp_path, steady=True, channels=2, bandwidth_hz=8e6, **small)

    def imaged(name, *more):
        # Two major cycles are enough for positions, and each takes a pass for every facet.
        command = track.wsclean(name, "-j", 1, "-mgain", 0.9, "-nmiter", 2, *more)
        run([program("wsclean"), *command[1:]], tmp_path)
        return screen_track.measure(tmp_path / f"{name}-image.fits", track)

    before = imaged("plain")
    solution = tmp_path / "solution.fits"
    ionofit(tmp_path / "plain-image.fits", reference=track.reference, solution=solution)
    result = ionoexport(solution, track.vis, facets=16)
    after = imaged("facets", *result["wsclean"])
    print(before, after, result["summary"][0], sep="\n")
    assert before.rms_arcsec > 95
    assert after.rms_arcsec < 0.28 * before.rms_arcsec
    assert after.rms_arcsec == pytest.approx(result["rms_left"], rel=0.15)
