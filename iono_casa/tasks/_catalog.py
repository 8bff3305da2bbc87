"""The task that lists, fetches and registers reference surveys."""

from pathlib import Path

from iono_casa.core.circle import ALL_SKY, Circle
from iono_casa.core.errors import IonoError
from iono_casa.core.files import existing
from iono_casa.core.observation import Observation
from iono_casa.core.quantities import (
    is_given,
    parse_angle,
    parse_beam,
    parse_direction,
    parse_frequency,
)
from iono_casa.interface.results.catalog import CatalogResult
from iono_casa.interface.spec import InFile, Names, OutFile, Value, as_list, task
from iono_casa.surveys import manage


@task("survey", example="nvss --imagename image.fits")
def ionocatalog(
    survey: Names = "",
    *,
    imagename: InFile = "",
    direction: Value = "",
    radius: Value = "",
    allsky: bool = False,
    frequency: Value = "",
    beam: Value = "",
    register: InFile = "",
    columns: str = "",
    remove: bool = False,
    outfile: OutFile = "",
    overwrite: bool = False,
    selftest: bool = False,
) -> CatalogResult:
    """List, fetch and register reference surveys.

    Given no field, it lists the surveys and what the cache holds of each. Given an image, a
    direction and radius, or allsky, it fetches them into the cache, where jobs without a network
    find them. IONO_CASA_CACHE moves the cache, and IONO_CASA_VIZIER names the mirrors.

    Parameters
    ----------
    survey
        Surveys, such as nvss or vlssr. For a field, the default is those that reference="auto"
        would use.
    imagename
        Fetch the field of this image.
    direction
        Fetch the field about this direction, such as "J2000 10h15m03s +18d47m30s".
    radius
        The radius of that field, such as "8deg".
    allsky
        Fetch the whole of each survey.
    frequency
        The frequency for which surveys are chosen. By default, the image's.
    beam
        The beam for which surveys are chosen. By default, the image's.
    register
        A catalogue file to copy into the cache, to be used as the named survey from now on.
    columns
        Overrides the columns found in that file, as in "ra=X,dec=Y,flux=S".
    remove
        Delete the named surveys from the cache, registered copies included.
    outfile
        Also write the field's sources to this FITS or CSV file.
    overwrite
        Replace outfile, or a registered copy.
    selftest
        Ask each survey and TEC archive, or only the named surveys, for one small known piece, and
        check it. The command exits with status 1 if any is not as expected.
    """
    names = [name for name in as_list(survey) if name.lower() != "auto"]
    surveys = manage.named(names)
    observation = Observation(frequency_hz=parse_frequency(frequency), beam=parse_beam(beam))
    actions = {"imagename": imagename, "direction": direction, "register": register}
    asked = [key for key, value in actions.items() if is_given(value)]
    asked += ["allsky"] * allsky + ["remove"] * remove + ["selftest"] * selftest
    if len(asked) > 1:
        raise IonoError(f"ionocatalog: {' and '.join(asked)} exclude each other. Give one.")
    if is_given(direction) != is_given(radius):
        raise IonoError("ionocatalog: a field needs both a direction and a radius, such as '8deg'.")
    if is_given(outfile) and asked in ([], ["register"], ["remove"], ["selftest"]):
        raise IonoError("ionocatalog: outfile needs a field. Give imagename, direction or allsky.")
    if (allsky or remove) and not surveys:
        raise IonoError(f"ionocatalog: {asked[0]} needs a survey. Name one, such as nvss.")
    if is_given(register):
        if len(surveys) != 1:
            raise IonoError("ionocatalog: register needs one survey's name, such as nvss.")
        return manage.register(surveys[0], existing(register), columns, overwrite)
    if remove:
        return manage.remove(surveys)
    if selftest:
        return manage.self_test(surveys)
    if not asked:
        return manage.listing(surveys)
    field = ALL_SKY
    if is_given(imagename):
        field, observation = manage.field_of_image(existing(imagename), observation)
    elif (centre := parse_direction(direction)) is not None:
        field = Circle.of_degrees(centre, (parse_angle(radius, "radius") or 0) / 3600)
    target = Path(outfile).expanduser() if is_given(outfile) else None
    return manage.fetch(surveys, field, observation, target, overwrite)
