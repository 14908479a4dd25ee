"""What each way of posing a transfer as a model has to provide, and the way for ends that need no transfer."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array
from rdvopt._models.relative_flight import Push
from rdvopt._problems.plan import Optimum
from rdvopt._problems.problem import Values
from rdvopt._problems.relative_transfer.setting import Phases, Setting
from rdvopt._problems.relative_transfer.sketch import Sketch


class Course(NamedTuple):
    """An optimum as something to fly. `prices` are those that may give a good bound."""

    last: float
    phases: Phases
    pushes: list[Push]
    prices: list[Array]
    steering: Array | None = None


@dataclass(eq=False)
class Form(ABC):
    setting: Setting

    @abstractmethod
    def formulate(self, model: Model) -> None: ...

    @abstractmethod
    def course(self, values: Optimum) -> Course: ...

    def guesses(self) -> Iterable[Values]:
        """The variables' own guesses come from the sketch, so they are near the optimum."""
        return [{}]


@dataclass(eq=False)
class Sketched(Form):
    sketch: Sketch

    def prices_in(self, values: Optimum) -> list[Array]:
        """The sketch's, and those of the constraint that the end be reached."""
        found, halves = values.multipliers.get("arrival"), 1 if self.setting.pinned is None else 2
        return [self.sketch.prices, *([] if found is None else [-found @ self.sketch.whitening / halves])]


@dataclass(eq=False)
class Coasting(Form):
    phases: Phases = field(default=(0.0, 0.0))

    def formulate(self, model: Model) -> None:
        model.minimize(model.variable("delta_v", lower=0, upper=0))

    def course(self, values: Optimum) -> Course:
        return Course(self.setting.ends_in({"sweep": 0.0})[0], self.phases, [], [np.zeros(6)])
