"""Which of a model's constraints are linear in its variables, going by how they are written."""

import enum

import casadi
import numpy as np

from rdvopt._algebra.functions import Functions, stack
from rdvopt._arrays import Indices, Mask
from rdvopt._clock import checkpoint

_ADDING = (casadi.OP_ADD, casadi.OP_SUB, casadi.OP_NEG, casadi.OP_TWICE)


class _Degree(enum.IntEnum):
    CONSTANT = 0
    LINEAR = 1
    OTHER = 2


def are_linear(functions: Functions, rows: Indices) -> Mask:
    """Derivatives cannot tell, since a step has none. What holds a block or a choice is not linear."""
    contents = functions.contents
    parameters = contents.parameters.values()
    constants = stack(each.symbol for each in parameters if not each.is_choice)
    others = [*(each.symbol for each in parameters if each.is_choice), *(x.outputs for x in contents.applied.values())]
    residuals = stack(each.residual for each in contents.constraints.values())[functions.row_order[rows].tolist()]
    function = casadi.Function("rows", [constants, functions.variable_symbols, stack(others)], [residuals])
    work: dict[int, int] = {}
    linear = np.zeros(len(rows), dtype=bool)
    for k in range(function.n_instructions()):
        checkpoint()
        operation = function.instruction_id(k)
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if operation == casadi.OP_OUTPUT:
            linear[targets[1]] = work[sources[0]] < _Degree.OTHER
        elif operation == casadi.OP_INPUT:  # the inputs are in order of degree
            work[targets[0]] = sources[0]
        else:
            degrees = [] if operation == casadi.OP_CONST else [work[each] for each in sources]
            work |= dict.fromkeys(targets, _degree_of(operation, degrees))
    return linear


def _degree_of(operation: int, operands: list[int]) -> int:
    if not any(operands):
        return _Degree.CONSTANT
    is_scaling = (operation == casadi.OP_MUL and not all(operands)) or (operation == casadi.OP_DIV and not operands[1])
    return max(operands) if is_scaling or operation in _ADDING else _Degree.OTHER
