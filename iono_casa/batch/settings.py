"""Turn the arguments of a batch into JSON, which workers receive and reruns compare."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iono_casa.batch.workers import Arguments
from iono_casa.core import quantities
from iono_casa.core.files import existing
from iono_casa.core.paths import as_list, matching
from iono_casa.ladder.arguments import parse_request
from iono_casa.ladder.request import Request


@dataclass(frozen=True)
class BatchSettings:
    """The arguments of ionocorrect that all images share, and the files that those name."""

    arguments: Arguments
    files: list[Path]

    @property
    def is_relative(self) -> bool:
        """True if the images are to be aligned with one another, and with no catalogue."""
        return self.arguments.get("reference") == ["self"]


def request_of(given: Mapping[str, Any]) -> Request:
    """Parse a batch's settings as a request whose one input stands for any image."""
    return parse_request({**given, "imagename": Path()})


def shared_settings(given: Mapping[str, Any], defaults: Mapping[str, object]) -> BatchSettings:
    """Write quantities as text and file names as absolute paths.

    `given` holds the arguments as the user gave them. Those equal to their `defaults` are left out,
    so that a new parameter does not outdate old results.
    """
    request = request_of(given)  # refuses here what every image would refuse
    known, files = request.inputs[0].given, []
    beam, site = known.beam, known.site
    settings: Arguments = {
        **given,
        "frequency": known.frequency_hz and f"{known.frequency_hz!r}Hz",
        "beam": f"{beam.major_arcsec}arcsec,{beam.minor_arcsec}arcsec,{beam.angle_deg}deg"
        if beam
        else None,
        "site": (site.name or f"{site.longitude_deg}deg,{site.latitude_deg}deg,{site.height_m}m")
        if site
        else None,
        "maxoffset": request.max_offset_arcsec and f"{request.max_offset_arcsec}arcsec",
        "referror": given["referror"]
        if isinstance(given["referror"], str)
        else f"{quantities.parse_angle(given['referror'], 'referror')}arcsec",
        "threshold": float(given["threshold"]),
        "f107": float(given["f107"]),
    }
    for key in ("vis", "region", "facets"):
        if quantities.is_given(given[key]):
            files.append(existing(given[key]).resolve())
            settings[key] = str(files[-1])
    for key in ("reference", "check", "ionosphere", "calibrators"):
        names = []
        for name in as_list(given[key]):
            if key == "reference" and request.is_relative:
                names.append("self")  # in any letter case, and even beside a file of that name
                continue
            path = Path(name).expanduser()
            found = matching(name)
            if not found and (path.suffix or path.parent != Path()) and key != "ionosphere":
                existing(path)
            files += [one.resolve() for one in found]
            names += [str(one.resolve()) for one in found] or [name]
        settings[key] = names if names not in ([], ["auto"]) else None
    changed: Arguments = {
        key: value for key, value in settings.items() if value not in (None, defaults[key])
    }
    return BatchSettings(changed, files)
