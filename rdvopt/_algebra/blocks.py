"""Parts of a model that are evaluated outside CasADi, and bring their own derivatives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import casadi
import numpy as np

from rdvopt._arrays import Array, Expression
from rdvopt._errors import ModelError
from rdvopt._native.kernel import Kernel


class Block(ABC):
    """A black box with derivatives, for `Model.apply`. It maps a row of inputs to a row of outputs, case by case."""

    outputs: int = 1
    """The length of a row of outputs."""

    @abstractmethod
    def evaluate(self, inputs: Array) -> tuple[Array, Array]:
        """For `inputs[case, i]`, give `values[case, o]` and `jacobian[case, o, i]`.

        Give NaN where there is no answer, and the solver steps back.
        """

    def expression(self, inputs: Expression) -> Expression:
        """The same outputs as algebra, a case a row, if there is such a form. Only an export to Pyomo uses it."""
        return None

    def hessian(self, inputs: Array) -> Array:
        """The second derivatives `[case, o, i, j]`. Unless overridden, central differences of the Jacobian."""
        columns = []
        for column in range(inputs.shape[1]):
            step = np.zeros_like(inputs)
            step[:, column] = 1e-6 * np.maximum(np.abs(inputs[:, column]), 1)
            change = np.subtract(self.evaluate(inputs + step)[1], self.evaluate(inputs - step)[1])
            columns.append(change.reshape(len(inputs), self.outputs, -1) / (2 * step[:, column, None, None]))
        hessian = np.stack(columns, axis=-1)
        return (hessian + hessian.swapaxes(-1, -2)) / 2


@dataclass(frozen=True)
class Applied:
    """A block or a kernel at its place in a model.

    It stands in the algebra as its own Taylor polynomial, whose centre and coefficients are symbols that get their
    numbers at each point. CasADi then does the chain rule, exactly and with the right sparsity.
    """

    name: str
    source: Block | Kernel
    inputs: Expression  # a case a row
    varying: tuple[int, ...]  # the columns of inputs that have derivatives
    outputs: Expression  # a case a row; these symbols are what the rest of the model holds

    @property
    def cases(self) -> int:
        return self.inputs.size1()

    @property
    def width(self) -> int:
        return self.outputs.size2()

    def taylor(self, inputs: Expression, order: int) -> tuple[Expression, list[Expression]]:
        """The polynomial in `inputs`, and the symbols for its centre and its coefficients, laid out in C order."""
        count, width = len(self.varying), self.width
        centre = casadi.SX.sym("centre", inputs.size2(), self.cases)
        linear = casadi.SX.sym("linear", width * (1 + count), self.cases)
        quadratic = casadi.SX.sym("quadratic", width * count * count if order == 2 else 0, self.cases)
        step = (inputs.T - centre)[list(self.varying), :]
        rows = []
        for output in range(width):
            row = linear[output, :]
            for i in range(count if order else 0):
                slope = linear[width + output * count + i, :]
                if order == 2:
                    first = (output * count + i) * count
                    slope = slope + casadi.sum1(quadratic[first : first + count, :] * step) / 2
                row = row + slope * step[i, :]
            rows.append(row)
        return casadi.vertcat(*rows).T, [casadi.vec(centre), casadi.vec(linear), casadi.vec(quadratic)]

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
        return hessian[:, :, self.varying][:, :, :, self.varying].reshape(self.cases, -1)
