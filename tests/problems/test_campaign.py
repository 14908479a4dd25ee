import itertools
import os
import runpy
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import rdvopt
from rdvopt import Campaign
from rdvopt._problems.campaign.brief import Layout
from rdvopt._problems.campaign.designs import _layout_in
from rdvopt._problems.campaign.promise import most_promising
from rdvopt.units import day, g0

slow = pytest.mark.slow
NEAR = ["M1", "M60", "M84", "M34", "M231"]
VEHICLE = {"dry_mass": 500, "specific_impulse": 3000, "mass_per_visit": 20}


@pytest.fixture(scope="module")
def belt(examples):
    catalog = rdvopt.load(examples / "tour.toml").catalog[NEAR]
    fields = {"window": ["MJD 61000", "MJD 62500"], "flight_time": ["60 d", "360 d"], "initial_wait": True}
    return Campaign(catalog=catalog, spacecraft=2, **fields)


def orders(solution):
    return [[visit.name for visit in mission.visits] for mission in solution.plan.missions]


@pytest.fixture(scope="module")
def cheapest(belt):
    """By the set of objects, over every order of them as a sequence."""
    fields = {name: getattr(belt, name) for name in ("window", "flight_time", "initial_wait")}
    costs = {frozenset([name]): 0.0 for name in NEAR}
    for order in (each for count in (2, 3, 4) for each in itertools.permutations(NEAR, count)):
        cost = rdvopt.Sequence(targets=belt.catalog[order], **fields).solve("nlopt").objective
        costs[frozenset(order)] = min(cost, costs.get(frozenset(order), np.inf))
    return costs


@pytest.mark.parametrize(("objective", "combined"), [("total", sum), ("largest", max)])
def test_against_every_way_to_share(belt, cheapest, objective, combined):
    solution = belt.replace(objective=objective).solve()
    best = min(combined([cost, cheapest[frozenset(NEAR) - own]]) for own, cost in cheapest.items())
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(best, rel=2e-3))
    assert sorted(itertools.chain(*orders(solution))) == sorted(NEAR)


def test_as_many_as_pay(belt, cheapest):
    class Launches(Campaign):
        price: float

        def cost_of_mission(self, mission):
            return self.price + mission.delta_v

    fields = dict(belt) | {"spacecraft": None}
    assert [len(orders(Launches(**fields, price=price).solve())) for price in (1.0, 1e5)] == [5, 1]


def test_the_most_value_within_a_budget(belt, cheapest):
    values, budget = dict(zip(NEAR, [1, 2, 4, 8, 16], strict=True)), 3000
    solution = belt.replace(spacecraft=1, values=values, budget=budget).solve()
    assert solution.objective == max(sum(map(values.get, own)) for own, cost in cheapest.items() if cost <= budget)
    assert {*solution.plan.left_out, *orders(solution)[0]} == set(NEAR)


def test_missions_that_follow_each_other_from_a_depot(belt, tmp_path):
    problem = belt.replace(
        VEHICLE,
        start="M1",
        gap="50 d",
        stay="10 d",
        objective="launch_mass",
        visit_windows={"M60": ["900 d", "1400 d"]},
    )
    solution = rdvopt.Solution.from_json(problem.solve().to_json())
    missions = solution.plan.missions
    assert (solution.status, {each[0] for each in orders(solution)}) == ("optimal", {"M1"})
    for one, other in itertools.pairwise(missions):
        assert other.visits[0].departure >= one.visits[-1].time + 60 * day - 100
    assert next(visit.time for each in missions for visit in each.visits if visit.name == "M60") >= 900 * day - 100
    total = 0
    for mission in missions:
        mass = 500
        for leg in np.reshape([burn.magnitude for burn in mission.burns], (-1, 2)).sum(axis=1)[::-1]:
            mass = (mass + 20) * np.exp(leg / (3000 * g0))
        total += mass
    assert solution.objective == pytest.approx(total)
    assert {"missions.csv", "spacecraft-1-1.oem", "figure.png"} < {path.name for path in solution.save(tmp_path)}


@pytest.mark.parametrize(("start", "end"), [("M1", "M1"), ("M1", "M60"), (None, "M60")])
def test_given_ends_against_every_way_to_share(belt, start, end):
    fields = {name: getattr(belt, name) for name in ("window", "flight_time", "initial_wait")}
    free = [name for name in NEAR[:4] if name not in (start, end)]

    def cost_through(names):
        stops = [start] * bool(start) + [*names, end]
        if len(set(stops)) == 1:
            return 0.0
        return rdvopt.Sequence(targets=belt.catalog[stops], **fields).solve("nlopt").objective

    orders_of = (each for count in range(len(free) + 1) for each in itertools.permutations(free, count))
    costs = {each: cost_through(each) for each in orders_of}
    best = min(costs[one] + costs[other] for one in costs for other in costs if sorted(one + other) == sorted(free))
    ending = {"returns": True} if start == end else {"end": end}
    problem = belt.replace(catalog=belt.catalog[NEAR[:4]], start=start, **ending)
    solution = problem.solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(best, rel=2e-3))
    assert {each[-1] for each in orders(solution)} == {end}
    assert problem.replace(effort=0.001).solve(start=solution).objective <= solution.objective * (1 + 1e-6)


def test_a_spacecraft_keeps_its_number_when_another_stays_at_home(belt):
    far = rdvopt.Orbit(semimajor_axis="1 au", inclination="40 deg", epoch="MJD 61000", name="far")
    problem = belt.replace(catalog=belt.catalog[:3], start=[far, "M1"], returns=True)
    solution = problem.solve()
    [mission] = solution.plan.missions
    assert (mission.name, mission.visits[0].name, mission.visits[-1].name) == ("2", "M1", "M1")
    assert _layout_in(problem._brief, solution).cost == solution.objective


def test_what_cannot_be_covered_is_named(belt):
    solution = belt.replace(VEHICLE, max_propellant=1).solve()
    assert (solution.status, sum(name in solution.message for name in NEAR) >= 3) == ("infeasible", True)


@pytest.fixture(scope="module")
def larger(belt, examples):
    catalog = rdvopt.load(examples / "tour.toml").catalog[:22]
    return belt.replace(catalog=catalog, spacecraft=3, window=["MJD 61000", "MJD 64000"], effort=0.15)


@pytest.mark.slow
def test_the_same_on_any_workers_and_no_worse_when_taken_up_again(larger):
    plans = []
    with ThreadPoolExecutor(2) as pool:
        for executor in (1, 3, pool):
            with rdvopt.workers(executor):
                plans.append((first := larger.solve()).plan)
    assert plans[0] == plans[1] == plans[2]
    again = larger.replace(effort=0.01).solve(start=rdvopt.Solution.from_json(first.to_json()))
    assert again.objective <= first.objective * (1 + 1e-6)


@pytest.mark.slow
def test_a_time_limit_gives_the_best_so_far(larger):
    larger.replace(effort=0.01).solve()
    solution = larger.replace(effort=1000).solve(rdvopt.Ipopt(time_limit=2))
    assert (solution.status, solution.check.passed, solution.plan.left_out) == ("feasible", True, ())


@slow
def test_on_a_cluster_that_loses_a_worker(larger):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        class Sabotage:
            def submit(self, *arguments):
                future = client.get_executor(pure=False).submit(*arguments)
                if victims:
                    os.kill(victims.pop(), signal.SIGKILL)
                return future

        with rdvopt.workers(Sabotage()):
            hurt = larger.solve()
        with rdvopt.workers(cluster.scheduler_address):
            whole = larger.solve()
    assert hurt.plan == whole.plan == larger.solve().plan


@slow
def test_two_servicers_under_j2(data, gtoc9_state, legs_flown):
    solution = Campaign(
        catalog={
            "file": data / "debris" / "gtoc9_debris.csv",
            "select": [0, 6, 17, 30, 34, 44, 56, 78, 86, 92, 100, 111],
        },
        body="earth",
        target_motion="secular",
        legs="j2",
        spacecraft=2,
        initial_wait=True,
        window=["MJD2000 25700", "MJD2000 26400"],
        stay="5 d",
        flight_time=["0.1 d", "60 d"],
    ).solve()
    assert (solution.status, solution.objective < 1848) == ("optimal", True)
    for mission in solution.plan.missions:
        position, velocity, *_ = legs_flown(mission, lambda name, time: gtoc9_state(name, 25700 + time / day))
        assert (position.max() < 100, velocity.max() < 1) == (True, True)
        assert [each.departure - each.time for each in mission.visits[:-1]] == pytest.approx([5 * day] * len(position))


def test_the_kessler_run_is_a_short_subclass(examples, data):
    kind = runpy.run_path(str(examples / "kessler.py"))["KesslerRun"]
    problem = kind(catalog=data / "debris" / "gtoc9_debris.csv", window=["MJD2000 23467", "MJD2000 26419"])
    assert problem.cost_of_mission(rdvopt.Mission(0, 0, 1, 3000.0, 0, 0, 0)) == pytest.approx(57)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"spacecraft": None}, "spacecraft: say how many"),
        ({"spacecraft": 6}, "only 5 objects"),
        ({"objective": "launch_mass"}, "needs a dry_mass"),
        ({"start": ["M1", "M60", "M84"]}, "one for each of the 2"),
        ({"start": "M2"}, "start: there is no orbit named 'M2'"),
        ({"end": ["M1", "M60", "M84"]}, "end: give one for all"),
        ({"returns": True}, "returns: it needs a start"),
        ({"encounter": "flyby"}, "encounter"),
    ],
)
def test_bad_input(belt, changes, message):
    with pytest.raises(rdvopt.InputError, match=message):
        belt.replace(changes)


@slow
def test_the_record_keeps_every_rule(examples, gtoc9_state, under_j2):
    table = pd.read_csv(examples.parent / "benchmarks" / "records" / "kessler-run.csv")
    visited, score, free_from = [], 0.0, 23467.0
    for _, mission in table.groupby("mission"):
        arrived, spent = mission.epoch_mjd2000.iloc[0] - 5, []
        assert arrived >= free_from
        visited.append(mission.origin.iloc[0])
        for (origin, target), leg in mission.groupby(["origin", "target"], sort=False):
            dates, burns = leg.epoch_mjd2000.to_numpy(), leg[["dvx_m_s", "dvy_m_s", "dvz_m_s"]].to_numpy()
            assert (origin, len(leg) <= 7, (np.diff(dates) >= 0).all()) == (visited[-1], True, True)
            assert (dates[0] - arrived >= 5 - 1e-10, dates[-1] - arrived <= 30) == (True, True)
            times = (dates - dates[0]) * day
            end, periapsis = under_j2(gtoc9_state(origin, dates[0]), zip(times, burns, strict=True), times[-1])
            position, velocity = np.linalg.norm((end - gtoc9_state(target, dates[-1])).reshape(2, 3), axis=1)
            assert (position < 100, velocity < 1, periapsis >= 6600e3) == (True, True, True)
            arrived = dates[-1]
            visited.append(target)
            spent.append(np.linalg.norm(burns, axis=1).sum())
        mass = 2030.0
        for delta_v in reversed(spent):
            mass = mass * np.exp(delta_v / (340 * g0)) + 30
        assert mass - 2000 - 30 * (len(spent) + 1) <= 5000
        score, free_from = score + 55 + 2e-6 * (mass - 2000) ** 2, arrived + 5 + 30
    assert (sorted(visited), free_from - 30 <= 26419) == (list(range(123)), True)
    assert score < 660


def test_an_earlier_result_of_a_smaller_catalogue_is_only_a_start(belt):
    earlier = belt.replace(catalog=belt.catalog[:3]).solve()
    solution = belt.solve(start=earlier)
    assert (solution.plan.left_out, solution.objective) == ((), pytest.approx(belt.solve().objective, rel=1e-3))


def test_a_rough_layout_with_fewer_launches_promises_more(examples):
    class Launched(Campaign):
        def cost_of_mission(self, mission):
            return 5e4 + mission.delta_v

    fields = {"window": ["MJD 61000", "MJD 62500"], "flight_time": ["60 d", "360 d"]}
    annealer = Launched(catalog=rdvopt.load(examples / "tour.toml").catalog[:60], **fields)._annealer
    many, few, stranded = (
        Layout(missed, count * 5e4 + legs, (None,) * count)
        for missed, count, legs in ((0, 5, 1e5), (0, 4, 1.6e5), (2, 1, 0))
    )
    assert most_promising(annealer, [stranded, many, few]) == [few, many, stranded]
    assert most_promising(annealer, [stranded, many, few], remaining=1) == [many, few, stranded]
