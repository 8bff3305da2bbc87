"""A real MWA field under strong ducts, from hyperdrive's peel, in 25-fold cross-validation."""

import numpy as np
from hard_fields import peeled_pairs
from tables import arcsec, head, rms, row

MHZ, CENTRE, BEAM_ARCSEC = 154, (0.0, -27.0), 140
SMOOTHINGS = (300, 0.3, 1, 3, 10, 30, 100)  # the first is fits_warp's default


def run(bench):
    pairs = peeled_pairs(bench.data / "offsets" / "hyperdrive_1099487728_iono.json", MHZ)
    held = bench.cross_validate(pairs, 25, MHZ, CENTRE, BEAM_ARCSEC, SMOOTHINGS)
    result = bench.fit_pairs(pairs, frequency=f"{MHZ}MHz", beam="")[0]

    head("held-out offset", "iono_casa", "fits_warp", "fits_warp at its best", "ratio to that")
    for name, figure in {
        "median": lambda errors: np.median(errors, axis=-1),
        "90th percentile": lambda errors: np.percentile(errors, 90, axis=-1),
        "rms": rms,
    }.items():
        own, peer = figure(held.own), figure(held.peer)
        row(name, *map(arcsec, (own, peer[0], peer.min())), f"{own / peer.min():.2f}")

    # A held-out source has its own noise too, and centroid_noise is that noise's median.
    expected = np.hypot(held.stated, result["centroid_noise"] / np.sqrt(np.log(2)))
    keys = ("offset_before", "offset_after", "centroid_noise")
    head(*keys, "delivered over claimed", "inside the stated rms")
    row(
        *(arcsec(result[key]) for key in keys),
        f"{np.median(held.own) / result['offset_after']:.2f}",
        f"{np.mean(held.own < expected):.0%}",
    )
