"""Accuracy of the stored solution beside fits_warp's model, and the honesty of its errors.

    python benchmarks/accuracy --fits-warp PYTHON [--data FOLDER] [--cache FOLDER] [SECTION...]

PYTHON is the interpreter of an environment that has da-fits-warp, which pins an old numpy.
--data holds the real MWA tables under offsets/. --cache keeps fits_warp's answers between runs.
A section is a module in sections/ whose `run(bench)` prints Markdown tables.
"""

import argparse
import importlib
import os
import sys
import tempfile
import warnings
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]


def main():
    known = sorted(path.stem for path in (HERE / "sections").glob("[a-z]*.py"))
    data = os.environ.get("IONO_CASA_DATA", ROOT.parent / "shared" / "data")
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("sections", nargs="*", default=known, help=", ".join(known))
    parser.add_argument("--fits-warp", default=sys.executable)
    parser.add_argument("--data", type=Path, default=data)
    parser.add_argument("--cache", type=Path)
    options = parser.parse_args()
    if unknown := set(options.sections) - set(known):
        parser.error(f"no section {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    warnings.filterwarnings("ignore", ".*did not parse as fits unit")

    sys.path.insert(0, str(ROOT / "tests"))  # the simulated fields are shared with the tests
    from bench import Bench
    from peer import FitsWarp

    for name in options.sections:
        section = importlib.import_module(f"sections.{name}")
        print(f"\n## {name}: {section.__doc__.splitlines()[0]}")
        with tempfile.TemporaryDirectory() as folder:
            peer = FitsWarp(options.fits_warp, Path(folder), options.cache)
            section.run(Bench(Path(folder), options.data, peer))


if __name__ == "__main__":
    main()
