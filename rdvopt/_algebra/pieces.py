"""What a model holds that writes, flies and refines itself: its phases, or its flights."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar


class Piece(ABC):
    """All of one kind in a model. It is written once `formulate` has ended, for a design that the search loop picks.

    A solution that it is given has values and parts under the names of this model, even if that is within another.

    Attributes:
        members: The objects that the user holds, by name. Each gets a plan, and its variables have its name in front.
    """

    key: ClassVar[str]
    is_warm = False
    """Whether its guess is close to an answer."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.members: dict[str, Any] = {}
        self.design: Any = None

    @abstractmethod
    def complete(self) -> None:
        """Refuse what was left unfinished."""

    @property
    def is_idle(self) -> bool:
        """Whether, once complete, it has nothing to write or to fly."""
        return False

    @abstractmethod
    def designs(self, search: Any) -> Iterable[Any]:
        """Only the first is taken. `refine` may offer the others."""

    @abstractmethod
    def formulate(self) -> None:
        """For its design, and with that design's starting point as the guess."""

    @abstractmethod
    def fly(self, values: Any) -> Mapping[str, Any]:
        """A plan for each member."""

    @abstractmethod
    def refine(self, solution: Any) -> Iterable[Any]:
        """Further designs, after `fly` if the solver found a point."""
