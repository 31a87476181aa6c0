"""Take samples of the boom's track, for the log, the sprayed ground and the totals."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from itertools import compress
from operator import mul

from controller.events import Sample
from controller.planning.coverage import Coverage
from controller.planning.look_ahead import PLAN_S
from controller.planning.rate_control import FlowMonitor
from controller.position.pose import Pose, heading_of
from controller.position.sighting import Sighting
from controller.settings import Settings
from controller.supervisor import Alarm
from controller.values import value
from prescription.base.field import M2_PER_HA

_SAMPLE_EVERY_S, _IDLE_SAMPLE_EVERY_S = 0.08, 1.0
# The machine is turning when its tips differ in speed from its centre by this share.
_TURNING = 0.2


@value
class _Taken:
    """A sample, and the pose from which it was computed."""

    time_s: float
    sample: Sample
    pose: Pose
    pose_time_s: float


class Sampler:
    """Marks each sample on the coverage, and hands it to `publish`. Call `fit` first.

    Attributes:
        applied_l: All that the samples so far have applied.
        applied_ha: The ground that they applied it to.
    """

    def __init__(self, coverage: Coverage, publish: Callable[[Sample], None]) -> None:
        self._coverage, self._publish = coverage, publish
        self.applied_l = self.applied_ha = 0.0
        self._last: _Taken | None = None

    @property
    def newest(self) -> Sample | None:
        """The last sample, unless its track has ended."""
        return self._last.sample if self._last else None

    def fit(self, settings: Settings, flow: FlowMonitor) -> None:
        """Sample this boom from now on."""
        self._settings, self._flow = settings, flow
        self._half_boom_m = sum(settings.sections_m) / 2

    def sample(self, pose: Pose, seen: Sighting, now_s: float) -> None:
        """Take a sample and check the flow, if one is due. `pose` is the boom's at the last fix."""
        targets = self._flow.targets_l_ha(now_s)
        if self._last:
            last_s, last = self._last.time_s, self._last.sample
            idle = not (pose.velocity or last.speed_m_s or any(targets) or any(last.targets_l_ha))
            if now_s - last_s < (_IDLE_SAMPLE_EVERY_S if idle else _SAMPLE_EVERY_S):
                return
            turning = abs(pose.yaw_rad_s) * self._half_boom_m > _TURNING * pose.speed_m_s
            self._flow.check(targets, now_s - last_s, turning=turning)
        self._take(pose, seen.pose_time_s, now_s, seen.utc_s(now_s), targets, seen)

    def end_track(self, seen: Sighting, now_s: float | None = None) -> None:
        """End the track where valves told to shut at `now_s` will have, or else where it is."""
        if not (taken := self._last):
            return
        if any(taken.sample.targets_l_ha):
            time_s, basis = taken.time_s, (taken.pose, taken.pose_time_s)
            end_s = time_s if now_s is None else now_s + self._settings.off_look_ahead_s
            utc_s = taken.sample.utc_s - time_s  # The receiver's time may have leapt since.
            while (time_s := time_s + PLAN_S) < end_s:
                self._take(*basis, time_s, utc_s + time_s, self._flow.targets_l_ha(time_s), seen)
            self._take(*basis, end_s, utc_s + end_s, (0.0,) * len(taken.sample.sections_m), seen)
        self._last = None
        self._coverage.flush()

    def _take(
        self,
        pose: Pose,
        pose_time_s: float,
        time_s: float,
        utc_s: float,
        targets_l_ha: tuple[float, ...],
        seen: Sighting,
    ) -> None:
        centre, facing = pose.after(time_s - pose_time_s)
        sample = Sample(
            utc_s,
            centre.real,
            centre.imag,
            heading_of(facing),
            pose.speed_m_s,
            seen.fix.quality if seen.fix else 0,
            self._settings.sections_m,
            targets_l_ha,
            self._flow.reported_l_ha(targets_l_ha),
            Alarm.FLOW in self._flow.alarms if self._flow.alarms else False,
        )
        if self._last:
            last_s, last = self._last.time_s, self._last.sample
            ha_per_m = abs(last.speed_m_s) * (time_s - last_s) / M2_PER_HA
            open_m, l_ha_m = _across_boom(last.applied_l_ha, last.sections_m)
            self.applied_ha += ha_per_m * open_m
            self.applied_l += ha_per_m * l_ha_m
        self._last = _Taken(time_s, sample, pose, pose_time_s)
        self._coverage.add(sample)
        self._publish(sample)


@lru_cache(maxsize=1)
def _across_boom(rates_l_ha: tuple[float, ...], widths_m: tuple[float, ...]) -> tuple[float, float]:
    """The width that is spraying, and the sum of rate times width."""
    return sum(compress(widths_m, rates_l_ha)), sum(map(mul, rates_l_ha, widths_m))
