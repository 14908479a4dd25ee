"""A formation's designs: each spacecraft alone, then all together, then again where they pass too close."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rdvopt._errors import InputError, suggest
from rdvopt._framework.result import is_amended
from rdvopt._framework.search import Search
from rdvopt._framework.solution import Solution
from rdvopt._framework.starts import GivenBurn
from rdvopt._missions.burns import Burns
from rdvopt._missions.layouts import Layout, is_dear
from rdvopt._missions.transfer import convex
from rdvopt._missions.transfer.clearances import Pass, Passive, passes
from rdvopt._missions.transfer.laps import LARGE
from rdvopt._missions.transfer.long_legs import is_better_by_angle
from rdvopt._missions.transfer.rules import Rules
from rdvopt._missions.transfer.swerving import swerved
from rdvopt._missions.transfer.transfer import Transfer
from rdvopt._models.local_frames import local_axes
from rdvopt._problems.formation.alone import MOST_BURNS, best_alone, with_a_burn_that_pays
from rdvopt._problems.formation.plan import FormationPlan, Member
from rdvopt._problems.formation.transcription import ROUNDING, Transcription, transfers_in, typical_speed
from rdvopt._progress import steps
from rdvopt._solvers.status import Status

_MOST_ROUNDS, _MOST_STEPS = 10, 12
_HELD_BACK = 2e-5  # of the delta-v
_MOST_SWERVED = 60  # revolutions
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


def refinements(
    coasts: Sequence[Transfer], passive: Sequence[Passive], rules: Rules, design: Transcription, solution: Solution
) -> Iterator[Transcription]:
    has_strayed = _has_strayed(design, rules, solution)
    if design.by_arcs and (has_strayed or (solution.status != Status.OPTIMAL and solution.check is None)):
        yield replace(design, by_arcs=False)  # an arc may be near a singular length, which impulses are not
        return
    if has_strayed and design.mendings < 2:
        yield replace(design, mendings=design.mendings + 1)
        return
    is_held_back = solution.values.get("held_back", 0) > _HELD_BACK and design.steps < _MOST_STEPS
    is_done = solution.status == Status.OPTIMAL and not (is_amended(solution) or design.is_given or is_held_back)
    if not solution.values or is_done:
        return
    found = transfers_in(solution.values, coasts)
    design = replace(design, own=design.own or design.burns, injection=solution.values.get("injection"))
    if solution.check and not solution.check.passed:
        close = [each for each in passes(found, rules.separation, passive) if each.is_too_close(rules)]
        has_a_defect = any(f"{each.name}.rtn" in solution.values or each.origin or each.destination for each in found)
        if has_a_defect and not all(each.hits for each in found):  # which is why the passes in hand are too close
            close = [each for each in close if not any(_is_the_same_pass(old, each) for old in design.watched)]
        is_new = any(not any(_is_the_same_pass(old, each) for old in design.watched) for each in close)
        if design.rounds >= _MOST_ROUNDS:
            return
        if is_new and (clear := _cleared(design, found, passive, rules)):
            yield clear
        elif close or has_a_defect:
            yield _watching(design, found, close, rules)
    elif solution.status.usable and is_held_back:
        yield replace(_from_there(design, found, solution), steps=design.steps + 1)
    elif (
        solution.status == Status.FEASIBLE
        and design.mendings < 2
        and not (rules.has_free_injection or is_amended(solution))
    ):
        yield replace(_from_there(design, found, solution), mendings=design.mendings + 1)
    elif is_amended(solution):
        if is_dear(solution, sum(burns.delta_v for burns in design.own or ())):
            for layout in design.layout.following(solution):
                yield from _laid_out(design, layout, found, rules)
    elif design.is_given and solution.status.usable and not (design.watched or rules.equalize is not None):
        yield from _with_burns_that_pay(design, found, rules, solution.plan)


def _has_strayed(design: Transcription, rules: Rules, solution: Solution) -> bool:
    """Whether a solver has lost a seed that only wanted finishing. What it ended on is then nothing to go on from."""
    if design.watched or design.is_given or rules.has_free_injection or is_amended(solution):
        return False
    found = np.linalg.norm(np.reshape(solution.values.get("burns", ()), (-1, 3)), axis=1).sum()
    return not found <= 1.05 * sum(each.delta_v for each in design.burns) + 1e-6


def _from_there(design: Transcription, found: list[Transfer], solution: Solution) -> Transcription:
    """Without the burns that have vanished, unless a subclass may count on them."""
    burns = tuple(each.burns if is_amended(solution) else each.burns.merged(-1, 1e-5) for each in found)
    return replace(design, burns=burns, rounding=design.rounding[-1:])


def is_best_of_all(member: Member) -> bool:
    return member.delta_v < LARGE * math.hypot(*member.start.velocity) and not _has_a_bargain(member)


def _has_a_bargain(member: Member) -> bool:
    return bool(np.linalg.norm(member.primer.vectors, axis=1).max() > 1 + 1e-3)


def _from_each_alone(coasts: Sequence[Transfer], rules: Rules, search: Search) -> Transcription:
    shared = None
    if rules.has_free_injection:  # the orbit of a target is likely to be nearer the best than any that was given
        first = coasts[0]
        for start in (first.motion.coast(first.target, first.span, np.zeros(1))[0], first.start):
            shared = shared or convex.relaxed([replace(coast, start=start) for coast in coasts], rules, together=True)
    best, seconds = [], []
    with steps("Improving each spacecraft", len(coasts)) as advance:
        for index, coast in enumerate(coasts):
            began = time.perf_counter()
            best.append(best_alone(coast, rules, search, shared[index] if shared else None))
            seconds.append(time.perf_counter() - began)
            if index:  # the first also loads the kernels
                search.reserve(min(seconds) * (_FINISHING * len(coasts) + _HURRYING * (len(coasts) - index - 1)))
            advance()
    if rules.has_free_injection:
        return Transcription(tuple(each.burns for each in best), rules.by_arcs, best[0].start)
    rounding = ROUNDING[-1:] if all(each.tariff.is_plain for each in best) else ROUNDING
    return Transcription(_equalized(best, rules), rules.by_arcs, rounding=rounding)


def _burns_named(coasts: Sequence[Transfer], start: Mapping[str, Any]) -> tuple[GivenBurn, ...]:
    """From each spacecraft's `time` and `burn`, which are no variables where the burns are placed by angle."""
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


def _with_burns_that_pay(
    design: Transcription, found: list[Transfer], rules: Rules, plan: FormationPlan
) -> Iterator[Transcription]:
    """The user's start may have too few."""
    burns = list(design.burns)
    has_more = False
    for index, (transfer, member) in enumerate(zip(found, plan.spacecraft, strict=True)):
        more = None
        if _has_a_bargain(member):
            more = with_a_burn_that_pays(transfer.tidied(typical_speed(found), bool(rules.spacing)), rules)
        burns[index] = (more or transfer).burns
        has_more = has_more or more is not None
    if has_more and design.rounds < _MOST_ROUNDS:
        yield replace(design, burns=tuple(burns), rounding=ROUNDING, rounds=design.rounds + 1)


def _cleared(
    design: Transcription, found: list[Transfer], passive: Sequence[Passive], rules: Rules
) -> Transcription | None:
    """With the burns moved beforehand, where the motion is linear enough for that."""
    if not rules.separation or any(each.revolutions > _MOST_SWERVED or not each.tariff.is_plain for each in found):
        return None
    if not (clear := swerved(found, passive, rules)):
        return None
    watched = tuple(each for each in passes(clear, rules.separation, passive) if each.is_near(rules))
    burns = tuple(each.burns for each in clear)
    return replace(design, burns=burns, watched=watched, rounding=ROUNDING[-2:], rounds=design.rounds + 1, mendings=0)


def _watching(design: Transcription, found: list[Transfer], close: list[Pass], rules: Rules) -> Transcription:
    """From an answer, so also with the secular model's defect measured afresh."""
    burns = []
    for index, transfer in enumerate(found):
        own = [each for each in close if each.involves(index)]
        if is_better_by_angle(transfer, rules):  # whose solves are slow with burns that vanish, so these wait a round
            transfer = transfer.making(transfer.burns.merged(-1, 1e-5))
            own = own if design.watched or len(transfer.times) < 3 else []
        burns.append(_with_room(transfer, own, rules))
    # One sample follows a low pass well, so an older one of the same pass would only crowd the solver.
    kept = [
        old for old in design.watched if old.other is not None or not any(_is_the_same_pass(old, new) for new in close)
    ]
    may_vanish = any((each.sizes < 0.01 * each.delta_v).any() for each in burns)
    is_by_angle = all(is_better_by_angle(each, rules) for each in found)
    rounding = ROUNDING if close and (may_vanish or not is_by_angle) else ROUNDING[-1:]
    mendings = 0 if close else design.mendings + 1
    return replace(
        design,
        burns=tuple(burns),
        watched=(*kept, *close),
        rounding=rounding,
        rounds=design.rounds + 1,
        mendings=mendings,
    )


def _is_the_same_pass(one: Pass, other: Pass) -> bool:
    return (one.one, one.other) == (other.one, other.other) and abs(one.time - other.time) < one.width


def _with_room(transfer: Transfer, close: list[Pass], rules: Rules) -> Burns:
    """With a burn of no size at each pass, to swerve with, if the rules allow."""
    burns = transfer.burns
    for each in () if rules.min_burn or not transfer.tariff.is_plain else close:
        is_apart = np.abs(burns.times - each.time).min(initial=np.inf) > max(rules.spacing, each.width / 2)
        if (
            is_apart
            and rules.allows(np.array([each.time]), transfer.span).all()
            and len(burns.times) < (rules.most_burns or MOST_BURNS)
        ):
            burns = burns.with_burn(each.time)
    return burns


def _laid_out(design: Transcription, layout: Layout, found: list[Transfer], rules: Rules) -> Iterator[Transcription]:
    """Each spacecraft's burns anew, as far as the layout makes anything new of them."""
    burns, is_new = [], False
    for own, transfer in zip(design.own or (), found, strict=True):
        seed = transfer.making(own)
        new = None
        if own.delta_v and (model := seed.linearised(seed.grid())):
            new = layout.laid_out(own, transfer.burns, model.linear, rules.most_burns, rules.spacing)
        burns.append(seed.making(new).retargeted(seed.whitening).burns if new else transfer.burns)
        is_new = is_new or new is not None
    if is_new:
        yield replace(
            design, burns=tuple(burns), layout=layout, watched=(), rounding=ROUNDING, rounds=0, mendings=0, steps=0
        )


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
