"""Central bodies."""

from typing import Any

import pydantic

from rdvopt._errors import InputError, suggest
from rdvopt._inputs import GravitationalParameter, Inputs, Length, Name, NonNegative, Positive, plain_key

# Gravitational parameter (m^3/s^2; with its moons from Mars outward), equatorial radius (m), and J2 at that radius.
KNOWN_BODIES = {
    "sun": (1.32712440018e20, 695_700e3, 0.0),
    "mercury": (2.2031868551e13, 2440.53e3, 5.03e-5),
    "venus": (3.24858592e14, 6051.8e3, 4.458e-6),
    "earth": (3.986004418e14, 6378.137e3, 1.08262668e-3),
    "moon": (4.9028001e12, 1737.4e3, 2.033e-4),
    "mars": (4.2828375816e13, 3396.19e3, 1.96045e-3),
    "jupiter": (1.267127641e17, 71_492e3, 1.46966e-2),
    "saturn": (3.79405848418e16, 60_268e3, 16290.71e-6 * (60_330 / 60_268) ** 2),
    "uranus": (5.7945564e15, 25_559e3, 3510.68e-6),
    "neptune": (6.83652710058e15, 24_764e3, 3408.43e-6 * (25_225 / 24_764) ** 2),
}
# The altitude (m) below which air brings a spacecraft down within about an orbit: roughly the entry interface.
_ATMOSPHERES = {"venus": 160e3, "earth": 122e3, "mars": 125e3} | dict.fromkeys(
    ("jupiter", "saturn", "uranus", "neptune"), 450e3
)


class Body(Inputs):
    """A central body. A field takes a known one by name, a known one with other constants, or your own."""

    name: Name
    """For messages and files."""
    mu: Positive[GravitationalParameter]
    """The gravitational parameter."""
    radius: NonNegative[Length] = 0.0
    """The equatorial radius, which no path may go below."""
    j2: float = 0.0
    """The second zonal harmonic."""

    @pydantic.model_validator(mode="before")
    @classmethod
    def _fill_in_known(cls, given: Any) -> Any:
        fields = {"name": given} if isinstance(given, str) else given
        if isinstance(fields, dict):
            fields = {key if plain_key(key) in fields else plain_key(key): value for key, value in fields.items()}
        if not isinstance(fields, dict) or not isinstance(fields.get("name"), str):
            return fields
        name = fields["name"].strip().lower()
        if name in KNOWN_BODIES:
            mu, radius, j2 = KNOWN_BODIES[name]
            return {"mu": f"{mu!r} m^3/s^2", "radius": f"{radius!r} m", "j2": j2} | fields | {"name": name}
        if "mu" not in fields:
            raise InputError(
                f"there is no body {fields['name']!r}. {suggest(name, KNOWN_BODIES)} Your own needs its mu."
            )
        return fields


SUN, MERCURY, VENUS, EARTH, MOON, MARS, JUPITER, SATURN, URANUS, NEPTUNE = (
    Body.model_validate(name) for name in KNOWN_BODIES
)


def require_clear(body: Body, radius: float, field: str) -> None:
    if radius < body.radius or radius <= 0:
        in_metres = body.radius < radius * 1e3 and radius < body.radius / 50
        fix = "Were kilometres given as metres?" if in_metres else "Raise it: a radius counts from the centre."
        raise InputError(
            f"{field}: a radius of {radius / 1e3:.7g} km is underground, "
            f"since the radius of {body.name} is {body.radius / 1e3:.7g} km. {fix}"
        )


def top_of_the_air(body: Body) -> float:
    """In metres from the centre; 0 where there is none."""
    return body.radius + _ATMOSPHERES[body.name] if body.name in _ATMOSPHERES else 0.0


def as_body(given: Body | str) -> Body:
    return given if isinstance(given, Body) else Body(name=given)  # type: ignore[call-arg]
