import datetime

import casadi
import numpy as np
import pytest
from lamberthub import izzo2015
from scipy.integrate import solve_ivp

import rdvopt
from rdvopt import Orbit, Sequence
from rdvopt._framework.building import program_for
from rdvopt.units import au, day, km

SOLVERS = ["ipopt", "cyipopt", "nlopt", "scipy"]
WIDE = ["80 d", "400 d"]


@pytest.fixture(scope="module")
def nine(examples):
    return rdvopt.load(examples / "sequence.toml")


def flown_at(problem, arrivals, **changes):
    """The burns at given arrival days."""
    program = program_for(problem.replace(flight_time=["1 d", "500 d"], **changes))
    return program.report(program.point({"flight_time": np.diff(arrivals, prepend=546) * day}))[2]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("global_search", [True, False])
@pytest.mark.parametrize(
    ("changes", "linear", "exact"),
    [
        ({}, 15078.35, 15069.12),
        ({"flight_time": WIDE}, 14798.96, 14779.98),
        ({"encounter": "flyby", "flight_time": WIDE}, 9925.90, 9971.53),
        ({"encounter": "flyby"}, 10416.73, 10388.97),
    ],
)
def test_optima(nine, changes, linear, exact, global_search, solver):
    for legs, expected in (("linear", linear), ("lambert", exact)):
        solution = nine.replace(changes, legs=legs, global_search=global_search).solve(solver)
        assert (solution.status, solution.objective) == ("optimal", pytest.approx(expected, abs=0.01))
        assert exact - 0.01 < solution.plan.exact_delta_v < 1.01 * exact
        assert sum(burn.magnitude for burn in solution.burns) == pytest.approx(solution.plan.exact_delta_v)


@pytest.mark.parametrize(
    "solver", ["scipy:differential_evolution", "scipy:trust-constr", "nlopt:LD_MMA", "nlopt:LN_COBYLA"]
)
def test_other_solvers(nine, solver):
    assert nine.replace(global_search=False).solve(solver).objective == pytest.approx(15069.12, abs=0.02)


def test_arrival_days(nine):
    expected = {
        "rendezvous": [735.17, 1009.47, 1089.47, 1291.59, 1463.15, 1818.19, 2166.23, 2400],
        "flyby": [743.23, 1010.03, 1090.03, 1265.55, 1401.20, 1801.20, 2124.61, 2279.31],
    }
    for encounter, days in expected.items():
        visits = nine.replace(encounter=encounter, flight_time=WIDE, initial_wait=True).solve().plan.visits
        assert [546 + visit.time / day for visit in visits] == pytest.approx([546, *days], abs=0.02)
        assert visits[0].departure == pytest.approx(0, abs=10)


# fmt: off
TABLE_5 = [
    ("linear", [670.63, 953.37, 1099.50, 1286.68, 1478.68, 1770.03, 2144.78, 2378.40], 15371.91,
     [3836.03, 1263.15, 853.73, 2082.84, 1431.84, 2676.22, 1425.01]),
    ("linear", [731.30, 998.24, 1088.25, 1305.37, 1491.54, 1791.54, 2091.54, 2381.95], 15078.36,
     [3365.97, 1319.17, 985.95, 1831.14, 1456.05, 2716.21, 1695.95, 1707.86]),
    ("lambert", [681.39, 920.12, 1079.74, 1256.46, 1478.78, 1765.29, 2103.87, 2349.44], 15529.73,
     [3846.12, 1405.05, 934.59, 2023.56, 1337.21, 2720.40, 1528.35, 1734.95]),
    ("lambert", [731.89, 1000.61, 1090.61, 1303.31, 1487.33, 1787.33, 2087.33, 2369.79], 15069.12,
     [3506.36, 1249.27, 913.865, 1841.45, 1487.28, 2708.57, 1663.64, 1699.11]),
]
TABLE_6 = [
    ("linear", [735.35, 1004.52, 1084.52, 1309.78, 1494.81, 1780.31, 2110.92, 2367.72], 10031.30, 10879.37),
    ("linear", [735.62, 1004.78, 1084.78, 1310.17, 1495.12, 1780.93, 2112.36, 2350.54], 10031.15, 10845.25),
    ("lambert", [734.63, 1004.72, 1084.72, 1304.74, 1493.61, 1780.74, 2084.68, 2334.57], 10151.29, 11022.48),
    ("lambert", [734.81, 1004.94, 1084.94, 1305.00, 1493.92, 1781.23, 2085.49, 2335.05], 10151.25, 11023.02),
]
# fmt: on


@pytest.mark.parametrize(("legs", "arrivals", "total", "published"), TABLE_5)
def test_table_5(nine, legs, arrivals, total, published):
    costs = flown_at(nine, arrivals, legs=legs)["delta_v"].reshape(-1, 2).sum(axis=1)
    assert costs[: len(published)] == pytest.approx(published, abs=0.5)
    assert costs.sum() == pytest.approx(total, abs=0.02)


@pytest.mark.parametrize(("legs", "arrivals", "published", "physical"), TABLE_6)
def test_table_6_needs_the_wrong_sign(nine, legs, arrivals, published, physical):
    values = flown_at(nine, arrivals, legs=legs, encounter="flyby")
    assert values["delta_v"].sum() == pytest.approx(physical, abs=0.02)
    wrong = values["arcs"][:, :3] - np.vstack([np.zeros(3), values["arcs"][:-1, 3:6]])
    assert np.linalg.norm(wrong, axis=1).sum() == pytest.approx(published, abs=1 if legs == "lambert" else 10)


@pytest.mark.parametrize("changes", [{"encounter": "flyby"}, {"stay": ["10 d", "60 d"], "stays": {"2154": "100 d"}}])
def test_the_burns_reach_every_target_when_integrated(nine, changes):
    problem = nine.replace(changes)
    plan = problem.solve().plan
    state, now = np.r_[problem.targets[0].state(rdvopt.SUN, "546 d")], 0
    events = [(visit.time, 0, visit.name) for visit in plan.visits] + [
        (burn.time, 1, burn.delta_v) for burn in plan.burns
    ]
    for time, is_burn, what in sorted(events, key=lambda event: event[:2]):
        if time > now + 1e-6:
            motion = lambda _, y: np.r_[y[3:], -rdvopt.SUN.mu * y[:3] / np.linalg.norm(y[:3]) ** 3]  # noqa: E731
            state, now = solve_ivp(motion, (now, time), state, "DOP853", rtol=1e-13, atol=1e-9).y[:, -1], time
        if is_burn:
            state[3:] += what
        else:
            assert np.linalg.norm(state[:3] - problem.targets[what].state(rdvopt.SUN, 546 * day + time)[0]) < 100
    if "stay" in changes:
        stays = [(visit.departure - visit.time) / day for visit in plan.visits[1:-1]]
        assert stays.pop(4) == pytest.approx(100)
        assert 10 - 1e-6 <= min(stays) <= max(stays) <= 60 + 1e-6


def low_orbits(seed, count):
    random = np.random.default_rng(seed)
    angles = ("raan", "argument_of_periapsis", "true_anomaly")
    return [
        Orbit(
            altitude=random.uniform(400, 900) * km,
            inclination=1.7 + random.normal(0, 0.01),
            epoch=0,
            **dict(zip(angles, each, strict=True)),
        )
        for each in random.normal(0, [0.01, 0.5, 0.5], (count, 3))
    ]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("solver", ["ipopt", "nlopt"])
def test_many_revolutions_against_a_scan_with_lamberthub(seed, solver):
    targets, mu = low_orbits(seed, 2), rdvopt.EARTH.mu
    solution = Sequence(body="earth", targets=targets, window=[0, "10 h"], flight_time=["1 h", "10 h"]).solve(solver)
    (r1, before), best = targets[0].state(), np.inf
    for time in np.linspace(3600, 36000, 500):
        r2, after = targets[1].state(at=time)
        for revolutions, prograde, low in np.ndindex(8, 2, 2):
            try:
                v1, v2 = izzo2015(mu, r1, r2, time, revolutions, bool(prograde), bool(low), 35, 1e-9, 1e-9)
            except ValueError:
                continue
            cost = np.linalg.norm(v1 - before) + np.linalg.norm(after - v2)
            if cost < best and rdvopt.Elements.from_state(r1, v1, mu).periapsis_radius > rdvopt.EARTH.radius:
                best = cost
    assert solution.status == "optimal"
    assert 0.95 * best < solution.objective <= best + 1e-3
    assert solution.plan.visits[1].revolutions > 0


@pytest.mark.parametrize("encounter", ["rendezvous", "flyby"])
def test_the_search_beats_random_starts_on_a_rugged_cost(encounter):
    fields = {"window": [0, "14 h"], "flight_time": ["0.5 h", "6 h"], "initial_wait": True, "encounter": encounter}
    problem = Sequence(body="earth", targets=low_orbits(5, 4), **fields)
    found, local = problem.solve("nlopt"), problem.replace(global_search=False).solve(rdvopt.Multistart("nlopt", 30))
    assert found.status == "optimal"
    assert found.objective < local.objective + 1e-3
    assert problem.solve(start=found).objective == pytest.approx(found.objective)


def test_an_arc_never_passes_through_the_body():
    targets = [Orbit(altitude=300 * km, true_anomaly=anomaly, epoch=0) for anomaly in (0, 2)]
    solution = Sequence(body="earth", targets=targets, window=[0, 900], flight_time=[600, 900]).solve()
    assert solution.status == "infeasible"
    assert "above_ground" in solution.message


def test_other_targets_rebuild_nothing(nine):
    first = nine.replace(targets=nine.targets[::-1])
    assert program_for(first).functions is program_for(nine).functions
    assert first.solve().objective > nine.solve().objective + 1000
    assert nine.solve().objective == pytest.approx(15069.12, abs=0.01)


def test_a_leg_model_of_ones_own(nine):
    class Straight(rdvopt.LegModel):
        """Gravity pulls the spacecraft and the origin alike."""

        def leg(self, origin, target, departure, flight_time, mu, route):
            ends = (
                casadi.vertcat(*rdvopt.kepler(each[:3], each[3:], departure + flight_time, mu))
                for each in (target, origin)
            )
            gap = next(ends) - next(ends)
            return rdvopt.Leg(gap[:3] / flight_time, gap[3:] - gap[:3] / flight_time)

    solution = nine.replace(legs=Straight).solve()
    assert (solution.status, solution.plan.exact_delta_v) == ("optimal", pytest.approx(15069, rel=0.1))
    assert rdvopt.Solution.from_json(solution.to_json()).problem == solution.problem


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("laps", [0.5, 1, 8.838742844 / (2 * np.pi)])
def test_singular_times_of_the_linear_model(laps, solver):
    targets = [
        Orbit(semimajor_axis=2.8 * au, inclination=each, mean_anomaly=each + 1, eccentricity=each, epoch=0)
        for each in (0.01, 0.02)
    ]
    time = laps * 2 * np.pi / targets[1].elements().mean_motion(rdvopt.SUN.mu)
    fields = {"targets": targets, "window": [0, 2 * time], "legs": "linear"}
    pinned = Sequence(flight_time=time, **fields).solve(solver)
    assert pinned.status == "failed"
    assert "singular" in pinned.message
    around = Sequence(flight_time=[0.8 * time, 1.2 * time], **fields).solve(solver)
    assert (around.status, around.objective) == ("optimal", pytest.approx(around.plan.exact_delta_v, rel=0.3))


def test_the_linear_model_warns_out_of_its_range(nine):
    assert not nine.replace(legs="linear").solve().warnings
    far = nine.replace(legs="linear", targets=[nine.targets[0], nine.targets[1].replace(eccentricity=0.4)]).solve()
    assert "out of its range on the leg to 3506" in far.warnings[0]


def test_a_short_window_says_by_how_much(nine):
    solution = nine.replace(window=["546 d", "1200 d"], stay="2 d").solve()
    assert solution.status == "infeasible"
    assert "80 d too short" in solution.message
    assert nine.replace(window=["546 d", "1266 d"]).solve().status == "optimal"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ('targets.select=["12095", "3560"]', ["targets", "'3560'", "Did you mean '3506'"]),
        ('targets.select=["12095"]', ["targets", "from 2"]),
        ('targets={file="asteroids.csv"}', ["targets", "no epoch"]),
        ("targets.epoch=MJD 60000", ["targets", "one kind"]),
        ("legs=lamber", ["legs", "'lambert'"]),
        ("stays.3560=3 d", ["stays", "Did you mean"]),
        ("stays.12095=3 d", ["stays.12095"]),
        ("flight_time=[90, 300]", ["flight_time.0", "no unit"]),
        ('window=["2400 d", "546 d"]', ["window", "reversed"]),
    ],
)
def test_bad_fields(command, examples, change, words):
    code, _, err = command("solve", examples / "sequence.toml", "--set", change)
    assert code == 2
    assert all(word in err for word in words), err


def test_figure(nine, tmp_path):
    assert "9 visits" in nine.replace(stay="20 d").solve().plot(tmp_path / "path.png").axes[1].get_title()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"legs": "linear"},
        {"flight_time": WIDE},
        {"encounter": "flyby"},
        {"initial_wait": True, "stay": ["5 d", "90 d"]},
    ],
)
def test_the_timer_agrees_with_the_solvers(nine, changes):
    problem, random = nine.replace(changes), np.random.default_rng(0)
    timer = rdvopt.SequenceTimer(problem, problem.targets)
    solution, alone = problem.solve(), timer(problem.targets.names)
    assert (alone.converged, alone.delta_v) == (True, pytest.approx(solution.objective, abs=1e-4))
    assert alone.arrival == pytest.approx(solution["arrival"], abs=0.01 * day)
    for count in (2, 6, 20):
        orders = np.array([random.permutation(np.arange(27))[:count] % 9 for _ in range(40)])
        rules = problem.replace(window=[0, count * 190 * day])
        many = rdvopt.SequenceTimer(rules, problem.targets)(orders)
        assert many.converged.all()
        assert (many.arrival[:, -1] <= count * 190 * day + 1e-3).all()
        for order, total, departure, arrival in list(zip(orders, many.delta_v, *many[2:], strict=True))[:6]:
            start = {"flight_time": arrival - departure} | (
                {"wait": departure - np.r_[0, arrival[:-1]]} if "stay" in changes else {}
            )
            polished = rules.replace(targets=problem.targets[order]).solve("nlopt", start=start)
            assert polished.objective == pytest.approx(total, abs=0.02)


@pytest.mark.parametrize("wait", ["10d", "10 d", datetime.timedelta(days=10)])
def test_an_initial_wait_in_any_form(nine, wait):
    assert nine.replace(initial_wait=wait).initial_wait == (864_000, 864_000)


def test_an_arc_through_the_sun_is_solved_again_above_it(examples):
    class Diving(rdvopt.Sequence, abstract=True):
        def guesses(self):
            return [{"flight_time": np.array([176.206, 207.511, 116.283]) * day}]

    targets = rdvopt.load(examples / "tour.toml").catalog[[0, 5, 2, 1]]
    solution = Diving(targets=targets, window=["MJD 61000", "MJD 61500"], flight_time=["60 d", "360 d"]).solve("nlopt")
    assert solution.status == "optimal"
    assert "above_ground" in solution.residuals
    assert solution.plan.least_altitude >= 0
