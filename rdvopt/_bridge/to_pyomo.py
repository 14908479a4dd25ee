"""An rdvopt model as Pyomo components of the same names."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo

from rdvopt._algebra.contents import Contents
from rdvopt._algebra.scaled import ScaledProgram
from rdvopt._arrays import Expression
from rdvopt._bridge.expressions import translated
from rdvopt._errors import ModelError
from rdvopt._native.kernel import Kernel, routine_of
from rdvopt._native.symbols import dense


def written_out(contents: Contents) -> tuple[list[Expression], list[Expression]]:
    """The symbols of the blocks' outputs, and the algebra that they stand for. Refuses a black box."""
    symbols: list[Expression] = []
    algebra: list[Expression] = []
    for name, applied in contents.applied.items():
        inputs, source = casadi.substitute([applied.inputs], symbols, algebra)[0], applied.source
        outputs = (
            routine_of(source).function.map(applied.cases)(inputs.T).T
            if isinstance(source, Kernel)
            else source.expression(inputs)
        )
        if outputs is None or not applied.algebraic:
            raise ModelError(
                f"The block {name!r} is a black box, which Pyomo cannot hold. Solve this problem with rdvopt itself."
            )
        symbols.append(applied.outputs)
        algebra.append(dense(outputs))
    return symbols, algebra


def export(program: ScaledProgram, start: Mapping[str, Any], block: Any, is_whole: bool) -> None:
    """Fill a Pyomo block. Unless it `is_whole`, its objective is only an expression, for the user's own to use."""
    functions = program.functions
    contents, scaling, leaves = functions.contents, [], []
    x = program.point({name: start[name] for name in contents.variables if name in start})
    # Another solver knows nothing of a variable's reach, and may run away without it.
    lowest = program.in_si(np.maximum(program.lower, x - program.reach))
    highest = program.in_si(np.minimum(program.upper, x + program.reach))

    def add(
        name: str, make: Callable[..., Any], values: list[Any], shape: tuple[int, ...], key: str, **options: Any
    ) -> list[Any]:
        index = list(np.ndindex(shape)) if len(shape) > 1 else range(len(values))
        component = (
            make(index, **{key: dict(zip(index, values, strict=True))}, **options)
            if shape
            else make(**{key: values[0]}, **options)
        )
        block.add_component(name if not hasattr(block, name) else f"{name}_", component)
        return list(component.values())

    for name, part in functions.variables.items():
        scales = program.scales[part]
        variables = add(name, pyo.Var, program.in_si(x)[part].tolist(), contents.shapes[name], "initialize")
        for variable, lower, upper, scale in zip(variables, lowest[part], highest[part], scales, strict=True):
            variable.bounds = tuple(float(bound) if math.isfinite(bound) else None for bound in (lower, upper))
            scaling.append((variable, 1 / scale))
        leaves += variables
    for name, part in functions.parameters.items():
        values = np.ravel(start[name]) if name in functions.choices and name in start else program.data[part]
        usable = len(values) and np.isfinite(values).all()
        leaves += (
            add(name, pyo.Param, values.tolist(), contents.shapes[name], "initialize", mutable=True)
            if usable
            else values.tolist()
        )

    groups = [
        functions.objective.expression,
        *(each.residual for each in contents.constraints.values()),
        *(each.T for each in contents.outputs.values()),
    ]
    groups = casadi.substitute(groups, *written_out(contents))
    function = casadi.Function(
        "export",
        [casadi.vertcat(functions.variable_symbols, functions.parameter_symbols)],
        [casadi.vec(dense(each)) for each in groups],
        {"cse": True},
    )
    (objective,), *others = translated(function, leaves, block)
    weights = program.by_constraint(program.weights[1:])
    for (name, constraint), rows in zip(contents.constraints.items(), others, strict=False):
        relations = [_relation(row, equal) for row, equal in zip(rows, constraint.equal, strict=True)]
        if relations:
            made = add(name, pyo.Constraint, relations, contents.shapes[name], "rule")
            scaling += [(each, np.ravel(weights[name])[each.index() or 0]) for each in made]
    for name, rows in zip(contents.outputs, others[len(contents.constraints) :], strict=True):
        add(name, pyo.Expression, rows, contents.shapes[name], "initialize")
    if is_whole:
        sense = pyo.minimize if functions.objective.sign > 0 else pyo.maximize
        scaling += [(add("objective", pyo.Objective, [objective], (), "rule", sense=sense)[0], program.weights[0])]
    else:
        add("objective", pyo.Expression, [objective], (), "initialize")
    root = block.model()
    if root.component("scaling_factor") is None:
        root.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    root.scaling_factor.update((component, float(factor)) for component, factor in scaling)


def _relation(residual: Any, equal: bool) -> Any:
    if isinstance(residual, float):
        return pyo.Constraint.Skip if residual <= 0 else pyo.Constraint.Infeasible
    return residual == 0 if equal else residual <= 0
