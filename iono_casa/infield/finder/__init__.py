"""Find point sources in an image, strip by strip.

A number for which no source is given was set by hand.
"""
