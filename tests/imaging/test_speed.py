"""The speed of sources between two trial snapshots."""

import numpy as np
import pytest

from iono_casa.core.observation import Observation
from iono_casa.core.sources import Sources
from iono_casa.imaging.snapshots import speed_between
from iono_casa.infield.snapshot import Snapshot


def speeds(arcsec_a_minute, real, spurious):
    """The estimates, in arcsec a minute, for 200 skies seen two minutes apart with 1" errors."""
    random, found = np.random.default_rng(0), []
    for _ in range(200):
        places, fluxes = random.uniform(0, 4000, (real, 2)), random.uniform(1, 8, real)
        snapshots = []
        for minutes in (0, 2):
            seen = places + np.r_[arcsec_a_minute * minutes, 0] + random.normal(size=places.shape)
            sources = Sources.at(
                *np.vstack([seen, random.uniform(0, 4000, (spurious, 2))]).T / 3600,
                flux_jy=np.r_[fluxes, random.uniform(0.5, 2, spurious)],
                east_error_arcsec=1,
                north_error_arcsec=1,
            )
            known = Observation(time_mjd=58000 + minutes / 1440)
            snapshots.append(Snapshot("", None, known, sources, np.full(len(sources), "")))
        found.append(speed_between(*snapshots))
    return 60 * np.array([speed for speed in found if speed is not None])


@pytest.mark.parametrize(("real", "spurious", "fewest"), [(20, 0, 200), (8, 6, 200), (4, 6, 200)])
def test_peaks_that_one_snapshot_alone_shows_are_not_taken_for_motion(real, spurious, fewest):
    found = speeds(4, real, spurious)
    assert len(found) >= fewest
    assert found == pytest.approx(4, abs=1.3)  # noise gives 0.35 rms with four sources


def test_noise_is_not_taken_for_motion():
    assert np.count_nonzero(speeds(0, 10, 4)) <= 1


def test_unrelated_peaks_give_no_speed():
    assert len(speeds(0, 0, 8)) == 0
