"""Read users' text tables, however they were saved."""
