"""A transfer in a model, with its burns placed by time and every coast integrated. It suits any orbit."""

from typing import NamedTuple

import casadi
import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array, Expression, Mask
from rdvopt._missions.transfer.blocks import LambertArcs, Scales, Shooting
from rdvopt._missions.transfer.by_angle import Watch, Written, straying
from rdvopt._missions.transfer.rules import Rules
from rdvopt._missions.transfer.transfer import Transfer


class FreeStart(NamedTuple):
    """The first state is the seed's plus `directions @ amounts`. Where it is fixed there are none of either."""

    directions: Array
    amounts: Expression


def write(
    model: Model,
    seed: Transfer,
    start: FreeStart,
    rules: Rules,
    speed: float,
    watch: Watch,
    by_arcs: bool,
) -> Written:
    """`by_arcs`, the unknowns beside the times are the burns' positions, and otherwise their vectors."""
    name, count = seed.name, len(seed.times)
    by_arcs = by_arcs and count > 1
    scales = Scales(start.directions, seed.pace(seed.states(seed.times)), speed)
    times = _times(model, seed, rules, scales, watch.is_pinned, by_arcs)
    samples = np.union1d(watch.samples, watch.low_passes)

    inputs = [start.amounts.T] * bool(start.directions.size) + [(times / scales.times).T]
    if by_arcs:
        size = 3 * (count - 2)
        offsets = [model.variable(f"{name}.offset", size=size, guess=0, scale=1, reach=100).T] if size else []
        burns = speed * model.apply(f"{name}.arcs", LambertArcs(seed, scales), *inputs, *offsets).T
    else:
        guess, reach = seed.burns.vectors.ravel(), 20 * max(speed, seed.delta_v)
        burns = model.variable(f"{name}.burn", size=3 * count, guess=guess, scale=speed, reach=reach)
    flown = casadi.SX(1, 6)
    if len(samples) or not by_arcs:
        block = Shooting(seed, scales, seed.whitening / speed, samples)
        flown = model.apply(f"{name}.flight", block, *inputs, burns.T / speed)
    if not by_arcs:
        model.subject_to(f"{name}.arrival", flown[:, :6] == 0, scale=1)

    rows = casadi.reshape(burns, 3, -1).T
    states = {time: flown[0, 6 + 6 * k : 12 + 6 * k].T for k, time in enumerate(samples.tolist())}
    changes = (times - seed.times) / scales.times, (burns - seed.burns.vectors.ravel()) / speed
    return Written(times, rows, casadi.sum2(rows**2), states, straying(*changes))


def states(
    model: Model, name: str, seed: Transfer, times: Expression, burns: Expression, speed: float, samples: Array
) -> Expression:
    scales = Scales(np.zeros((6, 0)), seed.pace(seed.states(seed.times)), speed)
    inputs = (times / scales.times).T, casadi.vec(burns.T).T / speed
    return casadi.reshape(model.apply(name, Shooting(seed, scales, np.eye(6), samples), *inputs)[0, 6:], 6, -1).T


def _times(model: Model, seed: Transfer, rules: Rules, scales: Scales, is_pinned: Mask, by_arcs: bool) -> Expression:
    count = len(seed.times)
    gap = max(rules.spacing, 1e-4 * scales.times.min() * by_arcs)
    earliest, room = gap * np.arange(count), max(seed.span - gap * (count - 1), 0)
    first, last = rules.opening_of(seed.times, seed.span).T
    times = model.variable(
        f"{seed.name}.time",
        size=count,
        lower=np.where(is_pinned, seed.times, np.clip(earliest, first, last)),
        upper=np.where(is_pinned, seed.times, np.clip(earliest + room, first, last)),
        guess=seed.times,
        scale=scales.times,
    )
    if count > 1 and room > 0:
        model.subject_to(f"{seed.name}.spacing", casadi.diff(times) >= gap, scale=scales.times.min())
    return times
