"""Legs priced in bulk, with their gradients."""

import functools
from typing import Any, NamedTuple

import casadi
import numpy as np
from numpy.typing import ArrayLike

from rdvopt._arguments import number, positive, scalars
from rdvopt._arrays import Array
from rdvopt._epochs import Epoch
from rdvopt._errors import InputError
from rdvopt._models.bodies import Body, as_body
from rdvopt._models.catalog import Catalog, planets_in, timed_elements, touching
from rdvopt._models.drifting import FLOOR
from rdvopt._models.j2_legs import J2Legs
from rdvopt._models.legs import LegModel, kernel_type, leg_model, pricer, routes_for
from rdvopt._models.orbits import Orbit, as_orbit
from rdvopt._native.kernel import Kernel
from rdvopt._native.symbols import nan_unless


class LegCosts(NamedTuple):
    """What rendezvous legs cost.

    Attributes:
        departure: The size of the first burn, in m/s.
        arrival: That of the second.
        by_departure: The exact derivative of their sum by the time of departure, in m/s per second.
        by_flight_time: Likewise, by the flight time.
    """

    departure: Array
    arrival: Array
    by_departure: Array
    by_flight_time: Array

    @property
    def delta_v(self) -> Array:
        """The sum of the two burns, in m/s."""
        return self.departure + self.arrival


@functools.cache
def _coster(kind: type[LegModel], winding: bool) -> Kernel:
    def leg_costs(origin: Any, target: Any, departure: Any, flight_time: Any, mu: Any, route: Any, floor: Any) -> Any:
        leg = pricer(kind, winding)(origin, target, departure, flight_time, mu, route)
        sizes = [casadi.sqrt(casadi.sumsqr(burn) + 1e-100) for burn in leg[:2]]
        slopes = casadi.jtimes(sum(sizes), casadi.vertcat(departure, flight_time), casadi.DM.eye(2))
        mask = nan_unless(leg.lowest_radius >= floor, 0)
        return LegCosts(*(each + mask for each in (*sizes, slopes[0], slopes[1])))

    return kernel_type(kind)(leg_costs, **pricer(kind, winding)._sizes)


def price_legs(
    origin: Orbit | Catalog | str,
    target: Orbit | Catalog | str,
    departure: ArrayLike,
    flight_time: ArrayLike,
    *,
    body: Body | str,
    since: Epoch | str | float = 0.0,
    legs: str | type[LegModel] = "lambert",
    max_revolutions: int | None = None,
    min_altitude: float | None = None,
) -> LegCosts:
    """What rendezvous legs cost, each by its cheapest route. `departure` is in seconds from the epoch `since`.

    The times broadcast with one another, and with a catalogue's rows as the last axis.

    Args:
        origin: An orbit, a planet's name, or a catalogue.
        target: Likewise.
        flight_time: In seconds.
        body: The central one.
        legs: `lambert`, `linear`, `j2` (its estimate, for a rendezvous) or a `LegModel`.
        max_revolutions: Whole ones on a leg; by default as many as pay.
        min_altitude: In metres. If given, a leg takes the cheapest arc that keeps to it, and is NaN if none does.
    """
    kind, body, zero = leg_model(legs), as_body(body), Epoch(since)
    times = scalars("departure", departure), positive("flight_time", flight_time)
    if max_revolutions is not None and number("max_revolutions", max_revolutions) < 0:
        raise InputError(f"max_revolutions must be from 0 up, not {max_revolutions!r}.")
    timed, described = [], []
    for name, end, when in (("origin", origin, times[:1]), ("target", target, times)):
        catalog = end if isinstance(end, Catalog) else Catalog.of([as_orbit(end, name)], body)
        timed.append(rows := timed_elements(catalog, zero, name))
        if planets := planets_in(catalog):
            seconds = np.asarray(sum(when))
            rows = touching(rows, planets, zero, seconds[..., np.newaxis] if len(rows) == 1 else seconds, body.mu)
        described.append(kind._described(rows[..., 0, :] if len(catalog) == 1 else rows, body))
    if issubclass(kind, J2Legs):
        described[0][..., FLOOR] += 0.0 if min_altitude is None else number("min_altitude", min_altitude)
    routes = np.zeros(1)
    if kind.winds:
        extremes = routes_for(np.vstack(timed), np.array([times[1].min(), times[1].max()]), body.mu, max_revolutions)
        routes = np.arange(np.nanmin(extremes), np.nanmax(extremes) + 1)
    floor = 0.0 if min_altitude is None else body.radius + number("min_altitude", min_altitude)
    costs = (_coster(kind, bool(routes.any()))(*described, *times, body.mu, route, floor) for route in routes)
    return functools.reduce(_cheaper, costs)


def _cheaper(one: LegCosts, other: LegCosts) -> LegCosts:
    return LegCosts(*np.where((other.delta_v < one.delta_v) | np.isnan(one.delta_v), other, one))
