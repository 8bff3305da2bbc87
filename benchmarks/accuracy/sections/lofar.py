"""Two real LOFAR series against NVSS, fitted together and image by image, in five folds."""

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from synthetic import saved
from tables import arcsec, head, rms, row

FOLDS, SAME_SOURCE_ARCSEC = 5, 60


def run(bench):
    nvss = fits.getdata(bench.data / "catalogues" / "NVSSVZ.FIT.gz", 1)
    nvss = SkyCoord(nvss["RA(2000)"].astype(float), nvss["DEC(2000)"].astype(float), unit="deg")
    head("series", "images", "sightings", "before", "separate", "joint", "it claims", "rms ratio")
    for name in ("3c147", "scan"):
        rows = Table.read(bench.data / "offsets" / f"lofar_{name}_series.csv")
        partner, apart, _ = SkyCoord(rows["ra"], rows["dec"], unit="deg").match_to_catalog_sky(nvss)
        rows["RAJ2000"], rows["DEJ2000"] = nvss[partner].ra.deg, nvss[partner].dec.deg
        rows["fold"] = np.random.default_rng(0).permutation(len(nvss))[partner] % FOLDS
        rows["e_ra"].unit = rows["e_dec"].unit = "arcsec"
        images = list(rows[apart.arcsec < SAME_SOURCE_ARCSEC].group_by("image").groups)
        left = []
        for fold in range(FOLDS):
            kept = [one for one in images if (one["fold"] != fold).any()]
            joint = _fit(bench, [one[one["fold"] != fold] for one in kept])[1]
            for one in (one for one in kept if fold in one["fold"]):
                held, alone = one[one["fold"] == fold], _fit(bench, [one[one["fold"] != fold]])[1]
                seen = SkyCoord(held["ra"], held["dec"], unit="deg")
                true = SkyCoord(held["RAJ2000"], held["DEJ2000"], unit="deg")
                when = f"{held['mhz'][0]}MHz", str(held["time"][0])
                ends = seen, alone.correct(seen), joint.correct(seen, *when)
                left.append([end.separation(true).arcsec for end in ends])
        left, claimed = np.hstack(left), _fit(bench, images)[0]["offset_after"]
        medians = map(arcsec, (*np.median(left, axis=1), claimed))
        row(name, len(images), left.shape[1], *medians, f"{rms(left[2]) / rms(left[1]):.2f}")


def _fit(bench, images):
    columns = "ra", "dec", "flux", "e_ra", "e_dec", "RAJ2000", "DEJ2000"
    return bench.fit(
        matches=[saved(one[columns], bench.folder / f"{k}.fits") for k, one in enumerate(images)],
        frequency=[f"{one['mhz'][0]}MHz" for one in images],
        time=[str(one["time"][0]) for one in images],
        beam=";".join(f"{one['bmaj'][0]}arcsec" for one in images),
    )
