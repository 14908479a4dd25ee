"""A model that a problem solves on its way to a design."""

from collections.abc import Callable, Iterable

from rdvopt._algebra.model import Model
from rdvopt._framework.design import Values
from rdvopt._framework.problem import Problem


class Auxiliary(Problem, abstract=True):
    write: Callable[[Model], None]
    is_warm: bool = True
    """Whether the variables' own guesses are near the optimum."""

    def formulate(self, model: Model) -> None:
        self.write(model)

    def guesses(self) -> Iterable[Values]:
        return [{}] if self.is_warm else []
