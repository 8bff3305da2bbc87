"""One field of each kind, without the peer, held to the figures that were last measured."""

import sys

import numpy as np
import synthetic
from hard_fields import CASES, bands_of_doubles, peeled_pairs
from tables import arcsec, head, rms, row

# The error and the stated rms in arcsec, as measured. A change that improves one rewrites it here.
MEASURED = {
    "turbulence": (12.04, 12.54),
    "waves": (0.538, 0.905),
    "ducts": (1.331, 1.331),
    "everything": (16.28, 15.81),
    "three bands": (3.171, 3.065),
    "real ducts, as claimed": (9.112, 10.06),
    "GLEAM-X, 88 MHz, as claimed": (12.03, 5.742),
}
ERROR_MAY_GROW, STATED_MAY_CHANGE = 0.05, 0.1


def run(bench):
    head("field", "error", "stated", "within its limits")
    missed = []
    for name, (error, stated) in _figures(bench):
        usual_error, usual_stated = MEASURED[name]
        is_met = error <= usual_error * (1 + ERROR_MAY_GROW)
        is_met &= abs(stated / usual_stated - 1) <= STATED_MAY_CHANGE
        row(name, arcsec(error, 3), arcsec(stated, 3), "yes" if is_met else "NO")
        missed += [name] * (not is_met)
    if missed:
        sys.exit(f"Outside the limits in {__file__}: {'; '.join(missed)}")


def _figures(bench):
    for kind in (synthetic.turbulence, synthetic.waves, synthetic.ducts):
        rng = np.random.default_rng(100)
        sky = synthetic.Sky(kind(rng, 20, 50), shift=(30, -20))
        yield _scored(kind.__name__, sky, bench.fit(synthetic.survey(rng, sky, 600))[1])
    sky, lists = CASES["everything"](np.random.default_rng(100))
    yield _scored("everything", sky, bench.fit(lists)[1])

    sky, tables = bands_of_doubles(np.random.default_rng(100))
    files = [synthetic.saved(table, bench.folder / f"{k}.fits") for k, table in enumerate(tables)]
    bands = {"frequency": "74MHz,110MHz,160MHz", "time": "2020-01-08T08:00:00"}
    yield _scored("three bands", sky, bench.fit(matches=files, beam="", **bands)[1])

    if (folder := bench.data / "offsets").is_dir():
        pairs = peeled_pairs(folder / "hyperdrive_1099487728_iono.json", 154)
        yield _claimed("real ducts", bench.fit_pairs(pairs, frequency="154MHz", beam="")[0])
        table = folder / "1203196952_MFS_fits_warp_xm.fits"
        yield _claimed("GLEAM-X, 88 MHz", bench.fit(matches=table, frequency="88MHz", beam="")[0])


def _scored(name, sky, solution):
    return name, [float(rms(values)) for values in sky.errors(solution)]


def _claimed(name, result):
    return f"{name}, as claimed", (result["offset_after"], result["uncertainty"])
