"""Each object's node against time, with the routes across them."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from rdvopt._arrays import Array
from rdvopt._models.drifting import NODE, node_of
from rdvopt._models.elements import wrapped
from rdvopt._plots.figures import BLUE, GREY
from rdvopt._problems.sequence.objects import Objects
from rdvopt._problems.sequence.plan import Visit
from rdvopt._units import day, deg, time_unit

_MOST_LINES, _MOST_LABELS = 300, 25


def colours_for(count: int) -> list[tuple[float, ...] | str]:
    return [BLUE] if count == 1 else [colormaps["tab10"](index % 10) for index in range(count)]


def draw_nodes(objects: Objects, routes: Mapping[str, Sequence[Visit]], axes: Axes) -> None:
    """The drift that those visited have in common is taken out, so that what is left is what a leg has to cross."""
    rows = {name: [objects.catalog.index(visit.name) for visit in visits] for name, visits in routes.items()}
    visited, described = list(itertools.chain(*rows.values())), objects.described
    first, last = min(each[0].time for each in routes.values()), max(each[-1].time for each in routes.values())
    unit, unit_name = time_unit(last)
    rate = float(np.median(described[visited, NODE.start + 1]))

    def nodes(chosen: Sequence[int], times: Array) -> Array:
        return node_of(described[list(chosen)], times) - rate * times

    met = [
        nodes([row], np.array([visit.time])).item()
        for name in rows
        for row, visit in zip(rows[name], routes[name], strict=True)
    ]
    centre = float(np.angle(np.exp(1j * np.array(met)).mean()))

    def line(times: Array, angles: Array, **style: object) -> None:
        shown = centre + wrapped(angles - centre)
        shown[1:][np.abs(np.diff(shown)) > math.pi] = np.nan
        axes.plot(times / unit, shown / deg, **style)  # type: ignore[arg-type]

    times = np.linspace(first, max(last, first + 1), 200)
    for row in dict.fromkeys([*visited, *range(min(len(objects), _MOST_LINES))]):
        line(
            times,
            nodes([row], times)[0],
            color=GREY,
            linewidth=0.4,
            alpha=0.6 if row in visited and len(visited) <= _MOST_LABELS else 0.25,
        )
    for (name, visits), colour in zip(routes.items(), colours_for(len(routes)), strict=True):
        corners = [
            (row, time)
            for row, visit in zip(rows[name], visits, strict=True)
            for time in (visit.time, visit.departure or visit.time)
        ]
        when = np.array([time for _, time in corners])
        angles = np.unwrap([nodes([row], np.array([time])).item() for row, time in corners])
        dense = np.union1d(when, np.linspace(when[0], when[-1], 400))
        line(dense, np.interp(dense, when, angles), color=colour, linewidth=1.6, label=name)
        places = np.c_[when / unit, (centre + wrapped(angles - centre)) / deg][::2]
        axes.scatter(places[:, 0], places[:, 1], s=18, color=colour, edgecolors="black", linewidths=0.5, zorder=3)
        for order, place in enumerate(places if len(visited) <= _MOST_LABELS else (), start=1):
            axes.annotate(str(order), place, xytext=(0, 5), textcoords="offset points", ha="center")
    shown = (centre + wrapped(np.array(met) - centre)) / deg
    margin = max(0.35 * np.ptp(shown), 0.5)
    axes.set_ylim(max(shown.min() - margin, centre / deg - 180), min(shown.max() + margin, centre / deg + 180))
    axes.set(
        xlabel=f"time into the window ({unit_name})", ylabel=f"node (deg), less a drift of {rate * day / deg:.3f} deg/d"
    )
