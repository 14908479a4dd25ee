"""The global view of a small manoeuvre: burns anywhere on a grid, by a cone program linearised about its own answer."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rdvopt._arrays import Array, Indices
from rdvopt._clock import is_over
from rdvopt._errors import NotConvergedError
from rdvopt._missions.burns import Burns
from rdvopt._missions.cones import Rows, cheapest_burns, fewest_burns, side_by_side
from rdvopt._missions.transfer.rules import Rules
from rdvopt._missions.transfer.transfer import Linearisation, Transfer, shifted
from rdvopt._native.loops import compiled

_ROUNDS = 10
_SHIFT_PRICE = 0.03
_RANDOM_STARTS = 8
_MOST_SCANNED = 160


class Relaxed(NamedTuple):
    """A transfer with any number of burns, and the whitened linear model that it came from."""

    transfer: Transfer
    grid: Array
    effects: Array
    needed: Array


def relaxed(
    transfers: list[Transfer], rules: Rules, together: bool = False, density: float = 1.0
) -> list[Relaxed] | None:
    """The best transfers. None if the iteration does not settle.

    `together`, their shared first state is free, and their totals are equalised if the rules say so.
    """
    grids, before = [rules.allowed(transfer.grid(density)) for transfer in transfers], np.inf
    for _ in range(_ROUNDS):
        models = [each for transfer, grid in zip(transfers, grids, strict=True) if (each := transfer.linearised(grid))]
        if len(models) < len(transfers):
            return None
        try:
            found = _solved(transfers, models, rules, together)
        except NotConvergedError:
            return None
        if found is None:
            return None
        answers, cost, unit = found
        transfers = [each.transfer for each in answers]
        change, before = abs(cost - before), cost
        if not cost or change <= 2e-3 * cost + 1e-7 * unit or is_over():
            return answers
    # Where many answers cost the same, each round may pick another. The last is a fair seed if it nearly hits.
    return answers if change <= 0.1 * before else None


def start_scales(models: list[Linearisation]) -> Array:
    """Six changes of the shared first state that are each worth about a unit of speed."""
    return np.linalg.inv(np.linalg.qr(np.vstack([model.by_start for model in models]), "r") / np.sqrt(len(models)))


def _solved(
    transfers: list[Transfer], models: list[Linearisation], rules: Rules, together: bool
) -> tuple[list[Relaxed], float, float] | None:
    """One round. Also its cost, and the typical delta-v."""
    answers = [
        Relaxed(
            transfer.making(Burns.of()),
            linear.grid,
            linear.whitening @ linear.effects,
            linear.whitening @ linear.needed,
        )
        for transfer, (linear, _) in zip(transfers, models, strict=True)
    ]
    unit = max(math.hypot(*each.needed) for each in answers)
    if unit < 1e-11 * np.linalg.norm(transfers[0].start[3:]):  # they coast to their targets
        return answers, 0.0, unit
    # The change in a free first state enters as two more burns, which cost just enough to keep it small.
    shifts = start_scales(models) if together else np.zeros((6, 0))
    grids = [each.grid for each in answers]
    count = sum(map(len, grids))
    own = sparse.block_diag([side_by_side(each.effects) for each in answers])
    shared = np.vstack([model.by_start @ shifts for model in models])
    equalize = rules.equalize if together else None
    found = cheapest_burns(
        np.r_[np.ones(count), [_SHIFT_PRICE] * (shifts.shape[1] // 3)],
        Rows(np.concatenate([each.needed for each in answers]) / unit, sparse.hstack([own, shared])),
        list(filter(None, [_limits(grids, rules, unit, equalize)])),
        [0.0] * (equalize is not None),
        tolerance=1e-7,
    )
    if found is None:
        return None
    shift = unit * shifts @ found.vectors[count:].ravel()
    parts = np.split(unit * found.vectors[:count], np.cumsum([len(grid) for grid in grids])[:-1])
    for index, (each, model, vectors) in enumerate(zip(answers, models, parts, strict=True)):
        burns = Burns(each.grid, vectors)
        if not rules.max_burn:
            used, fewest = fewest_burns(each.effects, vectors, burns.sizes + 1e-300)
            burns = Burns(each.grid[used], fewest)
        start = shifted(each.transfer.start, shift, each.transfer.motion.body.mu)
        transfer = replace(each.transfer, start=start, burns=burns.merged(0))
        answers[index] = each._replace(transfer=transfer, needed=each.needed - model.by_start @ shift)
    return answers, unit * found.cost, unit


def _limits(grids: list[Array], rules: Rules, unit: float, equalize: float | None) -> Rows | None:
    """Equalising adds an unknown: the least of the spacecraft's totals."""
    parts = []
    if rules.max_burn:
        near = [crowded(grid, rules.spacing) for grid in grids]
        count = sum(map(len, grids))
        parts.append((sparse.block_diag(near), np.zeros(count), np.full(count, rules.max_burn / unit)))
    if equalize is not None:
        totals, ones = sparse.block_diag([np.ones((1, len(grid))) for grid in grids]), np.ones(len(grids))
        parts += [(totals, -ones, ones * equalize / unit), (-totals, ones, 0 * ones)]
    if not parts:
        return None
    sizes, least, limit = zip(*parts, strict=True)
    extras = None if equalize is None else np.concatenate(least)[:, np.newaxis]
    return Rows(np.concatenate(limit), sizes=sparse.vstack(sizes), extras=extras)


def seeds(found: Relaxed, rules: Rules, most: int) -> list[Transfer]:
    """Within the limit on burns: the relaxed transfer if that is, or else the best choices of that many times."""
    transfer, grid, nodes = found.transfer, found.grid, np.arange(len(found.grid))
    by_node = transfer.burns._replace(times=np.interp(transfer.times, grid, nodes)).merged(1.5, 1e-4)
    burns = within_max_burn(by_node._replace(times=np.interp(by_node.times, nodes, grid)), rules, transfer.span)
    count = min(rules.most_burns or len(burns.times), len(burns.times))
    if count == len(burns.times) and (rules.max_burn or (np.diff(burns.times) >= rules.spacing).all()):
        return [transfer.making(burns)]

    own = np.round(by_node.times[np.argsort(-by_node.sizes)]).astype(np.intp)
    chosen = best_nodes(grid, found.effects, found.needed, own, count, rules, most)
    return [transfer.making(Burns(grid[each], vectors)) for each, vectors in chosen]


def best_nodes(
    times: Array, effects: Array, needed: Array, likely: Indices, count: int, rules: Rules, most: int
) -> list[tuple[Indices, Array]]:
    """The best few choices of this many nodes of a whitened linear model, each with its burns' vectors."""
    random, last = np.random.default_rng(0), len(times) - 1
    own = np.union1d(likely[:6], [0, last])
    starts = [*itertools.islice(itertools.combinations(own, count), 20)]
    starts += [tuple(random.choice(len(times), count, replace=count > last)) for _ in range(_RANDOM_STARTS)]
    scanned = np.union1d(own, np.linspace(0, last, min(len(times), _MOST_SCANNED)).round()).astype(np.intp)
    limits = rules.max_burn or np.inf, rules.spacing
    costs: dict[tuple[int, ...], tuple[float, Array]] = {}
    for start in np.array(starts, dtype=np.intp):
        vectors = np.zeros((count, 3))
        cost = _descend(effects, needed, times, scanned, limits, start, vectors)
        costs[tuple(np.sort(start))] = cost, vectors[np.argsort(start)]
        if is_over():
            break
    best, *others = sorted(costs, key=lambda each: costs[each][0])
    kept = [best]
    for chosen in others:
        if costs[chosen][0] < 1.05 * costs[best][0] and np.abs(np.subtract(kept, chosen)).max(axis=1).min() > 5:
            kept.append(chosen)
    return [(np.array(chosen), costs[chosen][1]) for chosen in kept[:most]]


def crowded(times: Array, spacing: float) -> sparse.coo_array:
    """A row for each time, of ones for those that follow it too closely to be another burn."""
    firsts, counts = np.arange(len(times)), np.searchsorted(times, times + spacing) - np.arange(len(times))
    rows = np.repeat(firsts, counts := np.maximum(counts, 1))
    columns = rows + np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    return sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=(len(times), len(times)))


def within_max_burn(burns: Burns, rules: Rules, span: float) -> Burns:
    """Each that is too large as several in a row."""
    if not (rules.max_burn and burns.delta_v):
        return burns
    return burns.split(np.maximum(np.ceil(burns.sizes / rules.max_burn * 1.02), 1), rules.spacing, 0, span)


@compiled
def _descend(
    effects: Array,
    needed: Array,
    grid: Array,
    scanned: Indices,
    limits: tuple[float, float],
    chosen: Indices,
    burns: Array,
) -> float:
    """Move each chosen node in turn to the best of all, until none moves. `limits` are on size and spacing."""
    best, improved = np.inf, True
    while improved:
        improved = False
        for which in range(len(chosen)):
            kept = chosen[which]
            for node in scanned:
                chosen[which] = node
                cost = _crowding(grid, chosen, limits[1]) + _cost_of(effects, needed, limits[0], chosen, burns, 12)
                if cost < best * (1 - 1e-6):
                    best, kept, improved = cost, node, True
            chosen[which] = kept
    return _crowding(grid, chosen, limits[1]) + _cost_of(effects, needed, limits[0], chosen, burns, 200)


@compiled
def _crowding(grid: Array, chosen: Indices, spacing: float) -> float:
    """A price above any delta-v for burns that are too close together."""
    price = 0.0
    for one in range(len(chosen)):
        for other in range(one):
            price += max(max(spacing, 1e-9 * grid[-1]) - abs(grid[chosen[one]] - grid[chosen[other]]), 0.0)
    return 1e18 * price / grid[-1]


@compiled
def _cost_of(effects: Array, needed: Array, largest: float, chosen: Indices, burns: Array, rounds: int) -> float:
    """About the least delta-v with burns at these nodes, by reweighted least squares, plus a price for what is left."""
    weights, system, cost = np.ones(len(chosen)), np.empty((6, 7)), 0.0
    for _ in range(rounds if len(chosen) > 2 else 1):
        slack, cost = 1e-9 * weights.sum(), 0.0
        for i in range(6):
            for j in range(i, 6):
                total = slack * (i == j)
                for k in range(len(chosen)):
                    one, other = effects[chosen[k], i], effects[chosen[k], j]
                    total += weights[k] * (one[0] * other[0] + one[1] * other[1] + one[2] * other[2])
                system[i, j] = total
            system[i, 6] = needed[i]
        for i in range(6):
            for below in range(i + 1, 6):
                factor = system[i, below] / system[i, i]
                for j in range(below, 7):
                    system[below, j] -= factor * system[i, j]
        for i in range(5, -1, -1):
            for j in range(i + 1, 6):
                system[i, 6] -= system[i, j] * system[j, 6]
            system[i, 6] /= system[i, i]
            cost += 100 * slack * abs(system[i, 6])
        for k in range(len(chosen)):
            for axis in range(3):
                burns[k, axis] = 0.0
                for i in range(6):
                    burns[k, axis] += weights[k] * effects[chosen[k], i, axis] * system[i, 6]
            size = np.sqrt(burns[k, 0] ** 2 + burns[k, 1] ** 2 + burns[k, 2] ** 2)
            cost, weights[k] = cost + size + 10 * max(size - largest, 0), min(size, largest) + 1e-300
    return cost
