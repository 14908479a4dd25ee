"""Coasts in a model, native and with exact derivatives, under any forces."""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array, Expression
from rdvopt._missions.differenced import DifferencedBlock
from rdvopt._models.dynamics import Dynamics, Propagator, propagator
from rdvopt._models.kepler import coast
from rdvopt._native.kernel import fused_kernel, routine_of


def coasted(model: Model, name: str, dynamics: Dynamics, cases: Expression) -> Expression:
    """A row of position and velocity for each case: a row of those, of their time and of a duration."""
    return model.apply(name, _Coasts(propagator(dynamics)) if dynamics.forces else _Conics(dynamics.body.mu), cases)


def _end_of(case: Expression, mu: Any) -> Expression:
    return casadi.vertcat(*coast(case[:3], case[3:6], case[7], mu))


@fused_kernel(case=8)
def _conic(case: Any, mu: Any) -> Any:
    end = _end_of(case, mu)
    return end, casadi.jtimes(end, case, casadi.DM.eye(8))


class _Conics(DifferencedBlock):
    outputs = 6
    near = 10.0  # beside a target, the two curvatures cancel to a few parts in 100,000, and the rest guides the solver

    def __init__(self, mu: float) -> None:
        self._mu = mu
        self._calls: dict[int, tuple[Array, Array, Callable[[], None]]] = {}

    def evaluate(self, inputs: Array) -> tuple[Array, Array]:
        if (count := len(inputs)) not in self._calls:  # calling a kernel afresh costs a hundred times one coast
            cases, results = np.full((count, 9), self._mu), np.empty((count, 54))
            self._calls[count] = cases, results, routine_of(_conic).bound_to(cases, results)
        cases, results, run = self._calls[count]
        cases[:, :8] = inputs
        run()
        return results[:, :6].copy(), results[:, 6:].reshape(count, 6, 8).copy()

    def steps(self, inputs: Array) -> Array:
        radius = np.linalg.norm(inputs[:, :3], axis=1)
        speed = np.sqrt(self._mu / radius)
        return 1e-7 * np.repeat(np.c_[radius, speed, radius / speed], [3, 3, 2], axis=1)

    def expression(self, inputs: Expression) -> Expression:
        return casadi.horzcat(*(_end_of(case.T, self._mu) for case in casadi.vertsplit(inputs))).T


class _Coasts(_Conics):
    accuracy = 1e-7

    def __init__(self, motion: Propagator) -> None:
        super().__init__(motion.body.mu)
        self._motion = motion

    def evaluate(self, inputs: Array) -> tuple[Array, Array]:
        motion = self._motion
        ends, jacobians = np.full((len(inputs), 6), np.nan), np.full((len(inputs), 6, 8), np.nan)
        for case in np.flatnonzero(np.isfinite(inputs).all(axis=1)):
            state, (start, duration) = inputs[case, :6], inputs[case, 6:]
            row = motion.coast(state, start, np.array([start + duration]), transition=True)[0]
            ends[case], transition = row[:6], row[6:].reshape(6, 6)
            rates = motion.rates(row[:6], start + duration)
            jacobians[case] = np.c_[transition, rates - transition @ motion.rates(state, start), rates]
        return ends, jacobians

    def expression(self, inputs: Expression) -> Expression:
        return None
