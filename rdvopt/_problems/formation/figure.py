"""The spacecraft's paths, and the sizes of their primer vectors."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from rdvopt._arrays import Array
from rdvopt._missions.transfer.clearances import Bystander
from rdvopt._missions.transfer.plan import FormationPlan
from rdvopt._missions.transfer.transfer import Transfer
from rdvopt._models.local_frames import rtn_axes
from rdvopt._plots.figures import GREY
from rdvopt._units import length_unit, time_unit

_MOST_LABELS = 8
_MARKS: dict[str, Any] = {"mec": "black", "mew": 0.5, "linestyle": ""}


def is_a_rendezvous(transfers: list[Transfer]) -> bool:
    """One spacecraft, whose orbit is much like its target's."""
    one, other = transfers[0].start, transfers[0].target
    momenta = np.cross([one[:3], other[:3]], [one[3:], other[3:]])
    radii = np.linalg.norm(transfers[0].states(transfers[0].grid(0.3))[:, :3], axis=1)
    is_alike = np.linalg.norm(momenta[0] - momenta[1]) < np.linalg.norm(momenta[1]) * (
        0.2 + 2 * bool(transfers[0].motion.j2)
    )
    return len(transfers) == 1 and bool(is_alike and np.ptp(radii) < 0.3 * radii.min())


def draw_rendezvous(
    transfer: Transfer, station: Bystander | None, separation: float, plan: FormationPlan, figure: Figure
) -> None:
    """Height against distance along the target's orbit: all the way, and in the last stretch."""
    times = np.union1d(transfer.fine_grid, transfer.times)
    lap = transfer.span / max(transfer.revolutions, 1)
    near = max(transfer.times.max(initial=0) - lap / 10, 0)
    times = np.union1d(times, np.linspace(near, min(near + lap / 5, transfer.span), 400))
    own = transfer.states(times)
    theirs = station.states(times) if station else _coasting_target(transfer, times)
    radii = np.linalg.norm([own[:, :3], theirs[:, :3]], axis=2)
    local = np.einsum("tij,tj->ti", rtn_axes(theirs[:, :3], theirs[:, 3:]), own[:, :3])
    ahead = np.unwrap(np.arctan2(local[::-1, 1], local[::-1, 0]))[::-1]
    path = np.c_[ahead * radii[1].mean(), radii[0] - radii[1]]

    figure.set_size_inches(10.5, 7)
    axes = figure.subplot_mosaic([["whole", "end"], ["primer", "primer"]], height_ratios=(3, 2), width_ratios=(3, 2))
    colour = _draw_primers(axes["primer"], [transfer], plan)[0]
    burns = np.searchsorted(times, transfer.times)
    for panel, first, title in (("whole", 0, "All the way"), ("end", np.searchsorted(times, near), "The arrival")):
        (across, across_name), (up, up_name) = (length_unit(np.abs(each).max()) for each in path[first:].T)
        shown = path / [across, up]
        axes[panel].plot(*shown[first:].T, color=colour, linewidth=1)
        axes[panel].plot(0, 0, marker="+", color="black", markersize=10)
        axes[panel].plot(*shown[-1], marker="s", markersize=9, alpha=0.5, color=colour, **_MARKS)
        axes[panel].plot(*shown[burns[burns >= first]].T, marker="^", color=colour, **_MARKS)
        for node, size in list(zip(burns, transfer.burns.sizes, strict=True))[: _MOST_LABELS * (panel == "whole")]:
            axes[panel].annotate(
                f"{size:.3g} m/s", shown[node], (-6, 6), textcoords="offset points", ha="right", size="small"
            )
        if station and separation:
            axes[panel].add_patch(Ellipse((0, 0), 2 * separation / across, 2 * separation / up, color=GREY, alpha=0.3))
        axes[panel].set(xlabel=f"along-track ({across_name})", ylabel=f"height ({up_name})")
        axes[panel].set_title(title, size="medium")
        axes[panel].margins(0.12)
    origin = station.name if station else "its target"
    figure.suptitle(
        f"Spacecraft {transfer.name} relative to {origin} (+); triangles are burns, and the square the end",
        size="medium",
    )


def draw_paths(transfers: list[Transfer], plan: FormationPlan, figure: Figure) -> None:
    """Relative to the formation's centre; one spacecraft relative to its target; or, if far apart, inertial."""
    times = np.unique(
        np.concatenate([transfers[0].grid(5), transfers[0].fine_grid, *(transfer.times for transfer in transfers)])
    )
    states, origin = np.array([transfer.states(times) for transfer in transfers]), "the formation's centre"
    centre = states.mean(axis=0)
    if len(transfers) == 1:
        centre, origin = _coasting_target(transfers[0], times), "the target"
    paths = np.einsum("tij,stj->sti", rtn_axes(centre[:, :3], centre[:, 3:]), (states - centre)[..., :3])
    views = [((1, "along-track"), (0, "radial")), ((1, "along-track"), (2, "normal"))]
    if np.abs(paths).max() > 0.2 * np.linalg.norm(centre[:, :3], axis=1).mean():
        paths = states[..., :3]
        origin = transfers[0].motion.body.name
        views = [((0, "x"), (1, "y")), ((0, "x"), (2, "z"))]

    figure.set_size_inches(10.5, 7)
    axes = figure.subplot_mosaic([[0, 1], ["primer", "primer"]], height_ratios=(3, 2))
    length, length_name = length_unit(np.abs(paths).max())
    colours = _draw_primers(axes["primer"], transfers, plan)
    for transfer, colour, path in zip(transfers, colours, paths / length, strict=True):
        for panel, ((x, across), (y, up)) in enumerate(views):
            axes[panel].plot(path[:, x], path[:, y], color=colour, linewidth=1)
            axes[panel].plot(*path[-1, [x, y]], marker="s", markersize=9, alpha=0.5, color=colour, **_MARKS)
            burns = path[np.searchsorted(times, transfer.times)]
            axes[panel].plot(*burns[:, [x, y]].T, marker="^", color=colour, **_MARKS)
            axes[panel].set(xlabel=f"{across} ({length_name})", ylabel=f"{up} ({length_name})")
            axes[panel].set_aspect("equal", adjustable="datalim")
    figure.suptitle(f"Paths from {origin}; triangles are burns, and squares the end", size="medium")
    if len(transfers) <= _MOST_LABELS:
        figure.legend(loc="outside lower center", ncols=len(transfers), frameon=False)


def _coasting_target(transfer: Transfer, times: Array) -> Array:
    return transfer.motion.coast(transfer.target, transfer.span, times[::-1].copy())[::-1]


def _draw_primers(axes: Axes, transfers: list[Transfer], plan: FormationPlan) -> list[Any]:
    """Returns each spacecraft's colour."""
    (unit, name), colours = time_unit(transfers[0].span), []
    for transfer, member in zip(transfers, plan.spacecraft, strict=True):
        times, sizes = np.array(member.primer.times), np.linalg.norm(member.primer.vectors, axis=1)
        colours.append(axes.plot(times / unit, sizes, label=f"spacecraft {member.name}")[0].get_color())
        axes.plot(
            transfer.times / unit, np.interp(transfer.times, times, sizes), marker="^", color=colours[-1], **_MARKS
        )
    axes.axhline(1, color=GREY, linewidth=0.6)
    axes.set(xlabel=f"time into the window ({name})", ylabel="size of the primer vector")
    return colours
