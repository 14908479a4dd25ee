"""How near the chaser comes, as planned and when burns are missed, by numerical integration."""

from collections.abc import Sequence

import numpy as np

from rdvopt._arrays import Array
from rdvopt._clock import last_checkpoint
from rdvopt._framework.plan import Record
from rdvopt._models import scan
from rdvopt._models.relative_flight import RelativeFlight


class Approach(Record):
    """The closest approach when the burns from `missed` on, counted from 1, are not made; None is as planned."""

    missed: int | None
    """The first burn that is not made."""
    distance: float
    """In metres."""
    time: float
    """In seconds."""


def horizons(times: Sequence[float], drift: float) -> Array:
    """For the coast before each burn, and after the last: when it begins, and how long it has to stay safe."""
    return np.c_[[0.0, *times], np.array([*times, times[-1] if len(times) else 0.0]) + drift]


def dips(flight: RelativeFlight, first: float, last: float, exact: bool = False) -> tuple[Array, Array]:
    """The times and the distances of the local minima between two times."""
    last_checkpoint()
    motion = flight.motion
    grid = motion.time_at(motion.grid(float(motion.anomaly_at(last)), 200, 50))
    nodes = np.union1d([first, last, *(segment.on for segment in flight.segments)], grid[grid < last])
    return scan.closest_passes(lambda at: flight.at(at)[exact], nodes[nodes >= first], 3)


def report(flight: RelativeFlight, drift: float, exact: bool = False) -> tuple[Approach, ...]:
    """A missed burn counts from the time at which it should have been made."""
    found = []
    for made, (_, last) in enumerate(horizons([segment.on for segment in flight.segments], drift)):
        planned = made == len(flight.segments)
        times, distances = dips(
            flight._replace(segments=flight.segments[:made]), 0.0 if planned else flight.segments[made].on, last, exact
        )
        found.append(
            Approach(missed=None if planned else made + 1, distance=distances.min(), time=times[distances.argmin()])
        )
    return (found[-1], *found[:-1])
