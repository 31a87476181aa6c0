"""The doses that the machine can deliver, and the best of them for each block."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import TypeVar

import numpy as np
from scipy import sparse

from geostats.cores import chunks_of
from prescription.agronomy.economics import Economics
from prescription.agronomy.equations import surviving_share
from prescription.agronomy.tank import Tank
from prescription.base.arrays import Bools, Floats, Ints
from prescription.base.errors import InputError
from prescription.base.messages import Message, joined
from prescription.base.units import VOLUME_RATE
from prescription.decision.expectation import Expectations, States, expected_survival
from prescription.decision.options import Aggregate, DoseOptions
from prescription.taskmap.layouts import OFF_MAP, Blocks
from prescription.taskmap.sprayer import Sprayer

DOSES = np.arange(101) / 100
"""Every dose that is ever considered: whole per cents of the label dose."""

Rules = TypeVar("Rules", bound=DoseOptions)

_LABEL_ROUNDING = 1.01  # A label gives 10 gal/ac as 94 L/ha.
_MAP_STEP_PCT = 5  # Finer steps gain about 0.01 per ha, and multiply the polygons.
_SLIVER_HA = 1e-9  # The area that a block counts as if it holds no cell's centre.


def with_least_water(options: Rules, tank: Tank) -> Rules:
    """The same settings, with no less water than the labels of the tank's products ask for."""
    least_l_ha = tank.least_water_l_ha
    if least_l_ha <= options.least_carrier_l_ha:
        return options
    if least_l_ha > options.carrier * _LABEL_ROUNDING and "carrier" in options.model_fields_set:
        raise InputError(
            "The label of {name} asks for at least {least:.4g} of water, and {--carrier} is "
            "{carrier:.4g}. Raise it.",
            "carrier",
            name=tank.name,
            least=VOLUME_RATE.of(least_l_ha),
            carrier=VOLUME_RATE.of(options.carrier),
        )
    carrier = max(options.carrier, least_l_ha)
    return options.model_copy(update={"carrier": carrier, "min_carrier": least_l_ha})


def rules_for(tank: Tank, options: Rules) -> Rules:
    """The settings for doses of a tank. A label gives its rate or nothing, unless more is asked."""
    options, given = with_least_water(options, tank), options.model_fields_set
    asks_for_less = "min_dose" in given or ("policy" in given and options.policy == "variable")
    if not tank.is_by_label or asks_for_less:
        return options
    policy = options.policy if "policy" in given else "on-off"
    return options.model_copy(update={"policy": policy, "min_dose": 1.0})


@dataclass(frozen=True, eq=False)
class AllowedDoses:
    """Zero, and a band from a floor up to the label dose.

    Attributes:
        map: The doses of a map, which changes dose by changing the flow from one tank.
        uniform: The doses of a uniform plan, which dilutes the tank and keeps its water.
        floor_reason: What sets the least dose of the map.
    """

    map: Floats
    uniform: Floats
    floor_reason: str

    @classmethod
    def of(cls, options: DoseOptions, sprayer: Sprayer, economics: Economics) -> AllowedDoses:
        """The allowed doses. The floor is the greatest of the limits that apply."""
        floors: dict[str, float] = {
            Message("{--min-dose}"): options.min_dose,
            Message("{--min-control}"): _dose_for_control(economics, options.min_control),
        }
        uniform_floor = max(floors.values())
        if options.policy == "on-off":
            floors = {Message("{--policy on-off}"): 1.0}
        elif options.policy == "variable":
            floors["the boom's turn-down"] = 1 / sprayer.turn_down
            if sprayer.kind != "injection":  # Injection keeps its water whatever the dose.
                floors[Message("{--min-carrier}")] = options.least_carrier_l_ha / options.carrier
        floor = max(floors.values())
        reason = joined((name for name, value in floors.items() if value == floor), " and ")
        return cls(_band(floor, _MAP_STEP_PCT), _band(uniform_floor, 1), reason)


@dataclass(frozen=True, eq=False)
class BlockGround:
    """The blocks, with the area and the weed states of the ground under each.

    Attributes:
        area_ha: Sprayable area of each block.
        shares: Sparse (blocks, states): the share of each state in each block.
    """

    blocks: Blocks
    sprayer: Sprayer
    area_ha: Floats
    shares: sparse.csr_array

    @classmethod
    def of(cls, blocks: Blocks, sprayer: Sprayer, states: States) -> BlockGround:
        """Find the cells of each block, splitting cells where blocks are smaller."""
        cells = states.cells
        x_m, y_m = (centres[cells.sprayable] for centres in cells.centres_m)
        state = states.of_cell[cells.sprayable].astype(np.int32)
        offsets_m = _offsets_m(blocks, cells.grid.cell_m)
        areas = sparse.csr_array((blocks.size, states.count), dtype=np.float32)
        for east_m, north_m in product(offsets_m, repeat=2):
            block = np.empty(len(x_m), np.int32)
            for part in chunks_of(len(block)):
                block[part] = blocks.locate(x_m[part] + east_m, y_m[part] + north_m)
            hit = block != OFF_MAP
            part_ha = np.full(hit.sum(), cells.cell_ha / len(offsets_m) ** 2, np.float32)
            areas += sparse.csr_array((part_ha, (block[hit], state[hit])), areas.shape)
        area_ha = areas.sum(axis=1, dtype=np.float64)
        # A sliver at the field's edge holds no cell's centre, yet the boom passes over it.
        donor = _donors(area_ha.reshape(blocks.shape) > 0)
        scale = np.divide(1, area_ha, out=np.zeros_like(area_ha), where=area_ha > 0)
        shares = (sparse.diags_array(scale.astype(np.float32)) @ areas)[donor]
        return cls(blocks, sprayer, np.maximum(area_ha, _SLIVER_HA * (area_ha[donor] > 0)), shares)

    def thinned(self, most_blocks: int) -> BlockGround:
        """About `most_blocks`, from evenly spaced steps along the passes, standing for them all."""
        lanes, steps = self.blocks.shape
        stride = math.ceil(self.blocks.size / most_blocks)
        kept = (np.arange(lanes)[:, None] * steps + np.arange(0, steps, stride)).ravel()
        if stride == 1 or not self.area_ha[kept].any():
            return self
        edges_m = self.blocks.along_edges_m
        blocks = replace(self.blocks, along_edges_m=np.append(edges_m[:-1:stride], edges_m[-1]))
        area_ha = self.area_ha[kept] * self.area_ha.sum() / self.area_ha[kept].sum()
        return BlockGround(blocks, self.sprayer, area_ha, self.shares[kept])

    def average(self, by_state: Floats | Bools) -> Floats:
        """Each block's mean of a value, or of a row of values, that is known for each state."""
        return self.shares @ by_state.astype(np.float32)

    def best(self, sprayed: Bools, merit: Floats) -> Ints:
        """For merits per ha as (blocks, doses), the best doses for the blocks that are sprayed.

        A boom with one rate across its width gives all its open sections the same. It never shuts
        one because a weedier neighbour has raised that rate.
        """
        if self.sprayer.rate_per_section:
            return (1 + merit[:, 1:].argmax(axis=1)) * sprayed
        shape = (-1, len(self.sprayer.sections_m), self.blocks.shape[1], merit.shape[1] - 1)
        gain = (merit[:, 1:] - merit[:, :1]) * (self.area_ha * sprayed)[:, None].astype(np.float32)
        shared = 1 + gain.reshape(shape).sum(axis=1, keepdims=True).argmax(axis=3)
        return (shared * sprayed.reshape(shape[:3])).ravel()


def profit_curves(ground: BlockGround, expectations: Expectations, doses: Floats) -> Floats:
    """Expected profit per ha of each block at each dose."""
    return ground.average(expectations.profit_per_ha[:, expectations.index_of(doses)])


def best_by_state(expectations: Expectations, doses: Floats) -> Floats:
    """The dose of highest expected profit in each state."""
    return doses[expectations.profit_per_ha[:, expectations.index_of(doses)].argmax(axis=1)]


def merit_by_rule(
    rule: Aggregate, ground: BlockGround, expectations: Expectations, doses: Floats
) -> Floats:
    """How well each dose suits each block under an aggregation rule."""
    return _MERITS[rule](ground, expectations, doses)


def _at_mean_density(ground: BlockGround, expectations: Expectations, doses: Floats) -> Floats:
    """Profit if each block's mean density were certain and even (Faechner 2003, eq. 2.22)."""
    states, economics = expectations.states, expectations.economics
    local = economics.with_ground(
        lambda parameter: ground.average(states.by_stratum(parameter)[states.stratum])[:, None]
    )
    survivors_m2 = [
        np.outer(ground.average(mean_m2), surviving_share(doses, weed.response).astype(np.float32))
        for weed, mean_m2 in zip(economics.species, states.mean_m2, strict=True)
    ]
    return local.profit_per_ha(local.harvest(survivors_m2), np.sum(survivors_m2, axis=0), doses)


def _near_mean_optimum(ground: BlockGround, expectations: Expectations, doses: Floats) -> Floats:
    """Nearness to the mean of the cells' own optima (Faechner 2003, section 5.1)."""
    return -((doses - ground.average(best_by_state(expectations, doses))[:, None]) ** 2)


def _reaching_greatest_optimum(
    ground: BlockGround, expectations: Expectations, doses: Floats
) -> Floats:
    """No merit short of the greatest of the cells' own optima, and less the further above it."""
    wants = best_by_state(expectations, doses)[:, None] >= doses
    greatest = np.where(ground.average(wants) > 0, doses, 0).max(axis=1, keepdims=True)
    # Dividing by area lets the smallest block lift a rate that it shares with large ones.
    reached = len(ground.sprayer.sections_m) + 1 - doses
    merit = np.where(doses >= greatest, reached, 0.0)
    return merit / np.maximum(ground.area_ha, _SLIVER_HA)[:, None]


_MERITS: dict[Aggregate, Callable[[BlockGround, Expectations, Floats], Floats]] = {
    "optimum": profit_curves,
    "density": _at_mean_density,
    "mean": _near_mean_optimum,
    "max": _reaching_greatest_optimum,
}


def _offsets_m(blocks: Blocks, cell_m: float) -> Floats:
    """Offsets from a cell's centre that put at least one point in every whole block."""
    smallest_m = min(np.diff(blocks.across_edges_m).min(), np.diff(blocks.along_edges_m).min())
    angle = math.radians(45 if blocks.passes.curve else blocks.passes.heading_deg)
    count = math.ceil(cell_m * (abs(math.sin(angle)) + abs(math.cos(angle))) / smallest_m - 0.01)
    count = max(count, 1)
    return ((np.arange(count) + 0.5) / count - 0.5) * cell_m


def _donors(covered: Bools) -> Ints:
    """For each block, itself if it is covered, or else a covered neighbour if it has one."""
    own = np.arange(covered.size).reshape(covered.shape)
    padded = np.pad(np.where(covered, own, OFF_MAP), 1, constant_values=OFF_MAP)
    donor = padded[1:-1, 1:-1]
    for neighbour in (padded[1:-1, :-2], padded[1:-1, 2:], padded[:-2, 1:-1], padded[2:, 1:-1]):
        donor = np.where(donor == OFF_MAP, neighbour, donor)
    return np.where(donor == OFF_MAP, own, donor).ravel()


def _band(floor: float, step_pct: int) -> Floats:
    floor_pct = max(int(np.ceil(round(floor * 100, 6))), 1)
    return DOSES[np.unique([0, floor_pct, *range(100, floor_pct, -step_pct)])]


def _dose_for_control(economics: Economics, control: float) -> float:
    """The least dose that is expected to kill this share of every species."""
    dose = 0.0
    for weed in economics.species if control else ():
        killed = 1 - expected_survival(weed, DOSES)
        if killed[-1] < control:
            raise InputError(
                "{--min-control} {control:g} cannot be met: the label dose kills "
                "{killed:.1%} of {name}. Lower it, or choose another herbicide.",
                "min_control",
                control=control,
                killed=killed[-1],
                name=weed.name,
            )
        dose = max(dose, float(DOSES[np.argmax(killed >= control)]))
    return dose
