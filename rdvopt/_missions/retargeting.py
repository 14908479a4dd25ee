"""Changing burns a little, so that they hit."""

import math
from collections.abc import Callable

import numpy as np

from rdvopt._arrays import Array
from rdvopt._errors import InputError
from rdvopt._missions.burns import Burns

# The share of the delta-v by which an optimum's burns may be changed, to make up for tolerances and for tidying.
TOUCH_UP = 1e-3


def retargeted(
    burns: Burns,
    miss: Callable[[Burns], tuple[Array, Array]],
    *,
    most: float = math.inf,
    weights: Array | None = None,
    rank: float = 1e-6,
    rounds: int = 12,
) -> Burns:
    """The burns changed as little as makes them hit, by Newton's method; or as near as that gets.

    Args:
        burns: Their times are kept.
        miss: From burns, to how far they miss and the Jacobian of that by their vectors, taken in a row. Scale the
            miss to m/s, as a `LinearTransfer`'s whitening does.
        most: The largest change, as a share of the delta-v. If more is needed the burns come back as they are, so
            that a check of them fails.
        weights: For each burn, how readily it changes.
        rank: Directions in which the burns have less than this share of their greatest say are left alone.
        rounds: The most flights.
    """
    if weights is not None and np.shape(weights) != burns.times.shape:
        raise InputError(f"weights needs a number for each of the {len(burns.times)} burns.")
    best = trial = burns
    least = math.inf
    step: Array = np.zeros(burns.vectors.shape)
    scales = 1.0 if weights is None else np.repeat(weights, 3)
    small = 1e-8 * burns.delta_v
    for _ in range(rounds if len(burns.times) else 0):
        residual, jacobian = miss(trial)
        if np.shape(jacobian) != (len(residual), burns.vectors.size):
            raise InputError(f"miss must give a Jacobian of {len(residual)} by {burns.vectors.size} numbers.")
        if (size := math.hypot(*residual)) < least:
            is_settled = least / 2 < size < small or size < 1e-4 * small
            best, least = trial, size
            if is_settled:
                break
            step = (scales * np.linalg.lstsq(jacobian * scales, -residual, rank)[0]).reshape(-1, 3)
        elif least < small or least == math.inf:
            break
        else:
            step = step / 4
        trial = best._replace(vectors=best.vectors + step)
    change = np.linalg.norm(best.vectors - burns.vectors, axis=1).sum()
    return burns if most < math.inf and change > most * burns.delta_v else best
