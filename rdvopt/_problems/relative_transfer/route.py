"""One cone program under the path's limits: the approach cone as it is, and the sphere as planes that touch it.

Places along a transfer are given as *progress* from 0 to 1, so that a mesh outlives a change of the duration.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rdvopt._arrays import Array, Indices
from rdvopt._errors import NotConvergedError
from rdvopt._missions.cones import ConeSolution, Entries, Rows, cheapest_burns
from rdvopt._missions.linear import LinearTransfer
from rdvopt._models.relative import quadrature
from rdvopt._problems.relative_transfer.paths import ApproachCone, axes_of, margins_at, opening
from rdvopt._problems.relative_transfer.relaxation import OVERLOAD_PRICE, lightening, steps_of
from rdvopt._problems.relative_transfer.setting import Costates, Phases, Setting

Path = Callable[[Array], Array]  # from progress to positions

_OVERLOAD, _TURNS, _SUMS = 0, np.array([1, 2]), 3  # the places of the further unknowns


class Limits(NamedTuple):
    """With no cone, or a radius of zero, where there is none to keep to."""

    cone: ApproachCone | None
    reach: float  # how far from the target the cone is entered
    radius: float

    @property
    def cone_axes(self) -> Array:
        """Three rows. The first less the length of the others is how far inside a position is, in reaches."""
        assert self.cone is not None
        sine, cosine = math.sin(self.cone.half_angle), math.cos(self.cone.half_angle)
        return np.array([[sine], [cosine], [cosine]]) * axes_of(self.cone) / self.reach

    def outside(self, positions: Array) -> Array:
        """Of the cone, in reaches."""
        seen = positions @ self.cone_axes.T
        return np.hypot(seen[:, 1], seen[:, 2]) - seen[:, 0]


@dataclass(frozen=True, eq=False)
class Mesh:
    """What a cone program is posed on."""

    setting: Setting
    limits: Limits
    last: float
    phases: Phases
    nodes: Array
    samples: Array
    """Where the limits are imposed."""
    at_opening: float
    """The progress at which the cone begins to apply; 0 if it always does."""
    power: float = 2.0
    """That of the duration by which the thrust needed is taken to fall."""
    spare: float = 1.5
    """Times a model's margin from the limits, so that its solver starts from a point that is inside."""

    @functools.cached_property
    def opening(self) -> float:
        return opening(self.setting, self.limits.cone, self.last)

    def anomalies(self, progress: Array) -> Array:
        return np.interp(progress, *self._knots)

    def progress(self, anomalies: Any) -> Array:
        return np.interp(anomalies, *self._knots[::-1])

    def shares(self, progress: Array) -> Array:
        """Of the whole sweep of anomaly."""
        first = self.setting.motion.first
        return (self.anomalies(progress) - first) / (self.last - first)

    @functools.cached_property
    def steps(self) -> tuple[LinearTransfer, Array]:
        """And the most delta-v that each can give at the first mass, or in the least time at any."""
        return steps_of(self.setting, self.anomalies(self.nodes), self.phases)

    def placed(self, anomalies: Array) -> tuple[Indices, Array]:
        """The step that each is in, and what that step's burn has done to the constants by then."""
        motion, (transfer, _) = self.setting.motion, self.steps
        steps = np.clip(np.searchsorted(transfer.grid, anomalies, "right") - 1, 0, len(transfer.effects) - 1)
        if self.setting.acceleration is None:
            return steps, transfer.effects[steps]
        points, weights = quadrature(motion, np.c_[transfer.grid[steps], anomalies], 3)
        weights = weights[:, 0] / np.diff(motion.time_at(transfer.grid))[steps, np.newaxis]
        return steps, np.einsum("kp,kpij->kij", weights, motion.control(points[:, 0]))

    @functools.cached_property
    def _knots(self) -> tuple[list[float], list[float]]:
        first = self.setting.motion.first
        if not self.at_opening:
            return [0, 1], [first, self.last]
        return [0, self.at_opening, 1], [first, max(self.opening, first + 1e-4 * (self.last - first)), self.last]


@dataclass(frozen=True, eq=False)
class Route:
    """A burn for each of a mesh's nodes, or with finite thrust for each of its steps."""

    mesh: Mesh
    vectors: Array
    sizes: Array
    limits: Array
    overload: float
    """By what share the thrust would have to be raised; negative if there is thrust to spare."""
    merit: float
    """What was minimised, in m/s: the delta-v with a price on overload, or in the least time the thrust in all."""
    turns: Array
    """The changes of the two phases that it counts on, to first order."""
    costates: Costates
    of_the_cone: Costates
    """Without the jumps that are due to the sphere, so that they give a true bound."""

    @property
    def delta_v(self) -> float:
        return float(self.sizes.sum())

    def positions(self, progress: Array) -> Array:
        anomalies = self.mesh.anomalies(progress)
        steps, effects = self.mesh.placed(anomalies)
        constants = self._before[steps] + np.einsum("kij,kj->ki", effects, self.vectors[steps])
        return np.einsum("kij,kj->ki", self.mesh.setting.motion.to_state(anomalies)[:, :3], constants)

    def spent_by(self, progress: Array) -> Array:
        """With finite thrust."""
        return np.interp(progress, self.mesh.nodes, np.r_[0, np.cumsum(self.sizes)])

    @functools.cached_property
    def _before(self) -> Array:
        """The constants before each burn."""
        setting, phases = self.mesh.setting, self.mesh.phases
        gains = np.einsum("kij,kj->ki", self.mesh.steps[0].effects, self.vectors)
        first = setting.constants(self.mesh.last, phases)[0] + self.turns[0] * setting.start.turning(phases[0])
        return first + np.cumsum(gains, axis=0) - gains


def solved(
    mesh: Mesh, guide: Path | None, earlier: Route | None = None, trust: Any = 0.0, weights: Any = 1.0
) -> Route | None:
    """None if there is no way on this mesh.

    Args:
        mesh: The nodes, the samples, the duration and the phases.
        guide: The planes face it.
        earlier: A like route, whose mass gives the limits on thrust.
        trust: How far each free phase may turn.
        weights: On the burns' sizes.
    """
    try:
        return _Program(mesh, earlier).solved(guide, trust, weights)
    except NotConvergedError:
        return None


class _Program:
    """Its further unknowns are the overload, the turns of the phases, and the sum of the burns before each step."""

    def __init__(self, mesh: Mesh, earlier: Route | None) -> None:
        self._mesh, self._setting = mesh, mesh.setting
        setting, motion = mesh.setting, mesh.setting.motion
        self._transfer, self._limits = mesh.steps
        if earlier and setting.acceleration and setting.last is not None:
            self._limits = self._limits * lightening(setting, earlier.spent_by(mesh.nodes[:-1]))
        size = max(mesh.limits.radius, mesh.limits.reach * bool(mesh.limits.cone))
        self._unit = max(self._transfer.typical_delta_v, 0.1 * motion.mean_motion * size)
        self._count = len(self._transfer.effects)
        self._first = setting.constants(mesh.last, mesh.phases)[0]

    def solved(self, guide: Path | None, trust: Any, weights: Any) -> Route | None:
        mesh, limits, unit = self._mesh, self._mesh.limits, self._unit
        is_quickest = self._setting.last is None
        samples = mesh.samples
        if limits.cone and mesh.opening > self._setting.motion.first:
            samples = np.union1d(samples, mesh.progress(mesh.opening))
        anomalies, margins = mesh.anomalies(samples), mesh.spare * margins_at(mesh.shares(samples))
        places = self._setting.motion.to_state(anomalies)[:, :3]

        at_most, planes = [self._within_trust(trust), self._within_thrust()], None
        if limits.radius and guide:
            normals = guide(samples)
            normals = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300) / limits.radius
            planes = _Positions(anomalies, normals[:, np.newaxis] @ places)
            at_most.append(self._beyond(planes, 1 + margins[:, np.newaxis]))
        sides = in_cones = None
        if limits.cone:
            is_late = anomalies >= mesh.opening - 1e-12 * abs(mesh.last)
            true = limits.cone_axes @ places[is_late]
            narrowing = 1 - np.outer(margins[is_late], [1 / math.sin(limits.cone.half_angle), 0, 0])
            sides = _Positions(anomalies[is_late], true * narrowing[..., np.newaxis], true)
            in_cones = self._beyond(sides, np.zeros(1))

        costs = np.zeros(_SUMS + 6 * self._count)
        costs[_OVERLOAD] = 1.0 if is_quickest else OVERLOAD_PRICE
        weights = weights * np.full(self._count, float(not is_quickest))
        found = cheapest_burns(weights, self._motion(), at_most, costs, self._setting.by_axes, 1e-8, in_cones)
        if not found:
            return None
        overload = unit * found.extras[_OVERLOAD] / self._limits.sum() - is_quickest
        return Route(
            mesh,
            unit * found.vectors,
            unit * found.sizes,
            self._limits,
            overload,
            unit * found.cost,
            found.extras[_TURNS] * (np.asarray(trust) > 0),
            *self._costates(found, planes, sides),
        )

    def _motion(self) -> Rows:
        """Six rows for the start, for each step, and last for the end."""
        setting, phases, count = self._setting, self._mesh.phases, self._count
        whitening, steps, sums = self._transfer.whitening, np.arange(count), np.arange(6 * count)
        turning = np.array([setting.start.turning(phases[0]), -setting.end.turning(phases[1])]) @ whitening.T
        extras = Entries.of_all(
            Entries(-np.ones(6 * count), sums, _SUMS + sums),
            Entries(np.ones(6 * count), sums + 6, _SUMS + sums),
            Entries.of_blocks(turning[..., np.newaxis] / self._unit, [0, 6 * count], _TURNS),
        )
        burns = Entries.of_blocks(whitening @ self._transfer.effects, 6 * steps + 6, 3 * steps)
        return Rows(np.r_[np.zeros(6 * count), whitening @ self._transfer.needed / self._unit], burns, extras=extras)

    def _within_trust(self, trust: Any) -> Rows:
        """A phase that is held is given a little room, since a cone program needs an interior."""
        room = np.maximum(trust, [1e-9, 1e-9])
        return Rows(np.r_[room, room], extras=Entries(np.repeat([1.0, -1.0], 2), np.arange(4), np.tile(_TURNS, 2)))

    def _within_thrust(self) -> Rows:
        """The overload is the sum of the limits, in units, beyond what the engine has."""
        limits = self._limits if self._setting.acceleration else np.zeros(0)
        has = np.minimum(limits / self._unit, 1e3) * (self._setting.last is not None)
        rows = np.arange(len(limits) + 1)
        overload = Entries(-np.r_[limits / limits.sum(), 1], rows, np.full(len(rows), _OVERLOAD))
        return Rows(np.r_[has, 0], sizes=Entries(np.ones(len(limits)), rows[:-1], rows[:-1]), extras=overload)

    def _beyond(self, positions: "_Positions", least: Array) -> Rows:
        """Whose limits less their values are the weighted positions less `least`."""
        steps, effects = self._mesh.placed(positions.anomalies)
        rows, seen = positions.seen.shape[1] * np.arange(len(steps)), -self._unit * positions.seen
        burns = Entries.of_blocks(seen @ effects, rows, 3 * steps)
        sums = Entries.of_blocks(seen @ np.linalg.inv(self._transfer.whitening), rows, _SUMS + 6 * steps)
        return Rows((positions.seen @ self._first - least).ravel(), burns, extras=sums)

    def _costates(self, found: ConeSolution, planes: Any, sides: Any) -> tuple[Costates, Costates]:
        final, prices = found.costates[-6:] @ self._transfer.whitening, self._unit * found.prices
        anomalies, jumps, of_the_cone = [np.zeros(0)], [np.zeros((0, 6))], Costates(final)
        for positions in filter(None, (sides, planes)):  # from the last rows back
            prices, own = np.split(prices, [-positions.seen[..., 0].size])
            own = own.reshape(len(positions.anomalies), -1)
            anomalies.append(positions.anomalies)
            jumps.append(np.einsum("ki,kij->kj", own, positions.seen))
            if positions is sides:
                true = np.einsum("ki,kij->kj", own, sides.without_margin)
                of_the_cone = Costates(final, sides.anomalies, true, 1e-7 * own[:, 0].sum())
        order = np.argsort(np.concatenate(anomalies), kind="stable")
        return Costates(final, np.concatenate(anomalies)[order], np.vstack(jumps)[order]), of_the_cone


class _Positions(NamedTuple):
    """Some weighted sums of the position's parts, at each of some anomalies."""

    anomalies: Array
    seen: Array  # from the constants to those sums
    without_margin: Any = None
