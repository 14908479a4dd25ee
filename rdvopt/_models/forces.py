"""Forces beside the central body's point mass. Each is an acceleration, written once as a CasADi expression."""

from typing import Annotated, Any, ClassVar, Self

import casadi
import pydantic

from rdvopt._arrays import Expression
from rdvopt._errors import InputError, suggest
from rdvopt._inputs import CLASS, Inputs, Mass, Positive, Unit, scenario_name, stored_fields
from rdvopt._models import atmosphere
from rdvopt._models.bodies import SUN, Body, as_body
from rdvopt._units import au

_SUNLIGHT = 1361 / 299_792_458  # N/m^2 at 1 au
_USUAL_AP = 15.0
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


class Mercury(ThirdBody):
    pass


class Venus(ThirdBody):
    pass


class Mars(ThirdBody):
    pass


class Jupiter(ThirdBody):
    pass


class Saturn(ThirdBody):
    pass


class Uranus(ThirdBody):
    pass


class Neptune(ThirdBody):
    pass


class Drag(Force):
    """That of the Earth's upper atmosphere, which turns with it. The density depends on the geodetic altitude alone."""

    area: Positive[Annotated[float, Unit("m^2")]]
    """Facing the wind."""
    mass: Positive[Mass]
    """The spacecraft's, taken to be constant."""
    drag_coefficient: Positive[float] = 2.2
    """For that area."""
    solar_flux: Annotated[float, pydantic.Field(ge=50, le=400)] | None = None
    """F10.7, for the global mean of NRLMSIS, which needs the extra `atmosphere`. Left out, the 1976 standard holds."""
    geomagnetic_index: Annotated[float, pydantic.Field(ge=0, le=400)] = _USUAL_AP
    """Ap, with the solar flux."""

    @pydantic.model_validator(mode="after")
    def _has_both_indices(self) -> Self:
        if self.solar_flux is None and self.geomagnetic_index != _USUAL_AP:
            raise InputError("geomagnetic_index needs a solar_flux: give one.")
        return self

    def acceleration(self, position: Expression, velocity: Expression, around: Surroundings) -> Expression:
        if around.body.name != "earth":
            raise InputError(f"drag knows the Earth's air alone. For that of {around.body.name}, write a Force.")
        wind = casadi.cross(casadi.DM([0, 0, atmosphere.ROTATION]), position) - velocity
        density = atmosphere.density(position, around.body.radius, self.solar_flux, self.geomagnetic_index)
        return density * self.drag_coefficient * self.area / self.mass / 2 * casadi.norm_2(wind) * wind


class RadiationPressure(Force):
    """That of sunlight on a sphere, but in the central body's shadow."""

    area: Positive[Annotated[float, Unit("m^2")]]
    """Facing the Sun."""
    mass: Positive[Mass]
    """The spacecraft's, taken to be constant."""
    reflectivity: Annotated[float, pydantic.Field(gt=0, le=2)] = 1.3
    """From 1 for a black surface to 2 for a mirror."""

    def acceleration(self, position: Expression, velocity: Expression, around: Surroundings) -> Expression:
        is_alone = around.body.name == "sun"
        from_sun = position if is_alone else position - around.position_of("sun")
        lit = 1 if is_alone or not around.body.radius else _sunlit(position, from_sun, around.body.radius)
        return lit * _SUNLIGHT * au**2 * self.reflectivity * self.area / self.mass * pull(from_sun)


def _sunlit(position: Expression, from_sun: Expression, radius: float) -> Expression:
    """The share of the Sun's disc that the body leaves uncovered, with a smooth penumbra."""
    sun = SUN.radius / casadi.norm_2(from_sun)
    body = casadi.atan2(radius, casadi.sqrt(casadi.fmax(casadi.sumsqr(position) - radius**2, 1.0)))
    apart = casadi.atan2(
        casadi.sqrt(casadi.sumsqr(casadi.cross(position, from_sun)) + 1), casadi.dot(position, from_sun)
    )
    edge = casadi.fmin(casadi.fmax((apart - casadi.fmax(body, sun)) / casadi.fmin(body, sun), -1), 1)
    return 1 - casadi.fmin(body / sun, 1) ** 2 * (2 - 3 * edge + edge**3) / 4


_BUILT_IN = dict(_registry)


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
    # A user's force takes a built-in one's name, unless the fields given are those of the built-in one alone.
    built_in = _BUILT_IN.get(name.lower(), kind)
    is_built_in = not fields.keys() <= kind.model_fields.keys() and fields.keys() <= built_in.model_fields.keys()
    return (built_in if is_built_in else kind).model_validate(fields)


def _each_once(forces: tuple[Force, ...]) -> tuple[Force, ...]:
    if twice := [force for index, force in enumerate(forces) if force in forces[:index]]:
        raise InputError(f"{twice[0]._name!r} is given twice: remove one.")
    return forces


_STORED = pydantic.PlainSerializer(lambda force: {"name": force._name, **stored_fields(force)}, when_used="json")
Forces = Annotated[
    tuple[Annotated[Force, pydantic.PlainValidator(_as_force), _STORED], ...], pydantic.AfterValidator(_each_once)
]
