"""The measured figures of theory, prediction and sounding in docs/accuracy.md.

Run as ``python benchmarks/theory_figures.py [SECTION...]``. Those that need real TEC maps or MWA
offsets look for them in IONO_CASA_DATA.
"""

import os
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.io import fits

from iono_casa import theory
from iono_casa.core import sphere
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.core.quantities import parse_time
from iono_casa.core.sites import site_named
from iono_casa.ionosphere.first_order import first_order
from iono_casa.predict.inputs import choose_ionosphere
from iono_casa.predict.theory import theory_solution
from iono_casa.sounding.fit import fit_layers
from iono_casa.sounding.result import measured_in
from iono_casa.tasks import ionostats

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests"))
import traced_sky as sky  # noqa: E402

DATA = Path(os.environ.get("IONO_CASA_DATA", ROOT.parent / "shared" / "data"))
SITES = [site_named(name) for name in ("VLA", "MWA", "LOFAR", "GMRT")]
MAPS = {
    "2020-01-08": DATA / "ionosphere/codg0080.20i.Z",
    "2024-12-14": DATA / "ionosphere/IGS0OPSFIN_20243490000_01D_02H_GIM.INX.gz",
}


def rays():
    """Worst difference of first order from traced rays at 74 MHz, by foF2 and zenith angle."""
    azimuths, zeniths = np.arange(0, 360, 15)[:, None] * u.deg, np.array([0, 30, 45, 60, 80])
    for mhz in (5, 7, 10):
        layer, worst = theory.Layer(mhz * u.MHz), 0
        for latitude in (34, -27):

            def density(lon, lat, height, layer=layer, latitude=latitude):
                tilt = 0.015 * lon.value - 0.04 * np.sign(latitude) * (lat.value - latitude)
                return layer.density(height) * (1 + tilt)

            ray, site = (74 * u.MHz, azimuths, (90 - zeniths) * u.deg), f"0deg,{latitude}deg"
            traced = theory.trace_ray(density, *ray, site=site)
            slope = layer.tec / u.deg
            slopes = {
                "east_gradient": 0.015 * slope,
                "north_gradient": -0.04 * np.sign(latitude) * slope,
            }
            simple = theory.first_order(layer, *ray, site=site, **slopes)
            miss = np.hypot(traced.east - simple.east, traced.north - simple.north)
            worst = np.maximum(
                worst, (miss / np.hypot(traced.east, traced.north)).value.max(axis=0)
            )
        print(
            mhz,
            "MHz:",
            dict(zip(zeniths.tolist(), (100 * worst).round(2).tolist(), strict=True)),
            "%",
        )


def _offsets(words, site, times, local, frequency_hz, f107=0.0):
    snapshots = choose_ionosphere(words, f107)(site, times).snapshots
    return (
        np.array([np.add(*first_order(s, site, local, frequency_hz)) for s in snapshots])
        / sphere.ARCSEC
    )


def culgoora():
    """IRI for 1970 in Slee & Lee's classes, weighted by their numbers of sources, in arcmin."""
    site, zeniths = sky.CULGOORA, np.array([-5, 15, 35, 50])
    days = [parse_time(f"1970-{month}-15") for month in (12, 3, 6, 9)]
    times = np.add.outer(days, (np.array([17, 20, 24, 28, 31]) - site.longitude_deg / 15) / 24)
    local = sphere.to_xyz(90.0, 90 - zeniths)
    found = _offsets(["iri"], site, times.ravel(), local, 80e6, 150).reshape(4, 5, 4, 3) / 60
    by_hour = [
        [60, 104, 88, 130, 52],
        [62, 129, 105, 118, 25],
        [87, 158, 150, 156, 90],
        [23, 47, 93, 119, 42],
    ]
    weights = np.multiply.outer(by_hour, [339, 474, 670, 355])
    west = -found[..., 0] / np.cos(np.radians(site.latitude_deg + zeniths))
    for name, values in (("hour angle", west), ("declination", found[..., 1] / local[:, 2])):
        for label, others in (("season", (1, 2)), ("local time", (0, 2)), ("zenith angle", (0, 1))):
            print(name, "by", label, np.average(values, others, weights).round(2))


def models():
    """Rms offsets at 74 MHz and 60 degrees elevation over a day, and how other models differ."""
    local = sphere.to_xyz(np.arange(0, 360, 90), 60.0)
    for date, path in MAPS.items():
        times = parse_time(date) + np.arange(0.5, 24, 2) / 24
        rivals = ["iri", *[str(DATA / "ionosphere/esag0080.20i.Z")] * (date < "2021")]
        for site in SITES:
            own = _offsets([str(path)], site, times, local, 74e6)
            others = [_offsets([rival], site, times, local, 74e6) - own for rival in rivals]
            sizes = [round(float(np.sqrt(3 * np.mean(part**2)))) for part in (own, *others)]
            print(date, site.name, "map, IRI - map, ESA - CODE:", sizes)


def mwa():
    """Real offsets before and after a prediction, and the error that it stated. Medians, arcsec."""
    for name, mhz in (("1203196952", 88), ("1203197192", 154), ("1203196832", 216)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            rows = fits.getdata(DATA / "offsets" / f"{name}_MFS_fits_warp_xm.fits")
        seen, true = (
            sphere.to_xyz(rows["ra"], rows["dec"]),
            sphere.to_xyz(rows["RAJ2000"], rows["DEJ2000"]),
        )
        time_mjd = parse_time("1980-01-06T00:00") + (int(name) - 18 + 60) / 86400
        observation = Observation(mhz * 1e6, time_mjd=time_mjd, site=sky.MWA)
        data = theory_solution(
            Circle.enclosing(seen), observation, ionosphere=["iri"], relativeto="centre"
        )
        before, after = (
            np.median(sphere.separation(xyz, true)) / sphere.ARCSEC
            for xyz in (seen, data.at().correct(seen))
        )
        print(
            f"{mhz} MHz: {before:.1f} before, {after:.1f} after, "
            f"{data.info.offset_after_arcsec:.1f} "
            "stated"
        )


def _report(label, truth, found, errors):
    truth, found, errors = map(np.array, (truth, found, errors))
    misses, pulls = abs(found / truth - 1), abs(found - truth) / errors
    print(
        f"{label}, {len(truth)} trials: off by {np.median(misses):.1%} (median), "
        f"{misses.max():.1%} (worst); median error {np.median(errors / truth):.1%}; inside 1 and 2 "
        f"sigma: {(pulls < 1).mean():.0%}, {(pulls < 2).mean():.0%}"
    )


def _soundings(label, trials, column_for):
    rng, rows = np.random.default_rng(1), []
    for trial in range(trials):
        site = SITES[trial % 3]
        column = column_for(site, rng)
        density = sky.chapman(column, rng.uniform(280, 380), rng.uniform(45, 70))
        data = sky.all_sky(density, rng, site, turn_deg=0.1)
        truth = column(np.array(site.longitude_deg), np.array(site.latitude_deg))
        rows.append((truth, *fit_layers(measured_in(data, Observation(), 10)[0]).total()))
    _report(label, *zip(*rows, strict=True))


def sounding():
    """Vertical TEC from traced all-sky fields, through a tilted layer."""

    def column(site, rng):
        tec = rng.uniform(10, 40)
        return sky.tilted(site, tec, *rng.normal(0, 0.015 * tec, 2))

    _soundings("tilted", 100, column)


def sounding_maps():
    """The same, through a real TEC map of solar maximum."""
    model, day = choose_ionosphere([str(MAPS["2024-12-14"])]), parse_time("2024-12-14")
    _soundings(
        "real map", 36, lambda site, rng: model(site, [day + rng.uniform()]).snapshots[0].tec
    )


def thickness():
    """The equivalent thickness from 450 traced offsets with 40 arcsec of scatter."""
    rng, rows = np.random.default_rng(1), []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(100):
            offsets, sondes = sky.campaign(Path(folder), rng)
            rows.append(ionostats(offsets, site="Culgoora", ionosonde=sondes)["thickness"])
    for name in rows[0]:
        values, errors = ([row[name][key] for row in rows] for key in ("value", "error"))
        _report(f"{name} (mean {np.mean(values):.0f} km)", [190] * len(rows), values, errors)


if __name__ == "__main__":
    sections = (rays, culgoora, models, mwa, sounding, sounding_maps, thickness)
    for section in sections:
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(f"\n{section.__doc__}")
            section()
