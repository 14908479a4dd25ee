"""An estimate of a many-burn leg between nearly circular orbits, on which J2 turns the plane.

The spacecraft burns into a drift orbit, waits there, and burns again. Changes of orbit are counted in m/s: `climb`
along the track, and `tilt` of the inclination. Shen & Casalino (2021) choose the drift orbit by least squares. Here it
minimises the sum of the burns, keeps above a floor, and arrives in phase.
"""

import math
from typing import Any, NamedTuple

import casadi
import numpy as np

from rdvopt._arrays import Array, Expression
from rdvopt._errors import InputError
from rdvopt._models import drifting
from rdvopt._models.bodies import Body
from rdvopt._models.drifting import mean_at, round_rates, turned
from rdvopt._models.elements import Elements
from rdvopt._models.legs import Leg, LegModel
from rdvopt._models.secular import Rates

MOST_ECCENTRIC, MOST_TILTED = 0.1, math.radians(15)
_SOFT = 1.0  # m/s, by which kinks are rounded
_CLEARANCE = 1e4  # metres of a mean orbit above the floor, for J2's ripple

# Fitted to 307 flown legs among GTOC9's debris. docs/j2-legs.md has the errors on other legs.
_LOST = 0.3  # revolutions at each end that the burns take, and the drift loses
_RUSH = 0.05  # what a leg of one revolution costs more, as a share
_SHAPING, _FREE, _ROUNDING = 0.59, 0.87, 0.48  # of the change of eccentricity: its weight; what is free; its corner
_ACROSS, _TIED = 0.63, 0.32  # how much dearer it is across the line of the burns, and when a tilt fixes that line
_LOW, _NEAR = 0.48, 100.0  # what it adds beside the floor, and the m/s of climb within which it does


def _wrapped(angle: Expression) -> Expression:
    return angle - math.tau * casadi.floor(angle * (1 / math.tau) + 0.5)


def _size(*parts: Expression) -> Expression:
    return casadi.sqrt(sum(part**2 for part in parts) + _SOFT**2)


def _above(value: Expression, width: Expression) -> Expression:
    """Its positive part, rounded."""
    return (value + casadi.sqrt(value**2 + width**2)) / 2


class Drift(NamedTuple):
    """The drift orbit, as a change from the origin's."""

    climb: Expression
    tilt: Expression


class _Estimate:
    def __init__(self, origin: Any, target: Any, departure: Any, flight_time: Any, mu: Any) -> None:
        self.mu, self.oblateness = mu, origin[drifting.OBLATENESS]
        self.start, self.end = start, end = mean_at(origin, departure), mean_at(target, departure + flight_time)
        self.speeds = casadi.sqrt(mu / start.axis), casadi.sqrt(mu / end.axis)
        self.speed = sum(self.speeds) / 2
        self.whole = Drift(self.speeds[0] - self.speeds[1], self.speed * (end.inclination - start.inclination))
        self.lever = self.speed * casadi.sqrt(casadi.fabs(casadi.sin(start.inclination) * casadi.sin(end.inclination)))
        self.cosine = casadi.cos((start.inclination + end.inclination) / 2)
        squares = [each.along**2 + each.across**2 for each in (start, end)]
        self.e_squared = sum(squares) / 2

        # The burns at each end take part of a revolution, which is lost to the drift.
        self.revolutions = flight_time * self.speed / (math.pi * (start.axis + end.axis))
        lost = flight_time * _LOST / (self.revolutions + 2 * _LOST)
        self.duration = flight_time - 2 * lost
        own = [
            round_rates(*each[:2], square, mu, self.oblateness)
            for each, square in zip((start, end), squares, strict=True)
        ]
        self.meanwhile = Rates(*(lost * (one + other) for one, other in zip(*own, strict=True)))
        apart = end.node - start.node - self.meanwhile.raan
        midway = self.duration * (own[0].raan + own[1].raan) / 2
        self.node_gap = midway + _wrapped(apart - midway)
        self.least_climb = self.speeds[0] - casadi.sqrt(mu / (origin[drifting.FLOOR] + _CLEARANCE))
        self.least_climb = casadi.fmin(self.least_climb, casadi.fmin(self.whole.climb, 0))

    def burns(self) -> tuple[Expression, Expression]:
        drift = Drift(self.whole.climb / 2, self.whole.tilt / 2)
        for _ in range(3):
            drift = self._better(drift)
        drift = self._tilted(drift._replace(climb=casadi.fmax(drift.climb, self.least_climb)))
        lower, higher = (self._priced(self._tilted(each)) for each in self._in_phase(drift))
        burns = casadi.if_else(lower[0] < higher[0], lower[1], higher[1])
        return burns[:3], burns[3:]

    def _rates(self, drift: Drift) -> Rates:
        axis, inclination = self.mu / self._speed(drift) ** 2, self.start.inclination + drift.tilt / self.speed
        return round_rates(axis, inclination, self.e_squared, self.mu, self.oblateness)

    def _speed(self, drift: Drift) -> Expression:
        return casadi.fmax(self.speeds[0] - drift.climb, 0.3 * self.speed)

    def _gap(self, drift: Drift) -> Expression:
        """In the node, on arrival."""
        return self.node_gap - self.duration * self._rates(drift).raan

    def _linear(self, drift: Drift) -> tuple[Expression, Drift]:
        """The burn that the node's gap would take is about `owed - gains . drift`."""
        speed, inclination = self._speed(drift), self.start.inclination + drift.tilt / self.speed
        precession = 1.5 * self.oblateness * speed**7 / self.mu**3 * self.duration * self.lever
        gains = Drift(
            7 * precession * casadi.cos(inclination) / speed, precession * casadi.sin(inclination) / self.speed
        )
        return self.lever * self._gap(drift) + gains.climb * drift.climb + gains.tilt * drift.tilt, gains

    def _better(self, drift: Drift) -> Drift:
        """The best for the linear problem. For a `share` of the effort at the start, that is one of least squares."""
        owed, gains = self._linear(drift)
        strength = gains.climb**2 + gains.tilt**2 + 1e-12
        free = gains.climb * self.whole.climb + gains.tilt * self.whole.tilt
        # The gap closes by the way if it is between none and all of `free`. Else the share is past a half, to its side.
        beyond = 2 * owed - free
        beyond += 1e-9 * (2 * (beyond >= 0) - 1)
        share = casadi.fmin(casadi.fmax((strength * owed + 2 * free) / (strength * beyond), 0), 1)
        share = casadi.if_else(owed * (owed - free) < 0, owed / (free + 1e-30), share)
        balance = share * (1 - share)
        push = (owed - share * free) * balance / (1 + strength * balance)
        return Drift(share * self.whole.climb + push * gains.climb, share * self.whole.tilt + push * gains.tilt)

    def _tilted(self, drift: Drift) -> Drift:
        """With the tilt that suits its climb, by reweighted least squares."""
        for _ in range(2):
            owed, gains = self._linear(drift)
            for _ in range(2):
                first, second = self._sizes(drift)
                weights = (first + second) / first, (first + second) / second
                pull = gains.tilt * (owed - gains.climb * drift.climb) + weights[1] * self.whole.tilt
                drift = drift._replace(tilt=pull / (gains.tilt**2 + sum(weights)))
        return drift

    def _sizes(self, drift: Drift) -> tuple[Expression, Expression]:
        return _size(*drift), _size(self.whole.climb - drift.climb, self.whole.tilt - drift.tilt)

    def _in_phase(self, drift: Drift) -> tuple[Drift, Drift]:
        """The nearest drift orbits below and above that arrive where the target is."""
        rates, meanwhile = self._rates(drift), self.meanwhile
        swept = self.duration * (rates.mean_anomaly + rates.argument_of_periapsis)
        behind = self.end.latitude - self.start.latitude + self.cosine * self._gap(drift) - swept
        behind = _wrapped(behind - meanwhile.mean_anomaly - meanwhile.argument_of_periapsis - math.pi) + math.pi
        ratios = (casadi.fmax(1 + angle / swept, 0.05) for angle in (behind, behind - math.tau))
        speeds = (self._speed(drift) * casadi.exp(casadi.log(ratio) * (1 / 3)) for ratio in ratios)
        lower, higher = (drift._replace(climb=self.speeds[0] - speed) for speed in speeds)
        return lower, higher

    def _priced(self, drift: Drift) -> tuple[Expression, Expression]:
        """The total, and for each end: what mends the node and the eccentricity, the climb, and the tilt."""
        ends = drift, Drift(self.whole.climb - drift.climb, self.whole.tilt - drift.tilt)
        sizes, gap = self._sizes(drift), self._gap(drift)
        shares = [size / sum(sizes) for size in sizes]
        node = 2 * self.lever * casadi.sin(casadi.fmin(casadi.fmax(gap, -math.pi), math.pi) / 2)
        turn = self.meanwhile.argument_of_periapsis + self.duration * self._rates(drift).argument_of_periapsis
        reached = turned(casadi.vertcat(self.start.along, self.start.across), turn - self.cosine * gap)
        change = self.speed / 2 * (casadi.vertcat(self.end.along, self.end.across) - reached)

        lines = [share * _line(each, share * node) for each, share in zip(ends, shares, strict=True)]
        level = _size(ends[0].climb) + _size(ends[1].climb)
        mending = casadi.sqrt(node**2 + _shaping(change, turned(lines[0], 2 * turn) + lines[1], level))
        plain, room = casadi.sqrt(sum(sizes) ** 2 + mending**2), drift.climb - self.least_climb
        low = 10 * _above(-room, _SOFT) + _LOW * _above(1 - room / _NEAR, 0.2) * _size(change[0], change[1])
        total = plain * (1 + _RUSH / self.revolutions) + low
        burns = (casadi.vertcat(mending * share, *each) for each, share in zip(ends, shares, strict=True))
        return total, total / plain * casadi.vertcat(*burns)


def _line(change: Drift, node: Expression) -> Expression:
    """Where on the orbit a change of plane has to be made, as twice that angle; its length is how much that matters."""
    return casadi.vertcat(change.tilt**2 - node**2, 2 * change.tilt * node) / _size(*change, node) ** 2


def _shaping(change: Expression, line: Expression, level: Expression) -> Expression:
    """The square of what a change of eccentricity adds. The `level` burns make some of it for nothing."""
    square, tied = _size(change[0], change[1]) ** 2, casadi.sqrt(casadi.sumsqr(line) + 0.01)
    along = (line[0] * (change[0] ** 2 - change[1] ** 2) + 2 * line[1] * change[0] * change[1]) / square
    wanted = square * casadi.exp(_ACROSS * (tied - along) + _TIED * tied)
    return _SHAPING * _above(wanted - (_FREE * level) ** 2, _ROUNDING * wanted + _SOFT)


class J2Legs(LegModel, name="j2"):
    """An estimate of legs that use J2's drift. A problem flies each leg of its answer, with as many burns as pay.

    Its two burns stand for those at each end of the leg, and only their sizes mean much.
    """

    frame = "rtn"
    algebraic = False
    _columns = drifting.COLUMNS

    @classmethod
    def _described(cls, timed: Array, body: Body) -> Array:
        if not body.j2:
            raise InputError(f'legs = "j2" needs a body with a J2, and {body.name} has none. Is the body right?')
        states = np.hstack(Elements(*timed.reshape(-1, 7).T[:6]).state(body.mu))
        described = drifting.described_by_samples(states[:, np.newaxis], timed.reshape(-1, 7)[:, 6:], body)
        return described.reshape(*timed.shape[:-1], -1)

    def leg(self, origin: Any, target: Any, departure: Any, flight_time: Any, mu: Any, route: Any) -> Leg:
        return Leg(*_Estimate(origin, target, departure, flight_time, mu).burns())

    def doubts(self, origin: Elements, target: Elements) -> str | None:
        if max(origin.eccentricity, target.eccentricity) > MOST_ECCENTRIC:
            return f"an eccentricity is above {MOST_ECCENTRIC}"
        if abs(origin.inclination - target.inclination) > MOST_TILTED:
            return f"the planes are too far apart: the inclinations differ by over {math.degrees(MOST_TILTED):.0f} deg"
        if abs(math.log(origin.semimajor_axis / target.semimajor_axis)) > math.log(1.3):
            return "the semimajor axes differ by more than 30 %"
        return None
