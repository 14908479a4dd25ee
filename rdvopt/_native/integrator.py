"""Dormand and Prince's adaptive method of order 8 with dense output, compiled once for every right-hand side."""

import functools
import math
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._native.loops import compiled
from rdvopt._native.tiles import run_kernel

_STAGES = 12
ANY_STEPS = 0.0, 2_000_000  # the last two arguments of `integrate`, where nothing is known of the steps
PLAIN_SECONDS = 4e-4  # of a row of results, or of half a step, in plain Python


class Signals(NamedTuple):
    """Functions of time that a right-hand side reads, as polynomials on equal pieces: [piece, power, signal].

    The powers fall, and are of a time that runs from -1 to 1 across the piece.
    """

    start: float = 0.0
    piece: float = 1.0
    coefficients: Array = np.zeros((1, 1, 0))


@functools.cache
def tableau() -> Array:
    """Rows 0 to 15 make the stages, 16 and 17 the errors, 18 to 21 the interpolant, and 22 holds the stages' times."""
    from scipy.integrate import DOP853

    table = np.zeros((23, 16))
    table[:12, :12], table[12, :12], table[13:16] = DOP853.A, DOP853.B, DOP853.A_EXTRA
    table[16:18, :13], table[18:22] = (DOP853.E5, DOP853.E3), DOP853.D
    table[22] = np.r_[DOP853.C, 1, DOP853.C_EXTRA]
    return table


@compiled
def integrate(
    kernel: int,
    table: Array,
    signals: Signals,
    constants: Array,
    tolerance: float,
    scales: Array,
    start: float,
    state: Array,
    times: Array,
    results: Array,
    first_step: float,
    most_steps: int,
) -> int:
    """Fill a row of `results` for each of `times`, which run one way from `start`. Returns the steps, or -1.

    The kernel, of one lane, maps the time, the state, the constants and the signals to the state's rates. The error
    of the first `len(scales)` elements is held to the tolerance, relative to their sizes plus their scales. Rows
    that cannot be reached are NaN. A `first_step` of zero leaves that to the integrator.
    """
    size, end = len(state), times[-1]
    tile = np.zeros(1 + 2 * size + len(constants) + signals.coefficients.shape[2])
    for k in range(len(constants)):
        tile[1 + size + k] = constants[k]
    slopes, now, here, ahead = np.zeros((16, size)), start, state.copy(), state.copy()
    sense, row, taken = 1.0 if end >= start else -1.0, 0, 0
    _stage(kernel, table, signals, tile, slopes, 0, now, 0.0, here)
    pace = 1e-300
    for k in range(len(scales)):
        pace = max(pace, abs(slopes[0, k]) / (scales[k] + abs(here[k])))
    step = first_step or 0.03 / pace

    while row < len(times) and taken < most_steps:
        last = step * 1.01 >= abs(end - now)
        h, taken = end - now if last else sense * step, taken + 1
        for stage in range(1, _STAGES + 1):
            _stage(kernel, table, signals, tile, slopes, stage, now, h, here)
        for k in range(size):
            ahead[k] = tile[1 + k]
        error = abs(h) * _error(table, slopes, scales, here, ahead) / tolerance
        step = abs(h) * (min(max(0.85 * (error + 1e-300) ** -0.125, 0.2), 6.0) if error == error else 0.2)
        if not error <= 1:
            if now + sense * step == now or step < 1e-15 * abs(end - start):
                break
            continue
        later, interpolating = end if last else now + h, False
        while row < len(times) and sense * (times[row] - later) <= 0:
            if times[row] != later and not interpolating:
                interpolating = True
                for stage in range(_STAGES + 1, 16):
                    _stage(kernel, table, signals, tile, slopes, stage, now, h, here)
            _interpolate(
                table, slopes, here, ahead, h, 1.0 if times[row] == later else (times[row] - now) / h, results[row]
            )
            row += 1
        now, here, ahead = later, ahead, here
        for k in range(size):
            slopes[0, k] = slopes[_STAGES, k]
    results[row:].fill(np.nan)
    return taken if row == len(times) else -1


@compiled
def _stage(
    kernel: int,
    table: Array,
    signals: Signals,
    tile: Array,
    slopes: Array,
    stage: int,
    now: float,
    h: float,
    here: Array,
) -> None:
    size, time = len(here), now + table[22, stage] * h
    tile[0], state = time, tile[1:]
    for k in range(size):
        state[k] = here[k]
    for earlier in range(stage):
        weight, slope = h * table[stage, earlier], slopes[earlier]
        if weight != 0:
            for k in range(size):
                state[k] += weight * slope[k]
    read_signals(signals, time, tile[len(tile) - size - signals.coefficients.shape[2] :])
    run_kernel(kernel, tile)
    rates, slope = tile[len(tile) - size :], slopes[stage]
    for k in range(size):
        slope[k] = rates[k]


@compiled
def read_signals(signals: Signals, time: float, values: Array) -> None:
    pieces, powers, count = signals.coefficients.shape
    place = (time - signals.start) / signals.piece
    piece = min(max(int(place), 0), pieces - 1)
    within = 2 * (place - piece) - 1
    for signal in range(count):
        value = 0.0
        for power in range(powers):
            value = value * within + signals.coefficients[piece, power, signal]
        values[signal] = value


@compiled
def _error(table: Array, slopes: Array, scales: Array, here: Array, ahead: Array) -> float:
    """Hairer's blend of the estimates of orders 5 and 3, for a unit step."""
    fifth = third = 0.0
    for k in range(len(scales)):
        high = low = 0.0
        for stage in range(_STAGES + 1):
            high, low = high + table[16, stage] * slopes[stage, k], low + table[17, stage] * slopes[stage, k]
        size = scales[k] + max(abs(here[k]), abs(ahead[k]))
        fifth, third = fifth + (high / size) ** 2, third + (low / size) ** 2
    return fifth / math.sqrt((fifth + 0.01 * third) * len(scales) + 1e-300)


@compiled
def _interpolate(table: Array, slopes: Array, here: Array, ahead: Array, h: float, share: float, result: Array) -> None:
    for k in range(len(here)):
        value, change = 0.0, ahead[k] - here[k]
        for term in range(3, -1 if share != 1 else 3, -1):
            for stage in range(16):
                value += h * table[18 + term, stage] * slopes[stage, k]
            value *= share if term % 2 else 1 - share
        value = (value + 2 * change - h * (slopes[_STAGES, k] + slopes[0, k])) * share
        result[k] = here[k] + ((value + h * slopes[0, k] - change) * (1 - share) + change) * share
