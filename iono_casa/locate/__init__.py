"""Locate sources: find them in each snapshot, combine those, and rank their counterparts."""
