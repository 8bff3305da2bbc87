"""Carry offsets that were measured on calibrators over to a target field.

A number for which no source is given was set by hand. Its comment says what it trades.
"""
