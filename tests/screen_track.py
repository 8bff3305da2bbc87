"""A track through a moving phase screen, and what an image of it is worth.

This is the independent check of the imager and of the export. It takes only the writer of
measurement sets from the package, and knows nothing of offset fields: each antenna looks at each
source through its own pierce point in a flat screen, and the visibilities are a direct sum,

    V(1, 2) = sum of S g(1) conj(g(2)),    g(a) = exp(2 pi i (x(a) . (s - s0) + P(a, s)) / lambda),

where x is the antenna's position, s the source, s0 the phase centre and P the screen's excess path.
The screen is a sum of plane waves with a Kolmogorov spectrum, frozen into a wind.
"""

from dataclasses import dataclass
from pathlib import Path

import erfa
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from scipy import ndimage
from scipy.spatial import KDTree

from iono_casa.formats.ms.create import Integration, Pointing, Setup, create_ms

ARCSEC = np.pi / 180 / 3600
LIGHT_M_S = 299_792_458.0
SITE = (np.radians(-107.6184), np.radians(34.0784), 2124.0)  # the VLA
CENTRE_DEG = (150.0, 30.0)
TRANSIT_MJD = 58856.4155
HEIGHT_M = 300e3


def _unit(ra_deg, dec_deg):
    return erfa.s2c(np.radians(ra_deg), np.radians(dec_deg))


def _axes(longitude, latitude):
    """East, north and outward at a place on a sphere, as rows."""
    out = erfa.s2c(longitude, latitude)
    east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
    return np.array([east, np.cross(out, east), out])


def _horizon(time_mjd):
    """The site's east, north and up along the celestial axes, as rows."""
    to_earth = erfa.c2t06a(2400000.5, time_mjd + 69.184 / 86400, 2400000.5, time_mjd, 0, 0)
    return _axes(*SITE[:2]) @ to_earth


@dataclass
class Screen:
    """Excess path in metres at the track's middle frequency, as a sum of plane waves."""

    wavevectors: np.ndarray  # (waves, 2), radians a metre, east and north
    amplitudes_m: np.ndarray
    phases: np.ndarray
    wind_m_s: np.ndarray
    steady: bool

    def _angles(self, ground_m, xyz, time_mjd):
        """Each wave's phase at the pierce points, [antenna, source, wave], and the slant."""
        time_mjd = TRANSIT_MJD if self.steady else time_mjd
        local = xyz @ _horizon(time_mjd).T
        above_m = HEIGHT_M * local[:, :2] / local[:, 2:]
        pierce_m = ground_m[:, None] + above_m - self.wind_m_s * (time_mjd - TRANSIT_MJD) * 86400
        return pierce_m @ self.wavevectors.T + self.phases, 1 / local[:, 2]

    def path_m(self, ground_m, xyz, time_mjd):
        """The excess path, [antenna, source], for antennas at these metres east and north."""
        angles, slant = self._angles(ground_m, xyz, time_mjd)
        return np.sin(angles) @ self.amplitudes_m * slant

    def apparent(self, xyz, time_mjd, scale=1.0):
        """Where a small array sees the sources: the path's slope adds to the direction cosines."""
        angles, slant = self._angles(np.zeros((1, 2)), xyz, time_mjd)
        slope = (np.cos(angles[0]) * self.amplitudes_m) @ self.wavevectors * slant[:, None]
        horizon = _horizon(time_mjd)
        level = xyz @ horizon[:2].T + scale * slope
        return np.column_stack([level, np.sqrt(1 - (level**2).sum(axis=1))]) @ horizon


@dataclass
class Track:
    """What was simulated. `imsize`, `cell` and `weighting` suit it, and `reference` is a CSV."""

    vis: Path
    reference: Path
    xyz: np.ndarray
    flux_jy: np.ndarray
    times_mjd: np.ndarray
    frequency_hz: float
    beam_arcsec: float
    imsize: int
    screen: Screen
    weighting: str = "natural"
    alpha: np.ndarray | float = 0.0
    outside_xyz: np.ndarray | None = None
    outside_jy: float = 0.0
    extended_jy: float = 0.0
    extended_arcsec: float = 0.0

    @property
    def cell(self):
        return f"{self.beam_arcsec / 4:g}arcsec"

    @property
    def radec_deg(self):
        return radec_deg(self.xyz)

    def apparent(self, time_mjd, frequency_hz=None):
        """The sources' apparent unit vectors at a time."""
        scale = (self.frequency_hz / (frequency_hz or self.frequency_hz)) ** 2
        return self.screen.apparent(self.xyz, time_mjd, scale)

    def wsclean(self, name, *more, vis=None):
        """The command with which plain WSClean cleans the track into NAME-image.fits."""
        size = f"-size {self.imsize} {self.imsize} -scale {self.beam_arcsec / 4:g}asec"
        clean = "-niter 50000 -mgain 0.8 -auto-threshold 3 -no-update-model-required"
        options = f"{size} -weight {self.weighting} {clean} -use-wgridder -quiet".split()
        return ["wsclean", "-name", str(name), *options, *map(str, more), str(vis or self.vis)]


def radec_deg(xyz):
    """Right ascension and declination of unit vectors, as two columns."""
    ra, dec = erfa.c2s(xyz)
    return np.degrees(np.column_stack([ra % (2 * np.pi), dec]))


def simulate(
    folder,
    seed=0,
    rms_arcsec=100.0,
    minutes=40,
    antennas=48,
    *,
    sources=120,
    field_deg=12.0,
    beam_arcsec=240.0,
    interval_s=60.0,
    frequency_hz=74e6,
    channels=1,
    bandwidth_hz=1e6,
    noise_jy=0.027,
    flux_jy=(2.5, 50.0),
    catalogued=1.0,
    wavelengths_km=(50.0, 300.0),
    wind_m_s=150.0,
    steady=False,
    alpha=(0.0, 0.0),
    outside=0.0,
    scans=None,
    extended=(0.0, 0.0),
):
    """Write track.ms and reference.csv into a folder, and return the truth as a `Track`.

    One seed gives the same array, sky, screen and noise whatever `rms_arcsec` is.

    rms_arcsec: the radial rms of the offsets over the sources and the track. 0 is no ionosphere.
    field_deg: the side of the square that the sources fill.
    beam_arcsec: the naturally weighted beam. Half the beam is an array twice as large.
    noise_jy: thermal noise in a naturally weighted image of the whole track.
    flux_jy: the faintest and brightest flux, with N(>S) as 1/S between.
    catalogued: the share of the sources, from the brightest down, that the reference lists.
    wavelengths_km: the smallest and largest structure in the screen.
    steady: the screen follows the field, so that every source keeps its offset.
    alpha: the mean and the scatter of the spectral indices. Fluxes are those at `frequency_hz`.
    outside: the flux of one more source, over the brightest one's. It has the mean index, and lies
        0.8 of the field's side from the centre.
    scans: the integrations in a scan, and the seconds of the gap that follows each.
    extended: the flux and the FWHM in beams of a Gaussian at the centre, with the mean index.
    """
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    for_array, for_sky, for_screen, for_noise = (np.random.default_rng([seed, n]) for n in range(4))
    count = round(minutes * 60 / interval_s)
    times_mjd = TRANSIT_MJD + (np.arange(count) - (count - 1) / 2) * interval_s / 86400
    if scans:
        gaps = np.arange(count) // scans[0]
        times_mjd += (gaps - gaps.mean()) * scans[1] / 86400
    width_hz = bandwidth_hz / channels
    channels_hz = frequency_hz + (np.arange(channels) - (channels - 1) / 2) * width_hz
    ground_m = _array(for_array, antennas, LIGHT_M_S / frequency_hz / (beam_arcsec * ARCSEC))
    xyz, fluxes = _sky(for_sky, sources, field_deg, beam_arcsec, flux_jy)
    screen = _screen(for_screen, wavelengths_km, wind_m_s, steady)
    screen.amplitudes_m *= 1e-3  # small enough for the offsets to be linear in it
    moved = np.array([screen.apparent(xyz, time) - xyz for time in times_mjd])
    screen.amplitudes_m *= rms_arcsec * ARCSEC / np.sqrt((moved**2).sum(axis=-1).mean())

    imsize = 8 * round(field_deg * 3600 / (beam_arcsec / 4) / 0.9 / 8)
    track = Track(
        folder / "track.ms", folder / "reference.csv", xyz, fluxes, times_mjd,
        frequency_hz, beam_arcsec, imsize, screen,
    )  # fmt: skip
    track.alpha = np.r_[for_sky.normal(*alpha, sources)]
    turn, away = for_sky.uniform(0, 2 * np.pi), 0.8 * np.radians(field_deg)
    cosines = np.array([away * np.sin(turn), away * np.cos(turn), np.sqrt(1 - away**2)])
    track.outside_xyz = cosines @ _axes(*np.radians(CENTRE_DEG))
    track.outside_jy = outside * fluxes[0]
    track.extended_jy, track.extended_arcsec = extended[0], extended[1] * beam_arcsec
    listed = np.column_stack([track.radec_deg, fluxes])[: round(catalogued * sources)]
    np.savetxt(track.reference, listed, "%.7f", ",", header="ra,dec,flux", comments="")

    positions_m = erfa.gd2gc(1, *SITE) + ground_m @ _axes(*SITE[:2])[:2]
    pointing = Pointing("target", _unit(*CENTRE_DEG))
    setup = Setup("VLA", positions_m, [pointing], [channels_hz], width_hz, interval_s)
    sigma_jy = noise_jy * np.sqrt(antennas * (antennas - 1) * count * channels)
    create_ms(track.vis, setup, _observe(track, ground_m, channels_hz, sigma_jy, for_noise))
    return track


def _array(random, count, resolving_m):
    """Antennas scattered about a centre, in metres east and north."""
    radius = np.sqrt(-np.log(1 - 0.85 * (np.arange(count) + random.random(count)) / count))
    angle = np.arange(count) * 2.39996 + random.normal(0, 0.3, count)
    places = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    # A Gaussian spread of this size has the wanted beam.
    spread_m = resolving_m * np.sqrt(8 * np.log(2)) / (2 * np.pi) / np.sqrt(2)
    return (places - places.mean(axis=0)) / places.std(axis=0) * spread_m


def _sky(random, count, field_deg, beam_arcsec, flux_jy):
    """Sources that are five beams apart or more, the brightest first."""
    half, places = np.radians(field_deg) / 2, np.empty((0, 2))
    for _ in range(100 * count):
        new = random.uniform(-half, half, 2)
        if len(places) < count and (np.hypot(*(places - new).T) > 5 * beam_arcsec * ARCSEC).all():
            places = np.vstack([places, new])
    assert len(places) == count, "too many sources for this field"
    cosines = np.column_stack([places, np.sqrt(1 - (places**2).sum(axis=1))])
    share = (np.arange(count) + 0.5) / count
    fluxes = 1 / (1 / flux_jy[1] + share * (1 / flux_jy[0] - 1 / flux_jy[1]))
    return cosines @ _axes(*np.radians(CENTRE_DEG)), fluxes


def _screen(random, wavelengths_km, wind_m_s, steady, waves=40):
    lengths_m = 1e3 * np.geomspace(*wavelengths_km, waves)
    heading, wind = random.uniform(0, 2 * np.pi, waves), random.uniform(0, 2 * np.pi)
    wavevectors = 2 * np.pi * np.column_stack([np.sin(heading), np.cos(heading)])
    return Screen(
        wavevectors / lengths_m[:, None],
        (lengths_m / lengths_m[-1]) ** (5 / 6),
        random.uniform(0, 2 * np.pi, waves),
        wind_m_s * np.array([np.sin(wind), np.cos(wind)]),
        steady,
    )


def _observe(track, ground_m, channels_hz, sigma_jy, random):
    first, second = np.triu_indices(len(ground_m), 1)
    towards = _axes(*np.radians(CENTRE_DEG))
    xyz = np.vstack([track.xyz, track.outside_xyz, towards[2]])
    flux_jy = np.r_[track.flux_jy, track.outside_jy, track.extended_jy]
    alpha = np.r_[track.alpha, [track.alpha.mean()] * 2]
    for time_mjd in track.times_mjd:
        places_m = ground_m @ _horizon(time_mjd)[:2]
        uvw_m = (places_m[first] - places_m[second]) @ towards.T
        geometric_m = places_m @ (xyz - towards[2]).T
        excess_m = track.screen.path_m(ground_m, xyz, time_mjd)
        values = np.empty((len(first), len(channels_hz), 2), np.complex64)
        for channel, frequency_hz in enumerate(channels_hz):
            path_m = geometric_m + excess_m * (track.frequency_hz / frequency_hz) ** 2
            gains = np.exp(2j * np.pi * path_m * frequency_hz / LIGHT_M_S)
            lit = gains * flux_jy * (frequency_hz / track.frequency_hz) ** alpha
            turns = (
                np.hypot(*uvw_m.T[:2]) * frequency_hz / LIGHT_M_S * track.extended_arcsec * ARCSEC
            )
            blob = (
                lit[first, -1]
                * gains[second, -1].conj()
                * np.exp(-((np.pi * turns) ** 2) / np.log(16))
            )
            points = (lit[:, :-1] @ gains[:, :-1].conj().T)[first, second]
            values[:, channel] = (points + blob)[:, None]
        values += sigma_jy * (random.normal(size=(*values.shape, 2)) @ np.array([1, 1j]))
        yield Integration(time_mjd * 86400, 1, 0, 0, (first, second), uvw_m, values)


@dataclass
class Quality:
    """Each source's peak over its true flux and its distance from the truth, and the noise."""

    peaks: np.ndarray
    errors_arcsec: np.ndarray
    noise_jy: float

    @property
    def rms_arcsec(self):
        return float(np.sqrt(np.mean(self.errors_arcsec**2)))

    def __str__(self):
        return (
            f"median peak {np.median(self.peaks):.3f}, lowest {self.peaks.min():.3f}, "
            f'positions {self.rms_arcsec:.1f}" rms, noise {1e3 * self.noise_jy:.1f} mJy'
        )


def measure(image, truth):
    """Measure a restored FITS image against the truth.

    A peak is the highest point within a beam and a half of the true place, found between pixels
    with a spline. The noise is the rms of the field, more than three beams from any source.
    The true fluxes are those at the image's own frequency.
    """
    with fits.open(image) as file:
        pixels, header = np.nan_to_num(np.squeeze(file[0].data).astype(float)), file[0].header
    wcs = WCS(header, fix=False).celestial
    beam = truth.beam_arcsec / 3600 / np.sqrt(abs(np.linalg.det(wcs.pixel_scale_matrix)))
    true_yx = wcs.wcs_world2pix(truth.radec_deg, 0)[:, ::-1]
    spline = ndimage.spline_filter(pixels, 5)
    steps = np.stack(np.meshgrid(*[np.linspace(-1, 1, 13)] * 2), axis=-1).reshape(-1, 2)
    best = true_yx
    for reach in 1.5 * beam / 5.0 ** np.arange(4):
        tried = best[:, None] + reach * steps[np.hypot(*steps.T) <= 1]
        heights = ndimage.map_coordinates(spline, tried.T, order=5, prefilter=False).T
        best = tried[np.arange(len(best)), heights.argmax(axis=1)]
    found = _unit(*wcs.wcs_pix2world(best[:, ::-1], 0).T)

    (y0, x0), (y1, x1) = true_yx.min(axis=0).astype(int), true_yx.max(axis=0).astype(int)
    field = np.mgrid[y0:y1:2, x0:x1:2].reshape(2, -1)
    empty = KDTree(true_yx).query(field.T)[0] > 3 * beam
    flux_jy = truth.flux_jy
    if np.any(getattr(truth, "alpha", 0)):
        flux_jy = flux_jy * (header["CRVAL3"] / truth.frequency_hz) ** truth.alpha
    return Quality(
        heights.max(axis=1) / flux_jy,
        np.linalg.norm(found - truth.xyz, axis=1) / ARCSEC,
        float(pixels[tuple(field[:, empty])].std()),
    )
