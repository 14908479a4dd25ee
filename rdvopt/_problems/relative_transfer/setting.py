"""A transfer as numbers: change the constants of the motion from one end's to the other's."""

import math
from typing import Any, NamedTuple

import casadi
import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array, Expression
from rdvopt._framework.design import Values
from rdvopt._missions.cones import whitened
from rdvopt._missions.linear import LinearTransfer, primer_size
from rdvopt._models import scan
from rdvopt._models.relative import LinearMotion, quadrature
from rdvopt._models.relative_ends import RelativeEllipse, RelativeState, ellipse_constants
from rdvopt._native.symbols import is_symbolic

MOST_ORBITS = 100
Phases = tuple[Any, Any]
PHASE_NAMES = ("start_phase", "end_phase")


class End(NamedTuple):
    """Constants `ring @ (1, cos phase, sin phase)`, plus those of `state` at the anomaly where the end is."""

    ring: Array
    state: Array

    @classmethod
    def of(cls, end: RelativeState | RelativeEllipse, motion: LinearMotion) -> "End":
        if isinstance(end, RelativeState):
            return cls(np.zeros((6, 3)), np.r_[end.position, end.velocity])
        free = cls(ellipse_constants(end, motion), np.zeros(6))
        return free if end.phase is None else free.at(end.phase)

    def at(self, phase: float) -> "End":
        return self._replace(ring=np.c_[self.ring @ [1, math.cos(phase), math.sin(phase)], np.zeros((6, 2))])

    def turning(self, phase: float) -> Array:
        """The derivative of the constants by the phase."""
        return self.ring @ [0, -math.sin(phase), math.cos(phase)]

    @property
    def is_free(self) -> bool:
        return bool(self.ring[:, 1:].any())

    def constants(self, motion: LinearMotion, anomaly: Any, phase: Any) -> Any:
        turned = casadi.vertcat(1, casadi.cos(phase), casadi.sin(phase))
        if is_symbolic(anomaly, phase):
            return casadi.DM(self.ring) @ turned + motion.to_constants(casadi.SX(anomaly)) @ casadi.DM(self.state)
        return self.ring @ turned.full().ravel() + motion.to_constants(anomaly) @ self.state


class Costates(NamedTuple):
    """Those of a transfer with limits on its position. They jump wherever one binds, and are steady in between."""

    final: Array
    anomalies: Array = np.zeros(0)
    jumps: Array = np.zeros((0, 6))
    """By how much they are greater before each of the anomalies than after."""
    allowance: float = 0.0
    """What the tolerance on the limits is worth."""

    @property
    def first(self) -> Array:
        return self.final + self.jumps.sum(axis=0)

    def at(self, anomalies: Array) -> Array:
        if not len(self.anomalies):
            return self.final
        ahead = np.cumsum(np.vstack([self.jumps, self.final])[::-1], axis=0)[::-1]
        return ahead[np.searchsorted(self.anomalies, anomalies, "right")]

    def nodes(self, grid: Array) -> Array:
        """A grid, with a node at each jump and one between, so that it misses no peak of the primer."""
        return np.unique(np.r_[grid, self.anomalies, (self.anomalies[1:] + self.anomalies[:-1]) / 2])


class Setting(NamedTuple):
    motion: LinearMotion
    semimajor_axis: float
    start: End
    end: End
    duration: Any  # seconds; None if it is to be least; an expression where an including model varies it
    last: float | None  # the anomaly at the end, unless the time is to be least
    acceleration: float | None  # at the first mass
    exhaust_velocity: float
    by_axes: bool
    pinned: Array | None = None  # the rows of the end's state that matter, if not all do

    def constants(self, last: Any, phases: Phases) -> tuple[Any, Any]:
        first = self.start.constants(self.motion, self.motion.first, phases[0])
        return first, self.end.constants(self.motion, last, phases[1])

    def change(self, last: Any, phases: Phases) -> Any:
        first, final = self.constants(last, phases)
        return final - first

    def whitening(self, last: float) -> Array:
        """Rows of constants that burns up to this anomaly move alike and independently, for well-scaled algebra."""
        rows = np.eye(6) if self.pinned is None else self.pinned @ self.motion.to_state(last)
        effects = rows @ self.motion.control(quadrature(self.motion, self.motion.grid(last, 6, 4), 3)[0].ravel())
        return whitened(effects) @ rows

    def transfer(self, grid: Array, phases: Phases, effects: Array | None = None) -> LinearTransfer:
        """Counted in anomalies, and ending with the grid."""
        needed, whitening = self.change(grid[-1], phases), self.whitening(grid[-1])
        return LinearTransfer(
            self.motion.control, needed, grid, by_axes=self.by_axes, effects=effects, whitening=whitening
        )

    def primer_size(self, costates: Array | Costates) -> scan.Curve:
        varying = costates if isinstance(costates, Costates) else Costates(costates)
        return primer_size(lambda anomaly: self.motion.primer(anomaly, varying.at(anomaly)), self.by_axes)

    @property
    def has_a_free_phase(self) -> bool:
        return self.start.is_free or self.end.is_free

    def mass_after(self, seconds: Any) -> Any:
        """The share left after this long at full thrust."""
        return 1 - seconds * (self.acceleration or 0) / self.exhaust_velocity

    def delta_v_after(self, seconds: Any) -> Any:
        if self.exhaust_velocity == math.inf:
            return seconds * self.acceleration
        mass = self.mass_after(seconds)
        return -self.exhaust_velocity * (casadi.log(mass) if is_symbolic(mass) else np.log(np.maximum(mass, 1e-9)))

    def unknown_ends(self, model: Model, last: float, phases: Phases) -> tuple[Expression, Phases]:
        """Variables for the last anomaly and for the phases, where those are free, starting from these values."""
        start, end = (
            model.variable(name, guess=phase, scale=1, reach=4) if each.is_free else 0.0
            for name, each, phase in zip(PHASE_NAMES, (self.start, self.end), phases, strict=True)
        )
        if self.last is not None and not is_symbolic(self.duration):
            return self.last, (start, end)
        span = last - self.motion.first
        sweep = model.variable("sweep", lower=1e-3 * span, guess=span, scale=min(span, 1), reach=0.75 * span)
        if self.duration is not None:
            lasts = self.motion.time_at(self.motion.first + sweep)
            model.subject_to("lasts", lasts == self.duration, scale=1e-2 * self.motion.time_at(last))
        return self.motion.first + sweep, (start, end)

    def ends_as_values(self, last: float, phases: Phases) -> dict[str, float]:
        """Those of the variables that `unknown_ends` makes for a fixed duration or the least."""
        ends = zip(PHASE_NAMES, (self.start, self.end), phases, strict=True)
        values = {name: phase for name, end, phase in ends if end.is_free}
        return values | ({"sweep": last - self.motion.first} if self.last is None else {})

    def ends_in(self, values: Values) -> tuple[float, Phases]:
        last = self.motion.first + values["sweep"] if self.last is None else self.last
        return last, (values.get(PHASE_NAMES[0], 0.0), values.get(PHASE_NAMES[1], 0.0))
