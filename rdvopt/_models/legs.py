"""Leg models: the two burns that take a spacecraft from one orbiting object to another in a given time."""

import functools
import math
from abc import ABC, abstractmethod
from typing import Annotated, Any, ClassVar, NamedTuple

import casadi
import numpy as np
import pydantic

from rdvopt._arrays import Array, Expression
from rdvopt._errors import InputError, suggest
from rdvopt._inputs import scenario_name
from rdvopt._models import arcs
from rdvopt._models.arcs import Ends
from rdvopt._models.bodies import Body
from rdvopt._models.elements import Elements
from rdvopt._models.kepler import coast
from rdvopt._native.kernel import FusedKernel, Kernel, routine_of

_NEVER_LOW = 1e30
_registry: dict[str, type["LegModel"]] = {}


class Leg(NamedTuple):
    """The burn that leaves the origin and the burn that stops at the target.

    Each is in axes that depend only on where and when it is made, so that at a flyby the two can be added.

    Attributes:
        departure: A vector, in m/s.
        arrival: Likewise.
        lowest_radius: On the way, in metres.
    """

    departure: Expression
    arrival: Expression
    lowest_radius: Expression = _NEVER_LOW


class LegModel(ABC):
    """Subclass it and write `leg` once, in CasADi's operations. Derivatives and native speed come with that.

    A problem's `legs` field then takes the class, or the name given as `class Mine(LegModel, name="mine")`.
    """

    frame: ClassVar[str] = "inertial"
    """Of the burns: `inertial`, or `rtn` of the object where each is made."""
    winds: ClassVar[bool] = False
    """Whether `leg` takes a route other than None."""
    algebraic: ClassVar[bool] = True
    """Whether `leg` is a closed form, which Pyomo can be given."""
    _name: ClassVar[str]
    _columns: ClassVar[int | None] = None  # of an object, where `describe` does not give them

    def __init_subclass__(cls, name: str | None = None, **others: Any) -> None:
        super().__init_subclass__(**others)
        cls._name = name or scenario_name(cls)
        _registry[cls._name] = cls

    @classmethod
    def _described(cls, timed: Array, body: Body) -> Array:
        """For rows of elements and their times."""
        return describer(cls)(timed, body.mu)

    def describe(self, orbit: Elements, epoch: Expression, mu: Expression) -> Expression:
        """The column of numbers that `leg` gets for an object.

        Its `orbit` holds at `epoch` seconds, about a body of this `mu`. By default its position and velocity at time
        zero.
        """
        return casadi.vertcat(*coast(*orbit.state(mu), -epoch, mu))

    @abstractmethod
    def leg(
        self,
        origin: Expression,
        target: Expression,
        departure: Expression,
        flight_time: Expression,
        mu: Expression,
        route: Expression,
    ) -> Leg:
        """`route` is 0 or None for the direct arc, and 2n - 1 and 2n for the two with n whole revolutions.

        Args:
            origin: What `describe` gave for it.
            target: Likewise.
            departure: In seconds from time zero.
            flight_time: In seconds.
            mu: The body's gravitational parameter, in m^3/s^2.
        """

    def doubts(self, origin: Elements, target: Elements) -> str | None:
        """Why a leg between the elements of an `origin` and a `target` is out of the model's range, if it is."""
        return None


class LambertLegs(LegModel, name="lambert"):
    """Exact two-body arcs, in the sense in which the origin moves."""

    winds, algebraic = True, False
    _rules: ClassVar["ArcRules"]

    def leg(self, origin: Any, target: Any, departure: Any, flight_time: Any, mu: Any, route: Any) -> Leg:
        ends = _ends(origin, target, departure, flight_time, mu)
        return lambert_leg(ends, flight_time, mu, route, rules=self._rules)


class ArcRules(NamedTuple):
    sense: int = 0
    """As that of `Ends`."""
    periapsis_allowance: float | None = None
    """If given, an arc's lowest radius counts as no more than this above its periapsis, passed or not."""


PLAIN_ARCS = LambertLegs._rules = ArcRules()


@functools.cache
def lambert_legs(rules: ArcRules) -> type[LambertLegs]:
    if rules == PLAIN_ARCS:
        return LambertLegs
    kind = type("LambertLegs", (LambertLegs,), {"_rules": rules, "__module__": __name__}, name="lambert")
    _registry["lambert"] = LambertLegs
    return kind


def _ends(origin: Any, target: Any, departure: Any, flight_time: Any, mu: Any, sense: int = 0) -> Ends:
    leaving = coast(origin[:3], origin[3:], departure, mu)
    return Ends(*leaving, *coast(target[:3], target[3:], departure + flight_time, mu))._replace(sense=sense)


def lambert_leg(ends: Ends, flight_time: Any, mu: Any, route: Any, stops: Any = 1, rules: ArcRules = PLAIN_ARCS) -> Leg:
    first, second = arcs.velocities(ends._replace(sense=rules.sense), flight_time, mu, route, stops)
    arc = ends._replace(before=first, after=second)
    lowest = arcs.lowest_radius(arc, mu, 0 if route is None else route)
    if rules.periapsis_allowance is not None:
        lowest = casadi.fmin(lowest, arcs.lowest_radius(arc, mu, 1) + rules.periapsis_allowance)
    return Leg(first - ends.before, ends.after - second, lowest)


class LinearLegs(LegModel, name="linear"):
    """The closed form of Huang, Li & Luo (their Eqs 2 to 9): motion linearised about the target, taken as a circle."""

    frame = "rtn"

    def describe(self, orbit: Elements, epoch: Expression, mu: Expression) -> Expression:
        e, node, anomaly = orbit.eccentricity, orbit.raan, orbit.true_anomaly
        a, periapsis = orbit.periapsis_radius / (1 - e), node + orbit.argument_of_periapsis
        eccentric = casadi.atan2(casadi.sqrt(1 - e**2) * casadi.sin(anomaly), e + casadi.cos(anomaly))
        motion = casadi.sqrt(mu / a**3)
        longitude = periapsis + eccentric - e * casadi.sin(eccentric) - motion * epoch
        vectors = (
            size * part(angle)
            for size, angle in ((e, periapsis), (orbit.inclination, node))
            for part in (casadi.cos, casadi.sin)
        )
        return casadi.vertcat(a, motion, longitude, *vectors)

    def leg(self, origin: Any, target: Any, departure: Any, flight_time: Any, mu: Any, route: Any) -> Leg:
        da, dn, dl, dex, dey, dix, diy = casadi.vertsplit(origin - target)
        a, n = target[0], target[1]
        u, h, lead = target[2] + n * departure, n * flight_time, dl + dn * departure
        sin_u, cos_u, s, c = casadi.sin(u), casadi.cos(u), casadi.sin(h), casadi.cos(h)
        a0, b0 = lead - math.tau * casadi.floor(lead * (1 / math.tau) + 0.5), da / a
        x, y = a0 + 2 * (dex * sin_u - dey * cos_u), b0 - (dex * cos_u + dey * sin_u)
        z, z_rate = dix * sin_u - diy * cos_u, dix * cos_u + diy * sin_u
        determinant = 4 * (1 - c) - 1.5 * h * s
        a1 = x - 2 * ((1 - c) * x + (1.5 * h * c - 2 * s) * y) / determinant
        b1 = y + ((1.5 * h * y - x) * s - 2 * (1 - c) * y) / determinant
        return Leg(
            n * a * casadi.vertcat((a0 - a1) * 0.5, (b1 - b0) * 0.5, -z * c / s - z_rate),
            n * a * casadi.vertcat((a1 - 1.5 * h * b1) * 0.5, -b1 * 0.5, z / s),
        )

    def doubts(self, origin: Elements, target: Elements) -> str | None:
        if max(origin.eccentricity, target.eccentricity) > 0.2:
            return "an eccentricity is above 0.2"
        if abs(origin.semimajor_axis / target.semimajor_axis - 1) > 0.2:
            return "the semimajor axes differ by more than 20 %"
        if abs(origin.inclination * np.exp(1j * origin.raan) - target.inclination * np.exp(1j * target.raan)) > 0.2:
            return "the inclination vectors differ by more than 0.2 rad"
        return None


def leg_model(given: Any) -> type[LegModel]:
    if isinstance(given, type) and issubclass(given, LegModel):
        return given
    if isinstance(given, str) and given in _registry:
        return _registry[given]
    raise InputError(f"{given!r} is not a leg model's name or class. {suggest(str(given), _registry)}")


LegModelField = Annotated[
    type[LegModel],
    pydantic.PlainValidator(leg_model),
    pydantic.PlainSerializer(lambda kind: kind._name, when_used="json"),
]


def kernel_type(kind: type[LegModel]) -> type[Kernel]:
    return FusedKernel if kind.__module__.startswith("rdvopt.") else Kernel  # a user's own model gets exact arithmetic


@functools.cache
def describer(kind: type[LegModel]) -> Kernel:
    """From the elements and the time at which they hold, to the model's own numbers."""

    def describe(orbit: Expression, mu: Expression) -> Expression:
        return kind().describe(Elements(*casadi.vertsplit(orbit[:6])), orbit[6], mu)

    return Kernel(describe, orbit=7)


@functools.cache
def pricer(kind: type[LegModel], winding: bool) -> Kernel:
    """The model's `leg`, for arrays. Unless `winding` it ignores the route."""

    def leg(origin: Any, target: Any, departure: Any, flight_time: Any, mu: Any, route: Any) -> Leg:
        return Leg(*kind().leg(origin, target, departure, flight_time, mu, route if winding else None))

    width = kind._columns or routine_of(describer(kind)).width
    return kernel_type(kind)(leg, origin=width, target=width)


@functools.cache
def smooth_pricer(winding: bool, rules: ArcRules) -> Kernel:
    """Lambert legs for a solver, which may take one past a whole lap from the `side` that its route is for.

    After a leg's numbers comes the sine of its angle.
    """

    def smooth_leg(
        origin: Any, target: Any, departure: Any, flight_time: Any, mu: Any, route: Any, side: Any, stops: Any
    ) -> Any:
        ends = _ends(origin, target, departure, flight_time, mu, rules.sense)
        route = arcs.continued(route, side, ends) if winding else None
        return casadi.vertcat(*lambert_leg(ends, flight_time, mu, route, stops, rules), ends.sine)

    return FusedKernel(smooth_leg, origin=6, target=6)


@functools.cache
def lap_sider(sense: int) -> Kernel:
    def side_of_a_lap(origin: Any, target: Any, departure: Any, flight_time: Any, mu: Any) -> Any:
        return _ends(origin, target, departure, flight_time, mu, sense).side

    return FusedKernel(side_of_a_lap, origin=6, target=6)


@functools.cache
def arc_pricer(winding: bool, rules: ArcRules = PLAIN_ARCS) -> Kernel:
    """`lambert_leg` between two states, for arrays."""

    def arc(leaving: Any, arriving: Any, flight_time: Any, mu: Any, route: Any) -> Leg:
        ends = Ends(leaving[:3], leaving[3:], arriving[:3], arriving[3:])
        return lambert_leg(ends, flight_time, mu, route if winding else None, rules=rules)

    return FusedKernel(arc, leaving=6, arriving=6)


def routes_for(timed: Array, flight_times: Array, mu: float, most_revolutions: int | None) -> Array:
    """For each flight time, a row of the routes worth trying between these orbits, padded with NaN.

    An arc's period is at least that of the ellipse that just reaches the lowest periapsis, and a cheap one makes
    within a revolution of what the orbits themselves do.
    """
    periapses, e = timed[:, 0], np.minimum(timed[:, 1], 1 - 1e-9)
    laps = flight_times[:, np.newaxis] / period(periapses / (1 - e), mu)
    most = np.minimum(laps.max(axis=1) + 1, flight_times / period(periapses.min() / 2, mu)) // 1
    most = most if most_revolutions is None else np.minimum(most, most_revolutions)
    first = np.maximum(2 * np.minimum(laps.min(axis=1) // 1 - 1, most) - 1, 0)
    routes = first[:, np.newaxis] + np.arange((2 * most - first).max() + 1)
    return np.where(routes <= 2 * most[:, np.newaxis], routes, np.nan)


def period(semimajor_axis: Any, mu: float) -> Any:
    return math.tau * (semimajor_axis**3 / mu) ** 0.5
