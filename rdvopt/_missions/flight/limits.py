"""A flight's limits along its path: where a flown one breaks them, and the samples at which a model imposes them."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import casadi
import numpy as np

from rdvopt._arrays import Array, Expression
from rdvopt._missions.flight.coasts import coasted
from rdvopt._missions.flight.courses import Course, seen_from
from rdvopt._missions.flight.flying import Flown
from rdvopt._missions.flight.sketch import STATE, TIME, Sketch, Watch
from rdvopt._missions.flight.statement import Coast, Lasting, Limit, Statement, Transferring
from rdvopt._missions.flight.transcription import Transcription
from rdvopt._missions.flight.transfers import states_in
from rdvopt._missions.path_limits import PathLimit
from rdvopt._missions.thrust import equations
from rdvopt._missions.thrust.steering import Steering
from rdvopt._models import scan
from rdvopt._native.symbols import dense

_PER_RADIAN = 12
_TOLERANCE, _MARGIN = 1e-6, 2e-5  # of a limit's size
_SAMPLES = 7  # across a breach


class Breach(NamedTuple):
    fault: str
    watch: Watch


def all_limits(flight: Statement) -> list[Limit]:
    floor = flight.dynamics.body.radius + flight.floor
    altitude = PathLimit("altitude", lambda time, position, velocity: casadi.norm_2(position) >= floor, floor / 20 or 1)
    return [Limit(altitude, None, None), *flight.limits]


def breaches(flown: Flown, others: Mapping[Statement, Flown], solved: Sketch) -> tuple[list[Breach], dict[str, float]]:
    """Also how near each limit comes to being broken."""
    flight, found, nearest = flown.flight, [], {}
    grids = {index: each.times(_PER_RADIAN) for index, each in flown.passages.items() if index < len(flight.segments)}
    for limit in all_limits(flight):
        own = {
            index: times
            for index, times in grids.items()
            if limit.during is None or flight.segments[index] in limit.during
        }
        scans = [_Scan(limit, flown, others, index, times) for index, times in own.items()]
        size = limit.path.size if limit.is_sized else max((each.size for each in scans), default=1.0)
        nearest[limit.path.name] = max((each.heights.max() for each in scans), default=-np.inf)
        found += [breach for each in scans for breach in each.breaches(size, solved)]
    return found, nearest


class _Scan:
    """One limit along one passage."""

    def __init__(self, limit: Limit, flown: Flown, others: Mapping[Statement, Flown], index: int, times: Array) -> None:
        self._limit, self._flown, self._index, self._times = limit, flown, index, times
        self._other = others[limit.relative_to] if isinstance(limit.relative_to, Statement) else limit.relative_to
        self.size = float(np.abs(self._excess(times)).max()) or 1.0
        self.peaks, self.heights = scan.peaks(self._excess, times, 4 if self._other else 2)

    def breaches(self, size: float, solved: Sketch) -> Iterator[Breach]:
        name, flight, (first, last) = self._limit.path.name, self._flown.flight, self._times[[0, -1]]
        if self.heights.max() <= _TOLERANCE * size:
            return
        nodes = np.union1d(self._times, self.peaks)
        edges = np.r_[first, scan.zeros(self._excess, nodes), last]
        spans = {int(np.clip(np.searchsorted(edges, peak), 1, len(edges) - 1)) for peak in self.peaks[self.heights > 0]}
        worst = self.heights.argmax()
        what = f"breaks its limit {name!r} by {self.heights[worst]:.4g} (in SI)"
        altitude = flight.floor - self.heights[worst]
        if name == "altitude":
            what = "passes through the body" if altitude < 0 else f"comes down to {altitude:.6g} m"
        fault = f"{flight.name} {what}, {self.peaks[worst]:.0f} s into the window."
        for span in sorted(spans):
            start, end = edges[span - 1 : span + 1]
            count = _SAMPLES + np.count_nonzero((self._times > start) & (self._times < end)) // 2 * 2
            times = np.unique(np.clip(start + (end - start) * np.linspace(-0.1, 1.1, count), first, last))
            steering = solved.steerings.get(self._index)
            shares = _shares_of_sweep(steering, times) if steering else (times - first) / (last - first or 1)
            yield Breach(fault, Watch(name, self._index, shares, times, size))

    def _excess(self, times: Array) -> Array:
        states = self._flown.passages[self._index].at(times)[:, :6]
        states = seen_from(self._other.states(times), states) if self._other else states
        return np.nan_to_num(self._limit.path.excess(times, states), nan=1e300)


def _shares_of_sweep(steering: Steering, times: Array) -> Array:
    longitudes = steering.longitudes
    return (np.interp(times, steering.states[:, equations.TIME], longitudes) - longitudes[0]) / np.ptp(longitudes)


def impose(own: Transcription, everyone: Mapping[Statement, Transcription]) -> None:
    model, flight = own.model, own.flight
    for limit in all_limits(flight):
        if not (watches := [each for each in own.sketch.watches if each.limit == limit.path.name]):
            continue
        name, size, rows, labels = f"{flight.name}.{limit.path.name}", watches[-1].size, [], []
        segments = np.concatenate([np.full(len(each.shares), each.segment) for each in watches])
        shares, guesses = (np.concatenate([getattr(each, part) for each in watches]) for part in ("shares", "times"))
        times, states = _at_shares(own, f"{name}.samples", segments, shares)
        if isinstance(other := limit.relative_to, Course):
            states = list(
                map(
                    seen_from,
                    casadi.horzsplit(other.expressions(model, f"{name}.other", casadi.vertcat(*times)).T),
                    states,
                )
            )
        elif other:
            states = list(map(seen_from, _at_times(everyone[other], f"{name}.other", times, guesses), states))
        first = 0
        for watch in watches:
            run, first = slice(first, first + len(watch.shares)), first + len(watch.shares)
            # None is kept at a segment's ends, which may be given and lie on the limit.
            margins = _MARGIN * size * np.minimum(20 * np.minimum(watch.shares, 1 - watch.shares), 1) ** 2
            excesses = limit.path.excesses(times[run], states[run])
            margins = margins if len(excesses) == len(margins) else np.minimum(margins[1:], margins[:-1])
            rows += [excess + margin for excess, margin in zip(excesses, margins.tolist(), strict=True)]
            labels += [f"{time:.0f} s" for time in watch.times[: len(excesses)]]
        if rows:
            model.subject_to(name, casadi.vertcat(*rows) <= 0, scale=size, labels=labels)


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
