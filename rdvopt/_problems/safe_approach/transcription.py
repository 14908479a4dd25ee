"""A safe approach as an algebraic model: a few burns, free in time, and the sphere at each coast's close passes."""

import itertools
from dataclasses import dataclass

import casadi
import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array
from rdvopt._native.symbols import chord_clearance
from rdvopt._problems.safe_approach.convex import Corridor
from rdvopt._solvers.cones import whitened

MARGIN = 2e-4  # of the radius, for the curve between samples
_AROUND = 0.02 * np.arange(-4, 5)  # anomalies about a pass at which it is sampled


@dataclass(frozen=True, eq=False)
class Transcription:
    corridor: Corridor
    anomalies: Array
    burns: Array
    passes: tuple[tuple[int, float], ...] = ()  # after how many burns, and at which anomaly
    fixed: bool = False
    """Whether the burns are given, and only to be checked."""

    def formulate(self, model: Model) -> None:
        corridor, motion, count = self.corridor, self.corridor.motion, len(self.burns)
        unit, flat = float(np.linalg.norm(self.burns, axis=1).sum()) or 1e-9, self.burns.ravel()
        # A burn moves at most half a radian, so that the passes found for its coasts stay the ones that matter.
        earliest, latest = (
            np.clip(self.anomalies + move * (not self.fixed), corridor.first, corridor.last) for move in (-0.5, 0.5)
        )
        anomalies = model.variable(
            "burn_anomaly", size=count, lower=earliest, upper=latest, guess=self.anomalies, scale=1
        )
        reach = 0 if self.fixed else 3 * unit
        vectors = casadi.reshape(
            model.variable("burn", size=3 * count, lower=flat - reach, upper=flat + reach, guess=flat, scale=unit),
            3,
            -1,
        )
        model.output("burn_times", motion._time(anomalies))
        model.output("burns", vectors.T)
        if count > 1:
            model.subject_to("in_order", casadi.diff(anomalies) >= 0, scale=1)
        gains = (motion._effect(anomalies[k]) @ vectors[:, k] for k in range(count))
        constants = list(itertools.accumulate(gains, initial=casadi.SX(corridor.start)))
        whitening = whitened(motion._effect(np.linspace(corridor.first, corridor.last, 40)))
        model.subject_to("arrival", casadi.DM(whitening) @ (constants[-1] - casadi.DM(corridor.end)) == 0, scale=unit)
        if self.passes:
            self._keep_out(model, anomalies, constants)
        sizes = casadi.sqrt(casadi.sum1(vectors**2) + (unit * model.smoothing("rounding", [1e-4, 1e-7])) ** 2)
        model.minimize(model.output("delta_v", casadi.sum2(sizes)), scale=unit)

    def _keep_out(self, model: Model, anomalies: casadi.SX, constants: list[casadi.SX]) -> None:
        corridor, motion, gaps, labels = self.corridor, self.corridor.motion, [], []
        for made, anomaly in self.passes:
            # A coast begins at its burn, and has to be safe for some whole orbits, or a little more, after the next.
            begins, ends = anomalies[made - 1], anomalies[made] + corridor.sweep
            places = [
                motion._to_state(casadi.fmin(casadi.fmax(at, begins), ends))[:3, :] @ constants[made]
                for at in (anomaly + _AROUND).tolist()
            ]
            gaps += [chord_clearance(*pair) for pair in itertools.pairwise(places)]
            labels += [f"burn {made + 1} missed, at {motion._time(anomaly):.0f} s"] * (len(places) - 1)
        model.subject_to(
            "keep_out",
            casadi.vertcat(*gaps) >= corridor.keep_out * (1 + MARGIN),
            scale=corridor.keep_out,
            labels=labels,
        )
