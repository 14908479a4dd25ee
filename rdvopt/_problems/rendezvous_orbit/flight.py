"""From a common orbit to the whole plan: the transfers, their schedule, its check, and what to beware of."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rdvopt._arrays import Array
from rdvopt._framework.plan import Burn
from rdvopt._missions.misfits import feels_j2
from rdvopt._models.bodies import Body
from rdvopt._models.dogleg import dogleg
from rdvopt._problems.rendezvous_orbit.apsides import Misalignment, misalignment
from rdvopt._problems.rendezvous_orbit.criteria import propellant
from rdvopt._problems.rendezvous_orbit.fleet import FARTHEST, Fleet
from rdvopt._problems.rendezvous_orbit.nodes import node_waits
from rdvopt._problems.rendezvous_orbit.plan import MeetingOrbit, Phasing, RendezvousOrbitPlan, Transfer
from rdvopt._problems.rendezvous_orbit.schedule import Schedule
from rdvopt._units import day, km, year

_SLACK = 1e-9
_GRAZING = 1.02  # body radii: 128 km above the Earth


def plan(fleet: Fleet, body: Body, orbit: Array, deploying: bool, with_j2: bool) -> RendezvousOrbitPlan:
    transfers = dogleg(*((orbit, fleet.orbits) if deploying else (fleet.orbits, orbit)), body.mu)
    flown_about = body if with_j2 else body.replace(j2=0.0)
    schedule = Schedule.between(fleet.orbits, orbit, transfers.split, flown_about, deploying)
    phasings = np.mod([schedule.phasing_before, schedule.phasing_after], 2 * np.pi)
    common, own = phasings if deploying else phasings[::-1]
    waits = node_waits(fleet, orbit, body)
    spent = np.linalg.norm(schedule.burns, axis=-1).sum(axis=0)
    used = propellant(spent, fleet.masses, fleet.exhaust_velocities)
    warnings = [] if waits is None else [_about_the_nodes(waits)]
    if apart := misalignment(fleet, orbit, body, spent.sum()):
        warnings.append(_about_the_apsides(apart))
    is_unaware = not with_j2 and feels_j2(body, schedule.orbits[..., 0].min())
    return RendezvousOrbitPlan(
        orbit=MeetingOrbit(**dict(zip(MeetingOrbit.model_fields, orbit, strict=True))),
        phasing=_phasing(common[0]),
        duration=schedule.times.max(),
        delta_v=spent.sum(),
        transfers=tuple(
            Transfer(
                spacecraft=name,
                delta_v=spent[row],
                split=transfers.split[row],
                propellant=_finite(used[row]),
                phasing=_phasing(own[row]),
                node_wait=None if waits is None else _finite(waits[row]),
            )
            for row, name in enumerate(fleet.names)
        ),
        burns=tuple(
            Burn(spacecraft=name, time=schedule.times[k, row], delta_v=schedule.burns[k, row].tolist(), frame="rtn")
            for row, name in enumerate(fleet.names)
            for k in range(2)
        ),
        check=schedule.check(),
        j2_miss=replace(schedule, body=body).check().position_miss if is_unaware else None,
        warnings=warnings,
    )


def broken_limits(plan: RendezvousOrbitPlan, fleet: Fleet, box: Array) -> Iterator[str]:
    """`box` has the lower and upper bound of each element of the orbit."""
    for (name, value), (lower, upper) in zip(plan.orbit, box.tolist(), strict=True):
        if not lower - _SLACK * max(abs(lower), 1) <= value <= upper + _SLACK * max(abs(upper), 1):
            yield f"the {name} is outside its bounds."
    for transfer, budget in zip(plan.transfers, fleet.budgets.tolist(), strict=True):
        if transfer.delta_v > budget * (1 + 1e-4) + 1e-3:  # timing the burns for J2 changes their sizes a little
            yield f"spacecraft {transfer.spacecraft} spends {transfer.delta_v:.7g} m/s, which is beyond its budget."


def orbits_reached(own: Array, burns: Array, mu: float, deploying: bool) -> list[Array]:
    """The common orbit that a spacecraft's two burns imply, if that on its own orbit is at periapsis or at apoapsis."""
    found = []
    for apsis in (0, 1):
        radius, other, inclination = own[apsis], own[1 - apsis], own[2]
        for side, (_, along, normal) in zip(
            (1 - 2 * apsis, 2 * apsis - 1), burns[::-1] if deploying else burns, strict=True
        ):
            speed = math.sqrt(2 * mu * other / radius / (radius + other))
            if deploying:  # then this is the speed after the burn
                level = math.sqrt(max(speed**2 - normal**2, 0))
                speed, turn = level - along, -math.atan2(normal, level)
            else:
                speed, turn = math.hypot(speed + along, normal), math.atan2(normal, speed + along)
            ratio = np.clip(radius * speed**2 / mu, 1e-3, 1.99)  # to that of a circle, squared
            radius, other = radius * ratio / (2 - ratio), radius
            inclination += side * turn
        found.append(np.array([*sorted([radius, other]), inclination]))
    return found


def _phasing(angles: Array) -> Phasing:
    return Phasing(raan=angles[0], argument_of_periapsis=angles[1], mean_anomaly=angles[2])


def _finite(value: float) -> float | None:
    return value if np.isfinite(value) else None


def about_a_low_periapsis(orbit: Array, body: Body) -> list[str]:
    if orbit[0] >= _GRAZING * body.radius:
        return []
    return [
        f"The periapsis is only {(orbit[0] - body.radius) / km:z.0f} km above the surface. "
        "Set bounds.periapsis_radius to keep it clear of an atmosphere."
    ]


def about_a_far_apoapsis(orbit: Array, fleet: Fleet) -> list[str]:
    if orbit[1] <= 0.999 * FARTHEST * fleet.orbits[:, 1].max():
        return []
    return [
        f"The cost keeps falling as the apoapsis rises, and the search stops at {FARTHEST} times the fleet's highest. "
        "Set bounds.apoapsis_radius to what the mission allows."
    ]


def _about_the_nodes(waits: Array) -> str:
    typical = np.sort(waits)[len(waits) // 2]
    return (
        "The spacecraft do not share a line of nodes, and this cost pays nothing to align them. Left to J2, half "
        f"of them wait up to {_span(typical)} and the last {_span(waits.max())}; the schedule starts after that."
    )


def _about_the_apsides(apart: Misalignment) -> str:
    longest = apart.waits.max()
    by_j2 = "J2 never aligns them" if np.isinf(longest) else f"left to J2 it takes up to {_span(longest)}"
    return (
        "The spacecraft's apsides differ from the one line that the model gives them, and this cost pays nothing to "
        f"align them. That would take burns of about {float(f'{apart.delta_v:.2g}'):g} m/s in all; {by_j2}."
    )


def _span(seconds: float) -> str:
    if np.isinf(seconds):
        return "for ever"
    return f"{seconds / year:,.1f} years" if seconds > 2 * year else f"{seconds / day:.0f} days"
