"""Lambert's problem for users: checked arguments, batches, and derivatives."""

import functools
from typing import Any, Literal, get_args

import casadi
import numpy as np
from numpy.typing import ArrayLike

from rdvopt._arguments import PLAIN, flags, plain_vector, positive, refuse, scalars, vectors
from rdvopt._arrays import Array
from rdvopt._errors import InputError
from rdvopt._models.izzo import COLLINEAR, Arc
from rdvopt._native.kernel import FusedKernel, Kernel, kernel, routine_of
from rdvopt._native.symbols import dense, has_symbols, nan_unless

Branch = Literal["long-period", "short-period"]
_BRANCHES = get_args(Branch)
_UP = (0.0, 0.0, 1.0)


@functools.cache
def _solver(winding: bool, differentiated: bool) -> Kernel:
    def lambert(
        r1: Any, r2: Any, duration: Any, mu: Any, normal: Any, sense: Any, chosen: Any, turns: Any, long: Any
    ) -> Any:
        # Half a turn has a plane if one was chosen, or if the default one holds both positions.
        planar = casadi.dot(r1, normal) ** 2 <= COLLINEAR**2 * casadi.sumsqr(r1) * casadi.sumsqr(normal)
        upright = casadi.sumsqr(casadi.cross(r1, normal)) > 0
        apart = casadi.sumsqr(casadi.cross(r1, r2)) > COLLINEAR**2 * casadi.sumsqr(r1) * casadi.sumsqr(r2)
        duration = nan_unless(apart + planar + chosen * upright + (casadi.dot(r1, r2) > 0), duration)
        return Arc(r1, r2, duration, mu, normal, sense).velocities(turns if winding else None, long)

    def lambert_jacobian(
        r1: Any, r2: Any, duration: Any, mu: Any, normal: Any, sense: Any, chosen: Any, turns: Any, long: Any
    ) -> Any:
        velocities = casadi.vertcat(*lambert(r1, r2, duration, mu, normal, sense, chosen, turns, long))
        return casadi.jtimes(velocities, casadi.vertcat(r1, r2, duration), casadi.DM.eye(7))

    return FusedKernel(lambert_jacobian if differentiated else lambert, r1=3, r2=3, normal=3)


@kernel(r1=3, r2=3, normal=3)
def _most_revolutions(r1: Any, r2: Any, duration: Any, mu: Any, normal: Any, sense: Any) -> Any:
    return Arc(r1, r2, duration, mu, normal, sense).most_turns()


def lambert(
    r1: ArrayLike,
    r2: ArrayLike,
    duration: ArrayLike,
    mu: ArrayLike,
    revolutions: ArrayLike = 0,
    prograde: ArrayLike = True,
    *,
    branch: Branch = "long-period",
    normal: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """The velocities at both ends of the conic that goes from `r1` to `r2` in `duration`.

    Prograde is anticlockwise about `normal`, by default +z; in a plane that holds the normal it is the short way.
    A `normal` also gives a plane to positions 180 degrees apart. With whole `revolutions` there are two conics, and
    `branch` picks one by its period.

    Takes arrays of cases, which broadcast, or CasADi symbols. A case with no solution is refused if it is alone,
    and is NaN in a batch.

    Args:
        r1: The first position, in metres.
        r2: The second.
        duration: In seconds.
        mu: The body's gravitational parameter, in m^3/s^2.
        revolutions: Whole ones.
        prograde: The way round.
        branch: `long-period` or `short-period`.
        normal: A vector of any length.
    """
    start, end = plain_vector(r1), plain_vector(r2)
    is_plain = start and end and type(duration) in PLAIN and type(mu) in PLAIN and type(revolutions) is int
    if is_plain and type(prograde) is bool and normal is None and branch in _BRANCHES:
        found = _one_arc(start, end, duration, mu, revolutions, prograde, branch)
        if found is not None:
            return found[:3], found[3:]
    return _solve(False, r1, r2, duration, mu, revolutions, prograde, branch, normal)


def lambert_jacobian(
    r1: ArrayLike,
    r2: ArrayLike,
    duration: ArrayLike,
    mu: ArrayLike,
    revolutions: ArrayLike = 0,
    prograde: ArrayLike = True,
    *,
    branch: Branch = "long-period",
    normal: ArrayLike | None = None,
) -> Array:
    """The exact derivatives of `lambert`: for each case, (v1, v2) in 6 rows by (r1, r2, duration) in 7 columns.

    `r1`, `r2`, `duration`, `mu`, `revolutions`, `prograde`, `branch` and `normal` are as there.
    """
    return _solve(True, r1, r2, duration, mu, revolutions, prograde, branch, normal)


def most_revolutions(
    r1: ArrayLike,
    r2: ArrayLike,
    duration: ArrayLike,
    mu: ArrayLike,
    prograde: ArrayLike = True,
    *,
    normal: ArrayLike | None = None,
) -> Any:
    """How many whole revolutions fit into a Lambert problem. Takes arrays of cases.

    `r1`, `r2`, `duration`, `mu`, `prograde` and `normal` are as for `lambert`.
    """
    return _most_revolutions(*_checked(r1, r2, duration, mu), *_axis(normal, prograde)).astype(int)


def _checked(r1: Any, r2: Any, duration: Any, mu: Any) -> tuple[Array, Array, Array, Array]:
    ends = vectors("r1", r1, nonzero=True), vectors("r2", r2, nonzero=True)
    return *ends, positive("duration", duration), positive("mu", mu)


def _axis(normal: Any, prograde: Any) -> Any:
    axis = np.array(_UP) if normal is None else vectors("normal", normal, nonzero=True)
    return axis, 2.0 * (prograde if type(prograde) is bool else flags("prograde", prograde)) - 1


def _turns(revolutions: Any) -> Any:
    if type(revolutions) is int and revolutions >= 0:
        return revolutions
    turns = scalars("revolutions", revolutions)
    refuse((turns < 0) | (turns % 1 != 0), "revolutions must be a whole number, from 0 up")
    return turns


def _one_arc(r1: Any, r2: Any, duration: Any, mu: Any, turns: Any, prograde: Any, branch: str) -> Array | None:
    """Both velocities, with none of NumPy's cost for each call. None for a case that needs `_solve` to look at it."""
    if duration > 0 and mu > 0 and turns >= 0:
        solve = routine_of(_solver(turns > 0, False)).of_floats
        return solve(*r1, *r2, duration, mu, *_UP, 1 if prograde else -1, False, turns, branch == "long-period")
    return None


def _solve(differentiated: bool, *arguments: Any) -> Any:
    *problem, revolutions, prograde, branch, normal = arguments
    if branch not in _BRANCHES:
        raise InputError(f'branch must be "long-period" or "short-period", not {branch!r}.')
    turns = _turns(revolutions)
    winds = bool(np.count_nonzero(turns))
    solve = _solver(winds, differentiated)
    options = *_axis(normal, prograde), normal is not None, turns, branch == "long-period"
    if has_symbols(*problem):
        return solve(*map(dense, (*problem, *options)))
    routine_of(solve).address()  # compiled at once, since a caller of this is likely to want many
    if not _unsolved(result := solve(*problem, *options)).any():
        return result
    r1, r2, duration, mu = _checked(*problem)  # only now, since a case that is wrong has no solution
    refuse((r1 == r2).all(axis=-1), "r1 and r2 are the same point, which fixes no conic")
    if not winds:  # within a hair of a full turn, only the bracketed iteration is sure to converge
        result = _solver(True, differentiated)(r1, r2, duration, mu, *options)
    if (unsolved := _unsolved(result)).ndim == 0 and unsolved:
        if turns > (most := _most_revolutions(r1, r2, duration, mu, *options[:2])):
            raise InputError(f"revolutions is {turns:.0f}, but only {most:.0f} fit into this duration.")
        raise InputError("r1 and r2 are 180 degrees apart, which fixes no plane: give one as normal=(x, y, z).")
    return result


def _unsolved(result: Any) -> Any:
    return np.isnan(result[0][..., 0] if isinstance(result, tuple) else result[..., 0, 0])
