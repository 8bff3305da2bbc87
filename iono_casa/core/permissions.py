"""Give a rewritten file or table the mode, owner, group and extended attributes that it had."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

# Notes that describe the old content, which the writer of the new content sets for itself.
_OWN_ATTRIBUTES = "user.iono_casa."


@dataclass(frozen=True)
class Permissions:
    """This records who may use one file or folder. Its access lists are among the `attributes`."""

    status: os.stat_result
    attributes: dict[str, bytes]

    @classmethod
    def of(cls, path: Path) -> Permissions:
        """Read a path's permissions, through any link."""
        attributes = {}
        with suppress(OSError, AttributeError):  # Python has no extended attributes on macOS
            for name in os.listxattr(path):
                if not name.startswith(_OWN_ATTRIBUTES):
                    attributes[name] = os.getxattr(path, name)
        return cls(path.stat(), attributes)

    def give_to(self, path: Path) -> None:
        """Give a path these permissions, as far as allowed: only root can change an owner."""
        for owner, group in ((-1, self.status.st_gid), (self.status.st_uid, -1)):
            with suppress(OSError):
                os.chown(path, owner, group)
        for name, value in self.attributes.items():
            with suppress(OSError):
                os.setxattr(path, name, value)
        with suppress(OSError):
            path.chmod(stat.S_IMODE(self.status.st_mode))


def permissions_under(root: Path) -> dict[Path, Permissions]:
    """Return the permissions of a file, or of a table and all it holds, by relative path."""
    found = {}
    for path in _tree(root):
        with suppress(OSError):
            found[path.relative_to(root)] = Permissions.of(path)
    return found


def restore_permissions(root: Path, known: dict[Path, Permissions]) -> None:
    """Give back what `permissions_under` read. New parts of a table follow the table's own."""
    for path in _tree(root):
        like = Path() if path.is_dir() else Path("table.dat")
        old = known.get(path.relative_to(root)) or known.get(like)
        if old and not path.is_symlink() and stat.S_ISDIR(old.status.st_mode) == path.is_dir():
            old.give_to(path)


@contextmanager
def keeping_permissions(table: Path) -> Iterator[None]:
    """Keep the permissions of a table that is changed in place, whose files casacore remakes."""
    known = permissions_under(table)
    try:
        yield
    finally:
        restore_permissions(table, known)


def _tree(root: Path) -> list[Path]:
    return [*root.rglob("*"), root] if root.is_dir() else [root]
