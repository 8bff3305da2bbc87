"""Look up observatories by name."""

from __future__ import annotations

import re

from iono_casa.core.observation import Site

# Array centres to about a kilometre, each with the other names that headers use for it.
_OBSERVATORIES = (
    (Site(-107.6184, 34.0788, 2124, "VLA"), ("EVLA", "JVLA", "VLITE")),
    (Site(6.8698, 52.9151, 50, "LOFAR"), ("AARTFAAC",)),
    (Site(116.6708, -26.7033, 378, "MWA"), ()),
    (Site(116.6722, -26.7031, 377, "EDA2"), ("EDA",)),
    (Site(74.0497, 19.0965, 650, "GMRT"), ("UGMRT",)),
    (Site(-107.6283, 34.0689, 2134, "LWA1"), ("LWA",)),
    (Site(-106.8858, 34.3484, 1478, "LWA-SV"), ()),
    (Site(-118.2817, 37.2398, 1183, "OVRO-LWA"), ("OVRO", "OVROMMA", "LWAOVRO", "LWA352")),
    (Site(116.6371, -26.6970, 361, "ASKAP"), ()),
    (Site(21.4439, -30.7111, 1087, "MeerKAT"), ()),
    (Site(6.6042, 52.9153, 16, "WSRT"), ()),
    (Site(2.1924, 47.3765, 150, "NenuFAR"), ()),
    (Site(116.7644, -26.8247, 365, "SKA-Low"), ()),
    (Site(149.5501, -30.3129, 237, "ATCA"), ("Culgoora",)),
    (Site(-116.2833, 33.3417, 170, "Clark Lake"), ()),
)


def _key(name: str) -> str:
    return re.sub(r"[^A-Z0-9]", "", name.upper())


def site_named(name: str) -> Site | None:
    """Return the observatory of that name, whatever its case and punctuation, or None."""
    for site, aliases in _OBSERVATORIES:
        if _key(name) in map(_key, (site.name, *aliases)):
            return site
    return None


def site_names() -> list[str]:
    """Return the observatories' names, to offer in a message."""
    return [site.name for site, _ in _OBSERVATORIES]
