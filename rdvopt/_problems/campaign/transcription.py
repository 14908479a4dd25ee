"""A campaign's dates as one algebraic model, for missions whose objects and order are chosen."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from rdvopt._algebra.model import Model, add_common_outputs, at_the_guess
from rdvopt._arrays import Array, Expression
from rdvopt._framework.design import Design, Values
from rdvopt._problems.campaign.brief import Brief, Layout, Route
from rdvopt._problems.campaign.dating import chain_of, mission_of, ratios_of, starts_allowed
from rdvopt._problems.sequence import timing
from rdvopt._problems.sequence import transcription as legs
from rdvopt._problems.sequence.chain import Chain
from rdvopt._problems.sequence.itinerary import vehicle_of
from rdvopt._problems.sequence.retiming import Dates


@dataclass(frozen=True, eq=False)
class Programme(Design):
    routes: tuple[Route, ...]
    """Of the spacecraft that fly."""
    idle: dict[int, Route]
    """Of the others, by their places among all."""
    schedule: Values
    ratios: Array
    """Of each leg's true cost to its estimate."""
    score: float | None = None
    rounds: int = 0
    is_pinned: bool = False
    """Whether it keeps its dates, whose costs are then the true ones."""

    @classmethod
    def of(cls, brief: Brief, layout: Layout) -> "Programme":
        routes = tuple(each for each in layout.routes if not brief.is_idle(each))
        idle = {place: each for place, each in enumerate(layout.routes) if brief.is_idle(each)}
        own = [timing.schedule_at(chain_of(brief, each.rows), each.dates) for each in routes if len(each.rows) > 1]
        schedule: dict[str, Any] = {"start": [each.start for each in routes]}
        if own:
            waits = np.concatenate([each.dates.departure - each.arrivals[:-1] for each in routes])
            schedule |= {"wait": waits, "flight_time": np.concatenate([each["flight_time"] for each in own])}
            for choice in ("route", "lap_side") if _whole(brief).may_lap else ("route",):
                schedule[choice] = np.concatenate([each.get(choice, 0 * each["flight_time"]) for each in own])
        score = None if brief.visits_all else float(brief.values.sum() - layout.missed)
        return cls(routes, idle, schedule, np.concatenate([ratios_of(brief, each) for each in routes]), score)

    def guesses(self) -> Iterable[Values]:
        return [self.schedule]

    @property
    def legs(self) -> list[slice]:
        """Each mission's, among all."""
        edges = np.cumsum([0, *(len(each.rows) - 1 for each in self.routes)]).tolist()
        return [slice(*pair) for pair in itertools.pairwise(edges)]

    def routes_in(self, values: Values) -> tuple[Route, ...]:
        starts = np.atleast_1d(values["start"]).tolist()
        times = [np.atleast_1d(values.get(name, ())) for name in ("departure", "arrival")]
        return tuple(
            Route(route.rows, start, Dates(times[0][own], times[1][own]))
            for route, start, own in zip(self.routes, starts, self.legs, strict=True)
        )

    @property
    def places(self) -> list[int]:
        """Of the spacecraft that fly, among all."""
        return [place for place in range(len(self.routes) + len(self.idle)) if place not in self.idle]

    def all_routes_in(self, values: Values) -> tuple[Route, ...]:
        by_place = self.idle | dict(zip(self.places, self.routes_in(values), strict=True))
        return tuple(by_place[place] for place in sorted(by_place))


def _whole(brief: Brief) -> Chain:
    return Chain(brief.objects, np.zeros((1, 2)))


def write(model: Model, brief: Brief, design: Programme) -> None:
    rules, routes, unit = brief.rules, design.routes, legs.time_scale_of(_whole(brief))
    allowed = np.array([starts_allowed(brief, index, route.rows[0]) for index, route in enumerate(routes)])
    start = _times(model, design, "start", allowed, unit)
    departure = arrival = by_leg = prices = casadi.SX(0, 1)
    if len(design.ratios):
        departure, arrival = _dates(model, brief, design, start, unit)
        by_leg, prices = _legs(model, brief, design, departure, arrival)

    ends = casadi.vertcat(
        *(arrival[own.stop - 1] if own.stop > own.start else start[k] for k, own in enumerate(design.legs))
    )
    model.subject_to("within_window", ends <= brief.latest, scale=unit)
    if brief.gap is not None and len(routes) > 1:
        model.subject_to("gap", start[1:] >= ends[:-1] + rules.stay[0] + brief.gap, scale=unit)
    missions, masses = zip(
        *(
            mission_of(
                brief,
                [by_leg[leg] for leg in range(own.start, own.stop)],
                sum(prices[leg] for leg in range(own.start, own.stop)),
                start[k],
                ends[k],
            )
            for k, own in enumerate(design.legs)
        ),
        strict=True,
    )
    if vehicle := vehicle_of(rules):
        legs.keep_to_the_tank(model, vehicle, list(masses))
    if brief.budget < np.inf and (flying := [each.price for each in missions if each.visits > brief.is_launched]):
        model.subject_to("budget", casadi.vertcat(*flying) <= brief.budget, scale=brief.budget)
    costs = model.output(
        "mission_cost", casadi.vertcat(*(brief.cost(casadi.SX(casadi.vertcat(*each))) for each in missions))
    )
    _minimize(model, brief, costs)
    add_common_outputs(
        model, total_delta_v=casadi.sum1(by_leg), burn_times=casadi.vec(casadi.horzcat(departure, arrival).T)
    )


def _times(model: Model, design: Programme, name: str, bounds: Array, unit: float) -> Expression:
    guess = np.asarray(design.schedule[name])
    lower, upper = (guess, guess) if design.is_pinned else bounds.T
    return model.variable(name, size=len(guess), lower=lower, upper=np.maximum(lower, upper), guess=guess, scale=unit)


def _dates(
    model: Model, brief: Brief, design: Programme, start: Expression, unit: float
) -> tuple[Expression, Expression]:
    rules, count = brief.rules, len(design.ratios)
    stays = np.tile(rules.stay, (count, 1))
    stays[[own.start for own in design.legs if own.stop > own.start]] = brief.first_stay
    wait = _times(model, design, "wait", stays, unit)
    flight_time = _times(model, design, "flight_time", np.tile(rules.flight_time, (count, 1)), unit)
    hops = wait + flight_time
    arrival = casadi.vertcat(
        *(start[k] + casadi.cumsum(hops[own]) for k, own in enumerate(design.legs) if own.stop > own.start)
    )
    if brief.objects.have_windows:
        targets = [row for route in design.routes for row in route.rows[1:]]
        names = [brief.objects.catalog.names[row] for row in targets]
        legs.keep_to_windows(model, arrival, brief.objects.windows[targets], names, unit)
    return model.output("departure", arrival - flight_time), model.output("arrival", arrival)


def _legs(
    model: Model, brief: Brief, design: Programme, departure: Expression, arrival: Expression
) -> tuple[Expression, Expression]:
    """The delta-v of each, and its price."""
    whole, flying = _whole(brief), [each for each in design.routes if len(each.rows) > 1]
    model.parameter("mu", brief.rules.body.mu)
    model.parameter("radius", legs.least_radius(whole))
    origins, targets = zip(
        *(chain_of(brief, each.rows).ends_at(*each.dates, whole.legs) for each in flying), strict=True
    )
    priced = legs.write_legs(model, whole, (np.vstack(origins), np.vstack(targets)), departure, model["flight_time"])
    priced[:, :6] = casadi.diag(design.ratios) @ priced[:, :6]
    model.output("arcs", priced)
    burns = model.output("burns", casadi.reshape(priced[:, :6].T, 3, -1).T)
    rounding = model.smoothing("rounding", [1e-6]) * whole.speed / 20
    sizes = model.output("delta_v", casadi.sqrt(casadi.sum2(burns**2) + rounding**2))
    by_leg = casadi.sum1(casadi.reshape(sizes, 2, -1)).T
    if not (pricing := brief.objects.pricing):
        return by_leg, by_leg
    rows = [row for each in flying for row in each.rows[:-1]], [row for each in flying for row in each.rows[1:]]
    return by_leg, legs.prices_of(pricing, *rows, by_leg, departure, arrival)


def _minimize(model: Model, brief: Brief, costs: Expression) -> None:
    usual = np.abs(at_the_guess(model, costs))
    scale = float(np.nan_to_num(usual).max()) or 1.0
    if not brief.is_largest:
        model.minimize(casadi.sum1(costs), scale=scale)
        return
    largest = model.variable("largest_cost", guess=scale, scale=scale)
    model.subject_to("at_most_largest", costs <= largest, scale=scale)
    # The others are kept from wasting what they have to spare.
    model.minimize(largest + 1e-3 * casadi.sum1(costs), scale=scale, reported=casadi.mmax(costs))
