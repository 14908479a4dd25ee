"""The Lambert arcs that fly a schedule of approximate legs, and how far the approximation is from them."""

import math

import numpy as np

from rdvopt._arrays import Array
from rdvopt._models.elements import Elements
from rdvopt._models.legs import pricer, routes_for
from rdvopt._problems.sequence.chain import Chain
from rdvopt._problems.sequence.timing import penalised_costs

_DOUBTFUL = 0.25  # the error in a leg beyond which an approximation is out of its range
_SINGULAR = 10  # times the exact cost, and the orbital speed too


def exact_legs(chain: Chain, ends: tuple[Array, Array], departure: Array, arrival: Array) -> Array:
    """The cheapest Lambert arc for each leg that clears the body, as a row of `Leg`'s numbers."""
    mu, flight_time = chain.rules.body.mu, arrival - departure
    routes = routes_for(chain.timed, flight_time, mu, chain.rules.max_revolutions)
    times = departure[:, np.newaxis], flight_time[:, np.newaxis] + 0 * routes
    arcs = pricer(chain.objects.arcs, bool(np.nanmax(routes)))(
        *(each[:, np.newaxis] for each in ends), *times, mu, routes
    )
    best = np.arange(len(routes)), penalised_costs(arcs, chain.rules).argmin(axis=1)
    return np.column_stack([part[best] for part in arcs])


def appraised(chain: Chain, priced: Array, exact: Array) -> tuple[list[str], str | None]:
    """Warnings, and a fault if the model has broken down."""
    warnings, fault = [], None
    model = chain.legs()
    ours, theirs = (np.linalg.norm(legs[:, :6].reshape(-1, 2, 3), axis=2).sum(axis=1) for legs in (priced, exact))
    speed = math.sqrt(chain.rules.body.mu / chain.lowest_periapsis)
    for leg, (approximate, true) in enumerate(zip(ours.tolist(), theirs.tolist(), strict=True)):
        where = f"the leg to {chain.names[leg + 1]}"
        costs = f"it gives {approximate:.5g} m/s, and Lambert {true:.5g} m/s"
        doubt = model.doubts(*(Elements(*row[:6]) for row in chain.timed[leg : leg + 2].tolist()))
        if approximate > _SINGULAR * max(true, speed):
            fault = (
                f'the {model._name} model is singular on {where}: {costs}. Change flight_time, or use legs = "lambert".'
            )
        elif doubt or abs(approximate - true) > _DOUBTFUL * true + 1e-6 * speed:
            warnings.append(
                f"The {model._name} model is out of its range on {where}{f' ({doubt})' if doubt else ''}: {costs}."
            )
    return warnings, fault
