"""From transfers to the whole plan, flown afresh at a finer tolerance."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rdvopt._arrays import Array
from rdvopt._clock import last_checkpoint
from rdvopt._framework.plan import Check
from rdvopt._missions import misfits
from rdvopt._missions.burns import Burns
from rdvopt._models.dynamics import Dynamics, propagator
from rdvopt._models.forces import ThirdBody
from rdvopt._models.local_frames import rtn_axes
from rdvopt._problems.formation.clearances import Pass, passes
from rdvopt._problems.formation.plan import FormationPlan, Manoeuvre, Member, Primer, State
from rdvopt._problems.formation.rules import Rules
from rdvopt._problems.formation.transfer import MISS, Transfer

_SLACK = 1e-6  # relative


def plan(transfers: list[Transfer], rules: Rules, dynamics: Dynamics, injected: float | None) -> FormationPlan:
    """`injected` is the time for which the shared first orbit is reported, if there is one."""
    finer = propagator(dynamics.replace(tolerance=1e-14))
    misses = np.array([replace(transfer, motion=finer).misses() for transfer in transfers])
    sizes = np.linalg.norm([transfer.target.reshape(2, 3) for transfer in transfers], axis=2)
    near = passes(transfers, rules.separation)
    fault = next((_about(each, transfers) for each in near if each.is_too_close(rules)), None)
    fault = fault or next(_broken_rules(transfers, rules), None)
    if not (misses <= MISS * sizes).all():
        fault = f"a spacecraft misses its target by {misses[:, 0].max():.3g} m and {misses[:, 1].max():.3g} m/s."
    position_miss, velocity_miss = np.nan_to_num(misses.max(axis=0), nan=1e300)
    members = [
        _member(transfer, [each for each in near if each.one == index and each.other is None])
        for index, transfer in enumerate(transfers)
    ]
    first = transfers[0]
    lowest = min(members, key=lambda member: member.least_altitude)
    least_radius, warnings, j2_miss = dynamics.body.radius + lowest.least_altitude, [], None
    if not fault:
        warnings += misfits.about_the_air(least_radius, dynamics.body, f"Spacecraft {lowest.name}")
        if all(isinstance(force, ThirdBody) for force in dynamics.forces):  # a user's own may hold J2
            j2_miss = _miss_under_j2(transfers, dynamics, least_radius)
        warnings += misfits.about_j2(j2_miss, dynamics.body, "a target", 'Add "j2" to the forces.')
    return FormationPlan(
        delta_v=sum(transfer.delta_v for transfer in transfers),
        burns=[burn for transfer in transfers for burn in _manoeuvres(transfer)],
        spacecraft=members,
        injection=None if injected is None else _state(first.motion.coast(first.start, 0.0, np.array([injected]))[0]),
        least_altitude=lowest.least_altitude,
        j2_miss=j2_miss,
        warnings=warnings,
        least_separation=min((each.distance for each in near if each.other is not None), default=None),
        check=Check(
            passed=not fault,
            method="flown afresh",
            position_miss=position_miss,
            velocity_miss=velocity_miss,
            fault=fault,
        ),
    )


def transfers_of(plan: FormationPlan, coasts: tuple[Transfer, ...]) -> list[Transfer]:
    transfers = []
    for coast, member in zip(coasts, plan.spacecraft, strict=True):
        own = [burn for burn in plan.burns if burn.spacecraft == member.name]
        burns = Burns.of([burn.time for burn in own], [burn.delta_v for burn in own])
        transfers.append(replace(coast, start=np.r_[member.start.position, member.start.velocity], burns=burns))
    return transfers


def _miss_under_j2(transfers: list[Transfer], dynamics: Dynamics, least_radius: float) -> float | None:
    """The largest, with each target flown under J2 from where the model has it at the start."""
    body = dynamics.body
    if not misfits.feels_j2(body, least_radius) or (dynamics.forces and body.name != "earth"):
        return None
    misses = []
    for each in transfers:
        last_checkpoint()
        target = each.motion.coast(each.target, each.span, np.zeros(1))[0]
        reached = misfits.under_j2(dynamics, each.start, each.burns, [each.span])
        misses.append(np.linalg.norm((reached - misfits.under_j2(dynamics, target, Burns.of(), [each.span]))[0, :3]))
    return float(max(misses)) if np.isfinite(misses).all() else None


def _broken_rules(transfers: list[Transfer], rules: Rules) -> Iterator[str]:
    """Those on the burns themselves."""
    for each in transfers:
        whose, sizes = f"spacecraft {each.name}", each.burns.sizes
        if outside := each.burns.outside(0, each.span):
            yield f"for {whose}, {outside}"
        if len(sizes) > (rules.most_burns or len(sizes)):
            yield f"{whose} makes {len(sizes)} burns, and {rules.most_burns} are allowed."
        if sizes.max(initial=0) > (rules.max_burn or np.inf) * (1 + _SLACK):
            yield f"{whose} makes a burn of {sizes.max():.7g} m/s, which is above max_burn."
        if (gap := np.diff(each.times).min(initial=np.inf)) < rules.spacing - _SLACK * each.span:
            yield f"{whose} has burns only {gap:.7g} s apart."
    totals = [each.delta_v for each in transfers]
    if rules.equalize is not None and np.ptp(totals) > rules.equalize + 3 * _SLACK * max(totals):
        yield f"the spacecraft's totals differ by {np.ptp(totals):.7g} m/s, which is more than equalize allows."


def _member(transfer: Transfer, low_passes: list[Pass]) -> Member:
    grid = np.union1d(transfer.grid(), transfer.times)
    return Member(
        name=transfer.name,
        delta_v=transfer.delta_v,
        start=_state(transfer.start),
        primer=Primer(times=grid.tolist(), vectors=transfer.primer(grid).tolist()),
        least_altitude=min((each.distance for each in low_passes), default=0.0) - transfer.motion.body.radius,
    )


def _manoeuvres(transfer: Transfer) -> Iterator[Manoeuvre]:
    zero = transfer.motion.epoch
    for made, (time, burn) in enumerate(zip(*transfer.burns, strict=True)):
        before = transfer.making(Burns(*(part[:made] for part in transfer.burns))).states(np.array([time]))[0]
        yield Manoeuvre(
            spacecraft=transfer.name,
            time=time,
            delta_v=burn,
            frame="inertial",
            epoch=str(zero + time) if zero.dated else None,
            rtn=rtn_axes(before[:3], before[3:]) @ burn,
        )


def _state(state: Array) -> State:
    return State(position=state[:3], velocity=state[3:])


def _about(near: Pass, transfers: list[Transfer]) -> str:
    one, when = transfers[near.one], f"{near.time:.0f} s into the window"
    if near.other is not None:
        return f"spacecraft {one.name} and {transfers[near.other].name} come within {near.distance:.6g} m, {when}."
    altitude = near.distance - one.motion.body.radius
    what = "passes through the body" if altitude < 0 else f"comes down to {altitude:.6g} m"
    return f"spacecraft {one.name} {what}, {when}."
