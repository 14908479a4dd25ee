"""A better steering, by the maximum principle: an answer's costates show where thrust would pay, and which way."""

import functools
from typing import NamedTuple

import casadi
import numpy as np

from rdvopt._arrays import Array, Mask
from rdvopt._missions.thrust.equations import FREE, LONGITUDE, Equations
from rdvopt._missions.thrust.steering import Profile, Steering, merged, unit
from rdvopt._missions.thrust.transcription import cases_of
from rdvopt._native.flow import Flow

_SAMPLES = 6  # in each step
_ACCURACY = 1e-9
_VANISHED = 1e-5  # of all the longitude under thrust
_OPENING = 0.15  # of the span in which a new arc or coast would pay: its first length
_WORTH_IT = 1e-5  # of the value of all the thrust


class Appraisal(NamedTuple):
    """For the steps of a profile, in terms of the cost."""

    profile: Profile
    steering: Steering
    is_on: Mask
    switching: Array
    """What full thrust along the primer gains in each, less what its propellant costs."""
    astray: Array
    """What is lost to a heading that is off the primer."""
    value: float
    """What all the thrust gains."""
    worth: Array
    """What full thrust along the primer gains in each."""

    def better(self) -> Steering | None:
        """None if there is next to nothing to gain."""
        if self.steering.is_throttled:
            return self.profile.bang_bang()
        least = _WORTH_IT * self.value
        arcs, was_changed = self._arcs(least / 3)
        if not was_changed and self.astray.sum() <= least:
            return None
        losses = self.astray.reshape(-1, _SAMPLES).sum(axis=1)
        allowed = 0.3 * least / (np.count_nonzero(losses) or 1)
        lengths = np.diff(self.steering.longitudes)
        longest = np.where(self.steering.is_on, lengths, 0).max()
        density = np.clip((losses / allowed) ** 0.25, 1, 3) * np.clip(longest / np.maximum(lengths, 1e-9), 1, 30) ** (
            losses > 0.1 * allowed
        )
        middles = self.steering.longitudes[:-1] + lengths / 2
        return self.profile.with_arcs(arcs, np.array([middles, density]))

    def _arcs(self, least: float) -> tuple[list[tuple[float, float]], bool]:
        """Without those that have vanished, and with an arc or a coast opened wherever one pays."""
        steering, edges = self.steering, self.profile.longitudes
        ends = steering.longitudes[steering.switches]
        arcs = np.c_[ends[:-1], ends[1:]][steering.is_on[steering.switches[:-1]]]
        whole = np.diff(arcs).sum()
        kept = merged([(on, off) for on, off in arcs.tolist() if off - on > _VANISHED * whole], _VANISHED * whole)
        gains = np.where(self.is_on, -self.switching, self.switching)
        runs = np.flatnonzero(np.diff((gains > 0) * (1 + self.is_on), prepend=-1, append=-1))
        was_changed = False
        for first, last in zip(runs[:-1].tolist(), runs[1:].tolist(), strict=True):
            own = slice(first, last)
            shares = gains[own] / (self.worth[own] + 1e-300)
            # With strong thrust the first order promises far more than all the thrust is worth.
            if min(gains[own].sum(), shares.max() * self.value) > least:
                peak, length = (
                    first + int(shares.argmax()),
                    min(_OPENING * (edges[last] - edges[first]), 0.01 * whole or 1),
                )
                start = np.clip((edges[peak] + edges[peak + 1] - length) / 2, edges[0], edges[-1] - length)
                start = edges[0] if peak == 0 else edges[-1] - length if peak == len(gains) - 1 else start
                kept = (
                    _without(kept, start, start + length)
                    if self.is_on[first]
                    else merged([*kept, (start, start + length)], 0)
                )
                was_changed = True
        return kept, was_changed


def appraised(equations: Equations, steering: Steering, engine: Array, costates: Array) -> Appraisal:
    """`costates` are those of the states but the longitude, at the end of each step."""
    cases, scales = cases_of(steering, *engine), equations.scales(steering.states[0])
    shares = np.linspace(0, 1, 2 * _SAMPLES + 1)
    states = equations.steered.along(cases, shares, scales, _ACCURACY)
    rest = np.repeat(cases, _SAMPLES, axis=0)  # from the middle of each sample to the end of its step
    middles, sweeps = np.tile(shares[1::2], len(cases)), rest[:, 8] / _SAMPLES
    rest[:, :8] = states[:, 1::2].reshape(-1, 8)
    rest[:, 8] *= 1 - middles
    rest[:, 9:12] += middles[:, np.newaxis] * (rest[:, 12:15] - rest[:, 9:12])
    onward = equations.steered.linearised(rest, scales, _ACCURACY)[1][:, FREE, :8]
    here = np.einsum("ki,kij->kj", np.repeat(costates, _SAMPLES, axis=0), onward)

    headings, throttles = unit(rest[:, 9:12]), np.repeat(steering.throttles, _SAMPLES)
    steady = np.column_stack([rest[:, :8], np.ones(len(rest)), headings * rest[:, 15:16], rest[:, 16:]])
    slopes = _by_the_engine(equations.steady).map(len(rest))(steady.T, here.T).full().T
    primers, price = -slopes[:, :3], slopes[:, 3] / engine[1]
    sizes, full = np.linalg.norm(primers, axis=1), engine[0] * sweeps
    is_used = (throttles > 0.01)[:, np.newaxis] & steering.is_throttled
    nodes = np.vstack([states[:, :-1:2].reshape(-1, 8), states[-1, -1]])
    nodes[:, LONGITUDE] = np.maximum.accumulate(nodes[:, LONGITUDE]) + 1e-13 * np.arange(len(nodes))
    return Appraisal(
        Profile(steering.axes, nodes, throttles, np.where(is_used, headings, unit(primers))),
        steering,
        throttles > 0,
        full * (sizes - price),
        full * throttles * (sizes - np.vecdot(primers, headings)),
        float(full * throttles @ sizes),
        full * sizes,
    )


@functools.lru_cache(maxsize=16)
def _by_the_engine(steady: Flow) -> casadi.Function:
    """From a case and its costates, the Hamiltonian's derivatives by the force and by the flow of mass."""
    case, costates = casadi.SX.sym("case", steady.width + 9), casadi.SX.sym("costates", 8)
    rates = steady.function(0, case[:8], case[8:])
    return casadi.Function("slopes", [case, costates], [casadi.jacobian(rates, case)[:, 9:13].T @ costates])


def _without(arcs: list[tuple[float, float]], start: float, end: float) -> list[tuple[float, float]]:
    parts = (part for on, off in arcs for part in ((on, min(off, start)), (max(on, end), off)))
    return [(on, off) for on, off in parts if off > on]
