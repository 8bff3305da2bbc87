"""Joint fits over frequency, time series, and theory as the prior."""

import numpy as np
import pytest
import synthetic
from astropy.coordinates import SkyCoord
from hard_fields import bands_of_doubles
from synthetic import Sky, saved, survey, table_of

from iono_casa import IonoError, Solution
from iono_casa.tasks import ionofit, ionopredict


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_a_joint_fit_tells_the_ionosphere_from_the_instrument(tmp_path):
    rng = np.random.default_rng(20)
    ionosphere = Sky(synthetic.turbulence(rng, 10, 30, 0.05), 10, (25, -10))
    instrument = Sky(lambda xy: xy @ [[0, 2.0], [-2, 0]], 10, (-9, 12))
    tables = []
    for mhz in (74, 110, 160):
        sky = Sky(
            lambda xy, s=(74 / mhz) ** 2: (
                s * (ionosphere.field(xy) + ionosphere.shift) + instrument.field(xy)
            ),
            10,
            instrument.shift,
        )
        tables.append(saved(survey(rng, sky, 200, 90 * 74 / mhz).pairs(), tmp_path / f"{mhz}.fits"))
    result = ionofit(matches=tables, frequency="74MHz,110MHz,160MHz", time="2020-01-08T08:00:00")
    solution = Solution.read(result["solution"])
    assert (result["fixed_east"], result["fixed_north"]) == pytest.approx((-9, 12), abs=1)
    assert rms(instrument.errors(solution, frequency="100GHz")[0]) < 0.41
    xy = ionosphere.places(rng, 500, 0.9)
    total = solution.distort(ionosphere.coords(xy))
    assert (
        rms(total.separation(ionosphere.seen(xy, instrument.field(xy) + instrument.shift)).arcsec)
        < 3.5
    )


def joint_fit_of_doubles(folder, seed, **given):
    sky, tables = bands_of_doubles(np.random.default_rng(seed))
    result = ionofit(
        matches=[saved(table, folder / f"{seed}-{k}.fits") for k, table in enumerate(tables)],
        frequency="74MHz,110MHz,160MHz",
        time="2020-01-08T08:00:00",
        **given,
    )
    return sky, Solution.read(result["solution"])


def test_a_joint_fit_of_doubles_is_honest_in_every_band(tmp_path):
    sky, solution = joint_fit_of_doubles(tmp_path, 101)
    for mhz in (50, 74, 110, 160):
        scale = (74 / mhz) ** 2
        band = Sky(lambda xy, s=scale: s * sky.field(xy), sky.width, np.multiply(scale, sky.shift))
        errors, stated = band.errors(solution, frequency=f"{mhz}MHz")
        assert rms(errors) < 4.5 * scale
        assert 0.55 < np.mean(errors < stated) < 0.8


def test_a_joint_fit_counts_the_references_error_once(tmp_path):
    sky, solution = joint_fit_of_doubles(tmp_path, 101, referror="30arcsec")
    seen = sky.seen(sky.places(np.random.default_rng(0), 50, 0.8))
    for frequency in ("60MHz", "74MHz", "105MHz", "1GHz"):
        stated = np.median(solution.uncertainty(seen, frequency).arcsec)
        assert 0.999 < stated / (30 * 2**0.5) < 1.1


@pytest.mark.slow
def test_the_real_mwa_tables_share_a_shift(real_data, tmp_path):
    result = ionofit(
        matches=str(real_data / "offsets" / "*_xm.fits"),
        frequency="216MHz,88MHz,154MHz",
        time="2018-02-20T21:20:14,2018-02-20T21:22:14,2018-02-20T21:26:14",
        solution=tmp_path / "joint.fits",
    )
    assert np.hypot(result["fixed_east"], result["fixed_north"]) == pytest.approx(6.5, abs=1)


@pytest.mark.parametrize(("poor", "limit"), [(0, 3.0), (3, 5.0)])
@pytest.mark.slow
def test_a_poor_snapshot_borrows_from_its_neighbours(tmp_path, poor, limit):
    rng = np.random.default_rng(21)
    pattern = synthetic.waves(rng, 8, 50)
    skies = [Sky(lambda xy, k=k: pattern(xy + 0.08 * k), 8, (20 + 5 * k, 0)) for k in range(4)]
    xy = skies[0].places(rng, 100)
    lists = []
    for k, sky in enumerate(skies):
        at = xy if k != 1 else xy[:poor] if poor else sky.places(rng, 3)
        lists.append(
            saved(table_of(sky.seen(at, rng.normal(0, 3, at.shape))), tmp_path / f"{k}.fits")
        )
    times = [f"2020-01-08T08:0{2 * k}:00" for k in range(4)]
    reference = saved(table_of(skies[0].coords(xy)), tmp_path / "reference.fits")
    given = {"sourcelist": lists, "reference": reference, "frequency": "74MHz", "beam": "90arcsec"}
    result = ionofit(**given, time=times)
    assert result["borrowed"] == [lists[1]]
    for sky, time in zip(skies, times, strict=True):
        errors, stated = sky.errors(Solution.read(result["solution"]), time=time)
        assert rms(errors) < limit
        assert np.mean(errors < 2 * stated) > 0.8
    with pytest.raises(IonoError, match="neither a time nor a frequency"):
        ionofit(**given, overwrite=True)


def test_theory_carries_the_structure_that_two_calibrators_cannot(tmp_path):
    when = {"time": "2020-01-08T10:00:00", "site": "VLA", "frequency": "40MHz"}
    theory = {"ionosphere": "tec=60", "relativeto": "none", **when}
    ionopredict(
        direction="J2000 150deg 0deg", radius="20deg", solution=tmp_path / "t.fits", **theory
    )
    rng, sky = np.random.default_rng(22), Sky(width=20, centre=(150.0, 0.0))
    true = sky.coords(np.r_[[[-9, -9], [9, 9]], sky.places(rng, 100, 0.9)])
    seen = Solution.read(tmp_path / "t.fits").distort(true)
    seen = SkyCoord(seen.ra.deg + 100 / 3600, seen.dec.deg, unit="deg")
    pairs = table_of(
        seen[:2],
        RAJ2000=true[:2].ra,
        DEJ2000=true[:2].dec,
        err_ra=[1 / 3600] * 2,
        err_dec=[1 / 3600] * 2,
    )
    left = {}
    for prior in ("auto", "none"):
        result = ionofit(
            matches=saved(pairs, tmp_path / "m.fits"), prior=prior, overwrite=True, **theory
        )
        left[result["prior"]] = rms(
            Solution.read(result["solution"]).correct(seen).separation(true).arcsec
        )
    assert left["theory"] < 5 and left["none"] > 135

    times = [f"2020-01-08T10:0{minute}:00" for minute in range(3)]
    series = [saved(pairs, tmp_path / f"{k}.fits") for k in range(3)]
    result = ionofit(matches=series, prior="theory", **theory | {"time": times})
    corrected = Solution.read(result["solution"]).correct(seen, time=times[0])
    assert result["prior"] == "theory"
    assert rms(corrected.separation(true).arcsec) < 5


@pytest.mark.parametrize(
    ("field", "expected"),
    [
        (
            lambda xy: np.outer(40 * np.sin(xy @ [1.5, 1.5]), [1, 1]),
            {"non_gradient": 0, "direction": 45},
        ),
        (lambda xy: xy @ [[0, 9.0], [-9, 0]], {"non_gradient": 1, "anisotropy": 1}),
    ],
)
def test_quality_figures(tmp_path, field, expected):
    pairs = survey(np.random.default_rng(23), Sky(field, 10), 200, 30, doubles=0).pairs()
    result = ionofit(
        matches=saved(pairs, tmp_path / "m.fits"),
        frequency="100MHz",
        site="VLA",
        time="2020-03-20T13:10:00",
    )
    quality = result["quality"]
    assert {key: quality[key] for key in expected} == pytest.approx(expected, abs=0.12, rel=0.03)
    assert quality["offset_200mhz"] == pytest.approx(result["offset_before"] / 4, rel=0.02)
    assert quality["sunrise"] is True
    if "direction" in expected:  # one wave: J0(k r) = 1/e at k r = 1.75, and p = 1
        assert quality["correlation_scale"] == pytest.approx(1.75 / np.hypot(1.5, 1.5), rel=0.25)
        assert quality["activity"] == pytest.approx(
            25 * quality["offset_200mhz"] / 60 + 25.6, rel=0.02
        )
