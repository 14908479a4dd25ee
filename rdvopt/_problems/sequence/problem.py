"""The sequence problem."""

import functools
import itertools
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any, Self

import casadi
import numpy as np
import pydantic

from rdvopt._algebra.model import Model, add_common_outputs
from rdvopt._arrays import Expression
from rdvopt._errors import InfeasibleError, InputError
from rdvopt._files.ccsds_out import Track
from rdvopt._files.fields import Orbits
from rdvopt._framework.design import Values
from rdvopt._framework.search import Search
from rdvopt._framework.solution import Solution
from rdvopt._framework.starts import GivenBurn
from rdvopt._inputs import Name
from rdvopt._problems.sequence import flight, timing
from rdvopt._problems.sequence.calibration import Calibration, recalibrated
from rdvopt._problems.sequence.chain import Chain
from rdvopt._problems.sequence.conics import Conics, closer_conics
from rdvopt._problems.sequence.flown_legs import time_to_fly
from rdvopt._problems.sequence.itinerary import Itinerary, Stay, first_wait_of, follow_the_files, span_of, vehicle_of
from rdvopt._problems.sequence.objects import Objects
from rdvopt._problems.sequence.plan import SequencePlan, cost_in
from rdvopt._problems.sequence.retiming import Dates
from rdvopt._problems.sequence.tracks import tracks_of
from rdvopt._problems.sequence.transcription import (
    is_close,
    keep_to_the_tank,
    keep_to_windows,
    least_radius,
    prices_of,
    time_scale_of,
    write_legs,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TARGETS = 500


class Sequence(Itinerary):
    """When to leave and reach each of some targets, in a given order, for the least delta-v."""

    _varying_fields = ()

    targets: Orbits
    """Orbits, planets' names or a file. The spacecraft starts on the first."""
    stays: dict[Name, Stay] = pydantic.Field(default_factory=dict)
    """By target, in place of `stay`."""
    global_search: bool = True
    """Whether to start from dynamic programming on a time grid, or, quicker, from equal flight times."""

    @pydantic.model_validator(mode="after")
    def _fits_together(self) -> Self:
        follow_the_files(self, "targets")
        if not 2 <= len(self._objects) <= _MOST_TARGETS:
            raise InputError(
                f"targets: a sequence needs from 2 to {_MOST_TARGETS}, not {len(self.targets)}. Pick a file's rows "
                'with select = [names], or let problem = "tour" choose.'
            )
        for name in self.stays:
            try:
                inner = self.targets.names[self.targets.index(name)] in self.targets.names[1:-1]
            except InputError as error:
                raise InputError(f"stays: {error}") from None
            if self.encounter == "flyby" or not inner:
                raise InputError(f"stays.{name}: only a rendezvous between the first target and the last has a stay.")
        if self._objects.have_windows and (barred := np.flatnonzero(self._objects.windows[:, 1] < 0)).size:
            raise InputError(
                f"targets: {self.targets.names[barred[0]]!r} cannot be visited. Its periapsis is below min_altitude or "
                "min_periapsis_radius, or its visit_windows end before the window starts."
            )
        return self

    def __hash__(self) -> int:
        return hash((self.targets, self.window))

    def designs(self, search: Search) -> Iterable[None]:
        if self._objects.are_under_j2:
            search.reserve(time_to_fly(len(self.targets) - 1))
        return [None]

    def formulate(self, model: Model) -> None:
        given = {name: model.parameter(name, value) for name, value in self.parameters().items()}
        chain, legs = self._chain, len(self.targets) - 1
        design = getattr(model.design, "timing", model.design)  # a tour's design holds a sequence's
        unit, speed = given["time_scale"], given["speed_scale"]
        flight_time, wait = self._durations(model, design)
        arrival = model.output("arrival", casadi.cumsum(wait + flight_time))
        departure = model.output("departure", arrival - flight_time)
        model.subject_to("within_window", arrival[-1] <= given["window"], scale=unit)
        if chain.objects.have_windows:
            keep_to_windows(model, arrival, chain.objects.windows[1:], list(chain.names[1:]), unit)

        ends = given["targets"][:-1, :], given["targets"][1:, :]
        if isinstance(design, Conics):
            ends = chain.ends_at(design.departure, design.arrival, chain.legs)
        has_a_floor = isinstance(design, Conics) and design.has_a_floor
        priced = write_legs(model, chain, ends, departure, flight_time, has_a_floor)
        if isinstance(design, Calibration):
            priced[:, :6] = casadi.diag(design.ratios) @ priced[:, :6]
        priced = model.output("arcs", priced)
        leaving, arriving = priced[:, :3], priced[:, 3:6]
        if self.encounter == "flyby":
            burns = leaving + casadi.vertcat(casadi.SX(1, 3), arriving[:-1, :])
            times = departure
        else:
            burns = casadi.reshape(casadi.horzcat(leaving, arriving).T, 3, -1).T
            times = casadi.vec(casadi.horzcat(departure, arrival).T)
        model.output("burns", burns)
        rounding = model.smoothing("rounding", [1e-6])  # a burn can vanish, as at a flyby that needs no correction
        sizes = model.output("delta_v", casadi.sqrt(casadi.sum2(burns**2) + (rounding * speed) ** 2))
        by_leg = casadi.sum1(casadi.reshape(sizes, -1, legs)).T
        if vehicle := vehicle_of(self):
            keep_to_the_tank(model, vehicle, [vehicle.budget(casadi.vertsplit(by_leg), leaves_at_first=False)])
        price = casadi.sum1(sizes)
        if pricing := chain.objects.pricing:
            rows = list(range(legs + 1))
            price = casadi.sum1(prices_of(pricing, rows[:-1], rows[1:], by_leg, departure, arrival))
        model.minimize(price + self.time_price * arrival[-1], scale=speed)
        add_common_outputs(model, burn_times=times, total_delta_v=casadi.sum1(sizes), total_price=price)

    def _durations(self, model: Model, design: object) -> tuple[Expression, Expression]:
        """Of the flights, and of the waits before them."""
        legs, unit = len(self.targets) - 1, model["time_scale"]
        flights, waits = casadi.vertsplit(model["flight_times"]), casadi.horzsplit(model["waits"])
        even = (model["window"] - casadi.sum1(waits[0])) / legs
        if isinstance(design, Calibration) and design.is_pinned:
            flights = [design.schedule["flight_time"]] * 2
            waits = [design.schedule["wait"]] * 2 if self._chain.may_wait else waits
        flight_time = model.variable(
            "flight_time", size=legs, lower=flights[0], upper=flights[1], guess=even, scale=unit
        )
        if not self._chain.may_wait:
            return flight_time, waits[0]
        return flight_time, model.variable(
            "wait", size=legs, lower=waits[0], upper=waits[1], guess=waits[0], scale=unit
        )

    def structure(self) -> Hashable:
        chain = self._chain
        if chain.objects.have_windows or chain.objects.pricing:
            return None
        laps = chain.winds, chain.may_lap, self.max_revolutions
        terms = self.time_price, vehicle_of(self)
        return len(self.targets), self.encounter, chain.legs, laps, chain.may_wait, is_close(chain), terms

    def parameters(self) -> Values:
        chain = self._chain
        return {
            "mu": self.body.mu,
            "radius": least_radius(chain),
            "targets": chain.objects.described,
            "window": span_of(self),
            "flight_times": self.flight_time,
            "waits": chain.waits,
            "time_scale": time_scale_of(chain),
            "speed_scale": chain.speed / 20,
        }

    def guesses(self) -> Iterable[Values]:
        chain = self._chain
        chain.slack()  # which refuses a window that is too short
        if self.global_search:
            return timing.best_schedules(chain)
        return [timing.even_schedule(chain)] if chain.winds or chain.may_lap else []

    def guess_from(self, burns: Iterable[GivenBurn]) -> Values:
        return timing.schedule_of(self._chain, np.array([burn.time for burn in burns]))

    def fly(self, values: Values) -> SequencePlan:
        return flight.plan(self._chain, values, self.global_search)

    def refine(self, design: Any, solution: Solution) -> Iterable[Conics | Calibration]:
        return self._refined(design, solution, improves=True)

    def draw(self, solution: Solution, figure: "Figure") -> None:
        from rdvopt._problems.sequence.figure import draw

        draw(self._objects, solution.plan, figure)

    def tracks(self, solution: Solution) -> list[Track]:
        return tracks_of(self._objects, solution.plan.visits, solution.burns or ())

    def _guesses_near(self, dates: Dates) -> list[Values]:
        """From those of a search for tours."""
        if not self._objects.are_under_j2:
            return [timing.schedule_at(self._chain, dates)]
        near = timing.retimed_under_j2(self._chain, dates, timing.COARSE_STEP)
        return [timing.schedule_at(self._chain, near), *itertools.islice(self.guesses(), 1)]

    def _share(self, whole: Objects, rows: tuple[int, ...]) -> None:
        """With the catalogue that its targets were chosen from: their motions, their prices and the flown legs."""
        if self.targets == whole.catalog[rows]:
            self.__dict__["_objects"] = whole.chosen(rows, self)

    def _refined(self, design: Any, solution: Solution, improves: bool) -> Iterable[Conics | Calibration]:
        if self._objects.are_under_j2:
            return recalibrated(self._chain, design if isinstance(design, Calibration) else None, solution, improves)
        return closer_conics(self._chain, design, solution)

    def _objective_of(self, plan: Any) -> float | None:
        return cost_in(plan)

    def _global_search(self) -> str:
        return "a grid of all the times" if self.global_search else "equal flight times"

    @functools.cached_property
    def _objects(self) -> Objects:
        return Objects.of(self, self.targets, "targets")

    @functools.cached_property
    def _chain(self) -> Chain:
        names, first = self.targets.names, first_wait_of(self)
        own = {names[self.targets.index(name)]: stay for name, stay in self.stays.items()}
        if self._objects.have_windows:  # that of the first target is for leaving it
            opens, closes = self._objects.windows[0]
            first = max(first[0], opens), min(first[1], closes)
            if first[0] > first[1]:
                raise InfeasibleError(f"{names[0]} cannot be left within both initial_wait and its visit_windows.")
        return Chain(self._objects, np.array([first, *(own.get(name, self.stay) for name in names[1:-1])]))
