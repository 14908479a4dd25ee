"""A finer mesh: where the integration is poor, where a limit is broken, and where a control bends."""

import numpy as np

from rdvopt._arrays import Array, Indices
from rdvopt._missions.phase.flying import Flown
from rdvopt._missions.phase.statement import Statement
from rdvopt._missions.phase.transcription import Mesh, Scales

_MOST_INTERVALS = 3000
_MOST_CUTS = 4
_NOISE = 1e-12
_SHORTEST = 1e-6  # of the phase


def finer(phase: Statement, mesh: Mesh, flown: Flown, scales: Scales, may_gain: bool) -> Mesh | None:
    """None if nothing is to be had. `may_gain` says whether the objective has yet to settle."""
    nodes, cuts = np.array(flown.plan.nodes), _for_accuracy(phase, flown)
    if flown.plan.check and not flown.plan.check.passed:
        broken = np.clip(np.searchsorted(nodes, flown.breaches) - 1, 0, len(cuts) - 1)
        cuts[broken] = np.maximum(cuts[broken], 3)
    if may_gain:
        cuts = np.maximum(cuts, _for_the_controls(phase, mesh, flown, scales.controls))
    cuts[np.diff(mesh.nodes) < _SHORTEST] = 1
    if cuts.max() == 1 or cuts.sum() > _MOST_INTERVALS:
        return None
    return Mesh(cut(mesh.nodes, cuts), flown.restart)


def cut(nodes: Array, cuts: Indices | int) -> Array:
    """With each interval in so many equal parts."""
    counts = np.r_[0, np.cumsum(np.broadcast_to(cuts, len(nodes) - 1))]
    return np.interp(np.arange(counts[-1] + 1), counts, nodes)


def _for_accuracy(phase: Statement, flown: Flown) -> Indices:
    """The local errors have to fall as much as the whole miss, and evenly."""
    errors, order = flown.errors, 4 if phase.by_shooting else 6
    if flown.plan.miss <= phase.tolerance / 2 or errors.max() < _NOISE:
        return np.ones(len(errors), dtype=np.intp)
    allowed = max(errors.mean() * phase.tolerance / (5 * flown.plan.miss), _NOISE)
    return np.clip(np.ceil((errors / allowed) ** (1 / order)), 1, _MOST_CUTS).astype(np.intp)


def _for_the_controls(phase: Statement, mesh: Mesh, flown: Flown, scales: Array) -> Indices:
    """What a straight control loses grows as the square of how far its nodes are from a line."""
    lengths = np.diff(mesh.nodes)[:, np.newaxis]
    if not phase.controls:
        return np.ones(len(lengths), dtype=np.intp)
    controls = np.column_stack(list(flown.plan.controls.values())) / scales
    bends = (
        np.diff(np.diff(controls, axis=0) / lengths, axis=0) * lengths[1:] * lengths[:-1] / (lengths[1:] + lengths[:-1])
    )
    squares = np.r_[0, (bends**2).sum(axis=1), 0]
    losses = lengths[:, 0] * (squares[1:] + squares[:-1])
    is_worth_it = losses > max(0.03 * losses.max(), phase.tolerance / len(losses))
    return np.where(is_worth_it, 3, 1)
