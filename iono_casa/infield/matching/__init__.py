"""Pair measured sources with references: vote for the first pairs, then fit and match in turn."""
