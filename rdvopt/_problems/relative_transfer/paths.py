"""Constraints along the whole path: imposed at samples, checked between them, and sampled more finely where broken."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi
import numpy as np
import pydantic

from rdvopt._algebra.model import _as_residual
from rdvopt._arrays import Array, Expression
from rdvopt._errors import InputError, ModelError
from rdvopt._inputs import Angle, Duration, Inputs, Positive, Vector
from rdvopt._models import scan
from rdvopt._native.symbols import dense, plain_slips, refuse_nan

TOLERANCE = 1e-6  # of a constraint's size
MARGIN = 2e-5  # kept at the samples, so that the path between them can sag a little


class ApproachCone(Inputs):
    """A cone with its tip at the target, to stay inside."""

    axis: Vector
    """From the target outward: radial, along-track, normal."""
    half_angle: Positive[Angle]
    final: Positive[Duration] | None = None
    """How long before the end it starts to apply. Left out, it always does."""

    @pydantic.model_validator(mode="after")
    def _is_a_cone(self) -> "ApproachCone":
        if not any(self.axis) or self.half_angle >= math.pi:
            raise InputError("the axis must not be zero, and the half_angle must be below 180 deg.")
        return self

    def _outside(self, position: Expression, tip: float = 0.0) -> Expression:
        """About how far outside a position is. `tip` rounds the tip off outward."""
        axis = casadi.DM(self.axis) / math.hypot(*self.axis)
        rounded_distance = casadi.sqrt(casadi.sumsqr(position) + tip**2) - tip
        return math.cos(self.half_angle) * rounded_distance - casadi.dot(axis, position)


class Path(NamedTuple):
    """Holds where `excess(time, state)` is not positive, over the last `final` seconds."""

    excess: casadi.Function
    size: float
    final: float = math.inf


@dataclass(frozen=True)
class Breach:
    name: str
    times: Array
    worst: float


def paths_of(
    keep_out: float | None,
    cone: ApproachCone | None,
    own: Callable[..., Mapping[str, Any]],
    times: Array,
    states: Array,
) -> dict[str, Path]:
    """By name. The states of a first path at some times give each its size."""
    time, state = casadi.SX.sym("time"), casadi.SX.sym("state", 6)

    def path(excess: Expression, size: float | None = None, final: float | None = None) -> Path:
        function = casadi.Function("excess", [time, state], [excess])
        return Path(function, size or float(np.abs(_along(function, times, states)).max()) or 1.0, final or math.inf)

    paths = {}
    if keep_out:
        paths["keep_out"] = path(keep_out - casadi.norm_2(state[:3]), keep_out)
    if cone:
        reach = np.linalg.norm(states[times >= times[-1] - (cone.final or math.inf), :3], axis=1).max() or 1.0
        paths["approach_cone"] = path(cone._outside(state[:3], 1e-6 * reach), reach, cone.final)
    with plain_slips("path_constraints"):
        relations = own(time, state[:3], state[3:])
    for name, relation in relations.items():
        rows = [_as_residual(name, row) for row in casadi.vertsplit(dense(relation))]
        if isinstance(relation, bool) or len(rows) != 1 or rows[0][1]:
            raise ModelError(
                f"Path constraint {name!r} must be one inequality in the time, the position and the velocity."
            )
        refuse_nan(f"Path constraint {name!r}", rows[0][0])
        paths[name] = path(rows[0][0])
    return paths


def breaches(paths: Mapping[str, Path], states_at: Callable[[Array], Array], nodes: Array) -> list[Breach]:
    """Where each constraint is broken most, between the nodes too."""
    found = []
    for name, path in paths.items():
        first = max(nodes[0], nodes[-1] - path.final)

        def excess(times: Array, path: Path = path) -> Array:
            return np.nan_to_num(_along(path.excess, times, states_at(times)), nan=np.inf)

        times, heights = scan.peaks(excess, np.r_[first, nodes[nodes > first]], 3)
        if heights.max() > TOLERANCE * path.size:
            found.append(Breach(name, times[heights > 0], float(heights.max())))
    return found


def _along(function: casadi.Function, times: Array, states: Array) -> Array:
    return function.map(len(times))(times[np.newaxis], states.T).full().ravel()
