"""Whether any orbit is within a fleet's budgets. A solver is slow to give up on constraints, but quick to minimise."""

import functools

import casadi
import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array
from rdvopt._errors import InfeasibleError, some_of
from rdvopt._framework.search import Search
from rdvopt._missions.auxiliary import Auxiliary
from rdvopt._problems.rendezvous_orbit.criteria import ROUNDING, on_grid, transfer_cost
from rdvopt._problems.rendezvous_orbit.fleet import Fleet

_NEAR = 0.2  # a start that is over the budgets by this much more than the best, as a share, will not overtake it


def refuse_if_beyond_budgets(fleet: Fleet, mu: float, box: Array, orbits: Array, search: Search) -> None:
    """`orbits` are the best that the grid has."""
    excesses = on_grid(fleet, mu, "total", tuple(orbits.T), paired=True)[1]
    if not excesses.min() > 0:
        return
    nearest = []
    for orbit, excess in zip(orbits, excesses, strict=True):
        if excess <= (1 + _NEAR) * excesses.min() + 0.02 * np.sqrt(mu / fleet.radius):
            write = functools.partial(_formulate, fleet, mu, box, orbit, excess)
            found = search.solve(Auxiliary(write=write))
            if search.stopped or not found.status.usable or found["excess"] < 1e-3:
                return
            nearest.append(np.ravel(found["excesses"]))
    least = min(nearest, key=max)
    limited = np.flatnonzero(np.isfinite(fleet.budgets))
    over = [f"spacecraft {fleet.names[row]}" for row in limited[least > 0.99 * least.max()]]
    raise InfeasibleError(
        f"No orbit was found within the budgets. The nearest exceeds the budget of {some_of(over)} by "
        f"{least.max():.4g} m/s.",
        proved=False,
    )


def _formulate(fleet: Fleet, mu: float, box: Array, start: Array, first_excess: float, model: Model) -> None:
    """The least, over the orbits, of the most by which a budget is exceeded."""
    radius, is_limited = fleet.radius, np.isfinite(fleet.budgets)
    speed, scales = np.sqrt(mu / radius) / 100, [0.04 * radius, 0.04 * radius, 0.01]
    orbit = model.variable("orbit", size=3, lower=box[:, 0], upper=box[:, 1], guess=start, scale=scales)
    model.subject_to("apsides_in_order", orbit[0] <= orbit[1], scale=scales[0])
    rounding = radius * model.smoothing("rounding", ROUNDING)
    costs = model.apply("transfers", transfer_cost, orbit.T, casadi.DM(fleet.orbits[is_limited]), mu, rounding)
    excess = model.variable("excess", guess=first_excess, scale=speed)
    model.subject_to("is_largest", model.output("excesses", costs - fleet.budgets[is_limited]) <= excess, scale=speed)
    model.minimize(excess, scale=speed)
