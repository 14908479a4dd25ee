"""What an arc of full thrust along the primer does to the constants, with its derivatives."""

import math
from typing import Any

import casadi
import numpy as np

from rdvopt._algebra.blocks import Block
from rdvopt._arrays import Array, Expression
from rdvopt._models.relative import control, gauss_legendre
from rdvopt._models.relative_flight import along
from rdvopt._native.kernel import kernel, routine_of
from rdvopt._native.loops import compiled
from rdvopt._native.tiles import LANES, run_kernel
from rdvopt._problems.relative_transfer.setting import Setting

_PANEL = 0.6  # the most anomaly that one tile of Gauss nodes covers


@kernel(costates=6)
def _thrusting(anomaly: Any, mass: Any, costates: Any, e: Any, first: Any, flow: Any) -> Any:
    """For unit thrust and a mass that falls from `mass`: the constants' rates, and the primer's square."""
    matrix = control(anomaly, e, first)
    primer, now = matrix.T @ costates, mass - flow * (anomaly - e * casadi.sin(anomaly) - first)
    return matrix @ along(primer) * (1 - e * casadi.cos(anomaly)) / now, casadi.sumsqr(primer) + 1e-8


class ThrustArcs(Block):
    """From the anomalies on and off, the mass carried back to time 0 at full flow, and the steering costates."""

    outputs = 6

    def __init__(self, setting: Setting, longest: float) -> None:
        self._gain = (setting.acceleration or 0) / setting.motion.mean_motion
        self._constants = np.array([*setting.motion.shape, self._gain / setting.exhaust_velocity])
        self._longest = longest

    def evaluate(self, inputs: Array) -> tuple[Array, Array]:
        results = np.zeros((len(inputs), 6, 10))
        address = routine_of(_thrusting, tuple(range(1, 8)), 1).address()
        _integrate(address, *gauss_legendre(LANES), inputs, self._constants, results)
        return self._gain * results[..., 0], self._gain * results[..., 1:]

    def expression(self, inputs: Expression) -> Expression:
        """The same by a fixed rule, which is as good unless the thrust reverses abruptly."""
        panels, (shares, weights) = math.ceil(self._longest / _PANEL * 2), gauss_legendre(6)
        rows = []
        for arc in range(inputs.size1()):
            on, width = inputs[arc, 0], (inputs[arc, 1] - inputs[arc, 0]) / panels
            others = inputs[arc, 2], inputs[arc, 3:].T, *self._constants.tolist()
            terms = (
                weight * _thrusting(on + width * (panel + share), *others)[0]
                for panel in range(panels)
                for share, weight in zip(shares.tolist(), weights.tolist(), strict=True)
            )
            rows.append(self._gain * width * sum(terms))
        return casadi.horzcat(*rows).T


@compiled
def _integrate(kernel: int, shares: Array, weights: Array, arcs: Array, constants: Array, results: Array) -> None:
    """Gauss's rule on panels, halved wherever the primer nears zero and so turns quickly."""
    tile, pending = np.empty((11 + 7 * 8, LANES)), np.empty((64, 2))
    for arc in range(len(arcs)):
        for row in range(1, 11):
            tile[row].fill(arcs[arc, row + 1] if row < 8 else constants[row - 8])
        tile[0].fill(arcs[arc, 0])
        tile[0, 1] = arcs[arc, 1]
        run_kernel(kernel, tile)
        for output in range(6):
            results[arc, output, 1], results[arc, output, 2] = -tile[11 + output, 0], tile[11 + output, 1]

        pending[0, 0], pending[0, 1], count = arcs[arc, 0], arcs[arc, 1] - arcs[arc, 0], 1
        while count:
            count -= 1
            low, width = pending[count, 0], pending[count, 1]
            if abs(width) <= _PANEL or count > 60:
                for lane in range(LANES):
                    tile[0, lane] = low + width * shares[lane]
                run_kernel(kernel, tile)
            if count <= 60 and (abs(width) > _PANEL or tile[17].min() < 0.3 * tile[17].max()):
                pending[count, 1] = pending[count + 1, 1] = width / 2
                pending[count + 1, 0], count = low + width / 2, count + 2
                continue
            for output in range(6):
                for lane in range(LANES):
                    results[arc, output, 0] += width * weights[lane] * tile[11 + output, lane]
                    for column in range(7):
                        results[arc, output, 3 + column] += width * weights[lane] * tile[18 + 7 * output + column, lane]
