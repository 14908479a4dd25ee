"""A steering as variables and constraints: multiple shooting by the native integrator, from node to node."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from rdvopt._algebra.model import Model, is_known
from rdvopt._arrays import Array, Expression
from rdvopt._missions.differenced import DifferencedBlock
from rdvopt._missions.thrust.equations import FREE, LONGITUDE, MASS, TIME, Equations
from rdvopt._missions.thrust.steering import Steering, unit
from rdvopt._models.equinoctial import state_of
from rdvopt._native.integrator import tableau

ACCURACY = 1e-13
_ROUGH = 1e-10
_SLIDING = np.r_[np.full(5, 1e-3), 0.1, 0]  # how much a state may change just by sliding along its orbit
_REACH = 0.5  # radians: the optimum is often flat, and a solver would leap along it
_ALONG = casadi.DM([[0, 1, 0]])


class _Steps(DifferencedBlock):
    """From a case of the steered flow, without its axes, to the last state without its longitude."""

    outputs = len(FREE)

    def __init__(
        self, equations: Equations, steering: Steering, thrust: float, exhaust_velocity: float, is_engine_free: bool
    ) -> None:
        self._flow, self._axes, self._scales = equations.steered, steering.axes, equations.scales(steering.states[0])
        self._steps = 1e-7 * np.r_[self._scales, np.ones(7), thrust, thrust / exhaust_velocity]
        self._is_engine_free = is_engine_free

    def steps(self, inputs: Array) -> Array:
        if self._is_engine_free:
            return self._steps
        is_on, columns = inputs[:, 15:16] > 0, np.arange(inputs.shape[1])
        return self._steps * np.where(is_on, columns < 15, (columns < 9) & (columns != MASS))

    def rough_jacobian(self, inputs: Array) -> Array:
        return self._flow.linearised(with_axes(inputs, self._axes), self._scales, _ROUGH)[1][:, FREE]

    def evaluate(self, inputs: Array) -> tuple[Array, Array]:
        ends, jacobians = self._flow.linearised(with_axes(inputs, self._axes), self._scales, ACCURACY)
        return ends[:, FREE], jacobians[:, FREE]

    def expression(self, inputs: Expression) -> Expression:
        """One step of the integrator's own method."""
        table, case = tableau(), casadi.SX.sym("case", inputs.size2())
        slopes, rest = casadi.SX(8, 0), casadi.vertcat(case[8:], self._axes)
        for stage in range(12):
            state = case[:8] + slopes @ casadi.DM(table[stage, :stage]) if stage else case[:8]
            slopes = casadi.horzcat(slopes, self._flow.function(table[22, stage], state, rest))
        step = casadi.Function("step", [case], [(case[:8] + slopes @ casadi.DM(table[12, :12]))[FREE]])
        return step.map(inputs.size1())(inputs.T).T


def with_axes(inputs: Array, axes: Array) -> Array:
    return np.hstack([inputs, np.broadcast_to(axes, (len(inputs), 9))])


@dataclass(frozen=True, eq=False)
class Written:
    """A stretch of thrust in a model."""

    name: str
    equations: Equations
    steering: Steering
    block: _Steps
    nodes: Expression
    """A row for each."""
    cases: Expression
    """A row of the block's inputs for each step."""

    @property
    def sweep(self) -> Expression:
        return self.nodes[-1, LONGITUDE] - self.nodes[0, LONGITUDE]

    def cartesian(self, state: Expression) -> Expression:
        """The time, the position, the velocity and the mass, from a row of elements."""
        there = state_of(state[:, :6].T, casadi.DM(self.steering.axes), self.equations.mu)
        return casadi.vertcat(state[TIME], there, state[MASS])

    def partway(self, model: Model, name: str, places: Array, slides: Expression = 0) -> list[Expression]:
        """As `cartesian`, at some shares of the sweep, which may slide by shares of their steps."""
        longitudes = self.steering.longitudes
        counted = np.interp(longitudes[0] + places * np.ptp(longitudes), longitudes, np.arange(len(longitudes)))
        steps = np.minimum(counted.astype(int), len(longitudes) - 2)
        cases, shares = self.cases[steps.tolist(), :], casadi.DM(counted - steps) + slides
        reached = cases[:, 9:12] + casadi.repmat(shares, 1, 3) * (cases[:, 12:15] - cases[:, 9:12])
        sweeps = cases[:, 8] * shares
        ends = model.apply(name, self.block, cases[:, :8], sweeps, cases[:, 9:12], reached, cases[:, 15:])
        rows = casadi.horzcat(ends[:, :5], cases[:, LONGITUDE] + sweeps, ends[:, 5:])
        return [self.cartesian(row) for row in casadi.vertsplit(rows)]


def transcribe(
    model: Model, name: str, equations: Equations, steering: Steering, engine: Expression, typical: Array, change: float
) -> Written:
    """`engine` is the thrust and the exhaust velocity, and `typical` their values.

    `change` is the flight's delta-v as a share of its speed.
    """
    states, count = steering.states, len(steering.throttles)
    usual = equations.scales(states[len(states) // 2])
    spent = max(np.ptp(states[:, MASS]), 1e-6 * usual[MASS])
    scales = np.r_[np.full(5, change), usual[TIME] * change**0.5, spent]
    free = model.variable(f"{name}.states", size=(count + 1, 7), guess=states[:, FREE], scale=scales)
    longitudes = _longitudes(model, name, steering)
    nodes = model.output(f"{name}.nodes", casadi.horzcat(free[:, :5], longitudes, free[:, 5:]))
    headings = _headings(model, name, steering)
    throttles = casadi.DM(steering.throttles)
    if steering.is_throttled:
        throttles = model.variable(f"{name}.throttles", size=count, lower=0, upper=1, guess=steering.throttles, scale=1)
    else:
        model.output(f"{name}.throttles", throttles)
    forces = throttles * engine[0] * steering.usable
    cases = casadi.horzcat(
        nodes[:-1, :], casadi.diff(longitudes), headings[:-1, :], headings[1:, :], forces, forces / engine[1]
    )
    block = _Steps(equations, steering, typical[0], typical[1], not is_known(model, cases[:, 15:]))
    ends = model.apply(f"{name}.steps", block, cases)
    model.subject_to(
        f"{name}.continuity", free[1:, :].T == ends.T, scale=np.tile(np.maximum(scales, usual[FREE] * _SLIDING), count)
    )
    model.output(f"{name}.engine", casadi.vertcat(engine[0] * steering.usable, engine[1]))
    model.output(f"{name}.axes", steering.axes)
    return Written(name, equations, steering, block, nodes, cases)


def steering_in(values: Mapping[str, Any], name: str) -> Steering:
    """As it was solved."""
    throttles = np.atleast_1d(values[f"{name}.throttles"])
    is_throttled = bool(((throttles > 0) & (throttles < 1)).any())
    return Steering(
        values[f"{name}.axes"], values[f"{name}.nodes"], unit(values[f"{name}.headings"]), throttles, is_throttled
    )


def cases_of(steering: Steering, thrust: float, exhaust_velocity: float) -> Array:
    """For the steered flow."""
    forces, headings = steering.throttles * thrust, steering.headings
    inputs = (
        steering.states[:-1],
        np.diff(steering.longitudes),
        headings[:-1],
        headings[1:],
        forces,
        forces / exhaust_velocity,
    )
    return with_axes(np.column_stack(inputs), steering.axes)


def _longitudes(model: Model, name: str, steering: Steering) -> Expression:
    """Each node keeps its share of its arc."""
    switches = steering.switches
    guess = steering.longitudes[switches]
    lengths = np.diff(guess)
    arcs = np.where(steering.is_on[switches[:-1]], np.clip(lengths, 1e-4, 0.5), 0.5)
    scales = np.minimum(np.r_[arcs, 0.5], np.r_[0.5, arcs]) ** 0.5
    ends = model.variable(f"{name}.switches", size=len(switches), guess=guess, scale=scales, reach=_REACH)
    model.subject_to(f"{name}.in_order", casadi.diff(ends) >= 0, scale=arcs)
    arc = np.minimum(np.searchsorted(switches, np.arange(len(steering.states)), "right") - 1, len(lengths) - 1)
    even = (np.arange(len(arc)) - switches[arc]) / np.diff(switches)[arc]
    shares = np.where(lengths[arc] > 1e-9, (steering.longitudes - guess[arc]) / np.maximum(lengths[arc], 1e-9), even)
    return ends[arc.tolist()] * casadi.DM(1 - shares) + ends[(arc + 1).tolist()] * casadi.DM(shares)


def _headings(model: Model, name: str, steering: Steering) -> Expression:
    """A row for each node. Those that no thrust reaches are no unknowns."""
    is_on = steering.is_on
    steered = np.flatnonzero(np.r_[is_on, False] | np.r_[False, is_on]).tolist()
    headings = casadi.SX(casadi.repmat(_ALONG, len(steering.states), 1))
    if steered:
        own = model.variable(
            f"{name}.steered", size=(len(steered), 3), guess=steering.headings[steered], scale=1, reach=2.5
        )
        model.subject_to(f"{name}.unit_headings", casadi.sum2(own**2) == 1, scale=1)
        headings[steered, :] = own
    return model.output(f"{name}.headings", headings)
