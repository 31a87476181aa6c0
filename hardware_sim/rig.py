"""Run the simulated machine in real time on two ports, for any program to drive."""

from __future__ import annotations

import math
import select
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Self

import numpy as np

from controller.settings import sections_for
from hardware_sim.devices import DEVICES
from hardware_sim.devices.receiver import sentence
from hardware_sim.faults import COMPUTER_FAULTS
from hardware_sim.machine import Machine
from hardware_sim.options import MountingOptions, ReplayOptions, RigOptions
from hardware_sim.rig_ports import DatagramPort, RigPort, SocketPort, TerminalPort
from hardware_sim.routes.route import STEP_S, WAIT_S, Route
from hardware_sim.scenario import Scenario
from hardware_sim.scoring.scorer import ScoredRun, Scorer
from hardware_sim.simulation import settings_for
from prescription.base.messages import listing
from prescription.taskmap import Sprayer, TaskMap

_SIGNATURE = sentence(b"GPTXT,01,01,02,WEEDRX RIG")
"""Goes before each fix, so that `spray` marks its log as simulated. Other programs ignore it."""
_YARD_S = 2 * 3600.0

_LONGEST_SLEEP_S = 0.05
_SCORE_EVERY_S = 1.0
_PARKED_S = 5.0
"""While parked, the rig repeats the first seconds of its route."""


class Rig:
    """A receiver on `gps_port` and a console on `console_port`. Use it in a `with` block.

    The ports are pseudo-terminals; on Windows, or with `sockets`, they are loopback sockets.
    """

    def __init__(
        self,
        taskmap: TaskMap,
        options: RigOptions | None = None,
        *,
        sockets: bool = False,
        route: Route | None = None,
    ) -> None:
        self.scenario = Scenario.of(taskmap, options or RigOptions(), route)
        with ExitStack() as stack:
            self._gps, self._console = (self._open(n, sockets, stack) for n in ("gps", "console"))
            self._stack = stack.pop_all()
        self.gps_port, self.console_port = self._gps.name, self._console.name

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def check_flags(self) -> list[str]:
        """The flags with which `weedrx check` connects to this rig and suits its nozzles."""
        rate_l_ha, speed_m_s = self.scenario.nozzles_l_ha[1], self.scenario.sprayer.speed_m_s
        usual = {"carrier": f"{rate_l_ha:.3g}L/ha", "speed": f"{speed_m_s * 3.6:.3g}km/h"}
        return self._wiring_flags() + _words(usual)

    def _wiring_flags(self) -> list[str]:
        options = self.scenario.options
        flags = {
            "gps": self.gps_port,
            "gps-baud": options.gps_baud,
            "console": self.console_port,
            "protocol": options.protocol,
        }
        return _words(flags)

    def spray_flags(self) -> list[str]:
        """The flags with which `weedrx spray` connects to this rig and suits its machine."""
        scenario, options = self.scenario, self.scenario.options
        flags: dict[str, object] = {}
        if options.protocol == "raven":
            flags["console-units"] = options.console_units
        if options.protocol.startswith("aog-rc"):
            flags["rate-loops"] = scenario.installation.rate_loops
            flags["valve"], flags["inverted-relays"] = options.valve, options.inverted_relays
        if options.units != "metric":
            flags["units"] = options.units
        for name, field in MountingOptions.model_fields.items():
            if (metres := getattr(options, name)) != field.default:
                flags[name.replace("_", "-")] = f"{metres:g}m"
        if scenario.antenna_right_m:
            flags["antenna-right"] = f"{scenario.antenna_right_m:g}m"
        if options.use_boom:
            flags["use-boom"] = options.use_boom
        made_for = scenario.taskmap.sprayer
        is_other_boom = made_for is None or made_for.sections_m != scenario.sprayer.sections_m
        if is_other_boom and not scenario.imitation:
            flags["boom"] = f"{scenario.sprayer.boom_m:g}m"
            flags["sections"] = _sections_flag(scenario.sprayer, made_for or Sprayer.of())
        if made_for is None or made_for.kind != scenario.sprayer.kind:
            settings = settings_for(scenario, ReplayOptions(protocol=options.protocol))
            flags["look-ahead"] = settings.look_ahead_s
            flags["on-look-ahead"] = settings.on_look_ahead_s
            flags["off-look-ahead"] = settings.off_look_ahead_s
        return self._wiring_flags() + _words(flags)

    def run(
        self,
        stop: threading.Event | None = None,
        *,
        wait: bool = True,
        tell: Callable[[str], None] = lambda news: None,
    ) -> ScoredRun:
        """Drive the route, or as much of it as there is time for before `stop` is set.

        With `wait`, the machine stays parked until something is written to the console, but for
        no longer than the option `duration`. A run that never began has a `simulated_s` of 0.
        """
        stop = stop or threading.Event()
        for warning in self.scenario.imitation.warnings if self.scenario.imitation else ():
            tell(warning)
        if any(fault.name in COMPUTER_FAULTS for fault in self.scenario.faults):
            tell("A rig cannot stall another program, so stall and sleep are left out.")
        start, zero_s = datetime.now(UTC).replace(microsecond=0), time.monotonic()
        machine = Machine(self.scenario, start)
        scorer = Scorer(self.scenario, machine.boom, _SCORE_EVERY_S)
        end_s, now_s = self.scenario.route.duration_s, 0.0
        heard, faults = False, machine.active
        give_up_s = zero_s + (self.scenario.options.duration or math.inf)
        while not stop.is_set() and now_s < end_s:
            now_s = min(time.monotonic() - zero_s, end_s)
            if self._exchange(machine, now_s) and not heard:
                heard = True
                self._report_connection(tell, max(WAIT_S - now_s, 0))
            parked = wait and not heard
            if parked and time.monotonic() >= give_up_s:
                break
            if parked and now_s >= min(_PARKED_S, end_s):
                start, zero_s, now_s = start + timedelta(seconds=now_s), zero_s + now_s, 0.0
                machine = Machine(self.scenario, start)
                scorer.replace_boom(machine.boom)
            elif not parked and now_s >= scorer.next_s:
                scorer.update(now_s)
            if machine.active != faults:
                faults = machine.active
                tell(f"Faults at {now_s:.1f} s: {', '.join(sorted(faults)) or 'none'}.")
            self._sleep(zero_s + machine.next_s - time.monotonic())
        return scorer.finish(now_s if heard or not wait else 0.0)

    def stand(self, stop: threading.Event, tell: Callable[[str], None]) -> None:
        """Stand in the yard until `stop` is set, and tell which sections spray."""
        machine, zero_s = Machine(in_the_yard(self.scenario), datetime.now(UTC)), time.monotonic()
        end_s = min(self.scenario.options.duration or _YARD_S, _YARD_S)
        spraying: list[str] = []
        while not stop.is_set() and (now_s := time.monotonic() - zero_s) < end_s:
            self._exchange(machine, now_s)
            places = [str(at + 1) for at, is_on in enumerate(machine.boom.valves(now_s)) if is_on]
            if places != spraying:
                spraying = places
                tell(f"Spraying, from the left: {listing(places) or 'nothing'}.")
            self._sleep(zero_s + machine.next_s - time.monotonic())

    def _open(self, name: str, sockets: bool, stack: ExitStack) -> RigPort:
        port: RigPort
        if name == "console" and self.scenario.options.protocol == "aog-rc-udp":
            port = DatagramPort()
        elif sockets or sys.platform == "win32":
            port = SocketPort()
        elif any(fault.name == f"{name}-unplugged" for fault in self.scenario.faults):
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="weedrx-rig-"))
            port = TerminalPort(Path(folder, name))
        else:
            port = TerminalPort()
        stack.callback(port.close)
        return port

    def _exchange(self, machine: Machine, now_s: float) -> bool:
        """Move bytes both ways. Returns whether any came for the console."""
        gps, console = machine.advance(now_s)
        self._gps.plug(machine.gps_plugged)
        self._console.plug(machine.console_plugged)
        self._gps.read()
        orders = self._console.read()
        machine.send(orders, now_s)
        for port, data in ((self._gps, gps and _SIGNATURE + gps), (self._console, console)):
            if data:
                port.write(data)
        return bool(orders)

    def _report_connection(self, tell: Callable[[str], None], standing_s: float) -> None:
        tell(f"Something has connected to the console. Driving off in {standing_s:.0f} s.")
        kind = DEVICES[self.scenario.options.protocol]
        if not self._console.is_set_to(kind.baud, kind.stop_bits):
            tell(
                f"The console's port is not set to {kind.baud} baud, 8N{kind.stop_bits}. "
                "The rig lets that pass, but a real console would not."
            )

    def _sleep(self, seconds: float) -> None:
        seconds = min(max(seconds, 0), _LONGEST_SLEEP_S)
        if waitables := self._gps.waitables() + self._console.waitables():
            select.select(waitables, [], [], seconds)
        else:
            time.sleep(seconds)  # Windows cannot select on nothing.


def _words(flags: Mapping[str, object]) -> list[str]:
    return [word for flag, value in flags.items() for word in (f"--{flag}", str(value))]


def in_the_yard(scenario: Scenario) -> Scenario:
    """The same machine at rest, with its working speed set on the console as a test speed."""
    route, zeros = scenario.route, np.zeros(round(_YARD_S / STEP_S) + 1)
    felt = Route(zeros, np.arange(len(zeros)) * STEP_S * scenario.sprayer.speed_m_s, zeros)
    resting = Route(*(np.full(2, axis[0]) for axis in (route.x_m, route.y_m, route.heading_rad)))
    return replace(scenario, route=felt, tractor=resting, recording=None)


def _sections_flag(sprayer: Sprayer, assumed: Sprayer) -> str:
    """The number of sections if `spray` would get their widths from that, or else each width."""
    count = len(sprayer.sections_m)
    if count == 1 or sections_for(assumed, sprayer.boom_m, count) == sprayer.sections_m:
        return str(count)
    return ",".join(f"{width_m:g}m" for width_m in sprayer.sections_m)
