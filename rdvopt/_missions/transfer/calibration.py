"""Between a transfer as it is flown and the same in the secular model."""

import math
from dataclasses import replace

import numpy as np

from rdvopt._arrays import Array
from rdvopt._clock import last_checkpoint
from rdvopt._missions.burns import Burns
from rdvopt._missions.transfer import secular_steps as steps
from rdvopt._missions.transfer.clearances import low_passes
from rdvopt._missions.transfer.polishing import Candidate
from rdvopt._missions.transfer.secular import Defect, Secular
from rdvopt._missions.transfer.secular_steps import LONGITUDE
from rdvopt._missions.transfer.transfer import Transfer
from rdvopt._models.elements import Elements, wrapped
from rdvopt._models.equinoctial import axes_between, elements_of
from rdvopt._models.local_frames import rtn_axes

_MOST_ECCENTRIC = 0.99
_MOST_DISTURBED = 0.02  # of the body's own pull
_NEAR_THE_FLOOR = 0.02  # of its radius


@np.errstate(all="ignore")
def secular_of(transfer: Transfer) -> Secular | None:
    """With no defect. None unless both ends are closed orbits that the forces disturb only a little."""
    motion, body = transfer.motion, transfer.motion.body
    ends = transfer.start, transfer.target
    for state, time in zip(ends, (0.0, transfer.span), strict=True):
        pull = -body.mu * state[:3] / np.linalg.norm(state[:3]) ** 3
        if not np.linalg.norm(motion.rates(state, time)[3:] - pull) < _MOST_DISTURBED * np.linalg.norm(pull):
            return None
    axes = axes_between(*ends)
    if motion.j2:  # about the body's pole, or the other for orbits that go backward
        axes = np.diag([1.0, 1.0, 1.0] if axes[8] >= 0 else [1.0, -1.0, -1.0]).ravel()
    start, target = (elements_of(transfer.mean(state), axes, body.mu) for state in ends)
    if not all(math.hypot(*each[1:3]) < _MOST_ECCENTRIC and math.hypot(*each[3:5]) < 5 for each in (start, target)):
        return None
    return Secular(
        body.mu, motion.j2 * body.radius**2, axes.reshape(3, 3), start, target, transfer.span, transfer.tariff
    )


@np.errstate(all="ignore")
def calibrated(transfer: Transfer, floor: float, min_periapsis: float = 0.0) -> Candidate | None:
    """The same burns by angle, in a model whose defect makes it agree with their flight. None if there is none."""
    if (model := secular_of(transfer)) is None:
        return None
    motion, constants = transfer.motion, (model.mu, model.oblateness)
    flown, state, sweeps, vectors = transfer.states_before(), np.append(model.start, 0), [], []
    for time, vector, before in zip(*transfer.burns, flown, strict=False):
        sweep = float(model.sweeps_until(state, time))
        if motion.is_disturbed:
            ahead = steps.step(state, sweep, np.zeros(3), *constants)[0][LONGITUDE]
            sweep += wrapped(_elements(model, transfer.mean(before))[LONGITUDE] - ahead) * (time > 0)
        sweeps.append(sweep)
        vectors.append(rtn_axes(before[:3], before[3:]) @ vector)
        state = steps.step(state, sweep, vectors[-1], *constants)[0]
    burns = Burns.of(np.cumsum(sweeps), vectors)
    if motion.is_disturbed:
        end = model.end_of(np.append(_elements(model, transfer.mean(flown[-1])), model.span)) - model.end_of(state)
        end[LONGITUDE] = wrapped(end[LONGITUDE])
        outcome = model.outcome(burns)
        lowest, higher, dips = outcome.lowest.value, max(floor, min_periapsis), np.zeros(len(sweeps) + 1)
        if lowest.min() < higher * (1 + _NEAR_THE_FLOOR):  # the model has one floor, which then stands for both
            room = _periapses(transfer) - min_periapsis if min_periapsis else np.inf
            dips = higher - lowest + np.minimum(_least_radii(transfer) - floor, room)
        model = replace(model, defect=Defect(end, transfer.times - outcome.times.value, dips))
    if not (math.isfinite(laps := model.laps_of(burns)) and np.isfinite(model.outcome(burns).lowest.value).all()):
        return None
    return Candidate(model.with_laps(None if transfer.has_free_phase else round(laps)), burns)


def realised(transfer: Transfer, times: Array, local: Array) -> Transfer:
    """With burns at these times, given in the spacecraft's own axes as it is flown."""
    transfer = transfer.making(Burns(times, local)).anchored()
    state, now, vectors = transfer.start, 0.0, []
    for time, burn in zip(times.tolist(), local, strict=True):
        last_checkpoint()
        state, now = transfer.motion.coast(state, now, np.array([time]))[0], time
        vectors.append(burn @ rtn_axes(state[:3], state[3:]))
        state[3:] += vectors[-1]
    return transfer.making(Burns(times, np.reshape(vectors, (-1, 3)))).aimed()


def flown(transfer: Transfer, candidate: Candidate) -> Transfer:
    times = candidate.model.outcome(candidate.burns).times.value
    return realised(transfer, np.maximum.accumulate(np.clip(times, 0, transfer.span)), candidate.burns.vectors)


def _periapses(transfer: Transfer) -> Array:
    """For each coast, the lower of the osculating ones at its two ends."""
    ends = transfer.states_before()
    starts = np.vstack([transfer.start, ends[:-1] + np.pad(transfer.burns.vectors, ((0, 0), (3, 0)))])
    states = np.array([starts, ends])
    return Elements.from_state(states[..., :3], states[..., 3:], transfer.motion.body.mu).periapsis_radius.min(axis=0)


def _elements(model: Secular, state: Array) -> Array:
    return elements_of(state, model.axes.ravel(), model.mu)


def _least_radii(transfer: Transfer) -> Array:
    """Of each coast."""
    times, radii = low_passes(transfer)
    ends = np.linalg.norm(np.vstack([transfer.start, transfer.states_before()])[:, :3], axis=1)
    least = np.minimum(ends[:-1], ends[1:])
    np.minimum.at(least, np.searchsorted(transfer.times, times), radii)
    return least
