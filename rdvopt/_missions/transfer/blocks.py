"""The two transcriptions of a transfer, each a block with derivatives from transition matrices.

Their inputs are of order one: the change in the first state (if it is free), the burns' times, and the rest.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rdvopt._arrays import Array
from rdvopt._missions.burns import Burns
from rdvopt._missions.differenced import OneCaseBlock
from rdvopt._missions.transfer.transfer import Transfer

_RANK = 1e-9  # half a revolution leaves no say across the plane; that direction is then left alone


class Scales(NamedTuple):
    start: Array  # 6 rows; no columns if the first state is fixed
    times: Array
    speed: float


@dataclass(eq=False)
class _Transcription(OneCaseBlock):
    seed: Transfer
    scales: Scales
    accuracy = 1e-7

    def _unpacked(self, inputs: Array) -> tuple[Array, Array, Array]:
        change, times, rest = np.split(inputs[0], np.cumsum([self.scales.start.shape[1], len(self.scales.times)]))
        return self.seed.start + self.scales.start @ change, times * self.scales.times, rest


@dataclass(eq=False)
class Shooting(_Transcription):
    """From the times and the delta-v vectors, to the whitened miss and the states at some samples."""

    whitening: Array
    samples: Array

    def __post_init__(self) -> None:
        self.outputs = 6 + 6 * len(self.samples)

    def evaluate(self, inputs: Array) -> tuple[Array, Array]:
        (start, times, burns), scales = self._unpacked(inputs), self.scales
        transfer = replace(self.seed, start=start, burns=Burns(times, burns.reshape(-1, 3) * scales.speed))
        states, derivatives = transfer.flown(np.append(self.samples, transfer.span))
        miss, by_state = self.seed.miss(states[-1])
        rows = np.vstack([self.whitening @ by_state @ derivatives[-1], *derivatives[:-1]])
        jacobian = np.hstack(
            [rows[:, :6] @ scales.start, rows[:, 6:] * np.r_[scales.times, np.full(burns.size, scales.speed)]]
        )
        return np.r_[self.whitening @ miss, states[:-1].ravel()], jacobian


class _Point(NamedTuple):
    """A time and a state, each with its derivatives by all the inputs."""

    time: float
    state: Array
    d_time: Array
    d_state: Array


@dataclass(eq=False)
class LambertArcs(_Transcription):
    """From the times and the inner burns' positions, to the delta-v vectors: the method of the paper.

    A position is an offset from where the seed's own arc is at that time, so that moving a burn along the path takes
    one variable and not four in step. Each arc is found by shooting, from the answer that it had last.
    """

    def __post_init__(self) -> None:
        seed, count = self.seed, len(self.seed.times)
        self.outputs = 3 * count
        self._leaving = seed.states(seed.times)
        self._last = np.zeros((count - 1, 3))
        self._offsets = np.tile(np.eye(3), (count - 2, 1, 1))
        self.guess = np.r_[
            np.zeros(self.scales.start.shape[1]), seed.times / self.scales.times, np.zeros(3 * (count - 2))
        ]
        jacobian = self.evaluate(self.guess[np.newaxis])[1][:, len(self.guess) - 3 * (count - 2) :]
        if np.isfinite(jacobian).all():  # scale each offset so that a unit of it costs about a unit of speed
            for inner in range(count - 2):
                _, sizes, axes = np.linalg.svd(jacobian[:, 3 * inner : 3 * inner + 3])
                self._offsets[inner] = axes.T / sizes

    def evaluate(self, inputs: Array) -> tuple[Array, Array]:
        (start, times, offsets), seed, size = self._unpacked(inputs), self.seed, inputs.shape[1]
        count, free = len(times), self.scales.start.shape[1]
        d_times = np.eye(count, size, free) * self.scales.times[:, np.newaxis]
        fixed = np.zeros(size), np.zeros((6, size))
        points = [
            self._coast(_Point(0.0, start, fixed[0], self.scales.start @ np.eye(free, size)), times[0], d_times[0])
        ]
        for inner, scale in enumerate(self._offsets):
            point = self._coast(
                _Point(seed.times[inner], self._leaving[inner], *fixed), times[inner + 1], d_times[inner + 1]
            )
            point.state[:3] += scale @ offsets[3 * inner : 3 * inner + 3]
            point.d_state[:3] += scale @ np.eye(3, size, free + count + 3 * inner)
            points.append(point)
        points.append(self._coast(_Point(seed.span, seed.target, *fixed), times[-1], d_times[-1]))

        arriving, burns = np.c_[points[0].state[3:], points[0].d_state[3:]], []
        for arc in range(count - 1):
            leaving, next_arriving = self._arc(arc, points[arc], points[arc + 1])
            burns.append(leaving - arriving)
            arriving = next_arriving
        burns.append(np.c_[points[-1].state[3:], points[-1].d_state[3:]] - arriving)
        table = np.vstack(burns) / self.scales.speed
        return table[:, 0], table[:, 1:]

    def _coast(self, origin: _Point, time: float, d_time: Array) -> _Point:
        motion = self.seed.motion
        row = motion.coast(origin.state, origin.time, np.array([time]), bool(origin.d_state.any()))[0]
        d_state = np.outer(motion.rates(row[:6], time), d_time)
        return _Point(
            time, row[:6], d_time, d_state + row[6:].reshape(6, 6) @ origin.d_state if len(row) > 6 else d_state
        )

    def _arc(self, arc: int, one: _Point, other: _Point) -> tuple[Array, Array]:
        """The velocities at both ends, each beside its derivatives (Table 6); NaN if the shooting fails."""
        seed, motion = self.seed, self.seed.motion
        end = np.array([other.time])
        guide = motion.coast(self._leaving[arc], seed.times[arc], np.array([one.time]), False)[0, 3:]
        state, step, least = np.r_[one.state[:3], guide + self._last[arc]], np.zeros(3), np.inf
        for _ in range(25 if other.time > one.time else 0):
            row = motion.coast(state, one.time, end, True)[0]
            miss, transition = other.state[:3] - row[:3], row[6:].reshape(6, 6)
            if not np.linalg.norm(miss) < least:
                step /= 2
                state[3:] -= step
                continue
            aim, least = np.linalg.pinv(transition[:3, 3:], _RANK), math.hypot(*miss)
            step = aim @ miss
            state[3:] += step
            if least < 1e-9 * np.linalg.norm(row[:3]):  # the step just taken leaves the square of that
                self._last[arc] = state[3:] - guide
                arrived = row[:6] + transition[:, 3:] @ step
                first, last = (
                    np.outer(motion.rates(state, one.time), one.d_time),
                    np.outer(motion.rates(arrived, other.time), other.d_time),
                )
                moved = one.d_state[:3] - first[:3]
                pushed = aim @ (other.d_state[:3] - last[:3] - transition[:3, :3] @ moved)
                return np.c_[state[3:], pushed + first[3:]], np.c_[
                    arrived[3:], last[3:] + transition[3:] @ np.vstack([moved, pushed])
                ]
        failed = np.full((3, 1 + len(one.d_time)), np.nan)
        return failed, failed
