"""The data of a solution, which is all that storing or showing one needs."""

import functools
from dataclasses import dataclass, field
from typing import Any

from rdvopt._errors import InputError
from rdvopt._framework import registry
from rdvopt._framework.design import Posing, Question
from rdvopt._framework.plan import Burn, Check, Plan
from rdvopt._solvers.status import Status


@dataclass(frozen=True)
class StoredProblem:
    """A problem as a result holds it. The result opens even where the problem's class is not at hand."""

    _name: str
    inputs: dict[str, Any]

    @functools.cached_property
    def rebuilt(self) -> Any:
        return registry.find(self._name)(**self.inputs)

    @property
    def objective_unit(self) -> str:
        try:
            return self.rebuilt.objective_unit
        except InputError:
            return ""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    _source: Question | StoredProblem
    status: Status
    message: str
    solver: str
    objective: float | None = None
    plan: Any = field(default_factory=Plan)
    parts: dict[str, Plan] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)
    multipliers: dict[str, Any] = field(default_factory=dict)
    residuals: dict[str, Any] = field(default_factory=dict)
    violation: float | None = None
    stationarity: float | None = None
    evaluations: int = 0
    iterations: int = 0
    solve_time: float = 0.0
    interrupted: bool = False
    assisted_by: tuple[str, ...] = ()
    proved: bool = False
    gap: float | None = None
    searched: str = ""
    _posing: Posing | None = None  # None once it has been stored
    _is_unbounded: bool = False
    _is_amended: bool = False
    _cost: float = 0.0

    @property
    def problem(self) -> Any:
        """The `Problem` that was solved."""
        return self._source.rebuilt if isinstance(self._source, StoredProblem) else self._source

    @property
    def design(self) -> Any:
        """The design that won. A stored solution has none."""
        return self._posing.design if self._posing else None

    @property
    def delta_v(self) -> float | None:
        """The plan's total, in m/s."""
        return self.plan.delta_v

    @property
    def lower_bound(self) -> float | None:
        """On the objective, where the problem can prove one."""
        return self.plan.lower_bound

    @property
    def burns(self) -> tuple[Burn, ...] | None:
        """Those of an impulsive plan."""
        return self.plan.burns

    @property
    def check(self) -> Check | None:
        """How the plan fared when it was flown."""
        return self.plan.check

    @property
    def warnings(self) -> tuple[str, ...]:
        """Where an assumption is strained, and what was passed over in the input files."""
        return self.plan.warnings


def cost_of(result: Result) -> float:
    """What was minimised, with no smoothing: minus the objective, for a maximum."""
    return result._cost


def is_amended(result: Result) -> bool:
    """Whether a subclass, or a problem that includes this one, asked more of the model than its author did."""
    return result._is_amended
