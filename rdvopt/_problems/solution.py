"""The one answer that every problem and every solver gives."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._algebra.program import Program
from rdvopt._errors import InfeasibleError, InputError, suggest
from rdvopt._models.provenance import provenance_in, warnings_of
from rdvopt._problems import storage, summary
from rdvopt._problems.folder import save
from rdvopt._problems.plan import Burn, Check, Optimum, Plan
from rdvopt._problems.sensitivity import sensitivity
from rdvopt._solvers.base import Start
from rdvopt._solvers.judge import Verdict
from rdvopt._solvers.optimality import GAP
from rdvopt._solvers.run import INTERRUPTED, Run
from rdvopt._solvers.status import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rdvopt._problems.problem import Problem


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Solution:
    """How a solve ended and what it found, in SI. `solution["name"]` is a variable or an output of the model."""

    _source: "Problem | storage.StoredProblem"
    status: Status
    message: str
    solver: str
    objective: float | None = None
    """None unless the status is optimal or feasible."""
    plan: Any = field(default_factory=Plan)
    """The problem's own `Plan`; an empty one where there is no usable point."""
    values: dict[str, Any] = field(default_factory=dict)
    """Variables and outputs. After a failure, those of the last point."""
    multipliers: dict[str, Any] = field(default_factory=dict)
    """By constraint, how much the objective improves as `left - right` is allowed to rise (`right - left` for >=).
    By variable, the same for moving its binding bound up."""
    residuals: dict[str, Any] = field(default_factory=dict)
    """By constraint, `left - right` (`right - left` for >=): an inequality holds where this is not positive."""
    violation: float | None = None
    """The largest, relative to the constraint's scale."""
    stationarity: float | None = None
    evaluations: int = 0
    iterations: int = 0
    solve_time: float = 0.0
    interrupted: bool = False
    """Whether Ctrl-C ended the solve."""
    _is_unbounded: bool = False

    def __getitem__(self, name: str) -> Any:
        if name not in self.values:
            why = suggest(name, self.values) if self.values else f"It is {self.status}: {self.message}"
            raise KeyError(f"The solution has no value {name!r}. {why}")
        return self.values[name]

    @property
    def problem(self) -> "Problem":
        return self._source.rebuilt if isinstance(self._source, storage.StoredProblem) else self._source

    @property
    def delta_v(self) -> float | None:
        return self.plan.delta_v

    @property
    def lower_bound(self) -> float | None:
        return self.plan.lower_bound

    @property
    def burns(self) -> tuple[Burn, ...] | None:
        return self.plan.burns

    @property
    def check(self) -> Check | None:
        return self.plan.check

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.plan.warnings

    def sensitivity(self, field: str) -> float:
        """The derivative of the optimal objective by a dotted field of the problem, in SI, from the multipliers."""
        return sensitivity(self, field)

    def plot(self, file: str | Path | None = None) -> "Figure":
        """The problem's figure of this solution, also saved if a file is named."""
        from rdvopt._plots.figures import drawing

        if not self.status.usable:
            raise InputError(f"There is nothing to draw: the solution is {self.status}. {self.message}")
        with drawing(file) as figure:
            self.problem.draw(self, figure)
        return figure

    def save(self, folder: str | Path) -> list[Path]:
        """Write the result, its tables and figure, and for real dates CCSDS files. Returns their paths.

        They take the place of an earlier result's files. Any other file that is in the way is refused, and kept.
        """
        return save(self, folder)

    def to_json(self) -> str:
        """The whole solution, with the inputs to solve it again."""
        return storage.dumps(self)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        solution = cls(**storage.loads(text))
        try:
            summary.body_lines(solution)  # which reads every part of it
        except (ValueError, TypeError, LookupError) as error:
            raise InputError(f"The result is damaged: {error}.") from None
        return solution

    def __str__(self) -> str:
        return summary.as_text(self)

    def __repr__(self) -> str:
        return f"<Solution of {self._source._name}: {summary.headline(self)}>"

    def _repr_html_(self) -> str:
        return summary.as_html(self)

    @classmethod
    def _without_a_point(cls, problem: "Problem", run: Run, cause: Exception) -> Self:
        status = Status.INFEASIBLE if isinstance(cause, InfeasibleError) else Status.FAILED
        return cls(_source=problem, status=status, message=str(cause), **_effort(run))._with_input_warnings()

    @classmethod
    def _of(cls, problem: "Problem", run: Run, verdict: Verdict) -> Self:
        program, x, status, message = verdict.program, verdict.x, verdict.status, verdict.message
        found: dict[str, Any] = {"residuals": program._by_constraint(program.constraints(x) / program._weights[1:])}
        objective, values = program._report(x)
        if conditions := verdict.conditions:
            weight = program._weights.item(0)
            found["stationarity"] = conditions.stationarity
            found["multipliers"] = program._by_constraint(conditions.rows * program._weights[1:] / weight)
            bounds = conditions.bounds / program._scales / weight
            found["multipliers"] |= program._by_name(bounds, program._functions.variables)
        if status.usable:
            plan = _flown(problem, program._functions.model, Optimum(values, found.get("multipliers")))
            if plan.lower_bound is not None and program._functions.model._objective_replaced:
                plan = plan.model_copy(update={"lower_bound": None})  # it was a bound on the parent's objective
            found["plan"] = plan
            if plan.check and not plan.check.passed:
                status, message = Status.FAILED, f"The plan failed its check: {plan.check.fault or plan.check.method}"
            elif plan.lower_bound is not None and abs(objective - plan.lower_bound) <= GAP * abs(objective):
                status, message = Status.OPTIMAL, "The objective meets its lower bound."
                objective = max(objective, plan.lower_bound)  # the tolerance on the constraints can put it just below
        return cls(
            _source=problem,
            status=status,
            message=message,
            objective=objective if status.usable else None,
            values=values,
            violation=verdict.violation if math.isfinite(verdict.violation) else None,
            _is_unbounded=verdict.is_unbounded,
            **found,
            **_effort(run),
        )._with_input_warnings()

    def _with_input_warnings(self) -> Self:
        """With those that the problem's files gave when they were read."""
        if not (found := warnings_of(provenance_in(self._source))):
            return self
        warnings = tuple(dict.fromkeys([*found, *self.plan.warnings]))
        return replace(self, plan=self.plan.model_copy(update={"warnings": warnings}))

    def _counting(self, run: Run) -> Self:
        """With the effort of a whole run, of which this was one solve."""
        return replace(self, **_effort(run))

    def _beats(self, other: "Solution") -> bool:
        """For two solutions of one minimisation."""
        if self.objective is None or other.objective is None:
            return self.objective is not None
        if abs(self.objective - other.objective) > GAP * abs(other.objective):
            return self.objective < other.objective
        return (self.status == Status.OPTIMAL, self.lower_bound or 0) > (
            other.status == Status.OPTIMAL,
            other.lower_bound or 0,
        )

    def _as_start(self, program: Program) -> Start:
        """A warm start from whatever this solution shares with a program, which may be another problem's."""
        functions = program._functions

        def fitting(values: dict[str, Any], parts: dict[str, slice]) -> dict[str, Any]:
            found = {name: np.ravel(values[name]) for name in parts if name in values}
            return {
                name: flat
                for name, flat in found.items()
                if len(flat) == parts[name].stop - parts[name].start and np.isfinite(flat).all()
            }

        if not (values := fitting(self.values, functions.variables)):
            raise InputError("start: that solution has none of this problem's variables.")
        multipliers, known = None, fitting(self.multipliers, functions.constraints)
        if self.multipliers and len(known) == len(functions.constraints):
            declared = np.concatenate([[], *known.values()])
            multipliers = declared[functions.row_order] * program._weights[0] / program._weights[1:]
        return Start._named(
            program, values | fitting(self.values, functions.choices), multipliers=multipliers, warm=True
        )


def _flown(problem: "Problem", model: Model, optimum: Optimum) -> Plan:
    """The problem's plan, with the warnings of its parts, and the check of the first of them that fails."""
    plan = problem.fly(optimum)
    for name, part in model._parts.items():
        own = _flown(part.problem, part._model, optimum.part(name))
        checks = [each for each in (plan.check, own.check) if each]
        check = min(checks, key=lambda each: each.passed, default=None)
        warnings = (*plan.warnings, *(f"{name}: {each}" for each in own.warnings))
        plan = plan.model_copy(update={"check": check, "warnings": warnings})
    return plan


def _effort(run: Run) -> dict[str, Any]:
    return {
        "solver": run.solver.name,
        "evaluations": run.evaluations,
        "iterations": run.iterations,
        "solve_time": run.seconds,
        "interrupted": run.stopped == INTERRUPTED,
    }
