"""A finished model as numeric functions of scaled variables. Built once, and shared by all its solves."""

import functools
import itertools
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import casadi
import numpy as np

from rdvopt._algebra.blocks import Applied, Linearised
from rdvopt._algebra.contents import Contents, first_guess, missing, or_else
from rdvopt._arrays import Array, Expression
from rdvopt._clock import checkpoint
from rdvopt._errors import ModelError
from rdvopt._native.kernel import Kernel, routine_of


class Buffered:
    """A CasADi function wired to NumPy arrays, which makes a call cost a microsecond instead of sixty."""

    def __init__(self, name: str, inputs: list[tuple[Expression, Array]], outputs: list[Expression]) -> None:
        checkpoint()
        self.function = casadi.Function(name, [symbols for symbols, _ in inputs], outputs, {"allow_free": True})
        if self.function.has_free():
            raise ModelError(
                f"The model holds the symbol {self.function.get_free()[0]!r}, which it did not make. "
                "Get symbols from model.variable and model.parameter."
            )
        self.inputs, self.outputs = [symbols for symbols, _ in inputs], outputs
        self.results = [np.zeros(output.nnz()) for output in outputs]
        self._arguments = [array for _, array in inputs]  # CasADi keeps bare pointers to these
        self._buffer, self.run = self.function.buffer()
        for index, array in enumerate(self._arguments):
            self._buffer.set_arg(index, array.data)
        for index, array in enumerate(self.results):
            self._buffer.set_res(index, array.data)


def stack(parts: Iterable[Expression]) -> Expression:
    return casadi.densify(casadi.veccat(casadi.SX(0, 1), *parts))


def _slices(sizes: dict[str, int]) -> dict[str, slice]:
    edges = itertools.pairwise([0, *itertools.accumulate(sizes.values())])
    return {name: slice(*edge) for name, edge in zip(sizes, edges, strict=True)}


class _Evaluation:
    """The arrays of one applied block, and the calls that fill them."""

    def __init__(self, applied: Applied, locate: Buffered) -> None:
        self.applied, self.locate = applied, locate
        self.inputs = locate.results[0].reshape(applied.cases, -1)
        count = len(applied.varying)
        self.linear = np.zeros((applied.cases, applied.width * (1 + count)))
        self.quadratic = np.zeros((applied.cases, applied.width * count * count))
        self.curvature = np.zeros((applied.cases, 1, count * count))  # of the Lagrangian, by way of this block

    def weigher(self, weights: Array) -> Callable[[], Any]:
        """Fills `curvature`, given the Lagrangian's derivatives by the outputs."""
        cases, width = self.applied.cases, self.applied.width
        quadratic = self.quadratic.reshape(cases, width, self.curvature.shape[2])
        return functools.partial(np.matmul, weights.reshape(cases, 1, width), quadratic, out=self.curvature)

    def filler(self, order: int) -> Callable[[], Any]:
        applied, source, target = self.applied, self.applied.source, self.linear if order == 1 else self.quadratic
        if not target.size:
            return lambda: None
        if isinstance(source, Kernel):
            return routine_of(source, applied.varying, order).bound_to(self.inputs, target)
        evaluate = applied.first_order if order == 1 else applied.second_order
        return lambda: np.copyto(target, evaluate(source, self.inputs))


class Functions:
    """Every function reads the point from `x`, and the parameters, origins and scales from `data`.

    The constraints' rows are the equalities, then the inequalities. One thread at a time may use an instance.
    """

    def __init__(self, contents: Contents) -> None:
        if contents.objective is None:
            raise ModelError("The model has no objective: call model.minimize or model.maximize in formulate.")
        if not contents.variables:
            raise ModelError("The model has no variables: make one with model.variable.")
        self.contents, self.objective = contents, contents.objective
        self.memo: dict[Hashable, Any] = {}
        self.loaded: object = None  # the program whose numbers are in `data`
        constraints = contents.constraints.values()
        self.variables = _slices({name: variable.symbol.numel() for name, variable in contents.variables.items()})
        self.parameters = _slices({name: parameter.value.size for name, parameter in contents.parameters.items()})
        self.constraints = _slices({name: len(constraint.equal) for name, constraint in contents.constraints.items()})
        equal = np.array([row for constraint in constraints for row in constraint.equal], dtype=bool)
        self.row_order = np.argsort(~equal, kind="stable")
        self.equalities, self.rows = int(equal.sum()), len(equal)

        self.variable_symbols = stack(variable.symbol for variable in contents.variables.values())
        self.parameter_symbols = stack(parameter.symbol for parameter in contents.parameters.values())
        self.size: int = self.variable_symbols.numel()
        self.accuracy = max((getattr(each.source, "accuracy", 0.0) for each in contents.applied.values()), default=0.0)
        self.choices = {name: self.parameters[name] for name, each in contents.parameters.items() if each.is_choice}
        widths = {name: each.stages for name, each in contents.parameters.items() if each.stages}
        # The widths of the smoothings for each solve in turn; a single empty stage where there are none.
        self.stages = [
            {name: each[min(stage, len(each) - 1)] for name, each in widths.items()}
            for stage in range(max(map(len, widths.values()), default=1))
        ]
        self.defaults = np.concatenate([[], *(parameter.value for parameter in contents.parameters.values())])
        self.x_symbols = casadi.SX.sym("x", self.size)
        self._scales = casadi.SX.sym("scale", self.size)
        self._weights = casadi.SX.sym("weight", 1 + self.rows)  # of the objective and the rows: 1 / scale
        origins = casadi.SX.sym("origin", self.size)
        self.data_symbols = casadi.vertcat(self.parameter_symbols, origins, self._scales, self._weights)
        self.x, self.data = np.zeros(self.size), np.zeros(self.data_symbols.numel())
        self.initial_data = np.r_[self.defaults, np.zeros(self.size), np.ones(self.size + 1 + self.rows)]
        self.unscaled = missing(stack(variable.scale for variable in contents.variables.values()))
        self.multipliers = np.zeros(1 + self.rows)

        # What stands in for the model's own symbols: the scaled variables, and each block's linearisation.
        self._old, self._new = [self.variable_symbols], [origins + self.x_symbols * self._scales]
        self.arguments = [(self.x_symbols, self.x), (self.data_symbols, self.data)]
        self._evaluations: list[tuple[_Evaluation, Linearised]] = []
        for applied in contents.applied.values():
            (inputs,) = self._expand([applied.inputs])
            each, line = (
                _Evaluation(applied, Buffered("inputs", self.arguments, [stack([inputs.T])])),
                applied.linearised(inputs),
            )
            self._evaluations.append((each, line))
            self._old.append(applied.outputs)
            self._new.append(line.outputs)
            self.arguments += [
                (casadi.vec(line.centre), each.inputs.ravel()),
                (casadi.vec(line.coefficients), each.linear.ravel()),
            ]
        self.block_steps = [step for each, _ in self._evaluations for step in (each.locate.run, each.filler(1))]

    def _expand(self, expressions: list[Expression]) -> list[Expression]:
        checkpoint()
        return casadi.substitute(expressions, self._old, self._new)

    @functools.cached_property
    def scaled(self) -> tuple[Expression, Expression]:
        """The scaled objective, to be minimised, and the scaled rows."""
        rows = self._in_row_order(constraint.residual for constraint in self.contents.constraints.values())
        objective, rows = self._expand([self.objective.sign * self.objective.expression, rows])
        return objective * self._weights[0], rows * self._weights[1:, :]

    def _in_row_order(self, parts: Iterable[Expression]) -> Expression:
        return stack(parts)[self.row_order.tolist(), :]

    @functools.cached_property
    def settings(self) -> Buffered:
        """From the parameters: lower and upper bounds, guesses, scales, scales of the objective and rows, reaches."""
        variables, constraints = self.contents.variables.values(), self.contents.constraints.values()
        columns = [stack(getattr(each, key) for each in variables) for key in ("lower", "upper", "guess", "scale")]
        lower, upper, guess, scale = columns
        span, guess = upper - lower, first_guess(lower, upper, guess)
        usual = casadi.if_else(casadi.logic_and(span > 1e-30, span < 1), span, 1)
        wide = casadi.if_else(casadi.logic_and(guess == 0, span < 1e15), span / 2, 0)
        scale = or_else(scale, casadi.fmax(casadi.fmax(casadi.fabs(guess), usual), wide))
        row_scales = stack([self.objective.scale, self._in_row_order(each.scale for each in constraints)])
        reach = stack(each.reach for each in variables)
        outputs = [stack([column]) for column in (lower, upper, guess, scale, row_scales, reach)]
        return Buffered("settings", [(self.parameter_symbols, self.data[: len(self.defaults)])], outputs)

    @functools.cached_property
    def first_order(self) -> Buffered:
        """The objective with the largest violation, the rows, the gradient, and the Jacobian's non-zeros by row."""
        objective, rows = self.scaled
        excess = stack([0, casadi.fabs(rows[: self.equalities, :]), rows[self.equalities :, :]])
        violation = casadi.mmax(excess) + casadi.if_else(casadi.sum1(excess) < np.inf, 0, np.inf)  # max skips NaN
        gradient, jacobian = self.slopes
        return Buffered(
            "first_order", self.arguments, [stack([objective, violation]), stack([rows]), gradient, jacobian.T]
        )

    @functools.cached_property
    def slopes(self) -> tuple[Expression, Expression]:
        """The gradient of the scaled objective, and the Jacobian of the scaled rows."""
        objective, rows = self.scaled
        return stack([casadi.gradient(objective, self.x_symbols)]), casadi.jacobian(rows, self.x_symbols)

    @functools.cached_property
    def jacobian_pattern(self) -> tuple[Any, Any]:
        columns, rows = self.first_order.function.sparsity_out(3).get_triplet()
        return np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp)

    @functools.cached_property
    def second_order(self) -> Buffered:
        """The upper triangle of the Hessian of the objective and the rows, weighted by `multipliers`."""
        multipliers, arguments = self._multipliers
        terms = stack(self.scaled)
        bent = np.flatnonzero(casadi.which_depends(terms, self.x_symbols, 2, True)).tolist()
        hessian = casadi.triu(casadi.hessian(casadi.dot(multipliers[bent, :], terms[bent, :]), self.x_symbols)[0])
        for each, line in self._evaluations:
            if count := len(each.applied.varying):  # a block's own curvature, by the chain rule
                cases = casadi.diagcat(*[casadi.Sparsity.dense(count, count)] * each.applied.cases)
                curvature, slopes = (
                    casadi.SX.sym("curvature", cases),
                    casadi.jacobian(casadi.vec(line.step), self.x_symbols),
                )
                hessian += casadi.triu(slopes.T @ (curvature @ slopes))
                arguments = [*arguments, (curvature.nz[:], each.curvature.ravel())]
        return Buffered("second_order", arguments, [hessian])

    @functools.cached_property
    def _multipliers(self) -> tuple[Expression, list[Any]]:
        multipliers = casadi.SX.sym("multiplier", 1 + self.rows)
        return multipliers, [*self.arguments, (multipliers, self.multipliers)]

    @functools.cached_property
    def curvature_steps(self) -> list[Callable[[], Any]]:
        """What has to run before `second_order`."""
        if not self._evaluations:
            return []
        multipliers, arguments = self._multipliers
        lagrangian = casadi.dot(multipliers, stack(self.scaled))
        values = [casadi.vec(line.coefficients[: each.applied.width, :]) for each, line in self._evaluations]
        edges = [0, *itertools.accumulate(each.numel() for each in values)]
        gradient = stack([casadi.gradient(lagrangian, casadi.vertcat(*values))])
        weights = Buffered("weights", arguments, casadi.vertsplit(gradient, edges))
        steps = [lambda: weights.run()]  # the closure keeps its arrays alive
        for (each, _), result in zip(self._evaluations, weights.results, strict=True):
            steps += [each.filler(2), each.weigher(result)]
        return steps

    @functools.cached_property
    def hessian_pattern(self) -> tuple[Any, Any]:
        rows, columns = self.second_order.function.sparsity_out(0).get_triplet()
        return np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp)

    @functools.cached_property
    def report(self) -> Buffered:
        """In the user's units: the objective as reported and as minimised, then each output in C order."""
        outputs = [output.T for output in self.contents.outputs.values()]
        minimised = self.objective.sign * self.objective.expression
        expressions = self._expand([self.objective.reported, minimised, *outputs])
        return Buffered("report", self.arguments, [stack([expression]) for expression in expressions])

    def row_name(self, row: int) -> str:
        index = int(self.row_order[row])
        name, part = next((name, part) for name, part in self.constraints.items() if index < part.stop)
        if labels := self.contents.constraints[name].labels:
            return f"{name}[{labels[index - part.start]}]"
        return self._element_name(name, index - part.start)

    def variable_name(self, index: int) -> str:
        name, part = next((name, part) for name, part in self.variables.items() if index < part.stop)
        return self._element_name(name, index - part.start)

    def _element_name(self, name: str, index: int) -> str:
        return f"{name}[{index}]" if self.contents.shapes[name] else name
