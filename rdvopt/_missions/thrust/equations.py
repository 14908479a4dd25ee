"""Motion under thrust across one step of longitude.

A state is the six equinoctial elements, the time and the mass. Forces are in radial, along-track and normal axes.
"""

import functools
import math

import casadi
import numpy as np

from rdvopt._arrays import Array, Expression
from rdvopt._models.dynamics import Dynamics, needs_the_date, perturbation
from rdvopt._models.equinoctial import gauss_rates, state_of
from rdvopt._models.forces import pull
from rdvopt._models.local_frames import rtn_axes
from rdvopt._native.flow import Flow
from rdvopt._native.symbols import nan_unless

LONGITUDE, TIME, MASS = 5, 6, 7
FREE = [0, 1, 2, 3, 4, TIME, MASS]  # the longitude is the mesh's
_MOST_STEPS = 400  # of the integrator across one of longitude: more are needed only where a solver has gone astray


class Equations:
    """For times within a span. The constants of the flows in longitude are the nine of the elements' axes."""

    def __init__(self, dynamics: Dynamics, span: float) -> None:
        self.mu, self._dynamics, self._span = dynamics.body.mu, dynamics, span

    @functools.cached_property
    def steady(self) -> Flow:
        """Its parameters are the sweep, a force and the flow of mass."""
        share, state, axes = casadi.SX.sym("share"), casadi.SX.sym("state", 8), casadi.SX.sym("axes", 9)
        given = casadi.SX.sym("given", 5)
        return Flow(
            "steady", share, state, given, given[0] * self._rates(state, given[1:4], given[4], axes), axes, _MOST_STEPS
        )

    @functools.cached_property
    def steered(self) -> Flow:
        """Its parameters are the sweep, the headings at both ends, the size of the force and the flow of mass."""
        share, state, axes = casadi.SX.sym("share"), casadi.SX.sym("state", 8), casadi.SX.sym("axes", 9)
        given = casadi.SX.sym("given", 9)
        heading = given[1:4] + share * (given[4:7] - given[1:4])
        rates = given[0] * self._rates(state, given[7] * heading / casadi.norm_2(heading), given[8], axes)
        return Flow("steered", share, state, given, rates, axes, _MOST_STEPS)

    @functools.cached_property
    def cartesian(self) -> Flow:
        """Of the position, the velocity and the mass, under an inertial force that is linear in time.

        Its parameters are the first time, the duration, the force at both ends and the exhaust velocity.
        """
        share, state, given = casadi.SX.sym("share"), casadi.SX.sym("state", 7), casadi.SX.sym("given", 9)
        start, duration, force = given[0], given[1], given[2:5] + share * (given[5:8] - given[2:5])
        others = perturbation(self._dynamics, state[:6], start + share * duration, (0, self._span))
        acceleration = force / state[6] - self.mu * pull(state[:3]) + others
        rates = casadi.vertcat(state[3:6], acceleration, -casadi.norm_2(force) / given[8])
        return Flow("thrusting", share, state, given, duration * rates)

    def scales(self, state: Array) -> Array:
        """For the integrator, from a typical state."""
        return np.array([1, 1, 1, 1, 1, 1, math.sqrt(math.exp(3 * state[0]) / self.mu), state[MASS]])

    def _rates(self, state: Expression, force: Expression, flow: Expression, axes: Expression) -> Expression:
        acceleration = force / state[MASS]
        if self._dynamics.forces:
            there = state_of(state[:6], axes, self.mu)
            others = perturbation(self._dynamics, there, state[TIME], (0, self._span))
            acceleration += rtn_axes(there[:3], there[3:]) @ others
        by_time = gauss_rates(state[:6], acceleration, self.mu)
        closeness = 1 + state[1] * casadi.cos(state[LONGITUDE]) + state[2] * casadi.sin(state[LONGITUDE])
        pace = nan_unless(
            casadi.mmin(casadi.vertcat(closeness, by_time[LONGITUDE], state[MASS])) > 0, 1 / by_time[LONGITUDE]
        )
        return casadi.vertcat(by_time[:5] * pace, 1, pace, -flow * pace)


def equations_for(dynamics: Dynamics, span: float) -> Equations:
    """Shared, so that they are compiled once."""
    if needs_the_date(dynamics):
        return _kept(dynamics, span)
    return _kept(Dynamics(body=dynamics.body, forces=dynamics.forces), 0.0)


_kept = functools.lru_cache(maxsize=16)(Equations)
