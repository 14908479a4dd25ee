"""A sequence's times by Newton's method, wholly in compiled code.

The unknowns are the durations in their order (wait, flight, wait, flight, ...), each between bounds, with a limit on
their sum. A general solver spends more on its calls into Python than this takes in all.
"""

import math

import numpy as np

from rdvopt._arrays import Array, Indices
from rdvopt._native.loops import compiled
from rdvopt._native.tiles import LANES, run_kernel

_OUTPUTS = 7  # of a leg: two burns and the lowest radius


@compiled
def time_orders(
    first: int,
    last: int,
    kernels: tuple[int, int],
    objects: Array,
    orders: Indices,
    box: Array,
    setting: Array,
    results: Array,
) -> None:
    """A row of `results` gets the total, whether it converged, and the durations.

    `box` has rows for the lower bounds, the upper bounds and the start. `setting` holds mu, the least radius allowed,
    the window, whether the encounters are flybys, and the speed by which a vanishing burn is rounded.
    """
    count, width = box.shape[1], 2 * objects.shape[1] + 4
    tiles = np.zeros(((count // 2 - 1) // LANES + 1, width + 4 * _OUTPUTS, LANES))
    legs, gradient, hessian = np.zeros((2, count // 2, 4 * _OUTPUTS)), np.empty(count), np.empty((count, count))
    for row in range(first, last):
        for slot in range(len(tiles) * LANES):
            leg = min(slot, count // 2 - 1)
            for column in range(objects.shape[1]):
                tiles[slot // LANES, column, slot % LANES] = objects[orders[row, leg], column]
                tiles[slot // LANES, objects.shape[1] + column, slot % LANES] = objects[orders[row, leg + 1], column]
            tiles[slot // LANES, width - 2, slot % LANES] = setting[0]
        durations, trial, converged = box[2].copy(), box[2].copy(), False
        _fly(kernels[0], tiles, durations, legs[0])
        cost = _total(legs, setting, setting[4])
        for _ in range(100):
            _fly(kernels[1], tiles, durations, legs[1])
            _derivatives(legs, setting, gradient, hessian)
            step, promise = _newton_step(gradient, hessian, durations, box, setting[2])
            converged = promise <= 1e-10 * cost + 1e-3 * setting[4]
            length, found = 1.0, np.inf
            while not converged and length > 1e-9 and not found <= cost - 0.1 * length * promise:
                for k in range(count):
                    trial[k] = min(max(durations[k] + length * step[k], box[0, k]), box[1, k])
                _fly(kernels[0], tiles, trial, legs[0])
                found, length = _total(legs, setting, setting[4]), length * 0.4
            if not found < cost:
                break
            durations, trial, cost = trial, durations, found
        _fly(kernels[0], tiles, durations, legs[0])
        results[row, 0], results[row, 1] = _total(legs, setting, 0.0), converged
        for k in range(count):
            results[row, 2 + k] = durations[k]
            if not legs[0, k // 2, _OUTPUTS - 1] >= setting[1]:
                results[row, 0], results[row, 1] = np.inf, False


@compiled
def _fly(kernel: int, tiles: Array, durations: Array, outputs: Array) -> None:
    width, now, departure = tiles.shape[1] - outputs.shape[1], 0.0, 0.0
    for slot in range(len(tiles) * LANES):
        leg = min(slot, len(outputs) - 1)
        if slot == leg:
            departure = now + durations[2 * leg]
            now = departure + durations[2 * leg + 1]
        tiles[slot // LANES, width - 4, slot % LANES] = departure
        tiles[slot // LANES, width - 3, slot % LANES] = durations[2 * leg + 1]
    for tile in range(len(tiles)):
        run_kernel(kernel, tiles[tile])
    for leg in range(len(outputs)):
        for column in range(outputs.shape[1]):
            outputs[leg, column] = tiles[leg // LANES, width + column, leg % LANES]


@compiled
def _parts(event: int, flyby: bool) -> tuple[int, int]:
    """The range of departures (even) and arrivals (odd) whose burns are made as one at this event."""
    if not flyby:
        return event, event + 1
    return (max(event - 1, 0), event + 1) if event % 2 == 0 else (0, 0)


@compiled
def _burn(legs: Array, event: int, flyby: bool) -> tuple[float, float, float]:
    x = y = z = 0.0
    first, last = _parts(event, flyby)
    for part in range(first, last):
        burn = legs[0, part // 2, 3 * (part % 2) :]
        x, y, z = x + burn[0], y + burn[1], z + burn[2]
    return x, y, z


@compiled
def _total(legs: Array, setting: Array, rounding: float) -> float:
    total = 0.0
    for event in range(2 * legs.shape[1]):
        x, y, z = _burn(legs, event, setting[3] > 0)
        total += math.sqrt(x * x + y * y + z * z + rounding**2)
    return total


@compiled
def _derivatives(legs: Array, setting: Array, gradient: Array, hessian: Array) -> None:
    """First by each leg's departure and flight time, which a burn feels only nearby; then by the durations."""
    gradient.fill(0.0)
    hessian.fill(0.0)
    slopes, along = np.empty((4, 3)), np.empty(4)
    for event in range(len(gradient)):
        (first, last), burn = _parts(event, setting[3] > 0), _burn(legs, event, setting[3] > 0)
        size, base = math.sqrt(burn[0] ** 2 + burn[1] ** 2 + burn[2] ** 2 + setting[4] ** 2), first // 2 * 2
        for i in range(2 * (last - first)):
            part, along[i] = first + i // 2, 0.0
            for axis in range(3):
                output, unit = 3 * (part % 2) + axis, burn[axis] / size
                slopes[i, axis] = legs[0, part // 2, _OUTPUTS + 2 * output + i % 2]
                along[i] += unit * slopes[i, axis]
                for j in range(2):
                    hessian[base + i, part // 2 * 2 + j] += unit * legs[1, part // 2, 4 * output + 2 * (i % 2) + j]
            gradient[base + i] += along[i]
        for i in range(2 * (last - first)):
            for j in range(2 * (last - first)):
                dot = slopes[i, 0] * slopes[j, 0] + slopes[i, 1] * slopes[j, 1] + slopes[i, 2] * slopes[j, 2]
                hessian[base + i, base + j] += (dot - along[i] * along[j]) / size
    _by_durations(gradient)
    for k in range(len(gradient)):
        _by_durations(hessian[k])
    for k in range(len(gradient)):
        _by_durations(hessian[:, k])


@compiled
def _by_durations(slopes: Array) -> None:
    """Every duration delays all later departures."""
    later = 0.0
    for departure in range(len(slopes) - 2, -1, -2):
        slopes[departure + 1] += later
        later += slopes[departure]
        slopes[departure] = later


@compiled
def _newton_step(gradient: Array, hessian: Array, durations: Array, box: Array, window: float) -> tuple[Array, float]:
    """The minimum of the quadratic model within the limits, by an active set, and the fall that its slope promises."""
    count, spare, damping = len(gradient), window - durations.sum(), 0.0
    step, pull, solved, factor = np.zeros(count), gradient.copy(), np.empty((2, count)), np.empty((count, count))
    held, tight = np.empty(count), spare <= 1e-13 * window  # held: -1 at the lower bound, 1 at the upper, 0 free
    for k in range(count):
        held[k] = -1 if durations[k] <= box[0, k] else 1 if durations[k] >= box[1, k] else 0
    largest = np.abs(hessian).max()
    for _ in range(4 * count + 4):
        free = np.flatnonzero(held == 0)
        while not _solve(hessian, damping, largest * tight, free, pull, factor, solved):
            damping = max(4 * damping, 1e-5 * largest, 1e-30)
            if not damping < np.inf or np.isnan(pull.sum()):
                return step, np.nan
        price = 0.0  # of a second of the window
        if tight and len(free):
            price = solved[0, : len(free)].sum() / solved[1, : len(free)].sum()
        for k in range(count if tight and not len(free) else 0):
            price = max(price, -pull[k]) if held[k] < 0 and box[0, k] < box[1, k] else price

        length, blocker, growth = 1.0, -1, 0.0
        for i in range(len(free)):
            k = free[i]
            move = solved[0, i] = solved[0, i] - price * solved[1, i]
            room, growth = box[1 if move > 0 else 0, k] - durations[k] - step[k], growth + move
            if move != 0 and room / move < length:
                length, blocker = max(room / move, 0.0), i
        if not tight and growth * length > spare:
            length, blocker, tight = spare / growth, count, True
        spare -= growth * length
        for i in range(len(free)):
            k = free[i]
            step[k] += length * solved[0, i]
            for j in range(count):
                pull[j] += length * solved[0, i] * (hessian[k, j] + damping * (j == k))
        if 0 <= blocker < count:
            held[free[blocker]] = 1 if solved[0, blocker] > 0 else -1
        if blocker >= 0:
            continue

        worst, released = -price, count
        for k in range(count):
            if box[0, k] < box[1, k] and held[k] * (pull[k] + price) > worst:
                worst, released = held[k] * (pull[k] + price), k
        if worst <= 1e-12 * np.abs(gradient).max():
            break
        if released == count:
            tight = False
        else:
            held[released] = 0
    return step, max(-(gradient * step).sum(), 0.0) if np.isfinite(step.sum()) else np.nan


@compiled
def _solve(
    hessian: Array, damping: float, stiffness: float, free: Indices, pull: Array, factor: Array, solved: Array
) -> bool:
    """By Cholesky, for the right-hand sides -pull and 1. False if the free part is not positive definite.

    `stiffness` is against a change in the sum. It changes no step that keeps the sum, and spares some damping.
    """
    for i in range(len(free)):
        for j in range(i + 1):
            rest = hessian[free[i], free[j]] + damping * (i == j) + stiffness
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if i == j and not rest > 0:
                return False
            factor[i, j] = math.sqrt(rest) if i == j else rest / factor[j, j]
    for side in range(2):
        for i in range(len(free)):
            rest = 1.0 if side else -pull[free[i]]
            for k in range(i):
                rest -= factor[i, k] * solved[side, k]
            solved[side, i] = rest / factor[i, i]
        for i in range(len(free) - 1, -1, -1):
            for k in range(i + 1, len(free)):
                solved[side, i] -= factor[k, i] * solved[side, k]
            solved[side, i] /= factor[i, i]
    return True
