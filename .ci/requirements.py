"""Print the dependencies in setup.cfg, one a line. With --oldest, pin each to its lower bound."""

import configparser
import sys
from pathlib import Path

config = configparser.ConfigParser()
config.read(Path(__file__).resolve().parents[1] / "setup.cfg")
for requirement in config["options"]["install_requires"].strip().splitlines():
    if "--oldest" not in sys.argv:
        print(requirement)
    elif ">=" in requirement.partition(";")[0]:
        print(requirement.replace(">=", "==", 1))
    else:
        sys.exit(f"setup.cfg gives no lower bound for {requirement}.")
