"""Impulsive burns: the fewest that are optimal, with their times free."""

import functools
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array
from rdvopt._models import scan
from rdvopt._models.burns import merged
from rdvopt._models.relative_flight import Push
from rdvopt._problems.plan import Optimum
from rdvopt._problems.relative_transfer.duality import primer_size
from rdvopt._problems.relative_transfer.forms import Course, Sketched
from rdvopt._problems.relative_transfer.setting import Phases, Setting
from rdvopt._problems.relative_transfer.sketch import Sketch, on_grid
from rdvopt._solvers.cones import fewest_burns, side_by_side


def sharpened(setting: Setting, sketch: Sketch) -> Sketch:
    """Add nodes at and around the primer's peaks until none is above one."""
    base, grid = sketch.grid, sketch.grid
    for spread in np.diff(base[:2]) * 0.15 ** np.arange(1, 9):
        places, heights = scan.peaks(primer_size(setting, sketch.prices), np.union1d(base, (base[1:] + base[:-1]) / 2))
        if heights.max() < 1 + 2e-9:
            break
        added = places[heights > 1 - 1e-3, np.newaxis] + spread * np.array([-1, 0, 1])
        grid = np.union1d(grid, np.clip(added, base[0], base[-1]))
        sketch = on_grid(setting, grid, sketch.phases, tolerance=1e-11)
    return sketch


@dataclass(eq=False)
class Impulses(Sketched):
    def formulate(self, model: Model) -> None:
        setting, sketch, motion = self.setting, self.sketch, self.setting.motion
        last, phases = setting.unknown_ends(model, sketch.last, sketch.phases)
        (anomalies, burns), span, total = self._first_burns, sketch.last - motion._first, sketch.delta_v
        sweep = model.variable(
            "burn_sweep", size=len(burns), lower=0, upper=span, guess=anomalies - motion._first, scale=min(span, 1)
        )
        model.output("burn_times", motion._time(motion._first + sweep))
        limits: dict[str, Any] = {"size": burns.size, "upper": 4 * total, "scale": total}
        if setting.by_axes:
            ahead, back = (
                model.variable(name, lower=0, guess=np.maximum(sign * burns.ravel(), 0), **limits)
                for name, sign in (("ahead", 1), ("back", -1))
            )
            vectors, delta_v = casadi.reshape(ahead - back, 3, -1), casadi.sum1(ahead + back)
        else:
            vectors = casadi.reshape(model.variable("burn", lower=-4 * total, guess=burns.ravel(), **limits), 3, -1)
            delta_v = casadi.sum2(
                casadi.sqrt(casadi.sum1(vectors**2) + (total * model.smoothing("rounding", [1e-8])) ** 2)
            )
        model.output("burns", vectors.T)
        gained = sum(motion._effect(motion._first + sweep[k]) @ vectors[:, k] for k in range(len(burns)))
        model.subject_to(
            "arrival", casadi.DM(sketch.whitening) @ (gained - setting.change(last, phases)) == 0, scale=total
        )
        model.minimize(model.output("delta_v", delta_v), scale=total)

    def course(self, values: Optimum) -> Course:
        last, phases = self.setting.ends_in(values)
        anomalies, burns = self.setting.motion._first + values["burn_sweep"], np.reshape(values["burns"], (-1, 3))
        return Course(last, phases, as_pushes(self.setting, anomalies, burns, phases), self.prices_in(values))

    @functools.cached_property
    def _first_burns(self) -> tuple[Array, Array]:
        """Their anomalies and vectors."""
        sketch = self.sketch
        used, burns = fewest_burns(sketch.whitening @ sketch.effects, sketch.burns, sketch.sizes)
        anomalies, burns = merged(sketch.grid[used], burns, min((sketch.last - sketch.grid[0]) / 2000, 0.01))
        for end in (sketch.grid[0], sketch.last):  # a solver needs more unknowns than the six equations
            if len(burns) < 2 and end not in anomalies:
                anomalies, burns = np.r_[anomalies, end], np.vstack([burns, np.zeros(3)])
        return anomalies, burns


def as_pushes(setting: Setting, anomalies: Array, burns: Array, phases: Phases) -> list[Push]:
    """Merged, and corrected by the least that makes up for what merging lost."""
    motion, last = setting.motion, setting.last or 0.0
    instant = 1e-7 * min(last - motion._first, 1)
    anomalies, burns = merged(anomalies, burns, instant)
    anomalies = np.where(
        anomalies < motion._first + instant, motion._first, np.where(anomalies > last - instant, last, anomalies)
    )
    whitening = setting.whitening(last)
    rows = side_by_side(whitening @ motion._effect(anomalies))
    still_needed = whitening @ setting.change(last, phases) - rows @ burns.ravel()
    burns = burns + np.linalg.lstsq(rows, still_needed, 1e-3)[0].reshape(-1, 3)
    times = np.clip(motion._time(anomalies), 0, motion._time(last))
    return [Push(time, time, burn) for time, burn in zip(times.tolist(), burns.tolist(), strict=True)]
