"""What burns cost a spacecraft that a launcher sends off, or that brakes deep in a planet's well."""

import math
from typing import Any, NamedTuple

import numpy as np

from rdvopt._arrays import Array


class Capture(NamedTuple):
    """Speeds at the periapsis of the orbit about the planet."""

    escape: float
    orbital: float


class Tariff(NamedTuple):
    launch: float | None = None
    """The excess speed that the first burn has for nothing."""
    capture: Capture | None = None
    """Then the last burn is the excess speed on arrival."""

    @property
    def is_plain(self) -> bool:
        return self.launch is None and self.capture is None

    def costs(self, sizes: Any, rounding: Any = 0.0) -> list[Any]:
        """From a list of the burns' sizes, each a number, an array or a symbol."""
        costs = list(sizes)
        if self.launch is not None and costs:
            beyond = costs[0] - self.launch
            costs[0] = (beyond + (beyond**2 + rounding**2) ** 0.5) / 2
        if self.capture and costs:
            costs[-1] = (costs[-1] ** 2 + self.capture.escape**2) ** 0.5 - self.capture.orbital
        return costs

    def total(self, sizes: Array, rounding: float = 0.0) -> float:
        return float(sizes.sum()) if self.is_plain else math.fsum(self.costs(sizes, rounding))

    def slopes(self, sizes: Array, rounding: float) -> Array:
        """Of the total, by each size."""
        return np.ones(len(sizes)) if self.is_plain else np.imag(self.costs(sizes + 1e-20j, rounding)) * 1e20
