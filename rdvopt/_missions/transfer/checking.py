"""From transfers to the whole plan, flown afresh at a finer tolerance."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rdvopt._clock import last_checkpoint
from rdvopt._framework.plan import Check
from rdvopt._missions import misfits
from rdvopt._missions.breaches import about_the_altitude
from rdvopt._missions.burns import Burns
from rdvopt._missions.manoeuvres import Manoeuvre
from rdvopt._missions.transfer import time_free
from rdvopt._missions.transfer.clearances import Bystander, Pass, passes
from rdvopt._missions.transfer.plan import FormationPlan, Member, Primer, State
from rdvopt._missions.transfer.rules import Rules
from rdvopt._missions.transfer.transfer import MISS, Transfer
from rdvopt._models.bodies import Body
from rdvopt._models.dynamics import Dynamics, own_equator, propagator
from rdvopt._models.forces import ThirdBody
from rdvopt._models.local_frames import rtn_axes

_SLACK = 1e-6  # relative


def plan(transfers: list[Transfer], dynamics: Dynamics, rules: Rules, passive: Sequence[Bystander]) -> FormationPlan:
    names = [each.name for each in transfers] + [each.name for each in passive]
    finer = propagator(dynamics.replace(tolerance=1e-14))
    misses = np.array([replace(transfer, motion=finer).misses() for transfer in transfers])
    sizes = np.linalg.norm([transfer.target.reshape(2, 3) for transfer in transfers], axis=2)
    near = passes(transfers, rules.separation, passive)
    fault = next((_about(each, names, dynamics.body) for each in near if each.is_too_close(rules)), None)
    fault = fault or next(_broken_rules(transfers, rules), None)
    fault = fault or next(filter(None, (each.fault(transfers[each.one]) for each in rules.restrictions)), None)
    if not (misses <= MISS * sizes).all():
        fault = f"a spacecraft misses its target by {misses[:, 0].max():.3g} m and {misses[:, 1].max():.3g} m/s."
    position_miss, velocity_miss = np.nan_to_num(misses.max(axis=0), nan=1e300)
    members = [
        _member(transfer, [each for each in near if each.one == index and each.other is None])
        for index, transfer in enumerate(transfers)
    ]
    lowest = min(members, key=lambda member: member.least_altitude)
    least_radius, warnings, j2_miss = dynamics.body.radius + lowest.least_altitude, [], None
    if not fault:
        warnings += misfits.about_the_air(least_radius, dynamics.body, f"Spacecraft {lowest.name}")
        if all(isinstance(force, ThirdBody) for force in dynamics.forces):  # a user's own may hold J2
            j2_miss = _miss_under_j2(transfers, dynamics, least_radius)
        warnings += misfits.about_j2(j2_miss, dynamics.body, "a target", 'Add "j2" to the forces.')
    return FormationPlan(
        delta_v=sum(transfer.cost for transfer in transfers),
        lower_bound=_lower_bound(transfers, rules),
        axes=None if (axes := own_equator(dynamics)) is None else axes.tolist(),
        burns=[burn for transfer in transfers for burn in manoeuvres_of(transfer)],
        spacecraft=members,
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


def _lower_bound(transfers: list[Transfer], rules: Rules) -> float | None:
    """None where it does not hold, or says next to nothing."""
    motion = transfers[0].motion
    if motion.is_disturbed or rules.has_free_injection or any(each.origin or each.destination for each in transfers):
        return None
    bound = sum(time_free.lower_bound(each.start, each.target, motion.body.mu) for each in transfers)
    return bound if bound > sum(each.delta_v for each in transfers) / 2 else None


def _miss_under_j2(transfers: list[Transfer], dynamics: Dynamics, least_radius: float) -> float | None:
    """The largest, with each target flown under J2 from where the model has it at the start."""
    body = dynamics.body
    if not misfits.feels_j2(body, least_radius) or (dynamics.forces and body.name != "earth"):
        return None
    misses = []
    for each in transfers:
        last_checkpoint()
        target = each.motion.coast(each.target, each.span, np.zeros(1))[0]
        reached = misfits.flown_under_j2(dynamics, each.start, each.burns, [each.span])
        wanted = misfits.flown_under_j2(dynamics, target, Burns.of(), [each.span])
        misses.append(np.linalg.norm((reached - wanted)[0, :3]))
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
        if sizes.min(initial=np.inf) < rules.min_burn * (1 - _SLACK):
            yield f"{whose} makes a burn of {sizes.min():.7g} m/s, which is below min_burn."
        if (barred := each.times[~rules.allows(each.times, each.span)]).size:
            yield f"{whose} burns at {barred[0]:.7g} s, which no_burns forbids."
        if (gap := np.diff(each.times).min(initial=np.inf)) < rules.spacing - _SLACK * each.span:
            yield f"{whose} has burns only {gap:.7g} s apart."
    totals = [each.delta_v for each in transfers]
    if rules.equalize is not None and np.ptp(totals) > rules.equalize + 3 * _SLACK * max(totals):
        yield f"the spacecraft's totals differ by {np.ptp(totals):.7g} m/s, which is more than equalize allows."


def _member(transfer: Transfer, low_passes: list[Pass]) -> Member:
    masses = transfer.masses
    grid, tariff, sizes = np.union1d(transfer.grid(), transfer.times), transfer.tariff, transfer.burns.sizes
    return Member(
        name=transfer.name,
        delta_v=transfer.cost,
        final_mass=masses[-1] if masses else None,
        propellant=masses[0] - masses[-1] if masses else None,
        launch_energy=None if tariff.launch is None or not len(sizes) else min(sizes[0], tariff.launch) ** 2,
        capture_delta_v=tariff.costs(sizes)[-1] if tariff.capture and len(sizes) else None,
        start=State.of(transfer.start),
        primer=Primer(times=grid.tolist(), vectors=transfer.primer(grid).tolist()),
        least_altitude=min((each.distance for each in low_passes), default=0.0) - transfer.motion.body.radius,
    )


def manoeuvres_of(transfer: Transfer) -> Iterator[Manoeuvre]:
    zero, masses = transfer.motion.epoch, transfer.masses
    for made, (time, burn, before) in enumerate(zip(*transfer.burns, transfer.states_before(), strict=False)):
        yield Manoeuvre(
            spacecraft=transfer.name,
            time=time,
            delta_v=burn,
            frame="inertial",
            epoch=str(zero + time) if zero.dated else None,
            rtn=rtn_axes(before[:3], before[3:]) @ burn,
            propellant=masses[made] - masses[made + 1] if masses else None,
        )


def _about(near: Pass, names: list[str], body: Body) -> str:
    when = f"{near.time:.0f} s into the window"
    if near.other is not None:
        return f"spacecraft {names[near.one]} and {names[near.other]} come within {near.distance:.6g} m, {when}."
    return f"spacecraft {names[near.one]} {about_the_altitude(near.distance - body.radius)}, {when}."
