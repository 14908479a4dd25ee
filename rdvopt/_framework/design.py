"""What the search loop takes from a problem: its designs, and the methods that the loop calls."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from rdvopt._framework.plan import Optimum, Plan

Values = Mapping[str, Any]


class Design:
    """The discrete part of an answer, such as how many burns there are and roughly when.

    Any value can be a design. Subclass this for one that brings its own starting points, and keep it frozen.

    Attributes:
        solver: The name of a solver that this design needs in place of the user's. The result then says so.
        score: Where the design itself settles the objective, as a number of visits does. The highest then wins, and
            the model's own objective only breaks ties.
        is_recipe: Whether it fixes the answer by a rule. That is then only `feasible`, unless it meets its bound.
    """

    solver: str | None = None
    score: float | None = None
    is_recipe: bool = False

    def guesses(self) -> Iterable[Values]:
        """Starting points, as variables by name; `{}` stands for the model's own guesses.

        With none, it is solved from the answer that it refines, or else from the user's start or the problem's guesses.
        """
        return ()


def score_of(design: Any) -> float | None:
    return design.score if isinstance(design, Design) else None


def is_recipe(design: Any) -> bool:
    return isinstance(design, Design) and design.is_recipe


class Posing(NamedTuple):
    """The designs that make one model: a problem's own, and those of its parts by their dotted names."""

    design: Any = None
    parts: Mapping[str, Any] = {}

    @property
    def has_designs(self) -> bool:
        return any(each is not None for each in (self.design, *self.parts.values()))


class Question(Protocol):
    """A `Problem`, as the files below it see one."""

    @property
    def _name(self) -> str: ...
    @property
    def objective_unit(self) -> str: ...
    @property
    def _is_estimated(self) -> bool: ...
    def designs(self, search: Any) -> Iterable[Any]: ...
    def refine(self, design: Any, solution: Any) -> Iterable[Any]: ...
    def guesses(self) -> Iterable[Values]: ...
    def guess_from(self, burns: Sequence[Any]) -> Values: ...
    def fly(self, values: Optimum) -> Plan: ...
    def with_alternatives(self, plan: Plan, others: Sequence[Any]) -> Plan: ...
    def _is_beyond_search(self, solution: Any) -> bool: ...
    def _objective_of(self, plan: Any) -> float | None: ...
    def _global_search(self) -> str: ...
    def _sharing(self, design: Any) -> tuple[Hashable, Values] | None: ...
    def replace(self, changes: Mapping[str, Any] | None = None, /, **fields: Any) -> Any: ...
