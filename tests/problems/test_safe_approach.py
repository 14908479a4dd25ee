import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rdvopt
from rdvopt import RelativeElements
from rdvopt._models.local_frames import rtn_axes
from rdvopt.units import deg, hour

# fmt: off
C4 = [[-1609.92, -1604.86, -1593.76, -1575.70, -1548.59, -1508.38],
      [-331.53, -345.66, -364.41, -388.28, -418.83, -460.31],
      [-166.60, -175.83, -186.94, -199.46, -213.72, -233.16]]
HEIGHTS = [[-50.00, -51.25, -53.21, -55.98, -59.80, -65.16], [-75.00, -75.62, -76.60, -77.99, -79.90, -82.58]]
HOURS = [[0.1667] * 6,
         [2.3093, 2.3088, 2.3061, 2.3012, 2.2945, 2.2863],
         [5.9517, 5.9542, 5.9011, 5.8003, 5.6636, 5.5008],
         [10.8797, 10.8792, 10.8766, 10.8716, 10.8649, 10.8568],
         [12.3795, 12.3784, 12.3626, 12.3347, 12.2942, 12.2295]]
BURNS = [[5.091, 4.726, 4.281, 3.774, 3.213, 2.590],
         [1.462, 1.986, 3.016, 4.733, 7.448, 11.732],
         [20.364, 19.262, 19.179, 20.042, 21.767, 24.309],
         [3.629, 3.301, 2.540, 1.088, 1.452, 5.796],
         [10.182, 9.440, 8.870, 8.592, 8.921, 10.463]]
COTANGENTIAL = [10.182, 10.012, 9.836, 9.595, 9.209, 8.526]
LOWER_BOUNDS = [10.182, 8.980, 7.781, 6.578, 5.359, 4.096]
TOTALS = [40.729, 38.714, 37.885, 38.229, 42.802, 54.890]
UNSAFE_OPTIMA = [28.799, 29.276, 29.999, 31.109, 33.150, 36.777]
CLOSEST = [61.7, 61.7, 63.1, 65.3, 56.5, 69.3]
# fmt: on


@pytest.fixture(scope="module")
def paper(examples):
    return rdvopt.load(examples / "safe-approach.toml")


@pytest.mark.parametrize("k", range(6))
def test_tables_2_to_4(paper, k):
    solution = paper.replace({"reference.eccentricity": k / 10}).solve()
    plan, drift = solution.plan, solution.plan.drift
    assert drift.along_track == pytest.approx(np.transpose(C4)[k], abs=0.01)
    assert drift.heights == pytest.approx(np.transpose(HEIGHTS)[k], abs=0.01)
    assert (drift.least_orbits, drift.most_orbits) == (2, 2 if k < 4 else 1)
    assert ("Eq 69" in "".join(plan.warnings)) == (k >= 4)
    assert [burn.time / hour for burn in plan.burns] == pytest.approx(np.transpose(HOURS)[k], abs=1e-4)
    assert [burn.magnitude * 1000 for burn in plan.burns] == pytest.approx(np.transpose(BURNS)[k], abs=1e-3)
    found = np.multiply([drift.cotangential_delta_v, drift.lower_bound, solution.objective, plan.lower_bound], 1000)
    assert found == pytest.approx([COTANGENTIAL[k], LOWER_BOUNDS[k], TOTALS[k], UNSAFE_OPTIMA[k]], abs=1e-3)
    assert plan.closest_approach == pytest.approx(CLOSEST[k], abs=0.06)
    assert solution.gap == pytest.approx(TOTALS[k] / UNSAFE_OPTIMA[k] - 1, abs=1e-4)
    assert (solution.status, "% above its lower bound" in solution.message) == ("feasible", True) or solution.proved
    assert k not in (0, 5) or plan.two_body_miss[0] == pytest.approx(107 if k else 17, abs=0.6)


def exact_flight(problem, burns, until):
    """Both spacecraft in inertial axes, by SciPy: the times, and the chaser's offsets in the tangential frame."""
    mu, about = problem.body.mu, RelativeElements(problem.reference, problem.body)

    def tangential(r, v):
        normal, ahead = rtn_axes(r, v)[..., 2, :], v / np.linalg.norm(v, axis=-1, keepdims=True)
        return np.stack([ahead, -normal, np.cross(normal, ahead)], axis=-2)

    def motion(_, y):
        return np.r_[y[6:], *(-mu * r / np.linalg.norm(r) ** 3 for r in (y[:3], y[3:6]))]

    (r, v), relative = problem.reference.state(problem.body), about.to_state(problem._setting.start, 0, "rtn")
    offset = relative[:3] @ rtn_axes(r, v)
    state, now, paths = (
        np.r_[r, r + offset, v, v + relative[3:] @ rtn_axes(r, v) + np.cross(np.cross(r, v), offset) / (r @ r)],
        0,
        [],
    )
    for time, burn in [*((each.time, each.delta_v) for each in burns), (until, (0, 0, 0))]:
        path = solve_ivp(motion, (now, time), state, "DOP853", np.linspace(now, time, 3000), rtol=3e-14, atol=1e-9).y.T
        paths.append(np.einsum("kij,kj->ki", tangential(path[:, :3], path[:, 6:9]), path[:, 3:6] - path[:, :3]))
        state, now = path[-1] + np.r_[np.zeros(9), burn @ tangential(path[-1, :3], path[-1, 6:9])], time
    return np.vstack(paths)


@pytest.mark.parametrize("strategy", ["cotangential", "optimal"])
def test_the_corrected_plan_hits_in_exact_motion(paper, strategy):
    plan = paper.replace(strategy=strategy).solve().plan
    misses = [
        np.linalg.norm(exact_flight(paper, each.burns, plan.alignment_time)[-1] - paper.safe_orbit.point)
        for each in (plan, plan.corrected)
    ]
    assert misses == pytest.approx([plan.two_body_miss[0], 0], abs=0.01)
    assert plan.corrected.delta_v == pytest.approx(plan.delta_v, rel=0.05)


def shrunk(problem, factor):
    lengths = {
        "start.height": problem.start.height,
        "start.along_track": problem.start.along_track,
        "keep_out": problem.keep_out,
    }
    return problem.replace(
        {
            name: each * factor
            for name, each in (lengths | {"safe_orbit.point": np.array(problem.safe_orbit.point)}).items()
        }
    )


def test_the_miss_is_quadratic_in_the_size(paper):
    assert paper.solve().plan.two_body_miss[0] / shrunk(paper, 0.1).solve().plan.two_body_miss[0] == pytest.approx(
        100, rel=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("k", range(6))
@pytest.mark.parametrize(("radius", "share"), [(30, 0.9), (55, 1)])
def test_the_optimal_strategy_is_cheaper_and_safe(paper, k, radius, share):
    problem = paper.replace({"reference.eccentricity": k / 10}, strategy="optimal", keep_out=radius)
    solution = problem.solve()
    assert solution.status == "optimal"
    assert UNSAFE_OPTIMA[k] - 1e-3 < 1000 * solution.objective <= share * TOTALS[k]
    assert HOURS[0][k] - 1e-4 <= solution.burns[0].time / hour < solution.burns[-1].time / hour <= HOURS[4][k] + 1e-4
    assert solution.plan.closest_approach >= radius


def test_safety_in_exact_motion_when_the_approach_is_small(paper):
    problem = shrunk(paper.replace(strategy="optimal", keep_out=55), 0.002)
    plan, period = problem.solve().plan, RelativeElements(problem.reference, problem.body).motion.period
    for made, approach in enumerate(plan.safety[1:]):
        flown = np.linalg.norm(
            exact_flight(problem, plan.burns[:made], plan.burns[made].time + 2 * period), axis=1
        ).min()
        assert flown == pytest.approx(approach.distance, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["cyipopt", "nlopt", "scipy"])
def test_any_solver(paper, solver):
    problem = paper.replace(strategy="optimal", keep_out=55)
    solution = problem.solve(solver)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(problem.solve().objective, rel=1e-4))


def test_any_start_and_window(paper):
    start = {"position": (30, -900, 10), "velocity": (0.01, 0, 0.002), "frame": "rtn"}
    solution = paper.replace(strategy="optimal", start=start, window=["1 h", "5 h"]).solve()
    assert solution.status == "optimal"
    assert 3600 - 1e-6 <= solution.burns[0].time < solution.burns[-1].time <= 18000 + 1e-6


@pytest.mark.parametrize("side", [1, -1])
def test_the_number_of_drift_orbits_is_chosen(paper, side):
    problem = paper.replace(start={"height": 100 * side, "along_track": 6000 * side}, drift_orbits=None)
    plan = problem.solve().plan
    assert plan.drift.least_orbits == plan.drift.orbits <= plan.drift.most_orbits
    assert plan.delta_v < problem.replace(drift_orbits=2).solve().objective


def test_a_report_for_burns_made_elsewhere(paper):
    plan = paper.solve().plan
    assert [each.distance for each in paper.safety(plan.burns[::-1])] == pytest.approx(
        [each.distance for each in plan.safety]
    )
    reckless = paper.safety([{"time": "10 min", "delta_v": "[0, 10, 0] mm/s", "frame": "rtn"}])
    assert [each.missed for each in reckless] == [None, 1]
    assert reckless[1].distance == pytest.approx(plan.safety[1].distance)


def test_an_unsafe_plan_is_not_usable(paper):
    solution = paper.replace(keep_out=70).solve()
    assert solution.status == "failed"
    assert "burns from number 2 on are missed" in solution.message


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"reference.eccentricity": 1}, "reference: an eccentricity of 1"),
        ({"safe_orbit.amplitude_ratio": 0}, "safe_orbit: an amplitude_ratio of zero"),
        ({"safe_orbit.phase": 90 * deg, "reference.eccentricity": 0}, "safe_orbit: this phase is singular"),
        ({"keep_out": 95}, "safe_orbit: it comes within 92.9"),
        ({"start.height": -10, "start.along_track": -15}, "start: with no burn"),
        ({"start.along_track": -600}, "too little room .* at least 7.. m farther behind"),
        ({"window": [0, 5000]}, "window: it needs strategy"),
    ],
)
def test_refuses(paper, changes, words):
    with pytest.raises(rdvopt.InputError, match=words):
        paper.replace(changes)


def test_the_result(paper, tmp_path):
    solution = paper.solve()
    opened = rdvopt.Solution.from_json(solution.to_json())
    assert (opened.plan, opened.problem, opened.burns[0].frame) == (solution.plan, paper, "tangential")
    assert opened.plot(tmp_path / "approach.png").axes
