"""Read and write measurement sets and their calibration tables."""
