"""Some transfers as one algebraic model."""

import itertools
import math
import operator
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import casadi
import numpy as np

from rdvopt._algebra.model import Model, add_common_outputs, contents_of, revalue
from rdvopt._arrays import Array, Expression
from rdvopt._framework.design import Design, Values
from rdvopt._framework.flying import was_changed
from rdvopt._missions.burns import Burns
from rdvopt._missions.layouts import OWN, Layout
from rdvopt._missions.path_limits import KeepOut
from rdvopt._missions.transfer import by_angle, by_time
from rdvopt._missions.transfer.by_angle import Watch, Written
from rdvopt._missions.transfer.calibration import calibrated, realised
from rdvopt._missions.transfer.clearances import Bystander, Pass
from rdvopt._missions.transfer.convex import start_scales
from rdvopt._missions.transfer.long_legs import is_better_by_angle
from rdvopt._missions.transfer.restrictions import Run
from rdvopt._missions.transfer.rules import Rules
from rdvopt._missions.transfer.transfer import Transfer, shifted

ROUNDING = (1e-3, 1e-5, 1e-7)
_TRACE = 2e-5  # of the delta-v
_LOOSE, _GENTLE, _FIRM, _RIGID = 1e-5, 1e-3, 2e-2, 0.2  # of the delta-v, for a radian or a whole burn
_MANY_BURNS = 10
_QUICK = 0.004  # of the orbital speed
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
    runs: tuple[Run, ...] = ()
    """For the restrictions, which the spacecraft's flights impose."""
    rounding: tuple[float, ...] = ROUNDING
    rounds: int = 0
    """How often passes have been added."""
    mendings: int = 0
    """How often in a row it has been solved again, for want of a hit or of convergence."""
    is_given: bool = False
    """Whether the burns come from the user's start."""
    layout: Layout = OWN
    own: tuple[Burns, ...] | None = None
    """Those that other layouts are made from, if not these."""
    steps: int = 0
    """How often it has been solved again because it was held back."""
    by_angle: bool = True
    """Whether the burns of a transfer that suits it are placed so."""

    @property
    def has_close_passes(self) -> bool:
        """Of two spacecraft."""
        return any(each.other is not None for each in self.watched)

    @property
    def is_on_trial(self) -> bool:
        """Whether a solver that falters on it is better held more firmly than restarted."""
        return self.has_close_passes and not self.mendings

    def guesses(self) -> Iterable[Values]:
        return [{}]

    def formulate(
        self, model: Model, coasts: Sequence[Transfer], rules: Rules, passive: Sequence[Bystander] = ()
    ) -> None:
        _Writer(model, self, self.seeds(coasts), rules, passive).write()

    def seeds(self, coasts: Sequence[Transfer]) -> list[Transfer]:
        return [
            replace(coast, start=coast.start if self.injection is None else self.injection, burns=burns).aimed()
            for coast, burns in zip(coasts, self.burns, strict=True)
        ]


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
        transfer = replace(coast, start=values.get("injection", coast.start), burns=Burns.of(times, vectors))
        if f"{coast.name}.rtn" in values and not was_changed(values, *_outputs_of(coast)):
            transfer = _as_flown(transfer, np.reshape(values[f"{coast.name}.rtn"], (-1, 3)), values)
        transfers.append(transfer.aimed())
    return transfers


def _outputs_of(coast: Transfer) -> list[str]:
    return ["burns", "burn_times", *(f"{coast.name}.{each}" for each in ("time", "burn", "burns"))]


def _as_flown(transfer: Transfer, local: Array, values: Values) -> Transfer:
    """The last step of a solve by angle, whose model differs from the true motion by a trace. More stays a miss."""
    transfer = realised(transfer, transfer.times, local)
    if was_changed(values, f"{transfer.name}.rtn") or transfer.hits:
        return transfer
    return transfer.retargeted(transfer.whitening, _TRACE)


def padded(seed: Transfer, rules: Rules) -> Transfer:
    """With the burns that its model has: some of no size, if it has too few to steer with."""
    openings = rules.openings(seed.span)
    if rules.most_burns != 1:
        return seed.making(seed.burns.padded(*openings.flat[[0, -1]]))
    return seed if len(seed.times) else seed.making(seed.burns.with_burn(openings[0, 0]))


def further_states(model: Model, name: str, prefix: str, seed: Transfer, samples: Array) -> Expression:
    """A row for each of some sorted times, of a transfer that is written already, with a prefix to its names.

    They are for a limit along its path, beside which a solver has to be held more firmly.
    """
    own, speed = f"{prefix}{seed.name}", typical_speed([seed])
    stiffness = contents_of(model).parameters[f"{prefix}stiffness"].value
    revalue(model, f"{prefix}stiffness", np.maximum(stiffness, _FIRM))
    if f"{own}.shift" in model:
        unknowns = model[f"{own}.shift"], model[f"{own}.rtn"]
        return by_angle.states(model, name, seed, *unknowns, speed, samples)
    return by_time.states(model, name, seed, model[f"{own}.time"], model[f"{own}.burns"], speed, samples)


def typical_speed(transfers: Sequence[Transfer]) -> float:
    return max(statistics.fmean(each.delta_v for each in transfers), 1e-7 * math.hypot(*transfers[0].start[3:]))


class _Writer:
    def __init__(
        self, model: Model, design: Transcription, seeds: list[Transfer], rules: Rules, passive: Sequence[Bystander]
    ) -> None:
        self._model, self._design, self._passive = model, design, passive
        self._seeds, self._rules = seeds, rules
        self._speed = typical_speed(seeds)
        self._rounding = self._speed * model.smoothing("rounding", self._roundings)
        self._shifts, self._shift = np.zeros((6, 0)), casadi.SX(0, 1)

    def write(self) -> None:
        model, rules = self._model, self._rules
        if rules.has_free_injection:
            self._free_the_injection()
        contents_of(model).may_be_cut_short = not rules.has_free_injection
        contents_of(model).is_posed_again = self._design.is_on_trial and not rules.has_free_injection
        flyers = [self._flyer(index) for index in range(len(self._seeds))]
        totals = model.output("delta_v", casadi.vertcat(*map(self._cost, self._seeds, flyers)))
        total = casadi.sum1(totals)
        objective = total + self._speed * model.output("held_back", self._holding(flyers))
        if rules.equalize is not None and len(flyers) > 1:
            self._equalize(totals, rules.equalize)
        self._keep_up(flyers)
        self._keep_apart(flyers)
        model.minimize(objective, reported=total, scale=self._speed * len(flyers))
        add_common_outputs(
            model,
            burn_times=casadi.vertcat(*(each.times for each in flyers)),
            burns=casadi.vertcat(*(each.burns for each in flyers)),
            total_delta_v=total,
        )

    @property
    def _roundings(self) -> tuple[float, ...]:
        """A path that is bent round a limit has many burns that barely pay, and there a sharp kink loses a solver."""
        if not (self._design.runs or self._design.has_close_passes):
            return self._design.rounding
        return tuple(dict.fromkeys(max(each, ROUNDING[1]) for each in self._design.rounding))

    def _free_the_injection(self) -> None:
        first = self._seeds[0]
        self._shifts = self._speed * start_scales([seed.roughly_linearised for seed in self._seeds])
        change = casadi.DM(self._shifts) @ self._model.variable("injection_shift", size=6, guess=0, scale=1, reach=30)
        start = casadi.DM(first.start)
        injection = self._model.output("injection", shifted(start, change, first.motion.body.mu))
        self._shift = casadi.DM(np.linalg.inv(self._shifts)) @ (injection - start)

    def _flyer(self, index: int) -> Written:
        model, rules, seed = self._model, self._rules, self._seeds[index]
        is_by_arcs = self._design.by_arcs
        is_by_angle = self._design.by_angle and not is_by_arcs and is_better_by_angle(seed, rules)
        made = seed.times
        seed = padded(seed, rules)
        swept = calibrated(seed, rules.floor) if is_by_angle else None
        watched = [each for each in self._design.watched if each.involves(index)]
        watch = Watch(
            np.unique(np.concatenate([[], *(self._around(each) for each in watched if each.other is not None)])),
            np.concatenate([[], *(self._around(each) for each in watched if each.other is None)]),
            # The path has a corner at a burn, so one that is there to swerve at a pass stays at that time.
            np.isin(seed.times, [each.time for each in watched]) & (seed.times % seed.span > 0),
        )
        if swept:
            written = by_angle.write(model, seed, swept, rules, self._speed, watch)
        else:
            start = by_time.FreeStart(self._shifts, self._shift)
            written = by_time.write(model, seed, start, rules, self._speed, watch, is_by_arcs)

        name, squares, slack = seed.name, written.squares, 2 * _TRACE if swept and seed.motion.is_disturbed else 1e-6
        model.output(f"{name}.burns", written.burns)
        if most := rules.max_burn:
            model.subject_to(f"{name}.max_burn", squares <= (most * (1 - slack)) ** 2, scale=most**2)
        if (least := rules.min_burn) and (real := np.flatnonzero(np.isin(seed.times, made)).tolist()):
            model.subject_to(f"{name}.min_burn", squares[real] >= (least + slack * self._speed) ** 2, scale=least**2)
        return written

    def _cost(self, seed: Transfer, flyer: Written) -> Expression:
        sizes = casadi.vertsplit(casadi.sqrt(flyer.squares + self._rounding**2))
        return sum(seed.tariff.costs(sizes, self._rounding))

    def _equalize(self, totals: Expression, within: float) -> None:
        model, speed = self._model, self._speed
        names, most = [seed.name for seed in self._seeds], max(seed.delta_v for seed in self._seeds)
        level = model.variable("largest_total", lower=0, guess=most, scale=speed, reach=100 * speed)
        if within:
            model.subject_to("at_most_largest", totals <= level, scale=speed, labels=names)
            model.subject_to("equalize", totals >= level - within * (1 - 1e-4), scale=speed, labels=names)
        else:
            model.subject_to("equalize", totals == level, scale=speed, labels=names)

    def _holding(self, flyers: list[Written]) -> Expression:
        """Along a flat, curved valley a solver would creep for ever, so each solve is held near its seed.

        That is the proximal point method: one that was held back by much is solved again from where it ended.
        """
        design, rules = self._design, self._rules
        is_coupled = design.has_close_passes or rules.equalize is not None
        stiffness = min((_FIRM if is_coupled else _GENTLE) * 10**design.mendings, _RIGID)
        if not (is_coupled or design.mendings or self._seeds[0].motion.is_disturbed):  # then the model holds anywhere
            stiffness = _LOOSE
        stiffness = self._model.parameter("stiffness", 0.0 if rules.has_free_injection else stiffness)
        is_flat = [is_coupled or design.mendings or f"{seed.name}.shift" in self._model for seed in self._seeds]
        return stiffness * sum((each.straying for each in itertools.compress(flyers, is_flat)), casadi.SX(0))

    def _keep_up(self, flyers: list[Written]) -> None:
        floor, heights, labels = self._rules.floor, [], []
        for each in (each for each in self._design.watched if each.other is None):
            seed, time = self._seeds[each.one], self._around(each).item()
            if (state := flyers[each.one].states.get(time)) is None:  # by angle, every coast is kept up already
                continue
            heights.append(_lowest(state, each.width, seed.motion.body.mu))
            labels.append(f"{seed.name} at {time:.0f} s")
        if heights:
            relation = casadi.vertcat(*heights) >= floor * (1 + _ALTITUDE_MARGIN)
            self._model.subject_to("min_altitude", relation, scale=0.01 * floor, labels=labels)

    def _keep_apart(self, flyers: list[Written]) -> None:
        least, excesses, labels = self._rules.separation, [], []
        everyone: list[Transfer | Bystander] = [*self._seeds, *self._passive]
        has_many_burns = sum(len(each.times) for each in self._seeds) > _MANY_BURNS
        for each in self._design.watched:
            if each.other is None:
                continue
            times, one, other = self._around(each), everyone[each.one], everyone[each.other]
            ours = [flyers[each.one].states[time] for time in times.tolist()]
            is_passive = each.other >= len(flyers)
            theirs = other.states(times) if is_passive else map(flyers[each.other].states.get, times.tolist())
            apart = list(map(operator.sub, ours, theirs))
            if has_many_burns and not self._rules.most_burns:
                rows = _beyond_planes(apart, one.states(times) - other.states(times), least)
            else:
                rows = KeepOut(least).excesses(times.tolist(), apart)
            excesses += rows
            labels += [f"{one.name} and {other.name} at {each.time:.0f} s"] * len(rows)
        if excesses:
            margin = _SEPARATION_MARGIN * least * (10 if any(map(_is_quick, self._seeds)) else 1)
            self._model.subject_to("min_separation", casadi.vertcat(*excesses) <= -margin, scale=least, labels=labels)

    def _around(self, watched: Pass) -> Array:
        offsets, seed = watched.width * _AROUND, self._seeds[watched.one]
        if _is_quick(seed):  # a quick pass would slip out from under those
            further = watched.width * np.array([-8, -4, -2, 2, 4, 8])
            offsets = np.r_[offsets, further[np.abs(further) < 0.3 * seed.pace(seed.target)]]
        times = watched.time + offsets * (watched.other is not None)
        return np.unique(np.clip(times, 0, self._seeds[0].span * (1 - 1e-9)))


def _beyond_planes(states: list[Expression], at_the_seed: Array, radius: float) -> list[Expression]:
    """As a `KeepOut`'s excesses, with each chord held beyond the plane that faces its nearest point at the seed.

    Those are exact at the seed, and far quicker to build. A route whose burns are too few needs the sphere to slide on.
    """
    starts, chords = at_the_seed[:-1, :3], np.diff(at_the_seed[:, :3], axis=0)
    shares = np.clip(-np.vecdot(starts, chords) / (np.vecdot(chords, chords) + 1e-300), 0, 1)
    nearest = starts + shares[:, np.newaxis] * chords
    normals = nearest / (np.linalg.norm(nearest, axis=1, keepdims=True) + 1e-300)
    return [
        radius - casadi.dot(casadi.DM(normal), end[:3])
        for normal, ends in zip(normals, itertools.pairwise(states), strict=True)
        for end in ends
    ]


def _is_quick(seed: Transfer) -> bool:
    return bool(seed.delta_v > _QUICK * np.linalg.norm(seed.start[3:]))


def _lowest(state: Expression, width: float, mu: float) -> Expression:
    """The least radius within `width` seconds of a state, taking the radius to follow a parabola."""
    radius = casadi.norm_2(state[:3])
    climb = casadi.dot(state[:3], state[3:]) / radius
    bend = casadi.fmax((casadi.sumsqr(state[3:]) - climb**2) / radius - mu / radius**2, 1e-9 * mu / radius**2)
    time = casadi.fmin(casadi.fmax(-climb / bend, -width), width)
    return radius + climb * time + bend * time**2 / 2
