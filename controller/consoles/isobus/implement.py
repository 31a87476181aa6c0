"""Find the booms in a pool, and the variables that command them and report on them.

No element number is ever assumed.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from controller.consoles.isobus.descriptor import (
    ACTUAL_RATE,
    ACTUAL_STATE,
    ACTUAL_STATES,
    BIN,
    DEVICE,
    FUNCTION,
    INSTANCE,
    PRACTICE,
    PRESCRIPTION_CONTROL,
    SECTION,
    SECTION_CONTROL,
    STATES_PER_WORD,
    TARGET_RATE,
    TARGET_SEED_RATES,
    TARGET_STATE,
    TARGET_STATES,
    TOTAL_AREA,
    TOTAL_VOLUME,
    Element,
    Pool,
    PoolError,
    Variable,
    device_class,
)

TRACTOR, SPRAYER = 1, 6
# Device classes whose sections are rows, tines or cutters, even if the machine has a spray tank.
OTHER_MACHINES = {
    2: "a tillage implement",
    3: "a tillage implement",
    4: "a planter or seeder",
    7: "a harvester",
    8: "a root harvester",
    9: "a forage machine",
}
_SOWING, _CROP_PROTECTION = 2, 3
_PRACTICES = {1: "fertiliser", _CROP_PROTECTION: "crop protection"}

Served = dict[Variable, tuple[int, ...]]
"""The sections that each variable stands for, counted from the driver's left."""


class NotASprayerError(PoolError):
    """A pool with neither sections nor a volume rate, such as a tractor's."""


@dataclass(frozen=True)
class Implement:
    """Where each command for one boom goes, and where each report comes from.

    Attributes:
        count: Of sections.
        switches: The sections that each state variable sets, lowest bits first.
        states: Likewise for the variables that report them. A later one is the more certain.
        masters: The switches above the sections.
        rates: The sections under each settable rate.
        actual_rates: The sections that each actual rate speaks for.
        channels: The sets of sections that share a rate.
        modes: What must be in automatic.
        totals: The counters of volume and area. Those of one DDI add up.
        parts: The elements that meter the rates, then those above the sections, nearest first.
        other_products: Bins that are left alone.
    """

    count: int
    switches: Served
    states: Served
    masters: tuple[Variable, ...]
    rates: Served
    actual_rates: Served
    channels: tuple[tuple[int, ...], ...]
    modes: tuple[Variable, ...]
    totals: tuple[Variable, ...]
    parts: tuple[Element, ...]
    other_products: tuple[str, ...]

    @property
    def purpose(self) -> str | None:
        """What the pool says that the boom applies."""
        stated = (_PRACTICES.get(part.properties.get(PRACTICE, 0)) for part in self.parts)
        return next(filter(None, stated), None)


@dataclass(frozen=True)
class Boom:
    """Sections that are switched together, in order of element number."""

    name: str
    sections: tuple[Element, ...]


def find_booms(pool: Pool) -> list[Boom]:
    """The booms that can be driven. Raises `PoolError` if there is none."""
    kind = device_class(pool.iso_name)
    has_rate = any(element.variables.get(TARGET_RATE) for element in pool.elements.values())
    if kind == TRACTOR and pool.of_kind(SECTION) and not has_rate:
        raise NotASprayerError("it is a tractor")
    if not pool.of_kind(SECTION):
        error = PoolError if has_rate or kind == SPRAYER else NotASprayerError
        raise error("it has no sections")
    if kind in OTHER_MACHINES:
        lacks = "" if has_rate else ", and takes no volume rate (DDI 1)"
        raise PoolError(f"it is {OTHER_MACHINES[kind]}, not a sprayer{lacks}")
    if not has_rate:
        raise PoolError("it takes no volume rate (DDI 1)")
    groups: dict[Element, list[Element]] = defaultdict(list)
    for section in pool.of_kind(SECTION):
        groups[_boom_of(pool, section)].append(section)
    booms, errors = [], []
    for root, sections in sorted(groups.items(), key=lambda group: group[0].number):
        try:
            describe(pool, sections)
            booms.append(Boom(root.name, tuple(sections)))
        except PoolError as error:
            errors.append(error)
    if not booms:
        raise errors[0]
    return booms


def _boom_of(pool: Pool, section: Element) -> Element:
    """The highest element that switches a section, or else the highest function above it."""
    downward = pool.lineage(section)[::-1]
    switching = (
        part
        for part in downward[:-1]
        if part.variables.get(TARGET_STATES) or part.variables.get(ACTUAL_STATES)
    )
    functions = (part for part in downward if part.kind == FUNCTION)
    return next(switching, None) or next(functions, downward[0])


def describe(pool: Pool, sections: Sequence[Element]) -> Implement:
    """How to drive some sections, given from the left. Raises `PoolError` if that cannot be."""
    # The dictionary fills a word of states from the left, whatever the element numbers are.
    under: dict[Element, list[int]] = defaultdict(list)
    for index, section in enumerate(sections):
        for owner in pool.lineage(section):
            under[owner].append(index)
    owners = sorted(under, key=lambda element: element.number)
    others = set(pool.of_kind(SECTION)).difference(sections)
    shared = {owner for section in others for owner in pool.lineage(section)}
    own = {owner: under[owner] for owner in owners if owner not in shared}

    # Older implements take commands in the variables that newer ones only report in.
    switches = _state_variables(
        own, (TARGET_STATES, ACTUAL_STATES), (TARGET_STATE, ACTUAL_STATE), settable=True
    )
    if len({index for indices in switches.values() for index in indices}) < len(sections):
        raise PoolError("its sections cannot be switched (no settable DDI 290, 161, 289 or 141)")
    states = _state_variables(own, (ACTUAL_STATES,), (ACTUAL_STATE,), settable=False)
    if [part for part in owners if part.kind == SECTION] != list(sections):
        # Only a section's own state would show a machine that fills its words by element number.
        states |= _state_variables(own, (), (ACTUAL_STATE,), settable=False)

    meters, left_alone = _meters(pool, {owner: under[owner] for owner in owners}, shared)
    if any(_sows(part) for part in (*meters, *left_alone, *own)):
        raise PoolError("its sections are the rows of a planter or seeder")
    rates = _served(meters, TARGET_RATE, settable=True)
    channels = _narrowest(rates)
    if sum(map(len, channels.values())) < len(sections):
        raise PoolError("not every section has a settable volume rate (DDI 1)")
    metering = [pool.elements[number] for number, _ in channels]
    above = sorted(
        (owner for owner in owners if owner.kind != SECTION), key=lambda o: -len(pool.lineage(o))
    )
    whole = [owner for owner in above if len(under[owner]) == len(sections) and owner in own]
    return Implement(
        len(sections),
        switches,
        states,
        tuple((part.number, TARGET_STATE) for part in above if part.variables.get(TARGET_STATE)),
        rates,
        _narrowest(_served(meters, ACTUAL_RATE, settable=False)),
        tuple(sorted(channels.values())),
        tuple(
            (part.number, ddi)
            for ddi in (SECTION_CONTROL, PRESCRIPTION_CONTROL)
            for part in meters
            if ddi in part.variables
        ),
        (
            *_counters(TOTAL_VOLUME, metering, [] if left_alone else whole),
            *_counters(TOTAL_AREA, metering, whole),
        ),
        (*metering, *above),
        tuple(part.name or "a second bin" for part in left_alone),
    )


def _sows(part: Element) -> bool:
    is_sowing = part.properties.get(PRACTICE) == _SOWING
    return is_sowing or any(part.variables.get(ddi) for ddi in TARGET_SEED_RATES)


def _state_variables(
    under: dict[Element, list[int]], words: Sequence[int], singles: Sequence[int], *, settable: bool
) -> Served:
    """The best variable for each section: a word of 16, or else the section's own."""
    offers = [
        (element, first + word, indices[at : at + STATES_PER_WORD])
        for first in words
        for element, indices in under.items()
        for word, at in enumerate(range(0, len(indices), STATES_PER_WORD))
        if word < 16
    ]
    offers += [
        (element, ddi, indices)
        for ddi in singles
        for element, indices in under.items()
        if element.kind == SECTION
    ]
    found: Served = {}
    served: set[int] = set()
    for element, ddi, indices in offers:
        usable = element.variables.get(ddi) if settable else ddi in element.variables
        if usable and not served.issuperset(indices):
            found[element.number, ddi] = tuple(indices)
            served.update(indices)
    return found


def _meters(
    pool: Pool, under: dict[Element, list[int]], shared: set[Element]
) -> tuple[dict[Element, list[int]], list[Element]]:
    """The sections of each element that may carry a rate, and the bins that are left alone.

    A bin feeds the sections of its nearest ancestor that has any. Of several, the one that shares
    the boom's instance number is taken, then one for crop protection, then the first.
    """
    bins: dict[Element, list[Element]] = defaultdict(list)
    for part in pool.of_kind(BIN):
        if part not in under:
            fed = next((o for o in pool.lineage(part) if o in under or o in shared), None)
            if fed is not None and fed in under and part not in shared:
                bins[fed].append(part)
    instances = {o.properties.get(INSTANCE) for o in under if o.kind != DEVICE} - {None}
    meters, left_alone = dict(under), []
    for fed, parts in bins.items():
        first, *rest = sorted(
            parts,
            key=lambda part: (
                not part.variables.get(TARGET_RATE),
                part.properties.get(INSTANCE) not in instances,
                part.properties.get(PRACTICE) != _CROP_PROTECTION,
            ),
        )
        meters[first] = under[fed]
        left_alone += [
            part
            for part in rest
            if part.variables.get(TARGET_RATE) or (_sows(part) and fed not in shared)
        ]
    return dict(sorted(meters.items(), key=lambda item: item[0].number)), left_alone


def _served(meters: dict[Element, list[int]], ddi: int, *, settable: bool) -> Served:
    return {
        (part.number, ddi): tuple(indices)
        for part, indices in meters.items()
        if (part.variables.get(ddi) if settable else ddi in part.variables)
    }


def _narrowest(variables: Served) -> Served:
    """Assign each section to the variable that covers the fewest sections."""
    found, served = {}, set[int]()
    for variable, sections in sorted(variables.items(), key=lambda item: len(item[1])):
        if rest := tuple(section for section in sections if section not in served):
            found[variable] = rest
            served.update(rest)
    return found


def _counters(ddi: int, metering: list[Element], whole: list[Element]) -> list[Variable]:
    """The fewest counters that cover this boom's product and nothing else."""
    for parts in sorted([metering, *([part] for part in whole)], key=len):
        if all(ddi in part.variables for part in parts):
            return [(part.number, ddi) for part in parts]
    return []
