"""Changing burns a little, so that they hit."""

import math
from collections.abc import Callable

import numpy as np

from rdvopt._arrays import Array
from rdvopt._errors import InputError
from rdvopt._missions.burns import Burns
from rdvopt._missions.cones import side_by_side

# The share of the delta-v by which an optimum's burns may be changed, to make up for those dropped or merged.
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
        most: The largest change, as a share of the delta-v. If more is needed the burns come back as they are.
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


def with_the_same_effect(tidy: Burns, original: Burns, control: Callable[[Array], Array]) -> Burns:
    """Tidied burns, changed to do just what the original ones do; or those, if that takes more than a touch.

    It knows nothing of any target, so a plan that missed still does. `control` is a `LinearTransfer`'s, whitened.
    """
    if not len(tidy.times):
        return tidy
    rows, effect = side_by_side(control(tidy.times)), side_by_side(control(original.times)) @ original.vectors.ravel()
    found = retargeted(tidy, lambda each: (rows @ each.vectors.ravel() - effect, rows), most=TOUCH_UP, rank=1e-3)
    is_the_same = np.linalg.norm(rows @ found.vectors.ravel() - effect) <= 1e-6 * original.delta_v
    return found if is_the_same and abs(found.delta_v / original.delta_v - 1) < 1e-5 else original.merged(-1, 0)
