"""Reference files as the archives write them: their wavebands, repeats and proper motions."""

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.time import Time

from iono_casa import IonoError
from iono_casa.core.circle import Circle
from iono_casa.core.observation import Observation
from iono_casa.core.sphere import to_xyz
from iono_casa.formats.lists import read_matches
from iono_casa.infield.matching.candidates import host_density
from iono_casa.surveys import load_reference
from iono_casa.tasks import ionofit

N, RNG = 1000, np.random.default_rng(3)
RA, DEC = 160 + RNG.uniform(-0.4, 0.4, N), 50 + RNG.uniform(-0.25, 0.25, N)  # 3,900 a square degree
MAG, OTHER = 21 - RNG.exponential(1.5, N), RNG.uniform(1, 2, N)
LIGHT, BLUER = 10 ** (0.4 * (22.5 - MAG)), MAG + RNG.normal(1, 0.4, N)
DATE = Time("2026-01-01")


def load(tmp_path, table, columns="", name="ref.csv", time_mjd=DATE.mjd):
    table = Table({"ra": RA, "dec": DEC} | table) if isinstance(table, dict) else table
    table.write(tmp_path / name, format="votable" if name.endswith("xml") else None)
    field = Circle.of_degrees(to_xyz(160, 50), 1)
    return load_reference([str(tmp_path / name)], field, Observation(time_mjd=time_mjd), columns)


OPTICAL = {
    "Gaia": {"phot_g_mean_flux": LIGHT, "phot_g_mean_flux_over_error": OTHER},
    "Gaia in words": {"Phot G Mean Flux": LIGHT},
    "Gaia at VizieR": {"FG": LIGHT},
    "AllWISE": {"w1mpro": MAG, "w1flux": LIGHT, "w1sigflux": OTHER},
    "unWISE": {"flux": LIGHT, "dflux": OTHER, "mag": MAG},
    "Pan-STARRS": {"zMeanKronMag": np.where(OTHER > 1.2, -999, MAG), "iPSFFlux": LIGHT * 3.6e-6},
    "Legacy": {"flux_i": LIGHT, "flux_z": LIGHT, "flux_ivar_z": OTHER, "apflux_resid_z": OTHER},
    "SDSS": {"u": BLUER, "g": BLUER, "r": BLUER, "i": BLUER, "z": MAG},
    "SDSS fluxes": {"petroFlux_i": LIGHT},
    "2MASS": {"j_m": MAG, "j_msigcom": OTHER},
    "Euclid": {"flux_vis_2fwhm_aper": LIGHT, "fluxerr_vis_2fwhm_aper": OTHER},
    "Rubin": {"i_cModelFlux": LIGHT * 3631},
    "SExtractor": {"FLUX_RADIUS": OTHER, "FLUX_AUTO": LIGHT},
    "by its unit": {"flux": LIGHT * units.electron / units.s},
}
RADIO = {
    "bare": {"flux": OTHER},
    "with hosts": {"flux": OTHER, "W1mag": MAG},
    "with hosts' fluxes": {"flux_w1": LIGHT, "Total_flux": OTHER},
    "by its frequency": {"flux_r": LIGHT, "flux_144MHz": OTHER},
    "Stokes": {"flux_i": OTHER, "flux_v": OTHER},
    "Stokes alone": {"I": OTHER, "Q": MAG, "z": MAG, "r": MAG},
}


@pytest.mark.parametrize("kind", OPTICAL)
def test_an_optical_list_is_one_of_hosts_whatever_its_columns(tmp_path, kind):
    found = load(tmp_path, OPTICAL[kind], name="ref.ecsv").sources
    assert np.isnan(found.flux_jy).all()
    assert np.ptp(found.magnitude - MAG) < 1e-6
    assert host_density(found)


@pytest.mark.parametrize("kind", RADIO)
def test_a_deep_radio_list_stays_a_radio_one(tmp_path, kind):
    found = load(tmp_path, RADIO[kind]).sources
    assert found.flux_jy == pytest.approx(OTHER)
    assert host_density(found) is None


@pytest.mark.parametrize(
    ("table", "arcsec"),
    [
        ({"phot_g_mean_mag": MAG, "ra_error": OTHER}, OTHER / 1000),
        ({"imag": MAG, "raErr": OTHER / 200}, OTHER / 200),
        ({"imag": MAG, "raErr": OTHER / 36000}, OTHER / 10),
    ],
)
def test_optical_position_errors_with_no_unit_are_understood(tmp_path, table, arcsec):
    found = load(tmp_path, table)
    assert found.sources.east_error_arcsec == pytest.approx(arcsec)
    assert not found.warnings


def test_rows_that_repeat_to_within_their_rounding_are_one_source(tmp_path):
    ra, dec = (np.r_[values, values, values.round(4)] for values in (RA, DEC))
    found = load(tmp_path, {"ra": ra, "dec": dec, "mag": np.r_[MAG, MAG, MAG + 1]}).sources
    assert found.magnitude == pytest.approx(MAG)


def test_a_repeated_pair_of_a_cross_match_counts_once(tmp_path):
    Table({"ra": RA, "dec": DEC + 1e-3, "ref_ra": RA, "ref_dec": DEC})[[0, 1, 0, 2, 1]].write(
        tmp_path / "pairs.csv"
    )
    assert read_matches(tmp_path / "pairs.csv").measured.ra_deg == pytest.approx(RA[:3])


EAST, NORTH = RNG.normal(0, 100, (2, N)) * (units.mas / units.yr)
PLAIN = {"pmra": EAST.value, "pmdec": NORTH.value}


def astropy_moves(year):
    stars = SkyCoord(RA * units.deg, DEC * units.deg)
    years = (DATE - Time(year, format="jyear")).to(units.yr)
    return stars.spherical_offsets_by(EAST * years, NORTH * years)


def miss_mas(found, expected):
    return (
        SkyCoord(found.ra_deg, found.dec_deg, unit="deg")
        .match_to_catalog_sky(expected)[1]
        .mas.max()
    )


def at_vizier(ra, dec, description=""):
    table = Table({ra: RA, dec: DEC, "pmRA": EAST, "pmDE": NORTH})
    table[ra].description = description
    return table


@pytest.mark.parametrize(
    ("table", "name", "columns", "year"),
    [
        (PLAIN | {"ref_epoch": np.full(N, 2016.0)}, "ref.csv", "", 2016),
        (PLAIN | {"epoch": np.full(N, "J2015.5")}, "ref.csv", "", 2015.5),
        (PLAIN | {"epochMean": np.full(N, 55197.0)}, "ref.csv", "", 2010),
        (PLAIN, "ref.csv", "epoch=2012", 2012),
        (Table({"ra": RA, "dec": DEC} | PLAIN, meta={"EPOCH": 2016.0}), "ref.fits", "", 2016),
        (
            {"pm_ra": EAST.to("arcsec/yr"), "pm_dec": NORTH.to("deg/yr")},
            "ref.fits",
            "epoch=J2000",
            2000,
        ),
        (at_vizier("RA_ICRS", "DE_ICRS", "Right ascension at Ep=2016.0"), "ref.xml", "", 2016),
        (at_vizier("_RAJ2000", "_DEJ2000"), "ref.ecsv", "", 2000),
    ],
)
def test_stars_are_moved_to_the_date_of_the_observation(tmp_path, table, name, columns, year):
    found = load(tmp_path, table, columns, name)
    assert miss_mas(found.sources, astropy_moves(year)) < 1
    assert not found.warnings


@pytest.mark.parametrize(
    ("columns", "time_mjd", "advice"),
    [("", DATE.mjd, "refcolumns='epoch="), ("epoch=2016", None, "time")],
)
def test_motions_that_cannot_be_applied_are_reported(tmp_path, columns, time_mjd, advice):
    found = load(tmp_path, PLAIN, columns, time_mjd=time_mjd)
    assert found.sources.ra_deg == pytest.approx(RA, abs=1e-9)
    assert advice in found.warnings[0]


def test_a_motion_that_is_no_number_is_refused(tmp_path):
    with pytest.raises(IonoError, match=r"line 2: pmra is '\(3.5\)'"):
        load(tmp_path, PLAIN | {"pmra": np.full(N, "(3.5)")})


def test_motions_within_their_errors_are_not_applied(tmp_path):
    errors = {"sigpmra": np.full(N, 200.0), "sigpmdec": np.full(N, 200.0)}
    found = load(tmp_path, PLAIN | errors, "epoch=2010")
    assert found.sources.dec_deg == pytest.approx(DEC, abs=1e-9)


def test_a_moving_and_repeated_gaia_list_serves_as_a_check(tmp_path):
    now = astropy_moves(2016)[np.argsort(MAG)[:80]]
    radio = Table({"ra": now.ra.deg, "dec": now.dec.deg, "flux": OTHER[:80]})
    radio.write(tmp_path / "true.csv")
    radio["dec"] += (4 + RNG.normal(0, 0.2, 80)) / 3600
    radio[np.r_[0:80, 0:80]].write(tmp_path / "radio.csv")
    gaia = Table({"ra": RA, "dec": DEC, "ref_epoch": np.full(N, 2016.0)} | PLAIN | OPTICAL["Gaia"])
    gaia[np.r_[0:N, 0:N]].write(tmp_path / "gaia.csv")
    files = {
        "sourcelist": "radio.csv",
        "reference": "true.csv",
        "check": "gaia.csv",
        "solution": "s.fits",
    }
    paths = {key: str(tmp_path / name) for key, name in files.items()}
    check = ionofit(**paths, frequency="144MHz", beam="6arcsec", time=DATE.isot)["check"]
    assert check["n_matched"] == 80
    assert check["offset_before"] == pytest.approx(4, abs=0.1)
    assert check["offset_after"] < 0.2
