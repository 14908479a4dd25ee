"""A check of a block's derivatives against differences of its values."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rdvopt._algebra.blocks import Block
from rdvopt._arguments import floats, number


@dataclass(frozen=True)
class DerivativeCheck:
    """The entry of the Jacobian that agrees least. It is true if the block passed.

    Attributes:
        passed: Whether every entry is within the tolerance.
        error: Relative to the largest derivative of that output.
        case: The row of the inputs.
        output: The output's index.
        input: The input's index.
        given: The block's derivative.
        differenced: That by finite differences.
    """

    passed: bool
    error: float
    case: int
    output: int
    input: int
    given: float
    differenced: float

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        where = f"output {self.output} by input {self.input}, in case {self.case}"
        found = f"the block gives {self.given:.9g} and differences give {self.differenced:.9g}"
        return f"The derivatives {'agree. The worst is' if self.passed else 'are wrong for'} {where}: {found}."


def check_derivatives(block: Block, inputs: ArrayLike, tolerance: float = 1e-5) -> DerivativeCheck:
    """Compare a block's Jacobian with finite differences. Each entry is held to the best of several step sizes.

    Args:
        block: The one to test.
        inputs: A row of them, or a row for each case.
        tolerance: Relative to the largest derivative of each output.
    """
    point = np.atleast_2d(floats("inputs", inputs))
    tolerance = number("tolerance", tolerance)
    given = np.array(block.evaluate(point.copy())[1], dtype=float).reshape(len(point), block.outputs, -1)
    sizes, differenced = np.where(point == 0, 1, np.abs(point)), np.full_like(given, np.inf)
    for share in (1e-3, 1e-5, 1e-7):
        for column, unit in enumerate(np.eye(point.shape[1])):
            ahead, behind = (np.array(block.evaluate(point + sign * share * sizes * unit)[0]) for sign in (1, -1))
            slope = (ahead - behind).reshape(len(point), -1) / (2 * share * sizes[:, [column]])
            nearer = ~(np.abs(differenced[..., column] - given[..., column]) < np.abs(slope - given[..., column]))
            differenced[..., column] = np.where(nearer & np.isfinite(slope), slope, differenced[..., column])
    scaled = np.maximum(np.abs(given), np.abs(differenced)) * sizes[:, np.newaxis]
    with np.errstate(invalid="ignore"):
        errors = np.abs(given - differenced) * sizes[:, np.newaxis] / (scaled.max(axis=2, keepdims=True) + 1e-300)
    worst = np.unravel_index(np.nan_to_num(errors, nan=np.inf).argmax(), errors.shape)
    case, output, column = map(int, worst)
    return DerivativeCheck(
        bool(errors[worst] <= tolerance),
        float(errors[worst]),
        case,
        output,
        column,
        float(given[worst]),
        float(differenced[worst]),
    )
