"""Merging patches of equal rate into their neighbours, cheapest first."""

from __future__ import annotations

import heapq
from dataclasses import replace
from functools import partial

import numpy as np
import shapely

from prescription.base.arrays import Bools, Floats, Ints
from prescription.taskmap.layouts import Layout, Raster, Zones
from prescription.taskmap.levels import Loss, boom_groups
from prescription.taskmap.model import TaskMap
from prescription.taskmap.pieces import at_centres
from prescription.taskmap.polygons import components, roots


class Patches:
    """The patches of a map, as they merge.

    A patch only ever takes a neighbour's rate, or 0. Ground at 0 is raised only where it is
    known why it is 0: in another program's map it may be a ditch.
    """

    def __init__(self, taskmap: TaskMap, areas_m2: Floats) -> None:
        self._taskmap, self._on_ground = taskmap, areas_m2 > 0
        self._pairs = _neighbours(taskmap.layout)
        self._swath = boom_groups(taskmap)
        rates, loss = taskmap.rates, Loss.of(taskmap)
        pairs = self._pairs[:, self._on_ground[self._pairs].all(axis=0)]
        same = rates[pairs[0]] == rates[pairs[1]]
        self._patch = components(len(rates), np.hstack([pairs[:, same], self._tied()]))
        self._levels = np.union1d(rates, [0.0])
        levels = np.zeros(self._patch.max() + 1, np.intp)
        levels[self._patch] = np.searchsorted(self._levels, rates)
        self._level: list[int] = levels.tolist()
        self._terms, self._basis = loss.summed(self._patch, areas_m2), loss.basis(self._levels).T
        self._area_m2: list[float] = np.bincount(self._patch, areas_m2).tolist()
        self._may_rise = _may_rise(taskmap, loss)
        fixed = np.bincount(self._patch, ~self._may_rise) > 0
        self._keeps_zero: list[bool] = fixed.tolist()
        self._parent = list(range(len(levels)))
        self._beside: dict[int, set[int]] = {
            patch: set() for patch, area_m2 in enumerate(self._area_m2) if area_m2 > 0
        }
        for one, other in self._patch[pairs[:, ~same]].T.tolist():
            self._beside[one].add(other)
            self._beside[other].add(one)

    def __len__(self) -> int:
        return len(self._beside)

    def merge(self, *, down_to: int = 0, smaller_than_m2: float = np.inf) -> bool:
        """Merge patches under a size until `down_to` are left; return whether any did."""
        queue = [(-np.inf, patch) for patch in sorted(self._beside)]
        changed = False
        while queue and len(self) > down_to:
            _, patch = heapq.heappop(queue)
            if patch not in self._beside or self._area_m2[patch] >= smaller_than_m2:
                continue
            if (move := self._cheapest(patch)) is None:
                continue
            cost, level = move
            # Costs in the queue go stale as neighbours merge, so each is checked at its turn.
            if queue and cost > queue[0][0]:
                heapq.heappush(queue, (cost, patch))
                continue
            changed = True
            # A neighbour that absorbs the patch keeps its own place in the queue.
            if self._join(patch, level) == patch:
                heapq.heappush(queue, (cost, patch))
        return changed

    def result(self) -> TaskMap:
        """The map as it now stands."""
        old = self._taskmap.rates
        root = roots(np.array(self._parent))[self._patch]
        rates = np.where(self._on_ground, self._levels[np.array(self._level)[root]], 0.0)
        if (swath := self._swath) is not None:
            # Filled gaps take the rate that the rest of the boom has there.
            kept, highest = np.zeros((2, swath.max() + 1))
            np.maximum.at(kept, swath, np.where(old > 0, rates, 0.0))
            np.maximum.at(highest, swath, rates)
            rates = np.where(rates > 0, np.where(kept > 0, kept, highest)[swath], 0.0)
        # A piece just off the field may still clip a corner of it, and must not stand alone.
        for off, on in (self._pairs, self._pairs[::-1]):
            free = self._may_rise[off] | (old[off] > 0)
            edge = ~self._on_ground[off] & self._on_ground[on] & free
            rates[off[edge]] = rates[on[edge]]
        return replace(self._taskmap, rates=rates)

    def _tied(self) -> Ints:
        """Pairs of blocks that share a rate because the boom has only one."""
        if self._swath is None:
            return np.empty((2, 0), np.intp)
        rates = self._taskmap.rates
        sprayed = np.flatnonzero((rates > 0) & self._on_ground)
        sprayed = sprayed[np.argsort(self._swath[sprayed], kind="stable")]
        pairs = np.stack([sprayed[:-1], sprayed[1:]])
        return pairs[:, (np.diff(self._swath[sprayed]) == 0) & (np.diff(rates[sprayed]) == 0)]

    def _cheapest(self, patch: int) -> tuple[float, int] | None:
        own = self._level[patch]
        offered = {self._level[other] for other in self._beside[patch]}
        if not offered and isinstance(self._taskmap.layout, Zones):
            offered = {0}  # An island among ground that no zone covers.
        if not (levels := sorted(offered - {own})) or (own == 0 and self._keeps_zero[patch]):
            return None
        losses = (self._basis[[own, *levels]] @ self._terms[patch]).tolist()
        least, level = min(zip(losses[1:], levels, strict=True))
        return least - losses[0], level

    def _join(self, patch: int, level: int) -> int:
        beside = self._beside
        members = [other for other in sorted(beside[patch]) if self._level[other] == level]
        self._level[patch] = level
        keeper = max([*members, patch], key=lambda member: len(beside[member]))
        for member in {*members, patch} - {keeper}:
            self._parent[member] = keeper
            self._terms[keeper] += self._terms[member]
            self._area_m2[keeper] += self._area_m2[member]
            self._keeps_zero[keeper] |= self._keeps_zero[member]
            for other in beside.pop(member):
                beside[other].discard(member)
                if other != keeper:
                    beside[other].add(keeper)
                    beside[keeper].add(other)
        if not members:
            del beside[patch]  # An island at 0 is one with the ground round it.
        return keeper


def _may_rise(taskmap: TaskMap, loss: Loss) -> Bools:
    """The pieces whose 0 is no ditch: all, given profit curves, or else a grid's outer cells.

    Grids are 0 where a cell's centre is outside the boundary. Along a slanted edge, the corner
    of each such cell would stay a polygon of its own.
    """
    layout, boundary = taskmap.layout, taskmap.field.boundary
    if loss.knots is not None or not isinstance(layout, Raster):
        return np.full(layout.size, loss.knots is not None)
    shapely.prepare(boundary)
    return ~at_centres(layout, partial(shapely.contains_xy, boundary), np.bool_)


def _neighbours(layout: Layout) -> Ints:
    """Pairs of pieces that share an edge, in two rows."""
    if isinstance(layout, Zones):
        rings, zone = shapely.get_rings(layout.polygons, return_index=True)
        xy, ring = shapely.get_coordinates(rings, return_index=True)
        point = np.unique(xy[:, 0] + 1j * xy[:, 1], return_inverse=True)[1]
        start = np.flatnonzero(ring[1:] == ring[:-1])
        ends = np.sort([point[start], point[start + 1]], axis=0)
        edge = ends[0] * len(xy) + ends[1]
        order = np.argsort(edge, kind="stable")
        owner, shared = zone[ring[start[order]]], np.flatnonzero(np.diff(edge[order]) == 0)
        return np.unique([owner[shared], owner[shared + 1]], axis=1)
    number = np.arange(layout.size, dtype=np.int32).reshape(layout.shape)
    across = [number[:-1].ravel(), number[1:].ravel()]
    return np.hstack([across, [number[:, :-1].ravel(), number[:, 1:].ravel()]])
