import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import differential_evolution

import rdvopt
from rdvopt import Orbit, RendezvousOrbit
from rdvopt.units import deg, g0, km

SOLVERS = ["ipopt", "cyipopt", "nlopt", "scipy"]
BODY = rdvopt.Body(name="earth", mu="398600.4415 km^3/s^2", radius="6378 km", j2=0.0010826269)
UNITS = np.array([km, km, deg])


def orbit(low, high, inclination=0, **more):
    return {"periapsis_radius": low * km, "apoapsis_radius": high * km, "inclination": inclination * deg, **more}


def circles(*inclinations, radius=7000, **fields):
    return RendezvousOrbit(body=BODY, fleet=[orbit(radius, radius, each) for each in inclinations], **fields)


def found(solution):
    return np.array(list(dict(solution.plan.orbit).values())) / UNITS


def within(values, expected, tolerances):
    assert (np.abs(np.subtract(values, expected)) <= tolerances).all(), values


PUBLISHED = Orbit(**orbit(6809.5, 7343.2, 7.452))


@pytest.fixture(scope="module")
def table_2(examples):
    return rdvopt.load(examples / "rendezvous-orbit.toml")


@pytest.mark.parametrize("solver", SOLVERS)
def test_table_2(table_2, solver):
    total, largest = table_2.solve(solver), table_2.replace(criterion="max").solve(solver)
    assert (total.status, total.objective) == ("optimal", pytest.approx(3617.52913, abs=0.001))
    within(found(total), (6809.75, 7342.46, 7.433), (3, 2, 0.2))
    assert sum(burn.magnitude for burn in total.burns) == pytest.approx(total.delta_v, abs=1e-8)
    assert (largest.status, largest.objective) == ("optimal", pytest.approx(1099.363, abs=0.002))


def test_tables_2_and_3_at_the_published_orbit(table_2):
    plan = table_2.plan_for(PUBLISHED)
    assert plan.delta_v == pytest.approx(3617.52939, abs=1e-4)
    assert [each.delta_v for each in plan.transfers] == pytest.approx([608.169, 1454.697, 808.714, 745.949], abs=1e-3)
    assert [each.split for each in plan.transfers] == pytest.approx([0.0782, 0.1210, 0.0427, 0.0662], abs=1e-4)
    anomalies = np.array([each.phasing.mean_anomaly for each in (*plan.transfers, plan)]) / deg
    within((anomalies - [359.696, 0, 359.545, 358.414, 356.354] + 180) % 360, 180, 0.001)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("tilts", "low", "high", "saving", "total"),
    [
        ((0, 5.25, 9), 7000, 7021.3, 0.628, 3750.001),
        ((0, 5.25, 12), 7000, 7064.4, 3.691, 4533.821),
        ((0, 5.25, 9, 12), 7000, 7147.0, 20.417, 6885.322),
        ((0, 5.25, 9, 14), 7000, 7185.5, 28.843, 7400.316),
        ((5.25, 9, 12), 6861.9, 7379.2, 94.535, 6811.203),
        ((5.25, 9, 14), 6853.2, 7443.7, 117.046, 7312.114),
        ((5.25, 9), 6898.5, 7246.1, None, 3716.413),
        ((0, 5.25), 7000, 7000, 0, 1382.403),
    ],
)
def test_table_4(tilts, low, high, saving, total, solver):
    inclinations = {sign * tilt for tilt in tilts for sign in (1, -1)}
    solution = circles(*inclinations, deployment=True, nominal=orbit(7000, 7000)).solve(solver)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(total, abs=0.002))
    within(found(solution), (low, high, 0), (0.1, 0.1, 0.05) if saving == 0 else (2, 2, 0.05))
    assert saving is None or solution.plan.saving == pytest.approx(saving, abs=0.002)


def test_other_values_of_the_paper():
    assert circles(5.25, -5.25, 9, -9).plan_for(Orbit(**orbit(6901, 7252))).delta_v == pytest.approx(
        3716.426, abs=0.002
    )
    assert found(circles(1, 5.25, -5.25, 9, -9).solve())[2] == pytest.approx(1, abs=0.01)
    assert circles(2.2, -2.2).solve().objective == pytest.approx(578.95150, abs=1e-4)


def test_the_periapsis_stays_above_the_ground(table_2):
    grazing = circles(10, -10, 20, -20, radius=6700).solve()
    assert grazing.objective == pytest.approx(7715.734, abs=0.002)
    within(found(grazing), (6378, 7934.1, 0), (1e-3, 2, 0.05))
    assert "above the surface" in grazing.warnings[0]
    raised = table_2.replace({"bounds.periapsis_radius.0": "6878 km"}).solve()
    assert raised.objective == pytest.approx(3617.874, abs=0.002)


@pytest.mark.parametrize(("farthest", "spread"), [(8000, 209), (10000, 165), (20000, 93), (60000, 46)])
def test_spread(table_2, farthest, spread):
    solution = table_2.replace({"criterion": "spread", "bounds.apoapsis_radius.1": farthest * km}).solve()
    assert solution.objective == pytest.approx(spread, abs=0.6)
    assert solution.objective == pytest.approx(np.std([each.delta_v for each in solution.plan.transfers]))


def test_propellant_and_weights_favour_the_heavy():
    fleet = [orbit(7000, 7100, 0, mass=5000, specific_impulse=220), orbit(7300, 7400, 3, mass=50, specific_impulse=300)]
    solution = RendezvousOrbit(fleet=fleet, criterion="propellant").solve()
    assert solution.objective == pytest.approx(50 * (1 - np.exp(-solution.delta_v / (300 * g0))), rel=1e-3)
    within(found(solution), (7000, 7100, 0), 0.01)
    within(found(RendezvousOrbit(fleet=[fleet[0], fleet[1] | {"weight": 3}]).solve()), (7300, 7400, 3), 0.01)


@pytest.mark.parametrize("solver", SOLVERS)
def test_budgets(table_2, solver):
    for budget in (900, 0):
        solution = table_2.replace({"fleet.1.budget": budget}).solve(solver)
        assert solution.status == "optimal"
        assert solution.plan.transfers[1].delta_v == pytest.approx(budget, abs=1e-3)
    impossible = table_2.replace({"fleet.1.budget": 500, "fleet.3.budget": 500, "fleet.0.budget": 5000}).solve(solver)
    assert impossible.status == "infeasible"
    assert [f"spacecraft {name}" in impossible.message for name in "1234"] == [False, True, False, True]


@pytest.mark.parametrize("seed", range(8))
def test_no_global_search_does_better(seed):
    random = np.random.default_rng(seed)
    count, criterion = random.integers(2, 7), ["total", "max"][seed % 2]
    radii = np.sort(6700 * np.exp(random.uniform(0, [0.1, 1.5][seed // 2 % 2], (count, 2))))
    shapes = np.c_[radii, random.uniform(0, 30, count) * (seed < 6)]
    solution = RendezvousOrbit(fleet=[orbit(*shape) for shape in shapes], criterion=criterion).solve()

    def cost(trials):
        meeting = np.c_[np.sort(trials[:2].T), trials[2]] * UNITS
        costs = rdvopt.dogleg(shapes[:, None] * UNITS, meeting, rdvopt.EARTH.mu).delta_v
        return costs.sum(axis=0) if criterion == "total" else costs.max(axis=0)

    box = [(6378.137, 1.5 * radii.max())] * 2 + [(-1, 31)]
    peer = differential_evolution(cost, box, vectorized=True, updating="deferred", tol=1e-8, polish=False, rng=0)
    assert solution.status == "optimal"
    assert solution.objective <= peer.fun + 1e-3


def test_invariant_curve():
    first, second = Orbit(**orbit(7000, 7400)), Orbit(**orbit(6900, 7100))
    curve, problem = rdvopt.invariant_curve(first, second), RendezvousOrbit(fleet=[first, second])
    np.testing.assert_allclose(curve.corners, np.array([[7000, 7400], [6900, 7400], [6900, 7100]]) * km)
    for point in ((6950, 7400), (6900, 7222), np.divide(curve.equal_cost, km)):
        plan = problem.plan_for(Orbit(**orbit(*point)))
        assert plan.delta_v == pytest.approx(curve.delta_v)
    assert plan.transfers[0].delta_v == pytest.approx(plan.transfers[1].delta_v)
    assert problem.solve().objective == pytest.approx(curve.delta_v, abs=1e-3)
    assert problem.replace(criterion="max").solve().objective == pytest.approx(curve.delta_v / 2, abs=1e-3)


@pytest.mark.parametrize("reach", [1e-4, 0.03, 2])
def test_the_grid_is_within_a_millimetre_a_second(reach):
    random = np.random.default_rng(0)
    own = np.r_[np.sort(7000 * np.exp(reach * random.random(2))), 0]
    axes = [*(7000 * np.exp(reach * random.random((2, 60)))), np.geomspace(1e-4, 180, 64)]
    axes = [axis * unit for axis, unit in zip(axes, UNITS, strict=True)]
    exact = rdvopt.dogleg(own * UNITS, np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1), BODY.mu).delta_v
    assert np.nanmax(np.abs(RendezvousOrbit(body=BODY, fleet=[orbit(*own)]).cost_map(*axes) - exact)) < 1e-3


def test_cost_map(table_2):
    axes = np.linspace(6700, 7400, 9) * km, np.linspace(7000, 7500, 7) * km, np.linspace(-5, 15, 5) * deg
    grid, own = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1), table_2._fleet.orbits
    costs = rdvopt.dogleg(own, grid[..., None, :], BODY.mu).delta_v
    possible = grid[..., 0] <= grid[..., 1]
    for criterion, reduce in (("total", np.sum), ("max", np.max), ("spread", np.std)):
        expected = np.where(possible, reduce(costs, axis=-1), np.nan)
        np.testing.assert_allclose(table_2.replace(criterion=criterion).cost_map(*axes), expected, atol=1e-3)
    reachable = np.isfinite(table_2.replace({"fleet.0.budget": 600}).cost_map(*axes))
    np.testing.assert_array_equal(reachable, possible & (costs[..., 0] <= 600))
    assert table_2.cost_map(axes[0], 7400 * km, axes[2]).shape == (9, 5)


MIXED = Orbit(**orbit(6900, 7272, 5))  # two spacecraft arrive at its periapsis, and two at its apoapsis


def test_mixed_arrivals_meet_when_integrated(table_2):
    plan = table_2.plan_for(MIXED)
    assert len({round(burn.time, 6) for burn in plan.burns[1::2]}) == 2

    def coast(state, duration):
        def motion(_, y):
            return np.r_[y[3:], -BODY.mu * y[:3] / np.linalg.norm(y[:3]) ** 3]

        return solve_ivp(motion, (0, duration), state, "DOP853", rtol=1e-12).y[:, -1] if duration > 1e-9 else state

    meeting = coast(np.r_[MIXED.replace(dict(plan.phasing)).state(BODY)], plan.duration)
    for member, transfer in zip(table_2.fleet, plan.transfers, strict=True):
        state, now = np.r_[member.replace(dict(transfer.phasing)).state(BODY)], 0
        for burn in (burn for burn in plan.burns if burn.spacecraft == member.name):
            state, now = coast(state, burn.time - now), burn.time
            radial, normal = (each / np.linalg.norm(each) for each in (state[:3], np.cross(state[:3], state[3:])))
            state[3:] += np.c_[radial, np.cross(normal, radial), normal] @ burn.delta_v
        np.testing.assert_allclose(coast(state, plan.duration - now), meeting, atol=0.02)


@pytest.mark.parametrize("deployment", [False, True])
@pytest.mark.parametrize("meeting", [PUBLISHED, MIXED])
def test_the_j2_schedule_is_needed_and_enough(table_2, meeting, deployment, monkeypatch):
    problem = table_2.replace(schedule="j2", deployment=deployment)
    plan = problem.plan_for(meeting)
    check = plan.check
    assert check.passed
    assert plan.delta_v == pytest.approx(table_2.plan_for(meeting).delta_v, rel=1e-4)

    # The two-body schedule, flown with J2, misses by tens of kilometres, and the check sees it.
    from rdvopt._problems.rendezvous_orbit import schedule

    monkeypatch.setattr(schedule, "drift", lambda r, v, t, _, drift=schedule.drift: drift(r, v, t, BODY))
    naive = table_2.replace(deployment=deployment).plan_for(meeting).check
    assert not naive.passed
    assert check.position_miss < naive.position_miss / 100


@pytest.mark.parametrize("seed", range(30))
def test_any_schedule_passes_its_check(seed):
    random = np.random.default_rng(seed)
    shapes = np.c_[np.sort(6500 * np.exp(random.uniform(0, [0.1, 4][seed % 2], (6, 2)))), random.uniform(-180, 180, 6)]
    fields = {"deployment": seed % 3 == 0, "schedule": "j2" if seed % 5 else "two-body"}
    problem = RendezvousOrbit(fleet=[orbit(*shape) for shape in shapes], **fields)
    plan = problem.plan_for(Orbit(**orbit(*shapes[0])))
    assert plan.check.passed
    assert plan.transfers[0].delta_v == pytest.approx(0, abs=1e-9)
    assert plan.delta_v == pytest.approx(problem.cost_map(*shapes[0] * UNITS), rel=1e-4)


def test_node_waits_align_the_nodes():
    fleet = [orbit(7000, 7050, 50, raan=0.3), orbit(7400, 7500, 51, raan=2), orbit(6800, 6900, 53, raan=5)]
    meeting = Orbit(**orbit(7100, 7200, 51))
    plan = RendezvousOrbit(fleet=fleet).plan_for(meeting)
    assert "line of nodes" in plan.warnings[0]
    meeting_rate = rdvopt.secular_rates(meeting.elements(), rdvopt.EARTH).raan
    nodes = [
        own["raan"] + (rdvopt.secular_rates(Orbit(**own).elements(), rdvopt.EARTH).raan - meeting_rate) * each.node_wait
        for own, each in zip(fleet, plan.transfers, strict=True)
    ]
    np.testing.assert_allclose(np.exp(1j * np.array(nodes)), np.exp(1j * nodes[0]))
    assert not RendezvousOrbit(fleet=[own | {"raan": 1} for own in fleet]).plan_for(meeting).warnings


def test_a_subclass_adds_a_constraint(table_2):
    class Circular(RendezvousOrbit):
        def formulate(self, model):
            super().formulate(model)
            model.subject_to("circular", model["periapsis_radius"] >= model["apoapsis_radius"] - 1)

    solution = Circular(**dict(table_2)).solve()
    radii = np.linspace(6900, 7400, 101) * km
    scan = min(table_2.cost_map(radius, radius, np.linspace(0, 13, 131) * deg).min() for radius in radii)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(scan, abs=0.1))


def test_results_round_trip(table_2):
    solution = table_2.solve()
    opened = rdvopt.Solution.from_json(solution.to_json())
    assert (opened.plan, opened.problem) == (solution.plan, table_2)
    assert pickle.loads(pickle.dumps(table_2)) == table_2
    assert json.loads(solution.to_json())["orbit"]["inclination"] == solution["inclination"]


@pytest.mark.parametrize(
    "fleet", [[orbit(7000, 7000)], [orbit(7000, 7400), orbit(6900, 7100)], [orbit(7e3, 7e3, 9), orbit(7e3, 8e3)]]
)
def test_figures(fleet, tmp_path):
    figure = RendezvousOrbit(fleet=fleet).solve().plot(tmp_path / "map.png")
    assert figure.axes[0].get_xlabel() == "periapsis radius (km)"
    assert (tmp_path / "map.png").stat().st_size > 10_000


def test_names_in_other_scripts(tmp_path, monkeypatch):
    """Matplotlib's own STIX fonts stand in for installed ones. They have these script letters, and no Chinese."""
    import matplotlib

    from rdvopt._plots import fonts

    own = Path(matplotlib.get_data_path(), "fonts", "ttf")
    monkeypatch.setattr(fonts.font_manager, "findSystemFonts", lambda: list(map(str, own.glob("*.ttf"))))
    fonts._fallbacks.cache_clear()
    fleet = [{"name": "\U0001d49c\U0001d49e", "altitude": "400 km"}, {"name": "天宫", "altitude": "500 km"}]
    solution = RendezvousOrbit(fleet=fleet).solve()
    with pytest.warns(UserWarning, match="No installed font has 天 宫, .* Noto Sans CJK") as warned:
        figure = solution.plot(tmp_path / "map.png")
    assert len(warned) == 1
    assert any("STIX" in family for family in figure.axes[0].texts[0].get_fontfamily())
    first, second = str(solution).splitlines()[-2:]
    assert len(first) == len(second) + 2  # each Chinese character is two columns wide


def test_a_level_valley_is_searched_once_and_effort_is_counted_afresh():
    problem = RendezvousOrbit(fleet=[orbit(6878.137, 6878.137, 5), orbit(6878.137, 6878.137, 51)])
    first, again = problem.solve(), problem.solve()
    assert first.objective == pytest.approx(5436.3134, abs=1e-3)
    assert first.evaluations == again.evaluations < 1000


def test_the_least_largest_cost_on_a_curved_kink():
    fleet = [(19154.4, 26271.8, 67.344), (14470.5, 25628.0, 79.285), (15273.3, 19525.4, 82.853)]
    fleet += [(12290.1, 30591.4, 22.994), (23604.6, 28676.5, 14.750), (24370.7, 25354.5, 80.674)]
    problem = RendezvousOrbit(fleet=[orbit(*each) for each in fleet], criterion="max")
    ranges = [(1e7, 3e7), (3e7, 1e9), (0, 1.6)]
    peer = differential_evolution(lambda x: problem.cost_map(*x).item(), ranges, tol=1e-9, seed=0, polish=False)
    solution = problem.solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(peer.fun, abs=1e-3))
    assert solution.evaluations < 2000


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("file", "count"), [("iridium_33_debris", 110), ("oneweb", 651)])
def test_real_fleets(data, file, count, solver):
    problem = RendezvousOrbit(fleet={"file": data / "tle" / f"{file}.tle"})
    solution = problem.solve(solver)
    assert (solution.status, len(solution.plan.transfers)) == ("optimal", count)
    assert count != 110 or solution.objective == pytest.approx(3933, abs=0.5)
    around = [
        np.linspace(-1, 1, 15) * width + centre for width, centre in zip((9, 9, 0.05), found(solution), strict=True)
    ]
    assert solution.objective <= np.nanmin(problem.cost_map(*(np.array(around) * UNITS[:, None]))) + 0.01
    assert "line of nodes" in solution.warnings[0]
