"""This package holds the small pieces that every other subpackage uses."""
