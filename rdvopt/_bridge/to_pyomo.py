"""An rdvopt model as Pyomo components of the same names."""

import math
import operator
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo

from rdvopt._algebra.model import Model
from rdvopt._algebra.program import Program
from rdvopt._arrays import Expression
from rdvopt._errors import ModelError
from rdvopt._native.kernel import Kernel
from rdvopt._native.symbols import FREEZE, OPERATIONS, dense

_LARGEST_TREE, _LARGEST_SHARED = 200_000, 400  # operations, with every shared part written out


def _choose(condition: Any, one: Any, other: Any) -> Any:
    return (one if condition else other) if isinstance(condition, bool) else pyo.Expr_if(condition, one, other)


def _atan2(y: Any, x: Any) -> Any:
    return _choose(
        x >= 0,
        2 * pyo.atan(y / (pyo.sqrt(x**2 + y**2) + x)),
        _choose(y >= 0, math.pi, -math.pi) - 2 * pyo.atan(y / (pyo.sqrt(x**2 + y**2) - x)),
    )


def _floor(x: Any) -> Any:
    """Nonlinear solvers have no floor, so this is a staircase of three steps either way from the present value."""
    now = math.floor(pyo.value(x))
    return now - 3 + sum(_choose(x >= step, 1, 0) for step in range(now - 2, now + 4))


def _is_true(x: Any) -> Any:
    return x**2 >= 1e-300


_RULES: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow")},
    **{name: getattr(pyo, name) for name in ("sqrt", "exp", "log")},
    "floor": _floor,
    "ceil": lambda x: -_floor(-x),
    **{
        f"{arc}{name}{h}": getattr(pyo, f"{arc}{name}{h}")
        for arc in ("", "a")
        for name in ("sin", "cos", "tan")
        for h in ("", "h")
    },
    "assign": lambda x: x,
    "div": operator.truediv,
    "constpow": operator.pow,
    "fabs": abs,
    "sq": lambda x: x**2,
    "twice": lambda x: 2 * x,
    "inv": lambda x: 1 / x,
    "log1p": lambda x: pyo.log(1 + x),
    "expm1": lambda x: pyo.exp(x) - 1,
    "hypot": lambda x, y: pyo.sqrt(x**2 + y**2),
    "atan2": _atan2,
    "fmin": lambda x, y: _choose(x <= y, x, y),
    "fmax": lambda x, y: _choose(x >= y, x, y),
    "sign": lambda x: _choose(x <= 0, _choose(x >= 0, 0, -1), 1),
    "copysign": lambda x, y: _choose(y >= 0, abs(x), -abs(x)),
    "le": lambda x, y: _choose(x <= y, 1, 0),
    "lt": lambda x, y: _choose(y <= x, 0, 1),
    "eq": lambda x, y: _choose(_is_true(x - y), 0, 1),
    "ne": lambda x, y: _choose(_is_true(x - y), 1, 0),
    "not": lambda x: _choose(_is_true(x), 0, 1),
    "and": lambda x, y: _choose(_is_true(x * y), 1, 0),
    "or": lambda x, y: _choose(x**2 + y**2 >= 1e-300, 1, 0),
    "if_else_zero": lambda condition, x: _choose(_is_true(condition), x, 0),
}


def written_out(model: Model) -> tuple[list[Expression], list[Expression]]:
    """The symbols of the blocks' outputs, and the algebra that they stand for. Refuses a black box."""
    symbols: list[Expression] = []
    algebra: list[Expression] = []
    for name, applied in model._applied.items():
        inputs, source = casadi.substitute([applied.inputs], symbols, algebra)[0], applied.source
        outputs = (
            source._routine.function.map(applied.cases)(inputs.T).T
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


def export(program: Program, start: Mapping[str, Any], block: Any, is_whole: bool) -> None:
    """Fill a Pyomo block. Unless it `is_whole`, its objective is only an expression, for the user's own to use."""
    functions = program._functions
    model, scaling, leaves = functions.model, [], []
    x = program.point({name: start[name] for name in model._variables if name in start})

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
        scales = program._scales[part]
        variables = add(name, pyo.Var, (x[part] * scales).tolist(), model._shapes[name], "initialize")
        for variable, lower, upper, scale in zip(
            variables, program.lower[part] * scales, program.upper[part] * scales, scales, strict=True
        ):
            variable.bounds = tuple(float(bound) if math.isfinite(bound) else None for bound in (lower, upper))
            scaling.append((variable, 1 / scale))
        leaves += variables
    for name, part in functions.parameters.items():
        values = np.ravel(start[name]) if name in functions.choices and name in start else program._data[part]
        usable = len(values) and np.isfinite(values).all()
        leaves += (
            add(name, pyo.Param, values.tolist(), model._shapes[name], "initialize", mutable=True)
            if usable
            else values.tolist()
        )

    groups = [
        functions.objective.expression,
        *(each.residual for each in model._constraints.values()),
        *(each.T for each in model._outputs.values()),
    ]
    groups = casadi.substitute(groups, *written_out(model))
    function = casadi.Function(
        "export",
        [casadi.vertcat(functions._variables, functions._parameters)],
        [casadi.vec(dense(each)) for each in groups],
        {"cse": True},
    )
    (objective,), *translated = _translated(function, leaves, block)
    weights = program._by_constraint(program._weights[1:])
    for (name, constraint), rows in zip(model._constraints.items(), translated, strict=False):
        relations = [
            (pyo.Constraint.Skip if row <= 0 else pyo.Constraint.Infeasible)
            if isinstance(row, float)
            else row == 0
            if equal
            else row <= 0
            for row, equal in zip(rows, constraint.equal, strict=True)
        ]
        if relations:
            made = add(name, pyo.Constraint, relations, model._shapes[name], "rule")
            scaling += [(each, np.ravel(weights[name])[each.index() or 0]) for each in made]
    for name, rows in zip(model._outputs, translated[len(model._constraints) :], strict=True):
        add(name, pyo.Expression, rows, model._shapes[name], "initialize")
    if is_whole:
        sense = pyo.minimize if functions.objective.sign > 0 else pyo.maximize
        scaling += [(add("objective", pyo.Objective, [objective], (), "rule", sense=sense)[0], program._weights[0])]
    else:
        add("objective", pyo.Expression, [objective], (), "initialize")
    root = block.model()
    if root.component("scaling_factor") is None:
        root.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    root.scaling_factor.update((component, float(factor)) for component, factor in scaling)


def _translated(function: casadi.Function, leaves: list[Any], block: Any) -> list[list[Any]]:
    """Each output as Pyomo expressions.

    Pyomo walks a shared part again at each use, so one within another takes exponential time. Where that happens, each
    large one becomes a variable of order one, with an equation that defines it.
    """
    steps = []
    writer: dict[int, int] = {}
    for k in range(function.n_instructions()):
        name, sources, targets = (
            OPERATIONS[function.instruction_id(k)],
            function.instruction_input(k),
            function.instruction_output(k),
        )
        steps.append((name, sources if name == "input" else [writer[source] for source in sources], targets))
        if name != "output":
            writer[targets[0]] = k
    uses = Counter(source for name, sources, _ in steps if name != "input" for source in sources)
    whole = Counter[int]()
    for k, (name, sources, _) in enumerate(steps):
        whole[k] = 1 + sum(whole[source] for source in sources if name != "input")
    largest = _LARGEST_SHARED if max(whole.values()) > _LARGEST_TREE else math.inf
    block.terms, block.term_definitions = pyo.VarList(), pyo.ConstraintList()
    block.shared = pyo.Expression(pyo.NonNegativeIntegers)
    values, sizes, thawed = {}, Counter[int](), {}  # type: dict[int, Any], Counter[int], dict[int, Any]
    outputs: list[list[Any]] = [[None] * function.nnz_out(index) for index in range(function.n_out())]
    for k, (name, sources, targets) in enumerate(steps):
        if name in ("const", "input"):
            values[k] = function.instruction_constant(k) if name == "const" else leaves[sources[1]]
            continue
        operands = [values[source] for source in sources]
        factor = next((each for each in operands if isinstance(each, float)), None) if name == "mul" else None
        if name == "output":
            outputs[targets[0]][targets[1]] = operands[0]
        elif factor in (FREEZE, 1 / FREEZE) or (name == "floor" and sources[0] in thawed):
            # `frozen` only spares derivatives: a converged iteration has the same ones.
            kept = next(source for source in sources if values[source] is not factor)
            values[k], sizes[k] = values[kept], sizes[kept]
            thawed[k] = True
        elif name not in _RULES:
            raise ModelError(f"The CasADi operation {name!r} has no counterpart in Pyomo.")
        else:
            values[k], sizes[k] = _RULES[name](*operands), 1 + sum(sizes[source] for source in sources)
            if isinstance(values[k], int | float):
                values[k] = float(values[k])
        if sizes[k] > largest and uses[k] > 1 and not isinstance(values[k], float):
            scale, term = max(abs(pyo.value(values[k])), 1), block.terms.add()
            term.value = pyo.value(values[k]) / scale
            block.term_definitions.add(term == values[k] / scale)
            values[k], sizes[k] = term * scale, 1
        elif uses[k] > 1 and sizes[k] > 3 and not isinstance(values[k], float):
            values[k] = block.shared.add(len(block.shared), values[k])  # which a solver's file then holds once
    return outputs
