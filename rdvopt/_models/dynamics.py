"""Motion under any forces, with its transition matrix, by the compiled integrator."""

import functools
import math
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import casadi
import numpy as np
import pydantic
from numpy.typing import ArrayLike

from rdvopt._arguments import number, require_flag, scalars, vectors
from rdvopt._arrays import Array, Expression
from rdvopt._epochs import Epoch
from rdvopt._errors import InputError, ModelError
from rdvopt._inputs import Inputs, locate
from rdvopt._models.bodies import EARTH, Body
from rdvopt._models.ephemeris import Sky, as_series, tabulated
from rdvopt._models.forces import J2, Forces, Surroundings, pull
from rdvopt._models.frames import rotation
from rdvopt._models.poles import equator_of
from rdvopt._native.integrator import ANY_STEPS, Signals, integrate, read_signals, tableau
from rdvopt._native.routine import Routine
from rdvopt._native.symbols import dense, has_symbols, is_symbolic, plain_slips, refuse_nan

_NO_CONSTANTS = np.zeros(0)
_IDENTITY = np.eye(6).ravel()

KernelFile = Annotated[Path, pydantic.AfterValidator(lambda path: locate(path).absolute())]


class Trajectory(NamedTuple):
    """Each part has a row for each time asked for.

    Attributes:
        position: In metres.
        velocity: In m/s.
        transition: The derivatives of the state by the first state, if they were asked for.
    """

    position: Array
    velocity: Array
    transition: Array | None


class _Equations(NamedTuple):
    plain: Routine
    with_transition: Routine
    placed: tuple[str, ...]  # the bodies whose positions they read
    perturbation: casadi.Function  # from the time, the state and those positions


@functools.lru_cache(maxsize=32)
def _equations(body: Body, forces: Forces) -> _Equations:
    state, transition = casadi.SX.sym("state", 6), casadi.SX.sym("transition", 36)
    around, acceleration = Surroundings(body, casadi.SX.sym("time")), casadi.SX.zeros(3)
    for force in forces:
        with plain_slips(f"Force {force._name!r}"):
            term = dense(force.acceleration(state[:3], state[3:], around))
        refuse_nan(f"Force {force._name!r}", term)
        if term.shape != (3, 1):
            raise ModelError(f"Force {force._name!r} gives an acceleration of shape {term.shape}; it needs 3 elements.")
        acceleration += term
    rates, places = casadi.vertcat(state[3:], acceleration - body.mu * pull(state[:3])), around._positions
    spreading = casadi.jacobian(rates, state) @ casadi.reshape(transition, 6, 6).T
    inputs = casadi.vertcat(around.time, state, transition, *places.values())
    return _Equations(
        Routine("rates", casadi.vertcat(around.time, state, *places.values()), rates),
        Routine("rates_with_transition", inputs, casadi.vertcat(rates, casadi.vec(spreading.T))),
        tuple(places),
        casadi.Function(
            "perturbation", [around.time, state, casadi.vertcat(casadi.SX(0, 1), *places.values())], [acceleration]
        ),
    )


class Dynamics(Inputs):
    """A central body and further forces. Times count from `epoch`, which the Sun and the Moon need to be a date."""

    body: Body = EARTH
    """The central one."""
    forces: Forces = ()
    """Any of `j2`, `sun`, `moon`, the planets, `drag`, `radiation-pressure` and your own."""
    epoch: Epoch = Epoch(0.0)
    """That of time 0."""
    tolerance: float = pydantic.Field(1e-13, ge=1e-15, le=1e-3)
    """For each step of the integrator, relative to the state."""
    kernel: KernelFile | None = None
    """A SPICE kernel that places the Sun, the Moon and the planets, in place of ERFA's series."""

    @pydantic.model_validator(mode="after")
    def _can_be_placed(self) -> Self:
        try:
            if (placed := _equations(self.body, self.forces).placed) and not self.epoch.dated:
                raise InputError(f"the position of the {placed[0]} needs epochs that are dates, not durations.")
        except InputError as error:
            raise InputError(f"forces: {error}") from None
        return self

    def acceleration(self, position: Any, velocity: Any, time: Any = 0.0, *, within: Any = None) -> Any:
        """That of all the forces together, in m/s^2, for one state. It takes symbols, as a `Phase` has them.

        Args:
            position: In metres.
            velocity: In m/s.
            time: In seconds from the epoch.
            within: The least and the most that a symbol for the time can be. Only a third body needs it.
        """
        if not has_symbols(position, velocity, time):
            return self._propagator.rates(_one_state(position, velocity), number("time", time))[3:]
        state = casadi.vertcat(dense(position), dense(velocity))
        if state.shape != (6, 1):
            raise ModelError("acceleration takes one position and one velocity, each a column of 3.")
        if not is_symbolic(time):
            within = (number("time", time),) * 2
        return perturbation(self, state, time, within) - self.body.mu * pull(state[:3])

    def propagate(
        self,
        position: ArrayLike,
        velocity: ArrayLike,
        times: ArrayLike,
        *,
        start: float = 0.0,
        transition: bool = False,
    ) -> Trajectory:
        """From a state at `start` to one time or to many, in any order and either way.

        The steps adapt to the motion, not to the times, which are read from the integrator's own interpolant.

        Args:
            position: In metres.
            velocity: In m/s.
            times: In seconds from the epoch.
            start: The time of that state.
            transition: Whether to give the transition matrix too.
        """
        if has_symbols(position, velocity, times, start):
            raise ModelError(
                "propagate takes numbers. In a model, coast with a Flight, or give a Phase `acceleration`."
            )
        state, wanted, start = _one_state(position, velocity), scalars("times", times), number("start", start)
        require_flag("transition", transition)
        rows, order = np.empty((wanted.size, 42 if transition else 6)), np.argsort(wanted, axis=None)
        earlier = np.searchsorted(wanted.flat[order], start)
        for part in (order[:earlier][::-1], order[earlier:]):
            if len(part):
                rows[part] = self._propagator.coast(state, start, wanted.flat[part], transition)
        if np.isnan(rows[:, 0]).any():
            raise InputError("The integration cannot go on: the path meets the centre of a body, or a force is NaN.")
        rows = rows.reshape(*wanted.shape, rows.shape[1])
        return Trajectory(
            rows[..., :3], rows[..., 3:6], rows[..., 6:].reshape(*wanted.shape, 6, 6) if transition else None
        )

    @functools.cached_property
    def _propagator(self) -> "Propagator":
        return Propagator(self)


def _one_state(position: ArrayLike, velocity: ArrayLike) -> Array:
    state = np.r_[vectors("position", position, nonzero=True), vectors("velocity", velocity)]
    if state.shape != (6,):
        raise InputError("It takes one position and one velocity.")
    return state


def own_equator(dynamics: Dynamics) -> Array | None:
    """The axes as rows in EME2000, where J2 makes them those of another body's equator than the Earth's."""
    if J2() not in dynamics.forces:
        return None
    return equator_of(dynamics.body.name, dynamics.epoch.seconds if dynamics.epoch.dated else 0.0)


def _sky_of(dynamics: Dynamics) -> Sky:
    axes, name = own_equator(dynamics), dynamics.body.name
    rows = tuple((rotation("EME2000", name) if axes is None else axes).flat)
    return Sky(_equations(dynamics.body, dynamics.forces).placed, name, dynamics.epoch, rows, dynamics.kernel)


def needs_the_date(dynamics: Dynamics) -> bool:
    return bool(_equations(dynamics.body, dynamics.forces).placed)


def perturbation(dynamics: Dynamics, state: Expression, time: Expression, within: Any) -> Expression:
    """The acceleration beside the body's point mass, for a time that stays `within` two numbers."""
    equations, places = _equations(dynamics.body, dynamics.forces), casadi.SX(0, 1)
    if equations.placed:
        if within is None:
            raise ModelError(f"At a free time, the {equations.placed[0]} needs its range: give within=(first, last).")
        first, last = scalars("within", within).tolist()
        places = as_series(_sky_of(dynamics), first, last).expression(time)
    return equations.perturbation(time, state, places)


class Propagator:
    """`Dynamics` for bare arrays, with no checks."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.body, self.epoch, self.tolerance = dynamics.body, dynamics.epoch, dynamics.tolerance
        self.j2 = dynamics.body.j2 if J2() in dynamics.forces else 0.0
        self.is_disturbed = bool(dynamics.forces)
        self._equations = _equations(dynamics.body, dynamics.forces)
        self._sky = _sky_of(dynamics)
        self._table: Signals | None = None

    def coast(self, state: Array, start: float, times: Array, transition: bool = False) -> Array:
        """Rows of the state, then of the transition matrix in C order, at times that run one way; NaN on failure."""
        equations, (x, y, z) = self._equations, state[:3].tolist()
        routine, state = (
            (equations.with_transition, np.concatenate([state, _IDENTITY]))
            if transition
            else (equations.plain, state.copy())
        )
        radius, rows = math.hypot(x, y, z), np.full((len(times), len(state)), np.nan)
        if 0 < radius < math.inf and math.isfinite(start + times[-1]):
            scales = np.array([0.1 * radius] * 3 + [0.1 * math.sqrt(self.body.mu / radius)] * 3)
            signals = self.signals(min(start, times[-1]), max(start, times[-1]))
            integrate(
                routine.address(1),
                tableau(),
                signals,
                _NO_CONSTANTS,
                self.tolerance,
                scales,
                float(start),
                state,
                times,
                rows,
                *ANY_STEPS,
            )
        return rows

    def rates(self, state: Array, time: float) -> Array:
        routine, signals = self._equations.plain, self.signals(time, time)
        tile = np.concatenate([[time], state, np.empty(signals.coefficients.shape[2] + 6)])
        read_signals(signals, float(time), tile[7:])
        return routine.run_once(tile)[-6:]

    def signals(self, first: float, last: float) -> Signals:
        """An ephemeris for at least this span. The longest so far is kept, and its pieces never move."""
        if not self._sky.names:
            return Signals()
        signals = self._table
        if signals is not None:
            end = signals.start + signals.piece * len(signals.coefficients)
            if signals.start <= first and last <= end:
                return signals
            first, last = min(first, signals.start), max(last, end)
        signals = self._table = tabulated(self._sky, first, last)
        return signals


def propagator(dynamics: Dynamics) -> Propagator:
    return dynamics._propagator
