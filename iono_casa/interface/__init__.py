"""Describe the tasks to the front ends: the command line, CASA, the cabs and the manual."""
