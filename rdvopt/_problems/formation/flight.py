"""From voyages to the whole plan, flown afresh at a finer tolerance."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rdvopt._arrays import Array
from rdvopt._models.elements import rtn_axes
from rdvopt._problems.formation.clearances import Pass, passes
from rdvopt._problems.formation.plan import FormationPlan, Manoeuvre, Member, Primer, State
from rdvopt._problems.formation.voyage import MISS, Voyage
from rdvopt._problems.plan import Check

if TYPE_CHECKING:
    from rdvopt._problems.formation.problem import Formation


def plan(problem: "Formation", voyages: list[Voyage]) -> FormationPlan:
    finer, zero = problem._dynamics.replace(tolerance=1e-14), problem.window[0]
    misses = np.array([replace(voyage, dynamics=finer).misses() for voyage in voyages])
    sizes = np.linalg.norm([voyage.target.reshape(2, 3) for voyage in voyages], axis=2)
    near = passes(voyages, problem.min_separation or 0)
    members, burns = [], []
    for index, voyage in enumerate(voyages):
        grid = np.union1d(voyage.grid(), voyage.times)
        lowest = min((each.distance for each in near if each[:2] == (index, None)), default=0.0)
        primer = Primer(times=grid.tolist(), vectors=voyage.primer(grid).tolist())
        members.append(
            Member(
                name=voyage.name,
                delta_v=voyage.delta_v,
                start=_state(voyage.start),
                primer=primer,
                least_altitude=lowest - problem.body.radius,
            )
        )
        for time, burn, after in zip(voyage.times, voyage.burns, voyage.fly(voyage.times)[0], strict=True):
            local = rtn_axes(after[:3], after[3:] - burn) @ burn
            epoch = str(zero + time) if zero.dated else None
            burns.append(
                Manoeuvre(spacecraft=voyage.name, time=time, delta_v=burn, frame="inertial", epoch=epoch, rtn=local)
            )

    fault = next((_about(problem, voyages, each) for each in near if problem._is_too_close(each)), None)
    if not (misses <= MISS * sizes).all():
        fault = f"a spacecraft misses its target by {misses[:, 0].max():.3g} m and {misses[:, 1].max():.3g} m/s."
    injection = None
    if problem.injection or problem.free_injection:
        since = problem.injection.epoch - zero if problem.injection and problem.injection.epoch else 0.0
        injection = _state(problem._dynamics._flown(voyages[0].start, 0.0, np.array([since]), False)[0])
    position_miss, velocity_miss = np.nan_to_num(misses.max(axis=0), nan=1e300)
    return FormationPlan(
        delta_v=sum(voyage.delta_v for voyage in voyages),
        burns=burns,
        spacecraft=members,
        injection=injection,
        least_altitude=min(member.least_altitude for member in members),
        least_separation=min((each.distance for each in near if each.other is not None), default=None),
        check=Check(
            passed=not fault,
            method="flown afresh",
            position_miss=position_miss,
            velocity_miss=velocity_miss,
            fault=fault,
        ),
    )


def _state(state: Array) -> State:
    return State(position=state[:3], velocity=state[3:])


def _about(problem: "Formation", voyages: list[Voyage], near: Pass) -> str:
    name, when = voyages[near.one].name, f"{near.time:.0f} s into the window"
    if near.other is not None:
        return f"spacecraft {name} and {voyages[near.other].name} come within {near.distance:.6g} m, {when}."
    altitude = near.distance - problem.body.radius
    return (
        f"spacecraft {name} {'passes through the body' if altitude < 0 else f'comes down to {altitude:.6g} m'}, {when}."
    )
