"""A flight's answer flown end to end. Only a leg that leaves a rendezvous starts afresh, from that object's state."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rdvopt._arrays import Array
from rdvopt._missions.flight.courses import Coasting, Planet
from rdvopt._missions.flight.path import ACCURACY, Passage, Piecewise, along
from rdvopt._missions.flight.plan import Manoeuvre
from rdvopt._missions.flight.sketch import MASS, STATE, TIME, Sketch
from rdvopt._missions.flight.statement import Coast, Impulse, Meeting, Statement, Thrust
from rdvopt._missions.thrust.equations import equations_for
from rdvopt._missions.thrust.history import history
from rdvopt._missions.thrust.transcription import steering_in
from rdvopt._models.local_frames import rtn_axes


@dataclass(eq=False)
class Flown:
    flight: Statement
    solved: Array
    """The model's points."""
    points: list[Array] = field(default_factory=list)
    """The same as flown, and at a meeting before it starts afresh."""
    passages: dict[int, Piecewise] = field(default_factory=dict)
    """By segment. After the last comes one of no length."""
    burns: list[Manoeuvre] = field(default_factory=list)
    thrusts: dict[int, Array] = field(default_factory=dict)
    delta_v: float = 0.0

    def states(self, times: Array) -> Array:
        """After its end it coasts on."""
        return along(list(self.passages.values()), times)[:, :6]


def fly(flight: Statement, sketch: Sketch, values: Mapping[str, Any]) -> Flown:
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
            flown.passages[index] = Piecewise(dynamics, flight.span, passage, rows)
            point = np.r_[end, flown.passages[index].at(np.array([end]))[0]]
            if passage.exhaust_velocity:
                flown.delta_v += (
                    passage.exhaust_velocity * math.log(passage.mass / point[MASS]) if point[MASS] > 0 else math.nan
                )
        elif isinstance(segment, Impulse):
            burn = _manoeuvre(flight, point, values[segment.name], values[f"{segment.name}.exhaust_velocity"])
            flown.burns.append(burn)
            point[4:7] += burn.delta_v
            point[MASS] -= burn.propellant or 0.0
            flown.delta_v += burn.magnitude
        flown.points.append(point)
        if (
            isinstance(segment, Meeting)
            and segment.joins
            and isinstance(segment.target, Planet | Coasting)
            and segment is not flight.segments[-1]
        ):
            point = np.r_[end, segment.target.states(np.array([end]))[0], point[MASS]]
    flown.passages[len(flight.segments)] = Piecewise(
        dynamics, flight.span, _passage(point, point[TIME]), np.zeros((0, 4))
    )
    return flown


def under(forces: tuple[Any, ...], flown: Flown, until: int) -> Array:
    """The state after some segments, with the same burns and thrust but other forces."""
    dynamics, point = flown.flight.dynamics.replace(forces=forces, tolerance=1e-12), flown.points[0].copy()
    for index in range(until):
        if own := flown.passages.get(index):
            passage = _passage(point, own.passage.end).model_copy(
                update={"exhaust_velocity": own.passage.exhaust_velocity}
            )
            point = np.r_[passage.end, replace(own, dynamics=dynamics, passage=passage).at(np.array([passage.end]))[0]]
        else:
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
