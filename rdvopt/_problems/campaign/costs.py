"""What a mission costs, as one formula that the search runs natively and the model holds."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import casadi

from rdvopt._arrays import Expression
from rdvopt._errors import ModelError
from rdvopt._native.kernel import Kernel
from rdvopt._native.symbols import dense, plain_slips


class Mission(NamedTuple):
    """What `cost_of_mission` is given, as expressions in SI.

    Attributes:
        delta_v: Of all its burns.
        price: The sum of `price_of_leg`, which by default is the same.
        visits: How many objects it visits.
        launch_mass: With its propellant and all that it leaves behind. It needs the vehicle's fields.
        propellant: Likewise.
        start: Its first arrival, or its departure from a given orbit, from the start of the window.
        end: Its last arrival.
    """

    delta_v: Expression
    price: Expression
    visits: Expression
    launch_mass: Expression
    propellant: Expression
    start: Expression
    end: Expression


def cost_kernel(cost_of_mission: Callable[[Mission], Expression], has_masses: bool) -> Kernel:
    numbers = casadi.SX.sym("mission", len(Mission._fields))
    mission = Mission(*casadi.vertsplit(numbers))
    with plain_slips("cost_of_mission"):
        cost = cost_of_mission(mission)
    if cost is None or not dense(cost).is_scalar():
        raise ModelError("cost_of_mission has to return one number.")
    if not has_masses and casadi.depends_on(dense(cost), casadi.vertcat(mission.launch_mass, mission.propellant)):
        raise ModelError("cost_of_mission uses a mass, which needs a specific_impulse, and a dry_mass or a mass.")
    function = casadi.Function("cost", [numbers], [dense(cost)])

    def mission_cost(mission: Any) -> Any:
        return function(mission)

    return Kernel(mission_cost, mission=len(Mission._fields))


def combined(costs: Any, is_largest: bool) -> float:
    return float(max(costs, default=0.0) if is_largest else math.fsum(costs))
