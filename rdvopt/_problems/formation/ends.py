"""From the spacecraft as they are given, to their states at the two ends of the window."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import erfa.ufunc as erfa
import numpy as np

from rdvopt._arrays import Array, StatesAt
from rdvopt._epochs import J2000
from rdvopt._errors import InputError, suggest, within
from rdvopt._missions.burns import Burns
from rdvopt._missions.courses import Coasting, Planet, course_along
from rdvopt._missions.offsets import beside
from rdvopt._missions.transfer.clearances import Bystander
from rdvopt._missions.transfer.tariff import Capture, Tariff
from rdvopt._missions.transfer.transfer import MOST_REVOLUTIONS, Engine, Transfer, revolutions_of, too_long
from rdvopt._models.atmosphere import ROTATION
from rdvopt._models.bodies import as_body, require_clear
from rdvopt._models.dynamics import Dynamics, propagator
from rdvopt._models.local_frames import rtn_axes
from rdvopt._models.orbits import Orbit
from rdvopt._problems.formation.flyers import Flyer, GeostationarySlot, RelativeTarget
from rdvopt._units import day, g0

_FAR = 20  # times MOST_REVOLUTIONS, for an orbit that is soon left, or from an orbit's epoch to the window


@dataclass(frozen=True, eq=False)
class Ends:
    members: Sequence[Flyer]
    names: Sequence[str]
    dynamics: Dynamics
    span: float
    floor: float

    @functools.cached_property
    def bystanders(self) -> tuple[Bystander, ...]:
        return tuple(
            Bystander(name, self._course(initial, f"spacecraft.{row}.initial"))
            for row, (name, member) in enumerate(zip(self.names, self.members, strict=True))
            if member.passive and (initial := self._initial(row))
        )

    def coasts(self, injection: Orbit | None) -> tuple[Transfer, ...]:
        """Each spacecraft that burns, with no burns yet. With no injection, they share a target's orbit."""
        motion, coasts = propagator(self.dynamics), []
        shared = self._state(injection, 0.0, "injection") if injection else None
        for row, member in enumerate(self.members):
            if member.passive:
                continue
            initial, target = self._initial(row), self._target(row, ())
            if shared is None and not initial:
                shared = motion.coast(target, self.span, np.zeros(1))[0]
            start = self._state(initial, 0.0, f"spacecraft.{row}.initial") if initial else shared
            assert start is not None
            if (least := min(map(self._revolutions, (start, target)))) > MOST_REVOLUTIONS:
                raise InputError(f"window: {too_long(least)}")
            has_free_phase = bool(getattr(member.target, "free_phase", None))
            planets = self._planet(member.initial), self._planet(member.target)
            coasts.append(
                Transfer(
                    motion,
                    self.names[row],
                    start,
                    target,
                    self.span,
                    Burns.of(),
                    has_free_phase,
                    *planets,
                    _tariff(member),
                    _engine(member),
                )
            )
        return tuple(coasts)

    def _initial(self, row: int) -> Orbit | None:
        if not isinstance(given := self.members[row].initial, GeostationarySlot):
            return given
        position, velocity = np.split(self._geostationary(given.longitude, 0.0, f"spacecraft.{row}.initial"), 2)
        return Orbit(position=position, velocity=velocity)

    def _target(self, row: int, followers: tuple[int, ...]) -> Array:
        """The `followers` are relative to it."""
        member, field = self.members[row], f"spacecraft.{row}.target"
        if member.passive:
            states = dict(self.bystanders)[self.names[row]]
            return states(np.array([self.span]))[0]
        if isinstance(member.target, Orbit):
            return self._state(member.target, self.span, field)
        if isinstance(member.target, GeostationarySlot):
            return self._clear(self._geostationary(member.target.longitude, self.span, field), field)
        assert isinstance(member.target, RelativeTarget)
        name, field = member.target.relative_to, f"{field}.relative_to"
        if name not in self.names:
            raise InputError(f"{field}: there is no spacecraft {name!r}. {suggest(name, self.names)}")
        if (other := self.names.index(name)) in (*followers, row):
            raise InputError(f"{field}: {name!r} leads back to this spacecraft. One of them needs an orbit.")
        if getattr(self.members[other].target, "free_phase", None):
            raise InputError(f"{field}: where {name!r} ends is not known, since its phase is free.")
        there = self._target(other, (*followers, row))
        moving = np.r_[0, 0, 0, member.target.velocity @ rtn_axes(there[:3], there[3:])]
        return self._clear(beside(there, np.array(member.target.position)) + moving, f"spacecraft.{row}.target")

    def _geostationary(self, longitude: float, time: float, field: str) -> Array:
        body, epoch = self.dynamics.body, self.dynamics.epoch + time
        if body.name != "earth" or not epoch.dated:
            raise InputError(f"{field}: a longitude needs the Earth for the body, and a window with dates.")
        radius = (body.mu / ROTATION**2) ** (1 / 3)
        radius *= 1 + propagator(self.dynamics).j2 / 2 * (body.radius / radius) ** 2
        utc = erfa.taiutc(*erfa.tttai(J2000, epoch.seconds / day)[:2])[:2]  # which is UT1 to 0.004 degrees
        fixed = erfa.rz(longitude, erfa.c2t06a(J2000, epoch.seconds / day, *utc, 0.0, 0.0))
        return radius * np.r_[fixed[0], ROTATION * fixed[1]]

    def _planet(self, orbit: object) -> StatesAt | None:
        if isinstance(orbit, Orbit) and orbit.planet:
            return course_along(orbit, self.dynamics, self.span, None).states
        return None

    def _course(self, orbit: Orbit, field: str) -> StatesAt:
        """A passive spacecraft's."""
        try:
            course = course_along(orbit, self.dynamics, self.span, 0.0)
        except InputError as error:
            raise within(field, error) from None
        if not isinstance(course, Coasting):
            return course.states
        course = replace(course, state=self._state(orbit, 0.0, field), since=0.0)
        times = np.linspace(0, self.span, 100 + int(20 * self._revolutions(course.state)))
        is_aloft = np.linalg.norm(course.states(times)[:, :3], axis=1) >= self.dynamics.body.radius
        if not is_aloft.all():
            raise InputError(f"{field}: it meets the ground about {times[is_aloft.argmin()]:.0f} s into the window.")
        return course.states

    @property
    def warnings(self) -> list[str]:
        return [
            f"Passive spacecraft {name} is flown under the forces from one state. To follow an ephemeris or an element "
            "set, give its initial orbit as { file = ... }, in a window with dates."
            for name, member in zip(self.names, self.members, strict=True)
            if member.passive
            and isinstance(member.initial, Orbit)
            and not getattr(member.initial, "ephemeris", None)
            and any(each.is_moving for each in member.initial._provenance)
        ]

    def _state(self, orbit: Orbit, time: float, field: str) -> Array:
        """At a time of the window, flown from the orbit's epoch under the problem's forces."""
        try:
            course = course_along(orbit, self.dynamics, self.span, time)
            if isinstance(course, Planet):
                if any(force._name == course.name for force in self.dynamics.forces):
                    raise InputError(
                        f"a spacecraft at the centre of {course.name} cannot feel its pull: drop that force."
                    )
                return course.states(np.array([time]))[0]
            if isinstance(course, Coasting):
                self._require_within_reach(orbit, course, time)
            state = course.states(np.array([time]))[0]
        except InputError as error:
            raise within(field, error) from None
        return self._clear(state, field)

    def _require_within_reach(self, orbit: Orbit, course: Coasting, time: float) -> None:
        held = self._revolutions(course.state)
        if held * max(abs(time - course.since) / self.span, 1) > _FAR * MOST_REVOLUTIONS:
            require_clear(self.dynamics.body, orbit.elements(self.dynamics.body).periapsis_radius, "its orbit")
            raise InputError(too_long(held) if held > MOST_REVOLUTIONS else "its epoch is too far from the window.")

    def _clear(self, state: Array, field: str) -> Array:
        body, radius = self.dynamics.body, float(np.linalg.norm(state[:3]))
        if math.isnan(radius):
            raise InputError(f"{field}: it meets the body between its epoch and the window.")
        require_clear(body, radius, field)
        if radius < self.floor * (1 - 1e-12):
            raise InputError(f"{field}: it is at an altitude of {radius - body.radius:.6g} m, below min_altitude.")
        return state

    def _revolutions(self, state: Array) -> float:
        return revolutions_of(state, self.span, self.dynamics.body.mu)


def _tariff(member: Flyer) -> Tariff:
    launch = None if member.launch_energy is None else math.sqrt(member.launch_energy)
    if not (member.capture and isinstance(member.target, Orbit) and member.target.planet):
        return Tariff(launch)
    planet, orbit = as_body(member.target.planet), member.capture
    periapsis = planet.radius + orbit.periapsis_altitude
    apoapsis = planet.radius + (orbit.apoapsis_altitude or orbit.periapsis_altitude)
    escape = math.sqrt(2 * planet.mu / periapsis)
    return Tariff(launch, Capture(escape, escape * math.sqrt(apoapsis / (periapsis + apoapsis))))


def _engine(member: Flyer) -> Engine | None:
    return Engine(member.mass, g0 * member.specific_impulse) if member.mass and member.specific_impulse else None
