"""Finite thrust as a few arcs: the unknowns are the switch times, and the costates whose primer steers."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array
from rdvopt._models import scan
from rdvopt._models.relative_flight import Push
from rdvopt._problems.plan import Optimum
from rdvopt._problems.relative_transfer.duality import primer_size, switching
from rdvopt._problems.relative_transfer.forms import Course, Sketched
from rdvopt._problems.relative_transfer.thrusting import ThrustArcs

_NEARLY = 0.02  # a peak or a dip of the switching function this near zero may become an arc or a coast


@dataclass(eq=False)
class Arcs(Sketched):
    costates: Array | None = None
    """Prices from a search of their own, whose switching function then gives the arcs in place of the sketch."""

    def formulate(self, model: Model) -> None:
        setting, sketch, motion = self.setting, self.sketch, self.setting.motion
        last, phases = setting.unknown_ends(model, sketch.last, sketch.phases)
        direction = np.linalg.lstsq(sketch.whitening.T, sketch.prices if self.costates is None else self.costates)[0]
        steering = model.variable(
            "steering", size=len(direction), lower=-2, upper=2, guess=direction / np.linalg.norm(direction), scale=1
        )
        model.subject_to("steering_size", casadi.sumsqr(steering) == 1, scale=1)

        if setting.last is None:
            on, off, longest = casadi.SX(motion._first), last, sketch.last - motion._first
        else:
            arcs, span = self._first_arcs, setting.last - motion._first
            lengths, longest = arcs[:, 1] - arcs[:, 0], np.ptp(arcs, axis=1).max()
            limits: dict[str, Any] = {"size": len(arcs), "lower": 0, "upper": span}
            on = motion._first + model.variable(
                "ignition", guess=arcs[:, 0] - motion._first, scale=min(span, 1), **limits
            )
            off = on + model.variable("arc_length", guess=lengths, scale=min(lengths.sum(), 1), **limits)
            model.subject_to("in_order", off <= casadi.vertcat(on[1:, :], last), scale=min(lengths.sum(), 1))
        times = model.output("arcs", casadi.horzcat(motion._time(on), motion._time(off)))
        burnt = casadi.cumsum(times[:, 1] - times[:, 0])
        inputs = on, off, setting.mass_after(burnt - times[:, 1]), steering.T @ casadi.DM(sketch.whitening)
        gained = casadi.sum1(model.apply("thrusting", ThrustArcs(setting, longest), *inputs)).T
        model.subject_to(
            "arrival", casadi.DM(sketch.whitening) @ (gained - setting.change(last, phases)) == 0, scale=sketch.delta_v
        )

        delta_v = model.output("delta_v", setting.delta_v_after(burnt[-1]) * (1 if setting.pinned is None else 2))
        if setting.last is None:
            model.minimize(burnt, scale=motion._time(sketch.last))
        else:
            model.minimize(delta_v, scale=sketch.delta_v)

    def course(self, values: Optimum) -> Course:
        last, phases = self.setting.ends_in(values)
        arcs, duration = np.reshape(values["arcs"], (-1, 2)), self.setting.motion._time(last)
        if self.setting.pinned is not None:
            arcs, duration = np.vstack([arcs, 2 * duration - arcs[::-1, ::-1]]), 2 * duration
            last = self.setting.motion._anomaly(duration)
        steering = values["steering"] @ self.sketch.whitening
        pushes = [Push(on, off, None) for on, off in _tidied(arcs, duration)]
        return Course(last, phases, pushes, [*self.prices_in(values), steering], steering)

    @functools.cached_property
    def _first_arcs(self) -> Array:
        """Their anomalies on and off, with an arc or a coast of no length wherever one might open."""
        setting, sketch = self.setting, self.sketch
        prices = sketch.prices if self.costates is None else self.costates
        if self.costates is None:
            edges, size = _arcs_of(sketch.grid, self._throttles()).ravel(), primer_size(setting, prices)
            ends = edges[(edges > sketch.grid[0]) & (edges < sketch.last)]
            level = 1.0 if setting.exhaust_velocity == math.inf or not len(ends) else float(np.median(size(ends)))
            margin = _NEARLY + sketch.delta_v / setting.exhaust_velocity
        else:
            curve, roots, _ = switching(setting, prices, sketch.last, sketch.delta_v)
            ends = sketch.grid[[0, -1]]
            edges, size, level, margin = np.sort(np.r_[roots, ends[curve(ends) > 0]]), curve, 0.0, _NEARLY
        for sign in (1, -1):
            places, heights = scan.peaks(lambda anomaly, sign=sign: sign * (size(anomaly) - level), sketch.grid, 1)  # type: ignore[misc]
            places = places[
                (heights > -margin * level - 1e-12 if level else heights > -margin)
                & (np.searchsorted(edges, places) % 2 == (sign < 0))
            ]
            apart = np.abs(places[:, np.newaxis] - edges).min(axis=1, initial=np.inf) > 1e-9
            if np.ptp(size(sketch.grid)) > 1e-6:  # a level primer has no peaks but those of rounding
                edges = np.sort(np.r_[edges, places[apart], places[apart]])
        return edges.reshape(-1, 2)

    def _throttles(self) -> Array:
        """Where many are equally good the cone program spreads its thrust thin, so take the earliest that is full."""
        sketch = self.sketch
        throttles = np.minimum(sketch.sizes / sketch.limits, 1)
        used = sketch.sizes > 1e-5 * sketch.sizes.max()
        partial = np.flatnonzero(used & (throttles < 1 - 1e-5))
        if len(partial) > 14:
            from scipy.optimize import linprog

            shares = sketch.sizes[partial] / sketch.delta_v
            headings = sketch.burns[partial] / sketch.sizes[partial, np.newaxis]
            rows = np.vstack(
                [np.einsum("ij,kjl,kl->ik", sketch.whitening, sketch.effects[partial], headings), np.ones(len(partial))]
            )
            _, weights, rows = np.linalg.svd(rows, full_matrices=False)
            rows = rows[weights > 1e-7 * weights[0]]
            bounds = np.c_[0 * shares, shares / throttles[partial]]
            found = linprog((partial / len(throttles)) ** 2, A_eq=rows, b_eq=rows @ shares, bounds=bounds)
            if found.success:
                throttles[partial] *= found.x / shares
        return throttles * used


def _arcs_of(grid: Array, throttles: Array) -> Array:
    """Each run of steps with thrust as one arc, as long as their thrust in all and with the same middle."""
    bounds = np.flatnonzero(np.diff(np.r_[0, throttles > 1e-9 * throttles.max(), 0])).reshape(-1, 2)
    arcs = []
    for first, last in bounds:
        lengths = np.diff(grid[first : last + 1]) * throttles[first:last]
        middle = np.average((grid[first:last] + grid[first + 1 : last + 1]) / 2, weights=lengths)
        on = np.clip(middle - lengths.sum() / 2, grid[first], grid[last] - lengths.sum())
        on = grid[0] if first == 0 else grid[-1] - lengths.sum() if last == len(throttles) else on
        arcs.append((on, on + lengths.sum()))
    return np.array(arcs)


def _tidied(arcs: Array, duration: float) -> list[list[float]]:
    """Without the arcs and the coasts that have no length."""
    nothing, kept = 2e-8 * np.ptp(arcs, axis=1).sum(), []  # type: float, list[list[float]]
    for on, off in np.clip(arcs, 0, duration).tolist():
        if kept and on - kept[-1][1] < nothing:
            kept[-1][1] = max(off, kept[-1][1])
        elif off - on > nothing:
            kept.append([on if on > nothing else 0.0, off])
    if kept and duration - kept[-1][1] < nothing:
        kept[-1][1] = duration
    return kept
