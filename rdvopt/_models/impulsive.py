"""Flying impulsive burns under any forces."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rdvopt._arguments import scalars, vectors
from rdvopt._arrays import Array
from rdvopt._errors import InputError
from rdvopt._models.dynamics import Dynamics, Propagator, propagator


@dataclass(frozen=True, eq=False)
class ImpulsiveTrajectory:
    """A flight with impulsive burns, by numerical integration: what a `fly` needs to check a plan.

    Attributes:
        dynamics: The body and the forces.
        start: The position and the velocity at time 0, before any burn: six numbers in m and m/s.
        times: Of the burns, in seconds and in order.
        burns: A row of three for each, in m/s and inertial axes.
    """

    dynamics: Dynamics
    start: ArrayLike
    times: ArrayLike = ()
    burns: ArrayLike = ()

    def states(self, times: ArrayLike) -> Array:
        """A row of position and velocity for each of the `times`, in seconds, just after any burn then."""
        return self._flown(times, with_jacobian=False).states

    def jacobian(self, times: ArrayLike) -> Array:
        """Of the state at each of the `times`: by the start, then by the burns' times, then by their vectors."""
        return self._flown(times, with_jacobian=True).jacobian

    def _flown(self, times: ArrayLike, with_jacobian: bool) -> "Flown":
        start, burn_times = scalars("start", self.start).ravel(), scalars("times", self.times).ravel()
        burns = vectors("burns", self.burns).reshape(-1, 3) if np.size(self.burns) else np.zeros((0, 3))
        if start.size != 6 or len(burns) != len(burn_times) or (np.diff(burn_times, prepend=0) < 0).any():
            raise InputError("A trajectory needs a start of 6 numbers, and a burn for each time, in order from 0 on.")
        wanted = scalars("times", times)
        if (wanted < 0).any():
            raise InputError("times must be seconds from 0 on.")
        samples, where = np.unique(wanted, return_inverse=True)
        flown = fly(propagator(self.dynamics), start, burn_times, burns, samples, with_jacobian)
        if np.isnan(flown.states).any():
            raise InputError("The integration cannot go on: the path meets the centre of a body, or a force is NaN.")
        return Flown(*(part[where.reshape(wanted.shape)] for part in flown))


class Flown(NamedTuple):
    states: Array
    jacobian: Array  # with no columns unless it was asked for


def fly(
    motion: Propagator,
    start: Array,
    times: Array,
    burns: Array,
    samples: Array,
    with_jacobian: bool = False,
    end: float = np.inf,
) -> Flown:
    """At sorted samples, with no checks. At the `end` every burn has been made, even one that is set later.

    The burns are made in the order given, even where that means flying backward, which keeps the result smooth for
    a solver.
    """
    count = len(times)
    states = np.empty((len(samples), 6))
    jacobian = np.empty((len(samples), 6, (6 + 4 * count) * with_jacobian))
    edges = [0, *np.searchsorted(samples, np.maximum.accumulate(np.minimum(times, end))).tolist(), len(samples)]
    state, now, carried = start, 0.0, np.eye(6, 6 + 4 * count)
    for arc in range(count + 1):
        first, last = edges[arc : arc + 2]
        stops = samples[first:last] if arc == count else np.append(samples[first:last], times[arc])
        if not len(stops):
            break
        rows = motion.coast(state, now, stops, with_jacobian)
        states[first:last] = rows[: last - first, :6]
        state, now = rows[-1, :6].copy(), stops[-1]
        if with_jacobian:
            spread = rows[:, 6:].reshape(-1, 6, 6) @ carried
            jacobian[first:last], carried = spread[: last - first], spread[-1]
        if arc < count:
            before = motion.rates(state, now) if with_jacobian else 0
            state[3:] += burns[arc]
            if with_jacobian:
                carried[:, 6 + arc] = before - motion.rates(state, now)
                carried[3:, 6 + count + 3 * arc : 9 + count + 3 * arc] = np.eye(3)
    return Flown(states, jacobian)
