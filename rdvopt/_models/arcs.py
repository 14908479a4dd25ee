"""The arc between two moving objects, also where their positions are in line and Lambert's problem has many answers.

A route is 0 for the direct arc, and 2n - 1 and 2n for the short- and the long-period one with n whole revolutions.
"""

import math
from typing import NamedTuple

import casadi

from rdvopt._arrays import Expression
from rdvopt._models.izzo import Arc
from rdvopt._native.symbols import frozen, nan_unless

IN_LINE = 2e-8  # of the distance from the body: a miss that is too small to matter
_AIMING_STEPS = 4


class Ends(NamedTuple):
    """The origin's position and velocity when it is left, and the target's when it is reached."""

    start: Expression
    before: Expression
    end: Expression
    after: Expression
    sense: int = 0
    """Of the arc about the z axis: 1, -1, or 0 for that of the origin."""

    @property
    def pole(self) -> Expression:
        return casadi.vertcat(0, 0, self.sense) if self.sense else casadi.cross(self.start, self.before)

    @property
    def sine(self) -> Expression:
        """Of the angle from the start to the end, as seen from the pole."""
        return casadi.dot(casadi.cross(_unit(self.start), _unit(self.end)), _unit(self.pole))

    @property
    def coincide(self) -> Expression:
        return casadi.sumsqr(self.end - self.start) <= IN_LINE**2 * casadi.sumsqr(self.start)

    @property
    def side(self) -> Expression:
        """1 in the quarter after a whole number of laps, -1 in the quarter before, and otherwise 0."""
        is_after = casadi.logic_or(self.sine >= 0, self.coincide)
        return casadi.if_else(casadi.dot(self.start, self.end) > 0, 2 * is_after - 1, 0)


def velocities(
    ends: Ends, flight_time: Expression, mu: Expression, route: Expression, stops: Expression = 1
) -> tuple[Expression, Expression]:
    """At both ends. The route is None where it is known to be direct. Unless it `stops`, only the first burn counts."""
    start, before, end, after, _ = ends
    turns: Expression = None if route is None else casadi.ceil(route * 0.5)
    arc = Arc(start, end, flight_time, mu, ends.pole, collinear=IN_LINE)
    first, second = arc.velocities(turns, 0 if route is None else route == 2 * turns)

    # Half a turn may be in any plane. Only the level part of the velocity changes with that.
    up, radii = _unit(start), (casadi.norm_2(start), casadi.norm_2(end))
    is_opposite = casadi.sumsqr(end / radii[1] + up) <= IN_LINE**2
    kept = casadi.dot(first, up) * up, casadi.dot(second, up) * up
    speed = casadi.norm_2(first - kept[0])
    speeds, is_free = (speed, -speed * radii[0] / radii[1]), is_opposite
    pulls = tuple(each - is_opposite * casadi.dot(each, up) * up for each in (before, after))
    if route is not None:
        # Whole laps back to the start may set out in any direction, at the speed that gives the period.
        lap = flight_time / (casadi.fmax(turns, 1) + ends.sine / math.tau)
        semimajor_axis = casadi.exp(casadi.log(mu * (lap / math.tau) ** 2) * (1 / 3))
        speed = nan_unless(route == 2 * casadi.fmax(turns, 1), casadi.sqrt(mu * (2 / radii[0] - 1 / semimajor_axis)))
        speeds = casadi.if_else(ends.coincide, speed, speeds[0]), casadi.if_else(ends.coincide, speed, speeds[1])
        kept = casadi.if_else(ends.coincide, 0, kept[0]), casadi.if_else(ends.coincide, 0, kept[1])
        is_free = casadi.logic_or(is_opposite, ends.coincide)
    heading = _cheapest_heading((before - kept[0], after - kept[1]), pulls, speeds, stops)
    first = casadi.if_else(is_free, kept[0] + speeds[0] * heading, first)
    return first, casadi.if_else(is_free, kept[1] + speeds[1] * heading, second)


def _cheapest_heading(wanted: Expression, pulls: Expression, speeds: Expression, stops: Expression) -> Expression:
    """The unit vector that least sums the burns `|speed * heading - wanted|` at both ends, by Weiszfeld's iteration.

    `pulls` are the parts of those velocities along which it is free to turn.
    """
    squares = [speed**2 + casadi.sumsqr(each) for speed, each in zip(speeds, wanted, strict=True)]
    first, second = (2 * speed * pull for speed, pull in zip(speeds, pulls, strict=True))
    across = casadi.dot(first, second)
    lengths = casadi.sumsqr(first), casadi.sumsqr(second)
    gains = casadi.sqrt(lengths[0]), casadi.sqrt(lengths[1])  # as if each burn had its own way
    for _ in range(_AIMING_STEPS):
        # The heading leans to each end in proportion to the size of the burn at the other.
        other, one = (casadi.sqrt(casadi.fabs(s - g) + 1e-14 * s) for s, g in zip(squares, gains, strict=True))
        other *= stops
        along = one * lengths[0] + other * across, one * across + other * lengths[1]
        scale = 1 / casadi.sqrt(one * along[0] + other * along[1] + 1e-300)
        gains = along[0] * scale, along[1] * scale
    return _unit(frozen(one) * first + frozen(other) * second)


def continued(route: Expression, side: Expression, ends: Ends) -> Expression:
    """The route that one on this `side` of a whole lap turns into, should its ends have crossed to the other.

    The arc changes smoothly there, though its count of revolutions and its branch do not.
    """
    is_odd = route != 2 * casadi.floor(route * 0.5)
    ahead = casadi.if_else(route == 0, 2, casadi.if_else(is_odd, route + 3, route))
    behind = casadi.if_else(is_odd, route, casadi.fmax(route - 3, 0))
    return casadi.if_else(side * ends.side < 0, casadi.if_else(side < 0, ahead, behind), route)


def lowest_radius(ends: Ends, mu: Expression, winds: Expression) -> Expression:
    """On the arc that has these states at its ends, and `winds` if it makes a whole revolution."""
    start, first, end, second, _ = ends
    momentum, radii = casadi.cross(start, first), (casadi.norm_2(start), casadi.norm_2(end))
    semilatus, climbs = casadi.sumsqr(momentum) / mu, (casadi.dot(start, first), casadi.dot(end, second))
    e = casadi.sqrt((semilatus / radii[0] - 1) ** 2 + semilatus * (climbs[0] / radii[0]) ** 2 / mu + 1e-16)
    # Climbing at both ends, or falling at both, the arc passes both apsides if it goes the long way round.
    long_way = casadi.dot(casadi.cross(start, end), momentum) < 0
    passes = casadi.if_else(climbs[0] * climbs[1] > 0, long_way, climbs[0] < 0) + winds
    return casadi.if_else(passes, semilatus / (1 + e), casadi.fmin(*radii))


def _unit(vector: Expression) -> Expression:
    return vector * (1 / casadi.sqrt(casadi.sumsqr(vector) + 1e-300))
