"""The direct transcription: a burn at each node of a grid, or a steady acceleration over each step.

A burn is a size times a heading of at most unit length, which is smooth where the burn vanishes and makes the
thrust limit a bound. The motion between nodes is exact.
"""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import casadi
import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array, Expression
from rdvopt._models.relative import gauss_legendre
from rdvopt._models.relative_flight import Push
from rdvopt._native.symbols import chord_clearance
from rdvopt._problems.plan import Optimum
from rdvopt._problems.problem import Values
from rdvopt._problems.relative_transfer.forms import Course, Sketched
from rdvopt._problems.relative_transfer.impulses import as_pushes
from rdvopt._problems.relative_transfer.paths import MARGIN, Path
from rdvopt._problems.relative_transfer.sketch import Sketch


@dataclass(eq=False)
class Direct(Sketched):
    prices: Array
    """Those of the exact optimum without path constraints."""
    paths: Mapping[str, Path] = field(default_factory=dict)
    samples: Array = field(default_factory=lambda: np.zeros(0))
    """Where the paths are constrained, as shares of the whole sweep."""
    detours: tuple[Sketch, ...] = ()

    def formulate(self, model: Model) -> None:
        setting, sketch, motion, first = self.setting, self.sketch, self.setting.motion, self._guess(self.sketch)
        last, phases = setting.unknown_ends(model, sketch.last, sketch.phases)
        count, unit, whitening = len(sketch.sizes), sketch.delta_v, casadi.DM(sketch.whitening)
        nodes = [
            motion._first + (last - motion._first) * share for share in np.linspace(0, 1, len(sketch.grid)).tolist()
        ]
        most = 1.0 if setting.acceleration else 100.0
        level = model.variable(
            "throttle", size=count, lower=0, upper=most, guess=first["throttle"], scale=self._typical_throttle
        )
        headings = casadi.reshape(
            model.variable("heading", size=3 * count, lower=-1.5, upper=1.5, guess=first["heading"], scale=1), 3, -1
        )
        lengths = (
            casadi.sum1(headings**2)
            if not setting.by_axes
            else casadi.DM(list(itertools.product((1, -1), repeat=3))) @ headings
        )
        model.subject_to("heading_size", lengths <= 1, scale=1)

        if setting.acceleration:
            seconds = casadi.diff(motion._time(casadi.SX(casadi.vertcat(*nodes))))
            burnt = casadi.cumsum(level * seconds) - level * seconds
            if setting.exhaust_velocity < math.inf:  # as variables, lest every step hang on all before it
                whole = motion._time(sketch.last)
                burnt = model.variable("burnt", size=count, lower=0, upper=4 * whole, guess=first["burnt"], scale=whole)
                model.subject_to("mass", burnt == casadi.vertcat(0, (burnt + level * seconds)[:-1, :]), scale=whole)
            # The acceleration is held through a step, so the limit is that for the mass at its start.
            sizes = (
                level
                * seconds
                * setting.acceleration
                / setting.mass_after(burnt if setting.exhaust_velocity < math.inf else 0)
            )
        else:
            seconds, sizes = casadi.DM.ones(count), level * unit
        burns = model.output("burns", (headings * casadi.repmat(sizes.T, 3, 1)).T).T

        def gain(step: int, until: Expression) -> Expression:
            if not setting.acceleration:
                return casadi.DM(sketch.effects[step]) @ burns[:, step]
            width, (shares, weights) = until - nodes[step], gauss_legendre(4)
            points = [casadi.SX(nodes[step] + width * share) for share in shares.tolist()]
            mean = sum(
                w * motion._pace(point) * motion._effect(point)
                for w, point in zip(weights.tolist(), points, strict=True)
            )
            return mean * (width / seconds[step]) @ burns[:, step]

        gains = whitening @ casadi.horzcat(*(gain(step, nodes[min(step + 1, len(nodes) - 1)]) for step in range(count)))
        start, end = setting.constants(casadi.SX(last), phases)
        total = casadi.sum2(gains)
        if self.paths:
            before = casadi.reshape(model.variable("gained", size=6 * count, guess=first["gained"], scale=unit), 6, -1)
            model.subject_to("motion", before == casadi.horzcat(casadi.SX(6, 1), (before + gains)[:, :-1]), scale=unit)
            total, times, states = before[:, -1] + gains[:, -1], [], []
            for share in self.samples.tolist():
                anomaly, step = (
                    motion._first + (last - motion._first) * share,
                    min(int(share * (len(nodes) - 1)), len(nodes) - 2),
                )
                constants = casadi.DM(start) if isinstance(start, np.ndarray) else start
                constants = (
                    constants + casadi.DM(np.linalg.inv(sketch.whitening)) @ before[:, step] + gain(step, anomaly)
                )
                times.append(motion._time(anomaly))
                states.append(motion._to_state(casadi.SX(anomaly)) @ constants)
            self._constrain(model, times, states)
        model.subject_to("arrival", total == whitening @ (end - start), scale=unit)

        delta_v = model.output("delta_v", casadi.sum1(sizes))
        if setting.last is None:
            model.minimize(motion._time(last), scale=motion._time(sketch.last))
        else:
            model.minimize(delta_v, scale=unit)

    def guesses(self) -> Iterable[Values]:
        return [self._guess(sketch) for sketch in self.detours or [self.sketch]]

    def course(self, values: Optimum) -> Course:
        (last, phases), motion = self.setting.ends_in(values), self.setting.motion
        grid, burns = np.linspace(motion._first, last, len(self.sketch.grid)), values["burns"]
        if not self.setting.acceleration:
            return Course(last, phases, as_pushes(self.setting, grid, burns, phases), [self.prices])
        times, sizes = np.maximum(motion._time(grid), 0).tolist(), np.linalg.norm(burns, axis=1)
        steps = np.flatnonzero(sizes > 1e-8 * sizes.sum())
        pushes = [Push(times[k], times[k + 1], (burns[k] / (times[k + 1] - times[k])).tolist()) for k in steps]
        return Course(last, phases, pushes, [self.prices])

    def _constrain(self, model: Model, times: list[Expression], states: list[Expression]) -> None:
        motion, shares = self.setting.motion, self.samples
        seconds = motion._time(motion._first + shares * (self.sketch.last - motion._first))
        margins = MARGIN * np.minimum(20 * np.minimum(shares, 1 - shares), 1) ** 2  # none at the ends, which are given
        free_ends = self.setting.start.is_free, self.setting.end.is_free
        movable = ((shares > 0) | free_ends[0]) & ((shares < 1) | free_ends[1])
        for name, path in self.paths.items():
            kept = np.flatnonzero(movable & (seconds >= seconds[-1] - path.final * (1 + 1e-9)))
            excess = [path.excess(times[k], states[k]) for k in kept]
            if name == "keep_out":
                excess = [
                    path.size - chord_clearance(states[one][:3], states[other][:3])
                    for one, other in itertools.pairwise(kept)
                ]
                kept = kept[:-1]
            model.subject_to(
                name,
                casadi.vertcat(*excess) <= -path.size * margins[kept],
                scale=path.size,
                labels=[f"{seconds[k]:.0f} s" for k in kept],
            )

    @property
    def _typical_throttle(self) -> float:
        return min(self.sketch.delta_v / self.sketch.limits.mean(), 1) if self.setting.acceleration else 1.0

    def _guess(self, sketch: Sketch) -> dict[str, Any]:
        throttle = (
            np.minimum(sketch.sizes / sketch.limits, 1)
            if self.setting.acceleration
            else sketch.sizes / self.sketch.delta_v
        )
        guess = {
            "throttle": throttle,
            "heading": (sketch.burns / np.maximum(sketch.sizes, 1e-300)[:, np.newaxis]).ravel(),
        }
        if self.setting.acceleration and self.setting.exhaust_velocity < math.inf:
            seconds = throttle * np.diff(self.setting.motion._time(sketch.grid))
            guess["burnt"] = np.cumsum(seconds) - seconds
        if self.paths:
            gains = np.einsum("ij,kjl,kl->ki", sketch.whitening, sketch.effects, sketch.burns)
            guess["gained"] = (np.cumsum(gains, axis=0) - gains).ravel()
        return guess
