"""What is added to a planned route: swerves, reverses, and a trailer behind the tractor."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hardware_sim.routes.route import STEP_S, WAIT_S, Route, smooth
from prescription.base.arrays import Floats

Span = tuple[float, float]
"""A start and a duration in seconds."""

# A driver's habits; all are judgement.
_REVERSE_SHARE = 0.5
_BRAKING_S, _GEAR_CHANGE_S = 4.0, 1.0
_SWERVE_M, _SWERVE_LENGTH_M = 1.0, 25.0
_JACKKNIFE_RAD = 1.3


@dataclass(frozen=True)
class Trailer:
    """From the boom forward to the hitch pin, and to the trailer's own axle."""

    hitch_ahead_m: float
    axle_ahead_m: float

    def towed_by(self, rigid: Route) -> Route:
        """The boom's route, given the one that it would take if the hitch were locked straight.

        The wheels do not slip, so the trailer turns by the hitch's sideways motion over the
        drawbar's length. In reverse the driver is taken to keep the trailer following.
        """
        hitch = rigid.behind(-self.hitch_ahead_m)
        drawbar_m = self.hitch_ahead_m - self.axle_ahead_m
        steps = (np.diff(axis).tolist() for axis in (hitch.x_m, hitch.y_m, hitch.heading_rad))
        headings = [heading := float(hitch.heading_rad[0])]
        for east_m, north_m, turn, tractor in zip(*steps, hitch.heading_rad[1:], strict=True):
            if east_m * math.sin(tractor) + north_m * math.cos(tractor) < 0:
                share = min(math.hypot(east_m, north_m) / drawbar_m, 1.0)
                heading += turn + (tractor - heading - turn) * share
            else:  # The midpoint rule.
                first = (east_m * math.cos(heading) - north_m * math.sin(heading)) / drawbar_m
                middle = heading + first / 2
                heading += (east_m * math.cos(middle) - north_m * math.sin(middle)) / drawbar_m
            heading = min(max(heading, tractor - _JACKKNIFE_RAD), tractor + _JACKKNIFE_RAD)
            headings.append(heading)
        return Route(hitch.x_m, hitch.y_m, np.array(headings)).behind(self.hitch_ahead_m)


def with_swerves(route: Route, spans: Iterable[Span]) -> Route:
    """The route of an axle whose driver weaves a metre to each side, as round wet spots."""
    for start_s, duration_s in spans:
        along_m = np.cumsum(np.abs(route.speed_m_s)) * STEP_S
        from_m, to_m = route.at(along_m, np.array([start_s, start_s + duration_s]))
        # Whole waves, which begin and end with no change of heading.
        length_m = _SWERVE_LENGTH_M * max(round((to_m - from_m) / _SWERVE_LENGTH_M), 2)
        phase = np.clip(along_m - from_m, 0, length_m) * math.tau / _SWERVE_LENGTH_M
        fade = np.sin(np.minimum(np.minimum(phase, phase.max() - phase) / 2, math.pi / 2)) ** 2
        right_m = _SWERVE_M * np.sin(phase) * fade
        heading = route.heading_rad
        ahead_m_s = route.speed_m_s - route.yaw_rad_s * right_m
        route = Route(
            route.x_m + right_m * np.cos(heading),
            route.y_m - right_m * np.sin(heading),
            heading + np.arctan2(np.gradient(right_m, STEP_S), np.maximum(ahead_m_s, 1e-3)),
        )
    return route


def reversing_clock(duration_s: float, spans: Iterable[Span]) -> Floats:
    """For each step of a run with reverses, the time on the route that has none.

    At each span the driver brakes, backs along the track at half speed, and drives on. One
    that begins before the first move is a start in reverse, from further along the route.
    """
    pace = np.ones(round(WAIT_S / STEP_S))
    first_s = 0.0
    for start_s, backing_s in sorted(spans):
        rest = np.zeros(round((_BRAKING_S + _GEAR_CHANGE_S) / STEP_S))
        if start_s <= WAIT_S:
            backing_s = min(backing_s, (duration_s - WAIT_S - first_s) / _REVERSE_SHARE)
            first_s += backing_s * _REVERSE_SHARE
        else:
            forward = np.ones(max(round(start_s / STEP_S) - len(pace), len(rest)))
            pace = np.concatenate([pace, forward, rest])
            driven_s = first_s + pace.sum() * STEP_S - WAIT_S
            backing_s = min(backing_s, driven_s / _REVERSE_SHARE)
        back = np.full(max(round(backing_s / STEP_S), 0), -_REVERSE_SHARE)
        pace = np.concatenate([pace, back, rest])
    if first_s:  # The wait is spent where the reverse begins.
        pace[: round(WAIT_S / STEP_S)] = 0
        first_s += WAIT_S
    left_s = duration_s - first_s - pace.sum() * STEP_S
    pace = np.concatenate([pace, np.ones(max(math.ceil(left_s / STEP_S), 0) + 1)])
    eased = smooth(pace, _BRAKING_S / 4 / STEP_S)
    return np.clip(first_s + (np.cumsum(eased) - eased[0]) * STEP_S, 0, duration_s)


def on_clock(route: Route, clock_s: Floats) -> Route:
    """The route as it is driven by `reversing_clock`."""
    return Route(*(route.at(axis, clock_s) for axis in (route.x_m, route.y_m, route.heading_rad)))
