"""The global view of a small manoeuvre: burns anywhere on a grid, by a cone program linearised about its own answer."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rdvopt._arrays import Array, Indices
from rdvopt._errors import NotConvergedError
from rdvopt._models.burns import merged
from rdvopt._native.loops import compiled
from rdvopt._problems.formation.voyage import Linear, Voyage, shifted
from rdvopt._solvers.cones import Rows, cheapest_burns, fewest_burns, side_by_side

_ROUNDS = 10
_SHIFT_PRICE = 0.03
_RANDOM_STARTS = 8
_MOST_SCANNED = 160


class Limits(NamedTuple):
    burns: int | None
    size: float | None
    spacing: float


def relaxed(
    voyages: list[Voyage], limits: Limits, free_start: bool = False, equal_within: float | None = None
) -> list[tuple[Voyage, Linear]] | None:
    """The best voyages with any number of burns, and their linear models. None if the iteration does not settle."""
    grids, before = [voyage.grid() for voyage in voyages], np.inf
    for _ in range(_ROUNDS):
        models = [model for voyage, grid in zip(voyages, grids, strict=True) if (model := voyage.linearised(grid))]
        if len(models) < len(voyages):
            return None
        unit = max(math.hypot(*model.needed) for model in models)
        if unit < 1e-11 * np.linalg.norm(voyages[0].start[3:]):  # they coast to their targets
            return [
                (voyage.making(np.zeros(0), np.zeros(0)), model) for voyage, model in zip(voyages, models, strict=True)
            ]
        # The change in a free first state enters as two more burns, which cost just enough to keep it small.
        shifts = start_scales(models) if free_start else np.zeros((6, 0))
        count, spare = sum(map(len, grids)), shifts.shape[1] // 3
        own = sparse.block_diag([side_by_side(model.effects) for model in models])
        shared = np.vstack([model.by_start @ shifts for model in models])
        equal = Rows(np.concatenate([model.needed for model in models]) / unit, sparse.hstack([own, shared]))
        limited, weights = _limits(grids, limits, unit, equal_within), np.r_[np.ones(count), [_SHIFT_PRICE] * spare]
        try:
            found = cheapest_burns(weights, equal, limited, [0.0] * (equal_within is not None), tolerance=1e-7)
        except NotConvergedError:
            return None
        if found is None:
            return None
        edges, shift = np.cumsum([len(grid) for grid in grids])[:-1], unit * shifts @ found.vectors[count:].ravel()
        for index, (model, vectors) in enumerate(
            zip(models, np.split(unit * found.vectors[:count], edges), strict=True)
        ):
            sizes = np.linalg.norm(vectors, axis=1) + 1e-300
            used, burns = (
                (np.arange(len(sizes)), vectors) if limits.size else fewest_burns(model.effects, vectors, sizes)
            )
            start = shifted(voyages[index].start, shift, voyages[index].dynamics.body.mu)
            voyages[index] = replace(voyages[index], start=start).making(*merged(model.grid[used], burns, 0))
            models[index] = model._replace(needed=model.needed - model.by_start @ shift)
        change, before = unit * found.cost - before, unit * found.cost
        if abs(change) <= 2e-3 * before + 1e-7 * unit:
            return list(zip(voyages, models, strict=True))
    # Where many answers cost the same, each round may pick another. The last is a fair seed if it nearly hits.
    return list(zip(voyages, models, strict=True)) if abs(change) <= 0.1 * before else None


def start_scales(models: list[Linear]) -> Array:
    """Six changes of the shared first state that are each worth about a unit of speed."""
    return np.linalg.inv(np.linalg.qr(np.vstack([model.by_start for model in models]), "r") / np.sqrt(len(models)))


def _limits(grids: list[Array], limits: Limits, unit: float, equal_within: float | None) -> Rows | None:
    """Equalising adds an unknown: the least of the spacecraft's totals."""
    parts = []
    if limits.size:
        near = [
            sparse.coo_array(1.0 * (grid >= grid[:, np.newaxis]) * (grid < grid[:, np.newaxis] + limits.spacing))
            for grid in grids
        ]
        count = sum(map(len, grids))
        parts.append((sparse.block_diag(near), np.zeros(count), np.full(count, limits.size / unit)))
    if equal_within is not None:
        totals, ones = sparse.block_diag([np.ones((1, len(grid))) for grid in grids]), np.ones(len(grids))
        parts += [(totals, -ones, ones * equal_within / unit), (-totals, ones, 0 * ones)]
    if not parts:
        return None
    sizes, least, limit = zip(*parts, strict=True)
    extras = None if equal_within is None else np.concatenate(least)[:, np.newaxis]
    return Rows(np.concatenate(limit), sizes=sparse.vstack(sizes), extras=extras)


def seeds(voyage: Voyage, model: Linear, limits: Limits, most: int) -> list[Voyage]:
    """Voyages within the limit on burns: the relaxed one if that is, or else the best choices of that many times."""
    nodes = np.interp(voyage.times, model.grid, np.arange(len(model.grid)))
    places, burns = merged(nodes, voyage.burns, 1.5, 1e-4)
    times = np.interp(places, np.arange(len(model.grid)), model.grid)
    if limits.size:
        times, burns = _split(times, burns, limits, voyage.span)
    count = min(limits.burns or len(times), len(times))
    if count == len(times) and (limits.size or (np.diff(times) >= limits.spacing).all()):
        return [voyage.making(times, burns)]
    random, ends = np.random.default_rng(0), [0, len(model.grid) - 1]
    own = np.union1d(
        np.round(places[np.argsort(-np.linalg.norm(merged(nodes, voyage.burns, 1.5, 1e-4)[1], axis=1))[:6]]), ends
    )
    starts = [*itertools.islice(itertools.combinations(own, count), 20)]
    starts += [tuple(random.choice(len(model.grid), count, replace=False)) for _ in range(_RANDOM_STARTS)]
    scanned = np.union1d(own, np.linspace(0, ends[1], min(len(model.grid), _MOST_SCANNED)).round()).astype(np.intp)
    found: dict[tuple[int, ...], tuple[float, Array]] = {}
    for start in np.array(starts, dtype=np.intp):
        vectors = np.zeros((count, 3))
        cost = _descend(
            model.effects, model.needed, model.grid, scanned, (limits.size or np.inf, limits.spacing), start, vectors
        )
        found[tuple(np.sort(start))] = cost, vectors[np.argsort(start)]
    kept: list[tuple[int, ...]] = []
    for chosen in sorted(found, key=lambda each: found[each][0]):
        if not kept or (
            found[chosen][0] < 1.05 * found[kept[0]][0] and np.abs(np.subtract(kept, chosen)).max(axis=1).min() > 5
        ):
            kept.append(chosen)
    return [voyage.making(model.grid[list(chosen)], found[chosen][1]) for chosen in kept[:most]]


def _split(times: Array, burns: Array, limits: Limits, span: float) -> tuple[Array, Array]:
    """Each burn that is too large as several in a row."""
    pieces = np.ceil(np.linalg.norm(burns, axis=1) / (limits.size or np.inf) * 1.02).astype(int)
    spread = [
        np.clip(time, half, span - half) + np.linspace(-half, half, count)
        for time, count, half in zip(times, pieces, (pieces - 1) * limits.spacing / 2, strict=True)
    ]
    order = np.argsort(np.concatenate([[], *spread]), kind="stable")
    shares = np.repeat(burns / pieces[:, np.newaxis], pieces, axis=0)
    return np.clip(np.concatenate([[], *spread])[order], 0, span), shares[order]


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
