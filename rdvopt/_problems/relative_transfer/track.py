"""A relative flight with impulsive burns, as the chaser's own flight about the body."""

import numpy as np

from rdvopt._files.ccsds_out import Track
from rdvopt._models.bodies import Body
from rdvopt._models.dynamics import Dynamics
from rdvopt._models.elements import rtn_axes
from rdvopt._models.kepler import kepler
from rdvopt._models.orbits import Orbit
from rdvopt._models.relative_flight import Flight


def chaser_tracks(flight: Flight, reference: Orbit, body: Body, duration: float) -> list[Track]:
    """None unless the reference has a date and every push is a burn."""
    if not (reference.epoch and reference.epoch.dated and duration) or any(
        push.on < push.off for push in flight.pushes
    ):
        return []
    r, v = reference.state(body)
    offset, rate = flight.start.reshape(2, 3) @ rtn_axes(r, v)
    start = np.r_[r + offset, v + rate + np.cross(np.cross(r, v), offset) / (r @ r)]
    burns = [(push.on, push.vector @ rtn_axes(*kepler(r, v, push.on, body.mu))) for push in flight.pushes]
    return [Track("chaser", Dynamics(body=body, epoch=reference.epoch), start, burns, duration)]
