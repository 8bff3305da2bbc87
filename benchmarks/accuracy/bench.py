"""What every section uses: a fit read back from its file, and ways to score it beside the peer."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import synthetic
from astropy.coordinates import SkyCoord
from peer import FitsWarp
from tables import rms

from iono_casa import Solution
from iono_casa.tasks import ionofit

BARE = ("flux", "err_ra", "err_dec")
SEEDS = range(100, 108)


class Score(NamedTuple):
    """The rms arcseconds that each program leaves, and the share inside our stated rms."""

    own: float
    peer: float
    inside: float


class HeldOut(NamedTuple):
    """Arcseconds for each source, from fits that never saw it. `peer` has a row a smoothing."""

    own: np.ndarray
    stated: np.ndarray
    peer: np.ndarray


@dataclass
class Bench:
    """`folder` is for a section's own files, and `data` holds the real ones."""

    folder: Path
    data: Path
    peer: FitsWarp

    def fit(self, lists=None, drop=(), frequency="74MHz", beam="90arcsec", **given):
        """The result of ionofit and its stored solution. `drop` names columns to withhold."""
        given |= lists.files(self.folder, drop) if lists else {}
        given |= {"solution": self.folder / "sol.fits", "overwrite": True, "fallback": "none"}
        result = ionofit(frequency=frequency, beam=beam, **given)
        return result, Solution.read(result["solution"])

    def fit_pairs(self, pairs, **given):
        """As `fit`, from a table of sources that are matched already."""
        return self.fit(matches=synthetic.saved(pairs, self.folder / "matches.fits"), **given)

    def scores(self, sky, pairs, *solutions):
        """A score at 74 MHz for each solution. fits_warp has `pairs` and its best smoothing."""
        xy = sky.places(np.random.default_rng(1), 1500, 0.95)  # those of Sky.errors
        peer = self.peer.errors(pairs, sky.centre, 90, sky.seen(xy), sky.coords(xy))
        return [
            Score(rms(errors), rms(peer).min(), np.mean(errors < stated))
            for errors, stated in (sky.errors(one, frequency="74MHz") for one in solutions)
        ]

    def cross_validate(self, pairs, n_folds, mhz, centre, beam_arcsec, smoothings):
        """Both programs on the same folds. The last three arguments are for fits_warp alone."""
        seen = SkyCoord(pairs["ra"], pairs["dec"])
        true = SkyCoord(pairs["RAJ2000"], pairs["DEJ2000"])
        folds = np.random.default_rng(0).permutation(len(pairs)) % n_folds
        own, stated = np.zeros((2, len(pairs)))
        peer = np.zeros((len(smoothings), len(pairs)))
        for held in folds == np.arange(n_folds)[:, None]:
            solution = self.fit_pairs(pairs[~held], frequency=f"{mhz}MHz", beam="")[1]
            own[held] = solution.correct(seen[held]).separation(true[held]).arcsec
            stated[held] = solution.uncertainty(seen[held]).arcsec
            peer[:, held] = self.peer.errors(
                pairs[~held], centre, beam_arcsec, seen[held], true[held], smoothings
            )
        return HeldOut(own, stated, peer)
