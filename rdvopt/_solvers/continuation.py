"""Where the minimum of a smoothed model will be at its next widths."""

from collections.abc import Mapping, Sequence

from rdvopt._algebra.scaled import ScaledProgram
from rdvopt._algebra.sizes import FEASIBILITY
from rdvopt._arrays import Array

_NEARLY_FEASIBLE = 100 * FEASIBILITY


def predicted(program: ScaledProgram, path: Sequence[Array]) -> Array:
    """The start of a stage, from where those before it ended. The program is at that stage's widths.

    A minimum on a kink lies off it in proportion to the width, and Newton's method finds it only from within a few
    widths. So this goes on along the secant of the last two, where that gains and keeps to the constraints.
    """
    if len(path) < 2:
        return path[-1]
    before, last = path[-2:]
    share = _next_step(*program.functions.stages[len(path) - 2 : len(path) + 1])
    objective, ahead = program.objective(last), program.inside(last + share * (last - before))
    return ahead if program.objective(ahead) < objective and program.violation(ahead) <= _NEARLY_FEASIBLE else last


def _next_step(before: Mapping[str, float], last: Mapping[str, float], coming: Mapping[str, float]) -> float:
    """As a share of the step before it."""
    moved = [name for name in last if last[name] != before[name]]
    return min(((coming[name] - last[name]) / (last[name] - before[name]) for name in moved), default=0.0)
