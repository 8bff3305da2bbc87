"""The accuracy of mosaics of simulated snapshots, over many skies.

python benchmarks/mosaic.py [SKIES]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from iono_casa.tasks import ionomosaic

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import mosaic_sky

CASES = {
    "plain": ({}, {}),
    "flux scales of 20%, with fluxscale='self'": ({"scale_error": 0.2}, {"fluxscale": "self"}),
    "smeared by 1.03 to 1.17 across each": ({"smear": lambda x: 1.03 + 0.14 * x}, {}),
}


def main(skies):
    for number, (name, (simulated, arguments)) in enumerate(CASES.items()):
        rows, ruined, good = [], 0, 0
        for seed in range(100 * (number + 1), 100 * (number + 1) + skies):
            with tempfile.TemporaryDirectory() as folder:
                survey = mosaic_sky.simulate(folder, seed, **simulated)
                outfile = Path(folder) / "mosaic.fits"
                result = ionomosaic(survey.images, outfile, survey.reference, **arguments)
                rows.append(mosaic_sky.figures(result, survey))
            is_left_out = np.array([not one["used"] for one in result["snapshots"]])
            ruined += np.sum(is_left_out & ~survey.is_good)
            good += np.sum(is_left_out & survey.is_good)
        print(f"\n{name}: rejected {ruined} of {skies} ruined and {good} of {11 * skies} good")
        for key in rows[0]:
            low, middle, high = np.percentile([row[key] for row in rows], (0, 50, 100))
            print(f"  {key:24} {middle:8.4f}   from {low:.4f} to {high:.4f}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 8)
