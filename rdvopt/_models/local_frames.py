"""The axes that move with an orbit: radial, along-track and normal; LVLH; and along the velocity."""

from typing import Literal, Protocol, get_args

import casadi
import numpy as np
from numpy.typing import ArrayLike

from rdvopt._arguments import vectors
from rdvopt._arrays import Array, Expression
from rdvopt._errors import InputError, suggest
from rdvopt._native.symbols import dense, has_symbols, is_symbolic

# LVLH has x along-track, y against the orbit's normal and z down. The tangential frame tilts x onto the velocity.
Frame = Literal["tangential", "lvlh", "rtn"]


class Reference(Protocol):
    @property
    def mean_motion(self) -> float: ...
    @property
    def eccentricity(self) -> float: ...
    def anomaly_at(self, time: Array | float) -> Array: ...
    def true_at(self, anomaly: Array) -> Array: ...


def rtn_axes(position: Array, velocity: Array) -> Array:
    """The radial, along-track and normal directions, as the rows of a matrix for each case."""
    if is_symbolic(position, velocity):
        outward, pole = (each / casadi.norm_2(each) for each in (position, casadi.cross(position, velocity)))
        return casadi.horzcat(outward, casadi.cross(pole, outward), pole).T
    radial = position / np.linalg.norm(position, axis=-1, keepdims=True)
    normal = np.cross(position, velocity)
    normal /= np.linalg.norm(normal, axis=-1, keepdims=True)
    return np.stack([radial, np.cross(normal, radial), normal], axis=-2)


def local_axes(frame: str, position: ArrayLike, velocity: ArrayLike) -> Array:
    """The axes of a frame that a burn may be given in, as the rows of a matrix: `burn @ axes` is then inertial.

    It takes symbols too, for which that product is `axes.T @ burn`.

    Args:
        frame: `rtn`, `lvlh`, `tangential` or `inertial`.
        position: The spacecraft's, inertial and in metres.
        velocity: Its velocity before the burn, in m/s.
    """
    if has_symbols(position, velocity):
        return _symbolic_axes(frame, dense(position), dense(velocity))
    r, v = vectors("position", position, nonzero=True), vectors("velocity", velocity, nonzero=True)
    if not np.cross(r, v).any(axis=-1).all():
        raise InputError("The velocity is along the position, which leaves the orbit no plane.")
    rtn = rtn_axes(r, v)
    if frame == "inertial":
        return np.broadcast_to(np.eye(3), rtn.shape)
    return _from_rtn(frame, np.vecdot(rtn[..., 0, :], v), np.vecdot(rtn[..., 1, :], v)) @ rtn


def _symbolic_axes(frame: str, r: Expression, v: Expression) -> Expression:
    if frame == "inertial":
        return casadi.SX.eye(3)
    rtn = rtn_axes(r, v)
    climb, level = casadi.vertsplit(rtn[:2, :] @ v)
    # Any frame is that of a level flight, turned about the normal.
    when_level, when_climbing = (_from_rtn(frame, np.array(each), np.array(1.0)) for each in (0.0, 1.0))
    if np.array_equal(when_level, when_climbing):
        return casadi.DM(when_level) @ rtn
    turn = casadi.blockcat([[level, -climb], [climb, level]]) / casadi.norm_2(v)
    return casadi.DM(when_level) @ casadi.diagcat(turn, 1) @ rtn


def local_turning(reference: Reference, time: Array | float, frame: str) -> Array:
    """From a relative state in radial, along-track and normal axes to one in the frame. Takes arrays of times."""
    anomaly, e = reference.true_at(reference.anomaly_at(time)), reference.eccentricity
    climb, level = e * np.sin(anomaly), 1 + e * np.cos(anomaly)
    axes = _from_rtn(frame, climb, level)
    matrix = np.zeros((*np.shape(time), 6, 6))
    matrix[..., :3, :3] = matrix[..., 3:, 3:] = axes
    if frame == "tangential":  # which also turns, as the angle of climb changes
        sweep = reference.mean_motion * level**2 / (1 - e**2) ** 1.5
        rate = np.asarray(sweep * e * (e + np.cos(anomaly)) / (climb**2 + level**2))[..., np.newaxis]
        matrix[..., 3, :3], matrix[..., 5, :3] = -rate * axes[..., 2, :], rate * axes[..., 0, :]
    return matrix


def _from_rtn(frame: str, climb: Array, level: Array) -> Array:
    """For a velocity with these radial and along-track parts."""
    if frame not in get_args(Frame):
        raise InputError(f"frame: there is no frame {frame!r}. {suggest(frame, get_args(Frame))}")
    if frame == "rtn":
        return np.broadcast_to(np.eye(3), (*np.shape(level), 3, 3))
    climb = climb * (frame == "tangential")
    zero, size = 0 * level, np.hypot(climb, level)
    axes = np.array([[climb, level, zero], [zero, zero, -size], [-level, climb, zero]]) / size
    return np.moveaxis(axes, (0, 1), (-2, -1))


def in_spherical(state: Expression, axes: Expression) -> Expression:
    """Distance, longitude, latitude and the velocity along them, about three rows of axes.

    A miss in these stays nearly linear in the burns when it is a long way round the orbit.
    """
    r, v = axes @ state[:3], axes @ state[3:]
    radius, level, momentum = casadi.norm_2(r), casadi.norm_2(r[:2]), casadi.cross(r, v)
    climb = casadi.dot(r, v) / radius
    angles = casadi.atan2(r[1], r[0]), casadi.atan2(r[2], level)
    return casadi.vertcat(radius, *angles, climb, momentum[2] / level, (v[2] * radius - r[2] * climb) / level)
