"""ionolocate as its users call it."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.wcs import WCS
from locate_fields import campaign, galaxies, scores, text_of, verdicts, weather
from regions import Regions
from synthetic import Sky, image_of, saved, table_of

from iono_casa import IonoError, Solution
from iono_casa.tasks import ionoapply, ionofit, ionolocate

FLAT = Sky(width=2.0)
LISTED = {"frequency": "74MHz", "beam": "80arcsec"}


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def at(east, north):
    """Places in arcseconds from the middle of the field."""
    return FLAT.coords(np.c_[east, north] / 3600)


def listed(name, places, flux=10.0, error=1.0):
    errors = np.full(len(places), error) * u.arcsec
    flux = np.broadcast_to(flux, len(places))
    return saved(table_of(places, flux=flux, err_ra=errors, err_dec=errors), name)


def images(peaks, apart=135.0, beam=(110.0, 75.0, 30.0)):
    """A night for each of the target's peaks. A source of 60 sigma lies `apart` to its east."""
    rng = np.random.default_rng(3)
    xy = np.r_[[[0.3, 0.2], [0.3 + apart / 3600, 0.2]], FLAT.places(rng, 9, 0.9)]
    for night, peak in enumerate(peaks):
        seen = weather(rng, 2.0, rms=6, spread=0).seen(xy)
        image = image_of(rng, seen, np.r_[peak, [60] * 10], FLAT.centre, 360, beam=beam)
        image.header.update({"DATE-OBS": f"2020-01-0{night + 1}T08:00:00", "TELESCOP": "VLA"})
        image.writeto(f"night{night}.fits", overwrite=True)
    rough = text_of(FLAT.coords(xy[:1] + np.array([0, 0.004]))[0])
    reference = saved(table_of(FLAT.coords(xy[1:])), "reference.fits")
    return {"imagename": "night?.fits", "target": rough, "reference": reference}, FLAT.coords(
        xy[:1]
    )


def test_a_transient_beside_a_brighter_source_is_located_and_every_output_agrees():
    given, true = images([25, 0, 25])
    host = galaxies(np.random.default_rng(1), true, "galaxies.fits", share=1)
    before = set(Path().iterdir())
    files = {"outfile": "out.vot", "regionout": "out.reg", "report": "out.html"}
    result = json.loads(json.dumps(ionolocate(**given, counterparts="galaxies.fits", **files)))
    assert {path.name for path in set(Path().iterdir()) - before} == set(files.values())
    (target,) = result["targets"]
    assert scores([target], true)[1] < 1
    assert target["major"] < 12
    assert [one["status"] for one in target["epochs"]] == ["detected", "not detected", "detected"]
    assert target["epochs"][1]["limit"] == pytest.approx(5, rel=0.2)
    assert (target["dof"], target["moves"]) == (2, False)
    assert all("partly uncorrected" in text for text in result["warnings"])
    assert target["counterparts"][0]["ra"] == host[0]
    assert sum(one["probability"] for one in target["counterparts"]) == pytest.approx(
        1 - target["probability_none"], abs=0.01
    )

    quoted = SkyCoord(result["summary"][0].split(" at ")[1].split(" (")[0])
    assert quoted.separation(SkyCoord(target["ra"], target["dec"], unit="deg")).arcsec < 0.2
    (row,) = Table.read("out.vot")
    assert (row["major"], row["counterpart_ra"]) == pytest.approx((target["major"], host[0]))
    ellipse = Regions.read("out.reg")[0]
    wcs = WCS("night0.fits", fix=False)
    for turn, inside in (0, True), (90, False):
        edge = ellipse.center.directional_offset_by(
            (target["pa"] + turn) * u.deg, 0.97 * target["major"] * u.arcsec
        )
        assert ellipse.contains(edge, wcs) == inside
    page = Path("out.html").read_text("utf-8")
    assert page.count("<img") == 2
    assert "finding chart" in page
    with pytest.raises(IonoError, match=r"out\.vot"):
        ionolocate(**given, outfile="out.vot")


def test_a_source_with_no_peak_of_its_own_is_parted_from_its_neighbour():
    given, true = images([15], apart=100, beam=(90.0, 90.0, 0.0))
    result = ionolocate(**given, radius="40arcsec")
    error, ratio = scores(result["targets"], true)
    assert (error < 12, ratio < 1) == (True, True)
    assert "no peak of its own" in result["warnings"][0]
    # The neighbour alone is no detection.
    (target,) = ionolocate(**images([0], apart=100)[0], radius="40arcsec")["targets"]
    assert (target["status"], target["ra"]) == ("not detected", None)


def test_a_faint_targets_ellipse_has_the_shape_of_the_beam():
    given = images([9], apart=900, beam=(150.0, 70.0, 120.0))[0]
    (target,) = ionolocate(**given)["targets"]
    assert target["pa"] == pytest.approx(120, abs=8)
    assert 1.6 < target["major"] / target["minor"] < 150 / 70


def test_with_no_calibrator_theory_stands_in_and_says_so():
    given, true = images([25], apart=900)
    result = ionolocate(**given | {"reference": "none"}, report="chart.png")
    assert (result["method"], result["n_matched"]) == ("theory", 0)
    assert "theory was used" in result["warnings"][0]
    assert scores(result["targets"], true)[1] < 1
    assert result["targets"][0]["minor"] > 100
    ionolocate(**given, report="chart.png", overwrite=True)


@pytest.mark.parametrize("with_solution", [False, True])
def test_a_target_is_not_drawn_toward_a_catalogued_neighbour(with_solution):
    east, north = np.random.default_rng(0).uniform(-3000, 3000, (2, 7))
    given = {"sourcelist": listed("list.fits", at(east + 40, north)), **LISTED}
    reference = listed("reference.fits", at(east + 6 * (np.arange(7) == 0), north), error=3)
    if with_solution:
        ionofit(**given, reference=reference, solution="sol.fits")
        assert Solution.read("sol.fits").matches["used"].all()
    more = {"solution": "sol.fits"} if with_solution else {"reference": reference}
    found = ionolocate(**given, **more, target=text_of(at(east, north + 9)[0]))
    assert scores(found["targets"], at(east, north)[:1])[0] < 0.1


def test_a_lone_calibrator_is_accepted_and_its_distance_sets_the_error():
    distances = np.array([0, 600, 3000, 9000])
    reference = listed("reference.fits", at([0], [0]))
    sizes = []
    for shift in (0.3, 80):
        given = {"sourcelist": listed("list.fits", at(distances, [shift] * 4), [50, 5, 5, 5])}
        targets = listed("targets.fits", at(distances[1:], [0] * 3))
        result = ionolocate(**given, **LISTED, reference=reference, target=targets)
        assert (result["method"], result["n_matched"]) == ("infield", 1)
        assert scores(result["targets"], at(distances[1:], [0] * 3))[0].max() < 1
        sizes.append([one["major"] for one in result["targets"]])
    assert sizes[0] == pytest.approx(sizes[1], rel=0.1)
    assert 1.5 * sizes[0][0] < sizes[0][1] < sizes[0][2] / 1.5


def test_a_lone_pair_in_a_crowded_reference_must_be_named():
    rng = np.random.default_rng(2)
    reference = listed("reference.fits", at(*np.c_[[0, 0], rng.uniform(-9000, 9000, (2, 3000))]))
    given = {"sourcelist": listed("list.fits", at([0, 900], [70, 70]), [50, 5]), **LISTED}
    given |= {"reference": reference, "target": text_of(at([900], [0])[0])}
    assert "inbeam" in " ".join(ionolocate(**given)["warnings"])
    result = ionolocate(**given, inbeam=text_of(at([10], [0])[0]))
    assert result["method"] == "infield"
    assert scores(result["targets"], at([900], [0]))[0] < 1


def test_what_epochs_share_does_not_average_away(tmp_path):
    made = campaign(np.random.default_rng(4), tmp_path, 6, 6, rms=3)
    one, six = (
        ionolocate(**made.nights(chosen), referror="3arcsec")["targets"][0]["errors"]
        for chosen in (slice(1), slice(6))
    )
    assert min(one["reference"], six["reference"]) > 3 * 2**0.5
    assert six["centroid"] < 0.55 * one["centroid"]
    assert six["ionosphere"] < 0.55 * one["ionosphere"]


def test_bands_of_one_time_share_their_ionosphere_and_a_copy_counts_once():
    east, north = np.array([[0, 3000, -2000, 1500], [0, 500, 2500, -4000]])
    bands = [listed(f"{k}.fits", at(east + 40 * k, north), [5, 50, 40, 30]) for k in (1, 0.9)]
    given = {"reference": listed("reference.fits", at(east, north)[1:]), "beam": "80arcsec"}
    given |= {"target": text_of(at([5], [0])[0]), "time": "2020-01-08T08:00:00"}
    one = ionolocate(sourcelist=bands[0], frequency="74MHz", **given)["targets"][0]
    both = ionolocate(sourcelist=bands, frequency="74MHz,78MHz", **given)["targets"][0]
    assert both["n_detections"] == 2
    assert both["errors"]["ionosphere"] > 0.6 * one["errors"]["ionosphere"]
    Path("copy.fits").write_bytes(Path(bands[0]).read_bytes())
    twice = ionolocate(sourcelist=[bands[0], "copy.fits"], frequency="74MHz", **given)
    assert twice["targets"][0]["major"] == pytest.approx(one["major"])
    assert "repeats" in twice["warnings"][0]


def test_a_moving_source_is_pointed_out(tmp_path):
    made = campaign(np.random.default_rng(5), tmp_path, 10, 4, rms=4, moving=15)
    result = ionolocate(**made.given)
    assert result["targets"][0]["moves"]
    assert "seems to move" in result["warnings"][0]


def test_targets_keep_their_order_and_each_failure_is_named():
    seen = at([0, 2000, 2000, -2000, 500], [0, 50, -50, 900, 3000])
    given = {"sourcelist": listed("list.fits", seen, [50, 5, 5, 4, 5]), **LISTED}
    given["reference"] = listed("reference.fits", seen[:1])
    rough = at([500, 2000, 90_000, -1000, -2000], [3010, 0, 0, -1500, 890])
    result = ionolocate(
        **given, target=listed("targets.fits", rough), outfile="out.csv", report="out.html"
    )
    statuses = ["detected", "ambiguous", "outside", "not detected", "detected"]
    assert [one["status"] for one in result["targets"]] == statuses
    assert list(Table.read("out.csv")["status"]) == statuses
    assert result["targets"][3]["limit"] == 4
    with pytest.raises(IonoError, match=r"list\.fits: two sources are about equally likely"):
        ionolocate(**given, target=text_of(rough[1]))
    with pytest.raises(IonoError, match=r"list\.fits: the target .* lies outside"):
        ionolocate(**given, target=text_of(rough[2]))


def test_a_position_read_from_the_uncorrected_image_is_understood():
    east, north = np.random.default_rng(0).uniform(-3000, 3000, (2, 7))
    given = {"sourcelist": listed("list.fits", at(east + 200, north)), **LISTED}
    given["reference"] = listed("reference.fits", at(east, north)[1:])
    result = ionolocate(**given, target=text_of(at(east + 205, north)[0]))
    assert scores(result["targets"], at(east, north)[:1])[0] < 0.5
    assert "before correction" in result["warnings"][0]


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"confidence": 95}, "between 0 and 1"),
        ({"share": 70}, "between 0 and 1"),
        ({"target": ""}, "Give target"),
        ({"target": "J2000 north star"}, "not a direction"),
        ({"target": "missing.csv"}, r"missing\.csv"),
        ({"counterparts": "nowhere.csv"}, r"nowhere\.csv"),
        ({"reference": "self"}, "no true positions"),
        ({"outfile": "out.txt"}, "must end in"),
        ({"outfile": "list.fits", "overwrite": True}, r"list\.fits"),
    ],
)
def test_bad_arguments_are_refused(wrong, message):
    given = {"sourcelist": listed("list.fits", at([0], [0])), "target": "J2000 150deg 30deg"}
    with pytest.raises(IonoError, match=message):
        ionolocate(**given | wrong)


def test_a_whole_list_gets_the_same_ellipses_from_ionoapply_and_calibrated_counterparts(tmp_path):
    rng = np.random.default_rng(6)
    made = campaign(rng, tmp_path, 80, 1, 800, width=12, spread=0)
    given = {key: value for key, value in made.given.items() if key != "target"}
    ionofit(**given, solution="sol.fits")
    hosts = galaxies(rng, made.true, "galaxies.fits")
    given["solution"] = "sol.fits"
    result = ionolocate(**made.given, solution="sol.fits", counterparts="galaxies.fits")
    assert result["share"] == pytest.approx(0.7, abs=0.07)
    probability, right = verdicts(result["targets"], hosts)
    for low, high in (0, 0.2), (0.2, 0.5), (0.5, 0.8), (0.8, 1):
        own = (probability >= low) & (probability <= high)
        assert right[own].mean() == pytest.approx(probability[own].mean(), abs=0.07)

    every = ionolocate(**given)["targets"]
    ionoapply(given["sourcelist"][0], "sol.fits", "out.fits", addcolumns=True)
    for key in ("major", "minor", "pa"):
        assert list(Table.read("out.fits")[f"iono_{key}"]) == pytest.approx([t[key] for t in every])
    with pytest.raises(IonoError, match="has been corrected"):
        ionolocate(sourcelist="out.fits", solution="sol.fits")
    # A list with no errors takes those that the fit found at the same flux.
    bare = saved(Table.read(given["sourcelist"][0])["ra", "dec", "flux"][80:], "bare.fits")
    found = ionolocate(sourcelist=bare, solution="sol.fits")["targets"]
    ratios = [a["major"] / b["major"] for a, b in zip(found, every[80:], strict=True)]
    assert ratios == pytest.approx(np.ones(800), abs=0.05)


def test_a_lone_candidate_has_the_probability_of_the_formula():
    given = {"sourcelist": listed("list.fits", at([0, 300], [0, 0]), [50, 5]), **LISTED}
    given |= {
        "reference": listed("reference.fits", at([0], [0])),
        "target": text_of(at([300], [0])[0]),
    }
    east, north = np.mgrid[-2400:2401:200, -2400:2401:200].reshape(2, -1)
    saved(table_of(at(east + 300, north + 8)), "grid.fits")
    for share in (0.02, 0.5):
        (target,) = ionolocate(**given, counterparts="grid.fits", share=share)["targets"]
        dof = target["tail_dof"]
        scale = np.array([target["major"], target["minor"]]) ** 2 / dof / (20 ** (2 / dof) - 1)
        turn = np.radians(target["pa"])
        squared = np.sum((8 * np.array([np.cos(turn), np.sin(turn)])) ** 2 / scale)
        ratio = 200**2 * (1 + squared / dof) ** (-dof / 2 - 1) / (2 * np.pi * np.sqrt(scale.prod()))
        odds = target["counterparts"][0]["probability"] / target["probability_none"]
        assert odds == pytest.approx(share / (1 - share) * ratio, rel=0.15)
    # A catalogue of another place says nothing, and the position stands.
    for degrees in (2, 40):
        saved(table_of(at(east + degrees * 3600, north)), "grid.fits")
        result = ionolocate(**given, counterparts="grid.fits")
        assert result["targets"][0]["probability_none"] is None
        assert "counterparts" in " ".join(result["warnings"])


def test_ericksons_leo_field_gives_his_arcminute(real_data):
    with (real_data.parent / "papers" / "erickson-table3.csv").open() as file:
        rows = list(csv.DictReader(file))

    def places(rows, who):
        text = [f"{row[f'{who}_ra1950']} {row[f'{who}_dec1950']}" for row in rows]
        return SkyCoord(text, unit="hourangle,deg", frame="fk4").icrs

    seen = [row for row in rows if row["s38_jy"]]
    true = places([row for row in seen if row["reliable"] == "yes"], "texas")
    measured = table_of(places(seen, "clarklake"), flux=[float(row["s38_jy"]) for row in seen])
    result = ionolocate(
        sourcelist=saved(measured, "clarklake.fits"),
        reference=saved(table_of(places(rows, "texas")), "texas.fits"),
        target=saved(table_of(true), "targets.fits"),
        frequency="38.5MHz",
        radius="4arcmin",
    )
    error, ratio = scores(result["targets"], true)
    stated = [np.linalg.norm(list(one["errors"].values())) for one in result["targets"]]
    assert np.sqrt(np.mean(error**2) / 2) == pytest.approx(60, abs=12)
    assert 55 < np.median(stated) / 2**0.5 < 82
    assert np.sum(ratio < 1) >= 12
