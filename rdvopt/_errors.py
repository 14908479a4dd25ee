"""What rdvopt raises."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """An input is wrong. The message names it and says how to mend it."""


class ModelError(InputError):
    """A `formulate` method made a modelling slip."""


class UnknownFieldError(InputError):
    """A dotted field names nothing."""


class MissingUnitError(InputError):
    """A number in a file or on the command line has no unit."""


def within(place: object, error: InputError) -> InputError:
    """The same kind of error, with where it lies in front."""
    return type(error)(f"{place}: {error}")


class InfeasibleError(Exception):
    """Raised by a problem that sees, before any solver runs, that it has no solution.

    `Problem.solve` turns it into a solution with status `infeasible` and this message.

    Args:
        message: Why.
        proved: False if a search has only failed to find one.
    """

    def __init__(self, *message: object, proved: bool = True) -> None:
        super().__init__(*message)
        self.proved = proved


class NotConvergedError(Exception):
    """A step of a solve ended with neither an answer nor a proof that there is none. The solution is `failed`."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the near matches of a misspelt name, or else the choices."""
    by_folded = {choice.casefold(): choice for choice in known}
    near = difflib.get_close_matches(name.casefold(), by_folded, n=3)
    if near:
        return f"Did you mean {' or '.join(repr(by_folded[match]) for match in near)}?"
    return f"Choose from {some_of(by_folded.values(), 24)}." if by_folded else "There is none to choose from."


def some_of(names: Iterable[str], most: int = 6) -> str:
    """The first few names, and a count of the rest."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def reason(error: BaseException) -> str:
    return " ".join((str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}").split())
