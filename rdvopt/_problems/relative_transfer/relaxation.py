"""The global view: the transfer as a cone program on a grid, with a cutting-plane search over time and phases."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rdvopt._arrays import Array
from rdvopt._clock import is_over
from rdvopt._errors import InputError
from rdvopt._missions.cones import Rows
from rdvopt._missions.linear import LinearTransfer, Relaxation, relaxed, sharpened
from rdvopt._models.relative import quadrature
from rdvopt._problems.relative_transfer.duality import Envelope
from rdvopt._problems.relative_transfer.setting import MOST_ORBITS, Costates, Phases, Setting

_MOST_CUTS = 150
_LEVEL_CUTS, _LEVEL = 12, 2e-3
OVERLOAD_PRICE = 300  # times the typical delta-v, for doubling the thrust


class Evidence(NamedTuple):
    """What the search over the time and the phases has learnt, toward a lower bound."""

    envelope: Envelope | None = None
    cuts: tuple[Array, ...] = ()
    within_cone: tuple[Costates, ...] = ()
    """For the duration that was given."""
    last: float | None = None
    """The anomaly at the end of that."""


@dataclass(frozen=True, eq=False)
class RelaxedTransfer(Relaxation):
    """Burns on a grid of anomalies: at its nodes, or with finite thrust spread over its steps."""

    phases: Phases
    limits: Array
    overload: float  # by what share the thrust would have to be raised; negative if there is thrust to spare

    @property
    def grid(self) -> Array:
        return self.transfer.grid

    @property
    def merit(self) -> float:
        """The delta-v, with the price of any overload."""
        return self.delta_v + OVERLOAD_PRICE * self.transfer.typical_delta_v * self.extras.sum()

    @property
    def last(self) -> float:
        return float(self.grid[-1])


def on_grid(setting: Setting, grid: Array, phases: Phases, tolerance: float = 1e-9) -> RelaxedTransfer:
    """The cheapest burns or, where time is to be least, those of least thrust."""
    transfer, limits = steps_of(setting, grid, phases)
    if setting.acceleration is None:
        found, overload = _or_refused(relaxed(transfer, tolerance=tolerance)), 0.0
    else:
        found, limits = _within_thrust(setting, transfer, limits)
        overload = transfer.typical_delta_v * found.extras[0] / limits.sum() - (setting.last is None)
    return RelaxedTransfer(transfer, found.vectors, found.sizes, found.costates, found.extras, phases, limits, overload)


def as_impulses(setting: Setting, relaxation: RelaxedTransfer) -> RelaxedTransfer:
    """With nodes just where the burns are best."""
    return sharpened(relaxation, lambda grid: on_grid(setting, grid, relaxation.phases, tolerance=1e-11))


def best_relaxation(
    setting: Setting, per_orbit: int, earliest: float | None = None
) -> tuple[RelaxedTransfer, Evidence]:
    """At the best phases, and in the least time if that is wanted. `earliest` is an anomaly not to end before."""
    envelope = Envelope(setting, earliest)
    search = _quickest if setting.last is None else _cheapest
    (last, phases), cuts = search(setting, envelope)
    per_orbit = per_orbit // 8 if is_over() else per_orbit
    return on_grid(setting, setting.motion.grid(last, per_orbit, 64), phases), Evidence(envelope, tuple(cuts))


def steps_of(setting: Setting, grid: Array, phases: Phases) -> tuple[LinearTransfer, Array]:
    """Also the most delta-v that each can give."""
    motion = setting.motion
    if setting.acceleration is None:
        return setting.transfer(grid, phases), np.full(len(grid), np.inf)
    points, weights = quadrature(motion, grid, 3)
    seconds = weights.sum(axis=1)
    effects = np.einsum("kp,kpij->kij", weights / seconds[:, np.newaxis], motion.control(points))
    is_always_on = setting.last is None
    limits = np.diff(setting.delta_v_after(motion.time_at(grid))) if is_always_on else setting.acceleration * seconds
    return setting.transfer(grid, phases, effects), limits


def _within_thrust(setting: Setting, transfer: LinearTransfer, heavy: Array) -> tuple[Relaxation, Array]:
    """Also the limits that it kept to. They rise as mass is burnt, which takes a few rounds to settle."""
    count, is_quickest = len(heavy), setting.last is None
    weights, price = (np.zeros(count), 1.0) if is_quickest else (np.ones(count), OVERLOAD_PRICE)

    def within(limits: Array) -> Relaxation:
        # The one extra unknown is the sum of the limits, in units, beyond what the engine has.
        has = np.minimum(limits / transfer.typical_delta_v, 1e3) * weights
        shares = np.r_[limits / limits.sum(), 1][:, np.newaxis]
        rows = Rows(np.r_[has, 0], sizes=sparse.eye_array(count + 1, count), extras=-shares)
        return _or_refused(relaxed(transfer, weights, rows, [price]))

    found, limits = within(heavy), heavy
    burnt = 0.0 if is_quickest else found.delta_v / setting.exhaust_velocity
    for _ in range((burnt > 1e-4) + (burnt > 1e-2)):
        limits = heavy * lightening(setting, np.cumsum(found.sizes) - found.sizes / 2)
        found = within(limits)
    return found, limits


def lightening(setting: Setting, spent: Array) -> Array:
    """By what factor the limit on acceleration has risen, after some delta-v."""
    return np.exp(np.minimum(spent / setting.exhaust_velocity, 20))


def _or_refused(found: Relaxation | None) -> Relaxation:
    if found is None:
        raise InputError("The transfer is too ill-conditioned to solve: is the duration nearly zero?")
    return found


def _rough(setting: Setting, last: float, phases: Phases) -> RelaxedTransfer:
    return on_grid(setting, setting.motion.grid(last, 32, 40), phases)


def _cheapest(setting: Setting, envelope: Envelope) -> tuple[tuple[float, Phases], list[Array]]:
    """The cost on a grid is convex in the change of the constants, so each solve gives a plane below it."""
    assert setting.last is not None
    grid = setting.motion.grid(setting.last, 32, 40)
    if not setting.has_a_free_phase:
        return (setting.last, (0.0, 0.0)), []
    planes, close_enough = np.zeros(envelope.bounds.shape), 1e-6 * max(len(grid) / 100, 1) ** 2
    tried: dict[tuple[int, int], tuple[float, Phases]] = {}
    cuts: list[Array] = []
    while len(cuts) < _MOST_CUTS and not (tried and is_over()):
        cell, phases = envelope.lowest(planes)
        merits = [merit for merit, _ in tried.values()]
        # Where the cost is level in a phase, hundreds of planes would be needed to show it.
        is_level = len(merits) > _LEVEL_CUTS and np.ptp(merits[-_LEVEL_CUTS:]) < _LEVEL * min(merits)
        if cell in tried or (tried and planes[cell] > (1 - max(close_enough, _LEVEL * is_level)) * min(merits)):
            break
        relaxation = on_grid(setting, grid, phases)
        worth = envelope.worth_at_the_centres(relaxation.costates)
        np.maximum(planes, relaxation.merit + worth - worth[cell], out=planes)
        tried[cell] = relaxation.merit, phases
        cuts.append(relaxation.costates)
    return (setting.last, min(tried.values())[1]), cuts


def _quickest(setting: Setting, envelope: Envelope) -> tuple[tuple[float, Phases], list[Array]]:
    first, far = setting.motion.first, False
    cuts: list[Array] = []
    while True:
        if not cuts or (len(cuts) < 2 * _MOST_CUTS and not is_over()):  # after that, settle for the phases in hand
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
            cuts.append(_rough(setting, last, phases).costates)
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
    gap = motion.to_state(motion.first) @ setting.change(motion.first, phases)
    seconds = max(math.sqrt(np.linalg.norm(gap[:3]) / limit), np.linalg.norm(gap[3:]) / limit)
    return min(0.3 * seconds * motion.mean_motion, 0.3)


def coasting_phases(setting: Setting) -> Phases | None:
    """The phases at which the ends are one free motion, if there are any."""
    last = setting.motion.first if setting.last is None else setting.last
    phases = [0.0, 0.0]
    for which, (end, sign) in enumerate(((setting.start, 1), (setting.end, -1))):
        if end.is_free:
            wanted = sign * setting.change(last, (phases[0], phases[1])) + end.ring[:, 1]
            phases[which] = math.atan2(*(wanted @ end.ring[:, :0:-1]))
    first, final = setting.constants(last, (phases[0], phases[1]))
    return (phases[0], phases[1]) if np.linalg.norm(final - first) <= 1e-12 * np.linalg.norm([first, final]) else None
