"""Which objects are near one another, date by date: the only legs that a search need price."""

import math
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array, Indices
from rdvopt._models import drifting
from rdvopt._models.kepler import coast
from rdvopt._models.legs import LambertLegs, describer
from rdvopt._native.loops import compiled
from rdvopt._native.tiles import LANES
from rdvopt._problems.sequence.objects import Objects
from rdvopt._problems.tour.leg_table import DateGrid, LegTable, block_of

_MOST_DATES = 120
_SAMPLED = 48  # objects whose legs say what is typical


class Neighbours(NamedTuple):
    rows: Indices
    """By date and object, the nearest first."""
    every: int
    """The nodes from one date to the next."""

    @classmethod
    def of(cls, objects: Objects, grid: DateGrid, count: int, among: Indices | None = None) -> "Neighbours":
        from scipy.spatial import KDTree

        among = np.arange(len(objects)) if among is None else among
        every = max(grid.shortest + grid.flights // 2, math.ceil(grid.nodes / _MOST_DATES))
        longest, found = grid.flight_times[-1], []
        for node in range(0, grid.nodes, every):
            places = _places(objects, grid.arrival(node + every / 2) + grid.stay + longest / 2, longest)
            found.append(among[KDTree(places[among]).query(places, range(1, min(count + 1, len(among)) + 1))[1]])
        return cls(np.array(found, np.intp), every)


def _places(objects: Objects, time: float, flight_time: float) -> Array:
    """In a space where distance is about the cost of a leg."""
    mu = objects.rules.body.mu
    if not objects.are_under_j2:
        states = describer(LambertLegs)(objects.timed, mu)
        position, velocity = coast(states[:, :3], states[:, 3:], time, mu)
        return np.c_[position / flight_time, velocity / 2]
    described = objects.described
    axis, inclination = described[:, drifting.AXIS.start], described[:, drifting.INCLINATION.start]
    speed, node = np.sqrt(mu / axis), drifting.node_of(described, np.array([time]))[:, 0]
    precession = 1.5 * described[:, drifting.OBLATENESS] * speed / axis**3 * flight_time
    gain = precession * np.sin(inclination) * np.hypot(7 * np.cos(inclination), np.sin(inclination))
    lever = np.median(speed) * np.sin(inclination) / np.hypot(1, np.median(gain) / 2)
    return np.c_[lever * np.cos(node), lever * np.sin(node), np.median(speed) * inclination, speed]


def cheapest_legs(table: LegTable, near: Neighbours, origins: Indices | None = None) -> Array:
    """From some objects at some dates, to the best of their neighbours: by object, by date and by flight time."""
    count = len(table.objects)
    origins = np.arange(0, count, math.ceil(count / _SAMPLED)) if origins is None else origins
    chunks = np.unique(np.linspace(0, (table.grid.nodes - 1) // LANES, 4, dtype=np.intp))
    found = np.full((len(origins), len(chunks), table.grid.flights, LANES), np.inf)
    _cheapest(table, near, origins, chunks, found)
    return found.swapaxes(2, 3).reshape(len(origins), -1, table.grid.flights)


@compiled
def _cheapest(table: LegTable, near: Neighbours, origins: Indices, chunks: Indices, found: Array) -> None:
    for row, origin in enumerate(origins):
        for column, chunk in enumerate(chunks):
            for target in near.rows[min((chunk * LANES + LANES // 2) // near.every, len(near.rows) - 1), origin]:
                if target != origin:
                    block = table.blocks[block_of(table, origin, target, chunk)]
                    for flight in range(table.grid.flights):
                        for lane in range(LANES):
                            found[row, column, flight, lane] = min(
                                found[row, column, flight, lane], block[flight, lane]
                            )
