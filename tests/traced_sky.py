"""Ionospheres with known answers, files that describe them, and skies seen through them."""

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord

from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.horizon import horizon_axes
from iono_casa.core.observation import Observation
from iono_casa.core.quantities import datetime_of, format_time, parse_time
from iono_casa.core.sites import site_named
from iono_casa.ionosphere.rays import trace
from iono_casa.solution.content import SolutionData
from iono_casa.solution.field import OffsetField
from iono_casa.solution.file import write_solution
from iono_casa.solution.matches import match_table

VLA, MWA, CULGOORA = map(site_named, ("VLA", "MWA", "Culgoora"))
TIME = "2020-01-08T08:00:00"
MJD = parse_time(TIME)
LEVELS_KM = np.r_[np.arange(100.0, 700, 20), np.arange(700.0, 1501, 50)]


def tilted(site, tec=20.0, per_lon=0.3, per_lat=-0.8):
    """Vertical TEC, as a function of longitude and latitude."""

    def column(lon, lat):
        east = (lon - site.longitude_deg + 180) % 360 - 180
        return np.maximum(tec + per_lon * east + per_lat * (lat - site.latitude_deg), 0)

    return column


def chapman(column, peak_km=320.0, scale_km=60.0):
    """A density whose profile is none that the package assumes."""

    def density(lon, lat, height_km):
        z = (height_km - peak_km) / scale_km
        per_km = np.exp((1 - z - np.exp(-z)) / 2) / (np.sqrt(2 * np.pi * np.e) * scale_km)
        return column(lon, lat) * 1e13 * per_km

    return density


def toward(site, azimuth_deg, elevation_deg, mjd=MJD):
    """ICRS unit vectors."""
    local = sphere.to_xyz(90 - np.asarray(azimuth_deg), elevation_deg)
    return sphere.combine(local, horizon_axes(site, mjd))


def skycoord(xyz):
    return SkyCoord(*sphere.to_radec(xyz), unit=u.deg)


def traced_true(density, site, apparent, frequency_hz, mjd=MJD, levels_km=LEVELS_KM):
    """Where the sources that are seen at these ICRS directions really are."""
    axes = horizon_axes(site, mjd)
    rays = trace(density, levels_km, site, sphere.components(apparent, axes), frequency_hz)
    return sphere.combine(rays.true, axes)


def traced_apparent(density, site, true, frequency_hz, mjd=MJD):
    apparent = true
    for _ in range(4):
        miss = true - traced_true(density, site, apparent, frequency_hz, mjd)
        apparent = sphere.unit(apparent + miss)
    return apparent


def arcsec_between(apparent, true):
    """Apparent minus true, east and north."""
    step = sphere.step_between(apparent, true)
    return -sphere.components(step, sphere.east_north(apparent)) / sphere.ARCSEC


def ionex_text(column, times_mjd, height_km=450.0, lats=(87.5, -87.5), lons=(-180, 180)):
    """`column` takes longitude, latitude and time. NaN is written as missing."""
    lat, lon = np.arange(lats[0], lats[1] - 1, -2.5), np.arange(lons[0], lons[1] + 1, 5.0)

    def line(text, label):
        return f"{text:<60}{label}"

    lines = [
        line("     1.0            IONOSPHERE MAPS     GPS", "IONEX VERSION / TYPE"),
        line("  7200", "INTERVAL"),
        line(f"{len(times_mjd):6d}", "# OF MAPS IN FILE"),
        line("     2", "MAP DIMENSION"),
        line(f"  {height_km:6.1f}{height_km:6.1f}   0.0", "HGT1 / HGT2 / DHGT"),
        line(f"  {lat[0]:6.1f}{lat[-1]:6.1f}  -2.5", "LAT1 / LAT2 / DLAT"),
        line(f"  {lon[0]:6.1f}{lon[-1]:6.1f}   5.0", "LON1 / LON2 / DLON"),
        line("    -1", "EXPONENT"),
        line("", "END OF HEADER"),
    ]
    for number, time in enumerate(times_mjd, 1):
        date = "".join(f"{part:6d}" for part in datetime_of(time + 1e-7).timetuple()[:6])
        lines += [line(f"{number:6d}", "START OF TEC MAP"), line(date, "EPOCH OF CURRENT MAP")]
        for one in lat:
            grid = f"  {one:6.1f}{lon[0]:6.1f}{lon[-1]:6.1f}   5.0{height_km:6.1f}"
            tenths = np.nan_to_num(np.round(10 * column(lon, one + 0 * lon, time)), nan=9999)
            cells = [f"{int(value):5d}" for value in tenths]
            lines.append(line(grid, "LAT/LON1/LON2/DLON/H"))
            lines += ["".join(cells[at : at + 16]) for at in range(0, len(cells), 16)]
        lines.append(line(f"{number:6d}", "END OF TEC MAP"))
    return "\n".join([*lines, line("", "END OF FILE"), ""])


def measured_solution(apparent, offsets_arcsec, observation, error_arcsec=10.0):
    """A solution as far as soundings and statistics read it: its matched sources."""
    (ra, dec), (east, north) = sphere.to_radec(apparent), offsets_arcsec.T
    step = sphere.combine(offsets_arcsec * sphere.ARCSEC, sphere.east_north(apparent))
    ref_ra, ref_dec = sphere.to_radec(sphere.move(apparent, -step))
    columns = {"ra": ra, "dec": dec, "ref_ra": ref_ra, "ref_dec": ref_dec, "used": True}
    matches = match_table(
        len(ra), offset_east=east, offset_north=north, error=error_arcsec, **columns
    )
    field = OffsetField.shift(Circle.enclosing(apparent))
    return SolutionData("infield", observation, field, matches=matches)


def all_sky(density, rng, site=VLA, count=400, turn_deg=0.0, noise_arcsec=10.0):
    """Traced sources down to 10 degrees at 74 MHz, with noise on each axis."""
    frequency_hz, mjd = 74e6, MJD
    elevation = np.degrees(np.arcsin(rng.uniform(np.sin(np.radians(10.01)), 1, count)))
    apparent = toward(site, rng.uniform(0, 360, count), elevation, mjd)
    true = traced_true(density, site, apparent, frequency_hz, mjd)
    true = sphere.move(true, -np.radians(turn_deg) * np.cross(toward(site, 0, 90, mjd), true))
    offsets = arcsec_between(apparent, true) + rng.normal(0, noise_arcsec, (count, 2))
    return measured_solution(apparent, offsets, Observation(frequency_hz, time_mjd=mjd, site=site))


def saved(data, path):
    write_solution(data, path)
    return path


SONDES = {"Townsville": (146.8, -19.3), "Canberra": (149.0, -35.3), "Norfolk": (168.0, -29.0)}
SONDES["Woomera"] = (136.5, -31.0)


def campaign(folder, rng, thickness_km=190.0, hours=150, scatter_arcsec=40.0, frequencies=(80.0,)):
    """Slee & Lee's experiment, with traced rays: tables of offsets and of foF2 at Culgoora."""
    site, count = CULGOORA, 3 * hours
    times = np.sort(40587 + rng.choice(730 * 24, hours, replace=False) / 24)
    solar = (times * 24 + site.longitude_deg / 15) % 24 / 12 * np.pi
    squares = 45 - 15 * np.cos(solar) + 8 * np.cos((times - 40587) / 58.1) + rng.normal(0, 5, hours)
    per_lon = 0.5 * np.sin(solar) + rng.normal(0, 0.15, hours)
    per_lat = 0.033 * squares - 0.4 + rng.normal(0, 0.3, hours)

    def squared(lon, lat, copies=1):
        own, east, north = (np.repeat(part, copies) for part in (squares, per_lon, per_lat))
        return own + east * (lon % 360 - site.longitude_deg) + north * (lat - site.latitude_deg)

    def density(lon, lat, height_km):
        side_km = np.where(height_km < 350, 120, 1.5 * thickness_km - 120)
        shape = np.maximum(1 - ((height_km - 350) / side_km) ** 2, 0)
        return squared(lon, lat, 3) * 1e12 / 80.616 * shape

    when, mhz = np.repeat(times, 3), rng.choice(frequencies, count)
    zenith = rng.choice([-5, 15, 35, 50], count)
    apparent = toward(site, np.where(zenith < 0, 180, 0), 90 - abs(zenith), when)
    levels = np.r_[np.linspace(230, 350, 7), np.linspace(350, 230 + 1.5 * thickness_km, 9)[1:]]
    offsets = arcsec_between(
        apparent, traced_true(density, site, apparent, mhz * 1e6, when, levels)
    )
    sizes = scatter_arcsec * (80 / mhz) ** 2 / np.cos(np.radians(zenith))
    offsets += rng.normal(0, 1, (count, 2)) * sizes[:, None]
    rows = zip(when, zenith, mhz, *sphere.to_radec(apparent), *offsets.T, strict=True)
    (folder / "offsets.csv").write_text(
        "time,source,frequency [MHz],ra,dec,offset_east [arcsec],offset_north [arcsec]\n"
        + "".join(
            f"{format_time(t)},zone{z},{f:g},{ra:.4f},{dec:.4f},{east:.2f},{north:.2f}\n"
            for t, z, f, ra, dec, east, north in rows
        )
    )
    (folder / "sondes.csv").write_text(
        "time,station,longitude,latitude,foF2\n"
        + "".join(
            f"{format_time(time)},{name},{lon},{lat},{max(value, 1) ** 0.5:.3f}\n"
            for name, (lon, lat) in SONDES.items()
            for time, value in zip(times, squared(lon, lat), strict=True)
        )
    )
    return folder / "offsets.csv", folder / "sondes.csv"
