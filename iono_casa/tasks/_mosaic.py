"""The task ionomosaic."""

from pathlib import Path
from typing import Literal

from iono_casa.core.errors import IonoError
from iono_casa.interface.results.mosaic import MosaicResult
from iono_casa.interface.spec import InFile, InFiles, Names, OutFile, Value, task
from iono_casa.tasks._batch import ionobatch


@task(
    "images",
    described_by=[ionobatch],
    example='"snap*-image.fits" --outfile mosaic.fits --reference nvss --report mosaic.html',
)
def ionomosaic(
    images: InFiles = "",
    outfile: OutFile = "",
    reference: Names = "auto",
    pb: Names = "",
    template: InFile = "",
    reject: str = "auto",
    fluxscale: Names = "none",
    scheduler: str = "",
    report: OutFile = "",
    overwrite: bool = False,
    *,
    solution: InFiles = "",
    pbcor: Literal["auto", "yes", "no"] = "auto",
    pblimit: float = 0.05,
    deblur: Literal["auto", "yes", "no"] = "auto",
    frequency: Value = "",
    beam: Value = "",
    maxoffset: Value = "auto",
    model: Literal["auto", "none", "shift", "affine", "field"] = "auto",
    threshold: float = 5.0,
    refcolumns: str = "",
    fluxcolumns: str = "",
) -> MosaicResult:
    """Correct snapshots of any pointings, reject the bad ones, and sum the rest into a mosaic.

    Each pixel is resampled once, and weighted by primary beam squared over noise squared. A weight
    map and a PSF map are written beside the mosaic. The fits are kept in a folder that ends in
    ".work", so a rerun does not repeat them.

    Parameters
    ----------
    outfile
        The mosaic: FITS, or a CASA image if the name ends in ".image".
    reference
        Survey names, catalogue files or images, as for ionofit. "self" aligns the snapshots through
        the sources that they share, and "none" sums them as they are.
    pb
        Primary beams, one for each image in order or one for all. By default those of WSClean and
        tclean are found by their names. Without one, or with "none", the local noise is the weight.
    template
        Image or FITS header whose grid the mosaic takes. By default the grid holds all inputs.
    reject
        "auto" leaves out bad snapshots, and "none" keeps them. Limits may be set as in
        "error=20arcsec,blur=1.2,noise=5,flux=1.7,matches=30".
    fluxscale
        "self" brings the snapshots to one flux scale. A survey or a catalogue file also ties that
        scale to its own. "none" leaves the scales alone.
    report
        Write an HTML report of the coverage, noise and blur, and of each snapshot's verdict.
    overwrite
        Replace outputs that exist.
    solution
        Ready solutions, one for each image in order or one for all. Nothing is then fitted.
    pbcor
        Whether the images are already divided by their primary beams. "auto" tells by each one's
        name and noise.
    pblimit
        The share of its peak under which a primary beam's pixels are left out.
    deblur
        Raise peaks by the measured blur, and put that blur in the PSF map. "auto" does so unless
        reference is "none". Integrated fluxes are right either way.
    frequency
        Observing frequency, as in "74MHz", for images that lack it.
    beam
        Restoring beam, as in "90arcsec" or "90arcsec,60arcsec,30deg", for images that lack it.
    fluxcolumns
        Columns of the file in fluxscale, if they are not recognised, as in "flux=S".
    """
    from iono_casa.batch.settings import shared_settings
    from iono_casa.core.files import existing
    from iono_casa.core.paths import as_list
    from iono_casa.ladder.arguments import FitArguments
    from iono_casa.mosaic.members import files_of
    from iono_casa.mosaic.run import make_mosaic
    from iono_casa.mosaic.settings import MosaicSettings, parse_fluxscale, parse_limits

    if not outfile or not as_list(images):
        raise IonoError("ionomosaic: give images and outfile, the mosaic to write.")
    if not 0 <= pblimit < 1:
        raise IonoError(f"ionomosaic: pblimit={pblimit} must be from 0 to under 1, as 0.05 is.")
    given = FitArguments(
        imagename="", sourcelist="", matches="", columns="",
        frequency=frequency, beam=beam, time="", site="", vis="",
        reference=reference, refcolumns=refcolumns, referror="auto",
        check="none", checkcolumns="", maxoffset=maxoffset,
        model=model, prior="none", region="", threshold=threshold, facets="",
        fallback="none", ionosphere="auto", relativeto="auto", f107=0.0,
        calibrators="", interpolation="linear",
    )  # fmt: skip
    words = [name.lower() for name in as_list(reference)]
    given["reference"] = "none" if words == ["none"] else reference
    solutions, scale = files_of(as_list(solution)), parse_fluxscale(as_list(fluxscale))
    has_no_beams = [name.lower() for name in as_list(pb)] == ["none"]
    settings = MosaicSettings(
        images=as_list(images),
        outfile=Path(outfile).expanduser(),
        fit=shared_settings(given, dict.fromkeys(given, "")),
        solutions=solutions,
        pb=None if has_no_beams else files_of([n for n in as_list(pb) if n.lower() != "auto"]),
        pbcor=pbcor,
        pblimit=float(pblimit),
        template=existing(template) if template else None,
        limits=parse_limits(reject, scale != "none"),
        fluxscale=scale,
        fluxcolumns=fluxcolumns,
        deblur=deblur == "yes" or (deblur == "auto" and (bool(solutions) or words != ["none"])),
        scheduler=scheduler,
        report=Path(report).expanduser() if report else None,
        overwrite=overwrite,
    )
    return make_mosaic(settings)
