"""Parts of a model that are evaluated outside CasADi, and bring their own derivatives."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import casadi
import numpy as np

from rdvopt._arrays import Array, Expression
from rdvopt._errors import ModelError
from rdvopt._native.kernel import Kernel, routine_of


class Block(ABC):
    """A black box with derivatives, for `Model.apply`. It maps a row of inputs to a row of outputs, case by case."""

    outputs: int = 1
    """The length of a row of outputs."""
    accuracy: float = 0.0
    """The relative noise in its numbers, if that is above rounding. No solver is asked for a finer tolerance."""

    @abstractmethod
    def evaluate(self, inputs: Array) -> tuple[Array, Array]:
        """For the `inputs`, `[case, i]`, give `values[case, o]` and `jacobian[case, o, i]`.

        Give NaN where there is no answer, and the solver steps back.
        """

    def expression(self, inputs: Expression) -> Expression:
        """The same outputs as algebra, for `inputs` with a case a row. Only an export to Pyomo uses it."""
        return None

    def hessian(self, inputs: Array) -> Array:
        """The second derivatives `[case, o, i, j]` at the `inputs`. By default, differences of the Jacobian."""
        # A noisy block is likely to be a slow one, and central differences would be wasted on it.
        here, columns = self.evaluate(inputs)[1] if self.accuracy else None, []
        for column in range(inputs.shape[1]):
            step = np.zeros_like(inputs)
            step[:, column] = 1e-6 * np.maximum(np.abs(inputs[:, column]), 1)
            ahead = np.array(self.evaluate(inputs + step)[1])
            change = (ahead - self.evaluate(inputs - step)[1]) / 2 if here is None else ahead - here
            columns.append(change.reshape(len(inputs), self.outputs, -1) / step[:, column, None, None])
        hessian = np.stack(columns, axis=-1)
        return (hessian + hessian.swapaxes(-1, -2)) / 2


class Linearised(NamedTuple):
    """`outputs` has a row for each case, and the others a column."""

    outputs: Expression
    step: Expression
    centre: Expression
    coefficients: Expression  # the values, then the Jacobian in C order


@functools.cache
def _line(width: int, count: int) -> casadi.Function:
    coefficients, step = casadi.SX.sym("c", width * (1 + count)), casadi.SX.sym("step", count)
    jacobian = casadi.reshape(coefficients[width:], count, width).T
    return casadi.Function("line", [coefficients, step], [coefficients[:width] + jacobian @ step])


@dataclass(frozen=True)
class Applied:
    """A block or a kernel at its place in a model.

    It stands in the algebra as its own linearisation, whose centre and coefficients are symbols that get their
    numbers at each point. CasADi then does the chain rule, exactly and with the right sparsity.
    """

    name: str
    source: Block | Kernel
    inputs: Expression  # a case a row
    varying: tuple[int, ...]  # the columns of inputs that have derivatives
    outputs: Expression  # a case a row; these symbols are what the rest of the model holds
    algebraic: bool

    @property
    def cases(self) -> int:
        return self.inputs.size1()

    @property
    def width(self) -> int:
        return self.outputs.size2()

    def linearised(self, inputs: Expression) -> "Linearised":
        """The outputs to first order in `inputs`."""
        count = len(self.varying)
        centre = casadi.SX.sym("centre", inputs.size2(), self.cases)
        coefficients = casadi.SX.sym("linear", self.width * (1 + count), self.cases)
        step = (inputs.T - centre)[list(self.varying), :]
        outputs = _line(self.width, count).map(self.cases)(coefficients, step).T if count else coefficients.T
        return Linearised(outputs, step, centre, coefficients)

    def values(self, inputs: Array) -> Array:
        if not isinstance(self.source, Kernel):
            return self.first_order(self.source, inputs)[:, : self.width]
        routine_of(self.source).fill([inputs], [found := np.empty((self.cases, self.width))])
        return found

    def first_order(self, block: Block, inputs: Array) -> Array:
        values, jacobian = (np.asarray(part, dtype=float) for part in block.evaluate(inputs.copy()))
        shape = (self.cases, self.width, inputs.shape[1])
        if values.size != self.cases * self.width or jacobian.size != np.prod(shape):
            raise ModelError(
                f"Block {self.name!r} should give values of shape {shape[:2]} and a Jacobian of shape {shape}, "
                f"not {values.shape} and {jacobian.shape}."
            )
        slopes = jacobian.reshape(shape)[:, :, self.varying]
        return np.hstack([values.reshape(shape[:2]), slopes.reshape(self.cases, -1)])

    def second_order(self, block: Block, inputs: Array) -> Array:
        hessian = np.reshape(block.hessian(inputs.copy()), (self.cases, self.width, inputs.shape[1], -1))
        hessian = hessian[:, :, self.varying][:, :, :, self.varying]
        return (hessian + hessian.swapaxes(-1, -2)).reshape(self.cases, -1) / 2
