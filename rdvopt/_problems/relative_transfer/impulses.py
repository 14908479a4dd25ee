"""Impulsive burns: the fewest that are optimal, with their times free."""

from dataclasses import dataclass

import casadi
import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array, Expression
from rdvopt._framework.design import Values
from rdvopt._framework.plan import Optimum
from rdvopt._missions.burns import Burns
from rdvopt._missions.chaser import burns_in
from rdvopt._missions.retargeting import with_the_same_effect
from rdvopt._models.relative_flight import ThrustSegment
from rdvopt._native.symbols import dense
from rdvopt._problems.relative_transfer.paths import Paths
from rdvopt._problems.relative_transfer.setting import Setting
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
        roundings = [1e-8] if self.layout.kind == "own" and not self.watch else [1e-3, 1e-5, 1e-8]
        unit = estimate.delta_v
        vectors, sizes = burn_variables(model, setting, self.burns.vectors.ravel(), unit, roundings, unit)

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
        model.minimize(model.output("delta_v", casadi.sum1(sizes)), scale=estimate.delta_v)
        conclude(model, setting, casadi.repmat(motion.time_at(anomalies), 1, 2), vectors.T, last)

    def course(self, values: Optimum, setting: Setting) -> Course:
        last, phases = setting.ends_in(values)
        vectors = vectors_in(values, setting)
        burns = burns_in(values, setting.motion, Burns.of(setting.motion.first + values["burn_sweep"], vectors))
        return Course(
            last, phases, as_segments(setting, burns, values.is_amended, self.vanished), self.costates_in(values)
        )


def burn_variables(
    model: Model, setting: Setting, guess: Array, total: float, roundings: list[float], scale: float
) -> tuple[Expression, Expression]:
    """A column for each burn, and their sizes. `roundings` are shares of the total."""
    guesses = values_of_burns(setting, guess)
    lower = 0 if setting.by_axes else None
    parts = [
        casadi.reshape(
            model.variable(name, size=guess.size, lower=lower, guess=each, scale=scale, reach=4 * total), 3, -1
        )
        for name, each in guesses.items()
    ]
    if setting.by_axes:
        return parts[0] - parts[1], casadi.sum1(parts[0] + parts[1]).T
    rounding = total * model.smoothing("rounding", roundings)
    return parts[0], casadi.sqrt(casadi.sum1(parts[0] ** 2) + rounding**2).T


def values_of_burns(setting: Setting, flat: Array) -> dict[str, Array]:
    return {"ahead": np.maximum(flat, 0), "back": np.maximum(-flat, 0)} if setting.by_axes else {"burn": flat}


def vectors_in(values: Values, setting: Setting) -> Array:
    return np.reshape(values["ahead"] - values["back"] if setting.by_axes else values["burn"], (-1, 3))


def as_segments(setting: Setting, burns: Burns, keeps_apart: bool, vanished: float) -> list[ThrustSegment]:
    """Without the burns that have vanished."""
    motion, last = setting.motion, setting.last or 0.0
    instant, whitening = 1e-7 * min(last - motion.first, 1), setting.whitening(last)
    tidy = burns.merged(-1 if keeps_apart else instant, vanished).within(motion.first, last, instant)
    burns = with_the_same_effect(tidy, burns, lambda anomalies: whitening @ motion.control(anomalies))
    times = np.where(burns.times == last, setting.duration, motion.time_at(burns.times))
    times[burns.times == motion.first] = 0
    return [ThrustSegment(time, time, burn) for time, burn in zip(times.tolist(), burns.vectors.tolist(), strict=True)]
