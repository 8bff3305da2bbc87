"""The types of the plain dicts that tasks return, with one module for each task or family.

Each key is followed by a string that describes it, from which the task reference is made. These
modules do not postpone their annotations, and import nothing that is slow to load.
"""
