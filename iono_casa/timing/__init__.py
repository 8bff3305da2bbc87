"""Decide the time of an image or a source list, for fitting and applying alike.

`files.py` reads what a file says of its time. `exposures.py` decides that time before there is a
solution, and `recall.py` looks up the time at which a solution fitted the file.
"""
