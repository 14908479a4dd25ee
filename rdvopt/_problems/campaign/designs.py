"""A campaign's designs: what the search finds, and what it finds again once it knows the legs' flown costs."""

import itertools
import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rdvopt._errors import InfeasibleError, NotConvergedError, some_of
from rdvopt._framework.result import is_amended
from rdvopt._framework.search import Search
from rdvopt._framework.solution import Solution
from rdvopt._models.catalog import planets_in
from rdvopt._problems.campaign import dating
from rdvopt._problems.campaign.annealing import Annealer
from rdvopt._problems.campaign.brief import Brief, Layout, Route
from rdvopt._problems.campaign.plan import CampaignPlan, MissionPlan
from rdvopt._problems.campaign.search import CampaignSearch
from rdvopt._problems.campaign.transcription import Programme
from rdvopt._problems.sequence.flown_legs import time_to_fly
from rdvopt._problems.sequence.retiming import Dates

_MOST_ROUNDS, _MOST_MENDINGS = 1, 4  # of flying again, at an effort of one: to better an answer, and to get one
_WORTH_FLYING = 1e-3  # of the cost
_MOST_CONICS = 8


def designs(annealer: Annealer, effort: float, seed: int, search: Search) -> Iterator[Programme]:
    brief = annealer.brief
    objects, count = brief.objects, int(np.count_nonzero(brief.values))
    if brief.visits_all and (barred := np.flatnonzero((brief.values > 0) & (objects.windows[:, 1] < 0))).size:
        names = some_of(brief.names_of(barred), 30)
        raise InfeasibleError(f"These cannot be visited, being too low or outside their windows: {names}.")
    flying = time_to_fly(count) if objects.are_under_j2 else 0.002 * count
    search.reserve(min(flying, (search.solver.time_limit or math.inf) / 2))
    earlier = _layout_in(brief, search.start)
    salt = zlib.crc32(repr([each.rows for each in earlier.routes]).encode()) if earlier else 0
    searcher, step = CampaignSearch(annealer, effort, (seed, salt)), annealer.grid(2).step
    layout = dating.retimed(brief, searcher.best(earlier), step)
    layouts = [layout, earlier] if earlier and not (brief.visits_all and earlier.missed) else [layout]
    layout, *others = sorted(layouts, key=lambda each: each.rank)
    _require_an_answer(brief, layout, search)
    yield Programme.of(brief, layout)
    for other in others:  # the earlier cost may be that of another problem
        if other.routes and not (brief.visits_all and other.missed) and not _is_as_good(brief, search.best, other):
            yield Programme.of(brief, other)

    for stage in range(_MOST_MENDINGS if objects.are_under_j2 and not search.is_embedded else 0):
        best = search.best if search.best and search.best.status.usable else None
        if best and (stage >= _MOST_ROUNDS * max(effort, 1) or is_amended(best)):
            return
        if best:
            layout = _layout_of(brief, best)
        factors = {
            (objects.catalog.index(origin), objects.catalog.index(target)): objects.flown.usual_ratio(origin, target)
            for origin, target in objects.flown.pairs
        }
        other = dating.retimed(brief, searcher.finished([layout], 5 + stage, factors), step)
        if best and other.rank >= (layout.rank[0], layout.cost - _WORTH_FLYING * abs(layout.cost)):
            return
        if other.routes and not (brief.visits_all and other.missed):
            yield Programme.of(brief, layout := other)


def mended(brief: Brief, design: Programme, solution: Solution) -> Iterator[Programme]:
    """With planets on the conics of an answer's dates; or with those dates kept, where constraints hold their costs."""
    if not isinstance(plan := solution.plan, CampaignPlan) or design.is_pinned:
        return
    schedule = {name: np.atleast_1d(solution[name]) for name in design.schedule}
    again = replace(design, routes=design.routes_in(solution.values), schedule=schedule, rounds=design.rounds + 1)
    if planets_in(brief.objects.catalog) and not solution.status.usable and design.rounds < _MOST_CONICS:
        yield again
    if brief.objects.are_under_j2 and is_amended(solution) and len(design.ratios):
        flown = np.array([visit.delta_v for mission in plan.missions for visit in mission.visits[1:]])
        modelled = np.reshape(solution["delta_v"], (-1, 2)).sum(axis=1) / design.ratios
        yield replace(again, ratios=flown / modelled, is_pinned=True)


def _layout_of(brief: Brief, solution: Solution) -> Layout:
    return _layout_with(brief, solution.design.all_routes_in(solution.values), solution.plan.cost)


def _layout_with(brief: Brief, routes: tuple[Route, ...], cost: float) -> Layout:
    return Layout(float(brief.values[brief.left_out_of(routes)].sum()), cost, routes)


def _is_as_good(brief: Brief, best: Solution | None, layout: Layout) -> bool:
    return bool(best and best.status.usable and _layout_of(brief, best).rank <= layout.rank)


def _require_an_answer(brief: Brief, layout: Layout, search: Search) -> None:
    left = brief.names_of(brief.left_out_of(layout.routes))
    if not left or (not brief.visits_all and len(left) < np.count_nonzero(brief.values)):
        return
    message = f"The best campaign that was found leaves {len(left)} objects over: {some_of(left, 50)}."
    if search.stopped:
        raise NotConvergedError(f"The search was stopped before it was finished. {message}")
    advice = " Allow more spacecraft, time or propellant, or set visit_all = false." * brief.visits_all
    raise InfeasibleError(message + advice, proved=False)


def _layout_in(brief: Brief, start: object) -> Layout | None:
    """That of an earlier result, if this campaign could have its missions."""
    if not (isinstance(start, Solution) and isinstance(start.plan, CampaignPlan)):
        return None
    missions, names = start.plan.missions, brief.objects.catalog.names
    if any(visit.name not in names for each in missions for visit in each.visits):
        return None
    flying = {each.name: _route_of(each, names) for each in missions}
    routes: list[Route] = []
    for place in range(max(brief.spacecraft or 0, len(flying))):
        if route := flying.pop(str(place + 1), None) or _idle_route(brief, place, routes):
            routes.append(route)
    have_their_ends = all(itertools.starmap(brief.has_its_ends, enumerate(routes)))
    are_wanted = all(brief.values[row] for each in routes for row in brief.visits_in(each))
    if flying or not (have_their_ends and are_wanted and brief.spacecraft in (None, len(routes))):
        return None
    return _layout_with(brief, tuple(routes), start.plan.cost)


def _route_of(mission: MissionPlan, names: Sequence[str]) -> Route:
    visits = mission.visits
    dates = Dates(np.array([each.departure for each in visits[:-1]]), np.array([each.time for each in visits[1:]]))
    return Route(tuple(names.index(each.name) for each in visits), visits[0].time, dates)


def _idle_route(brief: Brief, place: int, before: list[Route]) -> Route | None:
    """For a spacecraft with no mission, if it may have none."""
    if not (brief.starts or brief.ends):
        return None
    row = brief.end_of(place) if brief.is_launched else brief.start_of(place)
    follows = before and brief.gap is not None
    time = before[-1].end + brief.rules.stay[0] + (brief.gap or 0) if follows else brief.opening(place)[0]
    return Route((row,), time, Dates(np.zeros(0), np.zeros(0)))
