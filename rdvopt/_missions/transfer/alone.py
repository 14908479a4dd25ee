"""The best transfer of one spacecraft, with no regard for the others."""

import enum
import functools
from typing import NamedTuple

import numpy as np

from rdvopt._errors import InfeasibleError
from rdvopt._framework.search import Search
from rdvopt._missions.auxiliary import Auxiliary
from rdvopt._missions.transfer import convex
from rdvopt._missions.transfer.clearances import passes
from rdvopt._missions.transfer.laps import LARGE
from rdvopt._missions.transfer.long_legs import best_transfer, is_better_by_angle
from rdvopt._missions.transfer.rules import Rules
from rdvopt._missions.transfer.transcription import ROUNDING, Transcription, transfers_in
from rdvopt._missions.transfer.transfer import Transfer
from rdvopt._missions.transfer.two_impulse import lambert_seeds
from rdvopt._solvers.status import Status

MOST_GROWN = 10  # burns that adding them one by one may lead to
_OPEN = 0.2  # of the orbital speed: a cost that may have been enough to escape
_CREEPING = 5e-5  # of the cost
_SEEDS = 3
_HOPELESS = 1.3  # a seed that costs this many times an optimum in hand
_ITERATIONS, _EVALUATIONS = {"ipopt": 40, "cyipopt": 40, "scipy": 150}, 400


class Rank(enum.IntEnum):
    OPTIMUM = 0
    TOO_LOW = 1
    HITS = 2
    MISSES = 3


class _Ranked(NamedTuple):
    rank: Rank
    cost: float
    transfer: Transfer

    @property
    def order(self) -> tuple[Rank, float]:
        return self.rank, self.cost


def best_alone(coast: Transfer, rules: Rules, search: Search, shared: convex.Relaxed | None) -> Transfer:
    """`shared` is its part of the relaxation of all the spacecraft from a free first state."""
    if coast.hits and not shared:
        return coast
    is_long = is_better_by_angle(coast, rules)
    if is_long and (found := _by_angle(coast, rules, search)):
        return found
    if not shared and not np.isfinite(coast.misses()).all():
        raise InfeasibleError(
            f"Spacecraft {coast.name} comes down within the window, and no burns were found that save it.", proved=False
        )
    if search.stopped and not shared and (hurried := _in_a_hurry(coast, rules)):
        return hurried
    relaxed = shared or next(iter(convex.relaxed([coast], rules) or []), None)
    is_large = not is_long and not shared and (not relaxed or is_better_by_angle(relaxed.transfer, rules))
    if is_large and (found := _by_angle(coast, rules, search)):
        return found
    seeds = convex.seeds(relaxed, rules, _SEEDS) if relaxed else []
    if seeds and (not len(seeds[0].times) or (shared and len(seeds) == 1)):  # the first state is yet to move
        return seeds[0]
    if (not seeds or seeds[0].delta_v > LARGE * np.linalg.norm(coast.start[3:])) and rules.most_burns != 1:
        seeds += lambert_seeds(shared.transfer if shared else coast, rules.floor, _SEEDS + 1)
    _refuse_if_hopeless(coast.name, rules, relaxed, seeds)
    best, *others = sorted((_prepared(seed, rules) for seed in seeds), key=lambda each: each.order)
    best = _improved(best, rules, search)
    for seed in others:
        if not (search.stopped or (best.rank is Rank.OPTIMUM and seed.cost > _HOPELESS * best.cost)):
            best = min(best, _improved(seed, rules, search), key=lambda each: each.order)
    return best.transfer


def _by_angle(coast: Transfer, rules: Rules, search: Search) -> Transfer | None:
    """None also where an arc that is not closed, and so beyond the secular model, does better."""
    found = best_transfer(coast, rules)
    is_plain = coast.tariff.is_plain and not (coast.has_free_phase or rules.pauses or rules.max_burn)
    if found and is_plain and not search.stopped and found.delta_v > _OPEN * np.linalg.norm(coast.start[3:]):
        arcs = lambert_seeds(coast, rules.floor, 1, 0) if rules.most_burns != 1 else []
        return None if arcs and arcs[0].delta_v < 0.99 * found.delta_v else found
    return found


def _in_a_hurry(coast: Transfer, rules: Rules) -> Transfer | None:
    """From one cone program on a coarse grid, if that is enough to hit."""
    found = convex.relaxed([coast], rules, density=0.3)
    seed = found and _prepared(convex.seeds(found[0], rules, 1)[0], rules)
    return seed.transfer if seed and seed.rank is Rank.HITS else None


def _refuse_if_hopeless(name: str, rules: Rules, relaxed: convex.Relaxed | None, seeds: list[Transfer]) -> None:
    needed = relaxed.transfer.delta_v if relaxed else 0.0
    if rules.max_burn and rules.most_burns and needed > 1.1 * rules.max_burn * rules.most_burns:
        raise InfeasibleError(
            f"Spacecraft {name} needs about {needed:.4g} m/s, which is more than {rules.most_burns} "
            f"burns of max_burn can give.",
            proved=False,
        )
    if not seeds:
        raise InfeasibleError(
            f"No path was found for spacecraft {name} that clears the body and keeps to the limits in this window.",
            proved=False,
        )


def _prepared(seed: Transfer, rules: Rules) -> _Ranked:
    """Within the limit on a burn's size if it can be, and retargeted."""
    split = convex.within_max_burn(seed.burns, rules, seed.span)
    if len(split.times) <= (rules.most_burns or len(split.times)):
        seed = seed.making(split)
    whitening = seed.whitening
    seed = seed.retargeted(whitening)
    miss = float(np.linalg.norm(whitening @ seed.miss(seed.states(np.array([seed.span]))[0])[0]))
    rank = Rank.HITS if miss < 1e-5 * seed.delta_v else Rank.MISSES
    return _Ranked(rank, seed.delta_v + 3 * np.nan_to_num(miss, nan=np.inf), seed)


def _improved(best: _Ranked, rules: Rules, search: Search) -> _Ranked:
    """Optimise, and add a burn wherever the primer says that one would pay."""
    seed: Transfer | None = best.transfer
    while seed and not search.stopped and (transfer := _optimised(seed, rules, search)):
        is_too_low = any(each.is_too_close(rules) for each in passes([transfer], 0))
        found = _Ranked(Rank.TOO_LOW if is_too_low else Rank.OPTIMUM, transfer.delta_v, transfer)
        if found.order >= (best.rank, best.cost * (1 - 1e-6)):
            break
        is_creeping = found.rank is best.rank and found.cost > best.cost * (1 - _CREEPING)
        if is_creeping and len(transfer.times) < len(seed.times):  # the new burn has only slid an old one along
            return found
        best, seed = found, with_a_burn_that_pays(transfer, rules)
    return best


def _optimised(seed: Transfer, rules: Rules, search: Search) -> Transfer | None:
    solver = search.solver
    most = solver.max_iterations or _ITERATIONS.get(solver.name, _EVALUATIONS)
    for by_arcs in (True, False) if rules.by_arcs else (False,):
        design = Transcription((seed.burns,), by_arcs, rounding=ROUNDING[:2], by_angle=False)
        write = functools.partial(design.formulate, coasts=[seed], rules=rules._replace(has_free_injection=False))
        solution = search.solve(Auxiliary(write=write), max_iterations=most)
        if solution.status == Status.OPTIMAL:  # or else an arc is near a singular length, which impulses are not
            break
    if solution.objective is None:
        return None
    return transfers_in(solution.values, [seed])[0].tidied(solution.objective, bool(rules.spacing))


def with_a_burn_that_pays(transfer: Transfer, rules: Rules) -> Transfer | None:
    """A small one where the primer is largest, if that is above one and the rules allow another."""
    if rules.max_burn or rules.min_burn or len(transfer.times) >= (rules.most_burns or MOST_GROWN):
        return None
    grid = transfer.grid(2)
    primer = transfer.primer(grid)
    has_room = (np.abs(grid[:, np.newaxis] - transfer.times) > rules.spacing).all(axis=1) & rules.allows(
        grid, transfer.span
    )
    sizes = np.linalg.norm(primer, axis=1) * has_room
    if sizes.max() < 1 + 2e-4:
        return None
    burns = transfer.burns.with_burn(
        grid[sizes.argmax()], 0.01 * transfer.delta_v * primer[sizes.argmax()] / sizes.max()
    )
    return transfer.making(burns).retargeted(transfer.whitening)
