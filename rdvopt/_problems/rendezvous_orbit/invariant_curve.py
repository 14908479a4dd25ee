"""Two coplanar spacecraft can meet anywhere on the transfer between them, for one total (section IV.A)."""

import numpy as np

from rdvopt._arrays import Array
from rdvopt._errors import InputError
from rdvopt._framework.plan import Record
from rdvopt._models.bodies import EARTH, Body
from rdvopt._models.dogleg import dogleg
from rdvopt._models.orbits import Orbit, closed_and_clear
from rdvopt._problems.rendezvous_orbit.fleet import shape_of


class InvariantCurve(Record):
    """Its points are (periapsis radius, apoapsis radius)."""

    corners: tuple[tuple[float, float], ...]
    """The first orbit, the transfer orbit and the second orbit. The curve runs straight from each to the next."""
    equal_cost: tuple[float, float]
    """Where each spacecraft pays half."""
    delta_v: float
    """What each of them costs the pair, in m/s."""


def invariant_curve(first: Orbit, second: Orbit, body: Body = EARTH) -> InvariantCurve:
    """The meeting orbits that are all cheapest for the `first` and `second` of a coplanar pair about a `body`."""
    from scipy.optimize import brentq

    start, end = (
        shape_of(closed_and_clear(orbit, body, name)) for name, orbit in (("first", first), ("second", second))
    )
    if start[2] != end[2]:
        raise InputError("Only coplanar orbits have an invariant curve: give both the same inclination.")
    lower, higher = (start, end) if end[1] > start[1] else (end, start)
    corners = np.array([start, [lower[0], higher[1], start[2]], end])

    def along(share: float) -> Array:
        return np.array([np.interp(share, [0, 0.5, 1], column) for column in corners.T])

    total = float(dogleg(start, end, body.mu).delta_v)
    middle = 0.0
    if not np.array_equal(start, end):
        middle = brentq(lambda share: dogleg(start, along(share), body.mu).delta_v - total / 2, 0, 1, xtol=1e-14)
    return InvariantCurve(corners=corners[:, :2].tolist(), equal_cost=along(middle)[:2].tolist(), delta_v=total)
