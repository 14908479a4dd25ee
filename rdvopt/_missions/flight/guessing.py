"""A flight's first guesses, leg by leg: a beam of the cheapest sketches is carried from each meeting to the next."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rdvopt._algebra.model import Model, at_the_guess, is_known
from rdvopt._arrays import Array, StatesAt
from rdvopt._errors import InfeasibleError
from rdvopt._missions.courses import Coasting, Course, GivenState
from rdvopt._missions.flight import lambert_guesses, thrust_guesses
from rdvopt._missions.flight.legs import Leg
from rdvopt._missions.flight.sketch import STATE, TIME, Sketch
from rdvopt._missions.flight.statement import Impulse, Meeting, Segment, Statement, Thrust, Transferring
from rdvopt._missions.offsets import beside
from rdvopt._missions.thrust.search import unwrapped
from rdvopt._models.equinoctial import axes_between, state_of
from rdvopt._units import time_unit

_BEAM, _KEPT = 8, 4
_NUDGE = 0.01  # of the speed: the burns of a leg with no target, so that they have a direction


def sketches(model: Model, flight: Statement, everyone: list[Statement], is_hurried: bool) -> list[Sketch]:
    """The likeliest first."""
    _refuse_if_too_long(flight)
    beam = [Sketch(at_the_guess(model, flight.start.column)[np.newaxis], is_close=True)]
    is_sure = is_known(model, flight.start.column)
    for first, last, meeting in _legs(flight, everyone):
        target, is_exact = _target(model, flight, last, meeting, everyone)
        latest = flight.span - sum(each.least for each in flight.lasting(last))
        is_a_flyby = bool(meeting and meeting.is_a_flyby)
        leg = Leg(model, flight, flight.segments[first:last], target, is_a_flyby, latest, is_hurried)
        is_last = not any(isinstance(each, Impulse | Thrust) for each in flight.segments[last:])
        found = [each for sketch in beam for each in _extended(leg, sketch, is_sure and is_exact and is_last, is_last)]
        if not found:
            raise InfeasibleError(f"No way was found for {flight.name} with these revolutions and dates.", proved=False)
        beam = sorted(found, key=lambda each: each.cost * (not is_hurried))[: _KEPT if is_last else _BEAM]
        is_sure = is_sure and not any(isinstance(each, Impulse | Thrust) for each in leg.segments)
    return beam


def _refuse_if_too_long(flight: Statement) -> None:
    needed = sum(each.least for each in flight.lasting())
    if needed > flight.span * (1 + 1e-12):
        unit, name = time_unit(needed)
        lasts, takes = (f"{time / unit:.6g} {name}" for time in (flight.span, needed))
        raise InfeasibleError(f"The window is too short: it lasts {lasts}, and {flight.name} takes at least {takes}.")


def _legs(flight: Statement, everyone: list[Statement]) -> Iterator[tuple[int, int, Meeting | None]]:
    """The first segment of each and the one after its last, and its meeting, which may be another flight's."""
    ends: dict[int, Meeting | None] = {len(flight.segments): None}
    for other in everyone:
        ends |= {each.their_segments: each for each in _meetings(other) if each.target is flight}
    ends |= {index + 1: each for index, each in enumerate(flight.segments) if isinstance(each, Meeting)}
    edges = sorted(ends.keys() - {0})
    return zip([0, *edges], edges, map(ends.get, edges), strict=False)


def _meetings(flight: Statement) -> list[Meeting]:
    return [each for each in flight.segments if isinstance(each, Meeting)]


def _extended(leg: Leg, sketch: Sketch, is_all_known: bool, is_last: bool) -> list[Sketch]:
    kinds = {type(each) for each in leg.segments}
    if leg.target and Thrust in kinds:
        return thrust_guesses.guesses(leg, sketch, is_all_known)
    if leg.target and Impulse in kinds:
        return lambert_guesses.guesses(leg, sketch, _KEPT if is_last else _BEAM)
    if Transferring in kinds or (not leg.ranges().any() and Impulse not in kinds):
        return [leg.unsteered(sketch, 0, leg.shared_out(0, 0))]
    point = sketch.points[-1]
    burns = dict.fromkeys(range(len(leg.segments)), _NUDGE * point[STATE][3:])
    least, room = leg.ranges()[0].sum(), leg.latest - point[TIME]
    most = min(leg.ranges()[1].sum(), room)
    orbit = math.tau * math.sqrt(np.linalg.norm(point[1:4]) ** 3 / leg.flight.dynamics.body.mu)
    totals = dict.fromkeys([min(most, least + orbit / 2), most] if kinds & {Impulse, Thrust} or leg.target else [most])
    return [replace(leg.unsteered(sketch, 0, leg.shared_out(each, 0), burns), is_close=False) for each in totals]


def _target(
    model: Model, flight: Statement, end: int, meeting: Meeting | None, everyone: list[Statement]
) -> tuple[StatesAt | None, bool]:
    """Where a leg is to end, and whether that is more than a guess."""
    if meeting is None:
        return None, False
    offset, other = at_the_guess(model, meeting.offset), meeting.target
    if isinstance(other, Course):
        is_exact = is_known(model, meeting.offset) and not (
            isinstance(other, GivenState) and not is_known(model, other.state)
        )
        return lambda times: beside(other.states(times), offset), is_exact
    their_end = meeting.their_segments
    if other is flight:
        other = next(each for each in everyone if meeting in each.segments)
        their_end, offset = other.segments.index(meeting), -offset
    (ours, are_we_free), (theirs, are_they_free) = _anchor(flight, end), _anchor(other, their_end)
    if not are_they_free:
        return lambda times: beside(theirs.states(times), offset), False
    return _midway(ours, theirs, flight).states if are_we_free else None, False


def _anchor(flight: Statement, end: int) -> tuple[Course, bool]:
    """What a flight last was with before a point of it, or is to be with there; and whether it has since moved off."""
    segments: list[Segment] = flight.segments
    while end < len(segments) and isinstance(segments[end], Meeting):
        end += 1
    is_free = False
    for each in reversed(segments[:end]):
        if isinstance(each, Meeting) and isinstance(each.target, Course):
            return each.target, is_free
        is_free = is_free or isinstance(each, Impulse | Thrust)
    return flight.origin, is_free


def _midway(one: Course, other: Course, flight: Statement) -> Course:
    """An orbit halfway between two, which ends the window halfway between where they would."""
    mu, span = flight.dynamics.body.mu, flight.span
    axes = axes_between(*sorted((each.states(np.zeros(1))[0] for each in (one, other)), key=tuple))
    ends: Array = np.array([unwrapped(each.states, axes, mu, span, span)(span) for each in (one, other)])
    ends[:, 5] = np.unwrap(ends[:, 5])
    return Coasting("", flight.dynamics, state_of(ends.mean(axis=0), axes, mu), span)
