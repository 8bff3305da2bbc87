"""Print the dependencies in setup.cfg, with those of the extra `image`, one a line.

With --oldest, each is pinned to its lower bound, and Dask is added.
"""

import configparser
import sys
from pathlib import Path

config = configparser.ConfigParser()
config.read(Path(__file__).resolve().parents[1] / "setup.cfg")
requirements = config["options"]["install_requires"].strip().splitlines()
requirements += config["options.extras_require"]["image"].strip().splitlines()
if "--oldest" in sys.argv:
    if unbounded := [one for one in requirements if ">=" not in one.partition(";")[0]]:
        sys.exit(f"setup.cfg gives no lower bound for {', '.join(unbounded)}.")
    requirements += config["options.extras_require"]["dask"].strip().splitlines()
    requirements = [one.replace(">=", "==", 1) for one in requirements]
print("\n".join(requirements))
