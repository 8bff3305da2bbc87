"""A program that was written against a release keeps working."""

import json
from pathlib import Path
from types import SimpleNamespace

import public_surface
import pytest
from typeguard import CollectionCheckStrategy, check_type

from iono_casa import tasks
from iono_casa.interface.results.keys import result_keys
from iono_casa.interface.spec import spec_of

RELEASES = [json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))]


def missing(kind, today):
    """What some release had under each name, and today's version lacks."""
    assert RELEASES
    gone = [
        (name, set(items) - set(today.get(name, ())))
        for release in RELEASES
        for name, items in release[kind].items()
    ]
    return {name: sorted(items) for name, items in gone if items or name not in today}


def test_parameters_keep_their_names_places_and_defaults():
    today = public_surface.signatures()
    assert missing("signatures", today) == {}
    for release in RELEASES:
        for name, released in release["signatures"].items():
            by_place = [one for one in released if " positional" in one]
            assert today[name][: len(by_place)] == by_place, name
            added = set(today[name]) - set(released)
            assert [one for one in added if "_empty" in one] == [], f"{name} needs a default"


def test_commands_keep_their_flags_choices_and_bare_words():
    assert missing("flags", public_surface.flags()) == {}


def test_results_keep_their_released_keys_and_match_their_types(tmp_path, monkeypatch):
    pytest.importorskip("casacore")
    pytest.importorskip("radler")
    checked = set()

    def checking(task):
        def run(*args, **kwargs):
            result, strategy = task(*args, **kwargs), CollectionCheckStrategy.ALL_ITEMS
            # This also refuses a key that the type does not describe.
            check_type(result, spec_of(task).result_type, collection_check_strategy=strategy)
            checked.add(task.__name__)
            return result

        return run

    wrapped = {name: checking(getattr(tasks, name)) for name in tasks.__all__}
    monkeypatch.setattr(public_surface, "tasks", SimpleNamespace(**wrapped))
    assert missing("results", public_surface.results(public_surface.run_tasks(tmp_path))) == {}
    assert checked == set(tasks.__all__)


@pytest.mark.parametrize("name", tasks.__all__)
def test_every_result_key_is_described(name):
    task = getattr(tasks, name)
    keys = result_keys(spec_of(task).result_type)
    assert [key.name for key in keys if not key.description] == []
    assert f"\n    {keys[-1].name}" in task.__doc__
