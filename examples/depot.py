"""One problem inside another: where to put a depot, given what a launcher can lift there.

rdvopt solve examples/depot.toml --load examples/depot.py
"""

import casadi

import rdvopt
from rdvopt.units import g0, km


class Depot(rdvopt.Problem):
    """Leave as much propellant as possible in the depot, after paying each client for its trip there."""

    clients: rdvopt.RendezvousOrbit
    launch_mass: rdvopt.Mass
    """What the launcher puts into its parking orbit."""
    parking_altitude: rdvopt.Length = 200 * km
    launch_inclination: rdvopt.Angle
    specific_impulse: rdvopt.Duration
    """Of the upper stage."""

    @property
    def objective_unit(self) -> str:
        return "kg"

    def formulate(self, model: rdvopt.Model) -> None:
        body = self.clients.body
        inclination = model.variable("inclination", guess=self.launch_inclination, scale=0.01)
        meeting = model.include("meeting", self.clients.replace(criterion="propellant"), {"inclination": inclination})

        parking = casadi.DM([body.radius + self.parking_altitude] * 2 + [self.launch_inclination])
        depot = casadi.vertcat(meeting["periapsis_radius"], meeting["apoapsis_radius"], inclination)
        climb = model.output("climb", rdvopt.dogleg(parking, depot, body.mu).delta_v)
        lifted = model.output("lifted", self.launch_mass * casadi.exp(-climb / (self.specific_impulse * g0)))
        model.maximize(lifted - meeting.objective)
