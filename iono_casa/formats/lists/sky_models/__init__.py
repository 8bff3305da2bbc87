"""The sky models of calibration and simulation programs, one module for each format."""
