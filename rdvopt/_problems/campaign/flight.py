"""From a campaign's dates to its plan, with every mission flown as a sequence is."""

from collections.abc import Iterator

import numpy as np

from rdvopt._errors import some_of
from rdvopt._framework.design import Values
from rdvopt._framework.plan import Check, Optimum, with_fault
from rdvopt._problems.campaign.brief import Brief, Route
from rdvopt._problems.campaign.costs import combined
from rdvopt._problems.campaign.dating import chain_of, mission_of, starts_allowed
from rdvopt._problems.campaign.plan import CampaignPlan, MissionPlan
from rdvopt._problems.campaign.transcription import Programme
from rdvopt._problems.sequence.chain import Chain
from rdvopt._problems.sequence.flight import Modelled, plan_of, with_no_changed_estimate
from rdvopt._problems.sequence.itinerary import vehicle_of
from rdvopt._problems.sequence.plan import SequencePlan, Visit, price_in
from rdvopt._problems.sequence.tracks import burns_by_leg

_SLACK = 1e-6  # of the longest flight time


def plan(brief: Brief, design: Programme, values: Values) -> CampaignPlan:
    objects, routes = brief.objects, design.routes_in(values)
    chains = {index: chain_of(brief, route.rows) for index, route in enumerate(routes) if len(route.rows) > 1}
    if objects.are_under_j2:  # all at once, which keeps the cores busy
        own = (objects.flown.requests(chain.objects.targets, *routes[index].dates) for index, chain in chains.items())
        objects.flown.fly([request for requests in own for request in requests])
    flown = {index: _flown(brief, chain, routes[index], design.legs[index], values) for index, chain in chains.items()}
    names = [str(place + 1) for place in (range(len(routes)) if brief.are_alike else design.places)]
    missions = [_mission(brief, names[index], route, flown.get(index)) for index, route in enumerate(routes)]

    checks = {missions[index].name: each.check for index, each in flown.items() if each.check}
    faults = (f"for spacecraft {name}, {check.fault}" for name, check in checks.items() if check.fault)
    fault = next(faults, None) or next(_broken_rules(brief, names, routes), None)
    for index, each in flown.items():
        if (price := price_in(each, brief.rules.time_price)) > brief.budget * (1 + 1e-6):
            fault = fault or f"spacecraft {names[index]} takes {price:.6g} m/s, which is beyond the budget."
    left_out = brief.names_of(brief.left_out_of(routes))
    if brief.visits_all and left_out:
        fault = fault or f"it does not visit {some_of(left_out)}."
    found = CampaignPlan(
        delta_v=sum(each.delta_v for each in missions),
        burns=[burn for each in missions for burn in each.burns],
        missions=missions,
        cost=combined([each.cost for each in missions], brief.is_largest),
        left_out=left_out,
        estimated_delta_v=sum(each.estimated_delta_v or 0 for each in flown.values()) if objects.are_under_j2 else None,
        least_altitude=min((each.least_altitude or 0 for each in flown.values()), default=None),
        warnings=list(dict.fromkeys(text for each in flown.values() for text in each.warnings)),
        check=Check(
            passed=True,
            method=next((each.method for each in checks.values()), "no leg to fly"),
            position_miss=max((each.position_miss or 0 for each in checks.values()), default=0),
            velocity_miss=max((each.velocity_miss or 0 for each in checks.values()), default=0),
        ),
    )
    return with_no_changed_estimate(with_fault(found, fault), objects, values)


def _flown(brief: Brief, chain: Chain, route: Route, legs: slice, values: Values) -> SequencePlan:
    arcs, burns = np.reshape(values["arcs"], (-1, 7))[legs], np.reshape(values["burns"], (-1, 2, 3))[legs]
    modelled = Modelled(*route.dates, arcs, burns.reshape(-1, 3), Optimum.of(values).is_amended)
    return plan_of(chain, modelled, leaves_at_first=brief.is_launched)


def _mission(brief: Brief, name: str, route: Route, flown: SequencePlan | None) -> MissionPlan:
    visits = [Visit(name=brief.objects.catalog.names[route.rows[0]], time=0, departure=None, revolutions=0, delta_v=0)]
    burns, legs, price = [], [], 0.0
    if flown:
        visits, price = list(flown.visits), price_in(flown, brief.rules.time_price)
        burns = [burn.model_copy(update={"spacecraft": name}) for burn in flown.burns or ()]
        legs = [sum(burn.magnitude for burn in own) for own in burns_by_leg(brief.objects, visits, burns)]
    visits[0] = visits[0].model_copy(update={"time": route.start})
    mission, masses = mission_of(brief, legs, price, route.start, route.end)
    weights = {"launch_mass": masses.launch_mass, "propellant": masses.propellant} if vehicle_of(brief.rules) else {}
    delta_v, cost = (flown and flown.delta_v) or 0.0, float(brief.cost(np.array(mission, float)))
    return MissionPlan(name=name, visits=visits, burns=burns, delta_v=delta_v, cost=cost, **weights)


def _broken_rules(brief: Brief, names: list[str], routes: tuple[Route, ...]) -> Iterator[str]:
    """Those that a sequence knows nothing of."""
    slack, (least, most) = _SLACK * brief.rules.flight_time[1], brief.first_stay
    for index, route in enumerate(routes):
        (earliest, latest), whose = starts_allowed(brief, index, route.rows[0]), f"spacecraft {names[index]}"
        if not earliest - slack <= route.start <= latest + slack:
            yield f"{whose} starts at a time that is not allowed."
        if not all(least - slack <= time - route.start <= most + slack for time in route.dates.departure[:1]):
            yield f"{whose} does not keep to the stay at its first object."
        if route.end > brief.latest + slack:
            yield f"the last stay of {whose} ends after the window."
        if (
            brief.gap is not None
            and index
            and route.start < routes[index - 1].end + brief.rules.stay[0] + brief.gap - slack
        ):
            yield f"{whose} starts less than the gap after the one before."
