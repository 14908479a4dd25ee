"""A formation's spacecraft and their targets, as they are given."""

import math
from typing import Annotated, Any, Self

import pydantic

from rdvopt._epochs import Epoch
from rdvopt._errors import InputError
from rdvopt._files.fields import body_of, one_orbit, window_of, with_its_ephemeris
from rdvopt._inputs import (
    CLASS,
    Angle,
    Duration,
    Inputs,
    Length,
    Mass,
    Name,
    NonNegative,
    Position,
    Positive,
    Unit,
    Velocity,
    plain_key,
)
from rdvopt._models.bodies import Body
from rdvopt._models.end_orbits import EndOrbit, with_its_axes
from rdvopt._models.orbits import Orbit

_FLAGS = ("mean", "free_phase")


class RelativeTarget(Inputs):
    """A place beside another spacecraft at the end of the window, in its radial, along-track and normal axes."""

    relative_to: Name
    """That spacecraft's name."""
    position: Position = (0.0, 0.0, 0.0)
    """From it."""
    velocity: Velocity = (0.0, 0.0, 0.0)
    """As seen in those turning axes."""


class GeostationarySlot(Inputs):
    """At rest over the true equator of date, at its own end of the window."""

    longitude: Annotated[Angle, pydantic.Field(ge=-math.tau, le=math.tau)]
    """East of Greenwich."""


class CaptureOrbit(Inputs):
    """About the planet that a spacecraft goes to. It brakes at the periapsis."""

    periapsis_altitude: NonNegative[Length]
    """Above the planet's radius."""
    apoapsis_altitude: NonNegative[Length] | None = None
    """Left out, the orbit is a circle."""

    @pydantic.model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.apoapsis_altitude is not None and self.apoapsis_altitude < self.periapsis_altitude:
            raise InputError("periapsis_altitude is above apoapsis_altitude: swap them.")
        return self


def _of_its_kind(given: Any) -> Any:
    """A table's keys say which."""
    if given is None or isinstance(given, Orbit | RelativeTarget | GeostationarySlot):
        return with_its_axes(given)
    keys = {plain_key(str(key)) for key in given} if isinstance(given, dict) else set()
    kinds: dict[str, type[Inputs]] = {"relative_to": RelativeTarget, "longitude": GeostationarySlot}
    kinds |= dict.fromkeys(EndOrbit.model_fields.keys() - Orbit.model_fields.keys(), EndOrbit)
    kind = next((kind for key, kind in kinds.items() if key in keys), Orbit)
    if CLASS in keys and isinstance(given[CLASS], type) and not issubclass(given[CLASS], kind):
        given = {key: value for key, value in given.items() if key != CLASS}
    return kind.model_validate(given)


_BY_ITS_KEYS = pydantic.PlainValidator(_of_its_kind)
_AS_IT_IS = pydantic.PlainSerializer(lambda given, info: given and given.model_dump(mode=info.mode))


class Flyer(Inputs):
    """A spacecraft of a formation. An orbit with no epoch holds at its own end of the window."""

    name: Name | None = None
    """By default its target's, or its number."""
    initial: Annotated[Orbit | GeostationarySlot | None, _BY_ITS_KEYS, _AS_IT_IS] = None
    """Left out, it starts on the injection orbit. An orbit, which may say `mean`; or a `longitude`."""
    target: Annotated[Orbit | RelativeTarget | GeostationarySlot | None, _BY_ITS_KEYS, _AS_IT_IS] = None
    """An orbit, which may say `mean` or `free_phase`; a `position` `relative_to` another; or a `longitude`."""
    passive: pydantic.StrictBool = False
    """Whether it only follows its initial orbit: by the file's ephemeris or element set, or else under the forces."""
    mass: Positive[Mass] | None = None
    """At the start, for the propellant."""
    specific_impulse: Positive[Duration] | None = None
    """With the mass."""
    launch_energy: NonNegative[Annotated[float, Unit("m^2/s^2")]] | None = None
    """From a planet: the C3 that a launcher gives for nothing."""
    capture: CaptureOrbit | None = None
    """At a planet: its `periapsis_altitude`, and an `apoapsis_altitude`."""

    @pydantic.model_validator(mode="after")
    def _fits_together(self) -> Self:
        if isinstance(self.initial, RelativeTarget):
            raise InputError("initial: it has to be an orbit or a longitude. Only a target can be relative.")
        if getattr(self.initial, "free_phase", None):
            raise InputError("initial: only a target can have a free_phase.")
        if self.passive:
            if not self.initial:
                raise InputError("initial: a passive spacecraft needs its own orbit. Give it one.")
            for field in ("target", "mass", "specific_impulse", "launch_energy", "capture"):
                if getattr(self, field) is not None:
                    raise InputError(f"{field}: a passive spacecraft does not burn. Leave it out.")
        elif not self.target:
            raise InputError("target: this field is required: add it, or set passive = true.")
        if (self.mass is None) != (self.specific_impulse is None):
            raise InputError("mass and specific_impulse go together: give both.")
        if self.launch_energy is not None and not getattr(self.initial, "planet", None):
            raise InputError('launch_energy: it needs a planet to leave, as in initial = "earth".')
        if self.capture and not getattr(self.target, "planet", None):
            raise InputError('capture: it needs a planet to arrive at, as in target = "mars".')
        if getattr(self.target, "planet", None) and getattr(self.target, "free_phase", None):
            raise InputError("target: a planet has its own phase. Leave out free_phase.")
        return self


def with_files_read(members: Any, info: pydantic.ValidationInfo) -> Any:
    """Here, and not in Flyer, since a file is read about the problem's body and at an end of its window."""
    if not isinstance(members, list | tuple):
        return members
    members = [dict(each) if isinstance(each, dict) else each for each in members]
    for row, member in enumerate(members):
        keys = {plain_key(str(key)): key for key in member} if isinstance(member, dict) else {}
        for end, field in enumerate(("initial", "target")):
            if field not in keys:
                continue
            try:
                if member.get(keys.get("passive")) is True:
                    member[keys[field]] = with_its_ephemeris(
                        member[keys[field]], body_of(info), window_of(info), window_of(info, 1)
                    )
                member[keys[field]] = _read(member[keys[field]], body_of(info), window_of(info, end))
            except InputError as error:
                raise InputError(f"item {row}, {field}: {error}") from None
    return members


def _read(given: Any, body: Body, when: Epoch | None) -> Any:
    if not (isinstance(given, dict) and given.keys() & _FLAGS and given.keys() & {"file", "table"}):
        return one_orbit(given, body, when)
    if given.get("mean"):
        raise InputError("mean is for elements that are typed out. Those of an element set are converted anyway.")
    orbit = one_orbit({key: value for key, value in given.items() if key not in _FLAGS}, body, when)
    return EndOrbit.of(orbit, free_phase=given.get("free_phase"))
