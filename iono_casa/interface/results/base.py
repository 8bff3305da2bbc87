"""The keys that the result of every task has."""

from typing_extensions import TypedDict


class TaskResult(TypedDict):
    """What every task returns, beside its own figures."""

    summary: list[str]
    """The lines that the command prints."""
    warnings: list[str]
    """Reasons to treat the result with care, as whole sentences."""
