"""A flight's limits, as the search of one of its transfers takes them."""

import functools

from rdvopt._arrays import Array
from rdvopt._missions.courses import Course
from rdvopt._missions.flight.statement import Limit, Statement, Transferring
from rdvopt._missions.transfer.restrictions import Restriction
from rdvopt._missions.transfer.rules import Rules


def restrictions_on(index: int, flight: Statement, segment: Transferring, rules: Rules) -> list[Restriction]:
    """Those that the rules do not hold already. One that is relative to another flight is left to the two flights."""
    is_floor_held = flight.dynamics.body.radius + flight.floor <= rules.floor
    return [
        Restriction(
            index,
            limit.path.name,
            functools.partial(_excess, limit, segment.begins),
            limit.path.size if limit.is_sized else None,
            segment.begins,
            flight.floor,
        )
        for limit in (flight.limits if is_floor_held else flight.all_limits)
        if not isinstance(limit.relative_to, Statement)
        and limit.path.name not in segment.held
        and limit.holds_in(segment)
    ]


def _excess(limit: Limit, begins: float, times: Array, states: Array) -> Array:
    other = limit.relative_to.states if isinstance(limit.relative_to, Course) else None
    return limit.excess(begins + times, states, other)
