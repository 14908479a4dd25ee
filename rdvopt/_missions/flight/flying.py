"""A flight's answer flown end to end. Only a leg that leaves a rendezvous starts afresh, from that object's state."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rdvopt._arrays import Array
from rdvopt._framework.plan import Optimum
from rdvopt._missions.courses import Coasting, Followed, Planet
from rdvopt._missions.flight.path import ACCURACY, Passage, Passages, Piecewise, along
from rdvopt._missions.flight.sketch import MASS, STATE, TIME, Sketch
from rdvopt._missions.flight.statement import Coast, Impulse, Meeting, Statement, Thrust, Transferring
from rdvopt._missions.manoeuvres import Manoeuvre
from rdvopt._missions.thrust.equations import equations_for
from rdvopt._missions.thrust.history import history
from rdvopt._missions.thrust.transcription import steering_in
from rdvopt._models.dynamics import Dynamics
from rdvopt._models.local_frames import rtn_axes


@dataclass(eq=False)
class Flown:
    flight: Statement
    solved: Array
    """The model's points."""
    points: list[Array] = field(default_factory=list)
    """The same as flown, and at a meeting before it starts afresh."""
    passages: dict[int, Passages] = field(default_factory=dict)
    """By segment. After the last comes one of no length."""
    burns: list[Manoeuvre] = field(default_factory=list)
    thrusts: dict[int, Array] = field(default_factory=dict)
    delta_v: float = 0.0

    @property
    def all_passages(self) -> list[Piecewise]:
        return [each for own in self.passages.values() for each in own]

    def states(self, times: Array) -> Array:
        """After its end it coasts on."""
        return along(self.all_passages, times)[:, :6]


def fly(flight: Statement, sketch: Sketch, values: Optimum) -> Flown:
    solved, dynamics = np.array(values[f"{flight.name}.points"]), flight.dynamics.replace(tolerance=ACCURACY)
    solved[:, TIME] = np.maximum.accumulate(solved[:, TIME])
    flown, point = Flown(flight, solved, [solved[0]]), solved[0]
    for index, segment in enumerate(flight.segments):
        point, end = point.copy(), solved[index + 1, TIME]
        if isinstance(segment, Coast | Thrust):
            passage, rows = _passage(point, end), np.zeros((0, 4))
            if isinstance(segment, Thrust):
                rows = flown.thrusts[index] = _rows(
                    flight, segment, sketch.steerings[index].turn_between_rows, values, point[TIME], end
                )
                passage = passage.model_copy(update={"exhaust_velocity": float(values[f"{segment.name}.engine"][1])})
            elif isinstance(segment.along, Planet):
                passage = passage.model_copy(update={"planet": segment.along.name})
            flown.passages[index] = Passages([Piecewise(dynamics, flight.span, passage, rows)])
            point = np.r_[end, flown.passages[index].at(np.array([end]))[0]]
            if passage.exhaust_velocity:
                flown.delta_v += (
                    passage.exhaust_velocity * math.log(passage.mass / point[MASS]) if point[MASS] > 0 else math.nan
                )
        elif isinstance(segment, Impulse):
            _burn(flown, point, values[segment.name], values[f"{segment.name}.exhaust_velocity"])
        elif isinstance(segment, Transferring):
            flown.passages[index], point = _transfer(flown, dynamics, segment, point, values)
        flown.points.append(point)
        if (
            isinstance(segment, Meeting)
            and segment.joins
            and isinstance(segment.target, Planet | Coasting | Followed)
            and segment is not flight.segments[-1]
        ):
            point = np.r_[end, segment.target.states(np.array([end]))[0], point[MASS]]
    flown.passages[len(flight.segments)] = Passages([_coast(dynamics, flight.span, point, point[TIME])])
    return flown


def _transfer(
    flown: Flown, dynamics: Dynamics, segment: Transferring, point: Array, values: Optimum
) -> tuple[Passages, Array]:
    """Also the point that it ends at. Planets carry the spacecraft until its first burn, and from its last."""
    transfer, passages = segment.solved(values), []
    ends = (segment.begins + np.r_[transfer.times, transfer.span]).tolist()
    planets = dict.fromkeys(range(len(ends)), None) | {0: segment.planets[0], len(ends) - 1: segment.planets[1]}
    for count, end in enumerate(ends):
        passages.append(_coast(dynamics, flown.flight.span, point, end, planets[count]))
        before, after = passages[-1].at(np.array([point[TIME], end]))
        point = np.r_[end, after + point[1:] - before]  # so that a planet does not make up for a miss
        if count < len(transfer.times):
            _burn(flown, point, transfer.burns.vectors[count], values[f"{segment.name}.exhaust_velocity"])
    return Passages(passages), point


def _coast(dynamics: Dynamics, span: float, point: Array, end: float, planet: str | None = None) -> Piecewise:
    return Piecewise(dynamics, span, _passage(point, end).model_copy(update={"planet": planet}), np.zeros((0, 4)))


def _burn(flown: Flown, point: Array, vector: Array, exhaust_velocity: float) -> None:
    burn = _manoeuvre(flown.flight, point, vector, exhaust_velocity)
    flown.burns.append(burn)
    flown.delta_v += burn.magnitude
    point[4:7] += burn.delta_v
    point[MASS] -= burn.propellant or 0.0


def under(forces: tuple[Any, ...], flown: Flown, until: int) -> Array:
    """The state after some segments, with the same burns and thrust but other forces."""
    dynamics, point = flown.flight.dynamics.replace(forces=forces, tolerance=1e-12), flown.points[0].copy()
    for index in range(until):
        passages = flown.passages.get(index, ())
        for own, following in itertools.zip_longest(passages, passages[1:]):
            end = np.array([own.passage.end])
            passage = _passage(point, end[0]).model_copy(update={"exhaust_velocity": own.passage.exhaust_velocity})
            point = np.r_[end, replace(own, dynamics=dynamics, passage=passage).at(end)[0]]
            if following:
                point[1:] += following.at(end)[0] - own.at(end)[0]
        if not passages:
            point += flown.points[index + 1] - flown.points[index]
    return point[STATE]


def _passage(point: Array, end: float) -> Passage:
    return Passage(start=point[TIME], end=end, position=point[1:4], velocity=point[4:7], mass=point[MASS])


def _rows(
    flight: Statement, segment: Thrust, turn: float, values: Mapping[str, Any], start: float, end: float
) -> Array:
    thrust, exhaust_velocity = values[f"{segment.name}.engine"]
    rows = history(
        equations_for(flight.dynamics, flight.span), steering_in(values, segment.name), thrust, exhaust_velocity, turn
    )
    rows[:, 0] = np.interp(rows[:, 0], rows[[0, -1], 0], [start, end])  # which differ by the solver's tolerance
    return rows


def _manoeuvre(flight: Statement, point: Array, vector: Array, exhaust_velocity: float) -> Manoeuvre:
    zero = flight.dynamics.epoch
    return Manoeuvre(
        spacecraft=flight.name,
        time=point[TIME],
        delta_v=vector,
        frame="inertial",
        epoch=str(zero + point[TIME]) if zero.dated else None,
        rtn=rtn_axes(point[1:4], point[4:7]) @ vector,
        propellant=-point[MASS] * math.expm1(-math.hypot(*vector) / exhaust_velocity) if flight.has_mass else None,
    )
