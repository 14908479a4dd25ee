"""An orbit at an end of a flight, whose state depends on the forces that it is flown under."""

from typing import Any, Self

import numpy as np

from rdvopt._arrays import Array
from rdvopt._errors import InputError
from rdvopt._models.dynamics import Dynamics, own_equator, propagator
from rdvopt._models.frames import in_axes
from rdvopt._models.mean_elements import osculating_state
from rdvopt._models.orbits import Orbit


class EndOrbit(Orbit):
    mean: bool | None = None
    """Whether the elements are averages over a revolution under J2, and not osculating."""
    free_phase: bool | None = None
    """Whether any place on it will do."""
    in_eme2000: bool | None = None
    """Whether a file gave it so, about a body whose J2 would make the axes those of its own equator."""
    ephemeris: tuple[tuple[float, float, float, float, float, float, float], ...] | None = None
    """From a file: rows of the seconds since the epoch and a state. A repeated time is a burn."""

    @classmethod
    def of(cls, orbit: Orbit, **fields: Any) -> Self:
        return cls(**orbit._fields() | fields)._read_from(orbit._provenance)


def with_its_axes(given: Any) -> Any:
    """An orbit from a file keeps the knowledge of that file's frame as part of its value."""
    is_marked = type(given) is Orbit and any(each.in_eme2000 for each in given._provenance)
    return EndOrbit.of(given, in_eme2000=True) if is_marked else given


def state_under(dynamics: Dynamics, orbit: Orbit) -> Array:
    """At the orbit's epoch, osculating and in the axes of the dynamics."""
    state = in_axes_of(dynamics, orbit, np.concatenate(orbit.state(dynamics.body)))
    is_mean = isinstance(orbit, EndOrbit) and orbit.mean and propagator(dynamics).j2
    return osculating_state(state, dynamics.body) if is_mean else state


def in_axes_of(dynamics: Dynamics, orbit: Orbit, states: Array) -> Array:
    """Some of the orbit's own."""
    if not (isinstance(orbit, EndOrbit) and orbit.in_eme2000 and propagator(dynamics).j2):
        return states
    if (axes := own_equator(dynamics)) is None:
        raise InputError(
            f"a file's axes are the Earth's, and j2 needs the pole of {dynamics.body.name}, which is not known."
        )
    return in_axes(states, axes)
