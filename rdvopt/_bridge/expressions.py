"""CasADi's operations as Pyomo expressions."""

import math
import operator
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import casadi
import pyomo.environ as pyo

from rdvopt._errors import ModelError
from rdvopt._native.symbols import FREEZE, OPERATIONS

_LARGEST_TREE, _LARGEST_SHARED = 200_000, 400  # operations, with every shared part written out
_TINY = 1e-100


def _choose(condition: Any, one: Any, other: Any) -> Any:
    return (one if condition else other) if isinstance(condition, bool) else pyo.Expr_if(condition, one, other)


def _atan2(y: Any, x: Any) -> Any:
    nearer_axis = 2 * pyo.atan(y / (pyo.sqrt(x**2 + y**2) + _choose(x >= 0, x, -x) + _TINY))
    return _choose(x >= 0, nearer_axis, _choose(y >= 0, math.pi, -math.pi) - nearer_axis)


def _within(x: Any, least: float, most: float) -> Any:
    return _choose(x <= least, least, _choose(x >= most, most, x))


def _base(x: Any, power: Any) -> tuple[Any, Any]:
    is_whole = isinstance(power, float) and power.is_integer()
    return (x if is_whole else abs(x)) + _TINY, power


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
# Pyomo evaluates both branches of a choice, and raises where CasADi would make a NaN and discard it. So within a
# branch the operands are brought into the function's domain, in a way that changes none that are in it already.
_IN_DOMAIN: dict[str, Callable[..., tuple[Any, ...]]] = {
    "sqrt": lambda x: (abs(x),),
    "log": lambda x: (abs(x) + 1e-300,),
    "log1p": lambda x: (_within(x, 1e-16 - 1, 1e300),),
    "div": lambda x, y: (x, y + _TINY),
    "inv": lambda x: (x + _TINY,),
    "acosh": lambda x: (_within(x, 1.0, 1e300),),
    "atanh": lambda x: (_within(x, 1e-16 - 1, 1 - 1e-16),),
    **dict.fromkeys(("pow", "constpow"), _base),
    **dict.fromkeys(("asin", "acos"), lambda x: (_within(x, -1.0, 1.0),)),
    **dict.fromkeys(("exp", "expm1", "sinh", "cosh"), lambda x: (_within(x, -700.0, 700.0),)),
}


class _Step(NamedTuple):
    name: str
    sources: list[int]
    """The earlier steps that it takes."""
    detail: Any = None
    """A constant's value, an input's or an output's place, or a root's present value."""


def translated(function: casadi.Function, leaves: list[Any], block: Any) -> list[list[Any]]:
    """Each output as Pyomo expressions of the leaves, which stand for the function's one input.

    Pyomo walks a shared part again at each use, so one within another takes exponential time. Where that happens, each
    large one becomes a variable of order one, with an equation that defines it.
    """
    steps = _needed(_with_roots(_steps(function), function, [pyo.value(leaf) for leaf in leaves]))
    uses, whole = Counter(source for step in steps.values() for source in step.sources), Counter[int]()
    for k, step in steps.items():
        whole[k] = 1 if step.name == "at_root" else 1 + sum(whole[source] for source in step.sources)
    always = _unconditional(steps)
    largest = _LARGEST_SHARED if max(whole.values()) > _LARGEST_TREE else math.inf
    block.terms, block.term_definitions = pyo.VarList(), pyo.ConstraintList()
    block.shared = pyo.Expression(pyo.NonNegativeIntegers)
    values: dict[int, Any] = {}
    sizes = Counter[int]()
    outputs: list[list[Any]] = [[None] * function.nnz_out(index) for index in range(function.n_out())]

    def term(value: float) -> tuple[Any, float]:
        variable, scale = block.terms.add(), max(abs(value), 1)
        variable.value = value / scale
        return variable * scale, scale

    for k, (name, sources, detail) in steps.items():
        operands: Sequence[Any] = [values[source] for source in sources]
        if name == "output":
            outputs[detail[0]][detail[1]] = operands[0]
        elif name in ("const", "input"):
            values[k] = detail if name == "const" else leaves[detail]
        elif name == "root":
            values[k] = term(detail)[0]
        elif name == "at_root":
            block.term_definitions.add(operands[1] / max(abs(steps[sources[0]].detail), 1) == 0)
            values[k] = operands[0]
        elif name in _RULES:
            operands = _IN_DOMAIN[name](*operands) if name in _IN_DOMAIN and k not in always else operands
            value, sizes[k] = _RULES[name](*operands), 1 + sum(sizes[source] for source in sources)
            values[k] = float(value) if isinstance(value, int | float) else value
        else:
            raise ModelError(f"The CasADi operation {name!r} has no counterpart in Pyomo.")
        if uses[k] > 1 and sizes[k] > 3 and not isinstance(values[k], float):
            if sizes[k] > largest:
                standing_in, scale = term(pyo.value(values[k]))
                block.term_definitions.add((standing_in - values[k]) / scale == 0)
                values[k], sizes[k] = standing_in, 1
            else:
                values[k] = block.shared.add(len(block.shared), values[k])  # which a solver's file then holds once
    return outputs


def _steps(function: casadi.Function) -> list[_Step]:
    steps: list[_Step] = []
    writer: dict[int, int] = {}
    for k in range(function.n_instructions()):
        name, sources = OPERATIONS[function.instruction_id(k)], function.instruction_input(k)
        if name in ("const", "input"):
            steps.append(_Step(name, [], function.instruction_constant(k) if name == "const" else sources[1]))
        else:
            steps.append(_Step(name, [writer[source] for source in sources], function.instruction_output(k)))
        if name != "output":
            writer[function.instruction_output(k)[0]] = k
    return steps


def _with_roots(steps: list[_Step], function: casadi.Function, point: list[float]) -> list[_Step]:
    """Newton's method, which ends in `frozen(x) - correction`, as an unknown whose correction has to vanish.

    Anywhere else `frozen` only spares derivatives, and is left out.
    """

    def unscaled(k: int, factor: float) -> int | None:
        name, sources, _ = steps[k]
        others = [source for source in sources if steps[source] != ("const", [], factor)]
        return others[0] if name == "mul" and len(others) == 1 else None

    thawed: dict[int, int] = {}
    for k in range(len(steps)):
        if (floor := unscaled(k, 1 / FREEZE)) is not None and steps[floor].name == "floor":
            thawed |= {} if (value := unscaled(steps[floor].sources[0], FREEZE)) is None else {k: value}
    last_uses = {source: k for k, step in enumerate(steps) for source in step.sources if source in thawed}
    ends = {root: k for root, k in last_uses.items() if steps[k].name == "sub" and steps[k].sources[0] == root}
    changed = {k: _Step("assign", [value]) for k, value in thawed.items()}
    if ends:
        nodes = function.instructions_sx()
        now = casadi.Function("roots", function.sx_in(), [nodes[list(ends)]])(point).elements()
        for (root, end), value in zip(ends.items(), now, strict=True):
            changed |= {root: _Step("root", [], value), end: _Step("at_root", steps[end].sources)}
    return [changed.get(k, step) for k, step in enumerate(steps)]


def _unconditional(steps: dict[int, _Step]) -> set[int]:
    """The steps whose values count whichever way the choices go."""
    found = {k for k, step in steps.items() if step.name == "output"}
    for k, step in reversed(steps.items()):
        if k in found:
            found.update(step.sources[:1] if step.name == "if_else_zero" else step.sources)
    return found


def _needed(steps: list[_Step]) -> dict[int, _Step]:
    needed = {k for k, step in enumerate(steps) if step.name == "output"}
    for k in reversed(range(len(steps))):
        if k in needed:
            needed.update(steps[k].sources)
    return {k: steps[k] for k in sorted(needed)}
