"""Faults that can be injected: their names, their timing, and their effect on the bytes."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from hardware_sim.devices.receiver import sentence
from hardware_sim.routes.route import WAIT_S
from prescription.base.errors import InputError
from prescription.base.messages import suggest

FAULTS = {
    "gps-silent": "The receiver sends nothing, though its port stays open.",
    "gps-unplugged": "The receiver's port vanishes.",
    "gps-frozen": "The receiver repeats its last fix, with the same time stamp.",
    "gps-no-fix": "The receiver reports that it has no fix.",
    "gps-poor-fix": "The receiver falls back on dead reckoning.",
    "gps-backlog": "Fixes are held up, and then all arrive at once.",
    "gps-jump": "Positions are 28 m too far from the equator, and still marked as good.",
    "gps-noise": "Random bytes come between sentences, and spoil some.",
    "console-silent": "The console obeys, but its answers do not arrive.",
    "console-blocked": "The console answers, but nothing that is written reaches it.",
    "console-cut": "Its cable is cut beyond the adapter, so the port stays open and is silent.",
    "console-unplugged": "The console's port vanishes; the console carries on as last told.",
    "console-restart": "The console loses power, shuts the boom, and starts afresh.",
    "console-noise": "Random bytes come between the console's answers, and spoil some.",
    "no-flow": "Nothing flows, as with an empty tank.",
    "blocked-section": "Nothing flows through the middle section.",
    "no-speed": "The console reads a speed of zero, and so meters nothing.",
    "reverse": "The driver stops, backs along the track, and drives on. At 0, a start in reverse.",
    "swerve": "The driver weaves a metre to each side, in S-bends 25 m long.",
    "stall": "The controller stands still, and then gets all that came meanwhile. Replays only.",
    "sleep": "The computer sleeps, and what comes meanwhile is lost. Replays only.",
}
COMPUTER_FAULTS = frozenset({"stall", "sleep"})
"""These stop the controller, which a rig cannot do to another program."""
DRIVING_FAULTS = frozenset({"reverse", "swerve"})
"""These change the route, so a recorded log cannot have them."""
DEFAULT_DURATION_S = 10.0

_SECONDS = r"(\d{1,6}(?:\.\d*)?)s?"
_SPEC = re.compile(rf"([^@+]+)(?:@{_SECONDS})?(?:\+{_SECONDS})?")
_FIX = re.compile(rb"\$(..(?:GGA|RMC),[^*$]*)\*..\r?\n?")
_RANDOM_COUNT = 4
_JUMP_MINUTES = 0.015
_SPOILT_SHARE = 0.1


@dataclass(frozen=True)
class Fault:
    """One of `FAULTS`, from `start_s` after the start of the route."""

    name: str
    start_s: float
    duration_s: float = DEFAULT_DURATION_S

    @property
    def end_s(self) -> float:
        """When the fault ends."""
        return self.start_s + self.duration_s


def parse_faults(
    specs: Iterable[str], route_s: float, seed: int, *, recorded: bool = False
) -> tuple[Fault, ...]:
    """Faults from text such as "gps-silent@120+5". Those with no time are spread over the route.

    The name "random" stands for a few faults of any kind, drawn with `seed`.
    """
    specs = [spec.replace(" ", "").lower() for spec in specs]
    names = [name for name in FAULTS if not (recorded and name in DRIVING_FAULTS)]
    faults: list[Fault] = []
    for place, spec in enumerate(specs, 1):
        if spec == "random":
            faults += _random_faults(np.random.default_rng([seed, 2, place]), route_s, names)
            continue
        if not (match := _SPEC.fullmatch(spec)):
            raise InputError(
                "{--fault}: {spec!r} does not fit. Write NAME, NAME@START or NAME@START+DURATION "
                "in seconds, such as gps-silent@120+5.",
                "fault",
                spec=spec,
            )
        name, start, duration = match.groups()
        if name not in FAULTS:
            hint = suggest(name, [*FAULTS, "random"])
            raise InputError(
                "{--fault}: there is no fault called {name!r}. {hint}",
                "fault",
                name=name,
                hint=hint,
            )
        if name not in names:
            raise InputError(
                "{--fault}: {name} changes the route, and {--nmea} fixes it. Leave one out.",
                "fault",
                name=name,
            )
        start_s = float(start) if start else round(route_s * place / (len(specs) + 1), 1)
        if start_s >= route_s:
            raise InputError(
                "{--fault}: {spec} starts after the route has ended, at {route_s:,.0f} s.",
                "fault",
                spec=spec,
                route_s=route_s,
            )
        faults.append(Fault(name, start_s, float(duration or DEFAULT_DURATION_S)))
    return tuple(sorted(faults, key=lambda fault: fault.start_s))


def _random_faults(random: np.random.Generator, route_s: float, kinds: list[str]) -> list[Fault]:
    """Faults of 0.2 to 15 s, which may overlap."""
    names = random.choice(kinds, _RANDOM_COUNT).tolist()
    starts_s = random.uniform(min(WAIT_S / 2, route_s / 2), 0.9 * route_s, _RANDOM_COUNT).round(2)
    durations_s = random.uniform(0.2, 15, _RANDOM_COUNT).round(2)
    return list(map(Fault, names, starts_s.tolist(), durations_s.tolist()))


def with_fix_faults(burst: bytes, active: Collection[str]) -> bytes:
    """A receiver's sentences as the active faults rewrite them."""

    def rewrite(match: re.Match[bytes]) -> bytes:
        fields = match[1].split(b",")
        is_gga = fields[0].endswith(b"GGA")
        lat = 2 if is_gga else 3
        if len(fields) < 12:
            return match[0]
        if "gps-jump" in active and re.fullmatch(rb"\d{4}\.\d+", fields[lat]):
            minutes = int(fields[lat][:2]) * 60 + float(fields[lat][2:]) + _JUMP_MINUTES
            fields[lat] = b"%02d%010.7f" % divmod(round(minutes, 7), 60)
        if "gps-no-fix" in active:
            fields[lat : lat + 4] = [b""] * 4
        if "gps-no-fix" in active or "gps-poor-fix" in active:
            quality, mode = (b"0", b"N") if "gps-no-fix" in active else (b"6", b"E")
            if is_gga:
                fields[6] = quality
            else:
                fields[2], fields[12:13] = b"V", [mode]
        return sentence(b",".join(fields))

    return _FIX.sub(rewrite, burst)


def with_noise(data: bytes, random: np.random.Generator) -> bytes:
    """Put a few random bytes before the data, and sometimes corrupt one of its own."""
    noisy = bytearray(data)
    if noisy and random.random() < _SPOILT_SHARE:
        noisy[random.integers(len(noisy))] ^= int(random.integers(1, 256))
    return random.bytes(int(random.integers(8))) + bytes(noisy)
