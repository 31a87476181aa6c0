"""The inputs of a simulation: map, machine, route and faults."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np

from controller.position.pose import SLOW_FIXES_S
from controller.settings import Settings, sections_for
from hardware_sim.boom import Boom
from hardware_sim.devices import DEVICES
from hardware_sim.devices.aog_rc import MOST_LOOPS
from hardware_sim.devices.base import Installation
from hardware_sim.devices.nmea_log import Recording, read_recording
from hardware_sim.devices.receiver import GRADES, Burst, Receiver
from hardware_sim.faults import Fault, parse_faults
from hardware_sim.imitation import Imitation, imitate
from hardware_sim.options import RigOptions
from hardware_sim.routes.manoeuvres import Trailer, on_clock, reversing_clock, with_swerves
from hardware_sim.routes.planner import plan_route
from hardware_sim.routes.route import STEP_S, Route
from prescription.base.arrays import Floats
from prescription.base.errors import InputError
from prescription.base.units import LENGTH, SPEED
from prescription.taskmap import Sprayer, TaskMap
from prescription.taskmap.model import require_sprayable

RATE_TOLERANCE = 0.1
"""A rate within this share of the map's counts as right."""

_KM_H_PER_M_S = 3.6
_WORKING_M_S = 1.0
# So much more of a route than is driven is kept while its swerves and reverses are added.
_SPARE_S = 30.0
_NAMES = {
    **{word: word.upper() for word in ("pwm", "isobus", "rtk", "sbas")},
    "hardi": "Hardi",
    "raven": "Raven",
    "aog-rc": "AOG_RC",
    "aog-rc-udp": "AOG_RC by UDP",
    "rtk-float": "RTK float",
}


@dataclass(frozen=True, eq=False)
class Scenario:
    """A simulation's options, resolved for one map.

    Attributes:
        route: Of the boom's centre.
        tractor: Where a trailed boom would be with its hitch locked, which places the antenna.
        planned: Whether the route was planned to cover the field, rather than recorded or given.
        cut_short: Whether it ends before its work is done.
    """

    taskmap: TaskMap
    options: RigOptions
    sprayer: Sprayer
    route: Route
    faults: tuple[Fault, ...]
    recording: Recording | None = None
    imitation: Imitation | None = None
    tractor: Route | None = None
    planned: bool = False
    cut_short: bool = False

    @classmethod
    def of(cls, taskmap: TaskMap, options: RigOptions, route: Route | None = None) -> Scenario:
        """Choose the machine, and plan or read its route unless one is given."""
        require_sprayable(taskmap)
        imitation = recording = None
        if options.descriptor:
            usual = _sprayer(taskmap, options.model_copy(update={"boom": None, "sections": None}))
            imitation = imitate(options.descriptor, options, usual)
            ahead_m = imitation.wiring.antenna_ahead_m
            if ahead_m and not options.antenna_ahead and options.axle_ahead is None:
                options = options.model_copy(update={"antenna_ahead": ahead_m})
        elif options.device:
            raise InputError(
                "{--device} picks a machine from {--descriptor}. Give that too.", "device"
            )
        sprayer = imitation.sprayer if imitation else _sprayer(taskmap, options)
        _check_console(sprayer, options)
        margin_m, planned = _margin_m(taskmap, sprayer, options), route is None and not options.nmea
        if route is None and options.nmea:
            if options.axle_ahead is not None:
                raise InputError(
                    "A recorded log is taken to come from an antenna over the axle. Leave out "
                    "{--axle-ahead}.",
                    "axle_ahead",
                )
            recording = read_recording(
                options.nmea,
                taskmap.field.frame,
                latency_s=options.latency,
                antenna_ahead_m=options.antenna_ahead,
            )
            route = recording.route
            working = route.speed_m_s[route.speed_m_s > _WORKING_M_S]
            if options.speed is None and len(working):
                sprayer = replace(sprayer, speed_m_s=float(np.quantile(working, 0.75)))
        elif route is None:
            route = plan_route(
                taskmap.field,
                sprayer,
                taskmap.passes,
                headlands=options.headlands,
                margin_m=margin_m,
            )
            route = route.behind(_axle_m(options))
        end_s = options.duration or math.inf
        lasts_s = route.until(min(end_s, route.duration_s)).duration_s
        faults = parse_faults(options.fault, lasts_s, options.seed, recorded=bool(recording))
        if end_s + _SPARE_S < route.duration_s:
            route = route.until(end_s + _SPARE_S + end_s * any(f.name == "reverse" for f in faults))
        route, tractor = _driven(route, options, faults)
        if cut_short := end_s < route.duration_s:
            route, tractor = route.until(end_s), tractor and tractor.until(end_s)
        return cls(
            taskmap,
            options,
            sprayer,
            route,
            faults,
            recording,
            imitation,
            tractor,
            planned,
            cut_short,
        )

    @property
    def installation(self) -> Installation:
        """How the console is set up."""
        wiring = self.imitation.wiring if self.imitation else None
        return replace(_installation(self.sprayer, self.options), wiring=wiring)

    @property
    def antenna_right_m(self) -> float:
        """From the machine's centre line right to the antenna, which is in line with mid-boom."""
        return self.imitation.wiring.right_m if self.imitation else 0.0

    @property
    def rates_l_ha(self) -> tuple[float, float]:
        """The map's least and greatest rate above 0."""
        return _span(self.taskmap.rates)

    @cached_property
    def nozzles_l_ha(self) -> tuple[float, float]:
        """The rates for which nozzles are fitted: the map's, or the span that suits most of it."""
        least, greatest = self.rates_l_ha
        if greatest <= (1 + RATE_TOLERANCE) * self.sprayer.turn_down * least:
            return least, greatest
        west_m, south_m, east_m, north_m = self.taskmap.field.boundary.bounds
        rates = self.taskmap.rates_at(*np.mgrid[west_m:east_m:100j, south_m:north_m:100j])
        rates = np.sort(rates[rates > 0])
        if not len(rates):
            return least, greatest
        lowest = np.searchsorted(rates, rates / self.sprayer.turn_down)
        top = np.argmax(np.arange(len(rates)) - lowest)
        return _span(rates[lowest[top] : top + 1])

    @property
    def receiver(self) -> Receiver:
        """The simulated receiver."""
        options = self.options
        return Receiver(
            GRADES[options.receiver],
            options.fix_rate,
            options.latency,
            options.antenna_ahead,
            options.dual_antenna,
            options.antenna_height,
            options.roll,
        )

    def bursts(self, start: datetime) -> Iterator[Burst]:
        """What the receiver sends, if the route begins at `start` (UTC)."""
        if self.recording:
            return iter(self.recording.bursts)
        frame = self.taskmap.field.frame
        return self.receiver.bursts(self.tractor or self.route, frame, start, self.options.seed)

    def describe(self) -> str:
        """The machine in one line."""
        options, sprayer = self.options, self.sprayer
        receiver = f"{_name(options.receiver)} receiver at {options.fix_rate:g} Hz"
        title = self.imitation.wiring.descriptor.title if self.imitation else ""
        return f"{title}: " * bool(title) + (
            f"{_name(sprayer.kind)} boom of {LENGTH.show(sprayer.boom_m, options.units, '.3g')} in "
            f"{len(sprayer.sections_m)} sections, {_name(options.protocol)} console, "
            f"{f'positions from {options.nmea.name}' if options.nmea else receiver}, "
            f"{SPEED.show(sprayer.speed_m_s * _KM_H_PER_M_S, options.units, '.3g')}"
        )


def _axle_m(options: RigOptions) -> float:
    return options.antenna_ahead if options.axle_ahead is None else options.axle_ahead


def _margin_m(taskmap: TaskMap, sprayer: Sprayer, options: RigOptions) -> float:
    """How far from keep-out ground a driver who has read the manual keeps the boom's tips."""
    mounting = options.mounting_settings()
    settings = Settings.for_map(taskmap, options.protocol, sprayer=sprayer, **mounting)
    interval_s = 1 / options.fix_rate
    stray_m = settings.stray_m(interval_s) if interval_s > SLOW_FIXES_S else 0.0
    # Once for the controller's margin, and once for the error that it is there for.
    error_m = 2 * settings.position_error_of(GRADES[options.receiver].quality)
    return min(settings.swing_m + stray_m + error_m, sprayer.boom_m / 4)


def _driven(
    rigid: Route, options: RigOptions, faults: tuple[Fault, ...]
) -> tuple[Route, Route | None]:
    """The routes of the boom and of any tractor, with the driver's swerves and reverses."""

    def spans(name: str) -> list[tuple[float, float]]:
        return [(fault.start_s, fault.duration_s) for fault in faults if fault.name == name]

    clock_s = reversing_clock(rigid.duration_s, spans("reverse")) if spans("reverse") else None
    if swerves := spans("swerve"):
        if clock_s is not None:
            last = len(clock_s) - 1
            swerves = [(clock_s[min(round(at_s / STEP_S), last)], for_s) for at_s, for_s in swerves]
        rigid = with_swerves(rigid.behind(-_axle_m(options)), swerves).behind(_axle_m(options))
    routes = [rigid]
    if options.hitch_ahead is not None:
        routes.insert(0, Trailer(options.hitch_ahead, options.trailer_axle_ahead).towed_by(rigid))
    if clock_s is not None:
        routes = [on_clock(route, clock_s) for route in routes]
    return routes[0], routes[1] if len(routes) > 1 else None


def _span(rates: Floats) -> tuple[float, float]:
    rates = rates[rates > 0]
    return (float(rates.min()), float(rates.max())) if len(rates) else (1.0, 1.0)


def _name(choice: str) -> str:
    return _NAMES.get(choice, choice)


def _sprayer(taskmap: TaskMap, options: RigOptions) -> Sprayer:
    """The map's own machine, changed only where the options say."""
    own = taskmap.sprayer or Sprayer.of()
    least, greatest = _span(taskmap.rates)
    if taskmap.sprayer is None and greatest > own.turn_down * least:
        own = Sprayer.of("pwm")
    return replace(
        Sprayer.of(options.sprayer) if options.sprayer not in (None, own.kind) else own,
        sections_m=sections_for(own, options.boom, options.sections),
        speed_m_s=options.speed / _KM_H_PER_M_S if options.speed else own.speed_m_s,
    )


def _installation(sprayer: Sprayer, options: RigOptions) -> Installation:
    count = len(sprayer.sections_m)
    most = max(loops for loops in range(1, MOST_LOOPS + 1) if count % loops == 0)
    loops = options.rate_loops or (most if sprayer.rate_per_section else 1)
    return Installation(
        options.console_units,
        loops,
        valve=options.valve,
        inverted_relays=options.inverted_relays == "all",
    )


def _check_console(sprayer: Sprayer, options: RigOptions) -> None:
    """Let the console refuse a boom that it cannot drive, before a route is planned."""
    boom = Boom(sprayer, Route(*np.zeros((3, 2))), (1.0, 1.0))
    DEVICES[options.protocol](boom, _installation(sprayer, options), 0.0)
