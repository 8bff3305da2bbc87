"""Correct images, by editing the header or by warping the pixels."""
