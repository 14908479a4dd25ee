"""Transfers that come too close or break a restriction, moved clear by cone programs with ever shorter steps.

A cone program opens and closes burns exactly, which a smooth solver does slowly. That then only has to finish.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._clock import is_over
from rdvopt._errors import NotConvergedError
from rdvopt._missions.breaches import Excess
from rdvopt._missions.burns import Burns
from rdvopt._missions.cones import Anchor, Rows, cheapest_burns, side_by_side
from rdvopt._missions.transfer.clearances import Bystander, Pass, passes
from rdvopt._missions.transfer.restrictions import Restriction
from rdvopt._missions.transfer.rules import MOST_BURNS, Rules
from rdvopt._missions.transfer.transfer import Transfer

_ROUNDS, _STIFFENING = 30, 1.3
_NEW_BURN = 2e-3  # what one costs beyond its size, as a share of that
_BREACH = 30.0  # the price of breaking the limits, for each of their own sizes
_MARGIN = 3e-3  # of the separation
NEAR = 0.02  # of a restriction's size
_SETTLED = 3e-4  # of the delta-v


def swerved(transfers: Sequence[Transfer], passive: Sequence[Bystander], rules: Rules) -> list[Transfer] | None:
    """None if they could not be brought clear."""
    transfers, best = list(transfers), None
    seen: set[Pass] = set()
    sampled = [_Sampled.of(each, transfers[each.one]) for each in rules.restrictions]
    speed, before = np.mean([each.delta_v for each in transfers]), np.inf
    for count in range(_ROUNDS):
        near = [each for each in passes(transfers, rules.separation, passive) if each.is_near(rules)]
        cost = sum(each.delta_v for each in transfers)
        excesses = [each.along(transfers[each.one]) for each in rules.restrictions]
        sampled = list(map(_Sampled.with_the_peaks_of, sampled, excesses))
        is_broken = any(each.heights.max() > _MARGIN * own.size for each, own in zip(excesses, sampled, strict=True))
        if count and not is_broken and not any(each.is_too_close(rules) for each in near):
            best = transfers
            if abs(cost - before) < _SETTLED * speed:
                break
        seen |= {each._replace(distance=0.0) for each in near if each.is_too_close(rules)}
        if is_over() or not speed > 0:
            break
        if (later := _with_a_say(transfers, near, rules)) is not None:
            transfers, before = later, np.inf
            continue
        try:
            moved = _Step(transfers, passive, rules, float(speed)).taken(near, seen, sampled, _STIFFENING**count)
        except NotConvergedError:
            break
        if moved is None:
            break
        transfers, before = moved, cost
    return best


def _with_a_say(transfers: list[Transfer], near: list[Pass], rules: Rules) -> list[Transfer] | None:
    """No small change moves a pass that follows the last burns. Where none can be added, one is put off beyond it."""
    for each in (each for each in near if each.is_too_close(rules)):
        own = {index: transfers[index] for index in range(len(transfers)) if each.involves(index)}
        is_full = all(len(transfer.times) >= (rules.most_burns or MOST_BURNS) for transfer in own.values())
        if is_full and all(transfer.times[-1] <= each.time for transfer in own.values()):
            index, latest = max(own.items(), key=lambda item: item[1].times[-1])
            times = np.append(latest.times[:-1], rules.openings(latest.span)[-1, 1])
            moved = latest.making(latest.burns._replace(times=times)).retargeted(latest.whitening)
            return [*transfers[:index], moved, *transfers[index + 1 :]]
    return None


class _Sampled(NamedTuple):
    """A restriction, and the times at which it has come near to being broken."""

    restriction: Restriction
    size: float
    times: Array

    @classmethod
    def of(cls, restriction: Restriction, transfer: Transfer) -> "_Sampled":
        size, grid = restriction.size or restriction.along(transfer).size, transfer.grid()
        return cls(restriction, size, grid[restriction.excess(grid, transfer.states(grid)) > -NEAR * size])

    def with_the_peaks_of(self, excess: Excess) -> "_Sampled":
        return self._replace(times=np.union1d(self.times, excess.peaks[excess.heights > -NEAR * self.size]))


class _Linear(NamedTuple):
    """One spacecraft about its present burns. The nodes are those burns, and then places for new ones."""

    nodes: Array
    vectors: Array
    paces: Array
    miss: Array
    by_burns: Array
    """Of the whitened miss, and then of the state at each sample: `[node, row, axis]`."""
    by_times: Array
    """The same rows, by the present burns' times in paces."""

    @classmethod
    def of(cls, transfer: Transfer, samples: Array, rules: Rules) -> "_Linear | None":
        count, grid = len(transfer.times), rules.allowed(transfer.grid(0.4))
        paces = transfer.pace(transfer.states(transfer.times)) if count else np.zeros(0)
        has_room = count < (rules.most_burns or MOST_BURNS) and not rules.min_burn
        is_apart = (np.abs(grid[:, np.newaxis] - transfer.times) > np.maximum(rules.spacing, 0.1 * paces)).all(axis=1)
        grid = grid[is_apart & has_room]
        times, where = np.unique(np.r_[grid, samples, transfer.span], return_inverse=True)
        states, jacobian = transfer.flown(times)
        if not np.isfinite(jacobian).all():
            return None
        miss, by_state = transfer.miss(states[-1])
        whitening = transfer.whitening
        rows = np.vstack([whitening @ by_state @ jacobian[-1], *jacobian[where[len(grid) : -1]]])
        new = rows[:, :6] @ np.linalg.inv(jacobian[where[: len(grid)], :, :6])[..., 3:]
        new *= (grid[:, np.newaxis] < np.r_[[np.inf] * 6, np.repeat(samples, 6)])[..., np.newaxis]
        own = rows[:, 6 + count :].reshape(len(rows), count, 3).swapaxes(0, 1)
        vectors = np.vstack([transfer.burns.vectors, np.zeros((len(grid), 3))])
        by_times = rows[:, 6 : 6 + count] * paces
        return cls(np.r_[transfer.times, grid], vectors, paces, whitening @ miss, np.vstack([own, new]), by_times)


class _Step:
    """The further unknowns are each burn's change of time, the largest total, and the breach of the limits."""

    def __init__(self, transfers: list[Transfer], passive: Sequence[Bystander], rules: Rules, speed: float) -> None:
        self._transfers, self._rules, self._speed = transfers, rules, speed
        self._everyone: list[Transfer | Bystander] = [*transfers, *passive]

    def taken(
        self, near: list[Pass], seen: set[Pass], sampled: list[_Sampled], stiffness: float
    ) -> list[Transfer] | None:
        """Clear at the passes that are near now, and still so at those that were too close before."""
        watched = [*near, *sorted(seen, key=lambda each: each.time)]
        samples = np.unique(np.concatenate([[each.time for each in watched], *(each.times for each in sampled)]))
        found = [_Linear.of(each, samples, self._rules) for each in self._transfers]
        self._linear = [each for each in found if each]
        if len(self._linear) < len(found):
            return None
        self._nodes = np.cumsum([0, *(len(each.nodes) for each in self._linear)])
        self._shifts = np.cumsum([0, *(len(each.paces) for each in self._linear)])
        self._present = np.concatenate([each.vectors for each in self._linear]) / self._speed

        arrivals = [
            self._rows(index, np.eye(6, each.by_times.shape[0]) / self._speed)
            for index, each in enumerate(self._linear)
        ]
        by_burns, by_extras = map(np.vstack, zip(*arrivals, strict=True))
        misses = np.concatenate([each.miss for each in self._linear]) / self._speed
        equal = Rows(by_burns @ self._present.ravel() - misses, by_burns, extras=by_extras)
        limits = [*self._clearances(watched, samples, len(near)), *self._on_the_burns()]
        limits += [self._restricted(each, samples) for each in sampled if len(each.times)]
        sizes = np.linalg.norm(self._present, axis=1)
        is_present = np.concatenate([np.arange(len(each.nodes)) < len(each.paces) for each in self._linear])
        anchor = Anchor(
            np.r_[self._present.ravel(), np.zeros(self._shifts[-1] + 2)],
            stiffness * np.r_[np.repeat(0.02 * is_present, 3), sizes[is_present] + 0.01, 0, 0],
        )
        weights, prices = 1 + _NEW_BURN * stiffness * ~is_present, np.r_[np.zeros(self._shifts[-1] + 1), _BREACH]
        answer = cheapest_burns(weights, equal, limits, prices, tolerance=1e-8, anchor=anchor)
        return answer and [self._moved(index, answer.vectors, answer.extras) for index in range(len(self._linear))]

    def _rows(self, index: int, mixing: Array) -> tuple[Array, Array]:
        """Some mixtures of one spacecraft's rows, by all the burns and by all the further unknowns."""
        by_burns = np.zeros((len(mixing), 3 * self._nodes[-1]))
        by_extras = np.zeros((len(mixing), self._shifts[-1] + 2))
        if index < len(self._linear):
            own = self._linear[index]
            by_burns[:, slice(*3 * self._nodes[index : index + 2])] = self._speed * mixing @ side_by_side(own.by_burns)
            by_extras[:, slice(*self._shifts[index : index + 2])] = mixing @ own.by_times
        return by_burns, by_extras

    def _clearances(self, watched: list[Pass], samples: Array, present: int) -> list[Rows]:
        """Each is kept beyond the plane that touches its sphere. The first few are the `present` passes."""
        places = np.array([each.states(samples)[:, :3] for each in self._everyone]) if len(samples) else np.zeros(0)
        rules, found = self._rules, []
        for count, each in enumerate(watched):
            sample = int(np.searchsorted(samples, each.time))
            apart = places[each.one, sample] - (0 if each.other is None else places[each.other, sample])
            least, size = (rules.floor, 1e-3 * rules.floor) if each.other is None else (rules.separation,) * 2
            distance = np.linalg.norm(apart) + 1e-300
            if count >= present and distance < 0.9 * least:  # well inside, only the nearest point knows the way out
                continue
            mixing = np.zeros((1, 6 + 6 * len(samples)))
            mixing[0, 6 + 6 * sample : 9 + 6 * sample] = -apart / distance / size
            by_burns, by_extras = self._rows(each.one, mixing)
            if each.other is not None:
                by_burns, by_extras = map(np.subtract, (by_burns, by_extras), self._rows(each.other, mixing))
            by_extras[:, -1] = -1
            room = (distance - least) / size - _MARGIN
            found.append(Rows(room + by_burns @ self._present.ravel(), by_burns, extras=by_extras))
        return found

    def _restricted(self, sampled: _Sampled, samples: Array) -> Rows:
        (restriction, size, times), count = sampled, len(sampled.times)
        states = self._transfers[restriction.one].states(times)
        mixing = np.zeros((count, 1 + len(samples), 6))
        mixing[np.arange(count), 1 + np.searchsorted(samples, times)] = restriction.gradients(times, states) / size
        by_burns, by_extras = self._rows(restriction.one, mixing.reshape(count, -1))
        by_extras[:, -1] = -1
        room = -restriction.excess(times, states) / size
        return Rows(room + by_burns @ self._present.ravel(), by_burns, extras=by_extras)

    def _on_the_burns(self) -> list[Rows]:
        rules, extras, nodes = self._rules, np.eye(self._shifts[-1] + 2), np.eye(self._nodes[-1])
        level, breach = extras[-2:]
        found = [Rows(np.zeros(1), extras=-breach[np.newaxis]), Rows(np.zeros(1), extras=-level[np.newaxis])]
        if rules.max_burn:
            found.append(Rows(np.full(len(nodes), rules.max_burn / self._speed), sizes=nodes))
        headings = self._present / (np.linalg.norm(self._present, axis=1, keepdims=True) + 1e-300)
        along = np.repeat(nodes, 3, axis=1) * headings.ravel()
        for index, (transfer, own) in enumerate(zip(self._transfers, self._linear, strict=True)):
            mine, times = slice(*self._nodes[index : index + 2]), transfer.times
            moves = extras[slice(*self._shifts[index : index + 2])] * own.paces[:, np.newaxis] / transfer.span
            first, last = rules.opening_of(times, transfer.span).T
            room = np.r_[times - first, last - times, np.diff(times) - rules.spacing].clip(0) / transfer.span
            found.append(Rows(room, extras=np.vstack([-moves, moves, -np.diff(moves, axis=0)])))
            if rules.min_burn:
                found.append(Rows(np.full(len(times), -rules.min_burn / self._speed), -along[mine][: len(times)]))
            if rules.equalize is not None:
                spent, useful = nodes[mine].sum(axis=0, keepdims=True), along[mine].sum(axis=0, keepdims=True)
                found.append(Rows(np.zeros(1), sizes=spent, extras=-level[np.newaxis]))
                found.append(
                    Rows(np.array([rules.equalize / self._speed + 1e-3]), -useful, extras=(level - breach)[np.newaxis])
                )
        return [each for each in found if len(each.limit)]

    def _moved(self, index: int, vectors: Array, extras: Array) -> Transfer:
        transfer, own = self._transfers[index], self._linear[index]
        times = own.nodes.copy()
        times[: len(own.paces)] += own.paces * extras[slice(*self._shifts[index : index + 2])]
        burns = Burns(np.clip(times, 0, transfer.span), self._speed * vectors[slice(*self._nodes[index : index + 2])])
        burns = burns.merged(-1 if self._rules.spacing else 0.02 * own.paces.min(initial=transfer.span), 2e-5)
        kept = np.sort(np.argsort(-burns.sizes)[: self._rules.most_burns or MOST_BURNS])
        moved = transfer.making(Burns(burns.times[kept], burns.vectors[kept])).aimed()
        return moved.retargeted(transfer.whitening, 0.05)
