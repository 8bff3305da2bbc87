"""Write and read the history lines that record a correction and allow it to be undone.

Outputs of every release must stay readable here, so the wording of these lines is fixed.
"""

from __future__ import annotations

import hashlib
import re
import textwrap
from dataclasses import dataclass, field

from iono_casa.formats.images.base import Edits

_CARD_WIDTH = 72
_STEP = re.compile(r"iono_casa (applied|reversed|undid) ([0-9a-f]{16})")
_OLD_VALUE = re.compile(r"iono_casa was (\w+) (absent|-?\d+\.?\d*(?:e[-+]\d+)?)\s*$")
_DIGEST = re.compile(r"iono_casa header ([0-9a-f]{12})")


@dataclass
class Step:
    """One correction that a history records.

    `identity` is the solution's digest, and `sign` is -1 for an inverse correction. Only a header
    edit has `old_values`, and the `digest` of the values that replaced them.
    """

    identity: str
    sign: int
    old_values: Edits = field(default_factory=dict)
    digest: str = ""


def steps_in(history: list[str]) -> list[Step]:
    """Return the corrections that have not been undone, oldest first."""
    steps: list[Step] = []
    for line in (line for entry in history if "iono_casa" in entry for line in entry.splitlines()):
        if (found := _STEP.search(line)) and found[1] != "undid":
            steps.append(Step(found[2], 1 if found[1] == "applied" else -1))
        elif found and steps:
            steps.pop()
        elif steps and (found := _OLD_VALUE.search(line)):
            steps[-1].old_values[found[1]] = None if found[2] == "absent" else float(found[2])
        elif steps and (found := _DIGEST.search(line)):
            steps[-1].digest = found[1]
    return steps


def times_applied(history: list[str], identity: str) -> int:
    """Count how often a solution is in effect. The count is negative if its inverse is."""
    return sum(step.sign for step in steps_in(history) if step.identity == identity)


def step_lines(identity: str, inverse: bool, mode: str, about: str) -> list[str]:
    """Return the history lines of a correction. `about` is free text for people to read."""
    text = about.encode("unicode_escape").decode("ascii").replace("iono_casa ", "iono-casa ")
    return [
        f"iono_casa {'reversed' if inverse else 'applied'} {identity} in {mode} mode",
        *textwrap.wrap(text, _CARD_WIDTH, initial_indent="  ", subsequent_indent="  "),
    ]


def edit_lines(old: Edits, new: Edits) -> list[str]:
    """Return the lines that an undo needs: the old keyword values, and a digest of the new ones."""
    lines = [
        f"iono_casa was {key} {'absent' if value is None else repr(float(value))}"
        for key, value in old.items()
    ]
    return [*lines, f"iono_casa header {digest_of(new)}"]


def undo_lines(identity: str) -> list[str]:
    """Return the history line that records an undo."""
    return [f"iono_casa undid {identity}"]


def digest_of(values: Edits) -> str:
    """Return a digest of header values that does not depend on the order of the keywords."""
    pairs = sorted((key, v if v is None else float(v) + 0.0) for key, v in values.items())
    return hashlib.sha256(repr(pairs).encode()).hexdigest()[:12]
