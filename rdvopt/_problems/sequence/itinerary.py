"""What a sequence and a tour have in common: how a spacecraft may move from one target to the next."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic

from rdvopt._arrays import Array
from rdvopt._epochs import Epoch
from rdvopt._errors import InfeasibleError, InputError
from rdvopt._files.ccsds_out import Track
from rdvopt._framework.problem import Problem
from rdvopt._inputs import Duration, Length, NonNegative, Positive, Range
from rdvopt._models.bodies import SUN, Body, require_clear
from rdvopt._models.catalog import Catalog, planets_in, timed_elements
from rdvopt._models.dynamics import Dynamics
from rdvopt._problems.sequence.plan import SequencePlan
from rdvopt._units import time_unit


def _as_range(given: Any) -> Any:
    return given if isinstance(given, list | tuple) or getattr(given, "ndim", None) else (given, given)


Stay = Annotated[Range[NonNegative[Duration]], pydantic.BeforeValidator(_as_range)]


class Itinerary(Problem, abstract=True):
    body: Body = SUN
    """The central one."""
    encounter: Literal["rendezvous", "flyby"] = "rendezvous"
    """Whether the spacecraft matches each target's velocity, or only its position."""
    window: Range[Epoch]
    """From the earliest departure to the latest arrival."""
    flight_time: Annotated[Range[Positive[Duration]], pydantic.BeforeValidator(_as_range)]
    """The range for each leg."""
    initial_wait: bool = False
    """Whether the first departure may be later than the start of the window."""
    stay: Stay = (0.0, 0.0)
    """At each target between the first and the last: a duration, or a range."""
    max_revolutions: NonNegative[int] | None = None
    """Whole revolutions on a leg. By default, as many as pay."""
    min_altitude: NonNegative[Length] = 0.0
    """Above the body's radius, all along each leg."""

    @property
    def objective_unit(self) -> str:
        return "m/s"

    @pydantic.model_validator(mode="after")
    def _a_flyby_does_not_stay(self) -> Self:
        if self.encounter == "flyby" and self.stay[1]:
            raise InputError('stay: a flyby does not stop. Leave it out, or set encounter = "rendezvous".')
        return self

    def _track_names(self) -> list[str]:
        return ["1"] if self.window[0].dated else []


def span_of(rules: Itinerary) -> float:
    return rules.window[1].seconds - rules.window[0].seconds


def floor_of(rules: Itinerary) -> float:
    """The least distance from the body's centre, less rounding, so that a leg may leave a circle of just that."""
    return (rules.body.radius + (rules.min_altitude or 0.0)) * (1 - 5e-8)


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


def tracks_of(rules: Itinerary, catalog: Catalog, plan: SequencePlan) -> list[Track]:
    zero = rules.window[0]
    if not zero.dated or any(burn.frame != "inertial" for burn in plan.burns or ()):
        return []
    if planets_in(catalog):
        return list(_tracks_between_planets(rules, catalog, plan))
    start = np.concatenate(catalog[plan.visits[0].name].state(rules.body, zero))
    burns = [(burn.time, np.array(burn.delta_v)) for burn in plan.burns or ()]
    return [Track("1", Dynamics(body=rules.body, epoch=zero), start, burns, plan.visits[-1].time)]


def _tracks_between_planets(rules: Itinerary, catalog: Catalog, plan: SequencePlan) -> Iterator[Track]:
    """A planet carries a spacecraft off any one conic, so each flight from a rendezvous is a track of its own."""
    burns = plan.burns or ()
    is_flyby = rules.encounter == "flyby"
    for leg in range(1 if is_flyby else len(plan.visits) - 1):
        origin, end = plan.visits[leg], plan.visits[-1 if is_flyby else leg + 1]
        leaves = origin.departure or 0.0
        epoch = rules.window[0] + leaves
        own = [(burn.time - leaves, np.array(burn.delta_v)) for burn in (burns if is_flyby else burns[2 * leg :][:2])]
        start = np.concatenate(catalog[origin.name].state(rules.body, epoch))
        yield Track(f"leg {leg + 1}", Dynamics(body=rules.body, epoch=epoch), start, own, end.time - leaves)


def timed_and_clear(rules: Itinerary, catalog: Catalog, field: str) -> Array:
    """`timed_elements` from the start of the window, for orbits that are above the ground."""
    timed = timed_elements(catalog, rules.window[0], field, planets_at=span_of(rules) / 2)
    if (lowest := timed[:, 0].min(initial=math.inf)) < rules.body.radius:
        require_clear(rules.body, lowest, f"{field}: {catalog.names[timed[:, 0].argmin()]!r} (is the body right?)")
    return timed
