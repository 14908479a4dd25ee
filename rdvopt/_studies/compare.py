"""Every solver on one problem."""

import contextlib
import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rdvopt._errors import reason
from rdvopt._framework.design import Values
from rdvopt._framework.problem import Problem
from rdvopt._progress import steps
from rdvopt._solvers import base
from rdvopt._solvers.base import Iterate, Solver

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ("solver", "status", "objective", "violation", "evaluations", "time", "message")


class _Histories(dict[str, Any]):
    """Shared and not compared, when pandas copies or joins a table's attributes."""

    def __deepcopy__(self, _: Any) -> "_Histories":
        return self

    __eq__ = object.__eq__


def compare(
    problem: Problem,
    solvers: Iterable[str | Solver] | None = None,
    *,
    start: Values | None = None,
    time_limit: float | None = 120,
) -> pd.DataFrame:
    """Solve with each solver from the same start: by default with each that is installed. One that fails is a row.

    Times leave out compiling and building the model, since a first short solve has done those.

    Args:
        problem: The one to solve.
        solvers: Names or objects.
        start: As for `Problem.solve`.
        time_limit: In seconds, for each solver.
    """
    rows: list[tuple[Any, ...]] = []
    histories = _Histories()
    chosen = [base.solver(each) for each in ([solvers] if isinstance(solvers, str) else solvers or base.installed())]
    problem.solve(base.solver("ipopt", max_iterations=1, time_limit=time_limit), start=start)
    with steps("Comparing solvers", len(chosen)) as advance:
        for solver in chosen:
            visited: list[Iterate] = []
            try:
                watched = solver.replace(
                    callback=solver.callback or visited.append, time_limit=solver.time_limit or time_limit
                )
                solution = problem.solve(watched, start=start)
            except Exception as error:
                rows.append((solver.name, "failed", math.nan, math.nan, 0, math.nan, reason(error)))
            else:
                if solution.interrupted:
                    raise KeyboardInterrupt
                found = solution.objective, solution.violation, solution.evaluations, solution.solve_time
                rows.append((solver.name, str(solution.status), *found, solution.message))
            histories[solver.name] = np.array([(each.objective, each.violation) for each in visited]).reshape(-1, 2)
            advance()
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"objective": float, "violation": float})
    table.attrs["histories"] = histories
    return table


def plot_convergence(comparison: pd.DataFrame, file: str | Path | None = None) -> "Figure":
    """For a table from `compare`: how each solver closed in on its answer, over all its starts and stages.

    Args:
        comparison: That table.
        file: Where to save the figure, if anywhere.
    """
    from rdvopt._plots.figures import drawing

    with drawing(file) as figure:
        gaps, violations = figure.subplots(1, 2, sharex=True)
        finals = dict(zip(comparison["solver"], comparison["objective"], strict=True))
        histories = comparison.attrs["histories"]
        for width, (name, history) in zip(np.linspace(5, 1, len(histories)), histories.items(), strict=True):
            if len(history) and name in finals:
                final = history[-1, 0] if math.isnan(finals[name]) else finals[name]
                points = np.arange(1, len(history) + 1)
                style = {"linewidth": width, "marker": "." * (len(history) == 1)}  # kin solvers take the same path
                gaps.semilogy(
                    points, np.maximum(np.abs(history[:, 0] - final) / (abs(final) or 1), 1e-16), label=name, **style
                )
                violations.semilogy(points, np.maximum(history[:, 1], 1e-16), **style)
        gaps.set(xlabel="points visited", ylabel="objective's relative distance from the answer", xscale="log")
        violations.set(xlabel="points visited", ylabel="largest scaled violation (1e-16 for none)")
        with contextlib.suppress(IndexError):
            figure.legend(loc="outside lower center", ncols=6, frameon=False)
    return figure
