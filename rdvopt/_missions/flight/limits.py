"""A flight's limits along its path: where a flown one breaks them, and the samples at which a model imposes them."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import casadi
import numpy as np

from rdvopt._arrays import Array, Expression
from rdvopt._missions.breaches import Excess
from rdvopt._missions.coasts import coasted
from rdvopt._missions.courses import Course
from rdvopt._missions.flight.flying import Flown
from rdvopt._missions.flight.path import Passages
from rdvopt._missions.flight.sketch import STATE, TIME, Sketch, Watch
from rdvopt._missions.flight.statement import Coast, Lasting, Limit, Statement, Transferring
from rdvopt._missions.flight.transcription import Transcription
from rdvopt._missions.flight.transfers import states_in
from rdvopt._missions.offsets import seen_from
from rdvopt._missions.path_limits import tapered
from rdvopt._missions.thrust import equations
from rdvopt._missions.thrust.steering import Steering
from rdvopt._native.symbols import dense

_PER_RADIAN = 12
_MARGIN = 2e-5  # of a limit's size


class Breach(NamedTuple):
    fault: str
    watch: Watch
    is_a_fleets: bool
    """Whether the fleet of a transfer sees it too, and will mend it."""


def breaches(flown: Flown, others: Mapping[Statement, Flown], solved: Sketch) -> tuple[list[Breach], dict[str, float]]:
    """Also how near each limit comes to being broken."""
    flight, found, nearest = flown.flight, [], {}
    grids = {index: each.times(_PER_RADIAN) for index, each in flown.passages.items() if index < len(flight.segments)}
    for limit in flight.all_limits:
        name = limit.path.name
        other = others[limit.relative_to] if isinstance(limit.relative_to, Statement) else limit.relative_to
        excesses = {
            index: _excess_along(flown.passages[index], times, limit, other)
            for index, times in grids.items()
            if limit.holds_in(flight.segments[index])
        }
        size = limit.path.size if limit.is_sized else max((each.size for each in excesses.values()), default=1.0)
        nearest[name] = max((each.heights.max() for each in excesses.values()), default=-np.inf)
        for index, excess in excesses.items():
            is_a_fleets = isinstance(flight.segments[index], Transferring) and not isinstance(other, Flown)
            for times in excess.runs(size):
                watch = Watch(name, index, _shares(times, excess.times, solved.steerings.get(index)), times, size)
                found.append(Breach(excess.fault(flight.name, name, floor=flight.floor), watch, is_a_fleets))
    return found, nearest


def _excess_along(passages: Passages, times: Array, limit: Limit, other: Course | Flown | None) -> Excess:
    def excess(times: Array) -> Array:
        return limit.excess(times, passages.at(times)[:, :6], other.states if other else None)

    return Excess(excess, times, 4 if other else 2)


def _shares(times: Array, whole: Array, steering: Steering | None) -> Array:
    return _shares_of_sweep(steering, times) if steering else (times - whole[0]) / (np.ptp(whole) or 1)


def _shares_of_sweep(steering: Steering, times: Array) -> Array:
    longitudes = steering.longitudes
    return (np.interp(times, steering.states[:, equations.TIME], longitudes) - longitudes[0]) / np.ptp(longitudes)


def impose(own: Transcription, everyone: Mapping[Statement, Transcription]) -> None:
    model, flight = own.model, own.flight
    every_watch = [*_of_the_transfers(flight), *own.sketch.watches]
    for limit in flight.all_limits:
        if not (watches := [each for each in every_watch if each.limit == limit.path.name]):
            continue
        name, size, rows, labels = f"{flight.name}.{limit.path.name}", watches[-1].size, [], []
        segments = np.concatenate([np.full(len(each.shares), each.segment) for each in watches])
        shares, guesses = (np.concatenate([getattr(each, part) for each in watches]) for part in ("shares", "times"))
        times, states = _at_shares(own, f"{name}.samples", segments, shares)
        if isinstance(other := limit.relative_to, Course):
            theirs = other.expressions(model, f"{name}.other", casadi.vertcat(*times))
            states = list(map(seen_from, casadi.horzsplit(theirs.T), states))
        elif other:
            states = list(map(seen_from, _at_times(everyone[other], f"{name}.other", times, guesses), states))
        first = 0
        for watch in watches:
            run, first = slice(first, first + len(watch.shares)), first + len(watch.shares)
            margins = tapered(_MARGIN * size, watch.shares)
            excesses = limit.path.excesses(times[run], states[run])
            margins = margins if len(excesses) == len(margins) else np.minimum(margins[1:], margins[:-1])
            rows += [excess + margin for excess, margin in zip(excesses, margins.tolist(), strict=True)]
            labels += [f"{time:.0f} s" for time in watch.times[: len(excesses)]]
        if rows:
            model.subject_to(name, casadi.vertcat(*rows) <= 0, scale=size, labels=labels)


def _of_the_transfers(flight: Statement) -> Iterator[Watch]:
    """Their searches have found where they need limits imposed."""
    for index, segment in enumerate(flight.segments):
        if isinstance(segment, Transferring):
            for run in segment.runs:
                yield Watch(run.limit, index, run.times / segment.seed.span, run.times + segment.begins, run.size)


def _at_shares(
    own: Transcription, name: str, segments: Array, shares: Array, slides: Expression = None
) -> tuple[list[Expression], list[Expression]]:
    """The times and the states at shares of some segments. Under thrust they may slide."""
    points: dict[int, Expression] = {}
    for index in np.unique(segments).tolist():
        rows, segment = np.flatnonzero(segments == index).tolist(), own.flight.segments[index]
        if isinstance(segment, Transferring):
            fixed = segment.begins + segment.least * shares[rows]
            states = states_in(own.model, f"{name}_{index}", segment, fixed)
            found = casadi.horzsplit(casadi.horzcat(dense(fixed), states).T)
        elif isinstance(segment, Coast):
            times = segment.before.time + segment.duration * casadi.DM(shares[rows])
            found = casadi.horzsplit(casadi.horzcat(times, _coasting(own, f"{name}_{index}", index, times)).T)
        else:
            found = own.thrusts[index].partway(
                own.model, f"{name}_{index}", shares[rows], 0 if slides is None else slides[rows]
            )
        points |= zip(rows, found, strict=True)
    ordered = [points[row] for row in range(len(segments))]
    return [each[TIME] for each in ordered], [each[STATE] for each in ordered]


def _coasting(own: Transcription, name: str, index: int, times: Expression) -> Expression:
    """A row for each time, on from the point of this index."""
    flight, point = own.flight, own.flight.points[index]
    if index < len(flight.segments) and (course := getattr(flight.segments[index], "along", None)):
        return course.expressions(own.model, name, times)
    known = casadi.repmat(casadi.vertcat(point.state, point.time).T, times.numel(), 1)
    return coasted(own.model, name, flight.dynamics, casadi.horzcat(known, times - point.time))


def _at_times(other: Transcription, name: str, times: list[Expression], guesses: Array) -> list[Expression]:
    """Another flight's states, each in the segment that it is in at the guess of that time."""
    flight, model = other.flight, other.model
    lasting = np.array(
        [*(index for index, each in enumerate(flight.segments) if isinstance(each, Lasting)), len(flight.segments)]
    )
    segments = lasting[np.maximum(np.searchsorted(other.sketch.points[lasting, TIME], guesses) - 1, 0)]
    states: dict[int, Expression] = {}
    for index in np.unique(segments).tolist():
        rows = np.flatnonzero(segments == index)
        wanted = casadi.vertcat(*(times[row] for row in rows))
        if index in other.thrusts:  # where the time is a state, so the place that has it is an unknown
            slides = model.variable(f"{name}_{index}.slides", size=len(rows), guess=0, scale=1)
            shares = _shares_of_sweep(other.sketch.steerings[index], guesses[rows])
            reached, found = _at_shares(other, name, segments[rows], shares, slides)
            model.subject_to(
                f"{name}_{index}.times",
                casadi.vertcat(*reached) == wanted,
                scale=other.scales.time * other.scales.change,
            )
        elif index < len(flight.segments) and isinstance(segment := flight.segments[index], Transferring):
            near = np.clip(guesses[rows], segment.begins, segment.begins + segment.least)
            cases = casadi.horzcat(states_in(model, f"{name}_{index}.near", segment, near), dense(near), wanted - near)
            found = casadi.horzsplit(coasted(model, f"{name}_{index}", flight.dynamics, cases).T)
        else:
            found = casadi.horzsplit(_coasting(other, f"{name}_{index}", index, wanted).T)
        states |= zip(rows.tolist(), found, strict=True)
    return [states[row] for row in range(len(times))]
