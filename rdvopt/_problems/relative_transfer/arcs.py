"""Finite thrust as a few arcs: the unknowns are the switch times, and the costates whose primer steers."""

import math
from dataclasses import dataclass

import casadi
import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array, Expression
from rdvopt._errors import InputError
from rdvopt._framework.flying import was_changed
from rdvopt._framework.plan import Optimum
from rdvopt._missions.burns import Burns
from rdvopt._models import scan
from rdvopt._models.relative_flight import ThrustSegment, along
from rdvopt._native.symbols import dense
from rdvopt._problems.relative_transfer.duality import switching
from rdvopt._problems.relative_transfer.paths import Paths
from rdvopt._problems.relative_transfer.relaxation import RelaxedTransfer
from rdvopt._problems.relative_transfer.setting import Setting
from rdvopt._problems.relative_transfer.symmetry import first_half
from rdvopt._problems.relative_transfer.thrusting import ThrustArcs
from rdvopt._problems.relative_transfer.transcription import Course, Transcription, conclude

_NEARLY = 0.02  # a peak or a dip of the switching function this near zero may become an arc or a coast


@dataclass(frozen=True, eq=False, kw_only=True)
class Arcs(Transcription):
    arcs: Array
    """To start from: a row of the anomalies on and off for each."""
    own: Burns
    """What other layouts are made from."""
    is_halved: bool = False
    solver: str | None = None

    def formulate(self, model: Model, setting: Setting, paths: Paths) -> None:
        whole, setting = setting, self._as_posed(setting)
        motion, estimate, whitening = setting.motion, self.estimate, casadi.DM(self.estimate.whitening)
        last, phases = setting.unknown_ends(model, estimate.last, estimate.phases)
        direction = np.linalg.lstsq(estimate.whitening.T, estimate.costates)[0]
        direction /= np.linalg.norm(direction)
        steering = model.variable("steering", size=len(direction), lower=-2, upper=2, guess=direction, scale=1)
        model.subject_to("steering_size", casadi.sumsqr(steering) == 1, scale=1)
        costates = whitening.T @ steering

        on, off = (dense(motion.first), last) if setting.last is None else self._switches(model, setting, last)
        times = casadi.horzcat(motion.time_at(on), motion.time_at(off))
        burnt = casadi.cumsum(times[:, 1] - times[:, 0])
        thrusting = ThrustArcs(setting, np.ptp(self.arcs, axis=1).max())
        gains = model.apply("thrusting", thrusting, on, off, setting.mass_after(burnt - times[:, 1]), costates.T)
        miss = whitening @ (casadi.sum1(gains).T - setting.change(last, phases))
        model.subject_to("arrival", miss == 0, scale=estimate.delta_v)

        spent = setting.delta_v_after(burnt)
        delta_v = model.output("delta_v", spent[-1] * (1 + self.is_halved))
        if setting.last is None:
            model.minimize(burnt, scale=motion.time_at(estimate.last))
        else:
            model.minimize(delta_v, scale=estimate.delta_v)

        sizes, middles = casadi.diff(casadi.vertcat(0, spent)), (on + off) / 2
        if self.is_halved:
            times = casadi.vertcat(times, whole.duration - times[::-1, ::-1])
            sizes = casadi.vertcat(sizes, sizes[::-1, :])
            middles = casadi.vertcat(middles, 2 * last - middles[::-1, :])
        burns = [sizes[k] * along(motion.primer(middles[k], costates)) for k in range(sizes.numel())]
        conclude(model, whole, times, casadi.horzcat(*burns).T, whole.last if self.is_halved else last)

    def course(self, values: Optimum, setting: Setting) -> Course:
        last, phases = setting.ends_in(values)
        steering = values["steering"] @ self.estimate.whitening
        arcs = np.reshape(values["arcs"], (-1, 2))
        if was_changed(values, "ignition", "arc_length", "sweep"):
            on = setting.motion.first + np.ravel(values.get("ignition", 0.0))
            own = setting.motion.time_at(np.c_[on, on + values["sweep" if setting.last is None else "arc_length"]])
            arcs = np.vstack([own, setting.duration - own[::-1, ::-1]]) if self.is_halved else own
        tidy = _tidied(arcs, setting.motion.time_at(last), values.is_amended)
        costates = [*self.costates_in(values, 1 + self.is_halved), steering]
        return Course(
            last, phases, [ThrustSegment(on, off, None) for on, off in tidy], costates, steering, self.is_halved
        )

    def _as_posed(self, setting: Setting) -> Setting:
        if not self.is_halved:
            return setting
        if half := first_half(setting):
            return half
        raise InputError("This transfer is not symmetric in time.")

    def _switches(self, model: Model, setting: Setting, last: Expression) -> tuple[Expression, Expression]:
        """The anomalies on and off."""
        first, lengths = setting.motion.first, np.ptp(self.arcs, axis=1)
        span, scale = self.estimate.last - first, min(lengths.sum(), 1)
        most = last - first if isinstance(last, float) else None
        count, ignitions = len(lengths), self.arcs[:, 0] - first
        on = first + model.variable("ignition", size=count, lower=0, upper=most, guess=ignitions, scale=min(span, 1))
        off = on + model.variable("arc_length", size=count, lower=0, upper=most, guess=lengths, scale=scale)
        model.subject_to("in_order", off <= casadi.vertcat(on[1:, :], last), scale=scale)
        return on, off


def arcs_in(setting: Setting, relaxation: RelaxedTransfer, costates: Array | None = None) -> Array:
    """Their anomalies on and off, with an arc or a coast of no length wherever one might open.

    Given costates from a search of their own, their switching function gives the arcs in place of the relaxation.
    """
    grid = relaxation.grid
    if setting.last is None:
        return grid[np.newaxis, [0, -1]]
    if costates is None:
        edges = _arcs_of(grid, _throttles(relaxation)).ravel()
        size = setting.primer_size(relaxation.costates)
        ends = edges[(edges > grid[0]) & (edges < grid[-1])]
        level = 1.0 if setting.exhaust_velocity == math.inf or not len(ends) else float(np.median(size(ends)))
        margin = level * (_NEARLY + relaxation.delta_v / setting.exhaust_velocity) + 1e-12
    else:
        size, roots, _ = switching(setting, costates, relaxation.last, relaxation.delta_v)
        ends = grid[[0, -1]]
        edges = np.sort(np.r_[roots, ends[size(ends) > 0]])
        level, margin = 0.0, _NEARLY
    if np.ptp(size(grid)) <= 1e-6:  # a level primer has no peaks but those of rounding
        return edges.reshape(-1, 2)
    for sign in (1, -1):
        places, heights = scan.peaks(lambda anomaly, sign=sign: sign * (size(anomaly) - level), grid, 1)  # type: ignore[misc]
        places = places[(heights > -margin) & (np.searchsorted(edges, places) % 2 == (sign < 0))]
        is_apart = np.abs(places[:, np.newaxis] - edges).min(axis=1, initial=np.inf) > 1e-9
        edges = np.sort(np.r_[edges, places[is_apart], places[is_apart]])
    return edges.reshape(-1, 2)


def arcs_for(setting: Setting, burns: Burns, last: float) -> Array:
    """An arc about each burn's anomaly that gives about its delta-v."""
    first = setting.motion.first
    lengths = burns.sizes / (setting.acceleration or math.inf) / setting.motion.pace(burns.times)
    lengths *= min((last - first) / lengths.sum(), 1)
    before = np.cumsum(lengths) - lengths
    coasted = np.maximum.accumulate(np.clip(burns.times - lengths / 2 - before, first, last - lengths.sum()))
    return np.c_[coasted + before, coasted + before + lengths]


def burns_for(setting: Setting, arcs: Array) -> Burns:
    """The other way about. Only their sizes mean anything."""
    sizes = np.ptp(setting.motion.time_at(arcs), axis=1) * (setting.acceleration or 0)
    return Burns(arcs.mean(axis=1), np.outer(sizes, [0, 1, 0]))


def _throttles(relaxation: RelaxedTransfer) -> Array:
    """Where many are equally good the cone program spreads its thrust thin, so take the earliest that is full."""
    sizes, transfer = relaxation.sizes, relaxation.transfer
    throttles = np.minimum(sizes / relaxation.limits, 1)
    is_used = sizes > 1e-5 * sizes.max()
    partial = np.flatnonzero(is_used & (throttles < 1 - 1e-5))
    if len(partial) > 14:
        from scipy.optimize import linprog

        shares = sizes[partial] / relaxation.delta_v
        headings = relaxation.vectors[partial] / sizes[partial, np.newaxis]
        effects = np.einsum("ij,kjl,kl->ik", transfer.whitening, transfer.effects[partial], headings)
        _, weights, rows = np.linalg.svd(np.vstack([effects, np.ones(len(partial))]), full_matrices=False)
        rows = rows[weights > 1e-7 * weights[0]]
        bounds = np.c_[0 * shares, shares / throttles[partial]]
        found = linprog((partial / len(throttles)) ** 2, A_eq=rows, b_eq=rows @ shares, bounds=bounds)
        if found.success:
            throttles[partial] *= found.x / shares
    return throttles * is_used


def _arcs_of(grid: Array, throttles: Array) -> Array:
    """Each run of steps with thrust as one arc, as long as their thrust in all and with the same middle."""
    bounds = np.flatnonzero(np.diff(np.r_[0, throttles > 1e-9 * throttles.max(), 0])).reshape(-1, 2)
    arcs = []
    for first, last in bounds:
        lengths = np.diff(grid[first : last + 1]) * throttles[first:last]
        middle = np.average((grid[first:last] + grid[first + 1 : last + 1]) / 2, weights=lengths)
        on = np.clip(middle - lengths.sum() / 2, grid[first], grid[last] - lengths.sum())
        if first == 0:
            on = grid[0]
        elif last == len(throttles):
            on = grid[-1] - lengths.sum()
        arcs.append((on, on + lengths.sum()))
    return np.array(arcs)


def _tidied(arcs: Array, duration: float, keeps_apart: bool) -> list[list[float]]:
    """Without the arcs and the coasts that have no length, but with the engine on for as long as before."""
    nothing, dropped = 2e-8 * np.ptp(arcs, axis=1).sum(), 0.0
    kept: list[list[float]] = []
    for on, off in np.clip(arcs, 0, duration).tolist():
        ended = kept[-1][1] if kept else 0.0
        if kept and on - ended < nothing and not keeps_apart:
            kept[-1][1] = max(off, ended)
        elif off - max(on, ended) > nothing:
            kept.append([on if on - ended > nothing else ended, off])
        else:
            dropped += max(off - on, 0.0)
    if kept and duration - kept[-1][1] < nothing:
        kept[-1][1] = duration
    for arc, (next_on, _) in zip(kept, [*kept[1:], (duration, duration)], strict=False):
        if next_on - arc[1] > dropped + nothing:
            arc[1] += dropped
            break
    return kept
