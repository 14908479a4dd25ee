"""Any differential equation with parameters, integrated natively for many cases, with its derivatives."""

import functools

import casadi
import numpy as np

from rdvopt._arrays import Array, Expression
from rdvopt._native.integrator import Signals, integrate, tableau
from rdvopt._native.loops import compiled
from rdvopt._native.routine import Routine

_END = np.ones(1)


class Flow:
    """`rates` are those of the state by a `share` that runs from 0 to 1. They may hold parameters and constants.

    A case is a row of the first state, the parameters and the constants. Derivatives are by all but the constants.
    The error of each step is held to a tolerance, relative to each state's size plus its scale.
    """

    def __init__(
        self,
        name: str,
        share: Expression,
        state: Expression,
        parameters: Expression,
        rates: Expression,
        constants: Expression = None,
        most_steps: int = 200_000,
    ) -> None:
        self.size, self.width = state.numel(), state.numel() + parameters.numel()
        self._name, self._rates = name, casadi.densify(rates)
        self._most_steps = most_steps
        self._symbols = share, state, parameters, casadi.SX(0, 1) if constants is None else constants

    def along(self, cases: Array, shares: Array, scales: Array, tolerance: float, is_chained: bool = False) -> Array:
        """`[case, share, state]`, NaN where it fails. If it `is_chained`, each case starts where the last one ended."""
        return self._run(self._plain, cases[:, : self.size], cases, shares, scales, tolerance, is_chained)

    def linearised(self, cases: Array, scales: Array, tolerance: float) -> tuple[Array, Array]:
        """The last states, and `[case, state, input]` their derivatives."""
        size, identity = self.size, np.eye(self.size, self.width).ravel()
        states = np.hstack([cases[:, :size], np.broadcast_to(identity, (len(cases), len(identity)))])
        ends = self._run(self._variational, states, cases, _END, scales, tolerance, False)[:, 0]
        return ends[:, :size], ends[:, size:].reshape(-1, size, self.width)

    def _run(
        self,
        routine: Routine,
        states: Array,
        cases: Array,
        shares: Array,
        scales: Array,
        tolerance: float,
        is_chained: bool,
    ) -> Array:
        results = np.empty((len(cases), len(shares), states.shape[1]))
        states, others = (np.array(each, dtype=float, order="C") for each in (states, cases[:, self.size :]))
        settings = tolerance, scales, shares, self._most_steps, is_chained
        _each(routine.address(1), tableau(), Signals(), states, others, *settings, results)
        return results

    @functools.cached_property
    def function(self) -> casadi.Function:
        """The rates, from the share, the state, and the rest of a case."""
        share, state, *rest = self._symbols
        return casadi.Function("rates", [share, state, casadi.vertcat(*rest)], [self._rates])

    @functools.cached_property
    def _plain(self) -> Routine:
        return Routine(self._name, casadi.vertcat(*self._symbols), self._rates)

    @functools.cached_property
    def _variational(self) -> Routine:
        share, state, parameters, constants = self._symbols
        spread = casadi.SX.sym("spread", self.size * self.width)
        by_state, by_parameters = (casadi.jacobian(self._rates, each) for each in (state, parameters))
        forced = casadi.horzcat(casadi.SX(self.size, self.size), by_parameters)
        spreading = casadi.densify(by_state @ casadi.reshape(spread, self.width, self.size).T + forced)
        inputs = casadi.vertcat(share, state, spread, parameters, constants)
        return Routine(f"{self._name}_d1", inputs, casadi.vertcat(self._rates, casadi.vec(spreading.T)))


@compiled
def _each(
    kernel: int,
    table: Array,
    signals: Signals,
    states: Array,
    others: Array,
    tolerance: float,
    scales: Array,
    shares: Array,
    most_steps: int,
    is_chained: bool,
    results: Array,
) -> None:
    for case in range(len(states)):
        state = results[case - 1, -1].copy() if is_chained and case else states[case]
        integrate(
            kernel, table, signals, others[case], tolerance, scales, 0.0, state, shares, results[case], 1.0, most_steps
        )
