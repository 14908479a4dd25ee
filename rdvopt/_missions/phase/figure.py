"""Each state and control against time, through all the phases that have it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rdvopt._plots.figures import GREY
from rdvopt._units import time_unit


def draw(plans: Mapping[str, Any], figure: Any) -> None:
    names = list(
        dict.fromkeys(
            name for part in ("states", "controls") for plan in plans.values() for name in getattr(plan, part)
        )
    )
    unit, unit_name = time_unit(max(plan.nodes[-1] for plan in plans.values()))
    columns = math.ceil(math.sqrt(len(names)))
    rows = math.ceil(len(names) / columns)
    for place, name in enumerate(names, start=1):
        axes = figure.add_subplot(rows, columns, place)
        for phase, plan in plans.items():
            if name in plan.states or name in plan.controls:
                times, values = (
                    (plan.times, plan.states[name]) if name in plan.states else (plan.nodes, plan.controls[name])
                )
                axes.set_prop_cycle(None)
                lines = axes.plot(
                    np.divide(times, unit), values, marker="" if name in plan.states else ".", markersize=3
                )
                if len(plans) > 1:
                    axes.axvline(plan.nodes[0] / unit, color=GREY, linewidth=0.5)
                    axes.annotate(
                        f" {phase}",
                        (plan.nodes[0] / unit, 1.01),
                        xycoords=("data", "axes fraction"),
                        color=GREY,
                        size="small",
                    )
        if len(lines) > 1:
            axes.legend(lines, [f"[{index}]" for index in range(len(lines))])
        axes.set(xlabel=f"time ({unit_name})", ylabel=name)
    figure.suptitle("States and controls, in SI; dots are the nodes of the mesh", size="medium")
