import json
import re

import casadi
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rdvopt
from rdvopt import Orbit, RelativeTransfer
from rdvopt._problems.relative_transfer.relaxation import on_grid
from rdvopt.units import deg, km

SOLVERS = ["ipopt", "cyipopt", "nlopt", "scipy"]
PERIOD = rdvopt.RelativeMotion.about(Orbit(altitude=435 * km)).period


@pytest.fixture(scope="module")
def fuel(examples):
    return rdvopt.load(examples / "relative-fuel.toml")


@pytest.fixture(scope="module")
def time(examples):
    return rdvopt.load(examples / "relative-time.toml")


def state(*values):
    return {"position": values[:3], "velocity": values[3:] or (0, 0, 0)}


def proven(solution, gap=1e-6):
    assert solution.status == "optimal", solution.message
    assert 0 <= 1 - solution.lower_bound / solution.objective < gap
    return solution.plan


@pytest.mark.parametrize("solver", SOLVERS)
def test_four_arcs(fuel, solver):
    plan = proven(fuel.solve(solver))
    assert plan.delta_v == pytest.approx(25.337810, abs=1e-5)
    assert np.ravel(plan.arcs) == pytest.approx(
        [0, 597.249, 1003.120, 2078.249, 3524.077, 4597.729, 5004.434, 5599.8], abs=0.1
    )
    assert np.array(plan.costate)[[0, 1, 3, 4]] == pytest.approx(
        [-3.122017e-3, 1.650586e-4, -1.192765, -1.391709], rel=1e-4
    )
    assert (plan.check.position_miss < 1e-3, plan.halved) == (True, False)
    history = plan.sample(np.linspace(0, plan.duration, 500))
    np.testing.assert_array_equal(history.switching > 0, history.acceleration.any(axis=1))


def test_the_sampled_thrust_flies_on_hills_equations(fuel):
    plan, w = fuel.replace(exhaust_velocity=300).solve().plan, 2 * np.pi / PERIOD

    def hill(t, y):
        forces = np.array([3 * w**2 * y[0] + 2 * w * y[4], -2 * w * y[3], -(w**2) * y[2]])
        thrust = plan.sample(np.clip(t, *span + np.array([1e-9, -1e-9]))).acceleration[0]
        return np.r_[y[3:6], forces + thrust, -np.linalg.norm(thrust) * y[6] / 300]

    flown, edges = np.r_[np.zeros(6), 1], np.ravel(plan.arcs)
    for span in zip(edges, edges[1:], strict=False):  # noqa: RUF007
        flown = solve_ivp(hill, span, flown, "DOP853", rtol=1e-10, atol=1e-9).y[:, -1]
    assert flown == pytest.approx([0, 70e3, 0, 35, 0, 0, plan.final_mass], abs=1e-3)
    assert plan.lower_bound < plan.delta_v < plan.lower_bound * (1 + (plan.delta_v / 300) ** 2 / 8) < 25.3


@pytest.mark.parametrize("symmetry", [True, False])
def test_a_whole_period_is_symmetric(fuel, symmetry):
    plan = proven(fuel.replace(duration=PERIOD, symmetry=symmetry).solve())
    switches = np.array([0, 597.414, 1000.960, 2075.537])
    assert (plan.delta_v, plan.halved) == (pytest.approx(25.357417, abs=1e-5), symmetry)
    assert np.ravel(plan.arcs) == pytest.approx([*switches, *(PERIOD - switches[::-1])], abs=1e-3)
    middle = plan.sample(PERIOD / 2)
    assert (middle.velocity[0, 0], middle.position[0, 1]) == (
        pytest.approx(-17.5, abs=1e-4),
        pytest.approx(-27351.92, abs=0.1),
    )


def test_the_second_proposition_needs_its_extra_condition(fuel):
    plan = proven(fuel.replace(duration=4200, end=state(0, 1e4, 0, 4, 0, 0)).solve())
    assert (plan.delta_v, plan.halved) == (pytest.approx(2.476482, abs=1e-5), False)
    assert np.ravel(plan.arcs) == pytest.approx([321.75, 419.02, 2781.30, 2921.53, 4110.92, 4200], abs=0.01)
    opposite = fuel.replace(duration=4200, start=state(0, 0, 0, -2, 0, 0), end=state(0, 1e4, 0, 2, 0, 0))
    plan = proven(opposite.solve())
    assert (plan.delta_v, plan.halved) == (pytest.approx(1.929880, abs=1e-5), True)
    assert np.ravel(plan.arcs)[:4] == pytest.approx([0, 41.10, 868.42, 954.57], abs=0.01)
    assert proven(opposite.replace(duration=PERIOD / 2).solve()).halved


ELLIPSES = {"start": {"radial_amplitude": 10 * km}, "end": {"radial_amplitude": 1 * km}}


@pytest.mark.parametrize(
    ("changes", "seconds", "phase"),
    [
        ({}, 1978.505, 64.134),
        ({"exhaust_velocity": None}, 1978.884, 64.138),
        (ELLIPSES, 1828.678, 59.277),
        (ELLIPSES | {"exhaust_velocity": None}, 1828.998, 59.280),
    ],
)
@pytest.mark.parametrize("solver", ["ipopt", "nlopt"])
def test_least_times(time, changes, seconds, phase, solver):
    plan = proven(time.replace(changes).solve(solver), 1e-2 if "end" in changes else 1e-5)
    assert (plan.duration, plan.start_phase / deg % 180) == (
        pytest.approx(seconds, abs=0.002),
        pytest.approx(phase, abs=0.01),
    )


def test_mirrored(fuel, time):
    for problem in (fuel, fuel.replace(max_acceleration=None), time.replace({"start.phase": 1})):
        plan, other = problem.solve().plan.mirrored(), problem.mirrored().solve().plan
        assert (plan.delta_v, plan.duration) == pytest.approx((other.delta_v, other.duration), rel=1e-9)
        for ours, theirs in zip(plan.sample([100, 1500])[:4], other.sample([100, 1500]), strict=False):
            np.testing.assert_allclose(ours, theirs, atol=1e-5 * np.abs(theirs).max())


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_direct_transcription_converges_from_above(fuel, time, solver):
    solution = fuel.replace(method="direct", segments=100 if "ipopt" in solver else 30).solve(solver)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(25.3468, abs=1e-4 if "ipopt" in solver else 0.2)
    assert 25.33 < solution.lower_bound < 25.337811
    assert 1978.505 < time.replace(method="direct", segments=30).solve(solver).objective < 1981


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["scipy:differential_evolution", "nlopt:GN_CRS2_LM", "ipopt"])
def test_a_global_search_finds_the_costates(fuel, time, solver):
    assert proven(fuel.replace(method="indirect").solve(solver)).delta_v == pytest.approx(25.337810, abs=1e-5)
    assert time.replace(method="indirect").solve(solver).objective == pytest.approx(1978.505, abs=0.002)


def published_case(case):
    def end(x, z, vx, vz):
        return state(-z, x, 0, -vz, vx, 0)

    body = {"name": "own", "mu": case.get("mu", 1)}
    reference = {
        "semimajor_axis": case.get("a", 1),
        "eccentricity": case.get("e", 0),
        "true_anomaly": case.get("true_anomaly0_deg", 0) * deg,
    }
    duration = case.get("duration_s") or case.get("duration_rad") or case["tf_s"] - case["t0_s"]
    ends = {
        "start": end(*case["x0"]),
        "end": end(*case["xf"]),
        "thrusters": "axes" if case["impulse_norm"] == 1 else "steered",
    }
    return RelativeTransfer(body=body, reference=reference, duration=duration, **ends)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("name", "total", "shares"),
    [
        ("carter_one_orbit", 0.267085, [0, 0.271, 0.729, 1]),
        ("circle_to_circle_linear", 0.178283, [0, 0.280, 0.720, 1]),
        *((name, None, None) for name in ("atv", "prisma", "simbol_x")),
    ],
)
def test_impulsive_benchmarks(data, name, total, shares, solver):
    problem = published_case(json.loads((data / "benchmarks" / "impulsive_rendezvous.json").read_text())[name])
    plan = proven(problem.solve(solver))
    assert len(plan.burns) <= 4
    if total:
        assert plan.delta_v == pytest.approx(total, abs=1e-6)
        assert [burn.time / plan.duration for burn in plan.burns] == pytest.approx(shares, abs=1e-3)


def random_case(seed):
    random = np.random.default_rng(seed)
    e = random.choice([0, 0, random.uniform(0, 0.02), random.uniform(0, 0.9)])
    reference = Orbit(periapsis_radius=7000 * km, eccentricity=e, true_anomaly=random.uniform(0, 6.28))
    motion, orbits = (
        rdvopt.RelativeMotion.about(reference),
        random.choice([random.uniform(0.05, 2), random.uniform(1, 10), random.integers(1, 20) / 2]),
    )
    sizes = (
        10 ** random.uniform(2, 4, (2, 6))
        * np.repeat([1, motion.mean_motion], 3)
        * np.tile([1, 1, random.random() > 0.3], 2)
    )
    ends = random.normal(size=(2, 6)) * sizes
    fields = {"reference": reference, "start": state(*ends[0]), "end": state(*ends[1] * (random.random() > 0.3))}
    impulsive = RelativeTransfer(duration=orbits * motion.period, **fields)
    if seed % 4 == 0:
        return impulsive
    needed = impulsive.solve().objective
    limits = {
        "max_acceleration": needed / impulsive.duration * 10 ** random.uniform(0, 2),
        "exhaust_velocity": random.choice([None, 2e3 * needed]),
    }
    return impulsive.replace(limits, minimize="time" if seed % 4 == 1 else "fuel")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 24)) for seed in range(200)])
def test_random_cases(seed):
    problem = random_case(seed)
    solution = problem.solve()
    if solution.status != "infeasible":
        proven(solution)
        return
    least = float(re.search(r"would do is ([\d.]+) s", solution.message)[1])
    assert problem.replace(duration=least * 1.0001).solve().status == "optimal"
    assert on_grid(problem._setting, problem._setting.motion.grid(problem._setting.last, 200, 200), (0, 0)).overload > 0


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("acceleration", [None, 2e-4, 1.0])
@pytest.mark.parametrize(
    ("orbits", "end"),
    [
        (1, state(0, 1000, 0)),
        (0.5, state(0, 300, 100)),
        (2, state(0, 0, 500)),
        (3.3, state(100, -1500, 0, 0, -150 * 2 * np.pi / PERIOD, 0)),  # a higher circle: the primer is level
    ],
)
def test_singular_durations_and_optima_that_are_not_unique(fuel, orbits, end, acceleration, solver):
    proven(fuel.replace(duration=orbits * PERIOD, end=end, max_acceleration=acceleration).solve(solver))


def test_a_reversal_out_of_plane(time):
    plan = proven(time.replace(start=state(0, 0, 5000)).solve())
    assert plan.sample([1, plan.duration - 1]).acceleration[:, 2] == pytest.approx([-0.01, 0.01], rel=1e-3)


def test_free_phases_against_a_scan(fuel):
    for acceleration in (None, 2e-3):
        problem = fuel.replace(
            start={"radial_amplitude": 2 * km, "normal_amplitude": km},
            end=state(0, 500, 0),
            duration=3000,
            max_acceleration=acceleration,
        )
        plan = proven(problem.solve(), 1e-4)
        scan = [
            problem.replace({"start.phase": phase}).solve().objective or np.inf for phase in np.linspace(0, 6.28, 16)
        ]
        assert plan.delta_v <= min(scan) < 1.05 * plan.delta_v


def test_ends_on_one_free_motion_cost_nothing(fuel, time):
    for problem in (fuel, fuel.replace(max_acceleration=None), time):
        solution = problem.replace(start=state(0, 100, 0), end=state(0, 100, 0)).solve()
        assert (solution.status, solution.objective, solution.delta_v) == ("optimal", 0, 0)
    assert fuel.replace(
        start={"radial_amplitude": 5}, end={"radial_amplitude": 5, "phase": 2}
    ).solve().plan.start_phase == pytest.approx(2)


@pytest.mark.slow
def test_too_little_thrust_states_the_least_duration(fuel):
    weak = fuel.replace(max_acceleration=4e-3)
    solution = weak.solve()
    least = float(re.search(r"would do is ([\d.]+) s", solution.message)[1])
    assert [solution.status, *(weak.replace(duration=least + more).solve().status for more in (-0.1, 0))] == [
        "infeasible",
        "infeasible",
        "optimal",
    ]
    assert "too little thrust" in fuel.replace(max_acceleration=1e-9).solve().message


PAST = {"start": state(0, -1000, 0), "end": state(0, 1000, 0), "duration": 1500}


def densely(plan):
    return plan.sample(np.linspace(0, plan.duration, 50_001))


@pytest.mark.parametrize(
    "changes", [{"max_acceleration": None}, {}, {"minimize": "time"}, {"reference.eccentricity": 0.6}]
)
def test_a_keep_out_sphere_holds_between_the_nodes(fuel, changes):
    free = fuel.replace(PAST, reference={"periapsis_radius": 7000 * km, "eccentricity": 0}).replace(changes)
    unconstrained = free.solve()
    assert free.replace(keep_out=unconstrained.plan.closest_approach / 2).solve().objective == unconstrained.objective
    solution = free.replace(keep_out=700).solve()
    assert solution.status == "optimal"
    assert 700 - 1e-3 < np.linalg.norm(densely(solution.plan).position, axis=1).min() < 701
    assert solution.lower_bound <= unconstrained.objective * (1 + 1e-6) < solution.objective


@pytest.mark.parametrize("acceleration", [None, 7e-3])
@pytest.mark.parametrize("final", [None, 600])
def test_an_approach_cone(fuel, acceleration, final):
    cone = {"axis": (0, -1, 0), "half_angle": 10 * deg, "final": final}
    solution = fuel.replace(PAST, end=state(0, 0, 0), max_acceleration=acceleration, approach_cone=cone).solve()
    path = densely(solution.plan)
    position = path.position[path.time >= 1500 - (final or 1500)]
    assert solution.status == "optimal"
    assert -0.1 < (np.cos(10 * deg) * np.linalg.norm(position, axis=1) + position[:, 1]).max() < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ipopt", "nlopt"])
def test_a_subclass_adds_a_path_constraint(fuel, solver):
    class Slow(RelativeTransfer):
        def path_constraints(self, time, position, velocity):
            return {"speed_limit": casadi.sumsqr(velocity) <= 1.7**2}

    solution = Slow(**dict(fuel) | PAST | {"segments": 12 if solver == "nlopt" else None}).solve(solver)
    assert solution.status == "optimal"
    assert 1.69 < np.linalg.norm(densely(solution.plan).velocity, axis=1).max() < 1.70001


def test_the_exact_miss_shows_when_the_model_is_stretched(fuel):
    small, large = (fuel.replace(end=state(0, size, 0), max_acceleration=None).solve() for size in (1 * km, 10 * km))
    assert large.plan.two_body_miss[0] / small.plan.two_body_miss[0] == pytest.approx(100, rel=0.02)
    assert not small.warnings
    assert "linear model" in fuel.replace(end=state(0, 3000 * km, 0), max_acceleration=None).solve().warnings[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"keep_out": 10}, "start: it is 0 m from the target, inside the keep-out sphere"),
        ({"keep_out": 10, "start": state(0, 20, 0), "end": {"radial_amplitude": 4}}, r"end: it is (8|7.99\d+) m"),
        ({"approach_cone": {"axis": (1, 0, 0), "half_angle": 0.1}}, "end: it is outside the approach_cone"),
        ({"duration": None}, "duration: a minimum-fuel"),
        ({"minimize": "time", "max_acceleration": None}, "max_acceleration"),
        ({"start": {"radial_amplitud": 5}}, "start: there is no field"),
        ({"reference": {"periapsis_radius": 7e6, "eccentricity": 0.99}}, "reference: an eccentricity"),
    ],
)
def test_refuses(fuel, changes, words):
    with pytest.raises(rdvopt.InputError, match=words):
        fuel.replace(changes)


def test_stored_plans_can_be_sampled_and_drawn(fuel, time, tmp_path):
    for problem in (fuel.replace(max_acceleration=None), time):
        solution = problem.solve()
        opened = rdvopt.Solution.from_json(solution.to_json())
        assert (opened.plan, opened.problem) == (solution.plan, problem)
        assert opened.plot(tmp_path / "transfer.png").axes
