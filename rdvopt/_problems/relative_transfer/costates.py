"""The indirect form: the costates alone are the unknowns, so that a global search can take them, as in the paper."""

import casadi
import numpy as np

from rdvopt._algebra.blocks import Block
from rdvopt._algebra.model import Model
from rdvopt._arrays import Array
from rdvopt._missions.cones import side_by_side
from rdvopt._models.relative import quadrature
from rdvopt._problems.relative_transfer.relaxation import RelaxedTransfer
from rdvopt._problems.relative_transfer.setting import Setting


class _Gain(Block):
    """What bang-bang thrust along a primer gains: the integral of its excess over `level`, on a fine grid."""

    def __init__(self, effects: Array, limits: Array, level: float) -> None:
        self._matrix, self._limits, self._level = side_by_side(effects), limits, level

    def evaluate(self, inputs: Array) -> tuple[Array, Array]:
        primer = (inputs[0] @ self._matrix).reshape(-1, 3)
        size = np.sqrt(np.einsum("ki,ki->k", primer, primer) + 1e-8)
        switching = size - self._level
        rounded = np.sqrt(switching**2 + 1e-6)  # so that the grid does not show
        thrust = self._limits * (1 + switching / rounded) / 2
        pushes = primer * (thrust / size)[:, np.newaxis]
        return self._limits @ (switching + rounded) / 2, self._matrix @ pushes.ravel()


def formulate_dual(setting: Setting, relaxation: RelaxedTransfer, model: Model) -> None:
    """Maximise the dual bound, whose slope is the miss at the end: its top is where the costates hit the target.

    Of the relaxation it uses the time, the phases and the size of the box to search, but not the costates.
    """
    motion, transfer, is_quickest = setting.motion, relaxation.transfer, setting.last is None
    points, weights = (part.ravel() for part in quadrature(motion, motion.grid(relaxation.last, 300, 300), 2))
    accelerations = relaxation.limits / np.diff(motion.time_at(relaxation.grid))
    limits = weights * np.interp(points, relaxation.grid[:-1], accelerations)
    reach = 2.0 if is_quickest else 4 * np.linalg.norm(np.linalg.lstsq(transfer.whitening.T, relaxation.costates)[0])
    costates = model.variable("costates", size=len(transfer.whitening), lower=-reach, upper=reach, guess=0.1, scale=1)
    worth = casadi.dot(costates, casadi.DM(transfer.whitening @ transfer.needed))
    block = _Gain(transfer.whitening @ motion.control(points), limits, float(not is_quickest))
    gain = model.apply("gain", block, costates.T)
    if is_quickest:  # then only the costates' direction counts, and squaring the gain settles their size
        gain = gain**2 / (2 * relaxation.delta_v)
    model.maximize(worth - gain, scale=relaxation.delta_v)
