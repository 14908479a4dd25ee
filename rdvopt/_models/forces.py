"""Forces beside the central body's point mass. Each is an acceleration, written once as a CasADi expression."""

from typing import Annotated, Any, ClassVar

import casadi
import pydantic

from rdvopt._arrays import Expression
from rdvopt._errors import InputError, suggest
from rdvopt._inputs import CLASS, Inputs, scenario_name, stored_fields
from rdvopt._models.bodies import Body, as_body

_registry: dict[str, type["Force"]] = {}


class Surroundings:
    """What a force may depend on, beside the spacecraft's state."""

    def __init__(self, body: Body, time: Expression) -> None:
        self.body = body
        self.time = time
        """Seconds from the epoch of the dynamics, which in a problem is the start of its window."""
        self._positions: dict[str, Expression] = {}

    def position_of(self, name: str) -> Expression:
        """Of the Sun, the Moon or a planet by its `name`, in metres from the central body."""
        return self._positions.setdefault(name, casadi.SX.sym(name, 3))


class Force(Inputs):
    """Subclass it, with any fields, and write `acceleration`. Its transition matrix and native speed come with that.

    A scenario names it in `forces`, alone or as `{ name = "drag", area = "2 m^2" }`.
    """

    _name: ClassVar[str]
    _names_itself: ClassVar[bool] = True

    def __init_subclass__(cls, name: str | None = None, **others: Any) -> None:
        super().__init_subclass__(**others)
        cls._name = name or scenario_name(cls)
        _registry[cls._name] = cls

    def acceleration(self, position: Expression, velocity: Expression, around: Surroundings) -> Expression:
        """In m/s^2, from the spacecraft's `position` and `velocity` in inertial axes and what is `around` it."""
        raise InputError(f"{type(self).__name__} needs a method acceleration(self, position, velocity, around).")


class J2(Force):
    """The body's oblateness, with its pole along z."""

    def acceleration(self, position: Expression, velocity: Expression, around: Surroundings) -> Expression:
        body, square = around.body, casadi.sumsqr(position)
        size = -1.5 * body.j2 * body.mu * body.radius**2 / (square**2 * casadi.sqrt(square))
        return size * position * (casadi.DM([1, 1, 3]) - 5 * position[2] ** 2 / square)


class ThirdBody(Force):
    def acceleration(self, position: Expression, velocity: Expression, around: Surroundings) -> Expression:
        if around.body.name == self._name:
            raise InputError(f"{self._name!r} is the central body already: leave it out.")
        there = around.position_of(self._name)
        return as_body(self._name).mu * (pull(there - position) - pull(there))


del _registry[ThirdBody._name]


class Sun(ThirdBody):
    pass


class Moon(ThirdBody):
    pass


class Earth(ThirdBody):
    pass


def pull(toward: Expression) -> Expression:
    square = casadi.sumsqr(toward)
    return toward / (square * casadi.sqrt(square))


def _as_force(given: Any) -> Force:
    if isinstance(given, Force):
        return given
    if isinstance(given, dict) and isinstance(given.get(CLASS), type):
        return given[CLASS].model_validate(given)
    fields = dict(given) if isinstance(given, dict) else {"name": given}
    name = str(fields.pop("name", None))
    if not (kind := _registry.get(name) or _registry.get(name.lower())):
        raise InputError(f"there is no force {name!r}. {suggest(name, _registry)}")
    return kind.model_validate(fields)


def _each_once(forces: tuple[Force, ...]) -> tuple[Force, ...]:
    if twice := [force for index, force in enumerate(forces) if force in forces[:index]]:
        raise InputError(f"{twice[0]._name!r} is given twice: remove one.")
    return forces


_STORED = pydantic.PlainSerializer(lambda force: {"name": force._name, **stored_fields(force)}, when_used="json")
Forces = Annotated[
    tuple[Annotated[Force, pydantic.PlainValidator(_as_force), _STORED], ...], pydantic.AfterValidator(_each_once)
]
