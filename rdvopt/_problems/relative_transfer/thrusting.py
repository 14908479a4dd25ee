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
from rdvopt._native.tiles import LANES
from rdvopt._problems.relative_transfer.setting import Setting

_PANEL = 0.6  # the most anomaly that one tile of Gauss nodes covers
_MOST_PANELS, _MOST_HALVINGS = 20_000, 50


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
        found = self._at(inputs, inputs[:, :2])
        by_ends = found[:, :, :6].swapaxes(1, 2) * [-1, 1]
        totals = self._integrated(inputs)
        by_others = totals[:, 7:49].reshape(-1, 6, 7)
        return self._gain * totals[:, :6], self._gain * np.concatenate([by_ends, by_others], axis=2)

    def _at(self, arcs: Array, anomalies: Array) -> Array:
        """By arc and anomaly: the seven results of `_thrusting`, and their derivatives by the mass and the costates."""
        cases, found = np.empty((*anomalies.shape, 11)), np.empty((*anomalies.shape, 7 * 8))
        cases[..., 0], cases[..., 1:8], cases[..., 8:] = anomalies, arcs[:, np.newaxis, 2:], self._constants
        routine_of(_thrusting, tuple(range(1, 8)), 1).fill([cases.reshape(-1, 11)], [found.reshape(-1, 7 * 8)])
        return found

    def _integrated(self, arcs: Array) -> Array:
        """Gauss's rule on panels, halved wherever the primer nears zero and so turns quickly."""
        (shares, weights), totals = gauss_legendre(LANES), np.zeros((len(arcs), 7 * 8))
        spans = arcs[:, 1] - arcs[:, 0]
        counts = np.ceil(np.clip(np.nan_to_num(np.abs(spans)) / _PANEL, 1, _MOST_PANELS)).astype(int)
        owners = np.repeat(np.arange(len(arcs)), counts)
        widths = (spans / counts)[owners]
        starts = arcs[owners, 0] + widths * (np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners])
        for halvings in range(_MOST_HALVINGS + 1):
            found = self._at(arcs[owners], starts[:, np.newaxis] + widths[:, np.newaxis] * shares)
            squares = found[..., 6]
            is_rough = (squares.min(axis=1) < 0.3 * squares.max(axis=1)) & (halvings < _MOST_HALVINGS)
            np.add.at(totals, owners, (widths * ~is_rough)[:, np.newaxis] * (weights @ found))
            if not is_rough.any():
                break
            owners, widths = np.repeat(owners[is_rough], 2), np.repeat(widths[is_rough] / 2, 2)
            starts = np.repeat(starts[is_rough], 2) + widths * (np.arange(len(owners)) % 2)
        return totals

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
