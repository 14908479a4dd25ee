import itertools

import pytest

import rdvopt
from rdvopt._problems.tour.beam import BeamSearch
from rdvopt.units import day


@pytest.fixture(scope="module")
def tour(examples):
    return rdvopt.load(examples / "tour.toml").replace(beam_width=100)


def names(plan):
    return [visit.name for visit in plan.visits]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"encounter": "flyby"},
        {"window": ["MJD 61000", "MJD 61500"]},
        {"initial_wait": True, "stay": ["20 d", "200 d"]},
        {"start": None},
    ],
)
def test_against_trying_every_order(tour, changes):
    small = tour.replace(changes, catalog=tour.catalog[:6], visits=4, keep=3)
    orders = [order for order in itertools.permutations(range(6), 4) if order[0] == 0 or not small.start]
    totals = sorted(small.sequence(small.catalog[order]).solve("nlopt").objective for order in orders)
    plan = small.solve().plan
    assert [plan.delta_v, *(each.delta_v for each in plan.alternatives)] == pytest.approx(totals[:3], abs=0.01)


@pytest.mark.parametrize("encounter", ["rendezvous", "flyby"])
def test_the_shortlist_loses_nothing(tour, encounter):
    problem, found = tour.replace(encounter=encounter), []
    for options in ({}, {"shortlisted": 400}):
        search = BeamSearch(problem._terms, **options)
        beam = search.first_beam()
        for _ in range(5):
            beam = search.extended(beam, 100)
        found.append(beam.path[0].tolist())
    assert found[0] == found[1]


@pytest.mark.slow
def test_the_same_on_any_number_of_threads(tour, monkeypatch):
    plans = []
    for threads in "13":
        monkeypatch.setenv("RDVOPT_THREADS", threads)
        plans.append(tour.replace(beam_width=3000, visits=4).solve().plan)
    assert plans[0] == plans[1]


def test_the_most_visits_for_a_budget(tour):
    four, five = (tour.replace(visits=visits).solve().delta_v for visits in (4, 5))
    solution = tour.replace(visits=None, budget=five - 1).solve()
    assert (solution.status, solution.objective, solution.delta_v) == ("optimal", 4, pytest.approx(four))
    assert tour.replace(visits=3, budget=five).solve().objective == 3
    assert "within the budget" in tour.replace(budget=1).solve().message


def test_a_start_outside_the_catalogue(tour, tmp_path):
    solution = tour.replace(start=tour.catalog["M1"].replace(name="depot"), catalog=tour.catalog[1:]).solve()
    assert names(solution.plan) == ["depot", *names(tour.solve().plan)[1:]]
    opened = rdvopt.Solution.from_json(solution.to_json())
    assert (opened.plan, opened.problem) == (solution.plan, solution.problem)
    assert opened.plot(tmp_path / "tour.png").axes


def test_a_time_limit_still_gives_a_tour(tour):
    solution = tour.solve(rdvopt.Ipopt(time_limit=1e-4))
    assert (solution.status, len(solution.plan.visits)) == ("feasible", 6)


def test_a_progress_bar(tour, monkeypatch, capfd):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    with rdvopt.progress():
        tour.solve()
    assert "Choosing 6 visits" in capfd.readouterr().err


def test_bad_input(tour):
    with pytest.raises(rdvopt.InputError, match=r"start: .*'M4000'. Did you mean 'M400'"):
        tour.replace(start="M4000")
    with pytest.raises(rdvopt.InputError, match="only 3 objects"):
        tour.replace(catalog=tour.catalog[:3])
    assert "100 d too short" in tour.replace(window=["MJD 61000", "MJD 61200"]).solve().message


def test_the_main_belt(data):
    catalog = rdvopt.read_orbits(data / "asteroids" / "gtoc7_main_belt.csv", exclude=["0"])
    fields = {"start": "381", "visits": 10, "window": ["MJD 61000", "MJD 64240"], "flight_time": [60 * day, 360 * day]}
    problem = rdvopt.Tour(catalog=catalog, **fields)
    known = catalog[["381", "8433", "9641", "7366", "6563", "7359", "8432", "15725", "15999", "2351"]]
    assert problem.sequence(known).solve().objective == pytest.approx(8519.59, abs=0.01)
    solution = problem.solve()
    assert (solution.status, len(set(names(solution.plan)))) == ("optimal", 10)
    assert solution.objective < 8182.8


@pytest.mark.slow
def test_a_subclass_amends_the_model_of_each_tour(tour):
    class Hurried(rdvopt.Tour):
        latest: float

        def formulate(self, model):
            super().formulate(model)
            model.subject_to("hurry", model["arrival"][-1] <= self.latest)

    short = tour.replace(visits=3)
    free = short.solve()
    hurried = Hurried(**dict(short), latest=free.plan.visits[-1].time - 20 * day)
    solution = hurried.solve()
    assert solution.status == "optimal"
    assert solution.plan.visits[-1].time <= hurried.latest + 1
    assert solution.objective > free.objective
    assert hurried.replace(latest=day).solve().status == "infeasible"
