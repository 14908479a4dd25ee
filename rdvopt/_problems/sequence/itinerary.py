"""What a sequence and a tour have in common: how a spacecraft may move from one target to the next."""

import datetime
import functools
import math
import re
from typing import Annotated, Any, Literal, Self

import pydantic

from rdvopt._arrays import Array, Expression
from rdvopt._epochs import Epoch
from rdvopt._errors import InfeasibleError, InputError
from rdvopt._files.motions import followed
from rdvopt._framework.problem import Problem
from rdvopt._inputs import Acceleration, Duration, Length, Mass, Name, NonNegative, Positive, Range
from rdvopt._missions.transfer.rules import MOST_BURNS, Rules
from rdvopt._models.bodies import SUN, Body, require_clear
from rdvopt._models.catalog import Catalog, timed_elements
from rdvopt._models.j2_legs import J2Legs
from rdvopt._models.legs import LambertLegs, LegModelField
from rdvopt._problems.sequence.pricing import PricedLeg
from rdvopt._problems.sequence.vehicle import Vehicle
from rdvopt._units import g0, time_unit


def _as_range(given: Any) -> Any:
    return given if isinstance(given, list | tuple) or getattr(given, "ndim", None) else (given, given)


def _flag_or_range(given: Any) -> Any:
    is_a_range = isinstance(given, list | tuple) or getattr(given, "ndim", None) or hasattr(given, "to_root_units")
    has_a_unit = isinstance(given, str) and re.search(r"\d.*[^\d.]", given)
    is_a_duration = has_a_unit or isinstance(given, datetime.timedelta)
    return (_STAY if is_a_range or is_a_duration else _FLAG).validate_python(given)


Stay = Annotated[Range[NonNegative[Duration]], pydantic.BeforeValidator(_as_range)]
InitialWait = Annotated[
    bool | tuple[float, float], pydantic.PlainValidator(_flag_or_range), pydantic.PlainSerializer(lambda given: given)
]
_STAY: Any = pydantic.TypeAdapter(Stay, config={"defer_build": True})
_FLAG: Any = pydantic.TypeAdapter(bool, config={"defer_build": True})
VEHICLE = ("mass", "dry_mass", "specific_impulse", "max_propellant", "mass_per_visit")


class Itinerary(Problem, abstract=True):
    body: Body = SUN
    """The central one."""
    encounter: Literal["rendezvous", "flyby"] = "rendezvous"
    """Whether the spacecraft matches each target's velocity, or only its position."""
    window: Range[Epoch]
    """From the earliest departure to the latest arrival."""
    flight_time: Annotated[Range[Positive[Duration]], pydantic.BeforeValidator(_as_range)]
    """The range for each leg."""
    initial_wait: InitialWait = False
    """Whether the first departure may be later than the start of the window; or the range for that wait."""
    stay: Stay = (0.0, 0.0)
    """At each target between the first and the last: a duration, or a range."""
    max_revolutions: NonNegative[int] | None = None
    """Whole revolutions on a leg. By default, as many as pay."""
    min_altitude: NonNegative[Length] = 0.0
    """Above the body's radius, all along each leg."""
    legs: LegModelField = LambertLegs
    """`lambert` (exact), `linear`, `j2`, or a `LegModel` of your own."""
    min_periapsis_radius: Positive[Length] | None = None
    """Of the osculating orbit, before and after every burn."""
    direction: Literal["prograde", "retrograde"] | None = None
    """Of Lambert arcs, about the z axis. By default each goes the way that its origin does."""
    target_motion: Literal["natural", "secular"] = "natural"
    """With j2 legs: as an object's file says, and else under J2; or with only its node and its periapsis turning."""
    burns: Annotated[int, pydantic.Field(ge=2, le=MOST_BURNS)] | None = None
    """With j2 legs: the most on one leg. Left out, as many as pay."""
    time_price: NonNegative[Acceleration] = 0.0
    """What time costs, from the start of the window to the last arrival, as in `"10 m/s/d"`."""
    visit_windows: dict[Name, Range[Epoch]] = pydantic.Field(default_factory=dict)
    """By object: when it may be reached. In a window with dates, durations count from its start."""
    mass: Positive[Mass] | None = None
    """At the start, for the propellant."""
    dry_mass: Positive[Mass] | None = None
    """In place of that: after the last visit."""
    specific_impulse: Positive[Duration] | None = None
    """With either mass."""
    max_propellant: Positive[Mass] | None = None
    """What the tanks hold."""
    mass_per_visit: NonNegative[Mass] = 0.0
    """What is left at each object, such as a kit."""

    @property
    def objective_unit(self) -> str:
        return "m/s"

    @pydantic.model_validator(mode="after")
    def _a_flyby_does_not_stay(self) -> Self:
        if self.encounter == "flyby" and self.stay[1]:
            raise InputError('stay: a flyby does not stop. Leave it out, or set encounter = "rendezvous".')
        return self

    @pydantic.model_validator(mode="after")
    def _suits_its_legs(self) -> Self:
        if any(each.dated and not self.window[0].dated for ends in self.visit_windows.values() for each in ends):
            raise InputError("visit_windows: it has dates, and the window has none.")
        if not issubclass(self.legs, J2Legs):
            for field in ("target_motion", "burns"):
                if self._is_given(field):
                    raise InputError(f'{field}: it is for legs = "j2". Set that, or leave it out.')
            return self
        if not self.body.j2 or self.body.name == "sun":
            raise InputError(f'legs: "j2" needs a body with a J2, and {self.body.name} has none. Set body = "earth".')
        if self.encounter == "flyby":
            raise InputError('encounter: legs = "j2" is for a rendezvous with each object.')
        for field in ("direction", "max_revolutions"):
            if self._is_given(field):
                raise InputError(f'{field}: it is for Lambert arcs, and not for legs = "j2". Leave it out.')
        return self

    @pydantic.model_validator(mode="after")
    def _is_a_whole_vehicle(self) -> Self:
        given = [field for field in VEHICLE if self._is_given(field)]
        if given and self.mass and self.dry_mass:
            raise InputError("mass and dry_mass: give one. With the dry mass, max_propellant limits the other.")
        if given and not vehicle_of(self):
            raise InputError(f"{given[0]}: the propellant needs a specific_impulse, and a mass or a dry_mass.")
        return self

    def _is_given(self, field: str) -> bool:
        """A subclass may have had a field of its own by that name before there was this one."""
        is_ours, default = _built_in_field(type(self), field)
        return is_ours and getattr(self, field) != default

    def price_of_leg(self, leg: PricedLeg) -> Expression:
        """What a `leg`, and the visit that it ends with, add to the objective in m/s. By default, its delta-v.

        Override it with one formula in CasADi's operations. The searches run it natively, and the model holds it.
        """
        return leg.delta_v

    @property
    def _is_estimated(self) -> bool:
        return issubclass(self.legs, J2Legs)

    def _track_names(self) -> list[str]:
        return ["1"] if self.window[0].dated else []


def span_of(rules: Itinerary) -> float:
    return rules.window[1].seconds - rules.window[0].seconds


def ground_of(rules: Itinerary) -> float:
    """The radius that no path may go below."""
    return rules.body.radius + (rules.min_altitude or 0.0)


def floor_of(rules: Itinerary) -> float:
    """The least distance from the body's centre, less rounding, so that a leg may leave a circle of just that."""
    return max(ground_of(rules), rules.min_periapsis_radius or 0.0) * (1 - 5e-8)


def first_wait_of(rules: Itinerary) -> tuple[float, float]:
    given = rules.initial_wait
    return given if isinstance(given, tuple) else (0.0, span_of(rules) if given else 0.0)


def vehicle_of(rules: Itinerary) -> Vehicle | None:
    if not (rules.specific_impulse and (mass := rules.mass or rules.dry_mass)):
        return None
    most = rules.max_propellant or math.inf
    return Vehicle(g0 * rules.specific_impulse, mass, bool(rules.mass), rules.mass_per_visit, most)


def rules_for_legs(rules: Itinerary) -> Rules:
    floor = ground_of(rules)
    return Rules(most_burns=rules.burns, floor=floor, min_periapsis=rules.min_periapsis_radius or 0.0)


def follow_the_files(rules: Itinerary, field: str) -> None:
    """Keep with a field's catalogue how its files say that the objects move, so that a result holds that too."""
    if issubclass(rules.legs, J2Legs) and rules.target_motion != "secular":
        rules.__dict__[field] = followed(getattr(rules, field), rules.body, rules.window)


def slack_of(rules: Itinerary, legs: int, stays: float) -> float:
    """The time that the window has to spare over the shortest flights and these stays."""
    needed, span = legs * rules.flight_time[0] + stays, span_of(rules)
    if needed > span * (1 + 1e-14):
        unit, name = time_unit(needed)
        short, lasts, takes = (f"{time / unit:.6g} {name}" for time in (needed - span, span, needed))
        raise InfeasibleError(
            f"The window is {short} too short: it lasts {lasts}, and the least flight_time for "
            f"{legs} leg{'s' * (legs > 1)}{', with the stays,' * bool(stays)} comes to {takes}."
        )
    return max(span - needed, 0.0)


def timed_and_clear(rules: Itinerary, catalog: Catalog, field: str) -> Array:
    """`timed_elements` from the start of the window, for orbits that are above the ground."""
    timed = timed_elements(catalog, rules.window[0], field, planets_at=span_of(rules) / 2)
    if (lowest := timed[:, 0].min(initial=math.inf)) < rules.body.radius:
        require_clear(rules.body, lowest, f"{field}: {catalog.names[timed[:, 0].argmin()]!r} (is the body right?)")
    return timed


@functools.lru_cache(maxsize=256)
def _built_in_field(problem: Any, field: str) -> tuple[bool, Any]:
    """Whether a class still has it as it was built in, and its default there."""
    built_in = next(kind for kind in problem.__mro__ if kind.__module__.startswith("rdvopt."))
    ours, theirs = (kind.__pydantic_fields__[field] for kind in (built_in, problem))
    return theirs.annotation == ours.annotation, ours.get_default(call_default_factory=True)
