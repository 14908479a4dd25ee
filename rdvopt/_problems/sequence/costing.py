"""What a flown sequence comes to beside its delta-v: its price, and its propellant."""

import math
from collections.abc import Sequence

import numpy as np

from rdvopt._framework.plan import with_fault
from rdvopt._problems.sequence.chain import Chain
from rdvopt._problems.sequence.itinerary import vehicle_of
from rdvopt._problems.sequence.plan import SequencePlan
from rdvopt._problems.sequence.tracks import burns_by_leg


def costed(chain: Chain, plan: SequencePlan, legs: Sequence[float], leaves_at_first: bool = False) -> SequencePlan:
    """`legs` has the delta-v of each, by the problem's model of them."""
    rules, visits, rows = chain.rules, plan.visits, np.arange(len(legs))
    if pricing := chain.objects.pricing:
        times = [each.departure for each in visits[:-1]], [each.time for each in visits[1:]]
        price = pricing.formula(legs, *times, pricing.facts[rows], pricing.facts[rows + 1]).sum()
    if pricing or rules.time_price:
        cost = (price if pricing else plan.delta_v or 0.0) + rules.time_price * visits[-1].time
        plan = plan.model_copy(update={"cost": float(cost)})
    if not (vehicle := vehicle_of(rules)):
        return plan
    by_leg = burns_by_leg(chain.objects, visits, plan.burns or ())
    spent, weighed = [sum(burn.magnitude for burn in own) for own in by_leg], []
    for mass, own in zip(vehicle.masses(spent, leaves_at_first), by_leg, strict=False):
        for burn in own:
            propellant = -mass * math.expm1(-burn.magnitude / vehicle.exhaust_velocity)
            weighed.append(burn.model_copy(update={"mass": mass, "propellant": propellant}))
            mass -= propellant
    budget = vehicle.budget(spent, leaves_at_first)
    return with_fault(plan.model_copy(update={"burns": tuple(weighed), **budget._asdict()}), vehicle.fault(budget))
