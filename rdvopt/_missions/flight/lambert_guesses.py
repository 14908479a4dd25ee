"""First guesses for a leg of burns: Lambert arcs from its first burn to its last, over all the times allowed."""

import math
from dataclasses import replace

import numpy as np

from rdvopt._arrays import Array
from rdvopt._clock import is_over
from rdvopt._missions.flight.legs import Leg
from rdvopt._missions.flight.sketch import STATE, TIME, Sketch
from rdvopt._missions.flight.statement import Impulse
from rdvopt._models.legs import arc_pricer, routes_for

_PER_RADIAN, _LEAST_SAMPLES, _MOST_SAMPLES = 3, 500, 40_000
_FOLLOWED, _ZOOMS, _NEIGHBOURS = 24, 6, 40
_APART = 0.7  # radians of orbit between two guesses that count as different


def guesses(leg: Leg, sketch: Sketch, most: int) -> list[Sketch]:
    """The best few that differ, the cheapest first."""
    scan, random = _Scan(leg, sketch), np.random.default_rng(0)
    count = np.clip(np.prod(1 + _PER_RADIAN * np.diff(scan.ranges, axis=0) / scan.pace), _LEAST_SAMPLES, _MOST_SAMPLES)
    places = scan.allowed(random.uniform(-0.05, 1.05, (int(count), 3)))
    places = places[scan.distinct(places, scan.priced(places)[0], _FOLLOWED)]
    width = 2 * count ** (-1 / (np.count_nonzero(np.diff(scan.ranges, axis=0)) or 1))
    for zoom in range(0 if is_over() else _ZOOMS):
        steps = width * 0.5**zoom * random.uniform(-1, 1, (len(places), _NEIGHBOURS, 3))
        steps[:, 0] = 0
        trials = scan.allowed((places[:, np.newaxis] + steps).reshape(-1, 3))
        best = scan.priced(trials)[0].reshape(len(places), -1).argmin(axis=1)
        places = trials.reshape(len(places), -1, 3)[np.arange(len(places)), best]
    costs, leaving, arriving = scan.priced(places)
    return [
        scan.sketch(places[row], leaving[row], arriving[row], costs[row]) for row in scan.distinct(places, costs, most)
    ]


class _Scan:
    """A place is three shares: of the ranges of the time before the first burn, on the arc, and after the last."""

    def __init__(self, leg: Leg, sketch: Sketch) -> None:
        burns = [index for index, each in enumerate(leg.segments) if isinstance(each, Impulse)]
        self._leg, self._sketch, self._now = leg, sketch, sketch.points[-1, TIME]
        self._stops = len(burns) > 1 and not leg.is_a_flyby
        self._edges = [0, burns[0], burns[-1] if self._stops else len(leg.segments), len(leg.segments)]
        self.ranges = np.column_stack([leg.ranges(*self._edges[k : k + 2]).sum(axis=1) for k in range(3)])
        self._room = max(leg.latest - self._now - self.ranges[0].sum(), 0)
        self.ranges[1] = np.minimum(self.ranges[1], self.ranges[0] + self._room)
        assert leg.target is not None
        self._origin, self._target, self._body = leg.origin(sketch, 0), leg.target, leg.flight.dynamics.body
        ends = np.array([sketch.points[-1, STATE], self._target(np.array([self._now]))[0]])
        radii = np.linalg.norm(ends[:, :3], axis=1)
        axes = np.clip(1 / np.abs(2 / radii - np.vecdot(ends[:, 3:], ends[:, 3:]) / self._body.mu), 0, 100 * radii)
        self._circles = np.c_[axes, np.zeros(2)]
        self.pace = math.sqrt(axes.min() ** 3 / self._body.mu)

    def allowed(self, places: Array) -> Array:
        """Within the ranges and the window."""
        places = np.clip(places, 0, 1)
        return places * np.minimum(self._room / (places @ np.diff(self.ranges, axis=0).T + 1e-300), 1)

    def priced(self, places: Array) -> tuple[Array, Array, Array]:
        """The cost, and the burns at both ends, of each place's cheapest arc."""
        waits, flights, _ = self._durations(places).T
        flights = np.maximum(flights, 1e-3 * self.pace)
        ends = self._origin(self._now + waits), self._target(self._now + waits + flights)
        routes = routes_for(self._circles, flights, self._body.mu, None)[:, :12]
        arcs = arc_pricer(bool(np.nanmax(routes)))(
            *(each[:, np.newaxis] for each in (*ends, flights)), self._body.mu, routes
        )
        costs = np.linalg.norm(arcs.departure, axis=2) + np.linalg.norm(arcs.arrival, axis=2) * (
            not self._leg.is_a_flyby
        )
        costs *= np.where(arcs.lowest_radius < (self._body.radius + self._leg.flight.floor) * (1 - 1e-6), 3, 1)
        costs = np.where(np.isfinite(costs + routes), costs, 1e30)
        best = np.arange(len(costs)), costs.argmin(axis=1)
        return costs[best], np.nan_to_num(arcs.departure[best]), np.nan_to_num(arcs.arrival[best])

    def distinct(self, places: Array, costs: Array, most: int) -> list[int]:
        times = np.cumsum(self._durations(places), axis=1)[:, :2]
        apart = min(_APART * self.pace, 0.2 * np.diff(self.ranges, axis=0).max()) + 1e-9
        left = costs.copy()
        kept: list[int] = []
        while len(kept) < most and np.isfinite(left).any():
            kept.append(int(left.argmin()))
            left[np.abs(times - times[kept[-1]]).max(axis=1) < apart] = np.inf
        return kept

    def sketch(self, place: Array, leaving: Array, arriving: Array, cost: float) -> Sketch:
        leg, edges = self._leg, self._edges
        durations = np.concatenate(
            [leg.shared_out(total, *edges[k : k + 2]) for k, total in enumerate(self._durations(place))]
        )
        # On its conic, whatever the forces: that at least ends on the target.
        conic = replace(leg, flight=replace(leg.flight, dynamics=leg.flight.dynamics.replace(forces=())))
        sketch = leg.unsteered(self._sketch, 0, durations[: edges[1]])
        sketch = conic.unsteered(sketch, edges[1], durations[edges[1] : edges[2]], {edges[1]: leaving})
        sketch = leg.unsteered(sketch, edges[2], durations[edges[2] :], {edges[2]: arriving})
        return replace(sketch, cost=self._sketch.cost + cost, is_close=False, is_scanned=True)

    def _durations(self, places: Array) -> Array:
        return self.ranges[0] + places * (self.ranges[1] - self.ranges[0])
