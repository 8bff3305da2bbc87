"""One field of each kind, without the peer, to enough digits to show that a figure has moved."""

import numpy as np
import synthetic
from hard_fields import CASES, bands_of_doubles, peeled_pairs
from tables import arcsec, head, rms, row


def run(bench):
    head("field", "error", "stated")
    for kind in (synthetic.turbulence, synthetic.waves, synthetic.ducts):
        rng = np.random.default_rng(100)
        sky = synthetic.Sky(kind(rng, 20, 50), shift=(30, -20))
        _show(kind.__name__, sky, bench.fit(synthetic.survey(rng, sky, 600))[1])
    sky, lists = CASES["everything"](np.random.default_rng(100))
    _show("everything", sky, bench.fit(lists)[1])

    sky, tables = bands_of_doubles(np.random.default_rng(100))
    files = [synthetic.saved(table, bench.folder / f"{k}.fits") for k, table in enumerate(tables)]
    bands = {"frequency": "74MHz,110MHz,160MHz", "time": "2020-01-08T08:00:00"}
    _show("three bands", sky, bench.fit(matches=files, beam="", **bands)[1])

    if (folder := bench.data / "offsets").is_dir():
        pairs = peeled_pairs(folder / "hyperdrive_1099487728_iono.json", 154)
        _claim("real ducts", bench.fit_pairs(pairs, frequency="154MHz", beam="")[0])
        table = folder / "1203196952_MFS_fits_warp_xm.fits"
        _claim("GLEAM-X, 88 MHz", bench.fit(matches=table, frequency="88MHz", beam="")[0])


def _show(name, sky, solution):
    row(name, *(arcsec(rms(values), 3) for values in sky.errors(solution)))


def _claim(name, result):
    row(f"{name}, as claimed", *(arcsec(result[key], 3) for key in ("offset_after", "uncertainty")))
