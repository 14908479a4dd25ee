"""Coasts in a model, native and with exact derivatives, under any forces."""

import math
from typing import Any

import casadi
import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array, Expression
from rdvopt._missions.differenced import DifferencedBlock
from rdvopt._models.dynamics import Dynamics, Propagator, propagator
from rdvopt._models.kepler import coast
from rdvopt._native.kernel import fused_kernel


def coasted(model: Model, name: str, dynamics: Dynamics, cases: Expression, typical: Array) -> Expression:
    """A row of position and velocity for each case: a row of those, of their time and of a duration."""
    if not dynamics.forces:
        return model.apply(name, _two_body, cases[:, :6], cases[:, 7], dynamics.body.mu)
    return model.apply(name, _Coasts(propagator(dynamics), typical), cases)


@fused_kernel(state=6)
def _two_body(state: Any, duration: Any, mu: Any) -> Any:
    return casadi.vertcat(*coast(state[:3], state[3:], duration, mu))


class _Coasts(DifferencedBlock):
    outputs = 6
    accuracy = 1e-8

    def __init__(self, motion: Propagator, typical: Array) -> None:
        radius = float(np.linalg.norm(typical[:3]))
        speed = math.sqrt(motion.body.mu / radius)
        self._motion = motion
        self._steps = 1e-7 * np.repeat([radius, speed, radius / speed], [3, 3, 2])

    def steps(self, inputs: Array) -> Array:
        return self._steps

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
