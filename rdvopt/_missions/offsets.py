"""States beside another, in its turning radial, along-track and normal axes."""

from typing import Any

import casadi
import numpy as np

from rdvopt._arrays import Expression
from rdvopt._models.local_frames import in_spherical, rtn_axes
from rdvopt._native.symbols import dense, has_symbols


def beside(target: Any, offset: Any) -> Any:
    """At rest at an offset along a target's radial, along-track and normal axes. Takes rows, or a column of symbols."""
    if not (has_symbols(offset) or np.any(offset)):
        return target
    if has_symbols(target, offset):
        target = dense(target)
        shift = rtn_axes(target[:3], target[3:]).T @ offset
        return target + casadi.vertcat(shift, casadi.cross(_spin(target), shift))
    shift = offset @ rtn_axes(target[..., :3], target[..., 3:])
    return target + np.concatenate([shift, np.cross(_spin(target), shift)], axis=-1)


def seen_from(other: Any, state: Any) -> Any:
    """A position and its rate in the other's turning axes. Takes rows, or columns of symbols."""
    apart = state - other
    if has_symbols(apart):
        axes = rtn_axes(other[:3], other[3:])
        return casadi.vertcat(axes @ apart[:3], axes @ (apart[3:] - casadi.cross(_spin(other), apart[:3])))
    parts = np.stack([apart[:, :3], apart[:, 3:] - np.cross(_spin(other), apart[:, :3])], axis=1)
    return (parts @ rtn_axes(other[:, :3], other[:, 3:]).swapaxes(1, 2)).reshape(-1, 6)


def miss_of(state: Expression, wanted: Expression) -> Expression:
    """In metres and m/s, along curved axes that turn with the target, so that a change of date hardly bends it."""
    axes, radius = rtn_axes(wanted[:3], wanted[3:]), casadi.norm_2(wanted[:3])
    level = casadi.vertcat(radius, 0, 0, axes[:2, :] @ wanted[3:], 0)
    return (in_spherical(state, axes) - level) * casadi.vertcat(1, radius, radius, 1, 1, 1)


def _spin(state: Any) -> Any:
    if has_symbols(state):
        return casadi.cross(state[:3], state[3:]) / casadi.sumsqr(state[:3])
    return np.cross(state[..., :3], state[..., 3:]) / np.vecdot(state[..., :3], state[..., :3])[..., np.newaxis]
