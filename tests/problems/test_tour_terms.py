"""That each of a tour's searches sees the real objective: by trying every order as a sequence."""

import itertools

import casadi
import lamberthub
import numpy as np
import pandas as pd
import pytest

import rdvopt
from rdvopt._problems.tour import local_search, orders
from rdvopt._problems.tour.tabled import TabledSearch
from rdvopt._problems.tour.terms import Found
from rdvopt.units import au, day, g0

NEAR = ["M1", "M60", "M84", "M34", "M231", "M229"]


@pytest.fixture(scope="module")
def small(examples):
    tour = rdvopt.load(examples / "tour.toml")
    return tour.replace(catalog=tour.catalog[NEAR], visits=4, keep=1)


@pytest.fixture(params=["enumeration", "beam", "table"])
def _every_search(request, monkeypatch):
    if request.param != "enumeration":
        monkeypatch.setattr(orders, "is_enumerated", lambda *_: False)
        monkeypatch.setattr(orders, "is_tabled", lambda *_: request.param == "table")


def names(solution):
    return [visit.name for visit in solution.plan.visits]


def best_of_all(tour, last=()):
    others = [name for name in NEAR[1:] if name not in last]
    count = tour.visits - 1 - len(set(last) - {"M1"})
    solutions = (
        tour.sequence(tour.catalog[["M1", *each, *last]]).solve("nlopt")
        for each in itertools.permutations(others, count)
    )
    return min(each.objective for each in solutions if each.status.usable)


class Uphill(rdvopt.LegModel):
    """Any leg is as dear as the change in energy, and as its haste."""

    frame = "rtn"

    def describe(self, orbit, epoch, mu):
        return casadi.vertcat(orbit.periapsis_radius, orbit.inclination)

    def leg(self, origin, target, departure, flight_time, mu, route):
        change = (target - origin) * casadi.vertcat(5e4 / au, 2e4)
        return rdvopt.Leg(casadi.vertcat(change, 1e10 / flight_time), casadi.vertcat(0, 1.0, 0))


@pytest.mark.slow
@pytest.mark.usefixtures("_every_search")
@pytest.mark.parametrize(
    ("changes", "last"),
    [
        ({"time_price": "15 m/s/d", "initial_wait": ["20 d", "200 d"]}, ()),
        ({"end": "M229"}, ("M229",)),
        ({"returns": True, "visits": 3}, ("M1",)),
        ({"visit_windows": {"M60": ["800 d", "900 d"], "M84": ["MJD 61100", "MJD 61300"]}}, ()),
        ({"legs": Uphill}, ()),
    ],
)
def test_against_every_order(small, changes, last):
    tour = small.replace(changes)
    solution = tour.solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(best_of_all(tour, last), abs=0.1))
    assert names(solution)[len(names(solution)) - len(last) :] == list(last)


@pytest.mark.usefixtures("_every_search")
def test_a_subclasss_price_steers_the_search(small):
    class Tolls(rdvopt.Tour):
        def price_of_leg(self, leg):
            return leg.delta_v + leg.target.lookup({"M60": 2e4, "M229": -9e3}) + leg.origin["eccentricity"]

    solution = Tolls(**dict(small)).solve()
    assert ("M60" in names(small.solve()), "M60" in names(solution), "M229" in names(solution)) == (True, False, True)
    assert solution.objective == pytest.approx(solution.delta_v - 9e3, abs=1)


@pytest.mark.usefixtures("_every_search")
def test_the_most_value_within_a_budget(small):
    values, budget = {"M60": 1, "M84": 2, "M34": 4, "M231": 9, "M229": 17}, 7000
    solution = small.replace(values=values, budget=budget).solve()
    every = (each for count in (1, 2, 3) for each in itertools.permutations(values, count))
    affordable = (
        each for each in every if small.sequence(small.catalog[["M1", *each]]).solve("nlopt").objective <= budget
    )
    assert (solution.status, solution.delta_v <= budget) == ("optimal", True)
    assert solution.objective == 1 + max(sum(map(values.get, each)) for each in affordable)


def test_the_propellant_limits_what_time_buys(small):
    vehicle = {"dry_mass": 500, "specific_impulse": 3000, "mass_per_visit": 20, "time_price": "30 m/s/d"}
    sequence = small.replace(vehicle).sequence(small.catalog[NEAR[:3]])
    free = sequence.solve()
    held = sequence.replace(max_propellant=0.9 * free.plan.propellant).solve()
    assert (held.status, held.plan.propellant) == ("optimal", pytest.approx(0.9 * free.plan.propellant, rel=1e-5))
    first, second = np.exp(np.reshape([burn.magnitude for burn in held.burns], (2, 2)).sum(axis=1) / (3000 * g0))
    assert held.plan.launch_mass == pytest.approx((520 * second + 20) * first)


@pytest.mark.slow
def test_a_direction_and_a_least_periapsis():
    ends = [rdvopt.Orbit(semimajor_axis=2e7, true_anomaly=angle, epoch=0.0) for angle in (0, 1.0)]
    sequence = rdvopt.Sequence(
        body="earth", targets=ends, window=[0, "5 h"], flight_time=["20 min", "5 h"], time_price=2
    )

    def first_arc(**changes):
        position, velocity = ends[0].state(rdvopt.EARTH)
        burn = sequence.replace(changes).solve().burns[0]
        return rdvopt.Elements.from_state(position, velocity + burn.delta_v, rdvopt.EARTH.mu)

    assert first_arc(direction="retrograde").inclination > np.pi / 2 > first_arc().inclination
    least = first_arc().periapsis_radius + 1e6
    assert first_arc().periapsis_radius < least <= first_arc(min_periapsis_radius=least).periapsis_radius * (1 + 1e-7)


def test_a_subclass_keeps_fields_of_its_own_by_the_same_names(small):
    class Older(rdvopt.Tour):
        mass: float = 10.0
        values: list[int] = (1, 2)
        end: int = 3

    fields = {name: getattr(small, name) for name in ("catalog", "window", "flight_time", "start", "visits")}
    assert Older(**fields).solve().objective == pytest.approx(small.solve().objective)


def test_local_search_mends_a_poor_order(small):
    tour = small.replace(visits=6)
    best, search = tour.solve(), TabledSearch(tour._terms, 1000)
    order = [NEAR.index(name) for name in names(best)]
    found = local_search.improved(search, Found((order[0], order[3], *order[1:3], *order[4:]), 1e9, 1e9))
    assert (list(found.rows), found.cost) == (order, pytest.approx(best.objective, rel=0.02))


ROUTING = {"10_42": 345.09, "10_73": 320.56, "15_42": 471.37, "15_73": 482.26, "20_42": 591.01}
ROUTING |= {"20_73": 593.76, "25_42": 728.22, "25_73": 732.30, "30_42": 834.79, "30_73": 839.66}


@pytest.mark.slow
@pytest.mark.parametrize("instance", ROUTING)
def test_the_asteroid_routing_problem(instance, data, state_from_elements):
    file, count, mu = data / "arp" / f"arp_{instance}.csv", int(instance[:2]), rdvopt.SUN.mu
    solution = rdvopt.Tour(
        catalog=file,
        start="Earth",
        visits=count + 1,
        time_price="66.66666667 m/s/d",
        window=["MJD 95739", f"MJD {95739 + 1460 * count}"],
        max_revolutions=0,
        direction="prograde",
        initial_wait=["0 d", "730 d"],
        stay=["0 d", "730 d"],
        flight_time=["1 d", "730 d"],
    ).solve()
    table, visits = pd.read_csv(file, index_col=0), solution.plan.visits

    def state(name, time):
        _, epoch, a, e, *angles = table.loc[name]
        angles = np.radians(angles)
        angles[3] += np.sqrt(mu / (a * au) ** 3) * ((95739 - epoch) * day + time)
        return state_from_elements(a * au, e, *angles, mu).reshape(2, 3)

    cost = visits[-1].time / day * 2 / 30
    for origin, target in itertools.pairwise(visits):
        ends = np.array([state(origin.name, origin.departure), state(target.name, target.time)])
        arc = lamberthub.izzo2015(mu, *ends[:, 0].copy(), target.time - origin.departure, atol=1e-12, rtol=1e-12)
        cost += np.linalg.norm(arc - ends[:, 1], axis=1).sum() / 1000
    assert (solution.status, len(set(names(solution)))) == ("optimal", count + 1)
    assert solution.objective / 1000 == pytest.approx(cost, abs=1e-3)
    assert cost <= ROUTING[instance]


def test_a_row_is_known_by_its_number_beside_a_start_of_its_own(tmp_path):
    (file := tmp_path / "belt.csv").write_text("name,number,a_au,e,mean_anomaly_deg\nA,101,2.7,0,0\nB,102,2.8,0,5\n")
    terms = {"body": "sun", "window": ["0 d", "900 d"], "flight_time": ["100 d", "400 d"], "visits": 3}
    start = rdvopt.Orbit(semimajor_axis="2.75 au", eccentricity=0, name="home", epoch="0 d")
    catalog = {"file": file, "epoch": "0 d"}
    tour = rdvopt.Tour(catalog=catalog, start=start, visit_windows={"102": ["300 d", "350 d"]}, **terms)
    [time] = [each.time for each in tour.solve().plan.visits if each.name == "B"]
    assert 300 - 1e-5 <= time / 86400 <= 350 + 1e-5
