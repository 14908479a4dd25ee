"""The direct transcription: a burn at each node of a grid, or a steady acceleration over each step.

A burn is a size times a heading of at most unit length, which is smooth where the burn vanishes and makes the
thrust limit a bound. The motion between nodes is exact.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import casadi
import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array, Expression
from rdvopt._clock import checkpoint
from rdvopt._framework.design import Values
from rdvopt._framework.plan import Optimum
from rdvopt._missions.burns import Burns
from rdvopt._models.relative import gauss_legendre
from rdvopt._models.relative_flight import ThrustSegment
from rdvopt._native.symbols import dense
from rdvopt._problems.relative_transfer.impulses import as_segments
from rdvopt._problems.relative_transfer.paths import Paths
from rdvopt._problems.relative_transfer.relaxation import RelaxedTransfer
from rdvopt._problems.relative_transfer.setting import Setting
from rdvopt._problems.relative_transfer.transcription import Course, Transcription, conclude

_SIGNS = casadi.DM(list(itertools.product((1, -1), repeat=3)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Direct(Transcription):
    """The estimate's costates are those of the optimum without the path's limits, for the bound."""

    starts: tuple[Values, ...]
    """With none, it goes on from the answer that it refines."""
    nodes: int
    typical_throttle: float

    def guesses(self) -> Iterable[Values]:
        return self.starts

    def formulate(self, model: Model, setting: Setting, paths: Paths) -> None:
        motion, estimate = setting.motion, self.estimate
        unit, whitening = estimate.delta_v, casadi.DM(estimate.whitening)
        last, phases = setting.unknown_ends(model, estimate.last, estimate.phases)
        nodes = [motion.first + (last - motion.first) * share for share in np.linspace(0, 1, self.nodes).tolist()]
        times = motion.time_at(dense(casadi.vertcat(*nodes)))
        arcs = casadi.horzcat(times[:-1], times[1:]) if setting.acceleration else casadi.horzcat(times, times)
        seconds, count = arcs[:, 1] - arcs[:, 0], arcs.size1()
        sizes = self._sizes(model, setting, seconds)
        burns = self._headings(model, setting, count) * casadi.repmat(sizes.T, 3, 1)

        def gain(step: int, until: Expression) -> Expression:
            checkpoint()
            if not setting.acceleration:
                return motion.control(dense(nodes[step])) @ burns[:, step]
            return _swept(setting, nodes[step], until) / seconds[step] @ burns[:, step]

        gains = whitening @ casadi.horzcat(*(gain(step, nodes[min(step + 1, self.nodes - 1)]) for step in range(count)))
        start, end = setting.constants(dense(last), phases)
        total = casadi.sum2(gains)
        if self.watch:
            before = casadi.reshape(model.variable("gained", size=6 * count, guess=0, scale=unit), 6, -1)
            model.subject_to("motion", before == casadi.horzcat(casadi.SX(6, 1), (before + gains)[:, :-1]), scale=unit)
            total = before[:, -1] + gains[:, -1]
            constants = casadi.repmat(dense(start), 1, count) + casadi.DM(np.linalg.inv(estimate.whitening)) @ before
            watched, states = [], []
            for share in self.watch.shares.tolist():
                anomaly = motion.first + (last - motion.first) * share
                step = min(int(share * (self.nodes - 1)), self.nodes - 2)
                watched.append(motion.time_at(anomaly))
                states.append(motion.to_state(dense(anomaly)) @ (constants[:, step] + gain(step, anomaly)))
            self.watch.impose(model, setting, paths, estimate.last, watched, states)
        model.subject_to("arrival", total == whitening @ (end - start), scale=unit)

        delta_v = model.output("delta_v", casadi.sum1(sizes))
        if setting.last is None:
            model.minimize(motion.time_at(last), scale=motion.time_at(estimate.last))
        else:
            model.minimize(delta_v, scale=unit)
        conclude(model, setting, arcs, burns.T, last)

    def course(self, values: Optimum, setting: Setting) -> Course:
        last, phases = setting.ends_in(values)
        grid, vectors = np.linspace(setting.motion.first, last, self.nodes), values["burns"]
        if setting.acceleration:
            times = np.maximum(setting.motion.time_at(grid), 0).tolist()
            sizes = np.linalg.norm(vectors, axis=1)
            segments = [
                ThrustSegment(times[k], times[k + 1], (vectors[k] / (times[k + 1] - times[k])).tolist())
                for k in np.flatnonzero(sizes > 1e-8 * sizes.sum())
            ]
        else:
            segments = as_segments(setting, Burns(grid, vectors), values.is_amended)
        return Course(last, phases, segments, [self.estimate.costates])

    def _sizes(self, model: Model, setting: Setting, seconds: Expression) -> Expression:
        count, scale = seconds.numel(), self.typical_throttle
        if not setting.acceleration:
            return self.estimate.delta_v * model.variable("throttle", size=count, lower=0, guess=0, scale=1, reach=100)
        burning = seconds * model.variable("throttle", size=count, lower=0, upper=1, guess=scale, scale=scale)
        if setting.exhaust_velocity == math.inf:
            return burning * setting.acceleration
        whole = setting.motion.time_at(self.estimate.last)
        # As variables, lest every step hang on all before it.
        burnt = model.variable("burnt", size=count, lower=0, guess=0, scale=whole, reach=4 * whole)
        model.subject_to("mass", burnt == casadi.vertcat(0, (burnt + burning)[:-1, :]), scale=whole)
        # The acceleration is held through a step, so the limit is that for the mass at its start.
        return burning * setting.acceleration / setting.mass_after(burnt)

    def _headings(self, model: Model, setting: Setting, count: int) -> Expression:
        flat = model.variable("heading", size=3 * count, lower=-1.5, upper=1.5, guess=0.1, scale=1)
        headings = casadi.reshape(flat, 3, -1)
        lengths = _SIGNS @ headings if setting.by_axes else casadi.sum1(headings**2)
        model.subject_to("heading_size", lengths <= 1, scale=1)
        return headings


def start_from(setting: Setting, relaxation: RelaxedTransfer, unit: float, is_watched: bool) -> dict[str, Array]:
    """The variables for a relaxation's burns. `unit` is the estimate's delta-v."""
    sizes, transfer = relaxation.sizes, relaxation.transfer
    throttle = np.minimum(sizes / relaxation.limits, 1) if setting.acceleration else sizes / unit
    guess = {"throttle": throttle, "heading": (relaxation.vectors / np.maximum(sizes, 1e-300)[:, np.newaxis]).ravel()}
    if setting.acceleration and setting.exhaust_velocity < math.inf:
        seconds = throttle * np.diff(setting.motion.time_at(relaxation.grid))
        guess["burnt"] = np.cumsum(seconds) - seconds
    if is_watched:
        gains = np.einsum("ij,kjl,kl->ki", transfer.whitening, transfer.effects, relaxation.vectors)
        guess["gained"] = (np.cumsum(gains, axis=0) - gains).ravel()
    return guess


def _swept(setting: Setting, first: Expression, last: Expression) -> Expression:
    """What a steady acceleration between two anomalies does to the constants."""
    motion = setting.motion
    shares, weights = gauss_legendre(4)
    points = [dense(first + (last - first) * share) for share in shares.tolist()]
    terms = zip(weights.tolist(), points, strict=True)
    return (last - first) * sum(weight * motion.pace(point) * motion.control(point) for weight, point in terms)
