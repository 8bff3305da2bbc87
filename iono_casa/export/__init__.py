"""Turn a solution into antenna phases for each facet, which WSClean and DP3 apply."""
