"""A fleet's further designs, from what came of one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rdvopt._framework.result import is_amended
from rdvopt._framework.solution import Solution
from rdvopt._missions.burns import Burns
from rdvopt._missions.layouts import Layout, is_dear
from rdvopt._missions.transfer.alone import MOST_GROWN, with_a_burn_that_pays
from rdvopt._missions.transfer.clearances import Bystander, Pass, passes
from rdvopt._missions.transfer.laps import LARGE
from rdvopt._missions.transfer.long_legs import is_better_by_angle
from rdvopt._missions.transfer.plan import FormationPlan, Member
from rdvopt._missions.transfer.restrictions import Run
from rdvopt._missions.transfer.rules import Rules
from rdvopt._missions.transfer.swerving import NEAR, swerved
from rdvopt._missions.transfer.transcription import ROUNDING, Transcription, transfers_in, typical_speed
from rdvopt._missions.transfer.transfer import Transfer
from rdvopt._solvers.status import Status

_MOST_ROUNDS, _MOST_STEPS, _MOST_RETRIES = 10, 12, 2
_HELD_BACK, _HELD_BACK_AT_PASSES = 2e-5, 4e-4  # of one spacecraft's delta-v
_MOST_SWERVED = 60  # revolutions
_SWERVED = 0.02  # of the delta-v: how near the cone programs come to the optimum


def refinements(
    coasts: Sequence[Transfer], passive: Sequence[Bystander], rules: Rules, design: Transcription, solution: Solution
) -> Iterator[Transcription]:
    has_strayed = _has_strayed(design, rules, solution)
    if design.by_arcs and (has_strayed or (solution.status != Status.OPTIMAL and solution.check is None)):
        yield replace(design, by_arcs=False)  # an arc may be near a singular length, which impulses are not
        return
    if has_strayed and design.mendings < _MOST_RETRIES:
        yield replace(design, mendings=design.mendings + 1)
        return
    is_held_back = _is_held_back(design, solution)
    is_done = solution.status == Status.OPTIMAL and not (is_amended(solution) or design.is_given or is_held_back)
    if not solution.values or is_done:
        return
    found = transfers_in(solution.values, coasts)
    design = replace(design, own=design.own or design.burns, injection=solution.values.get("injection"))
    may_retry = design.mendings < _MOST_RETRIES and (design.is_on_trial or not is_amended(solution))
    if solution.check and not solution.check.passed:
        if design.rounds < _MOST_ROUNDS:
            yield from _mended(design, found, passive, rules, solution)
    elif solution.status.usable and is_held_back:
        yield replace(_from_there(design, found, solution), steps=design.steps + 1, mendings=0, rounds=0)
    elif solution.status == Status.FEASIBLE and may_retry and not rules.has_free_injection:
        yield replace(_from_there(design, found, solution), mendings=design.mendings + 1)
    elif is_amended(solution):
        if is_dear(solution, sum(burns.delta_v for burns in design.own or ()), _SWERVED if design.runs else 0.0):
            for layout in design.layout.following(solution):
                yield from _laid_out(design, layout, found, rules)
    elif design.is_given and solution.status.usable and not (design.watched or rules.equalize is not None):
        yield from _with_burns_that_pay(design, found, rules, solution.plan)


def _mended(
    design: Transcription, found: list[Transfer], passive: Sequence[Bystander], rules: Rules, solution: Solution
) -> Iterator[Transcription]:
    """From an answer that passes too close, or that misses since its model holds only near the seed."""
    close = [each for each in passes(found, rules.separation, passive) if each.is_too_close(rules)]
    new = [each for each in close if not any(_is_the_same_pass(old, each) for old in design.watched)]
    broken = _runs(found, rules)
    is_a_flight_at_fault = any(each.check and not each.check.passed for each in solution.parts.values())
    if is_a_flight_at_fault and not (close or broken) and all(each.hits for each in found):  # it will mend itself
        return
    has_a_defect = any(f"{each.name}.rtn" in solution.values or each.origin or each.destination for each in found)
    if has_a_defect and not all(each.hits for each in found):  # which is why the passes in hand are too close
        close = new
    if (new or (broken and not design.runs)) and (clear := _cleared(design, found, passive, rules)):
        yield clear
    elif broken:
        yield replace(_watching(design, found, close, rules), runs=(*design.runs, *broken), mendings=0)
    elif not close and has_a_defect and _is_held_back(design, solution):
        yield replace(_from_there(design, found, solution), steps=design.steps + 1)  # it has further to go first
    elif close or has_a_defect:
        yield _watching(design, found, close, rules)


def _is_held_back(design: Transcription, solution: Solution) -> bool:
    """Whether another step would gain enough. At close passes the hold is firm, and its cost is most of that gain."""
    worth = _HELD_BACK_AT_PASSES if design.has_close_passes else _HELD_BACK
    return solution.values.get("held_back", 0) > worth and design.steps < _MOST_STEPS


def _runs(transfers: list[Transfer], rules: Rules, share: float = 0.0) -> tuple[Run, ...]:
    return tuple(run for each in rules.restrictions for run in each.runs(transfers[each.one], share))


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
    design: Transcription, found: list[Transfer], passive: Sequence[Bystander], rules: Rules
) -> Transcription | None:
    """With the burns moved beforehand, where the motion is linear enough for that."""
    if not (rules.separation or rules.restrictions):
        return None
    if any(each.revolutions > _MOST_SWERVED or not each.tariff.is_plain for each in found):
        return None
    if not (clear := swerved(found, passive, rules)):
        return None
    watched = tuple(each for each in passes(clear, rules.separation, passive) if each.is_near(rules))
    burns = tuple(each.burns for each in clear)
    if runs := _runs(clear, rules, NEAR):  # no other layout of burns would suit those limits better
        design = replace(design, runs=runs, own=burns)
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
            and len(burns.times) < (rules.most_burns or MOST_GROWN)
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
            design,
            burns=tuple(burns),
            layout=layout,
            watched=(),
            runs=(),
            rounding=ROUNDING,
            rounds=0,
            mendings=0,
            steps=0,
        )
