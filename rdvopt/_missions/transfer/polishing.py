"""The nearest optimum of the secular model, by SLSQP. A search asks for dozens, so it builds no `Model`."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._clock import checkpoint, credit, is_over
from rdvopt._missions.burns import Burns
from rdvopt._missions.cones import whitened
from rdvopt._missions.scatter import scattered
from rdvopt._missions.transfer.rules import Rules
from rdvopt._missions.transfer.secular import Outcome, Secular
from rdvopt._native.blas import blas_threads_for

_ROUNDING = (3e-3, 1e-6)  # of the delta-v
_VANISHED = 5e-4  # likewise
_GIVE = 1e-4  # a slack of this stiffness gives the miss full rank, which it lacks with burns half a turn apart
_HITS = 1e-5
_REACH = 4.0  # radians
_ITERATIONS, _PATIENCE = 150, 16


class Candidate(NamedTuple):
    model: Secular
    burns: Burns

    @property
    def cost(self) -> float:
        return self.model.tariff.total(self.burns.sizes)


def cheapest(*candidates: Candidate | None) -> Candidate | None:
    """The first, unless another is clearly better."""
    best = None
    for each in filter(None, candidates):
        best = each if best is None or each.cost < best.cost * (1 - 1e-6) else best
    return best


def whitening_of(model: Secular, burns: Burns) -> Array | None:
    """None if the burns cannot be flown."""
    outcome = model.outcome(burns)
    if not np.isfinite(outcome.miss.jacobian.sum() + outcome.miss.value.sum()):
        return None
    last = max(model.angles_at(burns, np.array([model.span]))[0], burns.times.max(initial=1e-3))
    return whitened(model.effects(burns, outcome, last * scattered(60))[0])


def polished(model: Secular, burns: Burns, rules: Rules, is_close: bool = False) -> Candidate | None:
    """Without the burns that vanish. None if it misses, or breaks a rule."""
    if not burns.delta_v or (whitening := whitening_of(model, burns)) is None:
        return None
    if not is_close:
        burns = _Program(model, burns, rules, whitening, _ROUNDING[0]).solved()[0]
    tidy = burns.merged(-1 if rules.spacing else 2e-3, _VANISHED if is_close else 4 * _ROUNDING[0])
    found = _finished(model, tidy, rules, whitening)
    has_lost = found is None or (not is_close and found.cost > Candidate(model, burns).cost * (1 + 1e-3))
    if has_lost and len(tidy.times) < len(burns.times):  # a small burn may do much, as for the phase
        return cheapest(found, _finished(model, burns, rules, whitening))
    return found


def _finished(model: Secular, burns: Burns, rules: Rules, whitening: Array) -> Candidate | None:
    burns, holds = _Program(model, burns, rules, whitening, _ROUNDING[1]).solved()
    if not holds:
        return None
    found, fewer = Candidate(model, burns), burns.merged(-1 if rules.spacing else 2e-3, 3e-5)
    if len(fewer.times) < len(burns.times):
        fewer, holds = _Program(model, fewer, rules, whitening, _ROUNDING[1]).solved()
        if holds and Candidate(model, fewer).cost < found.cost * (1 + 1e-5):
            return Candidate(model, fewer)
    return found


def simplified(candidate: Candidate, rules: Rules, allowance: float) -> Candidate:
    """With as few burns as cost no more than a share `allowance` above these. Flat optima have many to spare."""
    most = candidate.cost * (1 + allowance)
    while len(candidate.burns.times) > 2 and not is_over():
        model = candidate.model.for_any_burns()
        trials = (polished(model, each, rules, is_close=True) for each in _with_one_fewer(candidate.burns, rules))
        if not (found := next((each for each in trials if each and each.cost <= most), None)):
            break
        candidate = found
    return candidate


def _with_one_fewer(burns: Burns, rules: Rules) -> Iterator[Burns]:
    """The smallest left out, or two that are alike and at like places on the orbit made one."""
    (angles, vectors), sizes = burns, burns.sizes
    if sizes.min() < 0.05 * sizes.sum():
        yield Burns(*(np.delete(part, sizes.argmin(), axis=0) for part in burns))
    pairs = np.array(list(itertools.combinations(range(len(sizes)), 2)))
    joint = np.linalg.norm(vectors[pairs].sum(axis=1), axis=1)
    apart = 1 - np.cos(np.diff(angles[pairs]).ravel())
    losses = sizes[pairs].sum(axis=1) - joint + sizes[pairs].prod(axis=1) / sizes[pairs].sum(axis=1) * apart
    losses[joint > (rules.max_burn or np.inf)] = np.inf
    for pair in pairs[np.argsort(losses)[: min(np.count_nonzero(losses < 0.1 * sizes.sum()), 2)]]:
        middle, larger = np.average(angles[pair], weights=sizes[pair]), angles[pair[sizes[pair].argmax()]]
        others = Burns(*(np.delete(part, pair, axis=0) for part in burns))
        yield others.with_burn(larger + math.tau * round((middle - larger) / math.tau), vectors[pair].sum(axis=0))


def adjusted(candidate: Candidate, rules: Rules, stiffness: float) -> Candidate:
    """The same burns, for a model that has changed a little. A `stiffness` keeps them from wandering."""
    if (whitening := whitening_of(*candidate)) is None:
        return candidate
    return candidate._replace(burns=_Program(*candidate, rules, whitening, _ROUNDING[1], stiffness).solved()[0])


class _StalledError(Exception):
    pass


class _Program:
    """The unknowns are the changes of the angles and the vectors, scaled to a curvature near one, and the slack."""

    def __init__(
        self, model: Secular, burns: Burns, rules: Rules, whitening: Array, rounding: float, stiffness: float = 0.0
    ) -> None:
        self._model, self._rules, self._seed = model, rules, burns
        self._speed, self._stiffness = burns.delta_v or 1.0, stiffness
        self._whitening, self._rounding = whitening / self._speed, rounding * self._speed
        shares = burns.sizes / self._speed
        self._scales = np.r_[
            np.maximum(shares, 0.1) ** -0.5, np.repeat(np.hypot(shares, rounding) ** 0.5, 3) * self._speed
        ]
        self._origin = np.r_[burns.times, burns.vectors.ravel()]
        self._gain, self._least, self._idle = max(rounding / 100, 3e-7), math.inf, 0
        self._best = True, math.inf, burns  # whether it fails, its merit, and itself
        self._last_margins: tuple[Array, Array] | None = None
        self._last: tuple[bytes, Burns, Outcome] | None = None
        self._openings = rules.opening_of(self._at(np.zeros(len(self._origin)))[1].times.value, model.span)

    def solved(self) -> tuple[Burns, bool]:
        """Also whether they hit and keep to the rules."""
        from scipy.optimize import Bounds, minimize

        checkpoint()
        credit("scipy")
        count, slacks = len(self._seed.times), len(self._whitening)
        reach = np.r_[
            np.r_[np.full(count, _REACH), np.full(3 * count, 3 * self._speed)] / self._scales, [np.inf] * slacks
        ]
        constraints = [
            {"type": "eq", "fun": lambda x: self._misses(x)[0], "jac": lambda x: self._misses(x)[1]},
            {"type": "ineq", "fun": lambda x: self._margins(x)[0], "jac": lambda x: self._margins(x)[1]},
        ]
        with np.errstate(all="ignore"), blas_threads_for(len(reach)), contextlib.suppress(_StalledError):
            self._note(start := np.zeros(len(reach)))
            options = {"maxiter": _ITERATIONS, "ftol": self._gain / 1000}
            bounds = Bounds(-reach, reach)
            self._note(
                minimize(
                    self._cost,
                    start,
                    jac=True,
                    method="SLSQP",
                    bounds=bounds,
                    constraints=constraints,
                    callback=self._note,
                    options=options,
                ).x
            )
        return self._best[2], not self._best[0]

    def _note(self, x: Array) -> None:
        """Keep the best so far. Along a flat valley SLSQP would creep on for nothing."""
        burns, outcome = self._at(x)
        fault = max(np.abs(self._whitening @ outcome.miss.value).max(), -self._margins(x)[0].min())
        merit = self._cost(x)[0] + 10 * fault
        self._idle = 0 if merit < self._least - self._gain else self._idle + 1
        self._least = merit if not self._idle else self._least
        if math.isfinite(merit) and (fault > _HITS, merit) < self._best[:2]:
            self._best = bool(fault > _HITS), merit, burns
        if self._idle > _PATIENCE:
            raise _StalledError

    def _at(self, x: Array) -> tuple[Burns, Outcome]:
        if self._last is None or self._last[0] != x.tobytes():
            count, values = len(self._seed.times), self._origin + self._scales * x[: len(self._origin)]
            burns = Burns(values[:count], values[count:].reshape(-1, 3))
            self._last, self._last_margins = (x.tobytes(), burns, self._model.outcome(burns)), None
        return self._last[1:]

    def _cost(self, x: Array) -> tuple[float, Array]:
        burns, outcome = self._at(x)
        sizes, tariff = np.hypot(burns.sizes, self._rounding), self._model.tariff
        pulls = burns.vectors * (tariff.slopes(sizes, self._rounding) / sizes / self._speed)[:, np.newaxis]
        gradient = x.copy()
        gradient[: len(self._origin)] *= self._stiffness
        cost = tariff.total(sizes, self._rounding) / self._speed + float(x @ gradient) / 2
        gradient[len(sizes) : len(self._origin)] += pulls.ravel() * self._scales[len(sizes) :]
        return cost if math.isfinite(outcome.miss.value.sum()) else 1e12, gradient

    def _misses(self, x: Array) -> tuple[Array, Array]:
        miss, give = self._at(x)[1].miss, _GIVE * np.eye(len(self._whitening))
        values = self._whitening @ miss.value + _GIVE * x[len(self._origin) :]
        return _finite(values), _finite(np.hstack([self._whitening @ miss.jacobian * self._scales, give]))

    def _margins(self, x: Array) -> tuple[Array, Array]:
        (burns, outcome), rules, pace = self._at(x), self._rules, self._model.pace
        if self._last_margins is not None:
            return self._last_margins
        count, (times, by_time), (first, last) = len(burns.times), outcome.times, self._openings.T
        depth = max(rules.lowest * self._speed / self._model.speed, 1e-3 * rules.lowest, 1.0)
        rows = [
            (times - first, by_time, pace),
            (last - times, -by_time, pace),
            (times[1:] - times[:-1] - rules.spacing, by_time[1:] - by_time[:-1], pace),
            (outcome.lowest.value - rules.lowest * (1 - 1e-10), outcome.lowest.jacobian, depth),
        ]
        if rules.max_burn or rules.min_burn:
            sizes, by_size = np.hypot(burns.sizes, 1e-300), np.zeros((count, 4 * count))
            by_size[np.arange(3 * count) // 3, np.arange(count, 4 * count)] = (burns.vectors.T / sizes).T.ravel()
            rows += [(rules.max_burn - sizes, -by_size, self._speed)] if rules.max_burn else []
            rows += [(sizes - rules.min_burn, by_size, self._speed)] if rules.min_burn else []
        jacobian = np.zeros((sum(len(row[0]) for row in rows), len(x)))
        jacobian[:, : 4 * count] = np.vstack([slopes / unit for _, slopes, unit in rows]) * self._scales
        self._last_margins = _finite(np.concatenate([values / unit for values, _, unit in rows])), _finite(jacobian)
        return self._last_margins


def _finite(values: Array) -> Array:
    """Where an orbit is open the cost is huge, and that alone turns the line search back."""
    return values if math.isfinite(values.sum()) else np.zeros(values.shape)
