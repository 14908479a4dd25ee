"""An orbit as people give it."""

import math
from typing import Any, Literal, Self

import numpy as np
import pydantic

from rdvopt._arrays import Array
from rdvopt._epochs import Epoch, FreeEpoch, as_epoch
from rdvopt._errors import InputError, ModelError, suggest
from rdvopt._inputs import Angle, Inputs, Length, Name, NonNegative, Position, Positive, Velocity, validated
from rdvopt._models.bodies import EARTH, Body, require_clear
from rdvopt._models.elements import Elements, true_anomaly
from rdvopt._models.kepler import kepler
from rdvopt._models.planets import (
    PLANETS,
    planet_named,
    planet_series,
    planet_states,
    require_a_date,
    require_the_sun,
)
from rdvopt._models.provenance import Provenance

_PERIAPSIS, _APOAPSIS = ("periapsis_radius", "periapsis_altitude"), ("apoapsis_radius", "apoapsis_altitude")
_ANGLES = ("inclination", "raan", "argument_of_periapsis", "true_anomaly", "mean_anomaly")
_SHAPES = [
    {"position", "velocity"},
    {"altitude"},
    {"planet"},
    {"semimajor_axis"},
    {"semimajor_axis", "eccentricity"},
    *({low, other} for low in _PERIAPSIS for other in (*_APOAPSIS, "eccentricity")),
]
_SHAPE_FIELDS = frozenset().union(*_SHAPES)


class Orbit(Inputs):
    """An orbit by its elements, its apsides, the altitude of a circle, or a state. Angles left out are zero.

    Where a field takes an orbit, a planet's name will do.
    """

    name: Name | None = None
    """For results and messages."""
    epoch: Epoch | None = None
    """When the anomaly or the state holds."""
    semimajor_axis: Length | None = None
    """Negative for a hyperbola."""
    eccentricity: NonNegative[float] | None = None
    """With the semimajor axis or an apsis."""
    periapsis_radius: Positive[Length] | None = None
    """From the body's centre."""
    apoapsis_radius: Positive[Length] | None = None
    """Likewise."""
    periapsis_altitude: Length | None = None
    """Above the body's radius."""
    apoapsis_altitude: Length | None = None
    """Likewise."""
    altitude: Length | None = None
    """Of a circle."""
    inclination: Angle | None = None
    """To the plane of the x and y axes."""
    raan: Angle | None = None
    """The right ascension of the ascending node."""
    argument_of_periapsis: Angle | None = None
    """From that node."""
    true_anomaly: Angle | None = None
    """At the epoch."""
    mean_anomaly: Angle | None = None
    """In place of the true one."""
    position: Position | None = None
    """Inertial. With the velocity, in place of all the elements."""
    velocity: Velocity | None = None
    """Inertial."""
    planet: Literal["mercury", "venus", "earth", "mars", "jupiter", "saturn", "uranus", "neptune"] | None = None
    """In place of all the elements. It moves by ERFA's series, and not on one conic."""

    @pydantic.model_validator(mode="before")
    @classmethod
    def _by_name(cls, given: Any) -> Any:
        if isinstance(given, str):
            if not planet_named(given):
                raise InputError(f"there is no planet {given!r}. {suggest(given, PLANETS)}")
            given = {"planet": given}
        if isinstance(given, dict) and (planet := planet_named(given.get("planet"))):
            return given | {"planet": planet, "name": given.get("name") or planet}
        return given

    @pydantic.model_validator(mode="after")
    def _one_description(self) -> Self:
        given = {name for name, value in self.__dict__.items() if value is not None}
        if (shape := given & _SHAPE_FIELDS) not in _SHAPES:
            raise InputError(
                f"{' with '.join(sorted(shape)) or 'nothing'} does not fix an orbit. Give periapsis_radius and "
                "apoapsis_radius, or semimajor_axis and eccentricity, or altitude, or position and velocity."
            )
        if "position" in given and (angles := given.intersection(_ANGLES)):
            raise InputError(f"position and velocity already fix {min(angles)}: leave it out.")
        if self.planet and (angles := given.intersection(_ANGLES)):
            raise InputError(f"a planet has its own {min(angles)}: leave it out.")
        if {"true_anomaly", "mean_anomaly"} <= given:
            raise InputError("true_anomaly and mean_anomaly say the same thing: give one.")
        if abs(self.inclination or 0) > math.pi * (1 + 1e-12):
            raise InputError(f"an inclination of {self.inclination:g} rad is beyond 180 deg. Were degrees meant?")
        e = self.eccentricity or 0
        if self.semimajor_axis is not None and self.semimajor_axis * (1 - e) <= 0:
            raise InputError(
                f"an eccentricity of {e:g} does not go with this semimajor_axis, which is positive for an ellipse "
                "(eccentricity below 1) and negative for a hyperbola. For a parabola give periapsis_radius."
            )
        if e == 1 and self.mean_anomaly is not None:
            raise InputError("a parabola has no mean_anomaly: give true_anomaly.")
        if 1 + e * math.cos(self.true_anomaly or 0) <= 0:
            raise InputError("true_anomaly is beyond the asymptotes of this open orbit: bring it nearer to zero.")
        if any({low, high} == shape for low, high in zip(_PERIAPSIS, _APOAPSIS, strict=True)):
            self._conic(EARTH)  # whose radius makes no difference to their order
        return self

    @pydantic.model_serializer(mode="wrap")
    def _only_what_is_given(self, dump: Any) -> Any:
        return {name: value for name, value in dump(self).items() if value is not None}

    def elements(self, body: Body = EARTH) -> Elements:
        """The classical elements about a `body`, at the orbit's epoch. For a planet that is by default J2000."""
        if self.planet:
            return Elements.from_state(*self.state(body, self.epoch or "J2000"), body.mu)
        if self.position is not None and self.velocity is not None:
            return Elements.from_state(self.position, self.velocity, body.mu)
        periapsis, e = self._conic(body)
        anomaly = float(true_anomaly(self.mean_anomaly, e)) if self.mean_anomaly else self.true_anomaly
        angles = (self.inclination, self.raan, self.argument_of_periapsis, anomaly)
        return Elements(periapsis, e, *(angle or 0.0 for angle in angles))

    def state(self, body: Body = EARTH, at: Any = None, *, within: Any = None) -> tuple[Array, Array]:
        """Position and velocity in SI: at the orbit's epoch, or at another by two-body motion or a planet's series.

        Args:
            body: The central one.
            at: An epoch, or an epoch plus a symbol.
            within: The first and the last epoch that such a symbol can stand for. Only a planet needs it.
        """
        if self.planet:
            state = _planet_state(self.planet, body, self.epoch if at is None else at, within)
            return state[:3], state[3:]
        position, velocity = (
            self.elements(body).state(body.mu) if self.position is None else np.array([self.position, self.velocity])
        )
        if at is None:
            return position, velocity
        if self.epoch is None:
            raise InputError("The orbit has no epoch to be propagated from: give it one.")
        return kepler(position, velocity, as_epoch(at) - self.epoch, body.mu)

    @property
    def _provenance(self) -> tuple[Provenance, ...]:
        return self.__dict__.get("_read", ())

    def _read_from(self, provenance: tuple[Provenance, ...]) -> Self:
        """Note on a new orbit which file it came from. That is no part of its value."""
        if provenance:
            self.__dict__["_read"] = provenance
        return self

    def _conic(self, body: Body) -> tuple[float, float]:
        """The periapsis radius and the eccentricity, where the orbit is not given as a state."""
        e = self.eccentricity or 0.0
        if self.semimajor_axis is not None:
            return self.semimajor_axis * (1 - e), e
        if self.altitude is not None:
            return body.radius + self.altitude, 0.0
        low = self.periapsis_radius or body.radius + (self.periapsis_altitude or 0)
        if self.eccentricity is not None:
            return low, e
        high = self.apoapsis_radius or body.radius + (self.apoapsis_altitude or 0)
        if low > high:
            names = " is above ".join(name for name in (*_PERIAPSIS, *_APOAPSIS) if getattr(self, name) is not None)
            raise InputError(f"{names}, by {(low - high) / 1e3:.7g} km: swap them.")
        return low, (high - low) / (high + low or 1)


def _planet_state(planet: str, body: Body, at: Any, within: Any) -> Any:
    require_the_sun(planet, body)
    if at is None:
        raise InputError(f"Where {planet} is depends on the date: give one.")
    when = as_epoch(at)
    require_a_date(planet, when.zero if isinstance(when, FreeEpoch) else when)
    if isinstance(when, Epoch):
        return planet_states(planet, when.seconds)
    if within is None:
        raise ModelError(f"At a free epoch, {planet} needs the range of dates too: give within=(first, last).")
    first, last = map(Epoch, within)
    return planet_series(planet, first, 0.0, last - first).expression(when - first)


def as_orbit(given: Any, field: str) -> Orbit:
    """From an orbit, its fields or a planet's name."""
    try:
        return given if isinstance(given, Orbit) else validated(lambda: Orbit.model_validate(given))
    except InputError as error:
        raise InputError(f"{field}: {error}") from None


def closed_and_clear(orbit: Orbit, body: Body, field: str) -> Elements:
    """The elements, for a problem that needs an ellipse above the ground. `field` names this orbit in errors."""
    try:
        elements = orbit.elements(body)
    except InputError as error:
        raise InputError(f"{field}: {error}") from None
    sizes = (*_PERIAPSIS, "altitude", "semimajor_axis", "position", "planet")
    given = next(name for name in sizes if getattr(orbit, name) is not None)
    require_clear(body, elements.periapsis_radius, f"{field}.{given}")
    if elements.eccentricity >= 1:
        raise InputError(f"{field}: the eccentricity is {elements.eccentricity:.6g}; give a closed orbit, below 1.")
    return elements
