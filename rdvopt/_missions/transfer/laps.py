"""The best burns in the secular model, over each whole number of laps that could pay."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rdvopt._clock import is_over
from rdvopt._missions.burns import Burns
from rdvopt._missions.transfer.evolution import evolved
from rdvopt._missions.transfer.placing import Placing
from rdvopt._missions.transfer.polishing import Candidate, cheapest, polished
from rdvopt._missions.transfer.rules import MOST_BURNS, Rules
from rdvopt._missions.transfer.secular import Secular
from rdvopt._missions.transfer.secular_steps import LONGITUDE

LARGE = 0.02  # of the orbital speed: beyond it a linear model may miss the best transfer
_CLOSE = 2e-5  # of a cost: a gain that is not worth looking for
_ROUNDS, _MOST_LAPS, _MOST_WAITS = 6, 30, 200
_AS_ESTIMATED, _PLAIN = 1.03, 0.45
_NEAR_THE_FLOOR = 0.012  # of its radius
_HOPELESS = 1.25  # a seed that costs this many times an optimum in hand


def best_burns(model: Secular, rules: Rules, has_free_phase: bool, drift: "Drift | None" = None) -> Candidate | None:
    """The optimum with a free phase comes first. No count of laps can beat it, and the best is one near its own.

    An estimate's `drift` spares that search if its cost is met, and otherwise the search for far routes.
    """
    if not drift:
        return _searched(model, rules, has_free_phase, seeks_routes=True)
    found = by_way_of(drift, model, rules)
    # Where the eccentricity takes much of the cost, the laps that turn it best may be far from the estimate's.
    if found and drift.mending < _PLAIN * drift.cost and found.cost < drift.cost * _AS_ESTIMATED + 1e-4 * model.speed:
        return found
    return cheapest(found, _searched(model, rules, has_free_phase, seeks_routes=False))


def _searched(model: Secular, rules: Rules, has_free_phase: bool, seeks_routes: bool) -> Candidate | None:
    loose, free = _loosened(rules), model.with_laps(None)
    ideal: Candidate | None = Candidate(free, Burns.of())
    if np.abs(free.outcome(Burns.of()).miss.value).max() > 1e-10:
        ideal = _improved(_from_the_cone(free, Burns.of(), loose), loose)
    best = _over_the_laps(ideal, rules, None) if ideal and not has_free_phase else _restricted(ideal, rules)
    if best and not (seeks_routes and _is_large(best)):
        return best
    found: list[Candidate] = []
    for seed in evolved(model, rules, has_free_phase):
        if best and (is_over() or seed.cost > _HOPELESS * best.cost):
            break
        if (local := polished(seed.model, seed.burns, loose)) and not _is_among(local, found):
            found.append(local)
            own = _restricted(local, rules)
            best = cheapest(best, own, _restricted(_improved(local, loose), rules, own or best))
    if has_free_phase or not best or is_over():
        return best
    better = _improved(polished(free, best.burns, loose), loose)
    if better and not (ideal and math.isclose(better.cost, ideal.cost, rel_tol=_CLOSE)):
        best = _over_the_laps(better, rules, best)
    for later in _after_other_waits(better) if better else ():
        best = _over_the_laps(later, rules, best)
    return best


class Drift(NamedTuple):
    """What an estimate says of a transfer between round orbits, in m/s."""

    mending: float
    """What it takes at both ends to mend the node and the eccentricity."""
    climb: float
    """Along the track, into the orbit in which it waits."""
    tilt: float
    """Likewise, of the inclination."""
    cost: float


def by_way_of(drift: Drift, model: Secular, rules: Rules) -> Candidate | None:
    """From two burns at the nodes into that orbit, and two out of it, with the laps that those make."""
    loose = _loosened(rules)
    speeds = [math.sqrt(model.mu / math.exp(each[0])) for each in (model.start, model.target)]
    inclinations = [2 * math.atan(math.hypot(*each[3:5])) for each in (model.start, model.target)]
    tilt = drift.tilt * model.axes[2, 2]  # the axes of an orbit that goes backward are upside down
    changes = (
        (drift.climb, tilt),
        (-np.diff(speeds)[0] - drift.climb, np.diff(inclinations)[0] * np.mean(speeds) - tilt),
    )
    burns = Burns.of()
    for (climb, tilt), time in zip(changes, (0.0, model.span), strict=True):
        [angle] = model.angles_at(burns, np.array([time]))
        if not math.isfinite(angle):
            return None
        state = model.outcome(burns.with_burn(angle)).states.value[-1]
        latitude = state[LONGITUDE] - math.atan2(state[4], state[3])
        nearest = (math.floor(latitude / math.pi) - 1) if time else math.ceil(latitude / math.pi)
        for crossing in (nearest, nearest + 1):
            burns = burns.with_burn(angle + math.pi * crossing - latitude, [0, climb / 2, (-1) ** crossing * tilt / 2])
    if not math.isfinite(laps := model.laps_of(burns)):
        return None
    model = model.with_laps(round(laps))
    if model.outcome(burns).lowest.value.min() < rules.lowest * (1 + _NEAR_THE_FLOOR):  # which no cone program sees
        return _restricted(polished(model, burns, loose), rules)
    return _restricted(_improved(_from_the_cone(model, burns, loose), loose), rules)


def _after_other_waits(ideal: Candidate) -> list[Candidate]:
    """The same burns some whole turns sooner or later, where that brings the phase nearest to the target's."""
    model, (angles, vectors) = ideal
    if model.oblateness or not len(angles):
        return []
    first, last = model.angles_at(Burns.of(), np.array([0, model.span]))
    turns = np.arange(math.ceil((first - angles[0]) / math.tau), (last - angles[0]) / math.tau)[:_MOST_WAITS]
    moved = (Burns(angles + math.tau * each, vectors) for each in turns if each)
    fitting = [each for each in moved if model.outcome(each).times.value[-1] < model.span + model.pace]
    return [
        Candidate(model, each)
        for each in sorted(fitting, key=lambda each: abs((model.laps_of(each) + 0.5) % 1 - 0.5))[:2]
    ]


def bettered(found: Candidate, rules: Rules) -> Candidate | None:
    """Other burns with the same laps, if any are cheaper."""
    return _restricted(_improved(found, _loosened(rules)), rules, found)


def _loosened(rules: Rules) -> Rules:
    """Without those that a cone program cannot keep."""
    return rules._replace(most_burns=None, min_burn=0.0, spacing=rules.spacing if rules.max_burn else 0.0)


def _is_large(candidate: Candidate) -> bool:
    """Over many laps a large transfer between like orbits is still best found from the linear model."""
    model = candidate.model
    is_long = model.span > 30 * math.tau * model.pace
    return candidate.cost > LARGE * model.speed * (8 if is_long else 1)


def _is_among(candidate: Candidate, others: list[Candidate]) -> bool:
    return any(math.isclose(candidate.cost, each.cost, rel_tol=1e-6) for each in others)


def _over_the_laps(ideal: Candidate, rules: Rules, best: Candidate | None) -> Candidate | None:
    """Both ways from the ideal's own, until the cost with any number of burns has twice been too high."""
    loose, own = _loosened(rules), ideal.model.laps_of(ideal.burns)
    toward = 1 if own < round(own) else -1
    for way, first in ((toward, round(own)), (-toward, round(own) - toward)):
        before, rises = ideal, 0
        for laps in range(first, first + way * _MOST_LAPS, way):
            if best and (is_over() or best.cost < ideal.cost * (1 + _CLOSE)):
                return best
            model = ideal.model.with_laps(laps)
            found = _from_the_cone(model, before.burns, loose)
            if not found or _is_large(found):
                found = cheapest(found, polished(model, _with_phasing(before), loose))
            if found and not (best and found.cost > 1.1 * best.cost):
                found = _improved(found, loose, ideal.cost)
            if found and not (best and found.cost > best.cost * (1 - _CLOSE)):
                best, before, rises = cheapest(best, _restricted(found, rules, best)), found, 0
                continue
            rises += 2 if found and best and found.cost > 1.02 * best.cost else 1
            if rises >= 2:
                break
    return best


def _with_phasing(candidate: Candidate) -> Burns:
    """With a small burn at the start, which has the longest say in the phase."""
    burns = candidate.burns
    return burns.with_burn(0.0, [0, 0.005 * burns.delta_v, 0]) if burns.times.min(initial=np.inf) > 0.1 else burns


def _from_the_cone(model: Secular, burns: Burns, rules: Rules) -> Candidate | None:
    """Linearised again about its own answer, until that is near enough to polish."""
    before = math.inf
    for _ in range(_ROUNDS):
        placing = Placing.about(model, burns, rules)
        if not (found := placing and placing.cheapest(rules)):
            break
        burns, change, before = found, abs(found.delta_v - before), found.delta_v
        if change < 0.02 * before or before > model.speed:
            break
    return polished(model, burns, rules) if before < math.inf else None


def _improved(best: Candidate | None, rules: Rules, least: float = 0.0) -> Candidate | None:
    """Until the cone program about the burns finds no better places for them."""
    for _ in range(_ROUNDS):
        if not best or is_over() or best.cost < least * (1 + _CLOSE):
            break
        model, burns = best
        placing = Placing.about(model, burns, rules)
        if not (other := placing and placing.cheapest(rules)) or other.delta_v > best.cost * (1 - _CLOSE):
            break
        found = polished(model, other, rules)
        if not found or found.cost > best.cost * (1 - _CLOSE):  # too far for the linear model: go part of the way
            found = cheapest(found, polished(model, _blended(burns, other), rules))
        if not found or found.cost > best.cost * (1 - _CLOSE):
            return cheapest(best, found)
        best = found
    return best


def _blended(burns: Burns, other: Burns, share: float = 0.15) -> Burns:
    both = Burns(np.r_[burns.times, other.times], np.vstack([(1 - share) * burns.vectors, share * other.vectors]))
    return both.merged(0.05)


def _restricted(found: Candidate | None, rules: Rules, rival: Candidate | None = None) -> Candidate | None:
    """Within the rules that were loosened, unless that cannot beat a rival."""
    if not found or (rival and found.cost > rival.cost * (1 - _CLOSE)):
        return None
    model, burns = found
    is_spaced = (np.diff(model.outcome(burns).times.value) >= rules.spacing * (1 - 1e-4)).all()
    if len(burns.times) <= (rules.most_burns or MOST_BURNS) and (burns.sizes >= rules.min_burn).all() and is_spaced:
        return found
    best = None
    for seed in _fewer(found, rules):
        best = cheapest(best, polished(model, _raised(seed, rules.min_burn), rules))
        if best and (is_over() or best.cost < found.cost * (1 + _CLOSE)):
            break
    return best


def _fewer(found: Candidate, rules: Rules) -> Iterator[Burns]:
    model, burns = found
    most = min(len(burns.times), rules.most_burns or MOST_BURNS)
    least = min(max(int((burns.sizes >= rules.min_burn).sum()), 2), most)
    placing = Placing.about(model, burns, rules._replace(max_burn=None))
    for count in range(most, least - 1 - bool(rules.spacing and most > 2), -1):
        largest = np.argsort(-burns.sizes)[: count + 1]
        for kept in itertools.islice(itertools.combinations(largest, count), 3):
            yield Burns(*(part[np.sort(kept)] for part in burns))
        yield from placing.choices(burns, count, rules, 3) if placing else ()


def _raised(burns: Burns, least: float) -> Burns:
    return Burns(burns.times, burns.vectors * np.maximum(least / (burns.sizes + 1e-300), 1)[:, np.newaxis])
