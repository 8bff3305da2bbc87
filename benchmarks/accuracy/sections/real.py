"""Three GLEAM-X snapshots, in tenfold cross-validation."""

import numpy as np
from astropy.table import Table
from tables import arcsec, head, row

MHZ = {"1203196952": 88, "1203197192": 154, "1203196832": 216}
SMOOTHINGS = (300, 100, 1000, 3000)  # the first is fits_warp's default


def run(bench):
    peers = ("fits_warp", "ratio", "fits_warp at its best")
    head("frequency", "sources", "iono_casa", "it claims", *peers, "centroid noise")
    for name, mhz in MHZ.items():
        table = Table.read(bench.data / "offsets" / f"{name}_MFS_fits_warp_xm.fits")
        table = table["ra", "dec", "err_ra", "err_dec", "psf_a", "RAJ2000", "DEJ2000"]
        for column in table.colnames:
            table[column].unit = "arcsec" if column == "psf_a" else "deg"
        centre, beam = (np.median(table["ra"]), np.median(table["dec"])), np.median(table["psf_a"])
        held = bench.cross_validate(table, 10, mhz, centre, beam, SMOOTHINGS)
        result = bench.fit_pairs(table, frequency=f"{mhz}MHz", beam="")[0]
        own, peer = np.median(held.own), np.median(held.peer, axis=1)
        row(
            f"{mhz} MHz",
            f"{len(table):,}",
            *(arcsec(value, 2) for value in (own, result["offset_after"], peer[0])),
            f"{own / peer[0]:.3f}",
            *(arcsec(value, 2) for value in (peer.min(), result["centroid_noise"])),
        )
