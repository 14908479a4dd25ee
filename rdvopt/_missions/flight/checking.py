"""From a flown flight to its plan: how it misses its meetings, and what it breaks."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rdvopt._arrays import Array
from rdvopt._framework.plan import Check
from rdvopt._inputs import stored_fields
from rdvopt._missions import misfits
from rdvopt._missions.burns import Burns
from rdvopt._missions.courses import Coasting, GivenState
from rdvopt._missions.flight.flying import Flown, under
from rdvopt._missions.flight.limits import Breach
from rdvopt._missions.flight.plan import Encounter, FlightPlan, ThrustRow
from rdvopt._missions.flight.sketch import MASS, STATE, TIME
from rdvopt._missions.flight.statement import Lasting, Meeting, Statement, Transferring
from rdvopt._missions.offsets import beside
from rdvopt._models.forces import J2, ThirdBody

_MISS, _MISS_UNDER_THRUST = 1e-7, 5e-7  # of the distance from the body, and of the speed
_SLACK = 1e-6
_TOUCH = 1e-4  # of the delta-v: by how much a transfer may change as it is made to hit


def plan_of(
    flown: Flown,
    others: Mapping[Statement, Flown],
    values: Mapping[str, Any],
    breaches: list[Breach],
    least_altitude: float,
) -> FlightPlan:
    flight, body = flown.flight, flown.flight.dynamics.body
    encounters, misses, faults = [], [], []
    for index, meeting in enumerate(flight.segments):
        if isinstance(meeting, Meeting):
            point = flown.points[index + 1]
            wanted = beside(_target_state(meeting, point[TIME], others, values), values[f"{meeting.name}.offset"])
            miss = _sizes(point[STATE] - wanted)
            encounters.append(
                Encounter(
                    name=meeting.target.name,
                    time=point[TIME],
                    position_miss=miss[0],
                    velocity_miss=miss[1],
                    is_a_flyby=meeting.is_a_flyby,
                )
            )
            misses.append(miss * [1, not meeting.is_a_flyby])
            is_under_thrust = flown.thrusts or (meeting.target in others and others[meeting.target].thrusts)  # type: ignore[index]
            if (misses[-1] > (_MISS_UNDER_THRUST if is_under_thrust else _MISS) * _sizes(wanted)).any():
                faults.append(f"{flight.name} misses {meeting.target.name} by {miss[0]:.3g} m and {miss[1]:.3g} m/s.")
    mass_slack = _SLACK
    if any(isinstance(each, Transferring) for each in flight.segments):
        mass_slack += _TOUCH * abs(np.log(flown.points[-1][MASS] / flown.points[0][MASS]))
    # The user's own constraints and objective hold the model's points, so those have to be the flown ones too.
    for point, solved in zip(flown.points, flown.solved, strict=True):
        miss = _sizes(point[STATE] - solved[STATE])
        misses += [miss] * (not encounters)
        is_astray = (miss > 10 * (_MISS_UNDER_THRUST if flown.thrusts else _MISS) * _sizes(solved[STATE])).any()
        if is_astray or abs(point[MASS] / solved[MASS] - 1) > mass_slack:
            faults.append(
                f"{flight.name} is not where the model has it, by {miss[0]:.3g} m, {point[TIME]:.0f} s into the window."
            )
    fault = next(iter([*faults, *_broken_rules(flown, values), *(each.fault for each in breaches)]), None)
    position_miss, velocity_miss = np.max(misses, axis=0)
    j2_miss, warnings = None, []
    if not fault:
        warnings += misfits.about_the_air(body.radius + least_altitude, body, "It")
        j2_miss = _miss_under_j2(flown, values) if misfits.feels_j2(body, body.radius + least_altitude) else None
        warnings += misfits.about_j2(j2_miss, body, "its first meeting", 'Add "j2" to the forces.')
    rows = np.vstack([np.zeros((0, 4)), *flown.thrusts.values()])
    return FlightPlan(
        name=flight.name,
        delta_v=flown.delta_v,
        burns=flown.burns or None,
        thrust=[ThrustRow(time=time, force=force) for time, *force in rows.tolist()],
        arcs=_arcs_in(rows),
        meetings=encounters,
        duration=flown.points[-1][TIME],
        final_mass=flown.points[-1][MASS] if flight.has_mass else None,
        least_altitude=least_altitude,
        j2_miss=j2_miss,
        passages=[each.passage for each in flown.all_passages],
        dynamics=stored_fields(flight.dynamics),
        warnings=warnings,
        check=Check(
            passed=not fault,
            method="flown by an integrator",
            position_miss=position_miss,
            velocity_miss=velocity_miss,
            fault=fault,
        ),
    )


def _sizes(state: Array) -> Array:
    return np.nan_to_num(np.linalg.norm(state.reshape(2, 3), axis=1), nan=1e300)


def _target_state(meeting: Meeting, time: float, others: Mapping[Statement, Flown], values: Mapping[str, Any]) -> Array:
    target = meeting.target
    if isinstance(target, GivenState):
        return values[f"{meeting.name}.target"]
    if not isinstance(target, Statement):
        return target.states(np.array([time]))[0]
    theirs = others[target].points[meeting.their_segments]
    return Coasting("", target.dynamics, theirs[STATE], theirs[TIME]).states(np.array([time]))[0]


def _broken_rules(flown: Flown, values: Mapping[str, Any]) -> Iterator[str]:
    flight, slack = flown.flight, _SLACK * flown.flight.span
    if flown.points[-1][TIME] > flight.span + slack:
        yield f"{flight.name} ends after its window."
    for index, segment in enumerate(flight.segments):
        duration = flown.points[index + 1][TIME] - flown.points[index][TIME]
        if (
            isinstance(segment, Lasting)
            and segment.is_plain
            and not segment.least - slack <= duration <= segment.most + slack
        ):
            yield f"{segment.name} lasts {duration:.7g} s, which is outside its range."
        if index in flown.thrusts:
            most = np.linalg.norm(flown.thrusts[index][:, 1:], axis=1).max()
            if not most <= values[f"{segment.name}.max_thrust"] * (1 + 1e-9):
                yield f"{segment.name} needs a thrust of {most:.7g} N, which is more than there is."
            least, longest = segment.sweeps  # type: ignore[attr-defined]
            if not least - _SLACK <= np.ptp(values[f"{segment.name}.nodes"][:, 5]) <= longest + _SLACK:
                yield f"{segment.name} makes another number of revolutions than was asked for."


def _arcs_in(rows: Array) -> list[tuple[float, float]]:
    lasts = np.flatnonzero(np.diff(rows[:, 0]) > 0)
    is_on = rows[lasts, 1:].any(axis=1) | rows[lasts + 1, 1:].any(axis=1)
    spans = np.c_[rows[lasts, 0], rows[lasts + 1, 0]][is_on]
    is_a_gap = spans[1:, 0] > spans[:-1, 1]
    return (
        list(zip(spans[np.r_[True, is_a_gap], 0], spans[np.r_[is_a_gap, True], 1], strict=True)) if len(spans) else []
    )


def _miss_under_j2(flown: Flown, values: Mapping[str, Any]) -> float | None:
    """At the first meeting, with its target flown under J2 from where the model has it at the start."""
    flight, dynamics = flown.flight, flown.flight.dynamics
    index, meeting = next(
        ((index, each) for index, each in enumerate(flight.segments) if isinstance(each, Meeting)), (0, None)
    )
    is_without = all(isinstance(force, ThirdBody) for force in dynamics.forces)  # a user's own may hold J2
    if not (meeting and isinstance(meeting.target, Coasting) and is_without) or (
        dynamics.forces and dynamics.body.name != "earth"
    ):
        return None
    start, time = meeting.target.states(np.zeros(1))[0], flown.points[index][TIME]
    target = misfits.flown_under_j2(dynamics, start, Burns.of(), [time])[0]
    miss = _sizes(under((*dynamics.forces, J2()), flown, index) - beside(target, values[f"{meeting.name}.offset"]))[0]
    return float(miss) if miss < 1e300 else None
