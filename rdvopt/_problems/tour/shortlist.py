"""Which few objects of a catalogue are worth an exact price, for a leg that leaves one object at one time.

Motion is linearised about the origin's own orbit, so that a target's two burns are two small matrix products away.
That takes about a nanosecond, against forty for a Lambert arc, and is accurate for just the targets that are cheap.
"""

from typing import Any

import casadi
import numpy as np

from rdvopt._arrays import Array, Indices
from rdvopt._models.kepler import coast
from rdvopt._native.kernel import fused_kernel
from rdvopt._native.loops import compiled, in_threads

_BLOCK = 128


@fused_kernel(leaving=6)
def _linearised(leaving: Any, flight_time: Any, mu: Any) -> Any:
    """Where the origin will be, and from a target's offset from there to the velocities at both ends of the leg.

    Last, how far along x a metre a second can carry the spacecraft.
    """
    end = casadi.vertcat(*coast(leaving[:3], leaving[3:], flight_time, mu))
    by_velocity = casadi.jtimes(end, leaving[3:], casadi.DM.eye(3))
    aim = casadi.inv_minor(by_velocity[:3, :])
    return casadi.vertcat(
        end, casadi.vec(aim.T), casadi.vec((by_velocity[3:, :] @ aim).T), casadi.norm_2(by_velocity[0, :])
    )


def shortlist(
    leaving: Array, excess: Array, flight_time: Array, targets: Array, mu: float, flyby: bool, count: int
) -> Indices:
    """For each departure, the rows of `targets` (states at the arrival) that look cheapest."""
    if count >= len(targets):
        return np.broadcast_to(np.arange(len(targets)), (len(leaving), len(targets)))
    views = np.column_stack([_linearised(leaving, flight_time, mu), excess]).astype(np.float32)
    chosen = np.zeros((len(leaving), count), dtype=np.intp)
    order = np.argsort(targets[:, 0])
    columns = np.ascontiguousarray(targets.astype(np.float32).take(order, axis=0).T)
    in_threads(
        _choose, len(leaving), views, columns, np.float32(not flyby), chosen, grain=1 + 3_000_000 // len(targets)
    )
    return order[chosen]


@compiled
def _choose(first: int, last: int, views: Any, targets: Any, stopping: Any, chosen: Indices) -> None:
    """The targets are in order of x. Work outward from the origin's, until reaching so far would cost too much."""
    costs, kept, xs = np.empty(_BLOCK, np.float32), np.empty(chosen.shape[1], np.float32), targets[0]
    for row in range(first, last):
        view = views[row]
        owed, low = np.sqrt(view[25] ** 2 + view[26] ** 2 + view[27] ** 2), np.searchsorted(xs, view[0])
        high = low
        kept.fill(np.inf)
        while True:
            below, above = view[0] - xs[low - 1] if low else np.inf, xs[high] - view[0] if high < len(xs) else np.inf
            if not min(below, above) < (kept[-1] + owed) * view[24]:
                break
            start, end = (max(low - _BLOCK, 0), low) if below < above else (high, min(high + _BLOCK, len(xs)))
            low, high = min(low, start), max(high, end)
            _estimate(view, targets, start, stopping, costs[: end - start])
            for k in range(end - start):
                if costs[k] < kept[-1]:
                    slot = len(kept) - 1
                    while slot and kept[slot - 1] > costs[k]:
                        kept[slot], chosen[row, slot] = kept[slot - 1], chosen[row, slot - 1]
                        slot -= 1
                    kept[slot], chosen[row, slot] = costs[k], start + k


@compiled
def _estimate(view: Any, targets: Any, start: int, stopping: Any, costs: Any) -> None:
    """Written out in scalars, so that the compiler makes vector instructions of the loop."""
    x0, y0, z0, u0, v0, w0 = view[0], view[1], view[2], view[3], view[4], view[5]
    a, b = (
        (view[6], view[7], view[8], view[9], view[10], view[11], view[12], view[13], view[14]),
        (view[15], view[16], view[17], view[18], view[19], view[20], view[21], view[22], view[23]),
    )
    owed = view[25], view[26], view[27]
    xs, ys, zs = targets[0, start:], targets[1, start:], targets[2, start:]
    us, vs, ws = targets[3, start:], targets[4, start:], targets[5, start:]
    for k in range(len(costs)):
        x, y, z = xs[k] - x0, ys[k] - y0, zs[k] - z0
        leave_x, stop_x = a[0] * x + a[1] * y + a[2] * z + owed[0], us[k] - u0 - (b[0] * x + b[1] * y + b[2] * z)
        leave_y, stop_y = a[3] * x + a[4] * y + a[5] * z + owed[1], vs[k] - v0 - (b[3] * x + b[4] * y + b[5] * z)
        leave_z, stop_z = a[6] * x + a[7] * y + a[8] * z + owed[2], ws[k] - w0 - (b[6] * x + b[7] * y + b[8] * z)
        leave = np.sqrt(leave_x * leave_x + leave_y * leave_y + leave_z * leave_z)
        costs[k] = leave + stopping * np.sqrt(stop_x * stop_x + stop_y * stop_y + stop_z * stop_z)
