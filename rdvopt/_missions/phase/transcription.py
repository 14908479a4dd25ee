"""A phase on a mesh, as variables and constraints.

Collocation is at three Gauss points in each interval, and so of order 6. Shooting takes steps of order 4.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import casadi
import numpy as np

from rdvopt._algebra.model import Model, at_the_guess, resettle
from rdvopt._arrays import Array, Expression
from rdvopt._missions.phase import guessing
from rdvopt._missions.phase.guessing import Guess
from rdvopt._missions.phase.plan import PhasePlan
from rdvopt._missions.phase.statement import Quantity, Statement, at_each, places, stacked

_GAUSS = 0.5 + math.sqrt(0.15) * np.array([-1, 0, 1])
_HALF_STEPS = 2  # of shooting, to the middle of an interval


@dataclass(frozen=True, eq=False)
class Mesh:
    nodes: Array
    """As shares of the phase."""
    earlier: PhasePlan | None = None


class Scales(NamedTuple):
    states: Array
    controls: Array
    limits: Array  # for each row


def transcribe(model: Model, phase: Statement, mesh: Mesh) -> Scales:
    name, nodes, count = phase.name, mesh.nodes, len(mesh.nodes) - 1
    shares = np.r_[(nodes[:-1, np.newaxis] + np.outer(np.diff(nodes), [0, *_GAUSS])).ravel(), 1]
    guess = guessing.first_guess(model, phase, shares)
    if mesh.earlier:
        guess = guessing.from_a_plan(phase, guess, mesh.earlier, shares)
    resettle(model, f"{name}.duration", guess.duration, max(guess.duration, 0.01 * phase.first_duration))
    states = _at_the_nodes(model, name, phase.states, guess.states[::4], guess.state_scales)
    controls = _at_the_nodes(model, name, phase.controls, guess.controls[::4], guess.control_scales)
    times = model.output(f"{name}.times", phase.start + phase.duration * casadi.DM(nodes)).T
    model.output(f"{name}.constants", casadi.vertcat(0, phase.constants))

    lengths = phase.duration * casadi.DM(np.diff(nodes)).T
    intervals = times[:, :-1], lengths, states[:, :-1], controls[:, :-1], controls[:, 1:], phase.constants
    scales = casadi.repmat(casadi.DM(guess.state_scales), count, 1)
    if phase.by_shooting:
        middles, ends = _shot(phase).map(count)(*intervals)
    else:
        inner = _inner_states(model, phase, np.delete(guess.states, np.s_[::4], axis=0), guess.state_scales)
        defects, ends = _collocated(phase).map(count)(*intervals, inner)
        model.subject_to(f"{name}.collocation", defects == 0, scale=casadi.repmat(scales, 3, 1))
        middles = inner[:, 1::3]
    model.subject_to(f"{name}.continuity", states[:, 1:] == ends, scale=scales)

    sizes = _sizes_of_limits(model, phase, guess, shares)
    halfway = (times[:, :-1] + times[:, 1:]) / 2, middles, (controls[:, :-1] + controls[:, 1:]) / 2
    _impose_limits(model, phase, (times, states, controls), halfway, sizes)
    return Scales(guess.state_scales, guess.control_scales, sizes)


def _at_the_nodes(model: Model, phase: str, quantities: list[Quantity], guesses: Array, scales: Array) -> Expression:
    """A column for each node."""
    tables = [casadi.SX(len(guesses), 0)]
    for quantity, place in places(quantities).items():
        name, guess, scale = quantity.name, guesses[:, place], scales[place]
        resettle(model, f"{phase}.initial.{name}", guess[0], scale)
        resettle(model, f"{phase}.final.{name}", guess[-1], scale)
        bounds = {"lower": quantity.lower, "upper": quantity.upper}
        between = model.variable(
            f"{phase}.between.{name}", size=guess[1:-1].shape, guess=guess[1:-1], scale=scale, **bounds
        )
        tables.append(model.output(f"{phase}.{name}", casadi.vertcat(quantity.first.T, between, quantity.last.T)))
    return casadi.horzcat(*tables).T


def _inner_states(model: Model, phase: Statement, guess: Array, scales: Array) -> Expression:
    """A column for each Gauss point. Only those in the middle are bounded, lest there be more limits than freedom."""
    lower, upper = (casadi.repmat(stacked(phase.states, side).T, len(guess), 1) for side in ("lower", "upper"))
    lower[0::3, :] = lower[2::3, :] = -math.inf
    upper[0::3, :] = upper[2::3, :] = math.inf
    return model.variable(
        f"{phase.name}.inner", size=guess.shape, lower=lower, upper=upper, guess=guess, scale=scales
    ).T


def _interval(phase: Statement) -> list[Expression]:
    """Symbols for its first time, its length, its first state, its controls at both ends and the constants."""
    _, states, controls, constants = (phase.rates.size1_in(index) for index in range(4))
    return [casadi.SX.sym("given", size) for size in (1, 1, states, controls, controls, constants)]


def _slope(phase: Statement, interval: list[Expression], share: float, state: Expression) -> Expression:
    start, length, _, first, last, constants = interval
    return length * phase.rates(start + share * length, state, first + share * (last - first), constants)


def _collocated(phase: Statement) -> casadi.Function:
    """The defects at the Gauss points, and the last state."""
    interval = _interval(phase)
    first, inner = interval[2], casadi.SX.sym("inner", interval[2].numel(), 3)
    slopes = casadi.horzcat(*(_slope(phase, interval, share, inner[:, k]) for k, share in enumerate(_GAUSS.tolist())))
    derivatives, to_the_end = _lagrange()
    gains = inner - casadi.repmat(first, 1, 3)
    return casadi.Function("collocated", [*interval, inner], [gains @ derivatives - slopes, first + gains @ to_the_end])


@functools.cache
def _lagrange() -> tuple[Array, Array]:
    """For a cubic through zero, from its values at the Gauss points: its slopes there, and its value at one."""
    powers = np.arange(1, 4)[:, np.newaxis]
    fit = np.linalg.inv(_GAUSS**powers)
    return fit @ (powers * _GAUSS ** (powers - 1)), fit.sum(axis=1)


def _shot(phase: Statement) -> casadi.Function:
    """The states in the middle and at the end, by the classical method of Runge and Kutta."""
    interval, step = _interval(phase), 1 / (2 * _HALF_STEPS)
    states = [interval[2]]
    for share in np.arange(0, 1, step).tolist():
        state, slopes = states[-1], [casadi.SX.zeros(states[-1].shape)]
        for ahead in (0, step / 2, step / 2, step):
            slopes.append(_slope(phase, interval, share + ahead, state + ahead * slopes[-1]))
        states.append(state + step / 6 * (slopes[1] + 2 * (slopes[2] + slopes[3]) + slopes[4]))
    return casadi.Function("shot", interval, [states[_HALF_STEPS], states[-1]])


def _sizes_of_limits(model: Model, phase: Statement, guess: Guess, shares: Array) -> Array:
    """For each row, the most that one state or control changes it by moving its own scale."""
    if not phase.all_limits:
        return np.zeros(0)
    times = np.nan_to_num(at_the_guess(model, phase.start)) + shares * guess.duration
    constants = np.nan_to_num(at_the_guess(model, phase.constants), nan=1)
    beside = guess.states + guess.state_scales / 10, guess.controls + guess.control_scales / 10
    slopes = np.nan_to_num(at_each(phase.jacobian_of_excesses, times, *beside, constants), posinf=0, neginf=0)
    found = np.abs(slopes * np.r_[guess.duration, guess.state_scales, guess.control_scales]).max(axis=(0, 2))
    given = np.concatenate([np.broadcast_to(each.scale or 0, each.excess.numel()) for each in phase.all_limits])
    return np.where(given > 0, given, np.where(found > 0, found, 1))


def _impose_limits(
    model: Model, phase: Statement, nodes: tuple[Expression, ...], middles: tuple[Expression, ...], sizes: Array
) -> None:
    if not phase.all_limits:
        return
    at_nodes, at_middles = (phase.excesses.map(each[0].numel())(*each, phase.constants) for each in (nodes, middles))
    states, first = stacked(phase.states, "symbol"), 0
    for index, limit in enumerate(phase.all_limits):
        rows, first = slice(first, first + limit.excess.numel()), first + limit.excess.numel()
        if limit.is_a_bound:  # the variables have it, and shooting has no variables in the middle
            excess, name = at_middles[rows, :] if phase.by_shooting else None, f"bound_{index}"
        elif casadi.depends_on(limit.excess, states):
            excess, name = casadi.horzcat(at_nodes[rows, :], at_middles[rows, :]), limit.name
        else:
            excess, name = at_nodes[rows, :], limit.name
        if excess is not None:
            is_finite = np.flatnonzero(at_the_guess(model, excess[:, 0]) != -np.inf).tolist()
            scale = np.tile(sizes[rows][is_finite], excess.size2())
            model.subject_to(f"{phase.name}.{name}", excess[is_finite, :] <= 0, scale=scale)
