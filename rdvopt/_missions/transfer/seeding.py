"""A fleet's first designs: from the user's start, or from each spacecraft alone."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rdvopt._arrays import Array
from rdvopt._errors import InputError, suggest
from rdvopt._framework.search import Search
from rdvopt._framework.solution import Solution
from rdvopt._framework.starts import GivenBurn
from rdvopt._missions.burns import Burns
from rdvopt._missions.transfer import convex
from rdvopt._missions.transfer.alone import best_alone
from rdvopt._missions.transfer.plan import FormationPlan
from rdvopt._missions.transfer.rules import Rules
from rdvopt._missions.transfer.transcription import ROUNDING, Transcription
from rdvopt._missions.transfer.transfer import Transfer
from rdvopt._models.local_frames import local_axes
from rdvopt._progress import steps
from rdvopt._solvers.status import Status
from rdvopt._workers.forked import on_all_cores

# Of the time that it takes to optimise a spacecraft alone: to model and fly it, and to find it a first plan.
_FINISHING, _HURRYING = 0.3, 0.12


def designs(coasts: Sequence[Transfer], rules: Rules, search: Search) -> Iterator[Transcription]:
    if isinstance(search.start, Mapping) and (named := _burns_named(coasts, search.start)):
        search = replace(search, start=None, burns=named)
    if search.burns and (given := _from_the_start(coasts, rules, search)):
        yield given
        if search.best and search.best.status == Status.OPTIMAL:
            return
    yield _from_each_alone(coasts, rules, search)


def _from_each_alone(coasts: Sequence[Transfer], rules: Rules, search: Search) -> Transcription:
    shared = None
    if rules.has_free_injection:  # the orbit of a target is likely to be nearer the best than any that was given
        first = coasts[0]
        for start in (first.motion.coast(first.target, first.span, np.zeros(1))[0], first.start):
            shared = shared or convex.relaxed([replace(coast, start=start) for coast in coasts], rules, together=True)

    def alone(index: int) -> tuple[Array, Burns, float]:
        began = time.perf_counter()
        found = best_alone(coasts[index], rules, search, shared[index] if shared else None)
        return found.start, found.burns, time.perf_counter() - began

    best, seconds = [], []
    spread = map if search.solver.callback else on_all_cores  # a callback is there to act on this process
    with steps("Improving each spacecraft", len(coasts)) as advance:
        for index, (start, burns, taken) in enumerate(spread(alone, range(len(coasts)))):
            best.append(replace(coasts[index], start=start, burns=burns).aimed())
            seconds.append(taken)
            if index:  # the first also loads the kernels
                search.reserve(min(seconds) * (_FINISHING * len(coasts) + _HURRYING * (len(coasts) - index - 1)))
            advance()
    if rules.has_free_injection:
        return Transcription(tuple(each.burns for each in best), rules.by_arcs, best[0].start)
    rounding = ROUNDING[-1:] if all(each.tariff.is_plain for each in best) else ROUNDING
    return Transcription(_equalized(best, rules), rules.by_arcs, rounding=rounding)


def _burns_named(coasts: Sequence[Transfer], start: Mapping[str, Any]) -> tuple[GivenBurn, ...]:
    """From each spacecraft's `time` and `burn`, from which its angles follow."""
    keys = [(f"{coast.name}.time", f"{coast.name}.burn") for coast in coasts]
    if not all(key in start for pair in keys for key in pair):
        return ()
    return tuple(
        GivenBurn(spacecraft=coast.name, time=time, delta_v=vector.tolist(), frame="inertial")
        for coast, (times, vectors) in zip(coasts, keys, strict=True)
        for time, vector in zip(*Burns.of(start[times], start[vectors]), strict=True)
    )


def _from_the_start(coasts: Sequence[Transfer], rules: Rules, search: Search) -> Transcription | None:
    """None if an earlier solution is of other spacecraft, or has more burns than the rules allow."""
    burns, names = search.burns or (), [coast.name for coast in coasts]
    plan = search.start.plan if isinstance(search.start, Solution) else None
    if isinstance(plan, FormationPlan):
        if [member.name for member in plan.spacecraft] != names:
            return None
        if rules.has_free_injection:
            start = plan.spacecraft[0].start
            coasts = [replace(coast, start=np.r_[start.position, start.velocity]) for coast in coasts]
    elif plan is not None or isinstance(search.start, dict):
        return None
    for name in {burn.spacecraft for burn in burns} - {*names, None if len(names) == 1 else names[0]}:
        raise InputError(f"start: each burn needs the name of its spacecraft. {suggest(name or '', names)}")
    seeds = [_making(coast, [burn for burn in burns if burn.spacecraft in (coast.name, None)]) for coast in coasts]
    if any(len(seed.times) > (rules.most_burns or len(seed.times)) for seed in seeds):
        return None
    if rules.has_free_injection:
        return Transcription(tuple(seed.burns for seed in seeds), rules.by_arcs, coasts[0].start, is_given=True)
    seeds = [seed.retargeted(seed.whitening) for seed in seeds]
    may_vanish = any((seed.burns.sizes < 0.02 * seed.delta_v).any() for seed in seeds)
    rounding = ROUNDING[-1:] if plan and not may_vanish else ROUNDING
    return Transcription(_equalized(seeds, rules), rules.by_arcs, rounding=rounding, is_given=True)


def _making(transfer: Transfer, given: Sequence[GivenBurn]) -> Transfer:
    for burn in given:
        when, vector = min(max(burn.time, 0), transfer.span), np.array(burn.delta_v)
        if burn.frame not in (None, "inertial"):
            vector = vector @ local_axes(burn.frame or "", *transfer.states(np.array([when])).reshape(2, 3))
        transfer = transfer.making(transfer.burns.with_burn(when, vector))
    return transfer


def _equalized(transfers: list[Transfer], rules: Rules) -> tuple[Burns, ...]:
    if rules.equalize is not None:
        least = max(each.delta_v for each in transfers) - rules.equalize * (1 - 1e-4)
        transfers = [_spending(each, least, rules) for each in transfers]
    return tuple(each.burns for each in transfers)


def _spending(transfer: Transfer, total: float, rules: Rules) -> Transfer:
    """With fuel wasted up to a total. A solver cannot start on that from an optimum, where the total has no slope."""
    from scipy.linalg import null_space
    from scipy.optimize import brentq

    if transfer.delta_v >= total:
        return transfer
    while len(transfer.times) < min(3, rules.most_burns or 3):
        edges = np.r_[0, transfer.times, transfer.span]
        longest = np.diff(edges).argmax()
        transfer = transfer.making(transfer.burns.with_burn(edges[longest : longest + 2].mean()))
    linear = transfer.roughly_linearised.linear
    idle = null_space(np.hstack(list(linear.whitening @ linear.control(transfer.times))))
    if not idle.size or not linear.effects.any():
        return transfer

    def wasting(amount: float) -> Transfer:
        vectors = transfer.burns.vectors + amount * idle[:, 0].reshape(-1, 3)
        return transfer.making(Burns(transfer.times, vectors)).retargeted(linear.whitening)

    return wasting(brentq(lambda amount: wasting(amount).delta_v - total, 0, 3 * total, rtol=1e-9))
