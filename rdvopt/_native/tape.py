"""A CasADi function as a list of the few operations that a processor has.

Every choice that affects rounding is made here. A tape therefore gives the same numbers interpreted or compiled.
"""

import functools
import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import casadi

from rdvopt._errors import ModelError
from rdvopt._native import elementary
from rdvopt._native.symbols import OPERATIONS

C_LIBRARY = dict.fromkeys(("expm1", "log1p", "erf", "tan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"), 1)
C_LIBRARY |= dict.fromkeys(("pow", "fmod", "remainder", "hypot"), 2)
_HOLDS: dict[str, Callable[..., Any]] = {
    "sin": elementary.is_moderate_angle,
    "cos": elementary.is_moderate_angle,
    "atan2": elementary.is_moderate_point,
    "asin": lambda x: casadi.fabs(x) <= 1,
    "acos": lambda x: casadi.fabs(x) <= 1,
}
# The number of operands of each. `sin_unless(holds, x)` is the C library's sine, needed only where `holds` is zero.
PRIMITIVES = (
    dict.fromkeys(("add", "sub", "mul", "div", "lt", "le", "eq", "ne", "and", "or", "if_else_zero"), 2)
    | dict.fromkeys(("mul_add", "mul_sub", "sub_mul", "select"), 3)
    | dict.fromkeys(("neg", "not", "sqrt", "fabs", "floor", "ceil", "power_of_two", "mantissa", "exponent"), 1)
    | dict.fromkeys(("copysign", "fmin", "fmax"), 2)
    | C_LIBRARY
    | {f"{name}_unless": 3 if name == "atan2" else 2 for name in _HOLDS}
)
_POLYNOMIALS = ("sin", "cos", "atan2", "atan", "asin", "acos")


class Step(NamedTuple):
    """A primitive, or an `input` or a `const` with its number. Operands are the places of earlier steps."""

    operation: str
    operands: tuple[int, ...] = ()
    number: float = 0.0


class Tape(NamedTuple):
    steps: list[Step]
    inputs: int
    outputs: list[int]


def tape_of(function: casadi.Function, fused: bool) -> Tape:
    """Of a function of one dense vector to another. If `fused`, it may round differently where that is quicker."""
    writer, count = _Writer(), function.nnz_in(0)
    outputs = writer.inline(_instructions_of(function), [writer.add(Step("input", (), k)) for k in range(count)], fused)
    return _without_unused(Tape(writer.steps, count, outputs))


def _instructions_of(function: casadi.Function) -> Tape:
    """In CasADi's own operations."""
    steps: list[Step] = []
    places: dict[int, int] = {}  # CasADi uses each of its registers many times
    outputs = [0] * function.nnz_out(0)
    for k in range(function.n_instructions()):
        name = OPERATIONS[function.instruction_id(k)]
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if name == "output":
            outputs[targets[1]] = places[sources[0]]
            continue
        if name == "const":
            steps.append(Step(name, (), function.instruction_constant(k)))
        elif name == "input":
            steps.append(Step(name, (), sources[1]))
        else:
            steps.append(Step(name, tuple(places[source] for source in sources)))
        places[targets[0]] = len(steps) - 1
    return Tape(steps, function.nnz_in(0), outputs)


@functools.cache
def _formula(formula: Callable[..., Any], count: int) -> Tape:
    symbols = casadi.SX.sym("x", count)
    results = formula(*casadi.vertsplit(symbols))
    results = casadi.vertcat(*results) if isinstance(results, tuple) else results
    return _instructions_of(casadi.Function("formula", [symbols], [results]))


def _sign(x: Any) -> Any:
    return casadi.if_else(casadi.fabs(x) > 0, casadi.copysign(1, x), x)


class _Writer:
    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._places: dict[object, int] = {}

    def add(self, step: Step) -> int:
        """Unless it is there already, as is all that a sine and a cosine of one angle share."""
        key = repr(step.number) if step.operation == "const" else step  # which tells -0.0 from 0.0
        place = self._places.setdefault(key, len(self.steps))
        if place == len(self.steps):
            self.steps.append(step)
        return place

    def apply(self, operation: str, *operands: int) -> int:
        return self.add(Step(operation, operands))

    def inline(self, source: Tape, inputs: Sequence[int], fused: bool) -> list[int]:
        uses = Counter(itertools.chain(source.outputs, *(step.operands for step in source.steps)))
        divisors = Counter(step.operands[-1] for step in source.steps if step.operation in ("div", "inv"))
        places: list[int] = []
        for name, sources, number in source.steps:
            operands = [places[each] for each in sources]
            if name == "input":
                place = inputs[int(number)]
            elif name == "const":
                place = self.add(Step(name, (), number))
            elif fused and name == "add" and (choice := self._choice(*operands)):
                place = self.apply("select", *choice)
            elif fused and name in ("add", "sub"):
                place = self._sum(name, operands, [uses[each] == 1 for each in sources])
            elif fused and name == "div" and (divisors[sources[1]] > 1 or self._is(operands[1], "const")):
                place = self.apply("mul", operands[0], self._reciprocal(operands[1]))
            else:
                place = self._operation(name, operands, fused)
            places.append(place)
        return [places[each] for each in source.outputs]

    def _is(self, place: int, operation: str) -> bool:
        return self.steps[place].operation == operation

    def _reciprocal(self, place: int) -> int:
        if self._is(place, "const") and (number := self.steps[place].number):
            return self.add(Step("const", (), 1 / number))
        return self.apply("div", self.add(Step("const", (), 1.0)), place)

    def _choice(self, first: int, second: int) -> tuple[int, int, int] | None:
        """The operands of an `if_else`, which CasADi writes as the sum of two terms of which one is zero."""
        if self._is(first, "if_else_zero") and self._is(second, "if_else_zero"):
            terms = self.steps[first].operands, self.steps[second].operands
            for (condition, if_true), (opposite, if_false) in itertools.permutations(terms):
                if self.steps[opposite] == Step("not", (condition,)):
                    return condition, if_true, if_false
        return None

    def _sum(self, name: str, operands: list[int], are_used_once: list[bool]) -> int:
        """Rounded once with a product that nothing else needs."""
        fused_names = ("mul_add", "mul_add") if name == "add" else ("mul_sub", "sub_mul")
        for side in (0, 1):
            if are_used_once[side] and self._is(operands[side], "mul"):
                return self.apply(fused_names[side], *self.steps[operands[side]].operands, operands[1 - side])
        return self.apply(name, *operands)

    def _by(self, formula: Callable[..., Any], operands: Sequence[int]) -> list[int]:
        return self.inline(_formula(formula, len(operands)), operands, fused=True)

    def _operation(self, name: str, operands: list[int], fused: bool) -> int:
        x = operands[0]
        if name in PRIMITIVES:
            return self.apply(name, *operands)
        if name in _POLYNOMIALS:
            [quick] = self._by(getattr(elementary, name), operands)
            if fused or name not in _HOLDS:
                return quick
            [holds] = self._by(_HOLDS[name], operands)
            return self.apply("select", holds, quick, self.apply(f"{name}_unless", holds, *operands))
        match name:
            case "assign":
                return x
            case "constpow":
                return self.apply("pow", *operands)
            case "sq":
                return self.apply("mul", x, x)
            case "twice":
                return self.apply("add", x, x)
            case "inv":
                return self._reciprocal(x)
            case "sign":
                return self._by(_sign, operands)[0]
            case "log":
                return self._by(elementary.log, [x, self.apply("mantissa", x), self.apply("exponent", x)])[0]
            case "exp":
                value, *exponents = self._by(elementary.exp_parts, operands)
                for exponent in exponents:
                    value = self.apply("mul", value, self.apply("power_of_two", exponent))
                return value
        raise ModelError(f"The CasADi operation {name!r} has no native form; write the formula without it.")


def _without_unused(tape: Tape) -> Tape:
    used = set(tape.outputs)
    for place in reversed(range(len(tape.steps))):
        if place in used:
            used.update(tape.steps[place].operands)
    places = {old: new for new, old in enumerate(sorted(used))}
    steps = [
        Step(step.operation, tuple(places[each] for each in step.operands), step.number)
        for step in map(tape.steps.__getitem__, places)
    ]
    return Tape(steps, tape.inputs, [places[each] for each in tape.outputs])
