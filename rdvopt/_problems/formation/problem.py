"""The formation problem."""

import functools
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
import pydantic

from rdvopt._algebra.model import Model
from rdvopt._epochs import Epoch
from rdvopt._errors import InputError
from rdvopt._files.ccsds_out import Track
from rdvopt._files.fields import InitialOrbit
from rdvopt._framework.plan import Optimum, Plan
from rdvopt._framework.problem import Problem
from rdvopt._framework.result import is_amended
from rdvopt._framework.search import Search
from rdvopt._framework.solution import Solution
from rdvopt._inputs import Duration, Length, NonNegative, Positive, Range, Speed
from rdvopt._missions.flight.fleets import fly_together
from rdvopt._missions.transfer import refinement
from rdvopt._missions.transfer.calibration import secular_of
from rdvopt._missions.transfer.fleet import Fleet
from rdvopt._missions.transfer.plan import FormationPlan, State
from rdvopt._missions.transfer.rules import MOST_BURNS, Rules, pauses_of
from rdvopt._missions.transfer.transcription import Transcription
from rdvopt._missions.transfer.transfer import Transfer
from rdvopt._models.bodies import EARTH, Body
from rdvopt._models.catalog import repeated
from rdvopt._models.dynamics import Dynamics, KernelFile, propagator
from rdvopt._models.forces import Forces
from rdvopt._problems.formation.ends import Ends
from rdvopt._problems.formation.flyers import Flyer, with_files_read

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Formation(Problem):
    """The impulsive burns that bring each spacecraft onto its target orbit within a window, for the least delta-v."""

    _varying_fields = ()

    body: Body = EARTH
    """The central one."""
    forces: Forces = ()
    """Any of `j2`, `sun`, `moon`, the planets, `drag`, `radiation-pressure` and your own. By default, none."""
    kernel: KernelFile | None = None
    """A SPICE kernel that places the Sun, the Moon and the planets, in place of ERFA's series."""
    window: Range[Epoch]
    """From the first burn allowed to the last."""
    spacecraft: Annotated[
        tuple[Flyer, ...], pydantic.Field(min_length=1, max_length=500), pydantic.BeforeValidator(with_files_read)
    ]
    """Each with its initial orbit and its target."""
    injection: InitialOrbit | None = None
    """The orbit that the spacecraft start on together."""
    free_injection: bool = False
    """Whether that orbit is optimised too."""
    burns: Annotated[int, pydantic.Field(ge=1, le=MOST_BURNS)] | None = None
    """At most, for each spacecraft. Left out, as many as pay."""
    equalize: NonNegative[Speed] | None = None
    """The most that two spacecraft's totals may differ by."""
    max_burn: Positive[Speed] | None = None
    """The size of any one burn."""
    min_burn: Positive[Speed] | None = None
    """Likewise."""
    no_burns: tuple[Range[Epoch], ...] = ()
    """Spans in which none may be made. In a window with dates, durations count from its start."""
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
        if all(member.passive for member in self.spacecraft):
            raise InputError("spacecraft: all are passive, so there is nothing to plan. Give one a target.")
        for row, member in enumerate(self.spacecraft):
            if member.initial is None and not (self.injection or self.free_injection):
                raise InputError(
                    f"spacecraft.{row}.initial: it has no initial orbit. Give it one, or give an injection."
                )
            if member.initial and self.free_injection and not member.passive:
                raise InputError(f"spacecraft.{row}.initial: with a free injection all start together. Leave it out.")
        if (self.min_burn or 0) > (self.max_burn or math.inf):
            raise InputError("min_burn: it is above max_burn.")
        if not len(self._rules.openings(self._ends.span)):
            raise InputError("no_burns: they cover the whole window, and leave no time to burn in.")
        self._refuse_what_cannot_be_combined()
        self._refuse_targets_too_close()
        return self

    def _refuse_what_cannot_be_combined(self) -> None:
        for coast in self._coasts:
            limits = [field for field in ("max_burn", "min_burn", "equalize") if getattr(self, field) is not None]
            if limits and not coast.tariff.is_plain:
                raise InputError(f"{limits[0]}: it cannot go with a launch_energy or a capture. Leave one out.")
            if coast.has_free_phase and (self.free_injection or self.transcription == "lambert"):
                raise InputError("free_phase: it cannot go with a free_injection or the lambert transcription.")
            if coast.has_free_phase and not secular_of(coast):
                raise InputError(f"free_phase: spacecraft {coast.name} needs closed orbits that are little disturbed.")

    def _refuse_targets_too_close(self) -> None:
        fixed, end = [coast for coast in self._coasts if not coast.has_free_phase], np.array([self._ends.span])
        names = [each.name for each in fixed] + [each.name for each in self._ends.bystanders]
        places = np.reshape(
            [each.target for each in fixed] + [each.states(end)[0] for each in self._ends.bystanders], (-1, 6)
        )
        distances = np.linalg.norm(places[: len(fixed), np.newaxis, :3] - places[:, :3], axis=2)
        distances[np.diag_indices(len(fixed))] = np.inf
        if (apart := distances.min(initial=np.inf)) < (self.min_separation or 0):
            one, other = (names[each] for each in np.unravel_index(distances.argmin(), distances.shape))
            raise InputError(
                f"min_separation: two of the targets, {one} and {other}, are only {apart:.6g} m apart. Make it smaller."
            )

    def designs(self, search: Search) -> Iterable[Transcription]:
        return self._fleet.designs(search)

    def formulate(self, model: Model) -> None:
        fly_together(model, self._fleet, self._design_for(model))

    def fly(self, values: Optimum) -> FormationPlan:
        plan = self._fleet.fly(values, Optimum.of(values).is_amended)
        changes = {"warnings": (*self._ends.warnings, *plan.warnings), "injection": self._injection_in(plan)}
        return plan.model_copy(update=changes)

    def refine(self, design: Transcription, solution: Solution) -> Iterable[Transcription]:
        return self._fleet.refinements(design, solution)

    def draw(self, solution: Solution, figure: "Figure") -> None:
        from rdvopt._problems.formation.figure import draw_paths, draw_rendezvous, is_a_rendezvous

        transfers = self._fleet.transfers_of(solution.plan)
        if is_a_rendezvous(transfers):
            name = getattr(next(each for each in self.spacecraft if not each.passive).target, "relative_to", None)
            station = next((each for each in self._ends.bystanders if each.name == name), None)
            draw_rendezvous(transfers[0], station, self._rules.separation, solution.plan, figure)
        else:
            draw_paths(transfers, solution.plan, figure)

    def tracks(self, solution: Solution) -> list[Track]:
        transfers = self._fleet.transfers_of(solution.plan) if self.window[0].dated else []
        return [
            Track(each.name, self._dynamics, each.start, list(zip(*each.burns, strict=True)), each.span, each.masses)
            for each in transfers
        ]

    def _injection_in(self, plan: FormationPlan) -> State | None:
        """At the injection's epoch."""
        if not (self.injection or self.free_injection):
            return None
        start = plan.spacecraft[0].start
        time = self.injection.epoch - self.window[0] if self.injection and self.injection.epoch else 0.0
        return State.of(self._coasts[0].motion.coast(np.r_[start.position, start.velocity], 0.0, np.array([time]))[0])

    def _is_beyond_search(self, solution: Solution) -> bool:
        """A small manoeuvre is all but linear, and there a primer that stays within one shows the global optimum."""
        return not is_amended(solution) and all(map(refinement.is_best_of_all, solution.plan.spacecraft))

    def _objective_of(self, plan: Plan) -> float | None:
        return plan.delta_v

    def _global_search(self) -> str:
        return "cone programs over the laps and, for a large manoeuvre, routes of up to four burns"

    def _track_names(self) -> list[str]:
        return [each.name for each in self._coasts] if self.window[0].dated else []

    @property
    def _floor(self) -> float:
        return self.body.radius + self.min_altitude

    @property
    def _names(self) -> list[str]:
        return [
            member.name or getattr(member.initial if member.passive else member.target, "name", None) or str(row + 1)
            for row, member in enumerate(self.spacecraft)
        ]

    @functools.cached_property
    def _rules(self) -> Rules:
        return Rules(
            most_burns=self.burns,
            max_burn=self.max_burn,
            spacing=self.min_spacing or 0.0,
            floor=self._floor,
            separation=self.min_separation or 0.0,
            equalize=self.equalize,
            has_free_injection=self.free_injection,
            by_arcs=self.transcription == "lambert",
            min_burn=self.min_burn or 0.0,
            pauses=pauses_of(self.no_burns, self.window[0], self._ends.span),
        ).fitted_to(self._coasts[0])

    @functools.cached_property
    def _dynamics(self) -> Dynamics:
        return Dynamics(body=self.body, forces=self.forces, epoch=self.window[0], kernel=self.kernel)

    @functools.cached_property
    def _ends(self) -> Ends:
        span = self.window[1] - self.window[0]
        try:
            propagator(self._dynamics).signals(0.0, span)
        except InputError as error:
            raise InputError(f"window: {error}") from None
        return Ends(self.spacecraft, self._names, self._dynamics, span, self._floor)

    @functools.cached_property
    def _coasts(self) -> tuple[Transfer, ...]:
        return self._ends.coasts(self.injection)

    @functools.cached_property
    def _fleet(self) -> Fleet:
        return Fleet(self._coasts, self._rules, self._dynamics, self._ends.bystanders)
