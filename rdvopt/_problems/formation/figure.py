"""The spacecraft's paths, and the sizes of their primer vectors."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rdvopt._models.local_frames import rtn_axes
from rdvopt._plots.figures import GREY
from rdvopt._problems.formation.plan import FormationPlan
from rdvopt._problems.formation.transfer import Transfer
from rdvopt._units import length_unit, time_unit

_MOST_LABELS = 8


def draw(transfers: list[Transfer], plan: FormationPlan, figure: Figure) -> None:
    """Relative to the formation's centre; one spacecraft relative to its target; or, if far apart, inertial."""
    times = np.unique(np.concatenate([transfers[0].grid(5), *(transfer.times for transfer in transfers)]))
    states, origin = np.array([transfer.states(times) for transfer in transfers]), "the formation's centre"
    centre = states.mean(axis=0)
    if len(transfers) == 1:
        centre, origin = (
            transfers[0].motion.coast(transfers[0].target, times[-1], times[::-1].copy())[::-1],
            "the target",
        )
    paths = np.einsum("tij,stj->sti", rtn_axes(centre[:, :3], centre[:, 3:]), (states - centre)[..., :3])
    views = [((1, "along-track"), (0, "radial")), ((1, "along-track"), (2, "normal"))]
    if np.abs(paths).max() > 0.2 * np.linalg.norm(centre[:, :3], axis=1).mean():
        paths, origin, views = (
            states[..., :3],
            transfers[0].motion.body.name,
            [((0, "x"), (1, "y")), ((0, "x"), (2, "z"))],
        )

    figure.set_size_inches(10.5, 7)
    axes = figure.subplot_mosaic([[0, 1], ["primer", "primer"]], height_ratios=(3, 2))
    (length, length_name), (unit, name) = length_unit(np.abs(paths).max()), time_unit(times[-1])
    for transfer, member, path in zip(transfers, plan.spacecraft, paths / length, strict=True):
        sizes = np.linalg.norm(member.primer.vectors, axis=1)
        (line,) = axes["primer"].plot(np.divide(member.primer.times, unit), sizes, label=f"spacecraft {member.name}")
        marks: dict[str, Any] = {"color": line.get_color(), "mec": "black", "mew": 0.5, "linestyle": ""}
        axes["primer"].plot(
            transfer.times / unit, np.interp(transfer.times, member.primer.times, sizes), marker="^", **marks
        )
        for panel, ((x, across), (y, up)) in enumerate(views):
            axes[panel].plot(path[:, x], path[:, y], color=line.get_color(), linewidth=1)
            axes[panel].plot(*path[-1, [x, y]], marker="s", markersize=9, alpha=0.5, **marks)
            axes[panel].plot(*path[np.searchsorted(times, transfer.times)][:, [x, y]].T, marker="^", **marks)
            axes[panel].set(xlabel=f"{across} ({length_name})", ylabel=f"{up} ({length_name})")
            axes[panel].set_aspect("equal", adjustable="datalim")
    figure.suptitle(f"Paths from {origin}; triangles are burns, and squares the end", size="medium")
    axes["primer"].axhline(1, color=GREY, linewidth=0.6)
    axes["primer"].set(xlabel=f"time into the window ({name})", ylabel="size of the primer vector")
    if len(transfers) <= _MOST_LABELS:
        figure.legend(loc="outside lower center", ncols=len(transfers), frameon=False)
