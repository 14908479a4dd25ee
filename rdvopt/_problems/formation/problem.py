"""The formation problem."""

import dataclasses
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
from rdvopt._files.fields import OneOrbit, body_of, one_orbit, window_of
from rdvopt._inputs import Duration, Inputs, Length, Name, NonNegative, Positive, Range, Speed
from rdvopt._models.bodies import EARTH, Body
from rdvopt._models.catalog import repeated
from rdvopt._models.dynamics import Dynamics
from rdvopt._models.forces import J2, Forces
from rdvopt._models.legs import period
from rdvopt._models.orbits import Orbit
from rdvopt._problems.formation import flight, stages
from rdvopt._problems.formation.clearances import Pass
from rdvopt._problems.formation.convex import Limits
from rdvopt._problems.formation.plan import FormationPlan
from rdvopt._problems.formation.transcription import Transcription
from rdvopt._problems.formation.voyage import Voyage
from rdvopt._problems.plan import Optimum
from rdvopt._problems.problem import Problem, Values
from rdvopt._problems.solution import Solution
from rdvopt._solvers.base import Solver
from rdvopt._solvers.run import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ORBITS = 200


class Flyer(Inputs):
    """A spacecraft of a formation. An orbit with no epoch holds at its own end of the window."""

    name: Name | None = None
    initial: Orbit | None = None
    """Left out, it starts on the injection orbit."""
    target: Orbit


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

    body: Body = EARTH
    forces: Forces = ()
    """Any of `j2`, `sun`, `moon`, `earth` and your own. Left out, the motion is two-body."""
    window: Range[Epoch]
    spacecraft: Annotated[
        tuple[Flyer, ...], pydantic.Field(min_length=1, max_length=500), pydantic.BeforeValidator(_files_read)
    ]
    injection: OneOrbit | None = None
    """The orbit that the spacecraft start on together."""
    free_injection: bool = False
    """Whether that orbit is optimised too."""
    burns: Annotated[int, pydantic.Field(ge=1, le=40)] | None = None
    """At most, for each spacecraft. Left out, as many as pay."""
    equalize: NonNegative[Speed] | None = None
    """The most that two spacecraft's totals may differ by."""
    max_burn: Positive[Speed] | None = None
    min_spacing: NonNegative[Duration] | None = None
    """Between a spacecraft's burns. With `max_burn` it is by default a hundredth of an orbit or of the window."""
    min_altitude: NonNegative[Length] = 0.0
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

    def solve(self, solver: str | Solver = "ipopt", *, start: Solution | Values | None = None) -> Solution:
        """The number of burns is chosen on the way, so a `start` is not used."""
        return dataclasses.replace(stages.solve(self, solver), _source=self)

    def formulate(self, model: Model) -> None:
        self._transcription.formulate(model)

    def guesses(self) -> Iterable[Values]:
        return [{}]  # the variables' own guesses are the seeds

    def fly(self, values: Optimum) -> FormationPlan:
        transcription = self._transcription
        voyages = zip(transcription.voyages(values), transcription.models, strict=True)
        return flight.plan(
            self,
            [
                voyage.tidied(model.whitening, transcription.speed, bool(self._limits.spacing))
                for voyage, model in voyages
            ],
        )

    def draw(self, solution: Solution, figure: "Figure") -> None:
        from rdvopt._problems.formation.figure import draw

        draw(self, solution.plan, figure)

    def _track_names(self) -> list[str]:
        return [each.name or str(row + 1) for row, each in enumerate(self.spacecraft) if self.window[0].dated]

    def tracks(self, solution: Solution) -> list[Track]:
        voyages = self._voyages_of(solution.plan) if self.window[0].dated else []
        return [
            Track(each.name, each.dynamics, each.start, list(zip(each.times, each.burns, strict=True)), each.span)
            for each in voyages
        ]

    def _voyages_of(self, plan: FormationPlan) -> list[Voyage]:
        voyages = []
        for coast, member in zip(self._coasts, plan.spacecraft, strict=True):
            burns = [burn for burn in plan.burns if burn.spacecraft == member.name]
            started = dataclasses.replace(coast, start=np.r_[member.start.position, member.start.velocity])
            voyages.append(
                started.making(np.array([burn.time for burn in burns]), np.array([burn.delta_v for burn in burns]))
            )
        return voyages

    def _is_too_close(self, near: Pass) -> bool:
        least = self._floor if near.other is None else self.min_separation or 0
        return near.distance < least * (1 - 1e-9) and (near.other is None or near.time > 0)

    @property
    def _floor(self) -> float:
        return self.body.radius + self.min_altitude

    @property
    def _names(self) -> list[str]:
        return [member.name or member.target.name or str(row + 1) for row, member in enumerate(self.spacecraft)]

    @functools.cached_property
    def _limits(self) -> Limits:
        coast = self._coasts[0]
        usual = min(period(np.linalg.norm(coast.start[:3]), self.body.mu), coast.span) / 100 if self.max_burn else 0.0
        spacing = self.min_spacing or usual
        fitting = int(coast.span / spacing) + 1 if spacing else None
        return Limits(
            min(self.burns, fitting or self.burns) if self.burns else fitting if fitting and fitting < 40 else None,
            self.max_burn,
            spacing,
        )

    @functools.cached_property
    def _dynamics(self) -> Dynamics:
        return Dynamics(body=self.body, forces=self.forces, epoch=self.window[0])

    @functools.cached_property
    def _coasts(self) -> tuple[Voyage, ...]:
        """Each spacecraft with no burns yet."""
        span, dynamics = self.window[1] - self.window[0], self._dynamics
        try:
            dynamics._signals(0.0, span)
        except InputError as error:
            raise InputError(f"window: {error}") from None
        targets = [
            self._state(member.target, span, f"spacecraft.{row}.target") for row, member in enumerate(self.spacecraft)
        ]
        if self.injection:
            shared = self._state(self.injection, 0.0, "injection")
        elif self.free_injection:
            shared = dynamics._flown(targets[0], span, np.zeros(1), False)[0]
        starts = [
            self._state(member.initial, 0.0, f"spacecraft.{row}.initial") if member.initial else shared
            for row, member in enumerate(self.spacecraft)
        ]
        return tuple(
            Voyage(dynamics, *each, span, np.zeros(0), np.zeros((0, 3)))
            for each in zip(self._names, starts, targets, strict=True)
        )

    def _state(self, orbit: Orbit, time: float, field: str) -> Array:
        """At a time of the window, flown from the orbit's epoch under the problem's forces."""
        try:
            elements, state = orbit.elements(self.body), np.concatenate(orbit.state(self.body))
            since = orbit.epoch - self.window[0] if orbit.epoch else time
            lap = period(elements.semimajor_axis, self.body.mu) if elements.eccentricity < 1 else np.inf
            if self.window[1] - self.window[0] > _MOST_ORBITS * lap or abs(time - since) > 100 * _MOST_ORBITS * lap:
                self.body._require_clear(elements.periapsis_radius, "its orbit")
                raise InputError(
                    f"the window is longer than the limit of {_MOST_ORBITS} orbits, or the epoch far from it."
                )
            state = self._dynamics._flown(state, since, np.array([time]), False)[0]
        except InputError as error:
            raise InputError(f"{field}: {error}") from None
        radius = float(np.nan_to_num(np.linalg.norm(state[:3])))
        self.body._require_clear(radius, field)
        if radius < self._floor:
            raise InputError(f"{field}: it is at an altitude of {radius - self.body.radius:.6g} m, below min_altitude.")
        return state

    @functools.cached_property
    def _transcription(self) -> Transcription:
        return stages.seeded(self, Run("ipopt"))

    def _posed(self, transcription: Transcription) -> Self:
        return self._holding(_transcription=transcription)
