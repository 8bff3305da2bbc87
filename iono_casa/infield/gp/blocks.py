"""Choose the small blocks of sightings on which the likelihood is evaluated.

The exact cost grows as n³. Past 200 sightings the likelihood is therefore approximated. For a few
times it is a product of conditionals (Vecchia 1988), in blocks as by Stein, Chi & Welty (2004):

    log p(y) ≈ log p(y_S) + Σ_b [log p(y_b, y_C(b)) - log p(y_C(b))]

S is a sparse sample of the whole field, which constrains the large scales. Each block b is a tile
of the other sightings, and C(b) is the part of S on which it is conditioned. For many times it is
a composite likelihood (Varin, Reid & Firth 2011), whose blocks are a few sources at a few times.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from iono_casa.core.arrays import Floats, Ints
from iono_casa.infield.gp.data import FLOOR, Data, mean_variance
from iono_casa.infield.gp.tiles import split, stratified_sample

# The sizes of S and of a block, and how many near and far members of S condition a block. Larger
# ones come closer to the exact likelihood, at a cost that grows as their cube. Set by hand.
N_SPARSE, _BLOCK_SIZE, _N_NEAR, _N_FAR = 128, 72, 20, 8
# With more times than this, a tile would hold too few sources to show the field.
_MOST_TIMES_IN_TILES = 4
# The kinds of block in time, taken in turn: how many times, from a run of how many, and whether
# the sources are neighbours. Neighbours show the drift and the fine scales; the others, the waves.
_KINDS = ((6, 6, True), (6, 24, False), (3, 3, True), (7, 24, True), (4, 6, False), (8, 80, False))
_WITH_ALL_BANDS = 4
# Ten rounds of those kinds fix the parameters far better than any use of them needs.
_MOST_ROUNDS = 10


class Block(NamedTuple):
    """Rows of the data, of which the first `n_given` only condition the rest."""

    rows: Ints
    n_given: int = 0


def blocks_of(data: Data, xy: Floats, count: int, n_sparse: int) -> list[Block]:
    """Choose about `count` blocks, the same every time. `xy` lays the sightings out on a plane."""
    if len(data) <= n_sparse + _BLOCK_SIZE:
        return [Block(np.arange(len(data)))]
    if len(data.times) > _MOST_TIMES_IN_TILES:
        return _in_time(data, xy, min(-(-count // len(_KINDS)), _MOST_ROUNDS) * len(_KINDS))
    # Chosen without a look at the offsets, so that every model is scored on the same terms.
    noise = mean_variance(np.delete(data.noise_terms, FLOOR, axis=1).sum(axis=1))
    sparse = stratified_sample(xy, noise / data.points.ionospheric**2, n_sparse)
    rest = np.setdiff1d(np.arange(len(data)), sparse)
    tiles, blocks = split(xy[rest], round(len(rest) / _BLOCK_SIZE)), [Block(sparse)]
    for index in np.unique(np.linspace(0, len(tiles) - 1, count).round().astype(int)):
        members = rest[tiles[index].members]
        near = sparse[np.argsort(np.square(xy[sparse] - xy[members].mean(axis=0)).sum(axis=1))]
        given = np.r_[near[:_N_NEAR], near[: _N_NEAR : -(n_sparse - _N_NEAR) // _N_FAR]]
        blocks.append(Block(np.r_[given, members], len(given)))
    return blocks


def _in_time(data: Data, xy: Floats, count: int) -> list[Block]:
    rng, blocks, size = np.random.default_rng(0), [], _BLOCK_SIZE + _N_NEAR + _N_FAR
    n_times, epoch, source = len(data.times), data.points.epochs[1], data.sources[1]
    by_gain, lowest = np.argsort(-data.points.ionospheric, kind="stable"), np.zeros(len(data), bool)
    lowest[by_gain[np.unique((source + 1j * epoch)[by_gain], return_index=True)[1]]] = True
    # Sightings are used no more than about twice, or the prior would lose its say.
    for number in range(min(count, max(2 * len(data) // size, len(_KINDS)))):
        wanted, run, neighbours = _KINDS[number % len(_KINDS)]
        # Another band repeats what the lowest shows, so only one kind of block has them all.
        allowed = lowest if number % len(_KINDS) != _WITH_ALL_BANDS else np.ones(len(data), bool)
        wanted = max(wanted, size * n_times // int(allowed.sum()))
        run = min(max(run, wanted), n_times)
        # The golden ratio spreads the runs evenly over the time.
        first = int((number * 0.618 + 0.5) % 1 * (n_times - run + 1))
        rows = np.flatnonzero(np.isin(epoch, first + rng.permutation(run)[:wanted]) & allowed)
        distance = np.hypot(*(xy[rows] - xy[rng.choice(rows)]).T)
        rank = distance if neighbours else rng.random(data.n_sources)[source[rows]]
        blocks.append(Block(np.sort(rows[np.argsort(rank, kind="stable")[:size]])))
    return blocks
