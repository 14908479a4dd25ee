"""A true lower bound on a transfer between two-body orbits, whatever its duration and its number of burns."""

import math

from rdvopt._arrays import Array
from rdvopt._missions.linear import ROUNDED_DOWN
from rdvopt._models.elements import Elements


def lower_bound(start: Array, target: Array, mu: float) -> float:
    """The least that gives the target's apsides, in any plane and orientation; zero if an orbit is open.

    That is a Hohmann transfer by way of the higher apoapsis, or else one by way of infinity (Ting, 1960).
    """
    orbits = [Elements.from_state(state[:3], state[3:], mu) for state in (start, target)]
    if max(each.eccentricity for each in orbits) >= 1:
        return 0.0
    (low_apoapsis, low_periapsis), (apoapsis, periapsis) = sorted(
        (float(each.apoapsis_radius), float(each.periapsis_radius)) for each in orbits
    )

    def burn(at: float, other: float, new: float) -> float:
        """At an apsis, to move the other one."""
        return math.sqrt(2 * mu / at) * abs((1 + at / new) ** -0.5 - (1 + at / other) ** -0.5)

    hohmann = burn(low_periapsis, low_apoapsis, apoapsis) + burn(apoapsis, low_periapsis, periapsis)
    parabolic = burn(low_periapsis, low_apoapsis, math.inf) + burn(periapsis, apoapsis, math.inf)
    rounding = 1e-13 * math.sqrt(mu / min(low_periapsis, periapsis))
    return max(ROUNDED_DOWN * min(hohmann, parabolic) - rounding, 0.0)
