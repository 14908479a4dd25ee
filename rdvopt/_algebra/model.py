"""The algebraic model that a problem writes in `formulate`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi
import numpy as np

from rdvopt._algebra.blocks import Applied, Block
from rdvopt._algebra.parts import Part, include
from rdvopt._arguments import floats, require_flag
from rdvopt._arrays import Array, Expression
from rdvopt._errors import ModelError, suggest
from rdvopt._native.kernel import Kernel
from rdvopt._native.symbols import dense, refuse_nan, shape_of


@dataclass(frozen=True)
class Variable:
    """Bounds, guess and scale are columns that may hold parameters. NaN leaves a guess or a scale to rdvopt."""

    symbol: Expression
    lower: Expression
    upper: Expression
    guess: Expression
    scale: Expression


@dataclass(frozen=True)
class Parameter:
    symbol: Expression
    value: Array
    stages: tuple[float, ...] = ()  # of a smoothing
    is_choice: bool = False


@dataclass(frozen=True)
class Constraint:
    """Rows of `residual == 0` where `equal`, and of `residual <= 0` elsewhere."""

    residual: Expression
    equal: tuple[bool, ...]
    scale: Expression
    labels: tuple[str, ...] | None


@dataclass(frozen=True)
class Objective:
    expression: Expression
    sign: float
    scale: Expression
    reported: Expression


class Model:
    """Named variables, parameters, constraints and outputs, and an objective, all as CasADi SX expressions."""

    def __init__(self) -> None:
        self._variables: dict[str, Variable] = {}
        self._parameters: dict[str, Parameter] = {}
        self._constraints: dict[str, Constraint] = {}
        self._outputs: dict[str, Expression] = {}
        self._applied: dict[str, Applied] = {}
        self._parts: dict[str, Part] = {}
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._named: dict[str, Expression] = {}
        self._objective: Objective | None = None
        self._objective_replaced = False

    def __getitem__(self, name: str) -> Expression:
        """The variable, parameter or output of this name: how a subclass reaches what its parent made."""
        if name not in self._named:
            raise ModelError(f"The model has nothing named {name!r}. {suggest(name, self._named)}")
        return self._named[name]

    def __contains__(self, name: str) -> bool:
        return name in self._named

    def variable(
        self,
        name: str,
        *,
        size: int | None = None,
        lower: Expression = None,
        upper: Expression = None,
        guess: Expression = None,
        scale: Expression = None,
    ) -> Expression:
        """A scalar unknown, or a column of `size`. The other arguments are one number for all, or one each.

        `scale` is the size of a change that matters, and by default that of the guess. All four may hold parameters.
        """
        if size is not None and size < 1:
            raise ModelError(f"Variable {name!r} has size {size}; it needs at least 1.")
        symbol = casadi.SX.sym(name, size or 1)
        settings = {"lower": lower, "upper": upper, "guess": guess, "scale": scale}
        defaults = {"lower": -math.inf, "upper": math.inf, "guess": math.nan, "scale": math.nan}
        columns = {
            key: self._setting(f"The {key} of {name!r}", value, size or 1, defaults[key])
            for key, value in settings.items()
        }
        self._add_variable(name, symbol, () if size is None else (size,), *columns.values())
        return symbol

    def parameter(self, name: str, value: Any) -> Expression:
        """A number, vector or matrix that can change without the model being built again."""
        array = floats(f"Parameter {name!r}", value)
        if array.ndim > 2:
            raise ModelError(f"Parameter {name!r} has {array.ndim} axes; a matrix is the most it can be.")
        symbol = casadi.SX.sym(name, array.size)
        self._claim(name, casadi.reshape(symbol, array.shape[::-1]).T if array.ndim == 2 else symbol, array.shape)
        self._parameters[name] = Parameter(symbol, array.ravel())
        return self._named[name]

    def choice(self, name: str, default: Any) -> Expression:
        """A parameter that each of the problem's guesses may set, such as a count of revolutions.

        No solver changes it. The solution holds the value that the best guess had.
        """
        symbol = self.parameter(name, default)
        self._parameters[name] = replace(self._parameters[name], is_choice=True)
        return symbol

    def smoothing(self, name: str, widths: Sequence[float]) -> Expression:
        """A parameter that rounds off a kink, as in `sqrt(x**2 + width**2)`.

        The model is solved at each of the widths in turn, each solve starting from the last. The objective and the
        outputs are then reported at a width of zero.
        """
        if not len(widths):
            raise ModelError(f"Smoothing {name!r} needs at least one width.")
        symbol = self.parameter(name, widths[-1])
        self._parameters[name] = replace(self._parameters[name], stages=tuple(widths))
        return symbol

    def subject_to(
        self, name: str, relation: Expression, *, scale: Expression = None, labels: Sequence[str] | None = None
    ) -> None:
        """Require `a <= b`, `a >= b` or `a == b`, of scalars or element by element.

        The constraint holds when it is violated by less than a millionth of `scale`, which by default comes from
        its gradient. `labels` name its rows in messages.
        """
        if isinstance(relation, bool | np.bool_):
            raise ModelError(
                f"Constraint {name!r} is a plain {relation}, with no variable in it. "
                "A function of `math` turns a symbol into NaN: use casadi.sin, casadi.sqrt and so on."
            )
        rows = [_as_residual(name, row) for row in casadi.vertsplit(casadi.vec(dense(relation)))]
        residual = casadi.vertcat(casadi.SX(0, 1), *(row for row, _ in rows))
        refuse_nan(f"Constraint {name!r}", residual)
        if labels is not None and len(labels) != len(rows):
            raise ModelError(f"Constraint {name!r} has {len(rows)} rows but {len(labels)} labels.")
        scale = self._setting(f"The scale of {name!r}", scale, len(rows), math.nan)
        self._claim(name, None, () if len(rows) == 1 else (len(rows),))
        equal = tuple(equal for _, equal in rows)
        self._constraints[name] = Constraint(residual, equal, scale, None if labels is None else tuple(labels))

    def minimize(self, objective: Expression, *, scale: Expression = None, reported: Expression = None) -> None:
        """Set the objective, in place of any earlier one.

        `scale` is its typical size. `reported` is what the solution gives as its objective, where the expression
        minimised is a stand-in, such as a variance for a standard deviation.
        """
        self._set_objective(objective, 1.0, scale, reported)

    def maximize(self, objective: Expression, *, scale: Expression = None, reported: Expression = None) -> None:
        """As `minimize`, but the larger the better."""
        self._set_objective(objective, -1.0, scale, reported)

    def output(self, name: str, expression: Expression) -> Expression:
        """Name an expression, so that the solution holds its value. Returns it."""
        expression = dense(expression)
        refuse_nan(f"Output {name!r}", expression)
        self._claim(name, expression, shape_of(expression))
        self._outputs[name] = expression
        return expression

    def apply(self, name: str, function: Block | Kernel, *inputs: Expression, algebraic: bool = True) -> Expression:
        """Evaluate a `Block`, or a `Kernel` natively, for many cases at once. Returns a row of outputs for each.

        The inputs are set side by side. Each has a row for each case, or one row that all the cases share.
        Unless `algebraic` is False, an export to Pyomo writes a kernel's formula out.
        """
        require_flag("algebraic", algebraic)
        parts = [dense(part) for part in inputs]
        cases = max((part.size1() for part in parts), default=0)
        if not cases or any(part.size1() not in (1, cases) for part in parts):
            shapes = ", ".join(str(part.shape) for part in parts) or "none"
            raise ModelError(f"The inputs of {name!r} need one row, or one for each case; their shapes are {shapes}.")
        table = casadi.horzcat(*(casadi.repmat(part, cases // part.size1(), 1) for part in parts))
        refuse_nan(f"An input of {name!r}", table)
        if isinstance(function, Kernel):
            width, expected = function._routine.width, function._routine.function.nnz_in(0)
            if table.size2() != expected:
                raise ModelError(f"{name!r} takes {expected} columns of inputs, not {table.size2()}.")
        else:
            width = function.outputs
        unknowns = self._unknowns()
        varying = tuple(k for k in range(table.size2()) if casadi.depends_on(table[:, k], unknowns))
        outputs = casadi.SX.sym(name, cases, width)
        self._claim(name, outputs, (cases, width))
        self._applied[name] = Applied(name, function, table, varying, outputs, algebraic)
        return outputs

    def include(self, name: str, problem: Any, shared: Mapping[str, Expression] | None = None) -> Part:
        """Write another problem into this model, with `name.` before all its names, and without its objective.

        `shared` gives expressions of this model in place of some of its variables, whose bounds still hold.
        Its guesses start the solve, and its plan is flown and checked with this one's.
        """
        self._parts[name] = include(self, name, problem, shared or {})
        return self._parts[name]

    def _add_variable(self, name: str, symbol: Expression, shape: tuple[int, ...], *settings: Expression) -> None:
        self._claim(name, symbol, shape)
        self._variables[name] = Variable(symbol, *map(dense, settings))

    def _unknowns(self) -> Expression:
        symbols = [variable.symbol for variable in self._variables.values()]
        return casadi.veccat(casadi.SX(0, 1), *symbols, *(applied.outputs for applied in self._applied.values()))

    def _set_objective(self, objective: Expression, sign: float, scale: Expression, reported: Expression) -> None:
        objective, reported = dense(objective), dense(objective if reported is None else reported)
        if not (objective.is_scalar() and reported.is_scalar()):
            raise ModelError(f"The objective has {objective.numel()} elements; add them up with casadi.sum1.")
        refuse_nan("The objective", casadi.vertcat(objective, reported))
        self._objective_replaced = self._objective is not None
        self._objective = Objective(
            objective, sign, self._setting("The objective's scale", scale, 1, math.nan), reported
        )

    def _claim(self, name: str, expression: Expression, shape: tuple[int, ...]) -> None:
        if name in self._shapes:
            raise ModelError(f"The name {name!r} is used twice in the model; give one of them another.")
        self._shapes[name] = shape
        if expression is not None:
            self._named[name] = expression

    def _setting(self, what: str, value: Expression, size: int, default: float) -> Expression:
        if value is None:
            return casadi.SX(casadi.DM.ones(size) * default)
        column = casadi.vec(dense(value))
        refuse_nan(what, column)
        if column.numel() not in (1, size):
            raise ModelError(f"{what} has {column.numel()} elements; give 1 or {size}.")
        if not column.is_constant() and casadi.depends_on(column, self._unknowns()):
            raise ModelError(f"{what} depends on a variable; write that as a constraint, with subject_to.")
        return column if column.numel() == size else casadi.repmat(column, size, 1)


def _as_residual(name: str, row: Expression) -> tuple[Expression, bool]:
    """One comparison as a residual, and whether it is an equality."""
    if row.is_one() or row.is_zero():  # CasADi has decided it already
        return casadi.SX(-1 if row.is_one() else 1), False
    if row.op() not in (casadi.OP_LE, casadi.OP_LT, casadi.OP_EQ):
        raise ModelError(f"Constraint {name!r} is not a comparison; write it as a <= b, a >= b or a == b.")
    left, right, equal = row.dep(0), row.dep(1), row.op() == casadi.OP_EQ
    if not equal and (float(right) == math.inf or float(left) == -math.inf):  # no limit at all; a symbol is NaN
        return casadi.SX(-1), False
    return left - right, equal
