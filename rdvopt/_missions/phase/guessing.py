"""A phase's starting point and scales: from what the user said, or from an earlier plan."""

from typing import NamedTuple

import casadi
import numpy as np

from rdvopt._algebra.arguments import with_units
from rdvopt._algebra.model import Model, at_the_guess
from rdvopt._arrays import Array
from rdvopt._errors import ModelError
from rdvopt._missions.phase.plan import PhasePlan
from rdvopt._missions.phase.statement import Quantity, Statement, at_each, places

_LEAST_SCALE = 1e-2  # of the first: a state may turn out to stay at zero


class Guess(NamedTuple):
    """With a row for each of some shares of the phase."""

    duration: float
    states: Array
    controls: Array
    state_scales: Array
    control_scales: Array


def first_guess(model: Model, phase: Statement, shares: Array) -> Guess:
    states, state_scales = _tables(model, phase.states, shares)
    controls, control_scales = _tables(model, phase.controls, shares)
    control_scales[control_scales == 0] = 1
    duration, constants = phase.first_duration, np.nan_to_num(at_the_guess(model, phase.constants), nan=1)
    times = np.nan_to_num(at_the_guess(model, phase.start)) + shares * duration

    def rates(states: Array, controls: Array) -> Array:
        return np.nan_to_num(at_each(phase.rates, times, states, controls, constants)[..., 0], posinf=0, neginf=0)

    for state, place in places(phase.states).items():
        if state.is_integral:
            states[1:, place] = np.cumsum(rates(states, controls)[1:, place] * np.diff(times)[:, np.newaxis], axis=0)
    for _ in phase.states:  # one that is guessed to stay at zero gets its size from how fast it could leave that
        reach = duration * np.abs(rates(states + state_scales / 10, controls + control_scales / 10)).max(axis=0)
        for place in places(phase.states).values():
            state_scales[place] = state_scales[place].max() or reach[place].max()
    state_scales[state_scales == 0] = 1
    return Guess(duration, states, controls, state_scales, control_scales)


def from_a_plan(phase: Statement, first: Guess, plan: PhasePlan, shares: Array) -> Guess:
    """What the plan lacks stays as in the first guess."""
    duration = plan.nodes[-1] - plan.nodes[0]
    sample = plan.sample(plan.nodes[0] + shares * duration)
    guess = Guess(duration, *(each.copy() for each in first[1:]))
    for quantities, table, scales, found in (
        (phase.states, guess.states, guess.state_scales, sample.states),
        (phase.controls, guess.controls, guess.control_scales, sample.controls),
    ):
        for quantity, place in places(quantities).items():
            if np.size(found.get(quantity.name, ())) == table[:, place].size:
                table[:, place] = found[quantity.name].reshape(len(shares), -1)
                if quantity.scale is None:
                    scales[place] = max(np.abs(table[:, place]).max(), _LEAST_SCALE * scales[place].max())
    return guess


def _tables(model: Model, quantities: list[Quantity], shares: Array) -> tuple[Array, Array]:
    """Their values side by side, and their scales: zero where nothing tells."""
    table, scales = np.zeros((len(shares), 0)), np.zeros(0)
    for quantity in quantities:
        values, scale = _of_one(model, quantity, shares)
        table, scales = np.hstack([table, values]), np.r_[scales, np.broadcast_to(scale, quantity.size)]
    return table, scales


def _of_one(model: Model, quantity: Quantity, shares: Array) -> tuple[Array, Array]:
    initial = quantity.continues.last if quantity.continues else quantity.initial
    settings = casadi.vertcat(initial, quantity.final, quantity.lower, quantity.upper)
    first, last, lower, upper = at_the_guess(model, settings).reshape(4, -1)
    bounds = np.nan_to_num([lower, upper], posinf=0, neginf=0)
    if quantity.guess is None:
        middle = np.where(np.isfinite(upper - lower), bounds.mean(axis=0), 0)
        first, last = np.where(np.isnan(first), last, first), np.where(np.isnan(last), first, last)
        values = np.where(np.isnan(first), middle, first + shares[:, np.newaxis] * (last - first))
    else:
        given = [quantity.guess(share) for share in shares.tolist()] if callable(quantity.guess) else [quantity.guess]
        flat = at_the_guess(model, with_units(f"The guess of {quantity.name}", *given))
        if flat.size not in (len(given), len(given) * quantity.size) or not np.isfinite(flat).all():
            raise ModelError(f"The guess of {quantity.name} must be {quantity.size} finite number(s).")
        values = np.broadcast_to(flat.reshape(len(given), -1), (len(shares), quantity.size))
    values = np.clip(values, lower, upper)
    if quantity.scale is not None:
        scale = at_the_guess(model, quantity.scale)
        if scale.size not in (1, quantity.size) or not (scale > 0).all():
            raise ModelError(f"The scale of {quantity.name} must be one positive number, or one for each element.")
        return values, scale
    size = np.nanmax(np.abs([*values, first, last]))
    is_control = quantity.rate is None
    return values, np.array(max(size, np.abs(bounds).max()) if is_control or not size else size)
