"""Reference catalogues: surveys by name, and users' files."""

from iono_casa.surveys.reference import ReferenceCatalogue, load_reference

__all__ = ["ReferenceCatalogue", "load_reference"]
