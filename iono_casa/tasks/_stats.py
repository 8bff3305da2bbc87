"""The ionostats task."""

from pathlib import Path

from iono_casa.core.errors import IonoError
from iono_casa.core.files import check_output, existing
from iono_casa.core.quantities import is_given, parse_frequency, parse_site
from iono_casa.interface.results.stats import StatsResult
from iono_casa.interface.spec import InFiles, Names, OutFile, Value, as_list, task

_PICTURES = (".png", ".pdf", ".svg")


@task("offsets", example="offsets.csv --frequency 80MHz --plotfile plots.png")
def ionostats(
    offsets: InFiles = "",
    *,
    site: Value = "",
    frequency: Value = "",
    ionosonde: InFiles = "",
    ionosphere: Names = "auto",
    f107: float = 0.0,
    outfile: OutFile = "",
    plotfile: OutFile = "",
    overwrite: bool = False,
) -> StatsResult:
    """Tabulate and plot measured offsets by zenith angle, local time and season.

    It also splits their variance into a regular and a disturbed part, fits their slope with
    frequency, and with ionosonde data fits the ionosphere's equivalent thickness.

    Parameters
    ----------
    offsets
        Solutions that ionofit made, or tables of offsets, from one site. Patterns are expanded.
    site
        Observatory name or "longitude,latitude,height", for tables.
    frequency
        Frequency to scale the offsets to, and that of a table which gives none. By default their
        median.
    ionosonde
        Tables of foF2 from three or more stations, for the thickness and the regular part.
    ionosphere
        Without ionosondes, what predicts the regular part; as in ionopredict. "auto" leaves that
        out for samples of over 20 days.
    f107
        Solar flux at 10.7 cm for IRI. 0 takes the mean for each half year.
    outfile
        CSV file for all the tables.
    plotfile
        PNG, PDF or SVG file for the plots.
    overwrite
        Replace those files if they exist.
    """
    from iono_casa.core.paths import expanded
    from iono_casa.formats.ionosonde import read_stations
    from iono_casa.predict.inputs import choose_ionosphere
    from iono_casa.sounding.sample import read_sample
    from iono_casa.sounding.stats_result import sample_statistics, write_statistics

    words = expanded(as_list(ionosphere))
    paths, soundings = ([*map(existing, expanded(as_list(n)))] for n in (offsets, ionosonde))
    if not paths:
        raise IonoError("ionostats needs offsets: solutions, or tables of offsets.")
    named = {"outfile": outfile, "plotfile": plotfile}
    targets = {key: Path(name).expanduser() for key, name in named.items() if is_given(name)}
    if "plotfile" in targets and targets["plotfile"].suffix.lower() not in _PICTURES:
        raise IonoError(f"{plotfile}: a plot's name must end in {', '.join(_PICTURES)}.")
    if len({path.resolve() for path in targets.values()}) < len(targets):
        raise IonoError(f"{outfile}: is named for both the tables and the plots. Give two names.")
    for target in targets.values():
        check_output(target, overwrite, [*paths, *soundings, *(Path(w[:250]) for w in words)])

    model, stations = choose_ionosphere(words, f107), read_stations(soundings)
    sample = read_sample(paths, parse_site(site), parse_frequency(frequency))
    result = sample_statistics(sample, stations, model, asked=words not in ([], ["auto"]))
    return write_statistics(result, targets.get("outfile"), targets.get("plotfile"), overwrite)
