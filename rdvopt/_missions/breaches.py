"""Where a flown path breaks a limit, and the runs of samples at which a model should then impose it."""

from collections.abc import Iterator

import numpy as np

from rdvopt._arrays import Array
from rdvopt._models import scan

TOLERANCE = 1e-6  # of a limit's size
_SAMPLES = 7  # across a breach, at least


class Excess:
    """By how much a limit is broken along some `times`, which are so close that no two peaks fall between two."""

    def __init__(self, curve: scan.Curve, times: Array, rounds: int) -> None:
        self._curve, self.times = curve, times
        self.size = float(np.abs(curve(times)).max()) or 1.0
        """For a limit that was given none."""
        self.peaks, self.heights = scan.peaks(curve, times, rounds)

    def runs(self, size: float) -> Iterator[Array]:
        """The times across each breach, and a little beyond it."""
        if self.heights.max() <= TOLERANCE * size:
            return
        first, last = self.times[[0, -1]]
        edges = np.r_[first, scan.zeros(self._curve, np.union1d(self.times, self.peaks)), last]
        for after in np.unique(np.clip(np.searchsorted(edges, self.peaks[self.heights > 0]), 1, len(edges) - 1)):
            start, end = edges[after - 1 : after + 1]
            count = _SAMPLES + np.count_nonzero((self.times > start) & (self.times < end)) // 2 * 2
            yield np.unique(np.clip(start + (end - start) * np.linspace(-0.1, 1.1, count), first, last))

    def fault(self, who: str, limit: str, begins: float = 0.0, floor: float = 0.0) -> str:
        """At the worst place. The times count from when it `begins`, and the `floor` is for the limit of altitude."""
        worst = self.heights.argmax()
        what = f"breaks its limit {limit!r} by {self.heights[worst]:.4g} (in SI)"
        if limit == "altitude":
            what = about_the_altitude(floor - self.heights[worst])
        return f"{who} {what}, {begins + self.peaks[worst]:.0f} s into the window."


def about_the_altitude(altitude: float) -> str:
    return "passes through the body" if altitude < 0 else f"comes down to {altitude:.6g} m"
