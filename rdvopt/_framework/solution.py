"""The one answer that every problem and every solver gives."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from rdvopt._errors import InputError, suggest
from rdvopt._framework import storage, summary
from rdvopt._framework.folder import save
from rdvopt._framework.result import Result
from rdvopt._framework.sensitivity import sensitivity

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Solution(Result):
    """How a solve ended and what it found, in SI. `solution["name"]` is a variable or an output of the model.

    Attributes:
        status: How it ended.
        message: Why.
        proved: Whether an optimum is shown to be the global one, or an infeasible problem to have no solution at all.
        gap: The share of its lower bound by which the objective exceeds that, where there is one.
        searched: What was looked through, in words.
        solver: The name of the one that was chosen.
        assisted_by: Who else did work, such as Clarabel for a cone program.
        objective: None unless the status is optimal or feasible.
        plan: The problem's own `Plan`; an empty one where there is no usable point.
        parts: The plans of the problems that the model includes, by their dotted names.
        values: Variables and outputs. After a failure, those of the last point.
        multipliers: By constraint, how much the objective improves as its residual is allowed to rise. By variable,
            the same for moving its binding bound up.
        residuals: By constraint, `left - right` (`right - left` for >=). An inequality holds where it is not positive.
        violation: The largest, relative to the constraint's scale.
        stationarity: What is left of the Lagrangian's gradient, relative to the objective.
        evaluations: The points that solvers visited, in the whole search.
        iterations: Their iterations, likewise.
        solve_time: In seconds.
        interrupted: Whether Ctrl-C ended the solve.
    """

    def __getitem__(self, name: str) -> Any:
        if name not in self.values:
            why = suggest(name, self.values) if self.values else f"It is {self.status}: {self.message}"
            raise KeyError(f"The solution has no value {name!r}. {why}")
        return self.values[name]

    def sensitivity(self, field: str) -> float:
        """The derivative of the optimal objective by a dotted `field` of the problem, in SI, from the multipliers."""
        return sensitivity(self, field)

    def plot(self, file: str | Path | None = None) -> "Figure":
        """The problem's figure of this solution, also saved if a `file` is named."""
        from rdvopt._plots.figures import drawing

        if not self.status.usable:
            raise InputError(f"There is nothing to draw: the solution is {self.status}. {self.message}")
        with drawing(file) as figure:
            self.problem.draw(self, figure)
        return figure

    def save(self, folder: str | Path) -> list[Path]:
        """Write the result, its tables and figure, and for real dates CCSDS files, in a `folder`. Returns their paths.

        They take the place of an earlier result's files. Any other file that is in the way is refused, and kept.
        """
        return save(self, folder)

    def to_json(self) -> str:
        """The whole solution, with the inputs to solve it again."""
        return storage.dumps(self)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """The solution that `to_json` wrote as this `text`, in any release."""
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
