"""Markdown tables, and the figures that go in their cells."""

import numpy as np


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def head(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def arcsec(value, digits=1):
    return f"{value:.{digits}f}\N{DOUBLE PRIME}"


def shares(values):
    """The mean of some fractions, and their range."""
    return f"{np.mean(values):.0%} ({np.min(values):.0%} to {np.max(values):.0%})"


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=-1))


COMPARISON = ("iono_casa", "worst field", "fits_warp", "ratio", "inside the stated rms")


def comparison(scores):
    """The cells under COMPARISON, from the `Score` of each of several fields."""
    own, peer, inside = np.transpose(scores)
    errors = [arcsec(one, 2) for one in (own.mean(), own.max(), peer.mean())]
    return *errors, f"{own.mean() / peer.mean():.2f}", shares(inside)
