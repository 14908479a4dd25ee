"""Answers that looked right and were not: each is held to a value that was found and flown by other means."""

import functools
import math

import casadi
import numpy as np
import pytest
from scipy import optimize
from scipy.integrate import solve_ivp

import rdvopt
from rdvopt import Orbit, Sequence
from rdvopt.units import deg, km

MU = rdvopt.EARTH.mu


@pytest.fixture(scope="module")
def case(cases):
    return lambda name, changes=None: rdvopt.load(cases / "trust" / f"{name}.toml", changes)


@functools.cache
def solved(scenario):
    return rdvopt.load(scenario).solve()


def path_of(plan):
    return plan.sample(np.linspace(0, plan.duration, 20_001))


def test_budgets_that_are_too_small(case):
    solution = case("budgets-too-small").solve()
    assert (solution.status, solution.proved) == ("infeasible", False)
    assert "by 369 m/s" in solution.message
    assert solution.evaluations < 10_000


def test_apsides_that_are_not_priced(case):
    crossed = case("crossed-apsides")
    assert "apsides differ" in (warning := crossed.solve().warnings[0])
    assert "J2 never aligns them" in warning
    assert not crossed.replace({"fleet.0.argument_of_periapsis": "90 deg"}).solve().warnings
    assert "apsides differ" in crossed.replace({"fleet.0.argument_of_periapsis": None}).solve().warnings[0]
    # Planes are changed at the nodes, so there the apsides have to be.
    tilted = crossed.replace({"fleet.0.argument_of_periapsis": "90 deg", "fleet.1.inclination": "31 deg"})
    rate = rdvopt.secular_rates(tilted.fleet[1].elements(), rdvopt.EARTH).argument_of_periapsis
    assert f"up to {math.pi / 2 / rate / 86400:.0f} days" in tilted.solve().warnings[0]


def test_a_node_that_is_left_at_zero(case):
    fleet = [{"altitude": 500 * km, "inclination": 0.9, "raan": 0.7}, {"altitude": 700 * km, "inclination": 0.9}]
    assert "line of nodes" in rdvopt.RendezvousOrbit(fleet=fleet).solve().warnings[0]


@pytest.mark.parametrize(("name", "known"), [("docking-cone", 0.098201), ("radial-cone", 0.0761091)])
def test_a_cone_is_in_the_bound(case, name, known):
    solution, cone = (problem := case(name)).solve(), problem.approach_cone
    assert solution.status == "optimal"
    assert solution.lower_bound < solution.objective < min(known, 1.0003 * solution.lower_bound)
    path = path_of(solution.plan)
    late = path.position[path.time >= path.time[-1] - (cone.final or math.inf)]
    assert (math.cos(cone.half_angle) * np.linalg.norm(late, axis=1) - late @ cone.axis).max() < 1e-5


def test_a_cone_in_the_least_time(case):
    solution = case("radial-cone", {"minimize": "time", "duration": None, "start.velocity": "[0, 0.25, 0] m/s"}).solve()
    free = solution.problem.replace(approach_cone=None).solve()
    assert 1.01 * free.objective < solution.lower_bound < solution.objective < 1.001 * solution.lower_bound


def test_too_little_thrust_to_stay_in_a_cone(case):
    solution = case("radial-cone", {"max_acceleration": "0.005 m/s^2", "start.velocity": "[0, 0.25, 0] m/s"}).solve()
    assert solution.problem.replace(approach_cone=None).solve().status == "optimal"
    assert (solution.status, solution.proved) == ("infeasible", True)


@pytest.mark.parametrize("acceleration", [None, 0.001])
def test_a_path_that_waits_at_the_tip_of_its_cone(case, acceleration):
    changes = {"start.position": "[-147.4, 0, 0] m", "end": {"position": [0, 0, 0]}, "duration": 5931.0}
    cone = {"axis": [-1, 0, 0], "half_angle": 10 * deg, "final": 1264.0}
    solution = case("radial-cone").replace(changes, approach_cone=cone, max_acceleration=acceleration).solve()
    assert (solution.status, solution.gap < 2e-3) == ("optimal", True)


@pytest.mark.slow
def test_a_burn_switches_on_under_a_users_own_limit(case):
    class Docking(rdvopt.RelativeTransfer):
        def path_constraints(self, time, position, velocity):
            return {"corridor": casadi.sumsqr(position[[1, 2]]) <= (math.tan(0.1745) * position[0]) ** 2}

    solution = Docking(**dict(case("radial-cone")) | {"approach_cone": None}).solve()
    assert (solution.status, solution.objective < 0.0761091) == ("optimal", True)


@pytest.mark.parametrize(("name", "known"), [("fly-around", 0.490013), ("keep-out-least-time", 10924.16)])
def test_the_best_way_round_a_sphere(case, name, known):
    solution = (problem := case(name)).solve()
    assert (solution.status, solution.objective <= known) == ("optimal", True)
    assert np.linalg.norm(path_of(solution.plan).position, axis=1).min() > problem.keep_out * (1 - 1e-6)


def test_a_long_transfer_from_a_free_phase(case):
    assert case("long-free-phase").solve().objective == pytest.approx(0.29143, abs=5e-6)


def test_free_phases_with_barely_enough_thrust():
    reference = {"semimajor_axis": 20421190.0, "eccentricity": 0.82145066, "true_anomaly": 0.06852233}
    ends = {"start": {"radial_amplitude": 31.25}, "end": {"radial_amplitude": 37.17}}
    problem = rdvopt.RelativeTransfer(
        body="mars", reference=reference, duration=88600.4, max_acceleration=5.795e-9, **ends
    )
    assert problem.solve().objective <= problem.replace({"start.phase": 6.213, "end.phase": 6.213}).solve().objective


def test_the_direct_method_refines_its_grid(examples):
    solution = rdvopt.load(examples / "relative-fuel.toml", {"method": "direct"}).solve()
    assert solution.objective == pytest.approx(25.33781, rel=2e-4)
    assert len(solution["throttle"]) == len(solution["heading"]) / 3 >= len(solution.plan.segments)


@pytest.mark.slow
@pytest.mark.parametrize("width", [1, 1000])
def test_a_small_tour_gets_the_best_order(case, width):
    solution = case("five-objects", {"beam_width": width}).solve()
    assert solution.objective == pytest.approx(8736.45, abs=0.01)
    assert [visit.name for visit in solution.plan.visits] == ["T0", "T4", "T2", "T3"]
    assert "every order" in solution.searched


def flown_under_j2(reference_flight, state, burns, end):
    now = 0.0
    for burn in burns:
        state, now = reference_flight(state, now, burn.time, rdvopt.EARTH) + np.r_[0, 0, 0, burn.delta_v], burn.time
    return reference_flight(state, now, end, rdvopt.EARTH)


def test_a_plan_in_low_orbit_gives_its_miss_under_j2(case, reference_flight):
    solution = (problem := case("leo-pair")).solve()
    chaser, target = (np.r_[each.state(problem.body, problem.window[0])] for each in problem.targets)
    end = solution.burns[-1].time
    apart = flown_under_j2(reference_flight, chaser, solution.burns, end) - flown_under_j2(
        reference_flight, target, [], end
    )
    assert solution.plan.j2_miss == pytest.approx(np.linalg.norm(apart[:3]), rel=1e-5) == pytest.approx(1189 * km, 0.01)
    assert "misses TARGET by 1185 km" in solution.warnings[0]


def test_a_formation_gives_its_miss_under_j2():
    plane = {"inclination": 1.0, "epoch": 0.0}
    flyer = {"initial": {"altitude": 400 * km, **plane}, "target": {"altitude": 450 * km, "true_anomaly": 0.1, **plane}}
    problem = rdvopt.Formation(window=[0, 5000], spacecraft=[flyer], burns=2)
    assert "leaves out J2" in problem.solve().warnings[0]
    assert not problem.replace(forces=["j2"]).solve().warnings


def test_a_relative_plan_gives_its_miss_under_j2(reference_flight):
    reference = Orbit(altitude=500 * km, inclination=1.0, epoch="2026-01-01")
    ends = {"start": {"position": [20, -100, 30]}, "end": {"position": [0, 0, 0]}}
    solution = (problem := rdvopt.RelativeTransfer(reference=reference, duration=40_000, **ends)).solve()
    (track,) = problem.tracks(solution)
    chaser, target, now = track.start, np.r_[reference.state()], 0.0
    for burn in solution.burns:
        chaser, target = (reference_flight(each, now, burn.time, rdvopt.EARTH) for each in (chaser, target))
        chaser, now = (
            chaser + np.r_[0, 0, 0, burn.delta_v @ rdvopt.local_axes("rtn", target[:3], target[3:])],
            burn.time,
        )
    chaser, target = (reference_flight(each, now, 40_000, rdvopt.EARTH) for each in (chaser, target))
    miss = np.linalg.norm((chaser - target)[:3])
    assert solution.plan.j2_miss == pytest.approx(miss, abs=solution.plan.two_body_miss[0] + 0.01)
    assert solution.plan.j2_miss > 5 * solution.plan.two_body_miss[0]


def test_an_arc_through_the_air(case):
    low = case("phasing-through-air").solve()
    assert low.objective == pytest.approx(221.9, abs=0.05)
    assert "altitude of 22 km, in the atmosphere" in low.warnings[0]
    for kind, fields in ((Sequence, {}), (rdvopt.Tour, {"visits": 2, "start": "1"})):
        given = {name: getattr(low.problem, name) for name in ("body", "window", "flight_time")}
        given["targets" if kind is Sequence else "catalog"] = low.problem.targets
        clear = kind(min_altitude=200 * km, **given, **fields).solve()
        assert (clear.status, clear.plan.least_altitude >= 200 * km) == ("optimal", True)
        assert clear.objective > low.objective
        assert "atmosphere" not in "".join(clear.warnings)


def test_phasing_by_whole_laps(case):
    solution = (problem := case("phasing-exact-laps")).solve()
    assert (solution.objective, solution.plan.visits[1].revolutions) == (pytest.approx(22.525, abs=1e-3), 3)
    wider = problem.replace(window=[0, 280_000], flight_time=[240_000, 280_000], max_revolutions=3).solve()
    assert (wider.status, wider.objective <= solution.objective, wider.evaluations < 500) == ("optimal", True, True)


@pytest.mark.parametrize("tilt", [0, 3, 28.5, 60])
def test_half_a_turn_splits_its_plane_change(tilt):
    low, high = 7000 * km, 42164 * km
    flight = math.pi * math.sqrt(((low + high) / 2) ** 3 / MU)
    origin = Orbit(semimajor_axis=low, inclination=tilt * deg, epoch=0.0)
    target = Orbit(semimajor_axis=high, true_anomaly=math.pi, epoch=flight)
    solution = Sequence(body="earth", targets=[origin, target], window=[0, flight], flight_time=flight).solve()
    assert solution.objective == pytest.approx(rdvopt.dogleg([low, low, tilt * deg], [high, high, 0], MU).delta_v, 1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_whole_laps_between_crossing_orbits(seed):
    random = np.random.default_rng(seed)
    place, flight = np.array([2e7, 0, 0]), random.uniform(5e4, 1e5)
    before, after = [0, 4400, 0] + 300 * random.normal(size=(2, 3))
    ends = Orbit(position=place, velocity=before, epoch=0.0), Orbit(position=place, velocity=after, epoch=flight)

    def cheapest(laps):
        speed = math.sqrt(MU * (2 / 2e7 - (math.tau * laps / flight) ** (2 / 3) / MU ** (1 / 3)))
        cost = lambda way: sum(np.linalg.norm(speed * way / np.linalg.norm(way) - each) for each in (before, after))  # noqa: E731
        return optimize.minimize(cost, before + after, method="Nelder-Mead", options={"fatol": 1e-9}).fun

    solution = Sequence(body="earth", targets=ends, window=[0, flight], flight_time=flight).solve()
    assert solution.objective == pytest.approx(min(map(cheapest, range(1, 5))), rel=2e-3)


def test_a_valley_too_narrow_for_the_grid():
    keys = ("semimajor_axis", "eccentricity", "inclination", "raan", "argument_of_periapsis", "mean_anomaly")
    rows = [
        (7056530.0, 0.00201244, 0.905091, 0.110854, 1.2727, 6.24205),
        (7223930.0, 0.0048428, 0.902537, 0.126476, 3.7841, 1.71816),
        (7177810.0, 0.0033812, 0.900281, 0.12799, 3.64918, 4.03299),
    ]
    targets = [dict(zip(keys, row, strict=True), epoch=0.0) for row in rows]
    fields = {"encounter": "flyby", "initial_wait": True, "window": [0, 16084.7], "flight_time": [1800, 10800]}
    assert Sequence(body="earth", targets=targets, **fields).solve().objective < 1880.278  # by differential evolution


@pytest.mark.parametrize("encounter", ["rendezvous", "flyby"])
def test_linear_legs_report_burns_that_arrive(examples, encounter):
    problem = rdvopt.load(examples / "sequence.toml", {"legs": "linear", "encounter": encounter})
    solution = problem.solve()
    assert solution.objective == solution.delta_v != pytest.approx(solution.plan.exact_delta_v)
    state, now = np.r_[problem.targets[0].state(rdvopt.SUN, "546 d")], 0.0
    motion = lambda _, y: np.r_[y[3:], -rdvopt.SUN.mu * y[:3] / np.linalg.norm(y[:3]) ** 3]  # noqa: E731
    end = solution.plan.visits[-1].time
    for time, burn in [*((each.time, each.delta_v) for each in solution.burns), (end, (0, 0, 0))]:
        if time > now + 1e-6:
            state, now = solve_ivp(motion, (now, time), state, "DOP853", rtol=1e-13, atol=1e-9).y[:, -1], time
        state = state + np.r_[0, 0, 0, burn]
    assert np.linalg.norm(state[:3] - problem.targets[-1].state(rdvopt.SUN, problem.window[0] + end)[0]) < 1 * km


@pytest.mark.parametrize(
    ("example", "strict", "words"),
    [
        ("sequence", {"flight_time": ["90 d", "290 d"]}, "outside flight_time"),
        ("sequence", {"window": ["546 d", "2300 d"]}, "after the window"),
        ("sequence", {"stay": "5 d"}, "a wait that is not allowed"),
        ("sequence", {"min_altitude": "2.9 au"}, "below min_altitude"),
        ("rendezvous-orbit", {"fleet.1.budget": 500}, "beyond its budget"),
        ("rendezvous-orbit", {"bounds.inclination": [0, 0.01]}, "outside its bounds"),
        ("formation-l2", {"max_burn": 1e-3, "min_spacing": 1.0}, "above max_burn"),
        ("formation-l2", {"burns": 1}, "are allowed"),
        ("formation-l2", {"equalize": 0}, "equalize"),
    ],
)
def test_a_check_holds_a_plan_to_every_limit(examples, example, strict, words):
    solution = solved(examples / f"{example}.toml")
    check = solution.problem.replace(strict).fly(rdvopt.Optimum(solution.values, design=solution.design)).check
    assert (check.passed, words in check.fault) == (False, True)


def test_a_floor_at_the_height_of_the_start():
    low, high = {"altitude": "400 km", "epoch": 0.0}, {"altitude": "800 km", "true_anomaly": "30 deg", "epoch": 0.0}
    fields = {"window": [0, "5 h"], "flight_time": ["20 min", "90 min"], "initial_wait": True, "min_altitude": "400 km"}
    solution = Sequence(body="earth", targets=[low, high], **fields).solve()
    inner, outer = rdvopt.EARTH.radius + 400 * km, rdvopt.EARTH.radius + 800 * km
    hohmann = rdvopt.dogleg([inner, inner, 0], [outer, outer, 0], MU).delta_v
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(hohmann, rel=1e-4))


@pytest.mark.parametrize(("field", "value"), [("approach_cone.final", 420), ("duration", 1800)])
def test_sensitivities_follow_the_opening_of_a_cone(case, field, value):
    later, sooner = (case("docking-cone").replace({field: value + step}).solve().objective for step in (10, -10))
    assert case("docking-cone").solve().sensitivity(field) == pytest.approx((later - sooner) / 20, rel=0.05)


def test_a_fleet_whose_planes_are_far_apart():
    rows = [(7312160, 7341830, -1.74281, 1), (7099890, 7099890, 0.529284, 5)]
    rows += [(7340280, 7340280, 2.47712, 0.5), (7115560, 7289690, 1.31339, 2)]
    keys = "periapsis_radius", "apoapsis_radius", "inclination", "weight"
    fleet = [dict(zip(keys, map(float, row), strict=True)) for row in rows]
    problem = rdvopt.RendezvousOrbit(
        fleet=fleet, criterion="spread", bounds={"apoapsis_radius": [6778140.0, 7741830.0]}
    )
    assert problem.solve().objective < 2865.66  # by differential evolution


def test_the_least_time_is_longer_than_the_cone_lasts():
    solution = rdvopt.RelativeTransfer(
        body="mars",
        reference={"semimajor_axis": 20421190.0, "eccentricity": 0.82145066},
        approach_cone={"axis": [-1, 0, 0], "half_angle": "45 deg", "final": 22140.0},
        start={"radial_amplitude": 11.31, "normal_amplitude": 28.47, "normal_lead": 6.162},
        end={"position": [-3.288, 0, 0], "velocity": [0, 0, 0]},
        max_acceleration=1.316e-6,
        minimize="time",
    ).solve()
    assert solution.status == "optimal"
    late = solution.plan.sample(np.linspace(solution.objective - 22140, solution.objective, 5001)).position
    assert (-late[:, 0] > (math.sqrt(0.5) - 1e-5) * np.linalg.norm(late, axis=1)).all()
