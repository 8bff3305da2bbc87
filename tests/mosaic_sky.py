"""Simulate overlapping snapshots and measure their mosaic, with none of the package's code."""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from astropy.wcs.utils import proj_plane_pixel_area
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.optimize import least_squares
from scipy.spatial import cKDTree

PIXEL, BEAM = 20.0, 90.0  # arcsec
SIGMA = 1 / np.sqrt(8 * np.log(2))
NOISE = 0.01


@dataclass
class Survey:
    """The files, and the truth: every source, and each snapshot's header, noise and flux scale."""

    folder: Path
    images: list
    reference: Path
    sources: SkyCoord
    fluxes: np.ndarray
    is_listed: np.ndarray
    headers: list
    noises: np.ndarray
    scales: np.ndarray
    is_good: np.ndarray

    def best_noise(self, where):
        """The least noise that the good snapshots allow, in these directions."""
        weight = np.zeros(where.shape)
        for k in np.flatnonzero(self.is_good):
            side = self.headers[k]["NAXIS1"]
            x, y = WCS(self.headers[k]).celestial.world_to_pixel(where)
            inside = (np.minimum(x, y) > -0.5) & (np.maximum(x, y) < side - 0.5)
            weight += inside * (primary_beam(x, y, side) * self.scales[k] / self.noises[k]) ** 2
        with np.errstate(divide="ignore"):
            return weight**-0.5


def primary_beam(x, y, side):
    return 0.5 ** (((x - side / 2) ** 2 + (y - side / 2) ** 2) / (0.36 * side) ** 2)


def header_at(where, side, beam=(BEAM, BEAM, 0.0), minute=0):
    header = fits.Header({"SIMPLE": True, "BITPIX": -32, "NAXIS": 4})
    header.update(NAXIS1=side, NAXIS2=side, NAXIS3=1, NAXIS4=1)
    axes = [
        ("RA---SIN", where.ra.deg, side / 2 + 1, -PIXEL / 3600),
        ("DEC--SIN", where.dec.deg, side / 2 + 1, PIXEL / 3600),
        ("FREQ", 150e6, 1.0, 1e6),
        ("STOKES", 1.0, 1.0, 1.0),
    ]
    for i, values in enumerate(axes, 1):
        keys = (f"{key}{i}" for key in ("CTYPE", "CRVAL", "CRPIX", "CDELT"))
        header.update(zip(keys, values, strict=True))
    header.update(BMAJ=beam[0] / 3600, BMIN=beam[1] / 3600, BPA=beam[2], BUNIT="JY/BEAM")
    header.update(RADESYS="ICRS", LONPOLE=180.0)
    header["DATE-OBS"] = f"2020-01-08T{8 + minute // 60:02d}:{minute % 60:02d}:00"
    header["MJD-OBS"] = 58856 + (8 * 60 + minute) / 1440
    return header


def screen(rng, xy, side, rms_pixels, waves):
    """Offsets in pixels: a shift, and the gradient of waves of these lengths in image widths."""
    angles, phases = rng.uniform(0, 2 * np.pi, (2, 12))
    along = np.c_[np.cos(angles), np.sin(angles)]
    lengths = side * rng.uniform(*waves, 12)
    swell = np.cos(2 * np.pi * (xy @ along.T) / lengths + phases) @ along
    return rms_pixels * (rng.normal(size=2) / 2 + swell / 6**0.5)


def draw(image, xy, fluxes, beam, smear):
    """Add Gaussians that `smear` widens by that ratio of area, keeping their integrals."""
    angle = np.radians(beam[2])
    major, minor = (
        np.array([-np.sin(angle), np.cos(angle)]),
        np.array([np.cos(angle), np.sin(angle)]),
    )
    reach, side = int(3 * beam[0] / PIXEL), len(image)
    for (a, b), flux, wider in zip(xy, fluxes, np.broadcast_to(smear, len(xy)), strict=True):
        if not (-reach < min(a, b) and max(a, b) < side + reach - 1):
            continue
        rows, columns = (
            slice(max(int(c) - reach, 0), min(int(c) + reach + 1, side)) for c in (b, a)
        )
        steps = np.moveaxis(np.mgrid[rows, columns][::-1], 0, -1) - (a, b)
        squares = (steps @ major / beam[0]) ** 2 + (steps @ minor / beam[1]) ** 2
        image[rows, columns] += flux / wider * 0.5 ** (4 * PIXEL**2 * squares / wider)


def simulate(
    folder,
    seed=0,
    *,
    side=320,
    layout=(4, 3),
    spacing=0.42,
    centre=(0.3, -27.0),
    per_image=110,
    offset=35.0,
    waves=(0.8, 2.5),
    ruined=5,
    scale_error=0.0,
    smear=1.0,
    corrected=False,
    beams=True,
):
    """Write snapshots, as WSClean names them, `spacing` widths apart. `ruined` is one's number.

    Beams differ by 25% and noises by a factor of two. `offset` is the rms shift in arcsec, and
    `waves` the range of its wavelengths in image widths. `smear` is every snapshot's blur, or a
    function of pixel x over the width. `corrected` divides by the primary beam, and `beams` writes
    that beam beside the image. Half the sources are listed.
    """
    rng, folder, count = np.random.default_rng(seed), Path(folder), layout[0] * layout[1]
    frame = SkyCoord(*centre, unit="deg").skyoffset_frame()
    width = side * PIXEL / 3600

    def on_sky(xy):
        return SkyCoord(xy[:, 0] * u.deg, xy[:, 1] * u.deg, frame=frame).icrs

    middles = (np.indices(layout).reshape(2, -1).T - (np.array(layout) - 1) / 2) * spacing * width
    half = np.abs(middles).max(axis=0) + 0.75 * width
    places = rng.uniform(-half, half, (int(1.15 * per_image * np.prod(2 * half / width)), 2))
    crowded = cKDTree(places).query_pairs(3.5 * BEAM / 3600, output_type="ndarray")[:, 1]
    sources = on_sky(np.delete(places, crowded, axis=0))
    fluxes = np.minimum(0.25 * rng.uniform(size=len(sources)) ** -1.0, 20)
    is_listed = rng.uniform(size=len(sources)) < 0.5
    reference = folder / "reference.csv"
    rows = np.c_[sources.ra.deg, sources.dec.deg, fluxes][is_listed]
    np.savetxt(reference, rows, delimiter=",", header="ra_deg,dec_deg,flux_jy", comments="")

    noises = NOISE * 2 ** rng.uniform(-0.5, 0.5, count)
    scales = 1 + scale_error * rng.permutation(np.linspace(-1, 1, count))
    sizes = BEAM * 1.25 ** rng.permutation(np.linspace(-0.5, 0.5, count))
    pb = primary_beam(np.arange(side), np.arange(side)[:, None], side).astype("f4")
    images, headers = [], []
    for k, middle in enumerate(on_sky(middles)):
        beam = (sizes[k] * 1.1, sizes[k] / 1.1, rng.uniform(-90, 90))
        headers.append(header_at(middle, side, beam, 2 * k))
        xy = np.transpose(WCS(headers[k]).celestial.world_to_pixel(sources))
        xy += screen(rng, xy, side, offset / PIXEL, waves)
        wider = (
            smear(np.clip(xy[:, 0] / side, 0, 1)) if callable(smear) else np.full(len(xy), smear)
        )
        if k == ruined:
            xy += screen(rng, xy, side, 0.35 * BEAM / PIXEL, waves=(0.03, 0.1))
            wider *= 1.35
        seen = (np.abs(xy - side / 2) < side / 2 + 5).all(axis=1)
        image = gaussian_filter(
            rng.standard_normal((side, side), "f4"), SIGMA * sizes[k] / PIXEL / 2**0.5, mode="wrap"
        )
        image *= noises[k] / image.std()
        apparent = scales[k] * fluxes[seen] * primary_beam(*xy[seen].T, side)
        draw(image, xy[seen], apparent, beam, wider[seen])
        images.append(folder / f"snap{k:03d}-image{'-pb' * corrected}.fits")
        fits.writeto(images[k], (image / pb if corrected else image)[None, None], headers[k])
        if beams:
            fits.writeto(folder / f"snap{k:03d}-beam.fits", pb[None, None], headers[k])
    is_good = np.arange(count) != ruined
    return Survey(
        folder, images, reference, sources, fluxes, is_listed, headers, noises, scales, is_good
    )


def psf_at(path, where):
    """The planes of a PSF map, shape (4, n), at the pixels that Aegean would take."""
    planes, header = fits.getdata(path, header=True)
    x, y = WCS(header, naxis=2).world_to_pixel(where)
    at = (
        np.clip(p + 1, 0, n - 1).astype(int) for p, n in zip((y, x), planes.shape[1:], strict=True)
    )
    return planes[:, next(at), next(at)]


def measure(result, survey, least_snr=60, listed=False):
    """Fit the unlisted sources. Gives their offsets in beams, and ratios to what they should be."""
    image, header = fits.getdata(result["outfile"], header=True)
    image, wcs = image.squeeze(), WCS(header, fix=False).celestial
    noise = survey.best_noise(survey.sources)
    # Sources that an edge cuts are left out.
    around = survey.sources[:, None].directional_offset_by(
        np.arange(8) * 45 * u.deg, 3 * BEAM * u.arcsec
    )
    chosen = (survey.fluxes > least_snr * noise) & np.isfinite(survey.best_noise(around)).all(
        axis=1
    )
    chosen &= listed | ~survey.is_listed
    where, found = survey.sources[chosen], []
    for a, b in zip(*wcs.world_to_pixel(where), strict=True):
        y, x = np.mgrid[round(b) - 7 : round(b) + 8, round(a) - 7 : round(a) + 8]

        def misfit(p, x=x - a, y=y - b, z=image[y, x]):
            dx, dy = x - p[1], y - p[2]
            return (
                p[0] * np.exp(-(p[3] * dx**2 + 2 * p[4] * dx * dy + p[5] * dy**2) / 2) - z
            ).ravel()

        found.append(least_squares(misfit, [image[y, x].max(), 0, 0, 0.3, 0, 0.3], method="lm").x)
    peak, dx, dy, xx, xy, yy = np.transpose(found)
    pixel_area = proj_plane_pixel_area(wcs)
    area = (
        pixel_area
        / SIGMA**2
        / np.sqrt(xx * yy - xy**2)
        / np.prod(psf_at(result["psf"], where)[:2], axis=0)
    )
    peak = peak / survey.fluxes[chosen]
    shift = np.c_[dx, dy] * np.sqrt(pixel_area) * 3600 / BEAM
    return {
        "shift": shift,
        "offset": np.hypot(*shift.T),
        "peak": peak,
        "area": area,
        "flux": peak * area,
    }


def noise_ratios(result, survey):
    """The rms between the sources over the least possible, and over what the weights predict.

    The second is given for the deepest, middle and shallowest third of the mosaic.
    """
    image, header = fits.getdata(result["outfile"], header=True)
    image, wcs = image.squeeze(), WCS(header, fix=False).celestial
    y, x = np.mgrid[: image.shape[0] : 3, : image.shape[1] : 3].reshape(2, -1)
    apart = cKDTree(np.transpose(wcs.world_to_pixel(survey.sources))).query(np.c_[x, y])[0]
    best = survey.best_noise(wcs.pixel_to_world(x, y))
    holes = map_coordinates(gaussian_filter(np.isnan(image) * 1.0, 3), [y, x], order=0)
    clear = (apart > 2.3 * BEAM / PIXEL) & (holes < 1e-3) & np.isfinite(best)
    values, weights = image[y, x][clear], fits.getdata(result["weight"]).squeeze()[y, x][clear]
    thirds = np.array_split((values * weights**0.5)[np.argsort(-weights)], 3)
    return np.std(values / best[clear]), np.array([third.std() for third in thirds])


def figures(result, survey, least_snr=120, listed=False):
    """The figures that docs/accuracy.md states."""
    found, (least, predicted) = (
        measure(result, survey, least_snr, listed),
        noise_ratios(result, survey),
    )
    return {
        "sources": len(found["peak"]),
        "offset rms": np.sqrt(np.mean(found["offset"] ** 2)),
        "median peak": np.median(found["peak"]),
        "lowest peak": found["peak"].min(),
        "noise over least": least,
        "worst weight error": np.abs(predicted - 1).max(),
        "area error of 9 in 10": np.percentile(np.abs(found["area"] - 1), 90),
        "median flux": np.median(found["flux"]),
        "flux scatter": np.std(found["flux"]) / np.mean(found["flux"]),
    }


if __name__ == "__main__":  # the snapshots of docs/tutorials/mosaic.md
    Path(sys.argv[1]).mkdir()
    simulate(sys.argv[1], smear=1.08, scale_error=0.1)
