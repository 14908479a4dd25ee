"""The algebraic model that a problem writes in `formulate`."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import casadi
import numpy as np

from rdvopt._algebra.arguments import as_residual, filled, flat_setting, shape_for, with_units
from rdvopt._algebra.blocks import Applied, Block
from rdvopt._algebra.contents import Constraint, Contents, Included, Objective, Parameter, shaped
from rdvopt._algebra.parts import Part, merge
from rdvopt._algebra.pieces import Piece
from rdvopt._arguments import brief, floats, require_flag
from rdvopt._arrays import Array, Expression
from rdvopt._errors import ModelError, suggest
from rdvopt._inputs import field_at, with_symbols
from rdvopt._native.kernel import Kernel, routine_of
from rdvopt._native.symbols import dense, plain_slips, refuse_nan, shape_of

# From a part's dotted name and its problem, to the design that it is to have.
Designer = Callable[[str, Any], Any]
_Piece = TypeVar("_Piece", bound=Piece)


class Model:
    """Named variables, parameters, constraints and outputs, and an objective, all as CasADi SX expressions in SI.

    Attributes:
        design: The one of the problem's `designs` that this model is for.
    """

    def __init__(self) -> None:
        self.design: Any = None
        self._contents = Contents()
        self._nominal: dict[str, float] = {}  # the values of a part's inputs, which serve for its guesses and scales
        self._designer: Designer = lambda name, problem: None

    def __getitem__(self, name: str) -> Expression:
        """The variable, parameter or output of this name: how a subclass reaches what its parent made.

        It also gives a `Flight` or a `Phase` by its name.
        """
        for piece in self._contents.pieces.values():
            if name in piece.members and name not in self._contents.named:
                return piece.members[name]
        if name not in self._contents.named:
            raise ModelError(f"The model has nothing named {name!r}. {suggest(name, self._contents.named)}")
        return self._contents.named[name]

    def __contains__(self, name: str) -> bool:
        return name in self._contents.named or any(name in each.members for each in self._contents.pieces.values())

    def variable(
        self,
        name: str,
        *,
        size: int | tuple[int, int] | None = None,
        lower: Expression = None,
        upper: Expression = None,
        guess: Expression = None,
        scale: Expression = None,
        reach: Expression = None,
    ) -> Expression:
        """A scalar unknown, a column or a matrix.

        Each setting is one number for all, one each, or for a matrix one for each column. It may hold parameters, or
        have a unit, as in `lower="150 d"`.

        Args:
            name: What the solution knows it by.
            size: The length of a column, or the rows and columns of a matrix.
            lower: Its least value.
            upper: Its greatest value.
            guess: Where a solver starts, unless it is given a start.
            scale: The size of a change that matters; by default that of the guess.
            reach: How far from its start a solver looks at first. Unlike a bound, it never limits the answer.
        """
        shape = shape_for(name, size)
        symbol = casadi.SX.sym(name, math.prod(shape))
        lower, upper, guess, scale, reach = with_units(f"Variable {name!r}", lower, upper, guess, scale, reach)
        lower, upper, guess, scale, reach = (flat_setting(each, shape) for each in (lower, upper, guess, scale, reach))
        lower = self._bound(f"{name}_lower", lower, lambda limit: symbol >= limit)
        upper = self._bound(f"{name}_upper", upper, lambda limit: symbol <= limit)
        settings = {"lower": lower, "upper": upper, "guess": guess, "scale": scale, "reach": reach}
        defaults = {"lower": -math.inf, "upper": math.inf, "guess": math.nan, "scale": math.nan, "reach": math.inf}
        *columns, reach = (
            self._setting(f"The {key} of {name!r}", value, symbol.numel(), defaults[key])
            for key, value in settings.items()
        )
        self._contents.add_variable(name, symbol, shape, *columns, reach=reach)
        return self._contents.named[name]

    def parameter(self, name: str, value: Any) -> Expression:
        """A `value` by this `name`, a number, vector or matrix, that can change without the model being built again."""
        array = floats(f"Parameter {name!r}", value)
        if array.ndim > 2:
            raise ModelError(f"Parameter {name!r} has {array.ndim} axes; a matrix is the most it can be.")
        symbol = casadi.SX.sym(name, array.size)
        self._contents.claim(name, shaped(symbol, array.shape), array.shape)
        self._contents.parameters[name] = Parameter(symbol, array.ravel())
        return self._contents.named[name]

    def choice(self, name: str, default: Any) -> Expression:
        """A parameter that each of the problem's guesses may set, such as a count of revolutions.

        No solver changes it. The solution holds, by this `name`, the best guess's value or else the `default`.
        """
        symbol = self.parameter(name, default)
        self._contents.parameters[name] = replace(self._contents.parameters[name], is_choice=True)
        return symbol

    def smoothing(self, name: str, widths: Sequence[float]) -> Expression:
        """A parameter of this `name` that rounds off a kink, as in `sqrt(x**2 + width**2)`.

        The model is solved at each of the `widths` in turn, each solve starting from the last. The objective and the
        outputs are then reported at a width of zero.
        """
        if not len(widths):
            raise ModelError(f"Smoothing {name!r} needs at least one width.")
        symbol = self.parameter(name, widths[-1])
        self._contents.parameters[name] = replace(self._contents.parameters[name], stages=tuple(widths))
        return symbol

    def subject_to(
        self, name: str, relation: Expression, *, scale: Expression = None, labels: Sequence[str] | None = None
    ) -> None:
        """Require `a <= b`, `a >= b` or `a == b`, of scalars or element by element.

        Args:
            name: What messages and the solution's multipliers know it by.
            relation: The comparison.
            scale: It holds when violated by less than a millionth of this. By default it is the most that one
                variable changes it by moving its own scale, or one SI unit where it has none.
            labels: Names for its rows, in messages.
        """
        residual = self._constrain(name, relation, scale, labels)
        if residual.is_constant() and (casadi.DM(residual).full() < 0).all():
            self._contents.warnings.append(
                f"Constraint {name!r} is always true as written, or has no rows, so it constrains nothing."
            )

    def _constrain(
        self, name: str, relation: Expression, scale: Expression = None, labels: Sequence[str] | None = None
    ) -> Expression:
        """Returns its residuals."""
        if isinstance(relation, bool | np.bool_):
            raise ModelError(
                f"Constraint {name!r} is a plain {relation}, with no variable in it. "
                "A function of `math` turns a symbol into NaN: use casadi.sin, casadi.sqrt and so on."
            )
        rows = [as_residual(name, row) for row in casadi.vertsplit(casadi.vec(dense(relation)))]
        residual = casadi.vertcat(casadi.SX(0, 1), *(row for row, _ in rows))
        refuse_nan(f"Constraint {name!r}", residual)
        if labels is not None and len(labels) != len(rows):
            raise ModelError(f"Constraint {name!r} has {len(rows)} rows but {len(labels)} labels.")
        scale = self._setting(f"The scale of {name!r}", scale, len(rows), math.nan)
        self._contents.claim(name, None, () if len(rows) == 1 else (len(rows),))
        equal = tuple(equal for _, equal in rows)
        self._contents.constraints[name] = Constraint(residual, equal, scale, None if labels is None else tuple(labels))
        return residual

    def minimize(self, objective: Expression, *, scale: Expression = None, reported: Expression = None) -> None:
        """Set the objective, in place of any earlier one.

        Args:
            objective: One expression.
            scale: Its typical size.
            reported: What the solution gives as its objective, where the expression minimised is a stand-in, such as
                a variance for a standard deviation.
        """
        self._set_objective(objective, 1.0, scale, reported)

    def maximize(self, objective: Expression, *, scale: Expression = None, reported: Expression = None) -> None:
        """As `minimize`, with the same `objective`, `scale` and `reported`, but the larger the better."""
        self._set_objective(objective, -1.0, scale, reported)

    def output(self, name: str, expression: Expression) -> Expression:
        """Give an `expression` a `name`, so that the solution holds its value. Returns the expression."""
        expression = dense(expression)
        refuse_nan(f"Output {name!r}", expression)
        self._contents.claim(name, expression, shape_of(expression))
        self._contents.outputs[name] = expression
        return expression

    def apply(self, name: str, function: Block | Kernel, *inputs: Expression, algebraic: bool = True) -> Expression:
        """Evaluate a `Block`, or a `Kernel` natively, for many cases at once. Returns a row of outputs for each.

        Args:
            name: For the outputs.
            function: The block or the kernel.
            inputs: They are set side by side. Each has a row for each case, or one row that all the cases share.
            algebraic: Whether an export to Pyomo may write a kernel's formula out.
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
            width, expected = routine_of(function).width, routine_of(function).function.nnz_in(0)
            if table.size2() != expected:
                raise ModelError(f"{name!r} takes {expected} columns of inputs, not {table.size2()}.")
        else:
            width = function.outputs
        unknowns = self._contents.unknowns()
        varying = tuple(k for k in range(table.size2()) if casadi.depends_on(table[:, k], unknowns))
        outputs = casadi.SX.sym(name, cases, width)
        self._contents.claim(name, outputs, (cases, width))
        self._contents.applied[name] = Applied(name, function, table, varying, outputs, algebraic)
        return outputs

    def include(self, name: str, problem: Any, shared: Mapping[str, Expression] | None = None) -> Part:
        """Write another problem into this model, without its objective.

        Its designs are searched and its guesses start the solve. Its plan is flown and checked with this one's.

        Args:
            name: Goes with a dot before all its names.
            problem: The problem.
            shared: Expressions of this model, in place of some of its variables or of its dotted fields. A variable's
                bounds still hold. A field's own value should be near the answer, since the search starts from it.
        """
        given = {key: casadi.vec(dense(value).T) for key, value in (shared or {}).items()}
        design = self._designer(name, problem)
        part = self._part(name, problem, design, [])
        if fields := [key for key in given if key not in part._contents.variables and _holds_a_number(problem, key)]:
            part = self._part(name, problem, design, fields)
        for key, value in given.items():
            own = part._contents.variables.get(key)
            if value.shape != ((1, 1) if key in fields else own and own.symbol.shape):
                raise ModelError(
                    f"The part {name!r} has no variable {key!r} of size {value.numel()}, and no such field. "
                    f"{suggest(key, part._contents.variables)}"
                )
            if own:
                part._constrain(f"{key}_bounds", casadi.vertcat(own.lower <= own.symbol, own.symbol <= own.upper))
        objective = merge(self._contents, name, part._contents, given)
        self._contents.parts[name] = Included(problem, design, part._contents, given)
        return Part(problem, objective, part._contents.named)

    def _part(self, name: str, problem: Any, design: Any, fields: Sequence[str]) -> "Model":
        """A problem's own model, with symbols for some of its fields."""
        part = type(self)()
        part._designer = lambda inner, each: self._designer(f"{name}.{inner}", each)
        part._nominal = {field: field_at(problem, field) for field in fields}
        symbols = part._contents.inputs = {field: casadi.SX.sym(field) for field in fields}
        _write(part, with_symbols(problem, symbols) if fields else problem, design)
        if part._contents.objective is None:
            raise ModelError(f"The part {name!r} has no objective: call model.minimize or maximize in its formulate.")
        for field, symbol in symbols.items():
            part.output(input_name(field), symbol)
        return part

    def _set_objective(self, objective: Expression, sign: float, scale: Expression, reported: Expression) -> None:
        objective = dense(objective)
        reported = objective if reported is None else dense(reported)
        if not (objective.is_scalar() and reported.is_scalar()):
            raise ModelError(f"The objective has {objective.numel()} elements; add them up with casadi.sum1.")
        refuse_nan("The objective", casadi.vertcat(objective, reported))
        self._contents.is_objective_replaced = self._contents.objective is not None
        self._contents.objective = Objective(
            objective, sign, self._setting("The objective's scale", scale, 1, math.nan), reported
        )

    def _bound(self, name: str, bound: Expression, relation: Callable[[Expression], Expression]) -> Expression:
        """A bound that holds an input which the whole varies becomes a constraint."""
        if bound is None or not self._contents.inputs:
            return bound
        if not any(casadi.depends_on(dense(bound), each) for each in self._contents.inputs.values()):
            return bound
        self.subject_to(name, relation(casadi.vec(dense(bound))))
        return None

    def _setting(self, what: str, value: Expression, size: int, default: float) -> Expression:
        if value is None:
            return filled(size, default)
        if type(value) in (float, int) and value == value:
            return filled(size, value)
        column = casadi.vec(dense(value))
        refuse_nan(what, column)
        for field, symbol in self._contents.inputs.items():
            column = casadi.substitute(column, symbol, self._nominal[field])
        if column.numel() not in (1, size):
            raise ModelError(f"{what} has {column.numel()} elements; give 1 or {size}.")
        if not column.is_constant() and casadi.depends_on(column, self._contents.unknowns()):
            raise ModelError(f"{what} depends on a variable; write that as a constraint, with subject_to.")
        return column if column.numel() == size else casadi.repmat(column, size, 1)


def formulated(problem: Any, design: Any, designer: Designer) -> Contents:
    """What a problem writes for one of its designs."""
    model = Model()
    model._designer = designer
    _write(model, problem, design)
    return model._contents


def contents_of(model: Model) -> Contents:
    return model._contents


def add_common_outputs(model: Model, **outputs: Expression) -> None:
    """End a built-in problem's model with the outputs that it has whatever its design.

    A subclass that has its own by such a name keeps that.
    """
    model._contents.own_constraints = len(model._contents.constraints)
    for name, expression in outputs.items():
        if name not in model._contents.shapes:
            model.output(name, expression)
            model._contents.yielding.add(name)


def input_name(field: str) -> str:
    """That of the output which holds a part's field, where the whole supplies it."""
    return f"input.{field}"


def _write(model: Model, problem: Any, design: Any) -> None:
    model.design = design
    with plain_slips(f"{type(problem).__name__}.formulate"):
        problem.formulate(model)
    for key, piece in list(model._contents.pieces.items()):
        piece.complete()
        if piece.is_idle:
            del model._contents.pieces[key]
            continue
        piece.design = model._designer(key, piece)
        piece.formulate()


def piece_of(model: Model, kind: type[_Piece], member: str) -> _Piece:
    """The model's one piece of a kind, which a member of this name is about to join."""
    if not isinstance(model, Model):
        raise ModelError(f"The first argument has to be the model, not {brief(model)}.")
    if not (isinstance(member, str) and member):
        raise ModelError(f"The second argument has to be a name, not {brief(member)}.")
    model._contents.claim(member, None, ())
    return the_piece(model, kind)


def the_piece(model: Model, kind: type[_Piece]) -> _Piece:
    piece = model._contents.pieces.setdefault(kind.key, kind(model))
    assert isinstance(piece, kind)
    return piece


def resettle(model: Model, name: str, guess: Any, scale: Any, reach: float = math.inf) -> None:
    """Give a variable its guess and its scale, once more is known than when it was made."""
    variable = model._contents.variables[name]
    settings = {"guess": guess, "scale": scale, "reach": reach}
    columns = {key: model._setting(name, each, variable.symbol.numel(), math.nan) for key, each in settings.items()}
    model._contents.variables[name] = replace(variable, **columns)


def revalue(model: Model, name: str, value: Any) -> None:
    """Likewise, a parameter its value."""
    model._contents.parameters[name] = replace(model._contents.parameters[name], value=np.ravel(value))


def at_the_guess(model: Model, expression: Expression) -> Array:
    """Flat."""
    expression, contents = casadi.vec(dense(expression)), model._contents
    if expression.is_constant():
        return casadi.DM(expression).full().ravel()
    variables = [(each.symbol, each.first_guess) for each in contents.variables.values()]
    given: list[Any] = [(each.symbol, each.value) for each in contents.parameters.values()]
    given += [(symbol, model._nominal[field]) for field, symbol in contents.inputs.items()]

    def value_of(formula: Expression) -> Array:
        held = [each for each in contents.applied.values() if casadi.depends_on(formula, casadi.vec(each.outputs))]
        for pairs in ([(each.outputs, each.values(value_of(each.inputs))) for each in held], variables, given):
            formula = casadi.substitute([formula], [old for old, _ in pairs], [dense(new) for _, new in pairs])[0]
        return casadi.evalf(formula).full()

    return value_of(expression).ravel()


def is_known(model: Model, expression: Expression) -> bool:
    """Whether it holds no unknown."""
    return not casadi.depends_on(dense(expression), model._contents.unknowns())


def _holds_a_number(problem: Any, field: str) -> bool:
    try:
        return isinstance(field_at(problem, field), float)
    except (AttributeError, LookupError, ValueError):
        return False
