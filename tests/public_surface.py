"""Describe what a program can rely on: names, parameters, defaults, flags and result keys.

To record a release, run ``python tests/public_surface.py > tests/released/VERSION.json`` with
that release installed.
"""

import dataclasses
import inspect
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import click
import numpy as np

import iono_casa
from iono_casa import casa, cli, tasks, theory

SAMPLE = Path(__file__).resolve().parent.parent / "test_ms"


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [f"{p.name} {p.kind.name.lower()} {p.default!r}" for p in found]


def signatures():
    """The parameters of every public function, class and method. Other names have none."""
    found = {}
    for module in (iono_casa, tasks, theory, casa):
        for name in module.__all__:
            thing, label = getattr(module, name), f"{module.__name__}.{name}"
            found[label] = parameters(thing) if inspect.isfunction(thing) else []
            if not inspect.isclass(thing) or issubclass(thing, Exception):
                continue
            if dataclasses.is_dataclass(thing) or issubclass(thing, tuple):
                found[label] = parameters(thing)
            for key in vars(thing):
                if not key.startswith("_"):
                    member = getattr(thing, key)
                    found[f"{label}.{key}"] = parameters(member) if callable(member) else []
    return found


def flags():
    """The flags of each command, with their choices, and its bare words in order."""
    context, found = click.Context(cli.command), {}
    for name in cli.command.list_commands(context):
        words, *options = cli.command.get_command(context, name).params
        found[name] = [f"word {k} {word}" for k, word in enumerate(words.metavar.split())]
        for option in options:
            found[name] += [*option.opts, *option.secondary_opts]
            found[name] += [f"{option.opts[0]} {c}" for c in getattr(option.type, "choices", ())]
    return found


def keys_of(value, path=""):
    """Every key of a result, nested ones too, with the kind of value that it holds."""
    if isinstance(value, dict):
        # A key that is a path changes from run to run.
        named = {Path(name).name: item for name, item in value.items()}
        return {key for name, item in named.items() for key in keys_of(item, f"{path}.{name}")}
    if isinstance(value, list):
        return {f"{path} list"}.union(*(keys_of(item, f"{path}[]") for item in value))
    kinds = {str: " text", bool: " flag", type(None): ""}
    return {path, path + kinds.get(type(value), " number")}


def wide_solution(folder, time):
    """A solution over much of the VLA's sky, which is what a sounding needs."""
    rng = np.random.default_rng(0)
    ra, dec = rng.uniform([105, 0], [195, 65], (60, 2)).T
    seen = rng.normal([ra + (150 - ra) / 2000, dec + (34 - dec) / 2000], 5e-4)
    table, path = folder / "wide.csv", folder / "wide.fits"
    np.savetxt(table, np.c_[seen.T, ra, dec], delimiter=",", header="ra,dec,ref_ra,ref_dec")
    tasks.ionofit(matches=table, frequency="74MHz", time=time, site="VLA", solution=path)
    return path


def run_tasks(folder):
    """Run each task in each of its main ways, and give the results by the name of the run."""
    shutil.copytree(SAMPLE, folder, dirs_exist_ok=True)
    image, listed, vis = (folder / n for n in ("field-image.fits", "catalogue.csv", "field.ms"))
    solution, fit = folder / "solution.fits", {"reference": listed}
    sky = {"direction": "J2000 150deg 20deg", "time": "2020-01-08T10:00", "site": "VLA"}
    far = folder / "far.csv"
    far.write_text("ra,dec\n152.0,30.2\n155.6,33.9\n")
    offsets = folder / "offsets.csv"
    offsets.write_text("ra,dec,time,offset_east,offset_north\n150,21,2020-01-08T10:00,20,10\n")
    sky |= {"frequency": "74MHz"}
    copied = shutil.copy(image, folder / "copy-image.fits")
    return {
        "fit": tasks.ionofit(image, solution=solution, **fit),
        "correct": tasks.ionocorrect(image, folder / "a.fits", **fit),
        "correct by theory": tasks.ionocorrect(image, folder / "b.fits", far, ionosphere="iri"),
        "apply to an image": tasks.ionoapply(image, solution, folder / "d.fits", mode="header"),
        "undo": tasks.ionoapply(folder / "d.fits", outfile=folder / "e.fits", undo=True),
        "stack": tasks.ionoapply([image, copied], solution, stack=folder / "stack.fits"),
        "apply to a list": tasks.ionoapply(listed, solution, folder / "f.csv"),
        "apply to an MS": tasks.ionoapply(vis, folder / "ionosphere.fits", folder / "g.ms"),
        "predict": tasks.ionopredict(ionosphere="iri", **sky),
        "transfer": tasks.ionopredict(calibrators=offsets, **sky),
        "report": tasks.ionoreport(solution, folder / "report.html"),
        "budget": tasks.ionobudget("74MHz"),
        "list surveys": tasks.ionocatalog(),
        "register": tasks.ionocatalog("nvss", register=listed),
        "sim": tasks.ionosim(folder / "sim", width="2deg", nsources=20),
        "batch": tasks.ionobatch(image, folder / "batch", workers=1, **fit),
        "stats": tasks.ionostats(solution),
        "sound": tasks.ionosound(wide_solution(folder, sky["time"])),
        **imaging_tasks(folder, vis),
        **mosaic_task(folder, [image, copied], fit),
        **locate_task(folder, image, solution, fit),
    }


def mosaic_task(folder, images, fit):
    """Run ionomosaic, which the releases up to 0.2.0 lack."""
    if not hasattr(tasks, "ionomosaic"):
        return {}
    return {"mosaic": tasks.ionomosaic(images, folder / "mosaic.fits", **fit)}


def locate_task(folder, image, solution, fit):
    """Run ionolocate, which the releases up to 0.2.0 lack."""
    if not hasattr(tasks, "ionolocate"):
        return {}
    given = {"solution": solution, "counterparts": fit["reference"]}
    return {"locate": tasks.ionolocate(image, outfile=folder / "located.csv", **given)}


def imaging_tasks(folder, vis):
    """Run the tasks of the extra `image`, which version 0.1.0 lacks."""
    if not hasattr(tasks, "ionoimage"):
        return {}
    known = folder / "ionosphere.fits"
    grid = {"imsize": 64, "cell": "15arcsec", "niter": 10}
    return {
        "image": tasks.ionoimage(vis, folder / "h.fits", solution=known, **grid),
        "export": tasks.ionoexport(known, vis, folder / "i.h5", facets=4),
    }


def results(found):
    """The keys of each result that `run_tasks` gave."""
    return {name: sorted(keys_of(json.loads(json.dumps(one)))) for name, one in found.items()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.update(IONO_CASA_CACHE=f"{scratch}/cache", IONO_CASA_OFFLINE="1")
        found = results(run_tasks(Path(scratch)))
    surface = {"signatures": signatures(), "flags": flags(), "results": found}
    json.dump(surface, sys.stdout, indent=1)
