"""A thinned record of where the boom went and what it gave, for playing a run on a map."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hardware_sim.boom import Flows, section_centres_m
from hardware_sim.scenario import Scenario

FORMAT_VERSION = 1

_LEAST_INTERVAL_S = 0.5
_MOST_SAMPLES, _MOST_RATES = 10_000, 160_000
_LEAST_SPEED_M_S = 0.05


class Track:
    """The rate under the centre of each section, at evenly spaced times."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        duration_s = scenario.route.duration_s
        self._centres_m = section_centres_m(scenario.sprayer)
        most = min(_MOST_SAMPLES, _MOST_RATES // len(self._centres_m))
        self._interval_s = math.ceil(duration_s / most / _LEAST_INTERVAL_S) * _LEAST_INTERVAL_S
        self._time_s = np.arange(0, duration_s + 1e-6, self._interval_s)
        self._applied = np.zeros((len(self._time_s), len(self._centres_m)))
        self._count = 0

    def extend(self, flows: Flows, until_s: float) -> None:
        """Add the samples since the last call."""
        new = slice(self._count, int(np.searchsorted(self._time_s, until_s, "right")))
        time_s = self._time_s[new, None]
        speed_m_s = np.abs(self._scenario.route.speed_at(time_s, self._centres_m))
        flow = flows.at(time_s, np.arange(len(self._centres_m)))
        self._applied[new] = flow / np.maximum(speed_m_s, _LEAST_SPEED_M_S)
        self._count = new.stop

    def as_json(self) -> dict[str, Any]:
        """Columns of equal length. Rates have one value for each section, from the left."""
        taskmap, route = self._scenario.taskmap, self._scenario.route
        time_s = self._time_s[: self._count]
        lon, lat = taskmap.field.frame.from_local(*route.place(time_s))
        prescribed = taskmap.rates_at(*route.place(time_s[:, None], self._centres_m))
        decimals = max(3 - math.floor(math.log10(self._scenario.rates_l_ha[1])), 0)
        heading_deg = np.degrees(route.at(route.heading_rad, time_s)).round(1) % 360
        return {
            "version": FORMAT_VERSION,
            "interval_s": self._interval_s,
            "sections_m": list(self._scenario.sprayer.sections_m),
            "rate_unit": taskmap.rate_unit,
            "time_s": time_s.tolist(),
            "lon": lon.round(7).tolist(),
            "lat": lat.round(7).tolist(),
            "heading_deg": heading_deg.round(1).tolist(),
            "speed_m_s": route.speed_at(time_s).round(2).tolist(),
            "applied": self._applied[: self._count].round(decimals).tolist(),
            "prescribed": prescribed.round(decimals).tolist(),
        }
