"""A safe approach as an algebraic model: a few burns, free in time, and the sphere at each coast's close passes."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import casadi
import numpy as np

from rdvopt._algebra.model import Model, add_common_outputs
from rdvopt._arrays import Array, Expression
from rdvopt._framework.design import Design, Values
from rdvopt._missions.burns import Burns
from rdvopt._missions.layouts import OWN, Layout
from rdvopt._missions.path_limits import KeepOut
from rdvopt._problems.safe_approach.setting import Setting

MARGIN = 2e-4  # of the radius, for the curve between samples
_AROUND = 0.02 * np.arange(-4, 5)  # anomalies about a pass at which it is sampled


class Pass(NamedTuple):
    burns_made: int
    anomaly: float


@dataclass(frozen=True, eq=False)
class Transcription(Design):
    burns: Burns
    """To start from, by anomaly."""
    own: Burns
    """Those that other layouts are made from."""
    costates: Array | None
    """Of the cheapest burns with no regard for safety, for the bound."""
    passes: tuple[Pass, ...] = ()
    rounds: int = 0
    """How often passes have been added."""
    layout: Layout = OWN
    drift_orbits: int | None = None
    """Given, the burns are the five of the cotangential strategy, and are only to be checked."""

    @property
    def is_recipe(self) -> bool:  # type: ignore[override]
        return self.drift_orbits is not None

    def guesses(self) -> Iterable[Values]:
        return [{}]

    def formulate(self, model: Model, setting: Setting) -> None:
        motion, unit = setting.motion, self.burns.delta_v or 1e-9
        anomalies, vectors = self._variables(model, setting, unit)
        if anomalies.numel() > 1:
            model.subject_to("in_order", casadi.diff(anomalies) >= 0, scale=1)
        before, after = setting.constants
        gains = (motion.control(anomalies[k]) @ vectors[:, k] for k in range(anomalies.numel()))
        constants = list(itertools.accumulate(gains, initial=casadi.SX(before)))
        whitening = setting.transfer(np.linspace(*setting.span(self.drift_orbits), 40)).whitening
        model.subject_to("arrival", casadi.DM(whitening) @ (constants[-1] - casadi.DM(after)) == 0, scale=unit)
        if self.passes:
            self._keep_out(model, setting, anomalies, constants)
        sizes = casadi.sqrt(casadi.sum1(vectors**2) + (unit * model.smoothing("rounding", [1e-4, 1e-7])) ** 2)
        delta_v = model.output("delta_v", casadi.sum2(sizes))
        model.minimize(delta_v, scale=unit)
        add_common_outputs(model, burn_times=motion.time_at(anomalies), burns=vectors.T, total_delta_v=delta_v)

    def _variables(self, model: Model, setting: Setting, unit: float) -> tuple[Expression, Expression]:
        burns, count = self.burns, len(self.burns.times)
        earliest, latest = setting.span(self.drift_orbits)
        given = None
        if self.drift_orbits:
            burns = setting.by_anomaly(setting.in_rtn(setting.five_burns(self.drift_orbits)))
            earliest = latest = burns.times  # type: ignore[assignment]
            given = burns.vectors.ravel()
        # Within half a radian, the passes found for a burn's coasts stay the ones that matter.
        anomalies = model.variable(
            "burn_anomaly", size=count, lower=earliest, upper=latest, guess=burns.times, scale=1, reach=0.5
        )
        flat = model.variable(
            "burn", size=3 * count, lower=given, upper=given, guess=burns.vectors.ravel(), scale=unit, reach=3 * unit
        )
        return anomalies, casadi.reshape(flat, 3, -1)

    def _keep_out(self, model: Model, setting: Setting, anomalies: Expression, constants: list[Expression]) -> None:
        motion, sphere = setting.motion, KeepOut(setting.keep_out)
        excesses, labels = [], []
        for made, anomaly in self.passes:
            # A coast begins at its burn, and has to be safe for some whole orbits, or a little more, after the next.
            begins, ends = anomalies[made - 1], anomalies[made] + setting.drift_sweep
            samples = [casadi.fmin(casadi.fmax(at, begins), ends) for at in (anomaly + _AROUND).tolist()]
            excesses += sphere.excesses(samples, [motion.to_state(at)[:3, :] @ constants[made] for at in samples])
            labels += [f"burn {made + 1} missed, at {motion.time_at(anomaly):.0f} s"] * (len(samples) - 1)
        relation = casadi.vertcat(*excesses) <= -MARGIN * sphere.size
        model.subject_to(sphere.name, relation, scale=sphere.size, labels=labels)
