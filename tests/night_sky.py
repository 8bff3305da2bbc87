"""A night of snapshots under drifting turbulence and travelling waves.

It shares no code with the package. The screen is a sum of random plane waves with a power-law
spectrum, on the gnomonic plane, where the solver has Gaussian kernels on the stereographic one.
"""

from dataclasses import dataclass

import numpy as np

ARCSEC = np.pi / 648000
START_MJD = 58856.3


@dataclass
class NightSky:
    """The truth. Places are degrees east and north on the tangent plane, and times minutes."""

    centre_deg: tuple
    wavevectors: np.ndarray  # (modes, 2), in radians a degree
    amplitudes: np.ndarray  # (modes,), in arcsec
    phases: np.ndarray
    rates: np.ndarray  # radians a minute
    drift_deg_per_min: np.ndarray
    wave_periods_min: tuple
    unrelated: bool = False

    def offsets_arcsec(self, xy, minute):
        """Apparent minus true, along the plane's axes, at true places (n, 2)."""
        phases = self.phases - self.rates * minute
        if self.unrelated:
            rng = np.random.default_rng([int(self.phases[0] * 1e6), round(minute * 600)])
            phases = rng.uniform(0, 2 * np.pi, len(phases))
        along = self.wavevectors / np.hypot(*self.wavevectors.T)[:, None]
        return (np.cos(xy @ self.wavevectors.T + phases) * self.amplitudes) @ along

    def directions(self, xy):
        """Unit vectors of places on the plane."""
        ra, dec = np.radians(self.centre_deg)
        centre = np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
        east = np.array([-np.sin(ra), np.cos(ra), 0])
        xyz = centre + np.radians(xy) @ np.array([east, np.cross(centre, east)])
        return xyz / np.linalg.norm(xyz, axis=-1, keepdims=True)

    def apparent(self, xy, minute, scale=1.0, extra_arcsec=0.0):
        """Unit vectors at which those places are seen, with `extra_arcsec` (n, 2) added."""
        return self.directions(xy + (scale * self.offsets_arcsec(xy, minute) + extra_arcsec) / 3600)


def night_sky(
    seed,
    *,
    turbulence_arcsec=25.0,
    speed_m_per_s=50.0,
    height_km=350.0,
    decay_min=20.0,
    waves=((20.0, 9.0, 14.0), (12.0, 5.0, 8.0)),
    wavelengths_deg=(1.5, 30.0),
    slope=11 / 3,
    smooth=False,
    unrelated=False,
    centre_deg=(150.0, 25.0),
):
    """Make a sky whose turbulence has that rms per axis, and drifts toward a random heading.

    Each of `waves` is (amplitude in arcsec, wavelength in degrees, period in minutes). The
    electron content has a spectrum k^-slope between `wavelengths_deg`. Its modes slip in phase,
    so that the pattern decays exponentially, or as a Gaussian if `smooth`. With `unrelated`,
    every time has new phases.
    """
    rng, modes = np.random.default_rng(seed), 400
    lengths = np.exp(rng.uniform(*np.log(wavelengths_deg), modes))
    amplitudes = lengths ** ((slope - 4) / 2) * rng.rayleigh(size=modes)
    amplitudes *= 2 * turbulence_arcsec / np.sqrt(np.sum(amplitudes**2))
    sizes, wave_lengths, periods = np.reshape(waves, (-1, 3)).T
    angles = rng.uniform(0, 2 * np.pi, modes + len(periods) + 1)
    units = np.c_[np.sin(angles), np.cos(angles)]
    wavevectors = 2 * np.pi * units[:-1] / np.r_[lengths, wave_lengths][:, None]
    drift = units[-1] * np.degrees(speed_m_per_s * 60 / (height_km * 1e3))
    slip = rng.normal(0, 2**0.5, modes) if smooth else rng.standard_cauchy(modes)
    rates = np.r_[wavevectors[:modes] @ drift + slip / decay_min, 2 * np.pi / periods]
    phases = rng.uniform(0, 2 * np.pi, len(rates))
    amplitudes = np.r_[amplitudes, sizes]
    return NightSky(
        centre_deg, wavevectors, amplitudes, phases, rates, drift, tuple(periods), unrelated
    )


@dataclass
class Observed:
    """What was seen of m sources: a row for each sighting, in order of time."""

    minutes: np.ndarray  # (T,)
    places: np.ndarray  # (m, 2), true
    reference: np.ndarray  # (m, 3)
    source: np.ndarray
    epoch: np.ndarray
    apparent: np.ndarray  # (n, 3)
    error_arcsec: np.ndarray
    mhz: float

    @property
    def times_mjd(self):
        return START_MJD + self.minutes / 1440


def observe(
    sky,
    seed,
    sources=70,
    minutes=range(30),
    *,
    noise_arcsec=3.0,
    fixed_arcsec=0.0,
    seen=0.95,
    mhz=80,
):
    """Measure sources in a square of 10 degrees. Each is found in a share `seen` of the times.

    `noise_arcsec` is the median error per axis, and `fixed_arcsec` the rms per axis of an offset
    that each source keeps all night. The sky is that at 80 MHz, and another band has its own noise.
    """
    rng, minutes = np.random.default_rng([seed, 1]), np.array(minutes, float)
    places = rng.uniform(-5, 5, (sources, 2))
    errors = noise_arcsec * np.exp(rng.normal(0, 0.4, sources))
    fixed = rng.normal(0, 1, (sources, 2)) * fixed_arcsec
    rng = rng if mhz == 80 else np.random.default_rng([seed, mhz])
    extra = fixed + rng.normal(size=(len(minutes), sources, 2)) * errors[:, None]
    apparent = np.array(
        [sky.apparent(places, t, (80 / mhz) ** 2, e) for t, e in zip(minutes, extra, strict=True)]
    )
    epoch, source = np.nonzero(rng.random((len(minutes), sources)) < seen)
    reference = sky.directions(places)
    return Observed(
        minutes, places, reference, source, epoch, apparent[epoch, source], errors[source], mhz
    )


def radec_deg(xyz):
    """Right ascension and declination of unit vectors."""
    return np.degrees(np.arctan2(xyz[..., 1], xyz[..., 0])) % 360, np.degrees(
        np.arcsin(xyz[..., 2])
    )


def unseen_places(seed, count=200):
    """Places in the field at which there is no source."""
    return np.random.default_rng([seed, 2]).uniform(-4.5, 4.5, (count, 2))
