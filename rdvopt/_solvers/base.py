"""What every solver is, and how one is looked up by name."""

import dataclasses
import importlib.util
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from rdvopt._algebra.program import Program
from rdvopt._algebra.scaled import ScaledProgram
from rdvopt._arguments import is_number, require_flag
from rdvopt._arrays import Array
from rdvopt._errors import InputError, suggest

_BUILT_IN = ("ipopt", "cyipopt", "nlopt", "scipy")
_registry: dict[str, type["Solver"]] = {}


@dataclass(frozen=True, slots=True)
class Start:
    """Where a solver begins, in the program's scaling.

    Attributes:
        x: The point.
        multipliers: Of the constraints, from an earlier solve.
        warm: Whether the point is believed to be near an optimum.
        attempt: How often the solver has already stopped short on this program, should it have other tactics to try.
        choices: The values of the model's choices, which are set in the program already.
    """

    x: Array
    multipliers: Array | None = None
    warm: bool = False
    attempt: int = 0
    choices: Mapping[str, Any] | None = None


@dataclass(frozen=True, slots=True)
class Outcome:
    """Where a solver ended. rdvopt judges the point, and finds the multipliers if there are none.

    Attributes:
        x: The point, in the program's scaling.
        message: The solver's own words.
        multipliers: Of the program's constraints.
        iterations: How many it took.
        exhausted: Whether it used up its iterations, so that it should not be started again.
        infeasible: Whether it found that the constraints cannot be met. The point is then judged more strictly.
    """

    x: Array
    message: str = ""
    multipliers: Array | None = None
    iterations: int = 0
    exhausted: bool = False
    infeasible: bool = False


@dataclass(frozen=True, slots=True)
class Iterate:
    """A point that a solver visits, for a callback.

    Attributes:
        evaluations: The points visited so far, in the whole search.
        seconds: Since the solve began.
        objective: That of the model in hand, in SI.
        violation: The largest, relative to its constraint's scale.
        values: The variables by name, in SI.
    """

    evaluations: int
    seconds: float
    objective: float
    violation: float
    values: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Solver(ABC):
    """A back end with its options. To add one, subclass it and write `minimize`.

    `class Mine(Solver, name="mine")` also makes it known by that name. The time limit, the callback, Ctrl-C and
    the judging of the answer come with the program that it is given.

    Attributes:
        tolerance: On the scaled problem.
        max_iterations: For each run of the back end.
        time_limit: Seconds, for the whole solve.
        verbose: Whether to show the back end's log.
        callback: Gets an `Iterate` at each point visited. Returning True stops the solve.
        options: The back end's own, which win over the common ones.
    """

    tolerance: float = 1e-9
    max_iterations: int | None = None
    time_limit: float | None = None
    verbose: bool = False
    callback: Callable[[Iterate], bool | None] | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    _name: ClassVar[str]

    def __init_subclass__(cls, name: str | None = None, **others: Any) -> None:
        super().__init_subclass__(**others)
        cls._name = name or cls.__name__
        if name:
            _registry[name] = cls

    def __post_init__(self) -> None:
        for option in ("tolerance", "max_iterations", "time_limit"):
            value = getattr(self, option)
            if value is None and option != "tolerance":
                continue
            if not (is_number(value) and 0 < value < math.inf):
                raise InputError(f"{option} must be a positive number, not {value!r}.")
            object.__setattr__(self, option, value.item() if isinstance(value, np.generic) else value)
        require_flag("verbose", self.verbose)
        if not (self.callback is None or callable(self.callback)):
            raise InputError(f"callback must be a function of one Iterate, not {self.callback!r}.")
        if not isinstance(self.options, Mapping) or not all(isinstance(name, str) for name in self.options):
            raise InputError(f'options must be a dict by name, such as {{"max_iter": 50}}, not {self.options!r}.')

    @property
    def name(self) -> str:
        """As results give it."""
        return self._name

    @abstractmethod
    def minimize(self, program: Program, start: Start) -> Outcome:
        """Run the back end on a `program`, from a `start`."""

    def replace(self, **options: Any) -> Self:
        """A copy with other `options`."""
        _refuse_unknown_options(type(self), options)
        return dataclasses.replace(self, **options)

    def _check_options(self) -> None:  # noqa: B027
        """Refuse `options` that the back end cannot take, where that is known before a solve."""

    def _starts(self, program: ScaledProgram, given: list[Start]) -> list[Start]:
        return given


def solver(name: str | Solver = "ipopt", **options: Any) -> Solver:
    """The solver of this `name`, with `options`: `solver("nlopt:LN_COBYLA", time_limit=10)`."""
    if isinstance(name, Solver):
        return name.replace(**options) if options else name
    if not isinstance(name, str):
        raise InputError(f'{name!r} is not a solver. Give a name such as "ipopt", or an object such as rdvopt.Ipopt().')
    family, colon, variant = name.strip().partition(":")
    family = family if family in _registry else family.lower()
    if family in _BUILT_IN and family not in _registry:
        importlib.import_module(f"rdvopt._solvers.{family}")
    if family not in _registry:
        raise InputError(f"There is no solver {family!r}. {suggest(family, {*_BUILT_IN, *_registry})}")
    kind = _registry[family]
    if colon and all(each.kw_only for each in dataclasses.fields(kind)):
        raise InputError(f"Solver {family!r} has no variants: leave out ':{variant}'.")
    _refuse_unknown_options(kind, options)
    return kind(*([variant] if colon else []), **options)


def check_options(solver: Solver) -> None:
    solver._check_options()


def starts_for(solver: Solver, program: ScaledProgram, given: list[Start]) -> list[Start]:
    """Those given, and any that the solver adds."""
    return solver._starts(program, given)


def _refuse_unknown_options(kind: type[Solver], options: Mapping[str, Any]) -> None:
    if options.keys() <= kind.__dataclass_fields__.keys():
        return
    known = inspect.signature(kind).parameters  # a user's solver may have an __init__ of its own
    if any(each.kind is each.VAR_KEYWORD for each in known.values()):
        return
    if unknown := [name for name in options if name not in known]:
        raise InputError(
            f"The solver {kind._name} has no option {unknown[0]!r}. {suggest(unknown[0], known)} "
            f'The back end\'s own go in options={{"{unknown[0]}": ...}}.'
        )


def installed() -> list[str]:
    """The name of each back end that can be used here, a user's own included."""
    return [
        *dict.fromkeys(
            [
                *(name for name in _BUILT_IN if name != "cyipopt" or importlib.util.find_spec(name)),
                *(name for name in _registry if name not in _BUILT_IN),
            ]
        )
    ]


def require_finite_bounds(program: Program, name: str) -> None:
    assert isinstance(program, ScaledProgram)
    for index in range(program.size):
        if not math.isfinite(program.upper[index] - program.lower[index]):
            raise InputError(
                f"{name} searches a box, and {program.functions.variable_name(index)} is not bounded on both sides. "
                "Bound it, or choose a local solver."
            )
