"""A transfer in a model, with its burns placed by angle: the secular model, made to agree with a seed's flight."""

from typing import NamedTuple

import casadi
import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array, Expression, Mask
from rdvopt._missions.burns import Burns
from rdvopt._missions.differenced import OneCaseBlock
from rdvopt._missions.transfer import secular_steps as steps
from rdvopt._missions.transfer.calibration import calibrated
from rdvopt._missions.transfer.polishing import Candidate, whitening_of
from rdvopt._missions.transfer.rules import Rules
from rdvopt._missions.transfer.secular import Outcome, Sloped
from rdvopt._missions.transfer.secular_steps import TIME
from rdvopt._missions.transfer.transfer import Transfer
from rdvopt._native.kernel import routine_of

_REACH = 3.0  # radians
_MARGIN = 2e-6  # of the floor, and of a radian's time at a pause: for the solver's tolerance and the last touch


class Watch(NamedTuple):
    """Where a spacecraft has come too close to another, or to the ground."""

    samples: Array
    """The times at which its state is wanted."""
    low_passes: Array
    is_pinned: Mask
    """For each burn, whether it keeps its time."""


class Written(NamedTuple):
    times: Expression
    burns: Expression
    """A row for each, in inertial axes."""
    squares: Expression
    """Of their sizes."""
    states: dict[float, Expression]
    """By the times that were asked for."""
    straying: Expression
    """How far it is from the seed: at most one for each unknown."""


def write(
    model: Model,
    seed: Transfer,
    swept: Candidate,
    rules: Rules,
    speed: float,
    watch: Watch,
) -> Written:
    """`swept` is the seed by angle."""
    name, count, pace = seed.name, len(seed.times), swept.model.pace
    samples = watch.samples
    guess, reach = swept.burns.vectors.ravel(), 20 * max(speed, seed.delta_v)
    shifts = model.variable(f"{name}.shift", size=count, guess=0, scale=1, reach=_REACH)
    local = model.variable(f"{name}.rtn", size=3 * count, guess=guess, scale=speed, reach=reach)
    block = _Swept(seed, swept, speed, samples)
    found = model.apply(f"{name}.flight", block, shifts.T, local.T / speed).T
    miss, times, lowest, burns, states = casadi.vertsplit(found, block.edges)

    model.subject_to(f"{name}.arrival", miss == 0, scale=1)
    openings = rules.opening_of(seed.times, seed.span)
    first, last = (openings + _MARGIN * pace * ((openings > 0) & (openings < seed.span)) * [1, -1]).T
    # The times and the inertial vectors are variables here too, so that a formation has the same ones either way.
    timed = model.variable(
        f"{name}.time", size=count, lower=first, upper=np.maximum(first, last), guess=seed.times, scale=pace
    )
    inertial = model.variable(f"{name}.burn", size=3 * count, guess=seed.burns.vectors.ravel(), scale=10 * speed)
    model.subject_to(f"{name}.timing", timed == times, scale=pace)
    model.subject_to(f"{name}.turning", inertial == burns, scale=10 * speed)
    times = timed
    if count > 1:
        model.subject_to(f"{name}.spacing", casadi.diff(times) >= rules.spacing, scale=pace)
    if pinned := np.flatnonzero(watch.is_pinned).tolist():
        model.subject_to(f"{name}.pinned", times[pinned] == seed.times[pinned], scale=pace)
    # The least radius has corners, which would hinder a solver even far from the floor.
    is_low = swept.model.outcome(swept.burns).lowest.value < rules.floor * (1 + 0.2 * seed.delta_v / swept.model.speed)
    is_low[np.searchsorted(seed.times, watch.low_passes)] = True
    if low := np.flatnonzero(is_low).tolist():
        ends = np.linalg.norm([seed.start[:3], seed.target[:3]], axis=1)
        floor = min(rules.floor * (1 + _MARGIN), ends.min() * (1 - 2e-10))
        model.subject_to(f"{name}.min_altitude", lowest[low] >= floor, scale=1e-3 * floor)

    return Written(
        times,
        casadi.reshape(burns, 3, -1).T,
        casadi.sum1(casadi.reshape(local, 3, -1) ** 2).T,
        dict(zip(samples.tolist(), casadi.vertsplit(states, 6) if len(samples) else [], strict=True)),
        straying(shifts, (local - guess) / speed),
    )


def states(
    model: Model, name: str, seed: Transfer, shifts: Expression, local: Expression, speed: float, samples: Array
) -> Expression:
    swept = calibrated(seed, 0.0)
    assert swept is not None
    block = _Swept(seed, swept, speed, samples)
    return casadi.reshape(model.apply(name, block, shifts.T, local.T / speed)[0, block.edges[-2] :], 6, -1).T


def straying(*changes: Expression) -> Expression:
    squares = casadi.vertcat(*changes) ** 2
    return casadi.sum1(squares / (1 + squares))


class _Swept(OneCaseBlock):
    """From the changes of the angles and from the vectors, to the whitened miss, the times, the least radii, the
    inertial vectors and the states at some samples."""

    def __init__(self, seed: Transfer, swept: Candidate, speed: float, samples: Array) -> None:
        (self._model, self._burns), self._samples = swept, samples
        count, whitening = len(seed.times), whitening_of(*swept)
        assert whitening is not None
        self._whitening, self._scales = whitening / speed, np.r_[np.ones(count), np.full(3 * count, speed)]
        self._coasts = np.searchsorted(seed.times, samples, "right")
        self._delays = np.r_[0, np.broadcast_to(self._model.defect.times, count)][self._coasts]
        self.edges = np.cumsum([0, len(whitening), count, count + 1, 3 * count, 6 * len(samples)]).tolist()
        self.outputs = self.edges[-1]
        self.accuracy = 1e-8 if len(samples) else 0.0  # a separation is a small difference of whole positions
        self._offsets = np.zeros(self.outputs)
        if seed.motion.is_disturbed:
            modelled = self.evaluate(np.r_[np.zeros(count), self._burns.vectors.ravel() / speed][np.newaxis])[0]
            true = np.r_[seed.burns.vectors.ravel(), seed.states(samples).ravel() if len(samples) else []]
            self._offsets[self.edges[3] :] = true - modelled[self.edges[3] :]

    def evaluate(self, inputs: Array) -> tuple[Array, Array]:
        count, values, axes = len(self._burns.times), inputs[0] * self._scales, self._model.axes
        outcome = self._model.outcome(Burns(self._burns.times + values[:count], values[count:].reshape(-1, 3)))
        vectors = outcome.vectors
        parts = [
            Sloped(*(self._whitening @ each for each in outcome.miss)),
            outcome.times,
            outcome.lowest,
            Sloped(vectors.value @ axes, axes.T @ vectors.jacobian),
            *([self._states(outcome)] if len(self._samples) else []),
        ]
        jacobian = np.vstack([each.jacobian.reshape(-1, 4 * count) for each in parts])
        return np.concatenate([each.value.ravel() for each in parts]) + self._offsets, jacobian * self._scales

    def _states(self, outcome: Outcome) -> Sloped:
        model, count = self._model, len(self._samples)
        cases, found = np.empty((count, 10)), np.empty((count, 48))
        cases[:, :7], cases[:, 7] = outcome.states.value[self._coasts], self._samples - self._delays
        cases[:, 8:] = model.mu, model.oblateness
        routine_of(steps.state_at, tuple(range(TIME + 1)), 1).fill([cases], [found])
        turn = np.kron(np.eye(2), model.axes.T)
        return Sloped(
            found[:, :6] @ turn.T, turn @ found[:, 6:].reshape(-1, 6, 7) @ outcome.states.jacobian[self._coasts]
        )
