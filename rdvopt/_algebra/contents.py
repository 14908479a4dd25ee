"""What a model holds."""

import math
from dataclasses import dataclass, field
from typing import Any

import casadi
import numpy as np

from rdvopt._algebra.blocks import Applied
from rdvopt._algebra.pieces import Piece
from rdvopt._arrays import Array, Expression, Mask
from rdvopt._clock import checkpoint
from rdvopt._errors import ModelError
from rdvopt._native.symbols import dense


@dataclass(frozen=True)
class Variable:
    """Its settings are columns that may hold parameters. NaN leaves a guess or a scale to rdvopt."""

    symbol: Expression
    lower: Expression
    upper: Expression
    guess: Expression
    scale: Expression
    reach: Expression

    @property
    def first_guess(self) -> Expression:
        return first_guess(self.lower, self.upper, self.guess)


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


@dataclass(frozen=True)
class Included:
    """A problem within the model. Its own contents are under their own names."""

    problem: Any
    design: Any
    contents: "Contents"
    shared: dict[str, Expression]
    """What the whole supplies, for its variables and fields."""


@dataclass
class Contents:
    variables: dict[str, Variable] = field(default_factory=dict)
    parameters: dict[str, Parameter] = field(default_factory=dict)
    constraints: dict[str, Constraint] = field(default_factory=dict)
    outputs: dict[str, Expression] = field(default_factory=dict)
    applied: dict[str, Applied] = field(default_factory=dict)
    parts: dict[str, Included] = field(default_factory=dict)
    pieces: dict[str, Piece] = field(default_factory=dict)
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)
    """Of everything that has a name."""
    named: dict[str, Expression] = field(default_factory=dict)
    objective: Objective | None = None
    is_objective_replaced: bool = False
    own_constraints: int | None = None
    """How many a built-in problem wrote. Any more are a subclass's."""
    yielding: set[str] = field(default_factory=set)
    """Outputs whose names a subclass may take for its own."""
    inputs: dict[str, Expression] = field(default_factory=dict)
    """In a part, a symbol for each field that the whole supplies."""
    warnings: list[str] = field(default_factory=list)
    may_be_cut_short: bool = False
    """Whether its problem follows up a solve that does not converge, so that one which creeps is better stopped."""
    has_level_valleys: bool = False
    """Whether many points may be optimal, so that a solver can wander among them and gain nothing."""
    is_posed_again: bool = False
    """Whether its problem has a better way than a restart to go on from a feasible point that is not converged."""

    @property
    def is_amended(self) -> bool:
        return self.is_objective_replaced or self.own_constraints not in (None, len(self.constraints))

    def claim(self, name: str, expression: Expression, shape: tuple[int, ...]) -> None:
        checkpoint()
        if name in self.yielding:
            self.yielding.remove(name)
            del self.outputs[name], self.shapes[name]
        if name in self.shapes:
            raise ModelError(f"The name {name!r} is used twice in the model; give one of them another.")
        self.shapes[name] = shape
        if expression is not None:
            self.named[name] = expression

    def add_variable(
        self, name: str, symbol: Expression, shape: tuple[int, ...], *settings: Expression, reach: Expression = None
    ) -> None:
        """`settings` are the lower and upper bounds, the guess and the scale."""
        self.claim(name, shaped(symbol, shape), shape)
        lower, upper, guess, scale = (each if isinstance(each, casadi.SX) else dense(each) for each in settings)
        reach = dense(casadi.DM.ones(symbol.numel()) * math.inf) if reach is None else reach
        self.variables[name] = Variable(symbol, lower, upper, guess, scale, reach)

    def unknowns(self) -> Expression:
        symbols = [variable.symbol for variable in self.variables.values()]
        outputs = [applied.outputs for applied in self.applied.values()]
        return casadi.veccat(casadi.SX(0, 1), *symbols, *outputs, *self.inputs.values())


def shaped(column: Expression, shape: tuple[int, ...]) -> Expression:
    """A matrix is filled by rows, as in NumPy."""
    return casadi.reshape(column, shape[::-1]).T if len(shape) == 2 else column


def first_guess(lower: Expression, upper: Expression, guess: Expression) -> Expression:
    """Within the bounds. Where none was given, between them or else near zero."""
    inside = casadi.fmin(casadi.fmax(0, lower + 1), upper - 1)
    guess = or_else(guess, casadi.if_else(upper - lower < math.inf, (lower + upper) / 2, inside))
    return casadi.fmin(casadi.fmax(guess, lower), upper)


def missing(column: Expression) -> Mask:
    """Where a column of settings holds the constant NaN."""
    if column.is_constant():
        return np.isnan(casadi.DM(column).full()).ravel()
    return np.array([each.is_constant() and np.isnan(float(each)) for each in casadi.vertsplit(column)])


def or_else(value: Expression, default: Expression) -> Expression:
    return casadi.if_else(casadi.DM(missing(value)), default, value)
