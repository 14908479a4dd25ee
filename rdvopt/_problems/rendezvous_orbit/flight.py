"""From a common orbit to the whole plan: the transfers, their schedule, its check, and what to beware of."""

from typing import TYPE_CHECKING

import numpy as np

from rdvopt._arrays import Array
from rdvopt._models.dogleg import dogleg
from rdvopt._problems.plan import Burn
from rdvopt._problems.rendezvous_orbit.criteria import propellant
from rdvopt._problems.rendezvous_orbit.fleet import shape_of
from rdvopt._problems.rendezvous_orbit.invariant_curve import invariant_curve
from rdvopt._problems.rendezvous_orbit.nodes import node_waits
from rdvopt._problems.rendezvous_orbit.plan import MeetingOrbit, Phasing, RendezvousOrbitPlan, Transfer
from rdvopt._problems.rendezvous_orbit.schedule import Schedule
from rdvopt.units import day, km, year

if TYPE_CHECKING:
    from rdvopt._problems.rendezvous_orbit.problem import RendezvousOrbit

_GRAZING = 1.02  # body radii: 128 km above the Earth


def plan(problem: "RendezvousOrbit", orbit: Array) -> RendezvousOrbitPlan:
    fleet, body = problem._fleet, problem.body
    transfers = dogleg(*((orbit, fleet.orbits) if problem.deployment else (fleet.orbits, orbit)), body.mu)
    flown_about = body if problem.schedule == "j2" else body.replace(j2=0.0)
    schedule = Schedule.between(fleet.orbits, orbit, transfers.split, flown_about, problem.deployment)
    phasings = np.mod([schedule.phasing_before, schedule.phasing_after], 2 * np.pi)
    common, own = phasings if problem.deployment else phasings[::-1]
    waits = node_waits(fleet, orbit, body)
    spent = np.linalg.norm(schedule.burns, axis=-1).sum(axis=0)
    used = propellant(spent, fleet.masses, fleet.exhaust_velocities)
    nominal = shape_of(problem.nominal.elements(body)) if problem.nominal else None
    coplanar_pair = len(fleet.names) == 2 and fleet.orbits[0, 2] == fleet.orbits[1, 2]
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
        saving=None if nominal is None else problem._cost_at(nominal) - problem._cost_at(orbit),
        invariant_curve=invariant_curve(problem.fleet[0], problem.fleet[1], body) if coplanar_pair else None,
        warnings=(*_about_the_orbit(problem, orbit), *([] if waits is None else [_about_the_nodes(waits)])),
    )


def _phasing(angles: Array) -> Phasing:
    return Phasing(raan=angles[0], argument_of_periapsis=angles[1], mean_anomaly=angles[2])


def _finite(value: float) -> float | None:
    return value if np.isfinite(value) else None


def _about_the_orbit(problem: "RendezvousOrbit", orbit: Array) -> list[str]:
    warnings, bounds, radius = [], problem.bounds, problem.body.radius
    if orbit[0] < _GRAZING * radius and not bounds.periapsis_radius:
        warnings.append(
            f"The periapsis is only {(orbit[0] - radius) / km:z.0f} km above the surface. "
            "Set bounds.periapsis_radius to keep it clear of an atmosphere."
        )
    if orbit[1] > 99.9 * problem._fleet.orbits[:, 1].max() and not bounds.apoapsis_radius:
        warnings.append(
            "The cost keeps falling as the apoapsis rises, and the search stops at 100 times the fleet's highest. "
            "Set bounds.apoapsis_radius to what the mission allows."
        )
    return warnings


def _about_the_nodes(waits: Array) -> str:
    def span(seconds: float) -> str:
        if np.isinf(seconds):
            return "for ever"
        return f"{seconds / year:,.1f} years" if seconds > 2 * year else f"{seconds / day:.0f} days"

    typical = np.sort(waits)[len(waits) // 2]
    return (
        "The spacecraft do not share a line of nodes, and this cost pays nothing to align them. Left to J2, half "
        f"of them wait up to {span(typical)} and the last {span(waits.max())}; the schedule starts after that."
    )
