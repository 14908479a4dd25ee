"""The face of a phase: how a user states one."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import casadi
import numpy as np

from rdvopt._algebra.arguments import as_residual, with_units
from rdvopt._algebra.contents import missing, or_else
from rdvopt._algebra.model import Model, is_known, piece_of
from rdvopt._arguments import brief, is_number, require_count
from rdvopt._arrays import Expression
from rdvopt._errors import ModelError, suggest
from rdvopt._missions.durations import duration_variable, quantity
from rdvopt._missions.phase.piece import Phases
from rdvopt._missions.phase.statement import Limit, Quantity, Statement, stacked
from rdvopt._native.symbols import dense, refuse_nan


class Phase:
    """A differential equation with controls, over a span of time, in a model.

    Its mesh is refined until the answer, flown by an integrator, agrees with the model's and keeps to its limits at
    every instant. Its `PhasePlan` is then in `solution.parts`.

    Args:
        model: The one that `formulate` was given.
        name: For its plan, and in front of its variables' names.
        duration: One duration, a range such as `["5 min", "1 h"]`, or an expression. A range may end in None.
        start: The time at which it begins: a duration from zero, or an expression.
        after: The phase that it follows. A state of the same name goes on from that one's, unless given `initial`.
        guess: For a duration that is free.
        method: `collocation`, or multiple `shooting`, which has fewer variables.
        intervals: Of the first mesh.
        tolerance: On the flown states and on the limits, as a share of their sizes.

    Attributes:
        time: A symbol for the time, for use in its formulas.
        start: The time at which it begins.
        duration: How long it lasts.
        end: The time at which it ends.
    """

    def __init__(
        self,
        model: Model,
        name: str,
        *,
        duration: Any,
        start: Any = None,
        after: "Phase | None" = None,
        guess: Any = None,
        method: Literal["collocation", "shooting"] = "collocation",
        intervals: int = 16,
        tolerance: float = 1e-6,
    ) -> None:
        piece = piece_of(model, Phases, name)
        if method not in ("collocation", "shooting"):
            raise ModelError(f'Phase {name!r}: method must be "collocation" or "shooting", not {brief(method)}.')
        if after is not None and (start is not None or after not in piece.members.values()):
            raise ModelError(f"Phase {name!r}: after takes an earlier phase of this model, and then there is no start.")
        if not (is_number(tolerance) and 1e-10 <= tolerance <= 0.1):
            raise ModelError(f"Phase {name!r}: tolerance must be from 1e-10 to 0.1, not {brief(tolerance)}.")
        require_count("intervals", intervals, least=2)
        self._model, self._name = model, name
        self.start = after.end if after else dense(quantity(f"{name}.start", 0 if start is None else start, "s"))
        self.duration, least, most = duration_variable(model, f"{name}.duration", duration)
        self.end: Expression = self.start + self.duration
        first = _first_duration(name, least, most, guess)
        before = after._statement if after else None
        self._statement: Statement = Statement(
            name, self.start, self.duration, first, method == "shooting", intervals, tolerance, before
        )
        self.time = self._statement.time
        piece.members[name] = self
        piece.statements.append(self._statement)

    def state(
        self,
        name: str,
        *,
        size: int | None = None,
        initial: Any = None,
        final: Any = None,
        lower: Any = None,
        upper: Any = None,
        guess: Any = None,
        scale: Any = None,
    ) -> Expression:
        """A symbol for a state, which then needs its rate. Each setting may have a unit, as in `"15 km"`.

        Args:
            name: What the plan knows it by.
            size: The length of a column.
            initial: Its value at the start, which may be an expression. In a list, None leaves an element free.
            final: Likewise at the end.
            lower: Its least value at any time.
            upper: Its greatest.
            guess: A value, or a function of the share of the phase that has gone by. By default, a straight line.
            scale: Its typical size.
        """
        state = self._quantity(name, size, initial, final, lower, upper, guess, scale)
        before = self._statement.before
        if before and initial is None and (same := [each for each in before.states if each.name == name]):
            if same[0].size != state.size:
                raise ModelError(f"State {name!r} has size {same[0].size} in {before.name!r}, and {state.size} after.")
            state.continues = same[0]
            self._model.subject_to(f"{self._name}.link.{name}", state.first == same[0].last)
        self._statement.states.append(state)
        return state.symbol

    def control(
        self,
        name: str,
        *,
        size: int | None = None,
        lower: Any = None,
        upper: Any = None,
        guess: Any = None,
        scale: Any = None,
    ) -> Expression:
        """A symbol for a control, which is linear between nodes.

        Its `name`, `size`, `lower`, `upper`, `guess` and `scale` are as for a state.
        """
        self._statement.controls.append(control := self._quantity(name, size, None, None, lower, upper, guess, scale))
        return control.symbol

    def rates(self, rates: Mapping[str, Expression] | None = None, /, **more: Expression) -> None:
        """Give states their derivatives by time: by name in `more`, as in `height=climb`, or as a dict of `rates`."""
        states = {each.name: each for each in self._statement.states}
        for name, rate in {**(rates or {}), **more}.items():
            if name not in states:
                raise ModelError(f"Phase {self._name!r} has no state {name!r}. {suggest(name, states)}")
            states[name].rate = self._formula(f"The rate of {name!r}", rate, states[name].size)

    def subject_to(self, name: str, relation: Expression, *, scale: Any = None) -> None:
        """Require `a <= b` or `a >= b` at every instant, by this `name`. `scale` is the `relation`'s typical size."""
        what = f"Path constraint {name!r}"
        if isinstance(relation, bool | np.bool_):
            raise ModelError(f"{what} is a plain {relation}. Use casadi.sin and the like, not functions of `math`.")
        rows = [as_residual(name, row) for row in casadi.vertsplit(self._formula(what, relation))]
        if any(is_equality for _, is_equality in rows):
            raise ModelError(
                f"{what} is an equality, which cannot hold between nodes. Write it into the rates, or as an "
                "inequality. For a value at one end, give model.subject_to an at_start or an at_end."
            )
        if name in (each.name for each in self._statement.limits):
            raise ModelError(f"The name {name!r} is used twice in phase {self._name!r}; give one of them another.")
        excess = casadi.vertcat(*(row for row, _ in rows))
        self._statement.limits.append(Limit(name, excess, with_units(what, scale)[0]))

    def integral(self, integrand: Expression, name: str | None = None) -> Expression:
        """The integral of an `integrand` over the phase. The plan has its running total by this `name`."""
        count = sum(each.is_integral for each in self._statement.states)
        name = name or (f"integral_{count + 1}" if count else "integral")
        total = self._quantity(name, None, 0.0, None, None, None, None, None)
        total.rate, total.is_integral = self._formula(f"The integrand of {name!r}", integrand, 1), True
        self._statement.states.append(total)
        return total.last

    def at_start(self, expression: Expression) -> Expression:
        """An `expression` of the states, the controls and the time as it is at the start, for the model to use."""
        return self._at(expression, "first", self.start)

    def at_end(self, expression: Expression) -> Expression:
        """Likewise, an `expression` at the end."""
        return self._at(expression, "last", self.end)

    def _at(self, expression: Expression, end: str, time: Expression) -> Expression:
        quantities = self._statement.states + self._statement.controls
        old, new = (
            casadi.vertcat(self.time, stacked(quantities, "symbol")),
            casadi.vertcat(time, stacked(quantities, end)),
        )
        return casadi.substitute(dense(expression), old, new)

    def _formula(self, what: str, given: Expression, size: int | None = None) -> Expression:
        column = casadi.vec(dense(given))
        refuse_nan(what, column)
        if size is not None and column.numel() != size:
            raise ModelError(f"{what} has {column.numel()} elements; it needs {size}.")
        return column

    def _quantity(self, name: str, size: int | None, *settings: Any) -> Quantity:
        what = f"{self._name}.{name}"
        if size is not None:
            require_count(f"The size of {what}", size, least=1)
        initial, final, lower, upper, guess, scale = with_units(what, *settings)
        initial, final, lower, upper = (_column(what, each, size or 1) for each in (initial, final, lower, upper))
        lower, upper = or_else(lower, -math.inf), or_else(upper, math.inf)
        first = self._end(f"{self._name}.initial.{name}", size, initial, lower, upper)
        last = self._end(f"{self._name}.final.{name}", size, final, lower, upper)
        symbol = casadi.SX.sym(what, size or 1)
        return Quantity(name, size is None, symbol, first, last, lower, upper, initial, final, guess, scale)

    def _end(self, name: str, size: int | None, value: Expression, lower: Expression, upper: Expression) -> Expression:
        """A value that is known goes into the bounds."""
        model, given = self._model, np.flatnonzero(~missing(value)).tolist()
        if is_known(model, value):
            lower, upper = casadi.fmax(lower, or_else(value, lower)), casadi.fmin(upper, or_else(value, upper))
            return model.variable(name, size=size, lower=lower, upper=upper)
        variable = model.variable(name, size=size, lower=lower, upper=upper)
        model.subject_to(f"{name}_as_given", variable[given] == value[given])
        return variable


def _column(what: str, given: Any, size: int) -> Expression:
    if given is None:
        return casadi.SX(np.full(size, np.nan))
    parts = given if isinstance(given, list) else [given]
    refuse_nan(what, dense([part for part in parts if part is not None]))
    column = dense([math.nan if part is None else part for part in parts])
    if column.numel() not in (1, size):
        raise ModelError(f"{what} has size {size}, and one of its settings has {column.numel()} elements.")
    return casadi.repmat(casadi.vec(column), size // column.numel(), 1)


def _first_duration(name: str, least: float, most: float, guess: Any) -> float:
    if guess is not None:
        first = min(max(quantity(f"{name}.guess", guess, "s"), least), most)
    else:
        first = 2 * least if most == math.inf else math.sqrt(least * most) or most / 2
    if not first > 0:
        raise ModelError(f"Phase {name!r}: give its duration a longest value above zero, or give a guess of it.")
    return first
