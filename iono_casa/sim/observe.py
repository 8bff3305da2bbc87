"""Write the files of a simulated observation."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits

from iono_casa.core import sphere
from iono_casa.core.files import replacing
from iono_casa.core.observation import Observation
from iono_casa.core.sources import Sources
from iono_casa.sim.sky import SimulatedGrid
from iono_casa.solution.mapping import SkyMapping


@dataclass(frozen=True, eq=False)
class SimulatedSky:
    """A field of sources, and the ionosphere through which it is observed."""

    canvas: SimulatedGrid
    observation: Observation
    sky: Sources
    ionosphere: SkyMapping
    noise_jy: float

    def write_image(self, rng: np.random.Generator, path: Path, overwrite: bool) -> None:
        """Write the distorted sky as a FITS image with frequency and Stokes axes."""
        apparent = self.ionosphere.distort(self.sky.xyz)
        seen = Sources.at(*sphere.to_radec(apparent), flux_jy=self.sky.flux_jy)
        pixels = self.canvas.paint(rng, seen, self.noise_jy)[None, None]
        with replacing(path, overwrite) as partial:
            fits.writeto(partial, pixels, self.canvas.header(self.observation))


def write_list(sources: Sources, path: Path, overwrite: bool) -> None:
    """Write positions and fluxes as CSV."""
    rows, names = np.c_[sources.ra_deg, sources.dec_deg, sources.flux_jy], "ra_deg,dec_deg,flux_jy"
    with replacing(path, overwrite) as partial:
        np.savetxt(partial, rows, "%.7f,%.7f,%.5g", header=names, comments="")
