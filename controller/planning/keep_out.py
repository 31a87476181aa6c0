"""Find the sections that may be about to touch keep-out ground, wherever the boom may be."""

from __future__ import annotations

import math
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
import shapely

from controller.position.mounting import Whereabouts
from controller.position.pose import SLOW_FIXES_S, Points, Pose
from controller.position.tracker import LEAST_SKEW_RAD, MOST_SKEW_RAD
from controller.settings import Settings
from prescription.base.arrays import Floats
from prescription.taskmap import Field

# Rounding must not shut a section that runs exactly along keep-out ground.
_ROUNDING_M = 0.002
_ARC_STEP_RAD = 0.25
# Beside an edge, one test clears a lane that is this much longer and wider than the boom needs.
_LANE_AHEAD_M, _LANE_ASIDE_M = 12.0, 0.06
# After a test that cleared nothing ahead, so much is driven before the next.
_RETRY_M = 3.0
# Judgement: a rate of turn may change by this share of what it has lately been, and this quickly.
_TURN_CHANGE_SHARE, _STEERING_RAD_S2 = 1.5, 0.5
# Judgement: how quickly a tip of the boom gains speed as the driver pulls away or starts to steer.
_TIP_GAIN_M_S2 = 2.0


class Barred(NamedTuple):
    """The sections that must stay shut.

    Attributes:
        sections: A flag for each, or none at all if every one may spray.
        off_map: Whether the whole boom is outside the field.
        by_facing: Whether more than a tip is shut only because the machine may face the other way.
    """

    sections: list[bool]
    off_map: bool = False
    by_facing: bool = False


_NONE = Barred([])


class KeepOut:
    """Says which sections may touch keep-out ground, allowing for all that is not known.

    The outside of the boundary, holes and no-spray ground are all kept clear of alike.
    """

    def __init__(self, field: Field, settings: Settings) -> None:
        self._settings = settings
        self._swing_m, self._arm_m = settings.swing_m, settings.swing_arm_m
        outlines = [shapely.Polygon(part.exterior) for part in field.boundary.geoms]
        self._outline = shapely.union_all(outlines).buffer(
            settings.edge_tolerance_m + _ROUNDING_M, join_style="bevel"
        )
        self._allowed = self._outline.difference(
            field.exclusions.buffer(-_ROUNDING_M, join_style="mitre", mitre_limit=2)
        )
        self._edges = self._allowed.boundary
        shapely.prepare([self._outline, self._allowed, self._edges])
        self._disc = complex(math.inf), 0.0
        self._lane: _Lane | None = None
        self._lane_tried_at = complex(math.inf)
        # GEOS builds its indexes at first use, which must not be at the first fix.
        self._touches(_hulls(np.array([0, 1, 1j]) + complex(*field.boundary.centroid.coords[0])), 1)
        self._clearance_m(0j)

    def barred(
        self, where: Whereabouts, edges: Points, age_s: float, guard_s: float, interval_s: float
    ) -> Barred:
        """The sections that may touch keep-out ground from the last fix until `guard_s` from now.

        `edges` are those of the sections from the boom's centre, `age_s` is the age of the fix,
        and `interval_s` is the time between fixes. A section thus opens only once a fix shows it
        clear, not when it is expected to be: the driver may brake or steer meanwhile.
        """
        pose, to_s = where.pose, age_s + guard_s
        margin_m = self._swing_m + where.error_m
        speed_m_s, swerve_rad = abs(pose.velocity), 0.0
        shut_s = age_s + interval_s + self._settings.off_look_ahead_s
        if where.steering_rad_s or pose.yaw_rad_s or where.skew_rad:
            margin_m += where.steering_rad_s * shut_s * (speed_m_s * shut_s + self._arm_m)
            swerve_rad = _swerve_rad(where, shut_s)
            margin_m += swerve_rad / 2 * speed_m_s * shut_s
        if slow := (unseen_s := max(interval_s, age_s)) > SLOW_FIXES_S:
            # A turn may have begun, which carries the outer tip ahead of where it seems.
            to_s += unseen_s
            margin_m += self._settings.stray_m(unseen_s)
        elif speed_m_s:
            to_s = max(to_s, shut_s + _TIP_GAIN_M_S2 / 2 * shut_s**2 / speed_m_s)
        in_doubt = slow or where.skew_rad or where.turned_round or where.jumped_by
        if not in_doubt and self._known_clear(where, edges, to_s, margin_m, swerve_rad):
            return _NONE

        def touching(case: Whereabouts) -> list[bool]:
            poses = [case.pose]
            if slow and pose.yaw_rad_s:  # Or it may have ended, which moves the tips by metres.
                straight = case.pose.at(case.pivot_m).straightened(interval_s / 2)
                poses.append(straight.at(-case.pivot_m))
            if where.jumped_by:
                poses += [one._replace(position=one.position - where.jumped_by) for one in poses]
            case = case._replace(skew_rad=min(case.skew_rad + swerve_rad, MOST_SKEW_RAD))
            found = [self._swept(one, case, edges, to_s, margin_m, pose.position) for one in poses]
            return reduce(either_section, found)

        sections = touching(where)
        if sections and all(sections):
            swept = pose.place(edges[:: len(edges) - 1], np.array([age_s, to_s]))
            return Barred(sections, not shapely.intersects(self._outline, _hulls(swept.ravel())))
        if where.turned_round:
            both = either_section(sections, touching(where.turned_round))
            return Barred(both, by_facing=sum(both) - sum(sections) > len(both) / 8)
        return Barred(sections)

    def _known_clear(
        self, where: Whereabouts, edges: Points, to_s: float, margin_m: float, swerve_rad: float
    ) -> bool:
        """Whether the boom stays within ground that one test has cleared for many fixes."""
        pose, swung_m = where.pose, abs(where.pivot_m) * swerve_rad
        half_m, ahead_m = edges.item(0).imag, abs(pose.velocity) * to_s
        if self._in_disc(pose.position, half_m + ahead_m + margin_m + swung_m):
            return True
        if pose.yaw_rad_s or swerve_rad:
            return False
        if self._lane and self._lane.holds(pose, half_m, to_s, margin_m):
            return True
        if abs(pose.position - self._lane_tried_at) < _RETRY_M:
            return False
        self._lane_tried_at = pose.position
        length_m, wide_m = ahead_m + _LANE_AHEAD_M, half_m + _LANE_ASIDE_M
        corners = np.add.outer([-_LANE_ASIDE_M, length_m], [1j * wide_m, -1j * wide_m]).ravel()
        if not self._touches(_hulls(pose.position + pose.facing * corners), margin_m):
            self._lane = _Lane(pose.position, pose.facing.conjugate(), length_m, wide_m, margin_m)
            return self._lane.holds(pose, half_m, to_s, margin_m)
        return False

    def _in_disc(self, point: complex, reach_m: float) -> bool:
        centre, radius_m = self._disc
        moved_m = abs(point - centre)
        if moved_m + reach_m >= radius_m and moved_m > max(_RETRY_M, reach_m - radius_m):
            moved_m, radius_m = 0.0, self._clearance_m(point)
            self._disc = point, radius_m
        return moved_m + reach_m < radius_m

    def _clearance_m(self, point: complex) -> float:
        if not shapely.contains_xy(self._allowed, point.real, point.imag):
            return 0.0
        return shapely.shortest_line(self._edges, shapely.points(point.real, point.imag)).length

    def _swept(
        self,
        pose: Pose,
        where: Whereabouts,
        edges: Points,
        to_s: float,
        margin_m: float,
        near: complex,
    ) -> list[bool]:
        """Test the ground that each section will sweep, exactly, against the field's polygons."""
        reach_m = edges.item(0).imag + abs(pose.velocity) * to_s + margin_m
        reach_m += abs(where.pivot_m) * where.skew_rad + abs(pose.position - near)
        if self._in_disc(near, reach_m):
            return []
        turn_rad, skew_rad = abs(pose.yaw_rad_s) * to_s, where.skew_rad
        steps, skews = math.ceil(turn_rad / _ARC_STEP_RAD) or 1, math.ceil(skew_rad / _ARC_STEP_RAD)
        times_s = _shares(steps)[steps:, 0] * to_s
        # An arc bulges beyond its chord by its radius times an eighth of its angle squared.
        margin_m += (
            (edges.item(0).imag * turn_rad + abs(pose.velocity) * to_s) * turn_rad / steps**2 / 8
        )
        if skews:
            margin_m += abs(edges.item(0) - where.pivot_m) * (skew_rad / skews) ** 2 / 8
            turns = np.exp(_shares(skews) * (1j * skew_rad))
            skewed = where.pivot_m + (edges - where.pivot_m) * turns
            points = pose.place(skewed.ravel(), times_s).reshape(-1, len(edges))
        else:
            points = pose.place(edges, times_s)
        corners = np.concatenate([points[:, :-1], points[:, 1:]]).T
        # Hulls are slow to make, and a circle round each section's ground settles most of them.
        middles = corners.sum(axis=1) / corners.shape[1]
        barred = ~shapely.contains_xy(self._allowed, middles.real, middles.imag)
        radii_m = np.abs(corners - middles[:, None]).max(axis=1) + margin_m
        unsure = shapely.dwithin(self._edges, shapely.points(_xy(middles)), radii_m) & ~barred
        if unsure.any():
            barred[unsure] = shapely.dwithin(self._edges, _hulls(corners[unsure]), margin_m)
        return barred.tolist()

    def _touches(self, shapes: shapely.Geometry, margin_m: float) -> np.ndarray:
        touches = ~shapely.covers(self._allowed, shapes)
        return touches | shapely.dwithin(self._edges, shapes, margin_m) if margin_m else touches


def _swerve_rad(where: Whereabouts, shut_s: float) -> float:
    """How far from its expected heading a turning boom may be by the time that a valve shuts.

    A turn may tighten, end or reverse, and the track shows that late. With the tips of a boom far
    from its middle, a few degrees carry them a metre forward or back.
    """
    blind_s = shut_s + where.turn_age_s
    change_rad_s = _TURN_CHANGE_SHARE * (abs(where.pose.yaw_rad_s) + where.steering_rad_s)
    if where.skew_rad:
        change_rad_s += where.unseen_rad_m * abs(where.pose.velocity)
    swerve_rad = min(change_rad_s, _STEERING_RAD_S2 / 2 * blind_s) * blind_s
    return swerve_rad if swerve_rad > LEAST_SKEW_RAD else 0.0


def either_section(first: list[bool], second: list[bool]) -> list[bool]:
    """Combine two lists of section flags with "or". An empty list flags no section."""
    return list(map(max, first, second)) if first and second else first or second


class _Lane(NamedTuple):
    """A rectangle that is `margin_m` clear. Multiplying by `into` turns a vector into its frame."""

    start: complex
    into: complex
    length_m: float
    half_width_m: float
    margin_m: float

    def holds(self, pose: Pose, half_m: float, to_s: float, margin_m: float) -> bool:
        """Whether a boom that drives straight stays within it."""
        tip = 1j * half_m * pose.facing * self.into
        now = (pose.position - self.start) * self.into
        then = now + pose.velocity * to_s * self.into
        return (
            margin_m <= self.margin_m
            and max(abs(now.imag), abs(then.imag)) + abs(tip.imag) <= self.half_width_m
            and min(now.real, then.real) - abs(tip.real) >= -_LANE_ASIDE_M
            and max(now.real, then.real) + abs(tip.real) <= self.length_m
        )


@cache
def _shares(steps: int) -> Floats:
    """A column of numbers from -1 to 1, with so many steps on each side of 0."""
    return np.linspace(-1, 1, 2 * steps + 1)[:, None]


def _hulls(points: Points) -> shapely.Geometry:
    # A hull is valid even where a section pivots about a point within itself.
    return shapely.convex_hull(shapely.linestrings(_xy(points)))


def _xy(points: Points) -> Floats:
    return np.ascontiguousarray(points).view(np.float64).reshape(*points.shape, 2)
