"""Fit the images of a batch as one night.

Each stage is a round of jobs on the batch's scheduler: find every image's sources, make the frame
if the reference is "self", fit the windows, and correct every image with its part of a window.
`plan.py` runs the stages, and `work.py` is what the workers do.
"""
