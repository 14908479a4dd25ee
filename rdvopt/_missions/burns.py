"""One spacecraft's impulsive burns as arrays, and the ways to tidy or rearrange them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rdvopt._arguments import floats
from rdvopt._arrays import Array
from rdvopt._errors import InputError

VANISHED = 1e-6  # of the total


class Burns(NamedTuple):
    """One spacecraft's impulsive burns, in order.

    Attributes:
        times: In seconds, or in whatever else the motion is counted in, such as an anomaly.
        vectors: A row of three for each, in m/s.
    """

    times: Array
    vectors: Array

    @classmethod
    def of(cls, times: ArrayLike = (), vectors: ArrayLike = ()) -> "Burns":
        """From `times` and `vectors` of any shape, such as a solution's values. With neither, there are no burns."""
        when, parts = floats("times", times).ravel(), floats("vectors", vectors)
        if parts.size != 3 * when.size:
            raise InputError(f"vectors needs 3 numbers for each of the {when.size} times, and has {parts.size}.")
        return cls(when, parts.reshape(-1, 3))

    @property
    def sizes(self) -> Array:
        """Of each burn, in m/s."""
        return np.linalg.norm(self.vectors, axis=1)

    @property
    def delta_v(self) -> float:
        """The total, in m/s."""
        return float(self.sizes.sum())

    def outside(self, first: float, last: float) -> str | None:
        """A check's fault, if any burn is not between the times `first` and `last`."""
        slack = 1e-9 * max(abs(first), abs(last))
        strays = self.times[(self.times < first - slack) | (self.times > last + slack)]
        return f"the burn at {strays[0]:.7g} s is outside the window." if len(strays) else None

    def merged(self, apart: float, vanished: float = VANISHED) -> "Burns":
        """In order, with those no more than `apart` as one, and without those below the share `vanished` of the total.

        A negative `apart` merges none.
        """
        sizes = self.sizes
        kept = np.argsort(self.times, kind="stable")
        kept = kept[sizes[kept] > vanished * sizes.sum()]
        if not len(kept):
            return Burns.of()
        firsts = np.flatnonzero(np.diff(self.times[kept], prepend=-np.inf) > apart)
        middles = np.add.reduceat((self.times * sizes)[kept], firsts) / np.add.reduceat(sizes[kept], firsts)
        times = np.maximum.accumulate(np.clip(middles, self.times.min(), self.times.max()))
        return Burns(times, np.add.reduceat(self.vectors[kept], firsts))

    def within(self, first: float, last: float, instant: float = 0.0) -> "Burns":
        """With those that are outside `first` to `last`, or no more than an `instant` inside, moved to that end."""
        times = np.where(self.times < first + instant, first, self.times)
        return Burns(np.where(times > last - instant, last, times), self.vectors)

    def with_burn(self, time: float, vector: ArrayLike = (0.0, 0.0, 0.0)) -> "Burns":
        """With one more at this `time`. Unless it has a `vector`, it is there for a solver to use."""
        place = np.searchsorted(self.times, time)
        return Burns(np.insert(self.times, place, time), np.insert(self.vectors, place, vector, axis=0))

    def padded(self, first: float, last: float) -> "Burns":
        """With burns of no size at `first` or `last` until there are two, which six equations need."""
        burns = self
        for end in (first, last):
            if len(burns.times) < 2 and not (np.abs(burns.times - end) < 0.4 * (last - first)).any():
                burns = burns.with_burn(end)
        return burns

    def split(self, pieces: ArrayLike, spacing: float, first: float, last: float) -> "Burns":
        """Each burn as its number of equal `pieces`, `spacing` apart about its time, between `first` and `last`."""
        counts = np.asarray(pieces, dtype=int)
        if counts.shape != self.times.shape or (counts < 1).any():
            raise InputError(f"pieces needs a count of 1 or more for each of the {len(self.times)} burns.")
        halves = (counts - 1) * spacing / 2
        groups = (
            np.clip(time, first + half, last - half) + np.linspace(-half, half, count)
            for time, count, half in zip(self.times, counts, halves, strict=True)
        )
        times = np.clip(np.concatenate([[], *groups]), first, last)
        order = np.argsort(times, kind="stable")
        return Burns(times[order], np.repeat(self.vectors / counts[:, np.newaxis], counts, axis=0)[order])
