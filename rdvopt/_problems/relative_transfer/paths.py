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
from rdvopt._missions.path_limits import KeepOut, PathLimit
from rdvopt._native.symbols import plain_slips
from rdvopt._problems.relative_transfer.setting import Setting

_MARGIN = 2e-5  # kept at the samples, so that the path between them can sag a little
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


def outside(cone: ApproachCone, position: Expression, tip: float = 0.0) -> Expression:
    """About how far outside a position is. `tip` rounds the tip off outward."""
    axis = casadi.DM(cone.axis) / math.hypot(*cone.axis)
    rounded_distance = casadi.sqrt(casadi.sumsqr(position) + tip**2) - tip
    return math.cos(cone.half_angle) * rounded_distance - casadi.dot(axis, position)


class Guide(NamedTuple):
    """A first path, which gives each limit its size."""

    times: Array
    states: Array


class Paths(NamedTuple):
    keep_out: float | None
    cone: ApproachCone | None
    own: Callable[[Expression, Expression, Expression], Mapping[str, Any]]

    @property
    def are_limited(self) -> bool:
        return bool(self.keep_out or self.cone or self._own_names())

    def limits(self, guide: Guide) -> list[PathLimit]:
        limits: list[PathLimit] = [KeepOut(self.keep_out)] if self.keep_out else []
        if cone := self.cone:
            final = cone.final or math.inf
            reach = np.linalg.norm(guide.states[guide.times >= guide.times[-1] - final, :3], axis=1).max() or 1.0
            limits.append(PathLimit("approach_cone", lambda t, r, v: outside(cone, r, 1e-6 * reach) <= 0, reach, final))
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

    @classmethod
    def evenly(cls, count: int, setting: Setting, last: float, paths: Paths, guide: Guide) -> "Watch":
        motion, shares = setting.motion, np.linspace(0, 1, count)
        if paths.cone and (final := paths.cone.final) and final < motion.time_at(last):
            begins = motion.anomaly_at(motion.time_at(last) - final)
            shares = np.union1d(shares, (begins - motion.first) / (last - motion.first))
        return cls(shares, guide)

    def crowded_about(self, shares: Array) -> "Watch":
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
        margins = _MARGIN * np.minimum(20 * np.minimum(shares, 1 - shares), 1) ** 2  # none at the ends, which are given
        is_movable = ((shares > 0) | setting.start.is_free) & ((shares < 1) | setting.end.is_free)
        for limit in paths.limits(self.guide):
            kept = np.flatnonzero(is_movable & (seconds >= seconds[-1] - limit.final * (1 + 1e-9))).tolist()
            labels = [f"{seconds[k]:.0f} s" for k in kept]
            limit.impose(
                model, [times[k] for k in kept], [states[k] for k in kept], margin=margins[kept], labels=labels
            )
