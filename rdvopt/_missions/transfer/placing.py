"""Where burns belong in the secular model: a cone program over a grid of angles, linearised about some burns."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rdvopt._arrays import Array, Indices
from rdvopt._errors import NotConvergedError
from rdvopt._missions.burns import Burns
from rdvopt._missions.cones import Rows, fewest_burns, whitened
from rdvopt._missions.linear import LinearTransfer, Relaxation, relaxed
from rdvopt._missions.transfer.convex import best_nodes, crowded
from rdvopt._missions.transfer.rules import MOST_BURNS, Rules
from rdvopt._missions.transfer.secular import Secular

_PER_TURN, _PER_TURN_IF_LIMITED, _LEAST_NODES = 36, 16, 60
_TURNS = 14  # that are spread over a long window: the others differ little from these


class Placing(NamedTuple):
    """The linear model, whose grid is of angles."""

    model: Secular
    linear: LinearTransfer
    times: Array

    @classmethod
    def about(cls, model: Secular, burns: Burns, rules: Rules) -> "Placing | None":
        """None if they cannot be flown, leave too few places, or cost otherwise than their sizes."""
        outcome = model.outcome(burns)
        if not (model.tariff.is_plain and np.isfinite(outcome.miss.jacobian.sum() + outcome.miss.value.sum())):
            return None
        if not np.isfinite(edges := model.angles_at(burns, rules.openings(model.span).ravel())).all():
            return None
        angles = _grid(edges, burns, rules)
        effects, times = model.effects(burns, outcome, angles)
        needed = (
            np.einsum("kij,kj->i", effects[np.searchsorted(angles, burns.times)], burns.vectors) - outcome.miss.value
        )
        kept = rules.allows(times, model.span) | (np.isin(angles, burns.times) & (times < model.span * (1 + 1e-6)))
        if kept.sum() < 2 or not np.isfinite(effects).all():
            return None
        whitening = whitened(effects)
        linear = LinearTransfer(lambda _: effects, needed, angles[kept], effects=effects[kept], whitening=whitening)
        return cls(model, linear, np.maximum.accumulate(times[kept]))

    def cheapest(self, rules: Rules) -> Burns | None:
        """Any number, within the limit on their size."""
        linear, limits = self.linear, None
        if rules.max_burn:
            most = np.full(len(self.times), rules.max_burn / linear.typical_delta_v)
            limits = Rows(most, sizes=crowded(self.times, rules.spacing))
        try:
            found = relaxed(linear, at_most=limits, tolerance=1e-7)
        except NotConvergedError:
            return None
        if found is None or not found.delta_v:
            return None
        used, vectors = self._thinned(found, rules)
        step = 1.2 * np.median(np.diff(linear.grid))
        burns = Burns(linear.grid[used], vectors).merged(-1, 1e-5)
        merged = burns.merged(step)
        burns = burns if merged.sizes.max() > 1.001 * (rules.max_burn or math.inf) else merged
        return self.in_time(burns) if len(burns.times) <= MOST_BURNS else None

    def choices(self, burns: Burns, count: int, rules: Rules, most: int) -> list[Burns]:
        """The best few ways to make do with this many, where these are the best of any number."""
        linear = self.linear
        own = np.searchsorted(linear.grid, burns.times[np.argsort(-burns.sizes)]).clip(0, len(self.times) - 1)
        whitening = linear.whitening
        found = best_nodes(self.times, whitening @ linear.effects, whitening @ linear.needed, own, count, rules, most)
        return [self.in_time(Burns(linear.grid[nodes], vectors)) for nodes, vectors in found]

    def in_time(self, burns: Burns) -> Burns:
        """Moved by whole turns to the times that the linear model gave them, since they change the period."""
        wanted, angles = np.interp(burns.times, self.linear.grid, self.times), burns.times.copy()
        if self.model.span < 3 * math.tau * self.model.pace:
            return burns
        for index in range(1, len(angles)):
            earlier = Burns(angles[:index], burns.vectors[:index])
            due, last = self.model.angles_at(earlier, np.array([wanted[index], self.model.span]))
            if not math.isfinite(due + last):
                break
            turns = min(round((due - angles[index]) / math.tau), math.floor((last + 0.5 - angles[index]) / math.tau))
            angles[index:] += math.tau * turns
            while angles[index] < angles[index - 1] - 0.5:
                angles[index:] += math.tau
        return Burns(np.maximum.accumulate(angles), burns.vectors)

    def _thinned(self, found: Relaxation, rules: Rules) -> tuple[Indices, Array]:
        """As `fewest_burns`, but within the limits."""
        from scipy.optimize import linprog

        effects = self.linear.whitening @ self.linear.effects
        if not rules.max_burn:
            return fewest_burns(effects, found.vectors, found.sizes)
        used = np.flatnonzero(found.sizes > 1e-5 * found.sizes.max())
        shares, headings = found.sizes[used] / found.delta_v, found.vectors[used] / found.sizes[used, np.newaxis]
        rows = np.einsum("kij,kj->ik", effects[used], headings)
        near = sparse.csr_array(crowded(self.times[used], rules.spacing))
        most = np.maximum(near @ shares, rules.max_burn / found.delta_v)
        vertex = linprog(np.ones(len(used)), near, most, rows, rows @ shares, method="highs-ds")
        return used, headings * found.delta_v * (vertex.x if vertex.success else shares)[:, np.newaxis]


def _grid(edges: Array, burns: Burns, rules: Rules) -> Array:
    """Whole turns at the ends of each opening, about each burn and here and there between."""
    last, per_turn = max(edges[-1], 1e-6), _PER_TURN_IF_LIMITED if rules.max_burn else _PER_TURN
    angles = np.linspace(0, last, max(int(per_turn * last / math.tau), _LEAST_NODES))
    spread = _TURNS + (min(int(burns.delta_v / rules.max_burn), MOST_BURNS) if rules.max_burn else 0)
    if last > 2 * spread * math.tau:
        centres = np.sort(np.r_[burns.times, edges - math.pi, edges + math.pi, np.linspace(0, last, spread)])
        after = np.searchsorted(centres, angles).clip(1, len(centres) - 1)
        angles = angles[
            np.minimum(np.abs(angles - centres[after - 1]), np.abs(centres[after] - angles)) < 1.1 * math.pi
        ]
    return np.unique(np.r_[angles, edges, burns.times])
