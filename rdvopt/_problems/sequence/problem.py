"""The sequence problem."""

import functools
import math
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Self

import casadi
import numpy as np
import pydantic

from rdvopt._algebra.model import Model, add_common_outputs
from rdvopt._arrays import Array, Expression
from rdvopt._errors import InputError
from rdvopt._files.ccsds_out import Track
from rdvopt._files.fields import Orbits
from rdvopt._framework.design import Values
from rdvopt._framework.plan import Plan
from rdvopt._framework.solution import Solution
from rdvopt._framework.starts import GivenBurn
from rdvopt._inputs import Name
from rdvopt._models.catalog import planets_in
from rdvopt._models.legs import LambertLegs, LegModelField, period, pricer, smooth_pricer
from rdvopt._problems.sequence import flight, timing
from rdvopt._problems.sequence.chain import Chain
from rdvopt._problems.sequence.conics import Conics, closer_conics
from rdvopt._problems.sequence.itinerary import Itinerary, Stay, floor_of, span_of, timed_and_clear, tracks_of
from rdvopt._problems.sequence.plan import SequencePlan

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TARGETS = 500
_CLOSE = 30  # body radii; targets that come nearer have their arcs kept above the ground by a constraint
_MARGIN = 2e-7  # of the least radius, for the tolerance on that constraint; none where a target is that low
_SHORT_OF_A_LAP = 1e-5  # radians


def _labels(legs: int) -> list[str]:
    return [f"leg {leg + 1}" for leg in range(legs)]


class Sequence(Itinerary):
    """When to leave and reach each of some targets, in a given order, for the least delta-v."""

    _varying_fields = ()

    targets: Orbits
    """Orbits, planets' names or a file. The spacecraft starts on the first."""
    legs: LegModelField = LambertLegs
    """`lambert` (exact), `linear`, or a `LegModel` of your own."""
    stays: dict[Name, Stay] = pydantic.Field(default_factory=dict)
    """By target, in place of `stay`."""
    global_search: bool = True
    """Whether to start from dynamic programming on a time grid, or, quicker, from equal flight times."""

    @pydantic.model_validator(mode="after")
    def _fits_together(self) -> Self:
        if not 2 <= len(self._timed) <= _MOST_TARGETS:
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
        return self

    def __hash__(self) -> int:
        return hash((self.targets, self.window))

    def formulate(self, model: Model) -> None:
        given = {name: model.parameter(name, value) for name, value in self.parameters().items()}
        chain, legs = self._chain, len(self.targets) - 1
        shortest, longest = casadi.vertsplit(given["flight_times"])
        least_waits, most_waits = casadi.horzsplit(given["waits"])
        unit, speed = given["time_scale"], given["speed_scale"]
        even = (given["window"] - casadi.sum1(least_waits)) / legs
        flight_time = model.variable("flight_time", size=legs, lower=shortest, upper=longest, guess=even, scale=unit)
        wait = least_waits
        if chain.may_wait:
            wait = model.variable("wait", size=legs, lower=least_waits, upper=most_waits, guess=least_waits, scale=unit)
        arrival = model.output("arrival", casadi.cumsum(wait + flight_time))
        departure = model.output("departure", arrival - flight_time)
        model.subject_to("within_window", arrival[-1] <= given["window"], scale=unit)

        priced = model.output("arcs", self._priced(model, departure, flight_time))
        if self._is_close:
            floor = given["radius"]
            model.subject_to("above_ground", priced[:, 6] >= floor, scale=floor / 100, labels=_labels(legs))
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
        model.minimize(casadi.sum1(sizes), scale=speed)
        add_common_outputs(model, burn_times=times, total_delta_v=casadi.sum1(sizes))

    def _priced(self, model: Model, departure: Expression, flight_time: Expression) -> Expression:
        """A row of `Leg`'s numbers for each leg."""
        chain, legs = self._chain, len(self.targets) - 1
        route = model.choice("route", np.zeros(legs))
        ends = model["targets"][:-1, :], model["targets"][1:, :]
        if isinstance(conics := getattr(model.design, "conics", model.design), Conics):  # a tour's design holds them
            ends = chain.ends_at(conics.departure, conics.arrival, self.legs)
        inputs = *ends, departure, flight_time, model["mu"], route
        if self.legs is not LambertLegs:
            return model.apply("legs", pricer(self.legs, chain.winds), *inputs, algebraic=self.legs.algebraic)
        side = model.choice("lap_side", np.zeros(legs)) if chain.may_lap else 0
        stops = float(self.encounter == "rendezvous")
        priced = model.apply("legs", smooth_pricer(chain.winds), *inputs, side, stops, algebraic=False)
        if chain.may_lap and self.max_revolutions is not None:
            is_on_its_last_lap = (side < 0) * (route >= 2 * self.max_revolutions - 1)
            sines = casadi.if_else(is_on_its_last_lap, priced[:, 7], -1)
            model.subject_to("short_of_a_lap", sines <= -_SHORT_OF_A_LAP, scale=1, labels=_labels(legs))
        return priced[:, :7]

    def structure(self) -> Hashable:
        chain = self._chain
        laps = chain.winds, chain.may_lap, self.max_revolutions
        return len(self.targets), self.encounter, self.legs, laps, chain.may_wait, self._is_close

    def parameters(self) -> Values:
        mu, radius = self.body.mu, self._chain.lowest_periapsis
        return {
            "mu": mu,
            "radius": floor_of(self) * (1 + _MARGIN * (radius > floor_of(self) * (1 + 2 * _MARGIN))),
            "targets": self._chain.described,
            "window": span_of(self),
            "flight_times": self.flight_time,
            "waits": self._chain.waits,
            "time_scale": min(self.flight_time[1], period(radius, mu) / 6) / 2,
            "speed_scale": math.sqrt(mu / radius) / 20,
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

    def refine(self, design: Conics | None, solution: Solution) -> Iterable[Conics]:
        return closer_conics(self._chain, design, solution)

    def draw(self, solution: Solution, figure: "Figure") -> None:
        from rdvopt._problems.sequence.figure import draw

        draw(self, self.targets, solution.plan, figure)

    def tracks(self, solution: Solution) -> list[Track]:
        return tracks_of(self, self.targets, solution.plan)

    def _objective_of(self, plan: Plan) -> float | None:
        return plan.delta_v

    def _global_search(self) -> str:
        return "a grid of all the times" if self.global_search else "equal flight times"

    @functools.cached_property
    def _timed(self) -> Array:
        return timed_and_clear(self, self.targets, "targets")

    @functools.cached_property
    def _chain(self) -> Chain:
        names = self.targets.names
        own = {names[self.targets.index(name)]: stay for name, stay in self.stays.items()}
        first = (0.0, span_of(self) if self.initial_wait else 0.0)
        waits = np.array([first, *(own.get(name, self.stay) for name in names[1:-1])])
        return Chain(self, self.legs, names, self._timed, waits, planets_in(self.targets))

    @property
    def _is_close(self) -> bool:
        return self._chain.lowest_periapsis < _CLOSE * floor_of(self)
