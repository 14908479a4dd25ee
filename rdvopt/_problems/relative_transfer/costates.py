"""The indirect form: the costates alone are the unknowns, so that a global search can take them, as in the paper."""

from typing import Any

import casadi
import numpy as np

from rdvopt._algebra.blocks import Block
from rdvopt._algebra.model import Model
from rdvopt._arrays import Array
from rdvopt._models.relative import quadrature
from rdvopt._problems.problem import Problem
from rdvopt._solvers.cones import side_by_side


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


class CostateSearch(Problem, abstract=True):
    """Maximises the dual bound, whose slope is the miss at the end: its top is where the costates hit the target.

    Of the sketch it uses the time, the phases and the size of the box to search, but not the costates.
    """

    setting: Any
    sketch: Any

    def formulate(self, model: Model) -> None:
        setting, sketch, motion = self.setting, self.sketch, self.setting.motion
        points, weights = (part.ravel() for part in quadrature(motion, motion._grid(sketch.last, 300, 300), 2))
        limits = weights * np.interp(points, sketch.grid[:-1], sketch.limits / np.diff(motion._time(sketch.grid)))
        reach = (
            4 * np.linalg.norm(np.linalg.lstsq(sketch.whitening.T, sketch.prices)[0])
            if setting.last is not None
            else 2.0
        )
        prices = model.variable("costates", size=len(sketch.whitening), lower=-reach, upper=reach, guess=0.1, scale=1)
        worth = casadi.dot(prices, casadi.DM(sketch.whitening @ setting.change(sketch.last, sketch.phases)))
        gain = model.apply(
            "gain", _Gain(sketch.whitening @ motion._effect(points), limits, float(setting.last is not None)), prices.T
        )
        # In the least time only the costates' direction counts, and squaring the gain settles their size.
        model.maximize(
            worth - (gain if setting.last is not None else gain**2 / (2 * sketch.delta_v)), scale=sketch.delta_v
        )
