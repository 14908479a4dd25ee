"""One low-thrust transfer by successive cone programs, from straight lines in the elements and no thrust.

The force is steady across each step of longitude. The nodes' states are unknowns too, eliminated from each program.
"""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._clock import is_over
from rdvopt._errors import NotConvergedError
from rdvopt._missions.cones import Anchor, Entries, Rows, cheapest_burns, side_by_side, whitened
from rdvopt._missions.thrust.equations import LONGITUDE, MASS, TIME, Equations
from rdvopt._models.equinoctial import seconds_per_radian

_PER_REVOLUTION, _LEAST_STEPS = 20, 32
_ACCURACY = 1e-8
_MET = [0, 1, 2, 3, 4, TIME]  # the longitude is met by the mesh itself
_OVERLOAD, _DEPARTURE, _ARRIVAL, _COST = range(4)  # the further unknowns of a cone program
_PRICE_OF_OVERLOAD = 30.0
_TIDYING = 0.02  # the weight of the propellant where something else is to be least
_NEARLY_MET = 0.02  # of the delta-v


class Goal(enum.Enum):
    PROPELLANT = enum.auto()
    TIME = enum.auto()
    THRUST = enum.auto()


@dataclass(frozen=True, eq=False)
class Task:
    """`origin` and `target` give elements at a time, with longitudes that count on without wrapping."""

    equations: Equations
    axes: Array
    origin: Callable[[float], Array]
    target: Callable[[float], Array]
    mass: float
    thrust: float
    exhaust_velocity: float
    departures: tuple[float, float]
    durations: tuple[float, float]
    latest: float
    sweeps: tuple[float, float]
    goal: Goal

    def ends(self, departure: float, arrival: float, laps: int) -> tuple[Array, Array]:
        last = np.r_[self.target(arrival), arrival, self.mass]
        last[LONGITUDE] += math.tau * laps
        return np.r_[self.origin(departure), departure, self.mass], last

    def at(self, departure: float, arrival: float) -> "Task":
        """With the dates fixed."""
        return replace(self, departures=(departure, departure), durations=(arrival - departure,) * 2)


@dataclass(frozen=True, eq=False)
class Spiral:
    task: Task
    laps: int
    """Those that are added to the target's longitude."""
    dates: Array
    states: Array
    forces: Array
    """For each step, as shares of the thrust."""
    throttles: Array
    primers: Array
    overload: float = 0.0
    """The share by which it needs more thrust than there is."""
    miss: float = math.inf
    """About the share of its delta-v that mending it would take."""
    stiffness: float = 0.3

    @classmethod
    def straight(cls, task: Task, departure: float, arrival: float, laps: int) -> "Spiral":
        first, last = task.ends(departure, arrival, laps)
        eccentricity = min(max(math.hypot(*first[1:3]), math.hypot(*last[1:3])), 0.9)
        per_radian = _PER_REVOLUTION / math.tau / math.sqrt(1 - eccentricity)  # a step at apoapsis lasts long
        steps = max(_LEAST_STEPS, math.ceil(per_radian * (last - first)[LONGITUDE]))
        states, seconds = straight_line(first, last, steps, task.equations.mu)
        states[:, TIME] = departure + seconds * (arrival - departure) / seconds[-1]
        nothing = np.zeros((steps, 3))
        return cls(task, laps, np.array([departure, arrival]), states, nothing, np.zeros(steps), nothing)

    @property
    def delta_v(self) -> float:
        return self.task.exhaust_velocity * math.log(self.task.mass / self.states[-1, MASS])

    @property
    def merit(self) -> float:
        """What it is likely to cost, in its goal's terms, with a price on what it lacks."""
        cost = {Goal.PROPELLANT: self.delta_v, Goal.TIME: np.ptp(self.dates), Goal.THRUST: 1 + self.overload}
        overload = 0 if self.task.goal is Goal.THRUST else self.overload
        return (cost[self.task.goal] + 1e-9) * (1 + _PRICE_OF_OVERLOAD * overload) * (1 + min(self.miss, 1e3))

    @property
    def is_met(self) -> bool:
        return self.miss < _NEARLY_MET


def straight_line(first: Array, last: Array, steps: int, mu: float) -> tuple[Array, Array]:
    """States, and the seconds that a coast would take to each."""
    states = np.linspace(first, last, steps + 1)
    paces = seconds_per_radian((states[1:] + states[:-1]) / 2, mu)
    return states, np.r_[0, np.cumsum(paces * np.diff(states[:, LONGITUDE]))]


def descended(spiral: Spiral, rounds: int, gain: float, beyond: float = math.inf) -> Spiral:
    """Until a round promises less than this share of the cost, or its merit is sure to stay `beyond` this."""
    if (line := _Line.about(spiral)) is None:
        return spiral
    stiffness = spiral.stiffness
    for made in range(rounds):
        if (is_over() and spiral.miss < math.inf) or (step := line.step(stiffness)) is None:
            break
        found, firmer = line.searched(step)
        stiffness = min(max(stiffness * firmer, 1e-3), 1e5)
        if found is None:
            if stiffness == 1e5:
                break
            continue
        line, spiral = found, found.spiral
        weight = 1 + _PRICE_OF_OVERLOAD * max(spiral.overload, 0)
        if spiral.miss < 30 * gain and step.promise < gain * weight:
            break
        hope = 5 * step.promise / weight + 2 * spiral.miss
        is_spent = made > 1 and spiral.task.goal is Goal.PROPELLANT and spiral.delta_v > 1.5 * beyond
        if is_spent or (spiral.miss < 0.1 and spiral.merit * (1 - hope) > beyond):
            break
    return replace(spiral, stiffness=stiffness)


class _Step(NamedTuple):
    forces: Array
    throttles: Array
    dates: Array
    overload: float
    states: Array
    costates: Array  # how the cost rises with each element of the miss
    promise: float  # the fall in the Lagrangian, as a share of the cost


class _Line:
    """A spiral to first order: how each step's force and throttle, and each date, move the last state."""

    def __init__(self, spiral: Spiral, ends: Array, jacobians: Array) -> None:
        task, states = spiral.task, spiral.states
        self._scales = scales = task.equations.scales(states[0])
        self._defects = ends - states[1:]
        self._defects[:, LONGITUDE] = 0
        self._by_force = jacobians[..., 9:12] * task.thrust
        self._by_throttle = jacobians[..., 12] * task.thrust / task.exhaust_velocity
        self._by_sweep = jacobians[..., 8]
        scaled = _to_the_end(jacobians[..., :8] * scales / scales[:, np.newaxis])
        self._onward, self._back = (each * scales[:, np.newaxis] / scales for each in (scaled, np.linalg.inv(scaled)))
        self._effects = self._onward[1:] @ self._by_force
        self.miss = self.miss_of(spiral, self._defects)

        # A cone program's burns are shares of the delta-v, times their number.
        seconds = np.abs(ends[:, TIME] - states[:-1, TIME])
        full = task.thrust * seconds / states[:-1, MASS]
        self._whitening = (
            whitened((self._effects / full[:, np.newaxis, np.newaxis])[:, _MET] / scales[_MET, np.newaxis])
            / scales[_MET]
        )
        needed = float(np.linalg.norm(self._whitening @ self.miss[_MET]))
        self._speed = max(spiral.delta_v, needed, 1e-7 * math.exp(states[0, 0]) / scales[TIME])
        self._limits = full * len(full) / self._speed
        self.spiral = replace(spiral, miss=needed / self._speed)

    @classmethod
    def about(cls, spiral: Spiral) -> "_Line | None":
        """None if it cannot be flown."""
        task, states = spiral.task, spiral.states
        sweeps, flows = np.diff(states[:, LONGITUDE]), spiral.throttles * task.thrust / task.exhaust_velocity
        if not (np.isfinite(states).all() and (sweeps > 0).all() and (states[:, MASS] > 0).all()):
            return None
        cases = np.column_stack(
            [states[:-1], sweeps, spiral.forces * task.thrust, flows, np.tile(task.axes, (len(flows), 1))]
        )
        ends, jacobians = task.equations.steady.linearised(cases, task.equations.scales(states[0]), _ACCURACY)
        try:
            return cls(spiral, ends, jacobians) if np.isfinite(jacobians).all() else None
        except np.linalg.LinAlgError:
            return None

    def miss_of(self, spiral: Spiral, defects: Array) -> Array:
        """Where it would end with its defects closed, less where it should; and of the mass, that itself."""
        first, last = spiral.task.ends(spiral.dates[0], spiral.dates[1], spiral.laps)
        last[MASS] = 0
        carried = np.einsum("kij,kj->i", self._onward[1:], defects) + self._onward[0] @ (first - spiral.states[0])
        return spiral.states[-1] + carried - last

    def step(self, stiffness: float) -> _Step | None:
        spiral, task, limits = self.spiral, self.spiral.task, self._limits
        count, pace = len(limits), self._scales[TIME]
        moves, by_dates = self._by_dates()
        by_burns = self._effects / limits[:, np.newaxis, np.newaxis]
        by_sizes = np.einsum("kij,kj->ik", self._onward[1:], self._by_throttle) / limits
        by_extras = np.c_[np.zeros(8), by_dates * pace, np.zeros(8)]
        burns, sizes = spiral.forces * limits[:, np.newaxis], spiral.throttles * limits
        offset = self.miss - np.einsum("kij,kj->i", by_burns, burns) - by_sizes @ sizes

        # The rows to meet, and one that makes the propellant an unknown.
        mixing = np.zeros((7, 8))
        mixing[:6, _MET] = self._whitening * count / self._speed
        mixing[6, MASS] = self._price_of_mass * count
        extras = mixing @ by_extras
        extras[6, _COST] = 1
        offset[MASS] -= task.mass
        equal = Rows(-mixing @ offset, mixing @ side_by_side(by_burns), mixing @ by_sizes, extras)
        each, share = np.arange(count), 1 / np.maximum(limits, 1)
        bounded = Rows(
            limits * share,
            sizes=Entries(share, each, each),
            extras=Entries(-limits * share * self._unit_of_overload, each, 0 * each),
        )
        costs = self._costs(count)
        firmness = np.r_[np.repeat(1 / np.minimum(limits * (1 + spiral.overload), count / 8), 3), 0, 0, 0, 0]
        firmness[3 * count + _DEPARTURE : 3 * count + _COST] = count * self._firmness_of_dates
        anchor = Anchor(np.r_[burns.ravel(), np.zeros(4)], stiffness * firmness)
        try:
            found = cheapest_burns(
                np.full(count, 1e-4), equal, [bounded, self._ranges(moves)], costs, tolerance=1e-7, anchor=anchor
            )
        except NotConvergedError:
            return None
        if found is None:
            return None
        forces = found.vectors / limits[:, np.newaxis] - spiral.forces
        throttles = np.linalg.norm(found.vectors, axis=1) / limits - spiral.throttles
        dates = found.extras[_DEPARTURE:_COST] * pace
        costates = -found.costates[:6] @ mixing[:6] / count
        costates[MASS] = -self._price_of_mass * costs[_COST]
        overload = found.extras[_OVERLOAD] * self._unit_of_overload - spiral.overload
        moved = np.einsum("kij,kj->i", self._effects, forces) + by_sizes @ (throttles * limits) + by_dates @ dates
        change = (
            costates @ moved
            + (costs[_OVERLOAD] * overload / self._unit_of_overload + costs[_DEPARTURE:_COST] @ dates / pace) / count
        )
        return _Step(
            forces,
            throttles,
            dates,
            overload,
            self._states_after(forces, throttles, moves * dates[:, np.newaxis]),
            costates,
            abs(change),
        )

    def searched(self, step: _Step) -> "tuple[_Line | None, float]":
        """The line at the end of as much of a step as pays, and a factor for the stiffness.

        Near the target a step is judged by the Lagrangian, since a penalty on the miss would refuse good ones.
        """
        spiral = self.spiral
        reach = (
            np.abs(step.states / np.r_[0.5, 0.25, 0.25, 0.25, 0.25, 0.8, np.inf, 1])
            / np.c_[np.ones((len(step.states), 7)), 0.3 * spiral.states[:, MASS]]
        )
        share = 1 / max(1, reach.max())
        for _ in range(1 if spiral.is_met else 5):
            if line := _Line.about(self._after(step, share)):
                unforeseen = self.miss_of(line.spiral, line._defects) - self._foreseen(step, share)
                strayed = np.linalg.norm(self._whitening @ unforeseen[_MET]) / self._speed
                loss = step.costates @ unforeseen / (share * step.promise + 1e-12)
                if not spiral.is_met and strayed < max(0.7 * share * spiral.miss, _NEARLY_MET):
                    return line, 0.6 if share == 1 and loss < 0.3 else 1.5 if loss > 0.7 else 1
                if spiral.is_met and strayed < 5 * _NEARLY_MET and (loss < 1 or strayed < 0.3 * spiral.miss):
                    return line, 0.3 if loss < 0.15 else 0.7 if loss < 0.35 else 1 if loss < 0.55 else 2.5
            share /= 2
            if share < 0.3 and spiral.miss < 0.3:  # then it is the search for a lower cost that strays
                break
        return None, 4.0

    @property
    def _price_of_mass(self) -> float:
        """In shares of the delta-v."""
        return self.spiral.task.exhaust_velocity / self.spiral.states[-1, MASS] / self._speed

    @property
    def _unit_of_overload(self) -> float:
        """One, unless the thrust has to be far more or can be far less."""
        return 1 / self._limits.mean() if self.spiral.task.goal is Goal.THRUST else max(1 / self._limits.mean(), 1)

    @property
    def _firmness_of_dates(self) -> float:
        radians = np.ptp(self.spiral.dates) / self._scales[TIME]
        return 1 / (radians * min(radians, 3))

    def _costs(self, count: int) -> Array:
        goal = self.spiral.task.goal
        hurry = count * self._scales[TIME] / np.ptp(self.spiral.dates) * (goal is Goal.TIME)
        overload = 1 if goal is Goal.THRUST else _PRICE_OF_OVERLOAD
        return np.array([count * overload, -hurry, hurry, 1 if goal is Goal.PROPELLANT else _TIDYING])

    def _by_dates(self) -> tuple[Array, Array]:
        """How each end moves with its date, and a column for how each date moves the miss."""
        spiral, step = self.spiral, 1e-4 * self._scales[TIME]
        departure, arrival = spiral.dates
        later, sooner = (np.array(spiral.task.ends(departure + each, arrival + each, 0)) for each in (step, -step))
        moves = (later - sooner) / (2 * step)
        by_sweep = np.einsum("kij,kj->i", self._onward[1:], self._by_sweep) / len(self._by_sweep)
        leaving = self._onward[0] @ moves[0] - by_sweep * moves[0, LONGITUDE]
        return moves, np.c_[leaving, by_sweep * moves[1, LONGITUDE] - moves[1]]

    def _ranges(self, moves: Array) -> Rows:
        """Those of the overload, the dates and the sweep."""
        spiral, task, pace = self.spiral, self.spiral.task, self._scales[TIME]
        (departure, arrival), sweep = spiral.dates, np.ptp(spiral.states[:, LONGITUDE])
        least = -0.99 if task.goal is Goal.THRUST else 0.0
        durations = max(task.durations[0], 0.6 * (arrival - departure)), task.durations[1]
        rows, limits = [], []
        for row, now, (low, high), unit in (
            ([self._unit_of_overload, 0, 0, 0], 0, (least, math.inf), 1),
            ([0, 1, 0, 0], departure, task.departures, pace),
            ([0, -1, 1, 0], arrival - departure, durations, pace),
            ([0, 0, 1, 0], arrival, (-math.inf, task.latest), pace),
            ([0, -moves[0, LONGITUDE] * pace, moves[1, LONGITUDE] * pace, 0], sweep, task.sweeps, 1),
        ):
            rows += [row, np.negative(row)]
            limits += [max(high - now, 0) / unit + 1e-9, max(now - low, 0) / unit + 1e-9]
        is_finite = np.isfinite(limits)
        return Rows(np.array(limits)[is_finite], extras=np.array(rows, dtype=float)[is_finite])

    def _states_after(self, forces: Array, throttles: Array, ends: Array) -> Array:
        spiral = self.spiral
        first = spiral.task.ends(spiral.dates[0], spiral.dates[1], spiral.laps)[0] - spiral.states[0] + ends[0]
        sweep = (ends[1] - ends[0])[LONGITUDE] / len(forces)
        kicks = self._defects + np.einsum("kij,kj->ki", self._by_force, forces)
        kicks += self._by_throttle * throttles[:, np.newaxis] + self._by_sweep * sweep
        at_the_end = np.cumsum(np.einsum("kij,kj->ki", self._onward, np.vstack([first, kicks])), axis=0)
        return np.einsum("kij,kj->ki", self._back, at_the_end)

    def _foreseen(self, step: _Step, share: float) -> Array:
        miss = (1 - share) * self.miss
        miss[MASS] += share * (self.spiral.states[-1, MASS] + step.states[-1, MASS])
        return miss

    def _after(self, step: _Step, share: float) -> Spiral:
        spiral, task = self.spiral, self.spiral.task
        states, dates = spiral.states + share * step.states, spiral.dates + share * step.dates
        first, last = task.ends(dates[0], dates[1], spiral.laps)
        states[:, LONGITUDE] = np.linspace(first[LONGITUDE], last[LONGITUDE], len(states))
        return replace(
            spiral,
            dates=dates,
            states=states,
            forces=spiral.forces + share * step.forces,
            throttles=spiral.throttles + share * step.throttles,
            primers=-step.costates @ self._effects,
            overload=spiral.overload + share * step.overload,
        )


def _to_the_end(steps: Array) -> Array:
    """From each step's transition matrix, that from each node to the last, by doubling."""
    products, reach = np.concatenate([steps, np.eye(steps.shape[1])[np.newaxis]]), 1
    while reach < len(products):
        products[:-reach] = products[reach:] @ products[:-reach]
        reach *= 2
    return products
