"""Print pip constraints that hold CASA's numpy, scipy and matplotlib at their present versions.

Run it with the Python that CASA runs on:

    python tasks/casa_constraints.py > casa-constraints.txt
    python -m pip install --constraint casa-constraints.txt .

pip then chooses releases of the other dependencies that suit those three. If there are none, it
stops and changes nothing.
"""

import sys
from importlib.metadata import PackageNotFoundError, version

# CASA's compiled tools and its tasks were built and tested against its own copies of these.
HELD = ("numpy", "scipy", "matplotlib")

if __name__ == "__main__":
    try:
        print("\n".join(f"{name}=={version(name)}" for name in HELD))
    except PackageNotFoundError as missing:
        sys.exit(
            f"{sys.executable} has no {missing.name}, so it is not the Python of a CASA install. "
            "Install CASA first, and run this with its Python."
        )
