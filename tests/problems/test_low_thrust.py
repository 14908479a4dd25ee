import ast
import json
import runpy
from pathlib import Path

import numpy as np
import oem
import pytest

import rdvopt
from rdvopt import LowThrust
from rdvopt.units import day, km

spirals = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "spirals.py"))
PLANETS = {"window": ["2028-06-01", "2031-06-01"], "initial": "earth", "target": "mars"}
ENGINE = {"mass": 1000, "max_thrust": 0.3, "exhaust_velocity": 30e3}
LOW = {"altitude": "500 km", "inclination": "50 deg", "epoch": "2027-01-01"}


@pytest.fixture(scope="module")
def case(cases):
    return lambda name, **changes: rdvopt.load(cases / "low-thrust" / f"{name}.toml").replace(**changes)


def in_low_orbit(target, **changes):
    fields = {"window": ["2027-01-01", "2027-01-01T08:00"], "mass": 100, "max_thrust": 0.3, "exhaust_velocity": 15e3}
    return LowThrust(body="earth", initial=LOW, target=LOW | target, **fields | changes)


def flown_by_scipy(solution):
    assert solution.status == "optimal", solution.message
    position, velocity, mass, excess = spirals["misses"](solution.problem, json.loads(solution.to_json()))
    assert max(position, velocity, mass) < 1e-6
    assert excess <= 0
    return solution


@pytest.mark.parametrize(
    ("name", "revolutions", "made", "mass"),
    [
        ("mars", None, 0, 603.940),
        ("tempel", None, 0, 651.745),
        ("dionysus", None, 5, 2718.331),
        ("venus", None, 3, 1290.578),
        ("venus", 2, 2, 1036.332),
        ("venus", 4, 4, 1259.696),
        ("venus", 5, 5, 1006.557),
    ],
)
def test_the_masses_of_indirect_shooting(case, name, revolutions, made, mass):
    plan = flown_by_scipy(case(name, revolutions=revolutions).solve()).plan
    assert (plan.revolutions, plan.final_mass) == (made, pytest.approx(mass, abs=0.05))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 7, 23, 29, *(pytest.param(each, marks=pytest.mark.slow) for each in (9, 33))])
def test_a_target_that_some_thrust_reaches(seed):
    problem, mass = spirals["random_case"](seed)
    assert flown_by_scipy(problem.solve()).objective > mass


def test_the_least_time_is_where_the_thrust_gives_out():
    problem = LowThrust(**PLANETS, **ENGINE, minimize="time")
    soonest = flown_by_scipy(problem.solve())
    assert soonest.plan.arcs == ((0, pytest.approx(soonest.objective)),)
    sooner, later = (
        problem.replace(minimize="propellant", flight_time=share * soonest.objective).solve() for share in (0.99, 1.01)
    )
    assert (sooner.status, later.status) == ("infeasible", "optimal")


def test_free_dates_beat_fixed_ones():
    free = flown_by_scipy(LowThrust(**PLANETS, **ENGINE, initial_wait=True, flight_time=["200 d", "400 d"]).solve())
    for shift in (-30 * day, 30 * day):
        leaves = free.problem.window[0] + free.plan.departure + shift
        assert (
            LowThrust(**PLANETS | {"window": [leaves, leaves + 400 * day]}, **ENGINE).solve().objective < free.objective
        )


def test_too_little_thrust_says_how_much_would_do(case):
    solution = case("mars", max_thrust=0.1).solve()
    assert (solution.status, solution.proved) == ("infeasible", False)
    needed = float(solution.message.partition("about ")[2].split()[0])
    assert [case("mars", max_thrust=share * needed).solve().status for share in (0.97, 1.02)] == [
        "infeasible",
        "optimal",
    ]


@pytest.mark.slow
def test_strong_thrust_tends_to_the_impulses(case):
    problem = case("mars", max_thrust=100)
    ends = {"initial": problem.initial, "target": problem.target}
    impulsive = rdvopt.Formation(body="sun", window=problem.window, spacecraft=[ends]).solve()
    assert 0 < flown_by_scipy(problem.solve()).delta_v / impulsive.delta_v - 1 < 1e-3
    with pytest.raises(rdvopt.InputError, match="formation"):
        problem.replace(max_thrust=5e6).solve()


def test_a_target_that_needs_no_thrust():
    solution = in_low_orbit({}).solve()
    assert (solution.status, solution.objective, solution.plan.arcs) == ("optimal", pytest.approx(100), ())


def test_a_retrograde_equatorial_spiral_costs_the_difference_in_speed():
    flat = {"inclination": "180 deg"}
    problem = in_low_orbit(flat | {"altitude": "510 km"}).replace(initial=LOW | flat)
    speeds = (rdvopt.EARTH.mu / (rdvopt.EARTH.radius + np.array([500, 510]) * km)) ** 0.5
    lead = problem.replace({"target.true_anomaly": "2 deg"})
    assert flown_by_scipy(lead.solve()).delta_v == pytest.approx(speeds[0] - speeds[1], rel=2e-3)


@pytest.mark.slow
def test_the_sun_and_the_moon(reference_flight):
    solution = in_low_orbit({"altitude": "505 km", "true_anomaly": "1 deg"}, forces=["j2", "sun", "moon"]).solve()
    flight, zero = solution.parts["spacecraft"], solution.problem.window[0]
    first, last = max(np.reshape(np.ravel(flight.arcs)[1:-1], (-1, 2)), key=np.ptp)
    start, end = (np.r_[flight.sample(time)[:2]] for time in (first, last))
    assert solution.status == "optimal"
    assert np.linalg.norm((reference_flight(start, first, last, rdvopt.EARTH, zero) - end)[:3]) < 0.01


@pytest.mark.slow
def test_a_floor_holds_between_the_nodes():
    free = in_low_orbit({"true_anomaly": "2 deg"}).solve()
    floor = free.parts["spacecraft"].least_altitude + 300
    flight = flown_by_scipy(held := free.problem.replace(min_altitude=floor).solve()).parts["spacecraft"]
    radii = np.linalg.norm(flight.sample(np.linspace(0, flight.duration, 20_001)).position, axis=1)
    assert radii.min() - rdvopt.EARTH.radius > floor - 0.5
    assert held.objective < free.objective


def test_the_sensitivity_to_the_thrust(case):
    more, less = (case("mars", max_thrust=0.5 + step).solve().objective for step in (0.002, -0.002))
    assert case("mars").solve().sensitivity("max_thrust") == pytest.approx((more - less) / 0.004, rel=0.01)


def test_a_stored_result_is_a_start(case):
    stored = rdvopt.Solution.from_json(case("mars").solve().to_json())
    again = case("mars", max_thrust=0.51).solve(start=stored)
    assert (again.status, again.assisted_by) == ("optimal", ())
    assert again.objective == pytest.approx(case("mars", max_thrust=0.51).solve().objective, abs=0.01)


def test_the_files(examples, tmp_path):
    solution = rdvopt.load(examples / "low-thrust.toml").solve()
    names = {path.name for path in rdvopt.Solution.from_json(solution.to_json()).save(tmp_path)}
    assert names == {"result.json", "thrust.csv", "arcs.csv", "spacecraft-1-spacecraft.oem", "figure.png"}
    *_, last = oem.OrbitEphemerisMessage.open(tmp_path / "spacecraft-1-spacecraft.oem").states
    mars = rdvopt.Orbit(planet="mars").state(rdvopt.SUN, last.epoch)[0]
    assert np.linalg.norm(last.position * km - mars) < 1 * km


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"specific_impulse": 3000}, "either this or"),
        ({"exhaust_velocity": None}, "either this or"),
        ({"max_thrust": "3 kg"}, "max_thrust"),
        ({"window": ["0 d", "300 d"]}, "initial: the planet earth needs epochs that are dates"),
        ({"body": "earth"}, "moves about the Sun"),
        ({"target": "marz"}, "the planet 'mars'"),
        ({"window": ["2028-01-01", "2500-01-01"]}, "revolutions"),
        ({"initial": {"semimajor_axis": "7000 km"}}, "Is the body right"),
    ],
)
def test_bad_input(changes, words):
    with pytest.raises(rdvopt.InputError, match=words):
        LowThrust(**PLANETS | ENGINE | changes)


def test_it_uses_public_names_alone():
    folder = Path(rdvopt.__file__).parent / "_problems" / "low_thrust"
    nodes = [node for path in folder.glob("*.py") for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))]
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert {name for name in modules if name is None or name.startswith("rdvopt")} == {"rdvopt"}
    reached = [(ast.unparse(node.value), node.attr) for node in nodes if isinstance(node, ast.Attribute)]
    assert {name for owner, name in reached if owner == "rdvopt"} <= set(rdvopt.__all__)
    assert {name for owner, name in reached if name.startswith("_")} == {"_ends"}  # which is its own
    assert not [
        name
        for name in vars(LowThrust)
        if name.startswith("_") and callable(vars(rdvopt.Problem).get(name)) and "__" not in name
    ]
