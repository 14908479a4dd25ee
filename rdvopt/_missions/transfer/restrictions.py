"""Limits along a transfer's path that its rules do not hold: those that its flight was given."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._missions.breaches import Excess
from rdvopt._missions.transfer.transfer import Transfer

_STRICTER = 0.5  # than the flight's own check, which then finds nothing more
_STEP = 1e-7  # of the radius, and of the speed


class Run(NamedTuple):
    """Samples at which one spacecraft's flight is to impose a limit."""

    one: int
    limit: str
    times: Array
    size: float


class Restriction(NamedTuple):
    one: int
    """The spacecraft."""
    name: str
    excess: Callable[[Array, Array], Array]
    """From times in the transfer and a row of states for each."""
    size: float | None
    begins: float
    """When the transfer does, in its flight's window."""
    floor: float

    def along(self, transfer: Transfer, slack: float = 0.0) -> Excess:
        """With some `slack`, coming that near counts as breaking it."""
        times = np.union1d(transfer.fine_grid, transfer.times)
        return Excess(lambda times: self.excess(times, transfer.states_at(times)) + slack, times, 3)

    def runs(self, transfer: Transfer, share: float = 0.0) -> list[Run]:
        """Where it is broken, or within a `share` of its size of that."""
        excess = self.along(transfer)
        size = self.size or excess.size
        excess = self.along(transfer, share * size) if share else excess
        return [Run(self.one, self.name, times, size) for times in excess.runs(_STRICTER * size)]

    def fault(self, transfer: Transfer) -> str | None:
        if not self.runs(transfer):
            return None
        return self.along(transfer).fault(f"spacecraft {transfer.name}", self.name, self.begins, self.floor)

    def gradients(self, times: Array, states: Array) -> Array:
        """Of the excess by the state, a row for each time."""
        steps = _STEP * np.repeat(np.linalg.norm(states.reshape(-1, 2, 3), axis=2), 3, axis=1)
        changes = [
            self.excess(times, states + steps * axis) - self.excess(times, states - steps * axis) for axis in np.eye(6)
        ]
        return np.transpose(changes) / (2 * steps)
