"""What a user has said of a phase, and the functions that come of it."""

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi
import numpy as np

from rdvopt._arrays import Expression
from rdvopt._native.flow import Flow


@dataclass(eq=False)
class Quantity:
    """A state or a control. Its settings are columns in SI, with NaN where nothing was given."""

    name: str
    is_scalar: bool
    symbol: Expression  # what the user's formulas hold
    first: Expression  # the model's variables for the two ends
    last: Expression
    lower: Expression
    upper: Expression
    initial: Expression
    final: Expression
    guess: Any  # None, numbers, or a function of the share of the phase
    scale: Any
    rate: Expression = None
    continues: "Quantity | None" = None  # a state of the phase before
    is_integral: bool = False

    @property
    def size(self) -> int:
        return self.symbol.numel()


class Limit(NamedTuple):
    """Rows that are not positive where it holds."""

    name: str
    excess: Expression
    scale: float | None
    is_a_bound: bool = False


@dataclass(eq=False)
class Statement:
    name: str
    start: Expression
    duration: Expression
    first_duration: float
    by_shooting: bool
    intervals: int
    tolerance: float
    before: "Statement | None"
    time: Expression = field(default_factory=lambda: casadi.SX.sym("time"))
    states: list[Quantity] = field(default_factory=list)
    controls: list[Quantity] = field(default_factory=list)
    limits: list[Limit] = field(default_factory=list)

    @functools.cached_property
    def all_limits(self) -> list[Limit]:
        """With the states' bounds. A control is linear between nodes, so its bounds need no watching."""
        bounds = [
            Limit(f"the {side} bound of {state.name}", sign * (bound - state.symbol), None, is_a_bound=True)
            for state in self.states
            for side, sign, bound in (("lower", 1, state.lower), ("upper", -1, state.upper))
            if not bound.is_constant() or np.isfinite(casadi.DM(bound).full()).any()
        ]
        return [*self.limits, *bounds]

    @functools.cached_property
    def constants(self) -> Expression:
        """The model's own symbols that the formulas hold."""
        own = {each.element_hash() for each in casadi.vertsplit(casadi.vertcat(*self._own))}
        held = casadi.symvar(casadi.vertcat(self._rates, self._excesses))
        return casadi.vertcat(casadi.SX(0, 1), *(each for each in held if each.element_hash() not in own))

    @functools.cached_property
    def rates(self) -> casadi.Function:
        """Like those below, of the time, the state, the control and the constants."""
        return self._function(self._rates)

    @functools.cached_property
    def jacobian(self) -> casadi.Function:
        return self._function(casadi.jacobian(self._rates, self._own[1]))

    @functools.cached_property
    def excesses(self) -> casadi.Function:
        return self._function(self._excesses)

    @functools.cached_property
    def jacobian_of_excesses(self) -> casadi.Function:
        return self._function(casadi.jacobian(self._excesses, casadi.vertcat(*self._own)))

    @functools.cached_property
    def flow(self) -> Flow:
        """Across an interval. Its parameters are the first time, the length, both ends' controls and the constants."""
        _, state, control = self._own
        share, start, length = (casadi.SX.sym(name) for name in ("share", "start", "length"))
        first, last = (casadi.SX.sym(name, control.numel()) for name in ("first", "last"))
        rates = length * self.rates(start + share * length, state, first + share * (last - first), self.constants)
        return Flow("phase", share, state, casadi.vertcat(start, length, first, last, self.constants), rates)

    @property
    def _own(self) -> list[Expression]:
        return [self.time, stacked(self.states, "symbol"), stacked(self.controls, "symbol")]

    @property
    def _rates(self) -> Expression:
        return stacked(self.states, "rate")

    @property
    def _excesses(self) -> Expression:
        return casadi.vertcat(casadi.SX(0, 1), *(each.excess for each in self.all_limits))

    def _function(self, output: Expression) -> casadi.Function:
        return casadi.Function("phase", [*self._own, self.constants], [casadi.densify(output)])


def stacked(quantities: list[Quantity], part: str) -> Expression:
    return casadi.vertcat(casadi.SX(0, 1), *(getattr(each, part) for each in quantities))


def places(quantities: list[Quantity]) -> dict[Quantity, slice]:
    """Where each is among them all."""
    ends = np.cumsum([each.size for each in quantities]).tolist()
    return {each: slice(end - each.size, end) for each, end in zip(quantities, ends, strict=True)}


def at_each(function: casadi.Function, times: Any, states: Any, controls: Any, constants: Any) -> Any:
    """One of a statement's functions for arrays with a row for each time: `[time, row, column]`."""
    rows, columns = function.size_out(0)
    found = function.map(len(times))(times[np.newaxis], states.T, controls.T, constants).full()
    return found.reshape(rows, len(times), columns).swapaxes(0, 1)
