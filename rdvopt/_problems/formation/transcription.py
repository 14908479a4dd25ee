"""Some transfers as one algebraic model."""

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import casadi
import numpy as np

from rdvopt._algebra.model import Model, add_common_outputs, contents_of
from rdvopt._arrays import Array, Expression
from rdvopt._framework.design import Design, Values
from rdvopt._framework.flying import was_changed
from rdvopt._missions.burns import Burns
from rdvopt._missions.layouts import OWN, Layout
from rdvopt._missions.path_limits import KeepOut
from rdvopt._problems.formation.blocks import LambertArcs, Scales, Shooting
from rdvopt._problems.formation.clearances import Pass
from rdvopt._problems.formation.convex import start_scales
from rdvopt._problems.formation.rules import Rules
from rdvopt._problems.formation.transfer import Transfer, shifted

ROUNDING = (1e-3, 1e-5, 1e-7)
_AROUND = np.linspace(-1, 1, 9)  # widths of a pass between two spacecraft at which it is sampled
_ALTITUDE_MARGIN, _SEPARATION_MARGIN = 2e-6, 2e-4  # relative, for what the samples miss


@dataclass(frozen=True, eq=False)
class Transcription(Design):
    burns: tuple[Burns, ...]
    """Each spacecraft's, to start from."""
    by_arcs: bool
    injection: Array | None = None
    """The first state to start from, where that is free."""
    watched: tuple[Pass, ...] = ()
    rounding: tuple[float, ...] = ROUNDING
    rounds: int = 0
    """How often passes have been added."""
    is_given: bool = False
    """Whether the burns come from the user's start."""
    layout: Layout = OWN
    own: tuple[Burns, ...] | None = None
    """Those that other layouts are made from, if not these."""

    def guesses(self) -> Iterable[Values]:
        return [{}]

    def formulate(self, model: Model, coasts: Sequence[Transfer], rules: Rules) -> None:
        seeds = [
            replace(coast, start=coast.start if self.injection is None else self.injection, burns=burns)
            for coast, burns in zip(coasts, self.burns, strict=True)
        ]
        _Writer(model, self, seeds, rules).write()


def transfers_in(values: Values, coasts: Sequence[Transfer]) -> list[Transfer]:
    """A subclass's `fly` may have changed a spacecraft's variables or outputs, or else those of the whole."""
    transfers, made = [], 0
    for coast in coasts:
        times, vectors = values[f"{coast.name}.time"], values[f"{coast.name}.burns"]
        rows, made = slice(made, made + np.size(times)), made + np.size(times)
        if was_changed(values, f"{coast.name}.burn"):
            vectors = values[f"{coast.name}.burn"]
        elif was_changed(values, "burns") and not was_changed(values, f"{coast.name}.burns"):
            vectors = np.reshape(values["burns"], (-1, 3))[rows]
        if was_changed(values, "burn_times") and not was_changed(values, f"{coast.name}.time"):
            times = np.ravel(values["burn_times"])[rows]
        transfers.append(replace(coast, start=values.get("injection", coast.start), burns=Burns.of(times, vectors)))
    return transfers


def typical_speed(transfers: Sequence[Transfer]) -> float:
    return max(statistics.fmean(each.delta_v for each in transfers), 1e-7 * math.hypot(*transfers[0].start[3:]))


class _Flyer(NamedTuple):
    """One spacecraft's expressions."""

    times: Expression
    burns: Expression
    delta_v: Expression
    states: dict[float, Expression]  # by the times at which it is watched


class _Writer:
    def __init__(self, model: Model, design: Transcription, seeds: list[Transfer], rules: Rules) -> None:
        self._model, self._design = model, design
        self._seeds, self._rules = seeds, rules
        self._speed = typical_speed(seeds)
        self._rounding = self._speed * model.smoothing("rounding", design.rounding)
        self._shifts, self._shift = np.zeros((6, 0)), casadi.SX(0, 1)

    def write(self) -> None:
        model, rules = self._model, self._rules
        if rules.has_free_injection:
            self._free_the_injection()
        flyers = [self._flyer(index) for index in range(len(self._seeds))]
        totals = model.output("delta_v", casadi.vertcat(*(each.delta_v for each in flyers)))
        objective = total = casadi.sum1(totals)
        if rules.equalize is not None and len(flyers) > 1:
            self._equalize(totals, rules.equalize)
            if not (rules.has_free_injection or self._design.watched):
                objective = total + self._steadying()
        self._keep_up(flyers)
        self._keep_apart(flyers)
        model.minimize(objective, reported=total, scale=self._speed * len(flyers))
        add_common_outputs(
            model,
            burn_times=casadi.vertcat(*(each.times for each in flyers)),
            burns=casadi.vertcat(*(each.burns for each in flyers)),
            total_delta_v=total,
        )

    def _free_the_injection(self) -> None:
        first = self._seeds[0]
        self._shifts = self._speed * start_scales([seed.roughly_linearised for seed in self._seeds])
        change = casadi.DM(self._shifts) @ self._model.variable("injection_shift", size=6, guess=0, scale=1, reach=30)
        start = casadi.DM(first.start)
        injection = self._model.output("injection", shifted(start, change, first.motion.body.mu))
        self._shift = casadi.DM(np.linalg.inv(self._shifts)) @ (injection - start)

    def _flyer(self, index: int) -> _Flyer:
        model, rules, speed = self._model, self._rules, self._speed
        seed, whitening = self._seeds[index], self._seeds[index].whitening / speed
        if rules.most_burns != 1:
            seed = seed.making(seed.burns.padded(0, seed.span))
        elif not len(seed.times):
            seed = seed.making(seed.burns.with_burn(0))
        name, count = seed.name, len(seed.times)
        by_arcs = self._design.by_arcs and count > 1
        watched = [each for each in self._design.watched if each.involves(index)]
        samples = np.unique(np.concatenate([[], *map(self._around, watched)]))
        scales = Scales(self._shifts, seed.pace(seed.states(seed.times)), speed)
        times = self._times(seed, scales, watched, by_arcs)

        inputs = [self._shift.T] * bool(self._shifts.size) + [(times / scales.times).T]
        if by_arcs:
            size = 3 * (count - 2)
            offsets = [model.variable(f"{name}.offset", size=size, guess=0, scale=1, reach=100).T] if size else []
            burns = speed * model.apply(f"{name}.arcs", LambertArcs(seed, scales), *inputs, *offsets).T
        else:
            guess, reach = seed.burns.vectors.ravel(), 20 * max(speed, seed.delta_v)
            burns = model.variable(f"{name}.burn", size=3 * count, guess=guess, scale=speed, reach=reach)
        flown = casadi.SX(1, 6)
        if len(samples) or not by_arcs:
            flown = model.apply(f"{name}.flight", Shooting(seed, scales, whitening, samples), *inputs, burns.T / speed)
        if not by_arcs:
            model.subject_to(f"{name}.arrival", flown[:, :6] == 0, scale=1)

        rows = model.output(f"{name}.burns", casadi.reshape(burns, 3, -1).T)
        squares = casadi.sum2(rows**2)
        if most := rules.max_burn:
            model.subject_to(f"{name}.max_burn", squares <= (most * (1 - 1e-6)) ** 2, scale=most**2)
        states = {time: flown[0, 6 + 6 * k : 12 + 6 * k].T for k, time in enumerate(samples.tolist())}
        return _Flyer(times, rows, casadi.sum1(casadi.sqrt(squares + self._rounding**2)), states)

    def _times(self, seed: Transfer, scales: Scales, watched: list[Pass], by_arcs: bool) -> Expression:
        count = len(seed.times)
        gap = max(self._rules.spacing, 1e-4 * scales.times.min() * by_arcs)
        # The path has a corner at a burn, so one that is there to swerve at a pass stays at that time.
        is_pinned = np.isin(seed.times, [each.time for each in watched]) & (seed.times % seed.span > 0)
        earliest, room = gap * np.arange(count), max(seed.span - gap * (count - 1), 0)
        times = self._model.variable(
            f"{seed.name}.time",
            size=count,
            lower=np.where(is_pinned, seed.times, earliest),
            upper=np.where(is_pinned, seed.times, earliest + room),
            guess=seed.times,
            scale=scales.times,
        )
        if count > 1 and room > 0:
            self._model.subject_to(f"{seed.name}.spacing", casadi.diff(times) >= gap, scale=scales.times.min())
        return times

    def _equalize(self, totals: Expression, within: float) -> None:
        model, speed = self._model, self._speed
        names, most = [seed.name for seed in self._seeds], max(seed.delta_v for seed in self._seeds)
        level = model.variable("largest_total", lower=0, guess=most, scale=speed, reach=100 * speed)
        if within:
            model.subject_to("at_most_largest", totals <= level, scale=speed, labels=names)
            model.subject_to("equalize", totals >= level - within * (1 - 1e-4), scale=speed, labels=names)
        else:
            model.subject_to("equalize", totals == level, scale=speed, labels=names)

    def _steadying(self) -> Expression:
        """There are endless ways to waste fuel. Preferring the seeds' at first gives a solver one to converge on."""
        weight = self._model.smoothing("steadying", [0.1] * len(self._design.rounding) + [0.0])
        own = contents_of(self._model).variables.values()
        return weight * self._speed * sum(casadi.sumsqr((each.symbol - each.guess) / each.scale) for each in own)

    def _keep_up(self, flyers: list[_Flyer]) -> None:
        floor, heights, labels = self._rules.floor, [], []
        for each in (each for each in self._design.watched if each.other is None):
            seed, time = self._seeds[each.one], self._around(each).item()
            heights.append(_lowest(flyers[each.one].states[time], each.width, seed.motion.body.mu))
            labels.append(f"{seed.name} at {time:.0f} s")
        if heights:
            relation = casadi.vertcat(*heights) >= floor * (1 + _ALTITUDE_MARGIN)
            self._model.subject_to("min_altitude", relation, scale=0.01 * floor, labels=labels)

    def _keep_apart(self, flyers: list[_Flyer]) -> None:
        least, excesses, labels = self._rules.separation, [], []
        for each in self._design.watched:
            if each.other is not None:
                times = self._around(each).tolist()
                apart = [flyers[each.one].states[time] - flyers[each.other].states[time] for time in times]
                excesses += KeepOut(least).excesses(times, apart)
                label = f"{self._seeds[each.one].name} and {self._seeds[each.other].name} at {each.time:.0f} s"
                labels += [label] * (len(times) - 1)
        if excesses:
            relation = casadi.vertcat(*excesses) <= -_SEPARATION_MARGIN * least
            self._model.subject_to("min_separation", relation, scale=least, labels=labels)

    def _around(self, watched: Pass) -> Array:
        times = watched.time + watched.width * _AROUND * (watched.other is not None)
        return np.unique(np.clip(times, 0, self._seeds[0].span * (1 - 1e-9)))


def _lowest(state: Expression, width: float, mu: float) -> Expression:
    """The least radius within `width` seconds of a state, taking the radius to follow a parabola."""
    radius = casadi.norm_2(state[:3])
    climb = casadi.dot(state[:3], state[3:]) / radius
    bend = casadi.fmax((casadi.sumsqr(state[3:]) - climb**2) / radius - mu / radius**2, 1e-9 * mu / radius**2)
    time = casadi.fmin(casadi.fmax(-climb / bend, -width), width)
    return radius + climb * time + bend * time**2 / 2
