"""Sources as arrays: what readers and the finder give, and what matching takes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from iono_casa.core.arrays import Bools, Floats, Ints
from iono_casa.core.sphere import ARCSEC, to_xyz


@dataclass(frozen=True)
class Sources:
    """ICRS positions, and what else is known of each source. NaN stands for unknown.

    Errors are one sigma, as arcs on the sky. `size_arcsec` is the major axis without the beam.
    Only the order of the fluxes is used, so any unit will do if one list keeps to it.
    `magnitude` is that of an optical or infrared source, in any one band.
    """

    ra_deg: Floats
    dec_deg: Floats
    flux_jy: Floats
    east_error_arcsec: Floats
    north_error_arcsec: Floats
    error_correlation: Floats
    size_arcsec: Floats
    magnitude: Floats

    @classmethod
    def at(cls, ra_deg: ArrayLike, dec_deg: ArrayLike, **known: ArrayLike) -> Sources:
        """Sources at these positions. Columns that are not named are unknown."""
        ra = np.atleast_1d(np.asarray(ra_deg, float))
        given = {field.name: np.nan for field in fields(cls)} | known
        given |= {"ra_deg": ra, "dec_deg": dec_deg}
        return cls(**{k: np.broadcast_to(np.asarray(v, float), ra.shape) for k, v in given.items()})

    @classmethod
    def join(cls, parts: Sequence[Sources]) -> Sources:
        """Join lists of sources, one after another."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    @cached_property
    def xyz(self) -> Floats:
        """The sources' directions, as ICRS unit vectors."""
        return to_xyz(self.ra_deg, self.dec_deg)

    @property
    def covariance(self) -> Floats:
        """The stated errors as covariances (n, 2, 2), east before north. NaN if there are none."""
        east, north = self.east_error_arcsec, self.north_error_arcsec
        east, north = np.where(east > 0, east, north), np.where(north > 0, north, east)
        cross = np.clip(np.nan_to_num(self.error_correlation), -0.99, 0.99) * east * north
        matrix = np.stack([east**2, cross, cross, north**2], axis=-1).reshape(-1, 2, 2)
        return np.where(((east > 0) & np.isfinite(east + north))[:, None, None], matrix, np.nan)

    def distinct(self, within_arcsec: float = 0.0) -> Sources:
        """Keep only the brightest, or else the first, of rows that lie this near to each other."""
        from scipy.spatial import cKDTree

        order = np.lexsort((self.magnitude, -self.flux_jy))
        # Exact repeats go first, since thousands at one place would make millions of pairs.
        places = (self.ra_deg + 1j * self.dec_deg)[order]
        rows = order[np.sort(np.unique(places, return_index=True)[1])]
        if within_arcsec and len(rows):
            tree = cKDTree(self.xyz[rows], balanced_tree=False, compact_nodes=False)
            pairs = tree.query_pairs(within_arcsec * ARCSEC, output_type="ndarray")
            rows = np.delete(rows, pairs[:, 1])
        return self if len(rows) == len(self) else self[np.sort(rows)]

    def __len__(self) -> int:
        return len(self.ra_deg)

    def __getitem__(self, rows: Bools | Ints | slice) -> Sources:
        return Sources(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class CorrelatedError:
    """The position error that neighbouring sources of a catalogue share, which no number of
    matches averages away: its rms per axis, and the separation at which a quarter is shared."""

    sigma_arcsec: float = 0.0
    length_deg: float = 3.1  # that of VLSSr against NVSS: docs/accuracy.md has the method


NO_CORRELATED_ERROR = CorrelatedError()


def largest(errors: Iterable[CorrelatedError]) -> CorrelatedError:
    """The error to assume where several catalogues are used together."""
    return max(errors, key=lambda error: error.sigma_arcsec, default=NO_CORRELATED_ERROR)
