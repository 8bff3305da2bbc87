"""From snapshots of any pointings to a mosaic. `run.py` has the steps, in order."""
