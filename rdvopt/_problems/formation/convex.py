"""The global view of a small manoeuvre: burns anywhere on a grid, by a cone program linearised about its own answer."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rdvopt._arrays import Array, Indices
from rdvopt._models.burns import merged
from rdvopt._native.loops import compiled
from rdvopt._problems.formation.voyage import Linear, Voyage
from rdvopt._solvers.cones import Rows, cheapest_burns, fewest_burns, side_by_side

_ROUNDS = 10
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
        unit = max(np.linalg.norm(model.needed) for model in models)
        if unit < 1e-11 * np.linalg.norm(voyages[0].start[3:]):  # they coast to their targets
            return [
                (voyage.making(np.zeros(0), np.zeros(0)), model) for voyage, model in zip(voyages, models, strict=True)
            ]
        shifts = start_scales(models) if free_start else np.zeros((6, 0))
        equal = Rows(
            np.concatenate([model.needed for model in models]) / unit,
            sparse.block_diag([side_by_side(model.effects) for model in models]),
            extras=np.vstack([model.by_start @ shifts for model in models]),
        )
        limited = _limits(grids, limits, unit, shifts.shape[1], equal_within)
        found = cheapest_burns(
            np.ones(sum(map(len, grids))), equal, limited, np.zeros(shifts.shape[1] + bool(limited)), tolerance=1e-7
        )
        if found is None:
            return None
        edges, shift = np.cumsum([len(grid) for grid in grids])[:-1], unit * shifts @ found.extras[: shifts.shape[1]]
        for index, (model, vectors) in enumerate(zip(models, np.split(unit * found.vectors, edges), strict=True)):
            sizes = np.linalg.norm(vectors, axis=1) + 1e-300
            used, burns = (
                (np.arange(len(sizes)), vectors) if limits.size else fewest_burns(model.effects, vectors, sizes)
            )
            voyages[index] = replace(voyages[index], start=voyages[index].start + shift).making(
                *merged(model.grid[used], burns, 0)
            )
            models[index] = model._replace(needed=model.needed - model.by_start @ shift)
        if abs(unit * found.cost - before) <= 2e-3 * unit * found.cost + 1e-7 * unit:
            return list(zip(voyages, models, strict=True))
        before = unit * found.cost
    return None


def start_scales(models: list[Linear]) -> Array:
    """Six changes of the shared first state that are each worth about a unit of speed."""
    return np.linalg.inv(np.linalg.qr(np.vstack([model.by_start for model in models]), "r") / np.sqrt(len(models)))


def _limits(grids: list[Array], limits: Limits, unit: float, shifts: int, equal_within: float | None) -> Rows | None:
    """The last extra unknown is the least of the spacecraft's totals."""
    parts = []
    if limits.size:
        near = [(grid >= grid[:, np.newaxis]) & (grid < grid[:, np.newaxis] + limits.spacing) for grid in grids]
        count = sum(map(len, grids))
        parts.append(
            (
                sparse.block_diag([sparse.coo_array(each * 1.0) for each in near]),
                np.zeros(count),
                np.full(count, limits.size / unit),
            )
        )
    if equal_within is not None:
        totals, ones = sparse.block_diag([np.ones((1, len(grid))) for grid in grids]), np.ones(len(grids))
        parts += [(totals, -ones, ones * equal_within / unit), (-totals, ones, 0 * ones)]
    if not parts:
        return None
    sizes, least, limit = zip(*parts, strict=True)
    extras = np.c_[np.zeros((sum(map(len, least)), shifts)), np.concatenate(least)]
    return Rows(np.concatenate(limit), sizes=sparse.vstack(sizes), extras=extras)


def seeds(voyage: Voyage, model: Linear, limits: Limits, most: int) -> list[Voyage]:
    """Voyages within the limit on burns: the relaxed one if that is, or else the best choices of that many times."""
    nodes = np.interp(voyage.times, model.grid, np.arange(len(model.grid)))
    places, burns = merged(nodes, voyage.burns, 1.5, 1e-4)
    times = np.interp(places, np.arange(len(model.grid)), model.grid)
    if limits.size:
        times, burns = _split(times, burns, limits, voyage.span)
    if len(times) <= (limits.burns or len(times)):
        return [voyage.making(times, burns)]
    assert limits.burns
    random, ends = np.random.default_rng(0), [0, len(model.grid) - 1]
    own = np.union1d(
        np.round(places[np.argsort(-np.linalg.norm(merged(nodes, voyage.burns, 1.5, 1e-4)[1], axis=1))[:6]]), ends
    )
    starts = [*itertools.islice(itertools.combinations(own, limits.burns), 20)]
    starts += [random.choice(len(model.grid), limits.burns, replace=False) for _ in range(_RANDOM_STARTS)]
    scanned = np.union1d(own, np.linspace(*ends, min(len(model.grid), _MOST_SCANNED)).round()).astype(np.intp)
    found: dict[tuple[int, ...], tuple[float, Array]] = {}
    for start in np.array(starts, dtype=np.intp):
        vectors = np.zeros((limits.burns, 3))
        cost = _descend(model.effects, model.needed, scanned, limits.size or np.inf, start, vectors)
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
    return np.clip(np.concatenate([[], *spread])[order], 0, span), np.repeat(
        burns / pieces[:, np.newaxis], pieces, axis=0
    )[order]


@compiled
def _descend(effects: Array, needed: Array, scanned: Indices, largest: float, chosen: Indices, burns: Array) -> float:
    """Move each chosen node in turn to the best of all, until none moves."""
    best, improved = _cost_of(effects, needed, largest, chosen, burns, 12), True
    while improved:
        improved = False
        for which in range(len(chosen)):
            kept = chosen[which]
            for node in scanned:
                if not (chosen == node).any():
                    chosen[which] = node
                    cost = _cost_of(effects, needed, largest, chosen, burns, 12)
                    if cost < best * (1 - 1e-6):
                        best, kept, improved = cost, node, True
            chosen[which] = kept
    return _cost_of(effects, needed, largest, chosen, burns, 200)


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
