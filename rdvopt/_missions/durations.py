"""How long a phase, a coast or a thrust lasts, as a user may say it."""

import math
from typing import Any

from rdvopt._algebra.model import Model, at_the_guess, is_known
from rdvopt._arguments import is_a_symbol, number
from rdvopt._arrays import Expression
from rdvopt._errors import InputError, ModelError
from rdvopt._inputs import Unit


def quantity(name: str, given: Any, unit: str) -> Any:
    """One number in SI, from that or from a quantity of the unit's kind. A symbol stays as it is."""
    try:
        return given if is_a_symbol(given) else number("it", Unit(unit)._read(given))
    except InputError as error:
        raise ModelError(f"{name}: {error}") from None


def duration_variable(
    model: Model, name: str, given: Any, longest: float = math.inf
) -> tuple[Expression, float, float]:
    """From one duration, a range, an expression, or None for any. Also the least and the most that a guess can be."""
    if is_a_symbol(given) and not is_known(model, given):
        variable, guess = model.variable(name, lower=0), float(at_the_guess(model, given)[0])
        model.subject_to(f"{name}_as_given", variable == given)
        return variable, guess, guess
    ends = given if isinstance(given, list | tuple) else (0, None) if given is None else (given, given)
    if len(ends) != 2:
        raise ModelError(f"{name}: give one duration, or a range of two.")
    least = quantity(name, ends[0], "s")
    most = max(longest, at_the_guess(model, least)[0]) if ends[1] is None else quantity(name, ends[1], "s")
    low, high = at_the_guess(model, [least, most]).tolist()
    if not 0 <= low <= high:
        raise ModelError(f"{name}: a duration cannot be negative, and a range has the shorter one first.")
    return model.variable(name, lower=least, upper=most, guess=low if high == math.inf else None), low, high
