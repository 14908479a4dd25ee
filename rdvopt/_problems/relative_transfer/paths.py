"""A transfer's limits along the whole path, and the samples at which a model imposes them."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import casadi
import numpy as np
import pydantic

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array, Expression
from rdvopt._errors import InputError, ModelError
from rdvopt._inputs import Angle, Duration, Inputs, Positive, Vector
from rdvopt._missions.path_limits import KeepOut, PathLimit, tapered
from rdvopt._native.symbols import plain_slips
from rdvopt._problems.relative_transfer.setting import Setting

MARGIN = 4e-6  # of a limit's size: kept at the samples, so that the path between them can sag a little
_AT_THE_TIP = 1e-4  # of a cone's reach
_FEW_BREACHES, _WIDEST_MARGIN = 20, 1e-4
_FACES = 12
_AROUND = np.array([-0.6, -0.3, -0.1, 0, 0.1, 0.3, 0.6])  # of a gap between samples: those added about a breach


class ApproachCone(Inputs):
    """A cone with its tip at the target, to stay inside."""

    axis: Vector
    """From the target outward: radial, along-track, normal."""
    half_angle: Positive[Angle]
    """From the axis to the side."""
    final: Positive[Duration] | None = None
    """How long before the end it starts to apply. Left out, it always does."""

    @pydantic.model_validator(mode="after")
    def _is_a_cone(self) -> "ApproachCone":
        if not any(self.axis) or self.half_angle >= math.pi:
            raise InputError("the axis must not be zero, and the half_angle must be below 180 deg.")
        return self


def axes_of(cone: ApproachCone) -> Array:
    """Three rows: along it, and across."""
    axis = np.divide(cone.axis, math.hypot(*cone.axis))
    return np.vstack([axis, np.linalg.svd(axis[np.newaxis])[2][1:]])


def outside(cone: ApproachCone, position: Expression, tip: float = 0.0) -> Expression:
    """About how far outside a position is. `tip` rounds the tip off outward."""
    axis = casadi.DM(cone.axis) / math.hypot(*cone.axis)
    rounded_distance = casadi.sqrt(casadi.sumsqr(position) + tip**2) - tip
    return math.cos(cone.half_angle) * rounded_distance - casadi.dot(axis, position)


class Guide(NamedTuple):
    """A first path, which gives each limit its size."""

    times: Array
    states: Array

    def reach_within(self, cone: ApproachCone) -> float:
        """The farthest that it is from the target while a cone applies, and not much less than it ever is."""
        distances = np.linalg.norm(self.states[:, :3], axis=1)
        is_late = self.times >= self.times[-1] - (cone.final or math.inf)
        return float(max(distances[is_late].max(), 0.1 * distances.max())) or 1.0


def margins_at(shares: Array, margin: float = MARGIN) -> Array:
    return tapered(margin, shares)


def opening(setting: Setting, cone: ApproachCone | None, last: float) -> float:
    """The anomaly from which a cone applies."""
    motion = setting.motion
    begins = motion.time_at(last) - (cone.final if cone and cone.final else math.inf)
    return float(motion.anomaly_at(begins)) if begins > 0 else motion.first


def share_of_opening(setting: Setting, cone: ApproachCone | None, last: float) -> float:
    return (opening(setting, cone, last) - setting.motion.first) / (last - setting.motion.first)


class Paths(NamedTuple):
    keep_out: float | None
    cone: ApproachCone | None
    own: Callable[[Expression, Expression, Expression], Mapping[str, Any]]

    @property
    def are_limited(self) -> bool:
        return bool(self.keep_out or self.cone or self._own_names())

    @property
    def convex_cone(self) -> ApproachCone | None:
        return self.cone if self.cone and self.cone.half_angle <= math.pi / 2 else None

    @property
    def suit_cone_programs(self) -> bool:
        return self.cone is self.convex_cone and not self._own_names()

    def limits(self, guide: Guide, by_chords: bool = False) -> list[PathLimit]:
        limits: list[PathLimit] = []
        if (radius := self.keep_out) and by_chords:
            limits.append(KeepOut(radius))
        elif radius:
            limits.append(PathLimit("keep_out", lambda t, r, v: casadi.norm_2(r) >= radius, radius))
        if cone := self.cone:
            width = guide.reach_within(cone) * math.sin(min(cone.half_angle, math.pi / 2))
            final = cone.final or math.inf
            limits.append(PathLimit("approach_cone", lambda t, r, v: outside(cone, r, 3e-7 * width) <= 0, width, final))
        for name in self._own_names():
            if name in (each.name for each in limits):
                raise ModelError(f"Path constraint {name!r} has the name of a field that is set. Give it another.")
            limit = PathLimit(name, lambda *state, name=name: self.own(*state)[name])
            limit.size = float(np.abs(limit.excess(*guide)).max()) or 1.0
            limits.append(limit)
        return limits

    def _own_names(self) -> list[str]:
        with plain_slips("path_constraints"):
            return list(self.own(casadi.SX.sym("time"), casadi.SX.sym("position", 3), casadi.SX.sym("velocity", 3)))


class Watch(NamedTuple):
    """Where a model imposes the limits, as shares of the whole sweep of anomaly."""

    shares: Array
    guide: Guide
    by_chords: bool = True
    """Whether the lines between the samples keep out of the sphere too, as they must if the samples are few."""
    ranges: tuple[Array, Array] | None = None
    """Shares, and about how far from the target the answer is at each, where that is known."""
    margin: float = MARGIN
    opening: float = 0.0
    """The share at which the cone begins."""

    @classmethod
    def evenly(cls, count: int, setting: Setting, last: float, paths: Paths, guide: Guide) -> "Watch":
        begins = share_of_opening(setting, paths.cone, last)
        return cls(np.union1d(np.linspace(0, 1, count), begins), guide, opening=begins)

    def after(self, shares: Array, worst: float) -> "Watch":
        """With samples about the breaches at these shares, the worst of which is this share of its limit's size.

        Where many paths cost the same, the next would break a limit elsewhere. So many small breaches widen the margin.
        """
        if len(shares) > _FEW_BREACHES and self.margin + worst < _WIDEST_MARGIN:
            return self._replace(shares=np.union1d(self.shares, shares.round(9)), margin=self.margin + 1.5 * worst)
        after = np.clip(np.searchsorted(self.shares, shares), 1, len(self.shares) - 1)
        gaps = self.shares[after] - self.shares[after - 1]
        added = shares[:, np.newaxis] + np.outer(gaps, _AROUND)
        return self._replace(shares=np.union1d(self.shares, np.clip(added, 0, 1).round(9)))

    def impose(
        self,
        model: Model,
        setting: Setting,
        paths: Paths,
        last: float,
        times: Sequence[Expression],
        states: Sequence[Expression],
    ) -> None:
        """`times` and `states` are at the shares. `last` is about the anomaly at the end."""
        motion, shares = setting.motion, self.shares
        seconds = motion.time_at(motion.first + shares * (last - motion.first))
        is_movable = ((shares > 0) | setting.start.is_free) & ((shares < 1) | setting.end.is_free)
        for limit in paths.limits(self.guide, self.by_chords):
            is_kept = is_movable & (seconds >= motion.time_at(last) - limit.final * (1 + 1e-9))
            margins = margins_at(shares, self.margin)
            if self.ranges and (cone := paths.convex_cone) and limit.name == "approach_cone":
                # The margin is one of angle, so that the tip may be reached.
                nearness = np.interp(shares, *self.ranges) / self.guide.reach_within(cone)
                if at_the_tip := np.flatnonzero(is_kept & (nearness < _AT_THE_TIP)).tolist():
                    _impose_the_tip(model, cone, casadi.horzcat(*(states[k][:3] for k in at_the_tip)), limit.size)
                is_kept, margins = is_kept & (nearness >= _AT_THE_TIP), margins * np.minimum(nearness, 1)
            kept = np.flatnonzero(is_kept).tolist()
            labels = [f"{seconds[k]:.0f} s" for k in kept]
            limit.impose(
                model, [times[k] for k in kept], [states[k] for k in kept], margin=margins[kept], labels=labels
            )


def _impose_the_tip(model: Model, cone: ApproachCone, positions: Expression, width: float) -> None:
    """There a cone has no slope for a solver to go by, so a pyramid inside it takes its place."""
    turns, sine, cosine = np.arange(_FACES) * math.tau / _FACES, math.sin(cone.half_angle), math.cos(cone.half_angle)
    inward = np.full(_FACES, -sine * math.cos(math.pi / _FACES))
    faces = np.c_[inward, cosine * np.cos(turns), cosine * np.sin(turns)] @ axes_of(cone)
    model.subject_to("approach_cone_tip", casadi.DM(faces) @ positions <= 2e-7 * width * sine, scale=width)
