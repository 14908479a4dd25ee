"""Saying how long a transfer has to be, where full thrust cannot make it in the time given."""

import math
from typing import NoReturn

from rdvopt._errors import InfeasibleError, InputError
from rdvopt._framework.search import Search
from rdvopt._missions.auxiliary import Auxiliary
from rdvopt._problems.relative_transfer.arcs import Arcs, arcs_in, burns_for
from rdvopt._problems.relative_transfer.paths import Paths
from rdvopt._problems.relative_transfer.relaxation import best_relaxation, coasting_phases
from rdvopt._problems.relative_transfer.setting import Setting
from rdvopt._problems.relative_transfer.transcription import Estimate


def refuse_if_too_short(setting: Setting, paths: Paths, search: Search) -> None:
    """Infeasible if the costates prove that full thrust cannot reach the end at this time."""
    quickest = setting._replace(last=None, duration=None)

    def least_after(earliest: float | None) -> float:
        relaxation, evidence = best_relaxation(quickest, 64, earliest)
        arcs = arcs_in(quickest, relaxation)
        design = Arcs(estimate=Estimate.of(relaxation, evidence), arcs=arcs, own=burns_for(quickest, arcs))
        found = search.solve(Auxiliary(write=lambda model: design.formulate(model, quickest, paths)))
        return found.objective or float(setting.motion.time_at(relaxation.last))

    try:
        if (after := least_after(setting.last)) <= setting.duration * (1 + 1e-9) or search.stopped:
            return
        least = least_after(None) if coasting_phases(quickest) is None else 0.0
    except InputError:
        raise InfeasibleError("There is too little thrust: no duration within the limit on orbits would do.") from None
    _refuse(setting.duration, least, after)


def _refuse(duration: float, least: float, after: float) -> NoReturn:
    longer = f" So would {_rounded_up(after)} s, but not what lies just short of that." if least < duration else ""
    raise InfeasibleError(
        f"There is too little thrust or time: this max_acceleration cannot make the transfer in {duration:.7g} s. "
        f"The least duration that would do is {_rounded_up(least)} s.{longer}"
    )


def _rounded_up(seconds: float) -> str:
    return f"{math.ceil(seconds * 100 + 0.1) / 100:.2f}"
