"""Routes that no linear model sees, such as a raised apoapsis: differential evolution, closed by a Lambert arc.

A member's genes are shares. They are the coast to each burn but the last, the vectors of all but the last two, the
duration of the arc between those, and the phase of a target that has it free. Several islands evolve side by side.
"""

import math
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._clock import checkpoint, is_over
from rdvopt._missions.burns import Burns
from rdvopt._missions.transfer import secular_steps as steps
from rdvopt._missions.transfer.polishing import Candidate
from rdvopt._missions.transfer.rules import Rules
from rdvopt._missions.transfer.secular import Secular
from rdvopt._missions.transfer.secular_steps import LONGITUDE, TIME
from rdvopt._models.equinoctial import state_of
from rdvopt._models.legs import arc_pricer, period, routes_for
from rdvopt._models.local_frames import rtn_axes

_ISLANDS, _MEMBERS, _ELITE = 12, 32, 8
_GENERATIONS = {2: 25, 3: 70, 4: 90}  # by the number of burns
_FIRST_SAMPLES = 8  # times the members
_MOST_ROUTES, _MOST_SEEDS = 7, 4
_UNFIT = 1e3  # times the orbital speed
_FLAT = np.eye(3).ravel()


def evolved(model: Secular, rules: Rules, has_free_phase: bool) -> list[Candidate]:
    """Each island's best, the cheapest first. They hit only as nearly as a Lambert arc does."""
    found: list[Candidate] = []
    for count, goes_high in ((2, False), (3, True), (3, False), (4, False)):
        routes = _Routes(model, rules, count, has_free_phase, goes_high)
        if count <= (rules.most_burns or count) and routes.fits_the_window and not (found and is_over()):
            found += _distinct(routes.candidates(_evolved(routes)))[:_MOST_SEEDS]
    return sorted(found, key=lambda each: each.cost)


def _distinct(candidates: list[Candidate]) -> list[Candidate]:
    """The cheapest first."""
    kept: list[Candidate] = []
    for each in sorted(candidates, key=lambda each: each.cost):
        if all(np.abs(each.burns.times - other.burns.times).max() > 0.5 for other in kept):
            kept.append(each)
    return kept


def _evolved(routes: "_Routes") -> Array:
    random, islands = np.random.default_rng(routes.count), np.arange(_ISLANDS)[:, np.newaxis]
    genes = routes.drawn(random, (_ISLANDS, _FIRST_SAMPLES * _MEMBERS))
    costs = routes.priced(genes).costs
    fittest = np.argsort(costs, axis=1)[:, :_MEMBERS]
    genes, costs = genes[islands, fittest], costs[islands, fittest]
    for _ in range(0 if is_over() else _GENERATIONS[routes.count]):
        checkpoint()
        good = np.argsort(costs, axis=1)[islands, random.integers(_ELITE, size=costs.shape)]
        one, other = random.integers(_MEMBERS, size=(2, *costs.shape))
        pull = genes[islands, good] - genes + genes[islands, one] - genes[islands, other]
        trials = np.clip(genes + random.uniform(0.4, 0.9, (*costs.shape, 1)) * pull, 0, 1)
        prices = routes.priced(trials).costs
        genes, costs = np.where((prices < costs)[..., np.newaxis], trials, genes), np.minimum(prices, costs)
    return genes[islands[:, 0], costs.argmin(axis=1)]


class _Priced(NamedTuple):
    costs: Array
    sweeps: Array
    """To each burn but the last."""
    vectors: Array
    """Of all but the last two, in their own axes."""
    ends: Array
    """The states before the arc and after it."""
    burns: Array
    """Onto the arc and off it."""
    arrivals: Array


class _Routes:
    """Those with some number of burns. If they go high, the first takes the apoapsis beyond both ends'."""

    def __init__(self, model: Secular, rules: Rules, count: int, has_free_phase: bool, goes_high: bool) -> None:
        self._model, self._rules, self.count, self._has_free_phase = model, rules, count, has_free_phase
        self._constants = model.mu, model.oblateness
        self._start, self._target = np.append(model.start, 0), np.append(model.target, model.span)
        self._whole_sweep = float(model.sweeps_until(self._start, model.span))
        ends = np.array([model.start, model.target])
        e = np.hypot(ends[:, 1], ends[:, 2])
        self._orbits = np.c_[np.exp(ends[:, 0]) / (1 + e), e]
        self._longest = 4 * period((self._orbits[:, 0] / (1 - e)).max(), model.mu)
        lowest = 0.55 * (self._orbits[:, 0] * (1 + e) / (1 - e)).max() + 0.5 * self._orbits[0, 0]
        self._high_axes = (lowest, (model.mu * (model.span / math.tau) ** 2) ** (1 / 3) * 1.2) if goes_high else None

    @property
    def fits_the_window(self) -> bool:
        return self._high_axes is None or self._high_axes[0] < self._high_axes[1]

    def drawn(self, random: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Many are of the kind that is often best: along the track, and then to the far side."""
        free = self.count - 2
        genes = random.random((*shape, 2 + 4 * free + self._has_free_phase))
        genes[..., 0] **= random.choice([1, 8], shape)
        genes[..., 1] **= random.choice([1, 1, 0.1], shape)
        for burn in range(free):
            own = genes[..., 2 + 4 * burn : 6 + 4 * burn]
            own[..., :3] = 0.5 + (own[..., :3] - 0.5) * random.random((*shape, 1)) ** [
                4,
                0.5 * (not self._high_axes),
                2,
            ]
            own[..., 3] = np.where(random.random(shape) < 0.5, 0.25, own[..., 3])
        return genes

    def priced(self, genes: Array) -> _Priced:
        with np.errstate(all="ignore"):
            return self._priced(genes)

    def _priced(self, genes: Array) -> _Priced:
        model, shape, free = self._model, genes.shape[:-1], self.count - 2
        own = genes[..., 2 : 2 + 4 * free].reshape(*shape, free, 4)
        sweeps = np.concatenate([self._whole_sweep * genes[..., :1], 2 * math.tau * own[..., 3]], axis=-1)
        vectors, state, lowest = np.zeros((*shape, free + 1, 3)), self._start, np.inf
        times = []
        for burn in range(free + 1):
            if burn < free:
                vectors[..., burn, :] = self._vectors(state, sweeps[..., burn], own[..., burn, :3])
            state, low, _ = steps.step(state, sweeps[..., burn], vectors[..., burn, :], *self._constants)
            lowest = np.minimum(lowest, low)
            times.append(state[..., TIME])

        left = model.span - state[..., TIME]
        reach = np.maximum(
            self._longest, period(np.exp(state[..., 0]) / (1 - state[..., 1] ** 2 - state[..., 2] ** 2), model.mu)
        )
        flights = np.nan_to_num(np.maximum(np.minimum(left, reach) * genes[..., 1], 1e-3 * model.pace), nan=model.pace)
        target = np.tile(self._target, (*shape, 1))
        target[..., LONGITUDE] += math.tau * genes[..., -1] * self._has_free_phase
        arrivals = state[..., TIME] + flights
        ends = np.stack(
            [state_of(state[..., :6], _FLAT, model.mu), steps.state_at(target, arrivals, *self._constants)], -2
        )
        sizes = list(np.linalg.norm(vectors[..., :free, :], axis=-1).reshape(flights.size, free).T)
        costs, burns = self._arcs(ends.reshape(-1, 2, 6), flights.ravel(), sizes)

        penalty = np.maximum(-left, 0) / model.span + np.maximum(1 - lowest / max(self._rules.floor, 1), 0)
        if self._rules.pauses:
            penalty += 0.01 * ~self._rules.allows(np.ravel([*times, arrivals]), model.span).reshape(-1, *shape).all(
                axis=0
            )
        costs = costs.reshape(shape) + 30 * model.speed * penalty
        costs = np.nan_to_num(costs, nan=_UNFIT * model.speed, posinf=_UNFIT * model.speed)
        return _Priced(costs, sweeps, vectors[..., :free, :], ends, burns.reshape(*shape, 2, 3), arrivals)

    def _vectors(self, state: Array, sweep: Array, genes: Array) -> Array:
        speed = np.sqrt(self._model.mu / np.exp(state[..., :1]))
        vectors = (genes - 0.5) * speed
        if self._high_axes:
            there = state_of(steps.step(state, sweep, np.zeros(3), *self._constants)[0][..., :6], _FLAT, self._model.mu)
            radius, (low, high) = np.linalg.norm(there[..., :3], axis=-1), self._high_axes
            before = np.einsum("...ij,...j->...i", rtn_axes(there[..., :3], there[..., 3:]), there[..., 3:])
            square = self._model.mu * (2 / radius - (low / high) ** genes[..., 1] / low)
            vectors[..., 1] = np.sqrt(square - ((before + vectors)[..., ::2] ** 2).sum(axis=-1)) - before[..., 1]
        return vectors

    def _arcs(self, ends: Array, flights: Array, earlier: list[Array]) -> tuple[Array, Array]:
        """The whole cost and the two burns of each one's best route, given the sizes of the burns before them."""
        mu, floor = self._model.mu, max(self._rules.floor, 1)
        routes = routes_for(self._orbits, flights, mu, None)[:, :_MOST_ROUTES]
        routes = np.c_[np.zeros(len(routes)), routes[:, 1:]]
        case, column = np.nonzero(np.isfinite(routes))
        arcs = arc_pricer(True)(ends[case, 0], ends[case, 1], flights[case], mu, routes[case, column])
        burns, costs = np.stack([arcs.departure, arcs.arrival], axis=1), np.full(routes.shape, np.inf)
        prices = sum(self._model.tariff.costs([*(each[case] for each in earlier), *np.linalg.norm(burns, axis=2).T]))
        prices += 30 * self._model.speed * np.maximum(1 - arcs.lowest_radius / floor, 0)
        costs[case, column] = np.where(np.isfinite(prices), prices, np.inf)
        best = np.flatnonzero(column == costs.argmin(axis=1)[case])
        return costs.min(axis=1), burns[best]

    def candidates(self, genes: Array) -> list[Candidate]:
        model, found = self._model, []
        for cost, sweeps, vectors, ends, (onto, off), arrival in zip(*self.priced(genes), strict=True):
            if cost >= _UNFIT * model.speed:
                continue
            burns = Burns(np.cumsum(sweeps), np.vstack([vectors, rtn_axes(ends[0, :3], ends[0, 3:]) @ onto]))
            if math.isfinite(last := model.angles_at(burns, np.array([arrival]))[0]):
                burns = burns.with_burn(
                    max(last, burns.times[-1] + 1e-9), rtn_axes(ends[1, :3], ends[1, 3:] - off) @ off
                )
                if math.isfinite(laps := model.laps_of(burns)):
                    found.append(Candidate(model.with_laps(None if self._has_free_phase else round(laps)), burns))
        return found
