"""A phase's controls flown by an integrator, and how far that is from the model's answer."""

import math
from typing import Any, NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._framework.plan import Check, Optimum
from rdvopt._missions.phase.plan import PhasePlan
from rdvopt._missions.phase.statement import Quantity, Statement, at_each, places
from rdvopt._missions.phase.transcription import Scales
from rdvopt._models import scan

_SAMPLES = 8  # in each interval
_ACCURACY = 1e-13


class Flown(NamedTuple):
    plan: PhasePlan
    restart: PhasePlan
    """With each interval flown from the model's own node, which an unstable system does not spoil."""
    errors: Array
    """Of each interval by itself, as a share of the states' sizes."""
    breaches: Array
    """The times at which a limit is broken, or nearly."""
    drift: dict[Quantity, Array]
    """Each flown state at the end, less the model's."""


def fly(phase: Statement, values: Optimum, scales: Scales, drift: dict[Quantity, Array]) -> Flown:
    """`values` are the phase's own. A state that goes on from an earlier phase starts with that one's `drift`."""
    nodes, constants = np.asarray(values["times"]), np.atleast_1d(values["constants"])[1:]
    states, controls = (_table(each, values, len(nodes)) for each in (phase.states, phase.controls))
    shared = np.broadcast_to(constants, (len(nodes) - 1, len(constants)))
    cases = np.column_stack([states[:-1], nodes[:-1], np.diff(nodes), controls[:-1], controls[1:], shared])
    shares = np.linspace(0, 1, 2 * _SAMPLES + 1)
    apart = phase.flow.along(cases, shares, scales.states, _ACCURACY)
    for state, place in places(phase.states).items():
        cases[0, place] += drift[state.continues] if state.continues else 0
    flown = phase.flow.along(cases, shares, scales.states, _ACCURACY, is_chained=True)

    misses = np.nan_to_num(np.abs(flown[:, -1] - states[1:]) / scales.states, nan=1e300).max(axis=0)
    times = nodes[:-1, np.newaxis] + np.outer(np.diff(nodes), shares)
    steering = controls[:-1, np.newaxis] + shares[:, np.newaxis] * np.diff(controls, axis=0)[:, np.newaxis]
    costates = _costates(phase, values, times, apart, steering, constants)

    def plan_of(path: Array) -> PhasePlan:
        when, where, how = (_joined(each) for each in (times, np.nan_to_num(path), steering))
        rates = np.nan_to_num(at_each(phase.rates, when, where, how, constants)[..., 0])
        return PhasePlan(
            nodes=nodes.tolist(),
            times=when.tolist(),
            controls=_by_name(phase.controls, controls),
            states=_by_name(phase.states, where),
            rates=_by_name(phase.states, rates),
            costates={} if costates is None else _by_name(phase.states, costates),
            miss=misses.max(),
        )

    plan, restart = plan_of(flown), plan_of(apart)
    restart = restart.model_copy(
        update={"controls": _by_name(phase.controls, _unwrapped(phase, nodes, states, controls, constants))}
    )
    fault, breaches = _breaches(phase, plan if misses.max() < 1e-3 else restart, constants, scales.limits)
    if misses.max() > phase.tolerance:
        worst = next(state for state, place in places(phase.states).items() if place.stop > misses.argmax())
        fault = f"in phase {phase.name}, the flown {worst.name} is off by {misses.max():.3g} of its size."
    method = f"flown by an integrator, to within {misses.max():.1g} of each state's size"
    return Flown(
        plan.model_copy(update={"check": Check(passed=not fault, method=method, fault=fault)}),
        restart,
        np.nan_to_num(np.abs(apart[:, -1] - states[1:]) / scales.states, nan=1).max(axis=1),
        breaches,
        {state: (flown[-1, -1] - states[-1])[place] for state, place in places(phase.states).items()},
    )


def _table(quantities: list[Quantity], values: Any, rows: int) -> Array:
    return np.hstack([np.zeros((rows, 0)), *(np.reshape(values[each.name], (rows, -1)) for each in quantities)])


def _joined(by_interval: Array, every: int = 2) -> Array:
    """Samples `[interval, share]` in one run."""
    return np.concatenate([*by_interval[:, :-1:every], by_interval[-1, -1:]])


def _by_name(quantities: list[Quantity], table: Array) -> dict[str, Any]:
    return {
        each.name: table[:, place.start if each.is_scalar else place].tolist()
        for each, place in places(quantities).items()
    }


def _unwrapped(phase: Statement, times: Array, states: Array, controls: Array, constants: Array) -> Array:
    """Without the whole turns that a solver may have left between two nodes, in a control that is a free angle."""
    unwrapped, rates = controls.copy(), at_each(phase.rates, times, states, controls, constants)
    for quantity, place in places(phase.controls).items():
        if quantity.is_scalar and (float(quantity.lower), float(quantity.upper)) == (-np.inf, np.inf):
            turned = controls + math.tau * np.eye(controls.shape[1])[place]
            if np.allclose(
                at_each(phase.rates, times, states, turned, constants), rates, 1e-9, 1e-12 * np.abs(rates).max()
            ):
                unwrapped[:, place] = np.unwrap(controls[:, place], axis=0)
    return unwrapped


def _costates(
    phase: Statement, values: Optimum, times: Array, states: Array, controls: Array, constants: Array
) -> Array | None:
    """From the multipliers at the end of each interval, back through it by the adjoint equation."""
    if "continuity" not in values.multipliers or not np.isfinite(states).all():
        return None
    where, how = (each.reshape(times.size, each.shape[-1]) for each in (states, controls))
    jacobians = at_each(phase.jacobian, times.ravel(), where, how, constants).reshape(*states.shape, -1)
    steps = (times[:, 2] - times[:, 0])[:, np.newaxis]
    costates = [-np.reshape(values.multipliers["continuity"], (len(times), -1))]
    for sample in range(2 * _SAMPLES, 0, -2):
        slopes = [0 * costates[-1]]
        for back, ahead in ((0, 0), (1, 0.5), (1, 0.5), (2, 1)):
            slopes.append(
                steps * np.einsum("kij,ki->kj", jacobians[:, sample - back], costates[-1] + ahead * slopes[-1])
            )
        costates.append(costates[-1] + (slopes[1] + 2 * (slopes[2] + slopes[3]) + slopes[4]) / 6)
    found = _joined(np.stack(costates[::-1], axis=1), every=1)
    return found if np.isfinite(found).all() else None


def _breaches(phase: Statement, plan: PhasePlan, constants: Array, sizes: Array) -> tuple[str | None, Array]:
    def shares(times: Array) -> Array:
        sample = plan.sample(times)
        parts = _table(phase.states, sample.states, len(times)), _table(phase.controls, sample.controls, len(times))
        return np.nan_to_num(at_each(phase.excesses, times, *parts, constants)[..., 0] / sizes, nan=1e300)

    if not phase.all_limits:
        return None, np.zeros(0)
    times, heights = scan.peaks(lambda times: shares(times).max(axis=1), np.array(plan.times), 1)
    fault, worst = None, times[heights.argmax()]
    if heights.max() > phase.tolerance:
        row = shares(np.array([worst]))[0].argmax()
        name = [each.name for each in phase.all_limits for _ in range(each.excess.numel())][row]
        fault = f"in phase {phase.name}, {name} is broken by {heights.max() * sizes[row]:.3g} (in SI) at {worst:.6g} s."
    return fault, times[heights > phase.tolerance / 3]
