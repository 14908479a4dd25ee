"""Contours of the criterion through the optimum, with the fleet."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rdvopt._arrays import Array
from rdvopt._plots.figures import GREY, ORANGE, RED
from rdvopt._problems.rendezvous_orbit.fleet import Fleet
from rdvopt._problems.rendezvous_orbit.plan import RendezvousOrbitPlan
from rdvopt._units import deg, length_unit

_TITLES = {
    "total": "total delta-v",
    "max": "largest delta-v",
    "spread": "standard deviation of delta-v",
    "propellant": "total propellant",
}
_MOST_LABELS = 12


class CostMap(NamedTuple):
    fleet: Fleet
    criterion: str
    unit: str
    at: Callable[..., Array]


def draw(costs: CostMap, plan: RendezvousOrbitPlan, figure: Figure) -> None:
    own = costs.fleet.orbits
    best = np.array([plan.orbit.periapsis_radius, plan.orbit.apoapsis_radius, plan.orbit.inclination])
    planar = np.ptp(np.r_[own[:, 2], best[2]]) == 0
    figure.set_size_inches(6.4 if planar else 11, 4.6)
    panels = figure.subplots(1, 1 if planar else 2, squeeze=False)[0]
    for axes, shown in zip(panels, [(0, 1), (1, 2)], strict=False):
        _slice(costs, plan, axes, best, shown)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)


def _slice(costs: CostMap, plan: RendezvousOrbitPlan, axes: Axes, best: Array, shown: tuple[int, int]) -> None:
    """The plane of two elements, with the third as at the optimum."""
    fleet, (x, y) = costs.fleet, shown
    held = 3 - sum(shown)
    length, length_name = length_unit(fleet.radius)
    units = np.array([length, length, deg])
    names = [("periapsis radius", length_name), ("apoapsis radius", length_name), ("inclination", "deg")]
    grid: list[Any] = list(best)
    for k in shown:
        values = np.r_[fleet.orbits[:, k], best[k]]
        margin = max(0.2 * np.ptp(values), 2e-3 * (fleet.radius if k < 2 else 0.25))
        low = values.min() - margin
        grid[k] = np.linspace(low if k == 2 else max(low, values.min() / 2), values.max() + margin, 161)
    cost = np.ma.masked_invalid(costs.at(*grid).T)
    if cost.count() and cost.max() > cost.min():
        # Levels crowd toward the minimum, where the valley is flat.
        levels = cost.min() + (cost.max() - cost.min()) * np.linspace(0, 1, 13) ** 2.2
        filled = axes.contourf(grid[x] / units[x], grid[y] / units[y], cost, levels, colors=_shades(len(levels) - 1))
        axes.contour(filled, colors="white", linewidths=0.4)
        decimals = max(0, 1 - int(np.floor(np.log10(levels[1] - levels[0]))))
        label = f"{_TITLES[costs.criterion]} ({costs.unit})"
        axes.figure.colorbar(filled, ax=axes, label=label, ticks=levels[::2], format=f"%.{decimals}f")
    own, few = fleet.orbits / units, len(fleet.names) <= _MOST_LABELS
    axes.scatter(
        own[:, x], own[:, y], 36 if few else 8, ORANGE, edgecolors="black", linewidths=0.5, label="spacecraft", zorder=3
    )
    for name, point in zip(fleet.names if few else (), own, strict=False):
        axes.annotate(name, point[[x, y]], xytext=(5, 4), textcoords="offset points")
    if (curve := plan.invariant_curve) and shown == (0, 1):
        axes.plot(*np.transpose(curve.corners) / length, color=ORANGE, label="invariant curve")
        axes.plot(*np.divide(curve.equal_cost, length), "D", color="white", mec="black", label="equal cost")
    axes.plot(*(best / units)[[x, y]], "*", color=RED, mec="white", markersize=15, label="optimum", zorder=4)
    axes.set(xlabel="{} ({})".format(*names[x]), ylabel="{} ({})".format(*names[y]))
    axes.set_title(f"at {names[held][0]} {best[held] / units[held]:z.5g} {names[held][1]}", color=GREY)
    axes.xaxis.set_major_locator(MaxNLocator(6))


def _shades(count: int) -> Any:
    return colormaps["Blues"](np.linspace(0.75, 0.05, count))
