"""The two forms of the direct transcription: with every step of a grid, or with only the burns that pay."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array, Expression, Mask
from rdvopt._framework.design import Values
from rdvopt._framework.flying import was_changed
from rdvopt._problems.relative_transfer.direct import Direct, between
from rdvopt._problems.relative_transfer.impulses import burn_variables, values_of_burns, vectors_in
from rdvopt._problems.relative_transfer.paths import Paths, share_of_opening
from rdvopt._problems.relative_transfer.setting import Setting

_SIGNS = casadi.DM(list(itertools.product((1, -1), repeat=3)))
_TRICKLES = (1e-2, 1e-4, 0.0)  # of the delta-v, shared among the steps
_ROUNDING = (1e-5, 1e-6)  # of the delta-v
_SLIDE = 0.3  # of the way to its nearer neighbour: how far a burn's time may move


@dataclass(frozen=True, eq=False, kw_only=True)
class WholeGrid(Direct):
    """For constraints that a cone program knows nothing of.

    A burn is a throttle times a heading of at most unit length, which is smooth where the burn vanishes. It then has
    no slope in its heading, and could never find that it pays, so at first every burn gets a trickle.
    """

    typical_throttle: float

    def _burns(self, model: Model, setting: Setting, seconds: Expression) -> tuple[Expression, Expression]:
        count, unit, typical = seconds.numel(), self.estimate.delta_v, self.typical_throttle
        if setting.acceleration:
            throttles = model.variable("throttle", size=count, lower=0, upper=1, guess=typical, scale=typical)
            full, burnt = self._full_thrust(model, setting, seconds)
            sizes = throttles * full
            self._tie_the_mass(model, setting, burnt, sizes)
        else:
            sizes = unit * model.variable("throttle", size=count, lower=0, guess=0, scale=1, reach=100)
        flat = model.variable("heading", size=3 * count, lower=-1.5, upper=1.5, guess=0.1, scale=1)
        headings = casadi.reshape(flat, 3, -1)
        lengths = _SIGNS @ headings if setting.by_axes else casadi.sum1(headings**2)
        model.subject_to("heading_size", lengths <= 1, scale=1)
        trickle = unit / count * model.smoothing("trickle", _TRICKLES)
        return headings * casadi.repmat((sizes + trickle).T, 3, 1), sizes

    def _values_for(self, setting: Setting, vectors: Array, sizes: Array, throttles: Array) -> dict[str, Array]:
        lengths = np.maximum(sizes, 1e-6 * self.estimate.delta_v)
        return {"throttle": throttles, "heading": (vectors / lengths[:, np.newaxis]).ravel()}

    def _vectors_in(self, values: Values, setting: Setting) -> Array:
        return _by_throttles(values, setting, self.estimate.delta_v)


@dataclass(frozen=True, eq=False, kw_only=True)
class PayingBurns(Direct):
    """Those that a cone program has found. None vanishes, so each is a plain vector and a cone stays convex."""

    slides: bool = False
    """Whether the times of its impulses may move a little."""
    fallback: "PayingBurns | None" = None
    """To try should this one come out dearer than its estimate."""

    def _burns(self, model: Model, setting: Setting, seconds: Expression) -> tuple[Expression, Expression]:
        count, unit = seconds.numel(), self.estimate.delta_v
        burns, sizes = burn_variables(model, setting, np.zeros(3 * count), unit, list(_ROUNDING), unit / count**0.5)
        throttles = sizes / unit
        if setting.acceleration:
            full, burnt = self._full_thrust(model, setting, seconds)
            throttles = sizes / full
            self._tie_the_mass(model, setting, burnt, sizes)
            model.subject_to("max_acceleration", casadi.sum1(burns**2).T / full**2 <= 1, scale=1)
        model.output("throttle", throttles)
        model.output("heading", casadi.vec(burns / casadi.repmat(sizes.T + 1e-300, 3, 1)))
        return burns, sizes

    def _values_for(self, setting: Setting, vectors: Array, sizes: Array, throttles: Array) -> dict[str, Array]:
        return values_of_burns(setting, vectors.ravel())

    def _vectors_in(self, values: Values, setting: Setting) -> Array:
        if was_changed(values, "throttle", "heading"):
            return _by_throttles(values, setting, self.estimate.delta_v)
        return vectors_in(values, setting)

    def _placer(self, model: Model, setting: Setting, paths: Paths, last: Any) -> Callable[[Array], Any]:
        """Where the burns slide, whatever lies between them is carried along."""
        if not self.slides:
            return super()._placer(model, setting, paths, last)
        first, burns = setting.motion.first, self.spans[:, 0]
        knots, is_free = self._knots(setting, paths)
        gaps, places = np.diff(knots), np.clip(np.searchsorted(knots, burns), 1, len(knots) - 1)
        room = _SLIDE * np.minimum(gaps[places - 1], gaps[np.minimum(places, len(gaps) - 1)]) * is_free
        slide = model.variable("slide", size=len(burns), lower=-room, upper=room, guess=0, scale=0.01)

        def placed(shares: Array) -> Expression:
            carried = np.column_stack([np.interp(shares, knots, knots == burn) for burn in burns]) * is_free
            return between(first, last, shares + casadi.sparsify(casadi.DM(carried)) @ slide)

        return placed

    def before_sliding(self, shares: Array, values: Values, setting: Setting, paths: Paths) -> Array:
        if not self.slides:
            return shares
        knots, is_free = self._knots(setting, paths)
        slid = knots.copy()
        slid[np.searchsorted(knots, self.spans[is_free, 0])] += np.ravel(values["slide"])[is_free]
        return np.interp(shares, slid, knots)

    def _knots(self, setting: Setting, paths: Paths) -> tuple[Array, Mask]:
        """The shares of the burns, the ends and the cone's opening; and which burns are at none of the last."""
        burns, fixed = self.spans[:, 0], np.array([0, share_of_opening(setting, paths.cone, self.estimate.last), 1])
        is_free = np.abs(burns[:, np.newaxis] - fixed).min(axis=1) > 1e-9
        return np.unique(np.r_[fixed, burns[is_free]]), is_free


def _by_throttles(values: Values, setting: Setting, unit: float) -> Array:
    full: Any = unit
    if setting.acceleration:
        seconds = np.ptp(np.reshape(values["arcs"], (-1, 2)), axis=1)
        full = seconds * setting.acceleration / setting.mass_after(values.get("burnt", 0))
    return np.reshape(values["heading"], (-1, 3)) * np.reshape(values["throttle"] * full, (-1, 1))
