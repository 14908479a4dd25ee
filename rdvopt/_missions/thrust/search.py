"""The dates and the count of revolutions that are worth a spiral."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rdvopt._arrays import Array
from rdvopt._clock import is_over
from rdvopt._errors import InputError
from rdvopt._missions.thrust.equations import LONGITUDE, TIME
from rdvopt._missions.thrust.spiral import Goal, Spiral, Task, descended, straight_line
from rdvopt._models.equinoctial import elements_of, seconds_per_radian

_ROUGH, _FINE = 2e-3, 1e-4  # the share of the cost that a round may still promise
_NEAR_TIE = 1.02
_LEAST_SWEEP = 1e-3
_MOST_DATES, _DATES_FOLLOWED = 48, 3
_MOST_REVOLUTIONS = 250
_MOST_SAMPLES = 30_000


def unwrapped(
    states_at: Callable[[Array], Array], axes: Array, mu: float, first: float, last: float
) -> Callable[[float], Array]:
    """An object's elements as a function of a time in a range, with a longitude that counts on."""
    from scipy.interpolate import CubicSpline

    elements = elements_of(states_at(np.array([first])), axes, mu)[0]
    if last <= first:
        return lambda time: elements
    quickest = math.sqrt(math.exp(3 * elements[0]) / mu) / (1 + math.hypot(*elements[1:3])) ** 2
    times = np.linspace(first, last, int(np.clip(4 * (last - first) / quickest, 8, _MOST_SAMPLES)))
    table = elements_of(states_at(times), axes, mu)
    table[:, LONGITUDE] = np.unwrap(table[:, LONGITUDE])
    return CubicSpline(times, table)


def best_spirals(task: Task) -> list[Spiral]:
    """In order of merit. There are none if no count of revolutions fits the dates."""
    found = [each for dates in _promising_dates(task) for each in _over_the_laps(task, *dates)]
    found.sort(key=_merit)
    ties = [each for each in found if each.merit <= _NEAR_TIE * found[0].merit]
    return sorted([_polished(each) for each in ties] + found[len(ties) :], key=_merit)


def _polished(spiral: Spiral) -> Spiral:
    finer = descended(spiral, 40, _FINE)
    return finer if finer.is_met or finer.miss < spiral.miss else spiral


def _merit(spiral: Spiral) -> float:
    return spiral.merit * (1 if spiral.is_met else 1e6)


def _promising_dates(task: Task) -> list[tuple[float, float]]:
    """For the least propellant the longest flight is the best, since it may end with a coast beside the target."""
    first, last = task.departures[0], min(task.departures[1], task.latest - task.durations[0])
    if task.goal is Goal.PROPELLANT and task.sweeps[1] == math.inf:
        last = max(min(last, task.latest - task.durations[1]), first)
    paces = (task.equations.scales(end)[TIME] for end in task.ends(first, first + task.durations[0], 0))
    departures = np.linspace(first, last, min(math.ceil(1.5 * (last - first) / min(paces)), _MOST_DATES) + 1).tolist()
    duration = _least_duration(task, first) if task.goal is Goal.TIME else task.durations[1]
    dates = [(each, min(each + duration, task.latest)) for each in departures if each < task.latest]
    if len(dates) == 1:
        return dates
    merits = np.array([_glanced(task, *each) for each in dates])
    beside = np.r_[np.inf, merits, np.inf]
    dips = np.flatnonzero((merits <= beside[:-2]) & (merits <= beside[2:]))
    return [
        dates[each] for each in dips[np.argsort(merits[dips])][:_DATES_FOLLOWED] if merits[each] <= 1.5 * merits.min()
    ]


def _glanced(task: Task, departure: float, arrival: float) -> float:
    goal = Goal.THRUST if task.goal is Goal.TIME else task.goal
    if is_over() or not (start := _start(task, departure, arrival, _likeliest_laps(task, departure, arrival))):
        return math.inf
    return descended(replace(start, task=replace(task.at(*start.dates), goal=goal)), 4, 10 * _ROUGH).merit


def _least_duration(task: Task, departure: float) -> float:
    """Roughly: where the thrust that a fixed duration needs is that which there is."""
    longest = min(task.durations[1], task.latest - departure)
    first, last = task.ends(departure, departure + task.durations[0], 0)
    paces = [task.equations.scales(end)[TIME] for end in (first, last)]
    speed = math.sqrt(task.equations.mu / math.exp((first[0] + last[0]) / 2))
    delta_v = speed * np.linalg.norm((last - first)[:5] * [0.5, 0.65, 0.65, math.pi, math.pi])
    duration = max(
        task.mass * task.exhaust_velocity / task.thrust * -math.expm1(-delta_v / task.exhaust_velocity), min(paces)
    )
    for _ in range(6):
        duration = min(max(duration, task.durations[0]), longest)
        if not np.isfinite(needed := _glanced(task, departure, departure + duration)):
            break
        longer = duration * min(max(needed, 0.2), 8) ** 0.6
        if abs(longer - duration) < min(min(paces), 0.2 * duration) or (duration == longest and needed > 1):
            break
        duration = longer
    return min(max(duration, task.durations[0]), longest)


def _over_the_laps(task: Task, departure: float, arrival: float) -> list[Spiral]:
    """From the count whose straight line takes the right time, both ways for as long as that pays."""
    likeliest = _likeliest_laps(task, departure, arrival)
    found: list[Spiral] = []
    for way, first in ((1, likeliest), (-1, likeliest - 1)):
        for laps in range(first, first + 1000 * way, way):
            best = min(map(_merit, found), default=math.inf)
            if (found and is_over()) or not (start := _start(task, departure, arrival, laps)):
                break
            if found and _is_out_of_reach(start, min(found, key=_merit)):
                break
            found.append(descended(start, 40, _ROUGH, beyond=_NEAR_TIE * best))
            if _merit(found[-1]) > best:
                break
    return found


def _is_out_of_reach(start: Spiral, best: Spiral) -> bool:
    """Whether it would take a far larger or smaller orbit than the best's delta-v could buy, and then leave."""
    if not best.is_met or best.overload > 0 or start.task.goal is not Goal.PROPELLANT:
        return False
    mu, states = start.task.equations.mu, start.states
    seconds = straight_line(states[0], states[-1], len(states), mu)[1][-1]
    speeds = np.sqrt(mu / np.exp(states[[0, -1], 0]))
    eccentricity = min(np.hypot(states[:, 1], states[:, 2]).max(), 0.99)
    needed = abs((seconds / np.ptp(start.dates)) ** (1 / 3) - 1) * speeds.mean() * (1 - eccentricity)
    return bool(needed > 1.2 * best.delta_v)


def _likeliest_laps(task: Task, departure: float, arrival: float) -> int:
    mu, (first, last) = task.equations.mu, task.ends(departure, arrival, 0)
    bare = (last - first)[LONGITUDE]
    line = np.linspace(first, last, 50)
    line[:, LONGITUDE] = np.arange(50) * 2.4  # all round the orbit, evenly
    paces = seconds_per_radian(line, mu)
    sweep = np.clip((arrival - departure) / np.minimum(paces, 30 * np.median(paces)).mean(), *task.sweeps)
    near = round((sweep - bare) / math.tau) + np.arange(-2, 3)
    sweeps = bare + math.tau * near
    allowed = near[(sweeps > max(task.sweeps[0], _LEAST_SWEEP)) & (sweeps < task.sweeps[1])].tolist()

    def misfit(laps: int) -> float:
        steps = 16 * (2 + int(sweep / math.tau))
        return abs(
            math.log(straight_line(*task.ends(departure, arrival, laps), steps, mu)[1][-1] / (arrival - departure))
        )

    return min(allowed, key=misfit, default=int(near[2]))


def _start(task: Task, departure: float, arrival: float, laps: int) -> Spiral | None:
    """With the nearest arrival at which its sweep is allowed, if there is one."""
    earliest, latest = departure + task.durations[0], min(departure + task.durations[1], task.latest)
    others = np.linspace(earliest, latest, 200 * (latest > earliest))
    for each in [arrival, *others[np.argsort(np.abs(others - arrival))].tolist()]:
        first, last = task.ends(departure, each, laps)
        if (revolutions := (last - first)[LONGITUDE] / math.tau) > _MOST_REVOLUTIONS:
            raise InputError(
                f"The thrust would last about {revolutions:.0f} revolutions, and the limit is {_MOST_REVOLUTIONS}."
            )
        if max(task.sweeps[0], _LEAST_SWEEP) < (last - first)[LONGITUDE] < task.sweeps[1] and each > departure:
            return Spiral.straight(task, departure, each, laps)
    return None
