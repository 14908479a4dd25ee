"""First guesses for a leg with thrust: one spiral from its first thrust to its last."""

from dataclasses import replace

import numpy as np

from rdvopt._algebra.model import at_the_guess, is_known
from rdvopt._arrays import Array
from rdvopt._clock import is_over
from rdvopt._errors import InputError
from rdvopt._missions.flight.legs import Leg
from rdvopt._missions.flight.sketch import MASS, TIME, Sketch
from rdvopt._missions.flight.statement import Coast, Impulse, Thrust
from rdvopt._missions.thrust import equations
from rdvopt._missions.thrust.search import best_spirals, unwrapped
from rdvopt._missions.thrust.spiral import Goal, Spiral, Task
from rdvopt._missions.thrust.steering import Profile
from rdvopt._models.equinoctial import axes_between, state_of

_IN_DOUBT = 4e-3  # an overload that may be no more than what the spiral's steps lose
_FAR_OFF = 0.2  # a miss, as a share of the delta-v
_IMPULSIVE = 1e-4  # radians of orbit under thrust
_NOTHING = 1e-7  # of the speed
_NEAR_TIE = 1.012


def guesses(leg: Leg, sketch: Sketch, is_all_known: bool) -> list[Sketch]:
    """The best, and those that may yet beat it. It `is_all_known` if the leg's ends are no mere guesses."""
    thrusts = [index for index, each in enumerate(leg.segments) if isinstance(each, Thrust)]
    first, last = thrusts[0], thrusts[-1] + 1
    waits = 0
    while isinstance(leg.segments[waits], Coast):
        waits += 1
    if waits < first:  # a burn comes first, whose time is left to the solver
        sketch = leg.unsteered(sketch, 0, leg.shared_out(0, 0, first))
    task = _task(leg, sketch, first, last, may_wait=waits == first)
    spirals = [each for each in best_spirals(task) if np.isfinite(each.miss)]
    is_all_known = is_all_known and not leg.is_a_flyby and not any(isinstance(each, Impulse) for each in leg.segments)
    is_all_known = is_all_known and last == first + 1 and is_known(leg.model, leg.segments[first].engine)  # type: ignore[attr-defined]
    if spirals and is_all_known:
        _refuse_if_impulsive(leg, spirals[0])
    found = []
    for spiral in (each for each in spirals if each.merit <= _NEAR_TIE * spirals[0].merit):
        before = (
            leg.unsteered(sketch, 0, leg.shared_out(spiral.dates[0] - sketch.points[-1, TIME], 0, first))
            if waits == first
            else sketch
        )
        steered = _along(leg, before, spiral, first, last, is_all_known)
        whole = leg.unsteered(steered, last, leg.shared_out(0, last))
        found.append(replace(whole, shortfall=_shortfall(leg, spiral) if is_all_known else None))
    return found


def _task(leg: Leg, sketch: Sketch, first: int, last: int, may_wait: bool) -> Task:
    segment, point, flight = leg.segments[first], sketch.points[-1], leg.flight
    assert isinstance(segment, Thrust)
    assert leg.target is not None
    latest = leg.latest - leg.ranges(last)[0].sum()
    least, most = leg.ranges(first, last).sum(axis=1)
    departures = point[TIME] + leg.ranges(0, first).sum(axis=1) * may_wait
    departures[1] = max(min(departures[1], latest - least), departures[0])
    arrivals = np.minimum([departures[0] + least, departures[1] + most], max(latest, departures[0] + least))
    origin, mu = leg.origin(sketch, 0 if may_wait else first), flight.dynamics.body.mu
    axes = axes_between(origin(departures[:1])[0], leg.target(arrivals[1:])[0])
    thrust, exhaust_velocity = at_the_guess(leg.model, segment.engine)
    return Task(
        equations.equations_for(flight.dynamics, flight.span),
        axes,
        unwrapped(origin, axes, mu, departures[0], departures[1]),
        unwrapped(leg.target, axes, mu, arrivals[0], arrivals[1]),
        point[MASS],
        thrust,
        exhaust_velocity,
        (departures[0], departures[1]),
        (least, most),
        arrivals[1],
        segment.sweeps if last == first + 1 else (0.0, np.inf),
        Goal.TIME if leg.is_hurried else Goal.PROPELLANT,
    )


def _along(leg: Leg, sketch: Sketch, spiral: Spiral, first: int, last: int, is_close: bool) -> Sketch:
    """With the segments from the first thrust to the last, each on its share of the spiral."""
    from scipy.interpolate import PchipInterpolator

    profile, states = Profile.of(spiral), spiral.states
    times = spiral.dates[0] + np.r_[0, np.cumsum(leg.shared_out(np.ptp(spiral.dates), first, last))]
    longitudes = np.interp(times, np.maximum.accumulate(states[:, equations.TIME]), profile.longitudes)
    longitudes[[0, -1]] = profile.longitudes[[0, -1]]
    ends: Array = PchipInterpolator(profile.longitudes, states)(longitudes[1:])
    points = np.c_[times[1:], state_of(ends[:, :6], profile.axes, spiral.task.equations.mu), ends[:, equations.MASS]]
    offset, steerings, profiles = len(sketch.points) - 1, dict(sketch.steerings), dict(sketch.profiles)
    for index in range(last - first):
        if is_close:
            steerings[offset], profiles[offset] = profile.bang_bang(), profile
        elif isinstance(leg.segments[first + index], Thrust):
            steerings[offset + index] = profile.throttled(*longitudes[index : index + 2])
    cost = sketch.cost + (spiral.merit if spiral.task.goal is Goal.PROPELLANT else spiral.delta_v)
    return Sketch(np.vstack([sketch.points, points]), steerings, profiles, cost, is_close=sketch.is_close and is_close)


def _shortfall(leg: Leg, spiral: Spiral) -> str | None:
    task, name = spiral.task, leg.flight.name
    if spiral.overload > max(_IN_DOUBT, 3 * spiral.miss) and spiral.miss < _FAR_OFF:
        return (
            f"There is too little thrust for {name} to arrive in time: it would take about "
            f"{task.thrust * (1 + spiral.overload):.3g} N, and there are {task.thrust:.4g} N."
        )
    if spiral.miss >= _FAR_OFF and not is_over():
        return f"No way was found for {name} to arrive by thrust: allow other dates or revolutions, or more thrust."
    return None


def _refuse_if_impulsive(leg: Leg, spiral: Spiral) -> None:
    task, first = spiral.task, spiral.states[0]
    pace = task.equations.scales(first)[equations.TIME]
    burning = (task.mass - spiral.states[-1, equations.MASS]) * task.exhaust_velocity / task.thrust
    if spiral.is_met and burning < _IMPULSIVE * pace and spiral.delta_v > _NOTHING * np.exp(first[0]) / pace:
        raise InputError(
            f"max_thrust: {task.thrust:.4g} N is so much that {leg.flight.name} would burn for only {burning:.3g} s "
            'in all. Those are impulses: use problem = "formation", or a Flight with burns.'
        )
