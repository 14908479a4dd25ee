"""Some voyages as one algebraic model."""

import functools
import itertools
import math
import statistics
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import casadi
import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array, Expression
from rdvopt._native.symbols import chord_clearance
from rdvopt._problems.formation.blocks import LambertArcs, Scales, Shooting
from rdvopt._problems.formation.clearances import Pass
from rdvopt._problems.formation.convex import start_scales
from rdvopt._problems.formation.voyage import Linear, Voyage, shifted
from rdvopt._problems.problem import Values

if TYPE_CHECKING:
    from rdvopt._problems.formation.problem import Formation

ROUNDING = (1e-3, 1e-5, 1e-7)
_AROUND = np.linspace(-1, 1, 9)  # widths of a pass between two spacecraft at which it is sampled
_MARGINS = {"altitude": 2e-6, "separation": 2e-4}  # relative, for what the samples miss


@dataclass(frozen=True, eq=False)
class Transcription:
    """`together` is whether the spacecraft's ties to one another count, as they do not while each is improved alone."""

    problem: "Formation"
    seeds: list[Voyage]
    together: bool
    by_arcs: bool = False
    watched: tuple[Pass, ...] = ()
    rounding: tuple[float, ...] = (1e-3, 1e-5)

    @functools.cached_property
    def models(self) -> list[Linear]:
        return [seed.linearised(seed.grid(0.3)) or _stranded(seed) for seed in self.seeds]

    @functools.cached_property
    def speed(self) -> float:
        return max(statistics.fmean(seed.delta_v for seed in self.seeds), 1e-7 * math.hypot(*self.seeds[0].start[3:]))

    @functools.cached_property
    def shifts(self) -> Array:
        return (
            self.speed * start_scales(self.models)
            if self.together and self.problem.free_injection
            else np.zeros((6, 0))
        )

    def formulate(self, model: Model) -> None:
        problem, rounding = self.problem, model.smoothing("rounding", self.rounding) * self.speed
        shift = casadi.SX(0, 1)
        if self.shifts.size:
            change = casadi.DM(self.shifts) @ model.variable(
                "injection_shift", size=6, lower=-30, upper=30, guess=0, scale=1
            )
            start = casadi.DM(self.seeds[0].start)
            shift = casadi.DM(np.linalg.inv(self.shifts)) @ (
                model.output("injection", shifted(start, change, problem.body.mu)) - start
            )
        totals, states = zip(
            *(self._voyage(model, index, shift, rounding) for index in range(len(self.seeds))), strict=True
        )
        total = model.output("delta_v", casadi.vertcat(*totals))
        if self.together and problem.equalize is not None and len(self.seeds) > 1:
            most, names = max(seed.delta_v for seed in self.seeds), [seed.name for seed in self.seeds]
            level = model.variable("largest_total", lower=0, upper=100 * self.speed, guess=most, scale=self.speed)
            if problem.equalize:
                model.subject_to("at_most_largest", total <= level, scale=self.speed, labels=names)
                model.subject_to(
                    "equalize",
                    total >= level - problem.equalize * (1 - 1e-4),
                    scale=self.speed,
                    labels=names,
                )
            else:
                model.subject_to("equalize", total == level, scale=self.speed, labels=names)
        self._keep_clear(model, states)
        objective = casadi.sum1(total)
        if self.together and problem.equalize is not None and not (problem.free_injection or self.watched):
            # There are endless ways to waste fuel. Preferring the seeds' gives a solver one point to converge on.
            for variable in model._variables.values():
                objective += 0.1 * self.speed * casadi.sumsqr((variable.symbol - variable.guess) / variable.scale)
        model.minimize(objective, reported=casadi.sum1(total), scale=self.speed * len(self.seeds))

    def voyages(self, values: Values) -> list[Voyage]:
        return [
            replace(seed, start=values.get("injection", seed.start)).making(
                values[f"{seed.name}.time"], values[f"{seed.name}.burns"]
            )
            for seed in self.seeds
        ]

    def _voyage(
        self, model: Model, index: int, shift: Expression, rounding: Expression
    ) -> tuple[Expression, dict[float, Any]]:
        """A spacecraft's total, and its states by the times at which it is watched."""
        problem, speed, whitening = self.problem, self.speed, self.models[index].whitening / self.speed
        seed, samples = _padded(self.seeds[index], problem._limits.burns), self._samples(index)
        name, count, by_arcs = seed.name, len(seed.times), self.by_arcs and len(seed.times) > 1
        scales = Scales(self.shifts, seed.pace(seed.fly(seed.times)[0]), speed)
        gap = max(problem._limits.spacing, 1e-4 * scales.times.min() * by_arcs)
        # The path has a corner at a burn, so one that is there to swerve at a pass stays at that time.
        at_a_pass = np.isin(seed.times, [each.time for each in self.watched if index in each[:2]])
        pinned = at_a_pass & (seed.times % seed.span > 0)
        earliest, room = gap * np.arange(count), max(seed.span - gap * (count - 1), 0)
        times = model.variable(
            f"{name}.time",
            size=count,
            lower=np.where(pinned, seed.times, earliest),
            upper=np.where(pinned, seed.times, earliest + room),
            guess=seed.times,
            scale=scales.times,
        )
        if count > 1 and room > 0:
            model.subject_to(f"{name}.spacing", casadi.diff(times) >= gap, scale=scales.times.min())
        inputs = [shift.T] * bool(self.shifts.size) + [(times / scales.times).T]
        if by_arcs:
            inner = (
                [model.variable(f"{name}.offset", size=3 * (count - 2), lower=-100, upper=100, guess=0, scale=1).T]
                if count > 2
                else []
            )
            burns = speed * model.apply(f"{name}.arcs", LambertArcs(seed, scales), *inputs, *inner).T
        else:
            reach = 20 * max(speed, seed.delta_v)
            burns = model.variable(
                f"{name}.burn", size=3 * count, lower=-reach, upper=reach, guess=seed.burns.ravel(), scale=speed
            )
        flown = casadi.SX(1, 6)
        if len(samples) or not by_arcs:
            flown = model.apply(f"{name}.flight", Shooting(seed, scales, whitening, samples), *inputs, burns.T / speed)
        if not by_arcs:
            model.subject_to(f"{name}.arrival", flown[:, :6] == 0, scale=1)
        squares = casadi.sum2(model.output(f"{name}.burns", casadi.reshape(burns, 3, -1).T) ** 2)
        if problem.max_burn:
            model.subject_to(
                f"{name}.max_burn", squares <= (problem.max_burn * (1 - 1e-6)) ** 2, scale=problem.max_burn**2
            )
        states = {time: flown[0, 6 + 6 * k : 12 + 6 * k].T for k, time in enumerate(samples.tolist())}
        return casadi.sum1(casadi.sqrt(squares + rounding**2)), states

    def _around(self, watched: Pass) -> Array:
        return np.unique(
            np.clip(
                watched.time + watched.width * _AROUND * (watched.other is not None), 0, self.seeds[0].span * (1 - 1e-9)
            )
        )

    def _samples(self, index: int) -> Array:
        return np.unique(np.concatenate([[], *(self._around(each) for each in self.watched if index in each[:2])]))

    def _keep_clear(self, model: Model, states: tuple[dict[float, Any], ...]) -> None:
        problem, heights, gaps = self.problem, [], []
        for each in self.watched:
            times, names = (
                self._around(each).tolist(),
                " and ".join(self.seeds[k].name for k in each[:2] if k is not None),
            )
            if each.other is None:
                heights += [
                    (_lowest(states[each.one][time], each.width, problem.body.mu), f"{names} at {time:.0f} s")
                    for time in times
                ]
            else:
                apart = [(states[each.one][time] - states[each.other][time])[:3] for time in times]
                gaps += [
                    (chord_clearance(*pair), f"{names} at {each.time:.0f} s") for pair in itertools.pairwise(apart)
                ]
        for kind, rows, least in (
            ("altitude", heights, problem._floor),
            ("separation", gaps, problem.min_separation or 0),
        ):
            if rows:
                distances, labels = zip(*rows, strict=True)
                model.subject_to(
                    f"min_{kind}",
                    casadi.vertcat(*distances) >= least * (1 + _MARGINS[kind]),
                    scale=least * (0.01 if kind == "altitude" else 1),
                    labels=labels,
                )


def _lowest(state: Expression, width: float, mu: float) -> Expression:
    """The least radius within `width` seconds of a state, taking the radius to follow a parabola."""
    radius = casadi.norm_2(state[:3])
    climb = casadi.dot(state[:3], state[3:]) / radius
    bend = casadi.fmax((casadi.sumsqr(state[3:]) - climb**2) / radius - mu / radius**2, 1e-9 * mu / radius**2)
    time = casadi.fmin(casadi.fmax(-climb / bend, -width), width)
    return radius + climb * time + bend * time**2 / 2


def _padded(seed: Voyage, most: int | None) -> Voyage:
    """With burns of no size at the ends, since six equations want at least two burns."""
    for end in (0.0, seed.span):
        if len(seed.times) < min(2, most or 2) and not (np.abs(seed.times - end) < 0.4 * seed.span).any():
            where = 0 if end == 0 else len(seed.times)
            seed = seed.making(np.insert(seed.times, where, end), np.insert(seed.burns, where, 0, axis=0))
    return seed


def _stranded(seed: Voyage) -> Linear:
    """For a seed that cannot be flown, so that the solve can say so."""
    return Linear(seed.times, np.zeros((0, 6, 3)), np.zeros(6), np.eye(6), np.eye(6))
