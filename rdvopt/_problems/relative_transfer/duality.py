"""Lower bounds. Any costates for the constants give one, and those of the optimum give the best.

A burn is worth its component along the primer vector that the costates make. No transfer can buy the change of
constants for less than it is worth, less whatever bargains there are to be had where the primer exceeds one.
"""

import math

import numpy as np

from rdvopt._arrays import Array
from rdvopt._clock import checkpoint
from rdvopt._missions.linear import highest
from rdvopt._models import scan
from rdvopt._models.elements import wrapped
from rdvopt._models.relative import quadrature
from rdvopt._problems.relative_transfer.setting import Costates, End, Phases, Setting

_CELLS = {0: 1, 1: 8192, 2: 300}  # along each free phase, by how many are free


def switching(
    setting: Setting, costates: Array | Costates, last: float, most_delta_v: float
) -> tuple[scan.Curve, Array, float]:
    """The switching function (thrust where positive), its zeros, and the most that thrust can gain on its cost.

    Burning mass raises the limit on acceleration, by exp(delta-v / exhaust velocity). That is at most its chord up
    to `most_delta_v`, which keeps the bound true for every better transfer and loses only in the second order.
    """
    motion = setting.motion
    size = setting.primer_size(costates)
    limit = setting.acceleration or 0.0
    ratio = most_delta_v / setting.exhaust_velocity
    growth = limit * math.expm1(min(ratio, 30)) / most_delta_v if ratio else 0.0
    grid = motion.grid(last, 48, 48)
    grid = costates.nodes(grid) if isinstance(costates, Costates) else grid
    nodes = np.unique(np.r_[grid, scan.peaks(size, grid, 3)[0], scan.peaks(lambda each: -size(each), grid, 2)[0]])
    edges, bonus = nodes, np.zeros(len(nodes))  # the bonus is the worth of being lighter from then on
    gain = -1.0

    def curve(anomaly: Array) -> Array:
        return size(anomaly) - 1 + np.interp(anomaly, edges, bonus)

    for _ in range(60):
        roots = scan.zeros(curve, nodes)
        finer = np.unique(np.r_[nodes, roots])
        finer = np.interp(np.arange(16 * len(finer) - 15) / 16, np.arange(len(finer)), finer) if growth else finer
        points, weights = quadrature(motion, finer, 3 if growth else 8)
        ahead = np.r_[np.cumsum((np.maximum(curve(points), 0) * weights).sum(axis=1)[::-1])[::-1], 0]
        edges, bonus = finer, growth * ahead
        before, gain = gain, limit * ahead[0]
        if not growth or abs(gain - before) <= 1e-10 * most_delta_v:
            break
    return curve, roots, gain


class Envelope:
    """The best bound so far on the cost or the time, for each small range of the phases that are free.

    The least of them is a bound on the whole, and says where to look next: a cutting-plane search that cannot
    miss the global optimum.
    """

    def __init__(self, setting: Setting, earliest: float | None = None) -> None:
        self.setting = setting
        ends = setting.start, setting.end
        count = _CELLS[sum(end.is_free for end in ends)]
        self._axes = [np.arange(count if end.is_free else 1) * math.tau / count for end in ends]
        self._half_width = math.pi / count
        floor = 0.0 if setting.last is not None else earliest or setting.motion.first
        self.bounds = np.full([len(axis) for axis in self._axes], floor)  # delta-v, or the last anomaly

    def lowest(self, table: Array | None = None) -> tuple[tuple[int, int], Phases]:
        """The cell and its phases, of the bounds or of another table of their shape."""
        start, end = np.unravel_index((self.bounds if table is None else table).argmin(), self.bounds.shape)
        return (int(start), int(end)), (float(self._axes[0][start]), float(self._axes[1][end]))

    def worth_at_the_centres(self, costates: Array) -> Array:
        """Of the change of the constants, but for what is the same in every cell."""
        start, end = (
            costates @ each.ring[:, 1:] @ [np.cos(phases), np.sin(phases)]
            for each, phases in zip((self.setting.start, self.setting.end), self._axes, strict=True)
        )
        return end - start[:, np.newaxis]

    def cut(self, costates: Array | Costates, last: float, most_delta_v: float = 0.0) -> None:
        """Costates that jump have to do so where the limits apply, at whatever time the transfer is taken to end."""
        checkpoint()
        setting, motion = self.setting, self.setting.motion
        costates = costates if isinstance(costates, Costates) else Costates(costates)
        first, final = costates.first, costates.final
        worth = self._least(setting.start, 0, -first)[:, np.newaxis] + self._least(setting.end, 1, final)
        worth -= first @ motion.to_constants(motion.first) @ setting.start.state + costates.allowance
        if setting.last is None:
            return self._cut_time(costates, last, worth)
        worth += final @ motion.to_constants(last) @ setting.end.state
        if (
            setting.acceleration is None or len(costates.jumps) or self.bounds.size > 1
        ):  # no engine does better than impulses
            peak = highest(setting.primer_size(costates), costates.nodes(motion.grid(last, 96, 96)))
            np.fmax(self.bounds, worth / peak, out=self.bounds)
        if setting.acceleration is not None:
            np.fmax(self.bounds, worth - switching(setting, costates, last, most_delta_v)[2], out=self.bounds)
        return None

    def _cut_time(self, costates: Costates, last: float, worth: Array) -> None:
        """Move each bound on to when full thrust along the primer has first earned the worth of the change."""
        setting, motion = self.setting, self.setting.motion
        size = setting.primer_size(costates)
        span = last - motion.first
        horizon = last + min(span + 1e-3, 8 * math.pi)
        grid = costates.nodes(motion.grid(horizon, 48, 200))
        ahead = np.linspace(max(min(self.bounds.min(), last), last - 8 * math.pi), horizon, 1500)
        near = last + min(span, 1) * np.outer([-1, 1], 0.5 ** np.arange(5, 20)).ravel()
        edges = np.unique(np.r_[grid, ahead, near, scan.peaks(lambda each: -size(each), grid)[0]])
        edges = edges[np.diff(edges, prepend=-np.inf) > 1e-8 * min(span, 1)]
        points, weights = quadrature(motion, edges, 4)
        limit = setting.acceleration / np.maximum(setting.mass_after(motion.time_at(points)), 1e-9)
        earned = np.r_[0, np.cumsum((limit * size(points) * weights).sum(axis=1))]
        earned -= motion.to_constants(edges) @ setting.end.state @ costates.final
        # Straight lines join the nodes. Raised by more than the curve can bulge, they keep the bound true.
        widths = np.diff(edges)
        bends = np.diff(np.diff(earned) / widths) / (widths[1:] + widths[:-1])
        earned[1:-1] += np.maximum(-bends, 0) * np.maximum(widths[1:], widths[:-1]) ** 2 / 2
        self.bounds[:] = _marched(self.bounds, worth.reshape(self.bounds.shape), edges, earned)

    def _least(self, end: End, which: int, costates: Array) -> Array:
        """The least worth of an end's ring within each range of its phase."""
        centre, cosine, sine = costates @ end.ring
        apart = np.abs(wrapped(self._axes[which] - math.atan2(sine, cosine)))
        return centre + math.hypot(cosine, sine) * np.cos(np.minimum(apart + self._half_width, math.pi))


def _marched(bounds: Array, worth: Array, edges: Array, earned: Array) -> Array:
    """Each bound, moved on to where the line through `earned` first reaches its worth, or to the last edge."""
    after = np.searchsorted(edges, bounds, side="right")
    moves = (after > 0) & (after < len(edges)) & (np.interp(bounds, edges, earned) < worth)
    most = [np.r_[earned, np.inf]]  # from each node, over ever longer runs
    while (length := 2 ** (len(most) - 1)) < len(edges):
        most.append(np.maximum(most[-1], np.r_[most[-1][length:], np.full(length, np.inf)]))
    for level in reversed(range(len(most))):
        after += 2**level * (most[level][after] < worth)
    end = np.clip(after, 1, len(edges) - 1)
    with np.errstate(all="ignore"):
        share = np.where(after < len(edges), (worth - earned[end - 1]) / (earned[end] - earned[end - 1]), 1)
        return np.where(moves, edges[end - 1] + share * (edges[end] - edges[end - 1]), bounds)
