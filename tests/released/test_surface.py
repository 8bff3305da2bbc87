"""A program that was written against a release keeps working."""

import json
from pathlib import Path

import public_surface
import pytest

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


def test_results_keep_their_keys_and_kinds_of_value(tmp_path):
    pytest.importorskip("casacore")
    assert missing("results", public_surface.results(tmp_path)) == {}
