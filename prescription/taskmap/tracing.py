"""The patches of equal rate in a lattice of blocks or cells, as polygons.

GDAL's own tracing leaves out the points where a third patch meets an edge. Without them,
neighbours part or overlap once they are projected.
"""

from __future__ import annotations

import numpy as np
import shapely

from prescription.arrays import Floats, Geometries, Ints
from prescription.taskmap.layouts import Blocks, Raster

# A piece has four edges, which run anticlockwise round it. Where each starts, as (major, minor):
_EDGE_STARTS = np.array([[0, 0], [0, 1], [1, 1], [1, 0]])


def components(size: int, pairs: Ints) -> Ints:
    """For each of `size` nodes, the number of the group that `pairs` (two rows) join it to."""
    parent: Ints = np.arange(size)
    while (pairs := pairs[:, parent[pairs[0]] != parent[pairs[1]]]).size:
        ends = parent[pairs]
        np.minimum.at(parent, ends.max(axis=0), ends.min(axis=0))
        parent = roots(parent)
    return (np.cumsum(parent == np.arange(size)) - 1)[parent]


def roots(parent: Ints) -> Ints:
    """Where following `parent` from each node ends."""
    while ((grandparent := parent[parent]) != parent).any():
        parent = grandparent
    return parent


def traced(layout: Blocks | Raster, rates: Floats) -> tuple[Geometries, Floats]:
    """A valid polygon in local metres for each patch, with matching edges, and its rate."""
    patch = _patches(rates.reshape(layout.shape))
    padded, width = np.pad(patch, 1, constant_values=-1).ravel(), layout.shape[1] + 2
    cell, side, following = _corners(padded, width)
    order, ring = _cycles(following)
    cell, side = cell[order], side[order]
    major, minor = np.divmod(cell, width) + _EDGE_STARTS[side].T - 1
    rings = shapely.linearrings(np.column_stack(layout.from_index(major, minor)), indices=ring)
    # Edges are in the order of their pieces, so a patch's outer ring is found before its holes.
    owner = padded[cell[np.flatnonzero(np.diff(ring, prepend=-1))]]
    by_owner = np.argsort(owner, kind="stable")
    patch_rates = np.empty(owner.max() + 1)
    patch_rates[patch.ravel()] = rates
    return shapely.polygons(rings[by_owner], indices=owner[by_owner]), patch_rates


def _patches(rates: Floats) -> Ints:
    """Number the patches, by joining each run of equal rates to those it touches above."""
    starts = np.ones(rates.shape, bool)
    starts[:, 1:] = rates[:, 1:] != rates[:, :-1]
    run = np.cumsum(starts, dtype=np.int32).reshape(rates.shape) - 1
    joined = (rates[1:] == rates[:-1]) & (starts[1:] | starts[:-1])
    pairs = np.stack([run[1:][joined], run[:-1][joined]])
    return components(run[-1, -1] + 1, pairs).astype(np.int32)[run]


def _corners(patch: Ints, width: int) -> tuple[Ints, Ints, Ints]:
    """The edges that start at a corner or junction: piece, side, and the next such edge."""
    forward = np.array([1, width, -1, -width])
    right = np.roll(forward, 1)
    differs = [(patch >= 0) & (patch != np.roll(patch, -step)) for step in right]
    edges = np.flatnonzero(np.column_stack(differs))
    cell, side = np.divmod(edges, 4)
    ahead, diagonal = cell + forward[side], cell + forward[side] + right[side]
    # Turning right first keeps a hole that touches the outer ring a ring of its own.
    turns_right = patch[diagonal] == patch[cell]
    straight = ~turns_right & (patch[ahead] == patch[cell])
    turned = np.where(turns_right, diagonal * 4 + (side - 1) % 4, cell * 4 + (side + 1) % 4)
    following = np.searchsorted(edges, np.where(straight, ahead * 4 + side, turned))
    is_corner = np.empty(len(edges), bool)
    is_corner[following] = ~straight | (patch[diagonal] != patch[cell + right[side]])
    next_corner = roots(np.where(is_corner, np.arange(len(edges)), following))[following]
    number = np.cumsum(is_corner) - 1
    return cell[is_corner], side[is_corner], number[next_corner[is_corner]]


def _cycles(following: Ints) -> tuple[Ints, Ints]:
    """The nodes of a permutation cycle by cycle, and the number of the cycle of each."""
    successors, order, ends = following.tolist(), [], []
    for first in range(len(successors)):
        if successors[node := first] < 0:
            continue
        while (successor := successors[node]) >= 0:
            order.append(node)
            successors[node], node = -1, successor
        ends.append(len(order))
    return np.array(order), np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
