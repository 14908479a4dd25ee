"""Impulsive burns: the fewest that are optimal, with their times free."""

from dataclasses import dataclass

import casadi
import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._arrays import Expression
from rdvopt._framework.plan import Optimum
from rdvopt._missions.burns import Burns
from rdvopt._missions.cones import side_by_side
from rdvopt._missions.retargeting import TOUCH_UP, retargeted
from rdvopt._models.relative_flight import ThrustSegment
from rdvopt._native.symbols import dense
from rdvopt._problems.relative_transfer.paths import Paths
from rdvopt._problems.relative_transfer.setting import Phases, Setting
from rdvopt._problems.relative_transfer.transcription import Course, Transcription, conclude


@dataclass(frozen=True, eq=False, kw_only=True)
class Impulses(Transcription):
    burns: Burns
    """To start from, by anomaly."""
    own: Burns
    """Those that other layouts are made from."""

    def formulate(self, model: Model, setting: Setting, paths: Paths) -> None:
        motion, estimate = setting.motion, self.estimate
        last, phases = setting.unknown_ends(model, estimate.last, estimate.phases)
        count, scale = len(self.burns.times), min(estimate.last - motion.first, 1)
        is_fixed = isinstance(last, float)
        anomalies = motion.first + model.variable(
            "burn_sweep",
            size=count,
            lower=0,
            upper=last - motion.first if is_fixed else None,
            guess=self.burns.times - motion.first,
            scale=scale,
        )
        edges = anomalies if is_fixed else casadi.vertcat(anomalies, last)
        if edges.numel() > 1:
            model.subject_to("in_order", casadi.diff(edges) >= 0, scale=scale)
        vectors, delta_v = self._vectors(model, setting)

        first, final = setting.constants(last, phases)
        gains = [motion.control(anomalies[k]) @ vectors[:, k] for k in range(count)]
        miss = casadi.DM(estimate.whitening) @ (sum(gains) - (final - first))
        model.subject_to("arrival", miss == 0, scale=estimate.delta_v)
        if self.watch:
            watched = [dense(motion.first + (last - motion.first) * share) for share in self.watch.shares.tolist()]
            states = [
                motion.to_state(at) @ (dense(first) + sum((at > anomalies[k]) * gains[k] for k in range(count)))
                for at in watched
            ]
            self.watch.impose(model, setting, paths, estimate.last, [*map(motion.time_at, watched)], states)
        model.minimize(model.output("delta_v", delta_v), scale=estimate.delta_v)
        conclude(model, setting, casadi.repmat(motion.time_at(anomalies), 1, 2), vectors.T, last)

    def course(self, values: Optimum, setting: Setting) -> Course:
        last, phases = setting.ends_in(values)
        burns = Burns.of(setting.motion.first + values["burn_sweep"], values["burns"])
        return Course(last, phases, as_segments(setting, burns, phases, values.is_amended), self.costates_in(values))

    def _vectors(self, model: Model, setting: Setting) -> tuple[Expression, Expression]:
        """A column for each burn, and what they cost."""
        total, guess = self.estimate.delta_v, self.burns.vectors.ravel()
        if setting.by_axes:
            ahead, back = (
                model.variable(name, size=guess.size, lower=0, guess=np.maximum(part, 0), scale=total, reach=4 * total)
                for name, part in (("ahead", guess), ("back", -guess))
            )
            return casadi.reshape(ahead - back, 3, -1), casadi.sum1(ahead + back)
        flat = model.variable("burn", size=guess.size, guess=guess, scale=total, reach=4 * total)
        vectors = casadi.reshape(flat, 3, -1)
        is_near = self.layout.kind == "own" and not self.watch
        rounding = total * model.smoothing("rounding", [1e-8] if is_near else [1e-3, 1e-5, 1e-8])
        return vectors, casadi.sum2(casadi.sqrt(casadi.sum1(vectors**2) + rounding**2))


def as_segments(setting: Setting, burns: Burns, phases: Phases, keeps_apart: bool) -> list[ThrustSegment]:
    """Tidied, and touched up for what that lost."""
    motion, last = setting.motion, setting.last or 0.0
    instant = 1e-7 * min(last - motion.first, 1)
    burns = burns.merged(-1 if keeps_apart else instant).within(motion.first, last, instant)
    whitening = setting.whitening(last)
    rows = side_by_side(whitening @ motion.control(burns.times))
    needed = whitening @ setting.change(last, phases)
    burns = retargeted(burns, lambda each: (rows @ each.vectors.ravel() - needed, rows), most=TOUCH_UP, rank=1e-3)
    times = np.clip(motion.time_at(burns.times), 0, motion.time_at(last))
    return [ThrustSegment(time, time, burn) for time, burn in zip(times.tolist(), burns.vectors.tolist(), strict=True)]
