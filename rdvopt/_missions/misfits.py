"""Where a plan's model does not fit the question: it leaves out J2 in low orbit, or knows nothing of the air."""

import numpy as np
from numpy.typing import ArrayLike

from rdvopt._arrays import Array
from rdvopt._missions.burns import Burns
from rdvopt._models.bodies import Body, top_of_the_air
from rdvopt._models.dynamics import Dynamics, propagator
from rdvopt._models.forces import J2
from rdvopt._models.impulsive import fly
from rdvopt._units import km

_LOW = 3  # body radii
_NOTABLE = 2e-5  # of the body's radius: a miss that is worth a warning


def feels_j2(body: Body, least_radius: float) -> bool:
    return bool(body.j2) and least_radius < _LOW * body.radius


def flown_under_j2(dynamics: Dynamics, start: Array, burns: Burns, times: ArrayLike) -> Array:
    """The states at some sorted times, with J2 added to the forces. The burns are inertial."""
    motion = propagator(dynamics.replace(forces=(*dynamics.forces, J2()), tolerance=1e-12))
    return fly(motion, start, *burns, np.asarray(times, dtype=float)).states


def about_j2(miss: float | None, body: Body, what: str, advice: str) -> list[str]:
    if miss is None or miss < _NOTABLE * body.radius:
        return []
    return [f"This plan leaves out J2. Flown under J2, it misses {what} by {miss / km:.4g} km. {advice}"]


def about_the_air(least_radius: float, body: Body, who: str) -> list[str]:
    if least_radius >= top_of_the_air(body):
        return []
    return [
        f"{who} comes down to an altitude of {(least_radius - body.radius) / km:z.0f} km, in the atmosphere, where "
        "the model does not hold. Keep it higher, by min_altitude or a flight's keep_altitude."
    ]
