"""From a schedule of legs under J2 to the plan, with each leg solved as a transfer of many burns."""

from collections.abc import Iterator

import numpy as np

from rdvopt._arrays import Array
from rdvopt._framework.plan import Check
from rdvopt._missions import misfits
from rdvopt._models.elements import Elements
from rdvopt._problems.sequence.chain import Chain
from rdvopt._problems.sequence.plan import SequencePlan, Visit

_DOUBTFUL = 0.25  # the error in a leg beyond which the estimate is out of its range
_TRIFLE = 20.0  # m/s


def plan(chain: Chain, departure: Array, arrival: Array, estimates: Array) -> SequencePlan:
    """`estimates` are the model's, for each leg."""
    objects, body, zero = chain.objects, chain.rules.body, chain.rules.window[0]
    requests = objects.flown.requests(objects.targets, departure, arrival)
    legs = objects.flown.fly(requests)
    faults = (f"the leg to {name} {leg.fault}." for name, leg in zip(chain.names[1:], legs, strict=True) if leg.fault)
    fault = next(chain.faults(departure, arrival), None) or next(faults, None)
    burns = [
        {"spacecraft": "1", "time": time, "delta_v": vector, "frame": "inertial", "rtn": local, "leg": number}
        | {"epoch": str(zero + time) if zero.dated else None}
        for number, (leaves, leg) in enumerate(zip(departure, legs, strict=True), start=1)
        for time, vector, local in zip(
            (leaves + leg.burns.times).tolist(), leg.burns.vectors.tolist(), leg.local.tolist(), strict=True
        )
    ]
    costs = [leg.burns.delta_v for leg in legs]
    rows = zip(
        chain.names,
        [0.0, *arrival],
        [*departure, None],
        [0, *(leg.revolutions for leg in legs)],
        [0.0, *costs],
        strict=True,
    )
    lowest = int(np.argmin([leg.least_radius for leg in legs]))
    warnings = [*_doubts(chain, estimates, costs), *objects.targets.about_their_age(np.r_[departure[0], arrival])]
    if not fault:
        warnings += misfits.about_the_air(legs[lowest].least_radius, body, f"The leg to {chain.names[lowest + 1]}")
    position_miss, velocity_miss = np.max([leg.misses for leg in legs], axis=0)
    return SequencePlan(
        delta_v=sum(costs),
        exact_delta_v=sum(costs),
        estimated_delta_v=sum(each.estimate.cost for each in requests),
        visits=[
            Visit(**dict(zip(("name", "time", "departure", "revolutions", "delta_v"), row, strict=True)))
            for row in rows
        ],
        burns=burns,
        least_altitude=legs[lowest].least_radius - body.radius,
        warnings=warnings,
        check=Check(
            passed=not fault,
            method="each leg flown under J2",
            position_miss=position_miss,
            velocity_miss=velocity_miss,
            fault=fault,
        ),
    )


def _doubts(chain: Chain, estimates: Array, costs: list[float]) -> Iterator[str]:
    model = chain.legs()
    for leg, (estimate, cost) in enumerate(zip(estimates.tolist(), costs, strict=True)):
        doubt = model.doubts(*(Elements(*row[:6]) for row in chain.timed[leg : leg + 2].tolist()))
        if not doubt and estimate > chain.speed * np.radians(15):
            doubt = "the planes are too far apart for J2 to bring them together in that time"
        if doubt or abs(estimate - cost) > _DOUBTFUL * cost + _TRIFLE:
            yield (
                f"The j2 estimate is out of its range on the leg to {chain.names[leg + 1]}"
                f"{f' ({doubt})' if doubt else ''}: it gives {estimate:.5g} m/s, and the flown leg {cost:.5g} m/s. "
                "Other dates may be better."
            )
