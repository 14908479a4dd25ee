"""The direct transcription: a burn at each node of a grid, or a steady acceleration over each step.

The motion between nodes is exact.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import casadi
import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array, Expression
from rdvopt._framework.design import Values
from rdvopt._framework.flying import was_changed
from rdvopt._framework.plan import Optimum
from rdvopt._missions.burns import Burns
from rdvopt._missions.chaser import burns_in
from rdvopt._models.relative import control, gauss_legendre, state_matrix
from rdvopt._models.relative_flight import ThrustSegment
from rdvopt._native.kernel import Kernel, kernel
from rdvopt._native.symbols import dense, is_symbolic
from rdvopt._problems.relative_transfer.impulses import as_segments
from rdvopt._problems.relative_transfer.paths import Paths, share_of_opening
from rdvopt._problems.relative_transfer.setting import Phases, Setting
from rdvopt._problems.relative_transfer.transcription import Course, Transcription, conclude


@dataclass(frozen=True, eq=False, kw_only=True)
class Direct(Transcription):
    """The estimate's costates are those of the optimum without the path's limits, for the bound."""

    starts: tuple[Values, ...]
    """With none, it goes on from the answer that it refines."""
    spans: Array
    """For each burn, when it is on and off as shares of the whole sweep of anomaly."""

    @abstractmethod
    def _burns(self, model: Model, setting: Setting, seconds: Expression) -> tuple[Expression, Expression]:
        """A column for each, and their sizes."""

    @abstractmethod
    def _values_for(self, setting: Setting, vectors: Array, sizes: Array, throttles: Array) -> dict[str, Array]:
        """The variables that `_burns` makes."""

    @abstractmethod
    def _vectors_in(self, values: Values, setting: Setting) -> Array:
        """From those variables."""

    def guesses(self) -> Iterable[Values]:
        return self.starts

    def formulate(self, model: Model, setting: Setting, paths: Paths) -> None:
        self._following_the_cone(setting, paths)._formulate(model, setting, paths)

    def _following_the_cone(self, setting: Setting, paths: Paths) -> Self:
        """For a sensitivity: with its shares stretched to where the cone begins in a slightly different problem."""
        last = self.estimate.last if setting.last is None else setting.last
        now = share_of_opening(setting, paths.cone, last)
        if not (self.watch and self.watch.opening and now) or now == self.watch.opening:
            return self
        knots = [0, self.watch.opening, 1], [0, now, 1]
        watch = self.watch._replace(shares=np.interp(self.watch.shares, *knots), opening=now)
        return replace(
            self, estimate=self.estimate._replace(last=last), spans=np.interp(self.spans, *knots), watch=watch
        )

    def _formulate(self, model: Model, setting: Setting, paths: Paths) -> None:
        motion, estimate, count = setting.motion, self.estimate, len(self.spans)
        unit, whitening = estimate.delta_v, casadi.DM(estimate.whitening)
        last, phases = setting.unknown_ends(model, estimate.last, estimate.phases)
        anomalies = self._placer(model, setting, paths, last)
        on, off = anomalies(self.spans[:, 0]), anomalies(self.spans[:, 1])
        arcs = casadi.horzcat(dense(motion.time_at(on)), dense(motion.time_at(off)))
        seconds = arcs[:, 1] - arcs[:, 0]
        burns, sizes = self._burns(model, setting, seconds)

        def gains(name: str, steps: list[int], until: Any) -> Expression:
            if not setting.acceleration:
                return _times(_table(model, name, control, on[steps], *motion.shape), burns[:, steps])
            effects = _table(model, name, _swept, on[steps], until, *motion.shape, motion.mean_motion)
            return _times(effects, burns[:, steps] / casadi.repmat(seconds[steps].T, 3, 1))

        whole = gains("effects", list(range(count)), off)
        start, end = setting.constants(dense(last), phases)
        total = casadi.sum2(whitening @ whole)
        if self.watch:
            before = casadi.reshape(model.variable("gained", size=6 * count, guess=0, scale=unit), 6, -1)
            after = before + whitening @ whole
            model.subject_to("motion", before == casadi.horzcat(casadi.SX(6, 1), after[:, :-1]), scale=unit)
            total, shares = after[:, -1], self.watch.shares
            made = np.searchsorted(self.spans[:, 1], shares, "right")
            sums = casadi.DM(np.linalg.inv(estimate.whitening)) @ casadi.horzcat(before, total)
            constants = casadi.repmat(dense(start), 1, len(shares)) + sums[:, made.tolist()]
            if len(amid := np.flatnonzero(shares > np.r_[self.spans[:, 0], np.inf][made])):
                constants[:, amid.tolist()] += gains("partial_effects", made[amid].tolist(), anomalies(shares[amid]))
            watched = anomalies(shares)
            states = _times(
                _table(model, "places", state_matrix, watched, *motion.shape, motion.mean_motion), constants
            )
            times = casadi.vertsplit(dense(motion.time_at(watched)))
            self.watch.impose(model, setting, paths, estimate.last, times, casadi.horzsplit(states))
        model.subject_to("arrival", total == whitening @ (end - start), scale=unit)

        delta_v = model.output("delta_v", casadi.sum1(sizes))
        if setting.last is None:
            model.minimize(motion.time_at(last), scale=motion.time_at(estimate.last))
        else:
            model.minimize(delta_v, scale=unit)
        conclude(model, setting, arcs, burns.T, last)

    def course(self, values: Optimum, setting: Setting) -> Course:
        motion, (last, phases) = setting.motion, setting.ends_in(values)
        arcs = np.reshape(values["arcs"], (-1, 2))
        vectors = (
            np.reshape(values["burns"], (-1, 3)) if was_changed(values, "burns") else self._vectors_in(values, setting)
        )
        if not setting.acceleration:
            shares = self.spans[:, 0] + values.get("slide", 0)
            burns = burns_in(values, motion, Burns(between(motion.first, last, shares), vectors))
            return Course(
                last, phases, as_segments(setting, burns, values.is_amended, self.vanished), [self.estimate.costates]
            )
        sizes, arcs = np.linalg.norm(vectors, axis=1), np.maximum(arcs, 0)
        segments = [
            ThrustSegment(arcs.item(k, 0), arcs.item(k, 1), (vectors[k] / np.ptp(arcs[k])).tolist())
            for k in np.flatnonzero(sizes > 1e-9 * sizes.sum())
        ]
        return Course(last, phases, segments, [self.estimate.costates])

    def starting_from(self, setting: Setting, burns: Iterable[tuple[Array, float, Phases]]) -> Self:
        """With a start for each set of vectors, with its last anomaly and its phases."""
        return replace(self, starts=tuple(self._start(setting, *each) for each in burns))

    def _start(self, setting: Setting, vectors: Array, last: float, phases: Phases) -> Values:
        motion, estimate = setting.motion, self.estimate
        on, off = between(motion.first, last, self.spans.T)
        sizes = np.linalg.norm(vectors, 1 if setting.by_axes else 2, axis=1)
        guess: dict[str, Any] = dict(setting.ends_as_values(last, phases))
        if setting.acceleration:
            seconds = motion.time_at(off) - motion.time_at(on)
            masses = np.exp((sizes - np.cumsum(sizes)) / setting.exhaust_velocity)
            throttles = sizes * masses / setting.acceleration / seconds
            effects = _swept(on, off, *motion.shape, motion.mean_motion) / seconds[:, np.newaxis, np.newaxis]
            if setting.exhaust_velocity < math.inf:
                guess["burnt"] = (1 - masses) * setting.exhaust_velocity / setting.acceleration
        else:
            throttles, effects = sizes / estimate.delta_v, motion.control(on)
        if self.watch:
            gains = np.einsum("ij,kjl,kl->ki", estimate.whitening, effects, vectors)
            guess["gained"] = (np.cumsum(gains, axis=0) - gains).ravel()
        return guess | self._values_for(setting, vectors, sizes, throttles)

    def _placer(self, model: Model, setting: Setting, paths: Paths, last: Any) -> Callable[[Array], Any]:
        """From shares to anomalies. As a free duration changes, the cone's opening keeps its share."""
        motion = setting.motion
        if not (is_symbolic(last) and self.watch and self.watch.opening and paths.cone):
            return lambda shares: between(motion.first, last, casadi.DM(shares) if is_symbolic(last) else shares)
        knots, scale = [0, self.watch.opening, 1], self.estimate.last - motion.first
        opening = model.variable("opening_anomaly", guess=motion.first + knots[1] * scale, scale=scale)
        model.subject_to(
            "opening", motion.time_at(last) - motion.time_at(opening) == paths.cone.final, scale=paths.cone.final
        )
        corners = casadi.vertcat(motion.first, opening, last)
        return lambda shares: casadi.DM(np.column_stack([np.interp(shares, knots, row) for row in np.eye(3)])) @ corners

    def _full_thrust(self, model: Model, setting: Setting, seconds: Expression) -> tuple[Expression, Expression]:
        """The most delta-v in each step, and the seconds of full thrust before it, which the caller has to tie."""
        if setting.exhaust_velocity == math.inf:
            return seconds * setting.acceleration, None
        whole = setting.motion.time_at(self.estimate.last)
        # As variables, lest every step hang on all before it.
        burnt = model.variable("burnt", size=seconds.numel(), guess=0, scale=whole, reach=4 * whole)
        # The acceleration is held through a step, so the limit is that for the mass at its start.
        return seconds * setting.acceleration / setting.mass_after(burnt), burnt

    def _tie_the_mass(self, model: Model, setting: Setting, burnt: Expression, sizes: Expression) -> None:
        if burnt is not None:
            whole, lost = setting.motion.time_at(self.estimate.last), 1 - casadi.exp(-sizes / setting.exhaust_velocity)
            burning = setting.mass_after(burnt) * lost * setting.exhaust_velocity / setting.acceleration
            model.subject_to("mass", burnt == casadi.vertcat(0, (burnt + burning)[:-1, :]), scale=whole)


def between(first: float, last: Any, shares: Any) -> Any:
    return first * (1 - shares) + last * shares


@kernel
def _swept(on: Any, off: Any, e: Any, first: Any, rate: Any) -> Any:
    """What a steady acceleration between two anomalies does to the constants."""
    shares, weights = gauss_legendre(4)
    terms = zip(weights.tolist(), (on + (off - on) * share for share in shares.tolist()), strict=True)
    return (off - on) / rate * sum(weight * (1 - e * casadi.cos(at)) * control(at, e, first) for weight, at in terms)


def _table(model: Model, name: str, matrix: Kernel, *inputs: Any) -> Expression:
    """A row with a matrix's entries for each case: as numbers if it can be, and otherwise natively."""
    if is_symbolic(*inputs):
        return model.apply(name, matrix, *inputs)
    found = matrix(*inputs)
    return casadi.sparsify(casadi.DM(found.reshape(len(found), -1)))


def _times(table: Expression, columns: Expression) -> Expression:
    """Each of a table's matrices times its own column."""
    width = columns.size1()
    rows = (casadi.sum1(table[:, k : k + width].T * columns) for k in range(0, table.size2(), width))
    return casadi.densify(casadi.vertcat(*rows))
