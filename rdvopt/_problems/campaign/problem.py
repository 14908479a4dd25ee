"""The campaign problem."""

import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
import pydantic

from rdvopt._algebra.model import Model
from rdvopt._arrays import Expression
from rdvopt._errors import InputError
from rdvopt._files.ccsds_out import Track
from rdvopt._framework.plan import Optimum, Plan
from rdvopt._framework.search import Search
from rdvopt._framework.solution import Solution
from rdvopt._inputs import Duration, Name, NonNegative, Positive, Speed
from rdvopt._models.legs import LegModel, leg_model
from rdvopt._models.orbits import Orbit
from rdvopt._problems.campaign import designs, flight, transcription
from rdvopt._problems.campaign.annealing import Annealer
from rdvopt._problems.campaign.brief import MOST_SPACECRAFT, Brief
from rdvopt._problems.campaign.costs import Mission, cost_kernel
from rdvopt._problems.campaign.plan import CampaignPlan
from rdvopt._problems.campaign.transcription import Programme
from rdvopt._problems.sequence.itinerary import span_of, vehicle_of
from rdvopt._problems.sequence.tracks import tracks_of
from rdvopt._problems.tour.selection import Place, Selection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_OBJECTS = 2000


def _one_or_several(given: Any) -> Any:
    return () if given is None else given if isinstance(given, list | tuple) else (given,)


def _by_field(field: str, places: tuple[Name | Orbit | None, ...]) -> dict[str, Name | Orbit | None]:
    return {field if len(places) == 1 else f"{field} {k + 1}": each for k, each in enumerate(places)}


class Campaign(Selection):
    """How many spacecraft to send to a catalogue's objects, and which visits what and when."""

    _varying_fields = ()

    spacecraft: Annotated[int, pydantic.Field(ge=1, le=MOST_SPACECRAFT)] | None = None
    """How many. Left out, one for each `start` or `end`, or else as many as pay."""
    start: Annotated[tuple[Place, ...], pydantic.BeforeValidator(_one_or_several)] = ()
    """An object or an orbit that all start from, or one for each. Left out, each is launched to its first object."""
    end: Annotated[tuple[Place, ...], pydantic.BeforeValidator(_one_or_several)] = ()
    """Likewise, where they have to end."""
    returns: bool = False
    """Whether each ends at its `start`."""
    gap: NonNegative[Duration] | None = None
    """If given, the missions follow each other, with at least this from one's last stay to the next one's start."""
    objective: Literal["total", "largest", "launch_mass"] = "total"
    """The sum of the missions' delta-v, the largest of them, or the sum of their launch masses."""
    budget: Positive[Speed] | None = None
    """The delta-v of each mission."""
    visit_all: bool | None = None
    """Or else as much as can be of the `values`. By default it visits all, unless it has values or a budget."""
    effort: Annotated[float, pydantic.Field(gt=0, le=1000)] = 1.0
    """How long the search goes on, in proportion."""
    seed: NonNegative[int] = 0
    """The same gives the same answer, on any number of cores."""

    @property
    def objective_unit(self) -> str:
        if not self._visits_all:
            return "in value" if self.values else "visits"
        return "kg" if self.objective == "launch_mass" else "m/s"

    def cost_of_mission(self, mission: Mission) -> Expression:
        """By the `objective`. Override it with one formula of a `mission`, in CasADi's operations and any unit.

        The search runs it natively, and the model holds it. The costs are summed, unless the objective is `largest`.
        """
        if self.objective == "launch_mass":
            return mission.launch_mass
        return mission.price + self.time_price * mission.end

    # Also for a subclass that declares the field anew, to give it another default.
    @pydantic.field_validator("legs", mode="before")
    @classmethod
    def _by_name(cls, given: Any) -> type[LegModel]:
        return leg_model(given)

    @pydantic.field_serializer("legs", when_used="json")
    def _as_its_name(self, legs: type[LegModel]) -> str:
        return legs._name

    @pydantic.model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.encounter == "flyby":
            raise InputError("encounter: a campaign makes a rendezvous with each object. For flybys, use a tour.")
        if len(self.catalog) > MOST_OBJECTS:
            raise InputError(f"catalog: {len(self.catalog)} objects are over the limit of {MOST_OBJECTS}. Select some.")
        if self.objective == "launch_mass" and (self.time_price or not (self.dry_mass and self.specific_impulse)):
            raise InputError("objective: launch_mass needs a dry_mass and a specific_impulse, and has no time_price.")
        for field, places in (("start", self.start), ("end", self.end)):
            if len(places) > 1 and len(places) != self._spacecraft:
                raise InputError(f"{field}: give one for all, or one for each of the {self._spacecraft} spacecraft.")
        if self.returns and (self.end or not self.start):
            raise InputError("returns: it needs a start to come back to, and no end.")
        if self.stay[0] >= span_of(self):
            raise InputError("stay: it is longer than the window, and holds at every object.")
        brief = self._brief
        if not (wanted := np.count_nonzero(brief.values)):
            raise InputError("catalog: it has nothing to visit.")
        if brief.is_launched and (brief.spacecraft or 0) > wanted:
            raise InputError(f"spacecraft: there are {brief.spacecraft}, and only {wanted} objects to launch them to.")
        if not brief.spacecraft and self.gap is None:
            is_free = (
                brief.is_launched
                and not brief.cost(np.array(Mission(0, 0, 1, self.dry_mass or self.mass or 0, 0, 0, 0))) > 0
            )
            if is_free or not brief.visits_all:
                raise InputError(
                    "spacecraft: say how many. With nothing to pay for a launch, each object would get its own."
                )
        return self

    def designs(self, search: Search) -> Iterator[Programme]:
        return designs.designs(self._annealer, self.effort, self.seed, search)

    def formulate(self, model: Model) -> None:
        transcription.write(model, self._brief, self._design_for(model))

    def fly(self, values: Optimum) -> CampaignPlan:
        return flight.plan(self._brief, self._design_for(values), values)

    def refine(self, design: Programme, solution: Solution) -> Iterator[Programme]:
        return designs.mended(self._brief, design, solution)

    def draw(self, solution: Solution, figure: "Figure") -> None:
        from rdvopt._problems.campaign.figure import draw

        draw(self._objects, solution.plan, figure)

    def tracks(self, solution: Solution) -> list[Track]:
        missions = solution.plan.missions
        return [track for each in missions for track in tracks_of(self._objects, each.visits, each.burns, each.name)]

    def _objective_of(self, plan: Plan) -> float | None:
        return plan.cost if isinstance(plan, CampaignPlan) else None

    def _global_search(self) -> str:
        return f"simulated annealing with an effort of {self.effort:g}"

    def _track_names(self) -> list[str]:
        return []

    def _is_given(self, field: str) -> bool:
        return getattr(self, field) != Campaign.model_fields[field].get_default(call_default_factory=True)

    @property
    def _visits_all(self) -> bool:
        return not (self.values or self.budget) if self.visit_all is None else self.visit_all

    @property
    def _places(self) -> dict[str, Name | Orbit | None]:
        return _by_field("start", self.start) | _by_field("end", self.end)

    @property
    def _spacecraft(self) -> int | None:
        return self.spacecraft or next((len(each) for each in (self.start, self.end) if len(each) > 1), None)

    def _rows_of(self, field: str) -> tuple[int, ...]:
        rows = map(self._row_of, _by_field(field, getattr(self, field)))
        return tuple(row for row in rows if row is not None)

    @functools.cached_property
    def _brief(self) -> Brief:
        starts = self._rows_of("start")
        ends = starts if self.returns else self._rows_of("end")
        values = self._values.copy()
        if self._visits_all:
            values[: len(self.catalog)] = 1.0
        values[[*starts, *ends]] = 0.0
        return Brief(
            objects=self._objects,
            values=values,
            starts=starts,
            ends=ends,
            spacecraft=self._spacecraft,
            gap=self.gap,
            visits_all=self._visits_all,
            budget=self.budget or math.inf,
            is_largest=self.objective == "largest",
            cost=cost_kernel(self.cost_of_mission, vehicle_of(self) is not None),
        )

    @functools.cached_property
    def _annealer(self) -> Annealer:
        return Annealer(self)
