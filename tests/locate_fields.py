"""Nights of changing weather for ionolocate, made with NumPy and astropy alone, and its scores."""

from dataclasses import dataclass

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from synthetic import Sky, saved, scaled, table_of

from iono_casa.tasks import ionofit, ionolocate

BEAM = 80.0


def weather(rng, width, rms=35.0, spread=0.6):
    """A night at 74 MHz: 40 waves of one to 40 degrees, and a shift, times a log-normal factor."""
    lengths, angle = np.exp(rng.uniform(0, np.log(40), 40)), rng.uniform(0, 2 * np.pi, 40)
    along, phase = np.c_[np.cos(angle), np.sin(angle)], rng.uniform(0, 2 * np.pi, 40)
    size = rng.normal(size=40) * lengths ** rng.uniform(0.2, 0.9)
    factor = rng.lognormal(0, spread)

    def field(xy):
        return size * np.sin(2 * np.pi * (xy @ along.T) / lengths + phase) @ along

    return Sky(scaled(field, width, factor * rms), width, rng.normal(0, 60 * factor, 2))


def text_of(place):
    return f"ICRS {place.ra.deg:.7f}deg {place.dec.deg:.7f}deg"


@dataclass
class Campaign:
    """The arguments of ionolocate for some nights, and where its targets truly are."""

    given: dict
    true: SkyCoord

    def nights(self, chosen):
        return self.given | {key: self.given[key][chosen] for key in ("sourcelist", "time")}


def campaign(rng, folder, calibrators, nights, targets=1, width=8.0, moving=0.0, **night):
    """Lists of the same sources on several nights. Rough positions are 10 arcsec off.

    Each calibrator's shape moves it by the same 1.5 arcsec every night, and the reference has
    errors of 1 arcsec. The targets move north by `moving` arcseconds a night.
    """
    flat, count = Sky(width=width), calibrators + targets
    xy = np.r_[flat.places(rng, calibrators), flat.places(rng, targets, 0.8)]
    snr = np.r_[15 * rng.uniform(0.02, 1, calibrators) ** -0.8, rng.uniform(8, 30, targets)]
    error, is_target = BEAM / 2 / snr, np.arange(count) >= calibrators
    shapes, lists = rng.normal(0, 1.5, (count, 2)) * ~is_target[:, None], []
    for number in range(nights):
        noise = shapes + rng.normal(size=(count, 2)) * error[:, None]
        noise[is_target, 1] += moving * number
        seen, stated = weather(rng, width, **night).seen(xy, noise), error * u.arcsec
        table = table_of(seen, flux=snr, err_ra=stated, err_dec=stated)
        lists.append(saved(table, folder / f"night{number}.fits"))
    listed = flat.coords(xy[:calibrators] + rng.normal(0, 1 / 3600, (calibrators, 2)))
    stated = np.ones(calibrators) * u.arcsec
    reference = table_of(listed, flux=snr[:calibrators], err_ra=stated, err_dec=stated)
    rough = flat.coords(xy[calibrators:] + rng.normal(0, 7 / 3600, (targets, 2)))
    given = {
        "sourcelist": lists,
        "time": [f"2020-01-{number + 1:02}T08:00:00" for number in range(nights)],
        "reference": saved(reference, folder / "reference.fits"),
        "target": saved(table_of(rough), folder / "targets.fits"),
        "frequency": "74MHz",
        "beam": f"{BEAM}arcsec",
    }
    return Campaign(given, flat.coords(xy[calibrators:]))


def scores(found, true):
    """Each position's error in arcseconds, and as a multiple of its ellipse. NaN if it has none."""
    keys = ("ra", "dec", "major", "minor", "pa")
    ra, dec, major, minor, pa = np.array([[one[k] for k in keys] for one in found], float).T
    places = SkyCoord(ra, dec, unit="deg")
    apart, turn = places.separation(true).arcsec, places.position_angle(true).rad - np.radians(pa)
    return apart, apart * np.hypot(np.cos(turn) / major, np.sin(turn) / minor)


def to_half(found):
    """The size of each 50% ellipse over that of the 95% one, by Student's t."""
    dof = np.array([one["tail_dof"] for one in found], float)
    return np.sqrt((2 ** (2 / dof) - 1) / (20 ** (2 / dof) - 1))


def galaxies(rng, true, path, share=0.7, per_deg2=8000, brighter=1.5):
    """Write galaxies for 4 arcmin around each target, and give the hosts. Some are NaN."""
    count, has_host = (
        rng.poisson(per_deg2 * np.pi / 15**2, len(true)),
        rng.random(len(true)) < share,
    )
    centres = true[np.repeat(np.arange(len(true)), count)]
    field = centres.directional_offset_by(
        rng.uniform(0, 360, len(centres)) * u.deg, np.sqrt(rng.random(len(centres))) * 4 * u.arcmin
    )
    magnitudes = 22 - rng.exponential(1.3, len(field) + has_host.sum())
    magnitudes[len(field) :] -= rng.exponential(brighter, has_host.sum())
    ra, dec = (
        np.r_[field.ra.deg, true.ra.deg[has_host]],
        np.r_[field.dec.deg, true.dec.deg[has_host]],
    )
    saved(table_of(SkyCoord(ra, dec, unit="deg"), imag=magnitudes), path)
    return np.where(has_host, true.ra.deg, np.nan)


def verdicts(found, host_ra):
    """Every stated probability, that of no counterpart too, and whether it was right."""
    rows = []
    for one, ra in zip(found, host_ra, strict=True):
        rows += [(c["probability"], abs(c["ra"] - ra) < 1e-9) for c in one["counterparts"]]
        rows += [(one["probability_none"], np.isnan(ra))] * (one["ra"] is not None)
    return np.array(rows, float).T


def held_out(pairs, folds, frequency, folder):
    """Locate each source of a table of pairs with a solution that was fitted without its fold."""
    fold, found = np.random.default_rng(0).permutation(len(pairs)) % folds, {}
    measured, solution = [c for c in pairs.colnames if "J2000" not in c], folder / "fold.sol.fits"
    for held in fold == np.arange(folds)[:, None]:
        matches = saved(pairs[~held], folder / "matches.fits")
        ionofit(matches=matches, frequency=frequency, solution=solution, overwrite=True)
        listed = saved(pairs[held][measured], folder / "held.fits")
        targets = ionolocate(sourcelist=listed, solution=solution)["targets"]
        found |= dict(zip(np.flatnonzero(held), targets, strict=True))
    return [found[row] for row in range(len(pairs))]
