"""Images that were calibrated facet by facet, fitted without and with their facets."""

from dataclasses import replace

import numpy as np
from facet_fields import LOFAR, trial
from host_fields import Recipe
from tables import arcsec, head, row, shares

HOSTS = {"recipe": Recipe(structure=LOFAR.structure), "hosts": True}
CASES = {
    "1\N{DOUBLE PRIME}, radio reference": {},
    "1.4\N{DOUBLE PRIME}, radio reference": {"rms": 2**0.5},
    "none, radio reference": {"rms": 0.0},
    "1\N{DOUBLE PRIME}, 100 sources": {"recipe": replace(LOFAR, sources=100)},
    "1\N{DOUBLE PRIME}, optical hosts": HOSTS,
    "none, optical hosts": HOSTS | {"rms": 0.0},
}


def run(bench):
    head("shifts", "without facets", "with facets", "worst", "worst ratio", "inside the stated rms")
    for name, case in CASES.items():
        plain, own, inside = np.transpose([trial(k, bench.folder, **case) for k in range(10, 18)])
        errors = (arcsec(value, 2) for value in (plain.mean(), own.mean(), own.max()))
        row(name, *errors, f"{np.max(own / plain):.2f}", shares(inside))
