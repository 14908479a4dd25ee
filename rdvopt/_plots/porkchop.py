"""The cost of a leg over departure and flight times, and its figure."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rdvopt._arguments import require_count
from rdvopt._arrays import Array
from rdvopt._epochs import Epoch
from rdvopt._errors import InputError
from rdvopt._inputs import Duration, Inputs, Positive, Range
from rdvopt._models.bodies import Body
from rdvopt._models.leg_costs import LegCosts, price_legs
from rdvopt._models.orbits import Orbit, as_orbit
from rdvopt._units import km, time_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_POINTS = 5000


class _Ranges(Inputs):
    departure: Range[Epoch]
    flight_time: Range[Positive[Duration]]


@dataclass(frozen=True, eq=False)
class Porkchop:
    """A map of what rendezvous legs cost.

    Attributes:
        title: For its figure.
        since: The epoch that departures count from.
        departure: In seconds.
        flight_time: In seconds.
        costs: With a row for each departure and a column for each flight time; NaN where every arc is too low.
    """

    title: str
    since: Epoch
    departure: Array
    flight_time: Array
    costs: LegCosts

    @property
    def best(self) -> tuple[Epoch, float, float]:
        """The departure, the flight time and the delta-v of the cheapest leg on the grid."""
        total = self.costs.delta_v
        if np.isnan(total).all():
            raise InputError("No leg on this grid clears the body: allow other flight times, or more revolutions.")
        row, column = np.unravel_index(np.nanargmin(total), total.shape)
        return self.since + self.departure[row], float(self.flight_time[column]), float(total[row, column])

    def plot(self, file: str | Path | None = None) -> "Figure":
        """The map as a figure, also saved if a `file` is named."""
        from matplotlib.ticker import MaxNLocator

        from rdvopt._plots.figures import RED, drawing

        (leaving, flight, least), (unit, name) = self.best, time_unit(self.flight_time[-1])
        zero, after = (0.0, f" after {self.since}") if self.since.dated else (self.since.seconds, "")
        with drawing(file) as figure:
            figure.set_size_inches(7, 4.8)
            axes = figure.subplots()
            axes.set_facecolor("0.8")  # which shows where the arcs are too low
            levels = np.array(MaxNLocator(14).tick_values(least / km, (3 * least + 1) / km))
            total = np.ma.masked_invalid(self.costs.delta_v.T / km)
            grid = (zero + self.departure) / unit, self.flight_time / unit, total
            figure.colorbar(axes.contourf(*grid, levels, cmap="Blues_r", extend="max"), label="delta-v (km/s)")
            best = (zero + (leaving - self.since)) / unit, flight / unit
            axes.plot(*best, "*", color=RED, mec="white", markersize=14, clip_on=False, label=f"{least / km:.3f} km/s")
            axes.set(xlabel=f"departure ({name}{after})", ylabel=f"flight time ({name})", title=self.title)
            axes.legend()
        return figure


def porkchop(
    origin: Orbit | str,
    target: Orbit | str,
    departure: Any,
    flight_time: Any,
    *,
    body: Body | str | None = None,
    points: int = 200,
    **options: Any,
) -> Porkchop:
    """Price rendezvous legs over a range of departure epochs and one of flight times, with `points` along each.

    `options` are those of `price_legs`: `legs`, `max_revolutions` and `min_altitude`, which here is 0 by default.

    Args:
        origin: The orbit to leave, or a planet's name.
        target: The one to meet.
        departure: The first epoch and the last.
        flight_time: The shortest and the longest.
        body: The central one. With a planet it may be left out.
    """
    origin, target = as_orbit(origin, "origin"), as_orbit(target, "target")
    if body is None and not (origin.planet or target.planet):
        raise InputError('body: say which body the orbits are about, as in body="sun".')
    ranges = _Ranges(departure=departure, flight_time=flight_time)
    since, last = ranges.departure
    require_count("points", points, least=2)
    if points > _MOST_POINTS:
        raise InputError(f"points must be from 2 to {_MOST_POINTS}, not {points}.")
    times = np.linspace(0, last - since, points), np.linspace(*ranges.flight_time, points)
    options = {"min_altitude": 0.0} | options
    costs = price_legs(origin, target, times[0][:, np.newaxis], times[1], body=body or "sun", since=since, **options)
    return Porkchop(f"{origin.name or 'origin'} to {target.name or 'target'}", since, *times, costs)
