"""The formation problem."""

import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
import pydantic

from rdvopt._algebra.model import Model
from rdvopt._arrays import Array
from rdvopt._epochs import Epoch
from rdvopt._errors import InputError
from rdvopt._files.ccsds_out import Track
from rdvopt._files.fields import InitialOrbit, body_of, one_orbit, window_of
from rdvopt._framework.plan import Optimum, Plan
from rdvopt._framework.problem import Problem
from rdvopt._framework.result import is_amended
from rdvopt._framework.search import Search
from rdvopt._framework.solution import Solution
from rdvopt._inputs import Duration, Inputs, Length, Name, NonNegative, Positive, Range, Speed
from rdvopt._missions.burns import Burns
from rdvopt._models.bodies import EARTH, Body, require_clear
from rdvopt._models.catalog import repeated
from rdvopt._models.dynamics import Dynamics, propagator
from rdvopt._models.forces import J2, Forces
from rdvopt._models.legs import period
from rdvopt._models.orbits import Orbit
from rdvopt._problems.formation import designs, flight
from rdvopt._problems.formation.plan import FormationPlan
from rdvopt._problems.formation.rules import Rules
from rdvopt._problems.formation.transcription import Transcription, transfers_in, typical_speed
from rdvopt._problems.formation.transfer import Transfer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ORBITS = 200
_MOST_BURNS = 40


class Flyer(Inputs):
    """A spacecraft of a formation. An orbit with no epoch holds at its own end of the window."""

    name: Name | None = None
    """By default its target's, or its number."""
    initial: Orbit | None = None
    """Left out, it starts on the injection orbit."""
    target: Orbit
    """Where it is to end."""


def _files_read(members: Any, info: pydantic.ValidationInfo) -> Any:
    """Here, and not in Flyer, since a file is read about the problem's body and at an end of its window."""
    if not isinstance(members, list | tuple):
        return members
    members, body = [dict(each) if isinstance(each, dict) else each for each in members], body_of(info)
    for row, member in enumerate(members):
        for end, field in enumerate(("initial", "target") if isinstance(member, dict) else ()):
            try:
                if (orbit := one_orbit(member.get(field), body, window_of(info, end))) is not member.get(field):
                    if body.name not in ("earth", "sun") and J2() in info.data.get("forces", ()):
                        raise InputError(
                            f"a file's axes are the Earth's, and j2 needs z along the pole of {body.name}."
                        )
                    member[field] = orbit
            except InputError as error:
                raise InputError(f"item {row}, {field}: {error}") from None
    return members


class Formation(Problem):
    """The impulsive burns that bring each spacecraft onto its target orbit within a window, for the least delta-v."""

    _varying_fields = ()

    body: Body = EARTH
    """The central one."""
    forces: Forces = ()
    """Any of `j2`, `sun`, `moon`, `earth` and your own. Left out, the motion is two-body."""
    window: Range[Epoch]
    """From the first burn allowed to the last."""
    spacecraft: Annotated[
        tuple[Flyer, ...], pydantic.Field(min_length=1, max_length=500), pydantic.BeforeValidator(_files_read)
    ]
    """Each with its initial orbit and its target."""
    injection: InitialOrbit | None = None
    """The orbit that the spacecraft start on together."""
    free_injection: bool = False
    """Whether that orbit is optimised too."""
    burns: Annotated[int, pydantic.Field(ge=1, le=_MOST_BURNS)] | None = None
    """At most, for each spacecraft. Left out, as many as pay."""
    equalize: NonNegative[Speed] | None = None
    """The most that two spacecraft's totals may differ by."""
    max_burn: Positive[Speed] | None = None
    """The size of any one burn."""
    min_spacing: NonNegative[Duration] | None = None
    """Between a spacecraft's burns. With `max_burn` it is by default a hundredth of an orbit or of the window."""
    min_altitude: NonNegative[Length] = 0.0
    """Above the body's radius, all along the way."""
    min_separation: Positive[Length] | None = None
    """Between any two spacecraft, once they have been this far apart."""
    transcription: Literal["impulses", "lambert"] = "impulses"
    """The unknowns beside the burns' times: their delta-v vectors, or, as in the paper, their positions."""

    @property
    def objective_unit(self) -> str:
        return "m/s"

    @pydantic.model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.window[0] == self.window[1]:
            raise InputError("window: it has no length. Make the end later than the start.")
        if twice := repeated(self._names):
            raise InputError(f"spacecraft: two are named {twice[0]!r}. Give each its own name.")
        for row, member in enumerate(self.spacecraft):
            if member.initial is None and not (self.injection or self.free_injection):
                raise InputError(
                    f"spacecraft.{row}.initial: it has no initial orbit. Give it one, or give an injection."
                )
            if member.initial and self.free_injection:
                raise InputError(f"spacecraft.{row}.initial: with a free injection all start together. Leave it out.")
        places = np.array([coast.target[:3] for coast in self._coasts])
        distances = np.linalg.norm(places - places[:, np.newaxis], axis=2)
        apart = distances[np.triu_indices(len(places), 1)].min(initial=np.inf)
        if apart < (self.min_separation or 0):
            raise InputError(f"min_separation: two of the targets are only {apart:.6g} m apart. Make it smaller.")
        return self

    def designs(self, search: Search) -> Iterable[Transcription]:
        return designs.designs(self._coasts, self._rules, search)

    def formulate(self, model: Model) -> None:
        self._design_for(model).formulate(model, self._coasts, self._rules)

    def fly(self, values: Optimum) -> FormationPlan:
        found = transfers_in(values, self._coasts)
        keeps_apart = bool(self._rules.spacing) or Optimum.of(values).is_amended
        tidy = [transfer.tidied(typical_speed(found), keeps_apart) for transfer in found]
        injected = 0.0 if self.injection or self.free_injection else None
        if self.injection and self.injection.epoch:
            injected = self.injection.epoch - self.window[0]
        return flight.plan(tidy, self._rules, self._dynamics, injected)

    def refine(self, design: Transcription, solution: Solution) -> Iterable[Transcription]:
        return designs.refinements(self._coasts, self._rules, design, solution)

    def draw(self, solution: Solution, figure: "Figure") -> None:
        from rdvopt._problems.formation.figure import draw

        draw(flight.transfers_of(solution.plan, self._coasts), solution.plan, figure)

    def tracks(self, solution: Solution) -> list[Track]:
        transfers = flight.transfers_of(solution.plan, self._coasts) if self.window[0].dated else []
        return [
            Track(each.name, self._dynamics, each.start, list(zip(*each.burns, strict=True)), each.span)
            for each in transfers
        ]

    def _is_beyond_search(self, solution: Solution) -> bool:
        """A small manoeuvre is all but linear, and there a primer that stays within one shows the global optimum."""
        return not is_amended(solution) and all(map(designs.is_best_of_all, solution.plan.spacecraft))

    def _objective_of(self, plan: Plan) -> float | None:
        return plan.delta_v

    def _global_search(self) -> str:
        return "a cone program for each spacecraft and, for a large manoeuvre, a scan of Lambert arcs"

    def _track_names(self) -> list[str]:
        return self._names if self.window[0].dated else []

    @property
    def _floor(self) -> float:
        return self.body.radius + self.min_altitude

    @property
    def _names(self) -> list[str]:
        return [member.name or member.target.name or str(row + 1) for row, member in enumerate(self.spacecraft)]

    @functools.cached_property
    def _rules(self) -> Rules:
        coast, spacing = self._coasts[0], self.min_spacing or 0.0
        if self.max_burn and not spacing:
            spacing = min(period(np.linalg.norm(coast.start[:3]), self.body.mu), coast.span) / 100
        most = self.burns
        if spacing and (fitting := int(coast.span / spacing) + 1) < (most or _MOST_BURNS):
            most = fitting
        return Rules(
            most_burns=most,
            max_burn=self.max_burn,
            spacing=spacing,
            floor=self._floor,
            separation=self.min_separation or 0.0,
            equalize=self.equalize,
            has_free_injection=self.free_injection,
            by_arcs=self.transcription == "lambert",
        )

    @functools.cached_property
    def _dynamics(self) -> Dynamics:
        return Dynamics(body=self.body, forces=self.forces, epoch=self.window[0])

    @functools.cached_property
    def _coasts(self) -> tuple[Transfer, ...]:
        """Each spacecraft with no burns yet."""
        span, motion = self.window[1] - self.window[0], propagator(self._dynamics)
        try:
            motion.signals(0.0, span)
        except InputError as error:
            raise InputError(f"window: {error}") from None
        targets = [
            self._state(member.target, span, f"spacecraft.{row}.target") for row, member in enumerate(self.spacecraft)
        ]
        if self.injection:
            shared = self._state(self.injection, 0.0, "injection")
        elif self.free_injection:
            shared = motion.coast(targets[0], span, np.zeros(1))[0]
        starts = [
            self._state(member.initial, 0.0, f"spacecraft.{row}.initial") if member.initial else shared
            for row, member in enumerate(self.spacecraft)
        ]
        return tuple(
            Transfer(motion, *each, span, Burns.of()) for each in zip(self._names, starts, targets, strict=True)
        )

    def _state(self, orbit: Orbit, time: float, field: str) -> Array:
        """At a time of the window, flown from the orbit's epoch under the problem's forces."""
        try:
            if orbit.planet:
                return np.concatenate(orbit.state(self.body, self.window[0] + time))
            elements, state = orbit.elements(self.body), np.concatenate(orbit.state(self.body))
            since = orbit.epoch - self.window[0] if orbit.epoch else time
            lap = period(elements.semimajor_axis, self.body.mu) if elements.eccentricity < 1 else np.inf
            if self.window[1] - self.window[0] > _MOST_ORBITS * lap or abs(time - since) > 100 * _MOST_ORBITS * lap:
                require_clear(self.body, elements.periapsis_radius, "its orbit")
                raise InputError(
                    f"the window is longer than the limit of {_MOST_ORBITS} orbits, or the epoch far from it."
                )
            state = propagator(self._dynamics).coast(state, since, np.array([time]))[0]
        except InputError as error:
            raise InputError(f"{field}: {error}") from None
        radius = float(np.nan_to_num(np.linalg.norm(state[:3])))
        require_clear(self.body, radius, field)
        if radius < self._floor:
            raise InputError(f"{field}: it is at an altitude of {radius - self.body.radius:.6g} m, below min_altitude.")
        return state
