"""Simulate one observation through a known ionosphere, and write all its files."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits

from iono_casa.core.files import check_output, replacing
from iono_casa.core.observation import Observation
from iono_casa.core.sources import Sources
from iono_casa.core.sphere import ARCSEC, separation, to_radec
from iono_casa.interface.results.sim import SimResult
from iono_casa.sim.ms import simulate_ms
from iono_casa.sim.screens import random_screen
from iono_casa.sim.sky import SimulatedGrid, populate
from iono_casa.sim.truth import solution_of
from iono_casa.solution.content import SolutionData
from iono_casa.solution.file import write_solution

# Fluxes are drawn as multiples of the noise, so this only sets the flux scale.
_NOISE_JY = 0.05
_COLUMNS = "ra_deg,dec_deg,flux_jy"


@dataclass(frozen=True)
class RandomIonosphere:
    """The kind and size of an ionosphere that is drawn at random, as ionosim describes them."""

    structure: str
    rms_arcsec: float
    shift_arcsec: float
    drift_arcsec: float


@dataclass(frozen=True, eq=False)
class Simulation:
    """What to simulate: the image's grid, the observation, the sky and the ionosphere."""

    canvas: SimulatedGrid
    observation: Observation
    n_sources: int
    ionosphere: RandomIonosphere | SolutionData
    seed: int

    def write(self, folder: Path, vis: Path | None, overwrite: bool) -> SimResult:
        """Write the image, catalogues and true solution to `folder`, and the MS `vis` if given."""
        names = ("image.fits", "reference.csv", "unlisted.csv", "truth.sol.fits")
        image, reference, unlisted, solution = (folder / name for name in names)
        outputs = [image, reference, unlisted, solution, *([vis] if vis else [])]
        inputs = [Path(self.ionosphere.name)] if isinstance(self.ionosphere, SolutionData) else []
        folder.mkdir(parents=True, exist_ok=True)
        for path in outputs:
            check_output(path, overwrite, inputs)

        rng, canvas, observation = np.random.default_rng(self.seed), self.canvas, self.observation
        sky, not_in_catalogue, catalogue = populate(rng, canvas, self.n_sources, _NOISE_JY)
        data = self._true_solution(rng)
        scaled_hz = observation.frequency_hz if data.observation.frequency_hz else None
        apparent = data.at(scaled_hz, None if data.static else observation.time_mjd).distort(
            sky.xyz
        )
        if vis:
            simulate_ms(
                vis,
                sky,
                data,
                observation=observation,
                noise_jy=_NOISE_JY,
                seed=self.seed,
                overwrite=overwrite,
            )
        pixels = canvas.paint(rng, Sources.at(*to_radec(apparent), flux_jy=sky.flux_jy), _NOISE_JY)
        with replacing(image, overwrite) as partial:
            fits.writeto(partial, pixels[None, None], canvas.header(observation))
        for path, listed in ((reference, catalogue), (unlisted, not_in_catalogue)):
            rows = np.c_[listed.ra_deg, listed.dec_deg, listed.flux_jy]
            with replacing(path, overwrite) as partial:
                np.savetxt(partial, rows, "%.7f,%.7f,%.5g", header=_COLUMNS, comments="")
        write_solution(data, solution, overwrite)
        offset_arcsec = float(np.median(separation(sky.xyz, apparent)) / ARCSEC)
        return {
            "image": str(image),
            "reference": str(reference),
            "unlisted": str(unlisted),
            "solution": str(solution),
            "vis": str(vis or ""),
            "offset": offset_arcsec,
            "summary": [
                f"Simulated {self.n_sources} sources in {canvas.size} x {canvas.size} pixels, "
                f'moved by a median of {offset_arcsec:.1f}".',
                f"Wrote {', '.join(map(str, outputs))}",
            ],
            "warnings": [],
        }

    def _true_solution(self, rng: np.random.Generator) -> SolutionData:
        wanted, canvas = self.ionosphere, self.canvas
        if isinstance(wanted, SolutionData):
            return wanted
        screen = random_screen(
            rng,
            wanted.structure,
            canvas.centre,
            canvas.width_rad,
            rms_arcsec=wanted.rms_arcsec,
            shift_arcsec=wanted.shift_arcsec,
        )
        return solution_of(screen, canvas.radius_rad, self.observation, wanted.drift_arcsec)
