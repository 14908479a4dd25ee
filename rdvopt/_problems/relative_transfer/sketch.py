"""The global view: the transfer as a cone program on a grid, with a cutting-plane search over time and phases."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from rdvopt._arrays import Array
from rdvopt._errors import InputError
from rdvopt._models.relative import quadrature
from rdvopt._problems.relative_transfer.duality import Envelope
from rdvopt._problems.relative_transfer.setting import Phases, Setting
from rdvopt._solvers.cones import Rows, cheapest_burns, side_by_side

MOST_ORBITS = 100
_MOST_CUTS = 150
_OVERLOAD_PRICE = 300  # times the typical delta-v, for doubling the thrust


@dataclass(frozen=True, eq=False)
class Sketch:
    """Burns on a grid: at its nodes, or with finite thrust spread over its steps."""

    grid: Array
    phases: Phases
    whitening: Array
    effects: Array
    burns: Array
    sizes: Array
    limits: Array
    prices: Array
    overload: float  # by what share the thrust would have to be raised; negative if there is thrust to spare
    envelope: Envelope | None = None
    cuts: tuple[Array, ...] = ()

    @property
    def last(self) -> float:
        return float(self.grid[-1])

    @property
    def delta_v(self) -> float:
        return float(self.sizes.sum())


def on_grid(
    setting: Setting, grid: Array, phases: Phases, via: tuple[int, Array] | None = None, tolerance: float = 1e-9
) -> Sketch:
    """The cheapest burns or, where time is to be least, those of least thrust. `via` is a node and a position there."""
    motion, whitening, (first, final) = setting.motion, setting.whitening(grid[-1]), setting.constants(grid[-1], phases)
    if setting.acceleration is None:
        effects, limits = motion._effect(grid), np.full(len(grid), np.inf)
    else:
        points, weights = quadrature(motion, grid, 3)
        effects = np.einsum("kp,kpij->kij", weights / weights.sum(axis=1, keepdims=True), motion._effect(points))
        limits = (
            np.diff(setting.delta_v_after(motion._time(grid)))
            if setting.last is None
            else setting.acceleration * weights.sum(axis=1)
        )
    rows, target = side_by_side(whitening @ effects), whitening @ (final - first)
    if via:
        place = motion._to_state(grid[via[0]])[:3] * motion.mean_motion
        before = (np.arange(len(effects)) < via[0])[:, np.newaxis, np.newaxis]
        rows, target = (
            np.vstack([rows, side_by_side(before * place @ effects)]),
            np.r_[target, via[1] * motion.mean_motion - place @ first],
        )
    unit, count, cold = np.linalg.norm(target) or 1.0, len(effects), limits

    for _ in range(3 if setting.last is not None and setting.exhaust_velocity < math.inf else 1):
        equal, least_thrust = Rows(target / unit, rows), setting.last is None
        if setting.acceleration is None:
            found = cheapest_burns(np.ones(count), equal, by_axes=setting.by_axes, tolerance=tolerance)
        else:
            # The one extra unknown is the sum of the limits, in units, beyond what the engine has.
            shares, has = limits / limits.sum(), np.minimum(limits / unit, 1e3) * (not least_thrust)
            within = Rows(
                np.r_[has, 0], sizes=sparse.eye_array(count + 1, count), extras=-np.r_[shares, 1][:, np.newaxis]
            )
            found = cheapest_burns(
                np.full(count, float(not least_thrust)), equal, within, [1.0 if least_thrust else _OVERLOAD_PRICE]
            )
        if found is None:
            raise InputError("The transfer is too ill-conditioned to solve: is the duration nearly zero?")
        used, limits = (
            limits,
            cold * np.exp(np.minimum(unit * (np.cumsum(found.sizes) - found.sizes / 2) / setting.exhaust_velocity, 20)),
        )
    assert found is not None
    overload = unit * found.extras[0] / used.sum() - least_thrust if len(found.extras) else 0.0
    prices = found.prices[: len(whitening)] @ whitening
    return Sketch(grid, phases, whitening, effects, unit * found.vectors, unit * found.sizes, used, prices, overload)


def best_sketch(setting: Setting, per_orbit: int, earliest: float | None = None) -> Sketch:
    """At the best phases, and in the least time if that is wanted. `earliest` is an anomaly not to end before."""
    envelope = Envelope(setting, earliest)
    search = _quickest if setting.last is None else _cheapest
    sketch, cuts = search(setting, envelope)
    return replace(
        on_grid(setting, setting.motion._grid(sketch[0], per_orbit, per_orbit), sketch[1]),
        envelope=envelope,
        cuts=tuple(cuts),
    )


def _rough(setting: Setting, last: float, phases: Phases) -> Sketch:
    return on_grid(setting, setting.motion._grid(last, 32, 40), phases)


def _cheapest(setting: Setting, envelope: Envelope) -> tuple[tuple[float, Phases], list[Array]]:
    assert setting.last is not None
    tried: dict[tuple[int, int], tuple[float, Phases]] = {}
    cuts: list[Array] = []
    while envelope.bounds.size > 1 and len(cuts) < _MOST_CUTS:
        cell, phases = envelope.lowest()
        if cell in tried or (tried and envelope.bounds[cell] > (1 - 1e-6) * min(tried.values())[0]):
            break
        sketch = _rough(setting, setting.last, phases)
        envelope.cut(sketch.prices, setting.last, sketch.delta_v)
        tried[cell] = envelope.bounds[cell], phases
        cuts.append(sketch.prices)
    return (setting.last, min(tried.values())[1] if tried else (0.0, 0.0)), cuts


def _quickest(setting: Setting, envelope: Envelope) -> tuple[tuple[float, Phases], list[Array]]:
    first, far = setting.motion._first, False
    cuts: list[Array] = []
    while True:
        if len(cuts) < 2 * _MOST_CUTS:  # after that, settle for the phases in hand
            cell, phases = envelope.lowest()
        before = envelope.bounds[cell]
        if before - first > MOST_ORBITS * math.tau or len(cuts) > 10 * _MOST_CUTS:
            raise InputError(
                f"max_acceleration: the transfer would take more than the limit of {MOST_ORBITS} orbits. Raise it."
            )
        last = before if before > first else first + _first_look(setting, phases)
        if before == first:
            cuts.append(setting.change(first, phases))
        elif far:  # the costates of least energy cost nothing to find, and will do until the end is in sight
            whitening = setting.whitening(last)
            cuts.append(whitening.T @ whitening @ setting.change(last, phases))
        else:
            cuts.append(_rough(setting, last, phases).prices)
        envelope.cut(cuts[-1], last)
        was_far, far = far, envelope.bounds[cell] - before > min(0.3, (before - first) / 2)
        if was_far and before > first:
            continue
        if before > first and envelope.bounds[cell] - before <= 2e-6 * (before - first):
            return (envelope.bounds[cell], phases), cuts
        if envelope.bounds[cell] == first:  # a cell so wide that it might hold a transfer of no length
            return (last, phases), cuts


def _first_look(setting: Setting, phases: Phases) -> float:
    """An anomaly to sweep that is surely too short, going by free space, but not absurdly so."""
    motion, limit = setting.motion, setting.acceleration or 0.0
    gap = motion._to_state(motion._first) @ setting.change(motion._first, phases)
    seconds = max(math.sqrt(np.linalg.norm(gap[:3]) / limit), np.linalg.norm(gap[3:]) / limit)
    return min(0.3 * seconds * motion.mean_motion, 0.3)


def coasting_phases(setting: Setting) -> Phases | None:
    """The phases at which the ends are one free motion, if there are any."""
    last = setting.motion._first if setting.last is None else setting.last
    phases = [0.0, 0.0]
    for which, (end, sign) in enumerate(((setting.start, 1), (setting.end, -1))):
        if end.is_free:
            wanted = sign * setting.change(last, (phases[0], phases[1])) + end.ring[:, 1]
            phases[which] = math.atan2(*(wanted @ end.ring[:, :0:-1]))
    first, final = setting.constants(last, (phases[0], phases[1]))
    return (phases[0], phases[1]) if np.linalg.norm(final - first) <= 1e-12 * np.linalg.norm([first, final]) else None
