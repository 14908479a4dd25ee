"""Where a solver starts: from guesses, from an earlier solution, or from the user's own values or burns."""

import itertools
from collections import ChainMap
from collections.abc import Iterable, Mapping
from typing import Any

import casadi
import numpy as np

from rdvopt._algebra.contents import Contents, Included
from rdvopt._algebra.scaled import ScaledProgram
from rdvopt._errors import InputError
from rdvopt._framework.design import Design, Values
from rdvopt._framework.result import Result
from rdvopt._inputs import Duration, Inputs, Name, Velocity
from rdvopt._solvers.base import Start


class GivenBurn(Inputs):
    """A burn for a solve to start from. A `Burn` of a plan will do for one."""

    time: Duration
    """From the start of the window."""
    delta_v: Velocity
    """Its three parts."""
    frame: str | None = None
    """`inertial`, `rtn`, `lvlh` or `tangential`. Left out, that of the problem's own burns."""
    spacecraft: Name | None = None
    """Whose it is, where there are several."""


class _GivenBurns(Inputs):
    start: tuple[GivenBurn, ...]


def burns_in(start: Any) -> tuple[GivenBurn, ...] | None:
    """In order of time: from a solution, a list of burns, or values with `burn_times` and `burns`."""
    if isinstance(start, Result):
        start = start.plan.burns
    elif isinstance(start, Mapping):
        if not start.keys() >= {"burn_times", "burns"}:
            return None
        times, vectors = np.ravel(start["burn_times"]), np.ravel(start["burns"])
        if vectors.size != 3 * times.size:
            raise InputError("start: burns needs three numbers for each of the burn_times.")
        start = list(zip(times.tolist(), vectors.reshape(-1, 3).tolist(), strict=True))
    if start is None:
        return None
    burns = _GivenBurns(start=[*map(_as_fields, start)]).start
    # An arrival and the departure that follows it may differ only by rounding.
    is_in_order = all(later.time >= burn.time * (1 - 1e-12) for burn, later in itertools.pairwise(burns))
    return burns if is_in_order else tuple(sorted(burns, key=lambda burn: burn.time))


def _as_fields(burn: Any) -> Any:
    if isinstance(burn, list | tuple):
        return dict(zip(GivenBurn.model_fields, burn, strict=False))
    if isinstance(burn, Mapping):
        return burn
    return {name: getattr(burn, name) for name in GivenBurn.model_fields if hasattr(burn, name)}


def start_at(program: ScaledProgram, values: Values, **others: Any) -> Start:
    """From variables and choices by name."""
    choices = {name: value for name, value in values.items() if name in program.functions.choices}
    x = program.point({name: value for name, value in values.items() if name not in choices})
    if not np.isfinite(x).all():
        raise InputError("start holds a NaN or an infinity: give finite numbers.")
    return Start(x, choices=choices, **others)


def fitting(values: Values, parts: Mapping[str, slice]) -> dict[str, Any]:
    """Those of the values that have a place of their size."""
    found = {name: np.ravel(values[name]) for name in parts if name in values}
    return {
        name: flat
        for name, flat in found.items()
        if len(flat) == parts[name].stop - parts[name].start and flat.dtype.kind in "fiu" and np.isfinite(flat).all()
    }


def unused(start: Values, used: Values, contents: Contents) -> set[str]:
    """The names in a user's start that are unknown, or are variables whose values did not fit."""
    were_read = {"burn_times", "burns"} if burns_in(start) else set()
    harmless = contents.shapes.keys() - contents.variables.keys() - {"burn_times", "burns"}
    return {str(name) for name in start.keys() - used.keys() - were_read - harmless}


def warm_start(program: ScaledProgram, earlier: Result, redesigned: Iterable[str] = ()) -> Start | None:
    """From whatever a solution shares with a program, but for the parts that start from their designs."""
    functions, prefixes = program.functions, tuple(f"{name}." for name in redesigned)
    values = fitting(earlier.values, functions.variables)
    if not values and not prefixes:
        return None
    values = {name: each for name, each in values.items() if not name.startswith(prefixes)}
    multipliers, known = None, fitting(earlier.multipliers, functions.constraints)
    if earlier.multipliers and len(known) == len(functions.constraints) and not prefixes:
        declared = np.concatenate([[], *known.values()])
        multipliers = declared[functions.row_order] * program.weights[0] / program.weights[1:]
    return start_at(program, values | fitting(earlier.values, functions.choices), multipliers=multipliers, warm=True)


def guesses_of(design: Any) -> list[Values]:
    return list(design.guesses()) if isinstance(design, Design) else []


def guesses_of_parts(whole: Contents) -> list[dict[str, Any]]:
    """Every part's first guess together, then every second, and so on. One that runs out repeats its last."""
    lists = [guesses for name, part in whole.parts.items() if (guesses := _guesses_of_part(whole, name, part))]
    ranks = range(max(map(len, lists), default=0))
    return [dict(ChainMap(*(each[min(rank, len(each) - 1)] for each in lists))) for rank in ranks]


def _guesses_of_part(whole: Contents, prefix: str, part: Included) -> list[dict[str, Any]]:
    """Under the names that the whole has for them."""
    names = {name: f"{prefix}.{name}" for name in part.contents.shapes if name not in part.shared}
    for name, expression in part.shared.items():
        for own, variable in whole.variables.items():
            if variable.symbol.shape == expression.shape and casadi.is_equal(variable.symbol, expression):
                names[name] = own
    guesses = [*guesses_of(part.design), *part.problem.guesses()] or guesses_of_parts(part.contents)
    return [{names[name]: value for name, value in guess.items() if name in names} for guess in guesses]
