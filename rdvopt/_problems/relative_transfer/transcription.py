"""What each way of posing a transfer as a model has to provide, and the way for ends that need no transfer."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import casadi
import numpy as np

from rdvopt._algebra.model import Model, add_common_outputs
from rdvopt._arrays import Array, Expression
from rdvopt._framework.design import Design, Values
from rdvopt._framework.plan import Optimum
from rdvopt._missions.burns import VANISHED
from rdvopt._missions.layouts import OWN, Layout
from rdvopt._models.relative_flight import ThrustSegment
from rdvopt._problems.relative_transfer.paths import Paths, Watch
from rdvopt._problems.relative_transfer.relaxation import Evidence, RelaxedTransfer
from rdvopt._problems.relative_transfer.setting import Phases, Setting


class Estimate(NamedTuple):
    """Of the optimum, for a model's guesses and scales."""

    last: float
    phases: Phases
    whitening: Array
    costates: Array
    delta_v: float
    evidence: Evidence = Evidence()

    @classmethod
    def of(cls, relaxation: RelaxedTransfer, evidence: Evidence) -> "Estimate":
        whitening = relaxation.transfer.whitening
        return cls(relaxation.last, relaxation.phases, whitening, relaxation.costates, relaxation.delta_v, evidence)


class Course(NamedTuple):
    """An optimum as something to fly. `costates` are those that may give a good bound."""

    last: float
    phases: Phases
    segments: list[ThrustSegment]
    costates: list[Array]
    steering: Array | None = None
    is_halved: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Transcription(Design, ABC):
    estimate: Estimate
    fineness: int | None = 0
    """How often the cone program was solved again; None if this comes from the user's start."""
    layout: Layout = OWN
    watch: Watch | None = None
    """Where the path's limits are imposed. Without it they are only checked."""
    vanished: float = VANISHED
    """The share of the delta-v below which an impulse is left out of the plan."""

    @abstractmethod
    def formulate(self, model: Model, setting: Setting, paths: Paths) -> None: ...

    @abstractmethod
    def course(self, values: Optimum, setting: Setting) -> Course: ...

    def guesses(self) -> Iterable[Values]:
        return [{}]

    def costates_in(self, values: Optimum, halves: int = 1) -> list[Array]:
        """The estimate's, and those of the constraint that the end be reached."""
        found = values.multipliers.get("arrival")
        return [self.estimate.costates, *([] if found is None else [-found @ self.estimate.whitening / halves])]


@dataclass(frozen=True, eq=False, kw_only=True)
class Coasting(Transcription):
    def formulate(self, model: Model, setting: Setting, paths: Paths) -> None:
        model.minimize(model.variable("delta_v", lower=0, upper=0))
        conclude(model, setting, casadi.SX(1, 2), casadi.SX(1, 3), self.estimate.last)

    def course(self, values: Optimum, setting: Setting) -> Course:
        return Course(setting.ends_in({"sweep": 0.0})[0], self.estimate.phases, [], [np.zeros(6)])


def conclude(model: Model, setting: Setting, arcs: Expression, burns: Expression, last: Expression) -> None:
    """`arcs` has a row of the times on and off for each burn."""
    add_common_outputs(
        model,
        burn_times=arcs[:, 0],
        burns=burns,
        arcs=arcs,
        total_delta_v=model["delta_v"],
        duration=setting.motion.time_at(last),
    )
