import json
import math
import os
import runpy
import subprocess
import sys

import casadi
import numpy as np
import pytest
from scipy.optimize import minimize

import rdvopt
from rdvopt.units import g0

PLUGIN = """
import rdvopt

class Parabola(rdvopt.Problem):
    centre: rdvopt.Length

    def formulate(self, model):
        model.minimize((model.variable("x", upper=1, guess=0) - self.centre) ** 2)
"""


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "plugin.py").write_text(PLUGIN)
    (tmp_path / "mine.toml").write_text('problem = "parabola"\ncentre = "3 m"\n')
    return tmp_path / "mine.toml"


def run(scenario, *arguments):
    environment = os.environ | {"PYTHONPATH": str(scenario.parent)}
    command = [sys.executable, "-m", "rdvopt", "solve", scenario, "--json", *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=environment)


def test_a_scenario_alone_runs_no_code(scenario):
    assert "--load" in run(scenario).stderr
    for name in ("plugin", scenario.with_name("plugin.py")):
        assert json.loads(run(scenario, "--load", name).stdout)["objective"] == pytest.approx(4)


def test_an_installed_package_offers_its_problem(scenario):
    (package := scenario.with_name("plugin-1.dist-info")).mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: plugin\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[rdvopt.problems]\nparabola = plugin:Parabola\n")
    assert json.loads(run(scenario).stdout)["objective"] == pytest.approx(4)


@pytest.mark.parametrize("solver", ["ipopt", "nlopt"])
def test_the_depot_is_the_best_that_a_search_over_its_parts_finds(examples, solver):
    runpy.run_path(str(examples / "depot.py"))
    depot = rdvopt.load(examples / "depot.toml")
    solution, body = depot.solve(solver), rdvopt.EARTH

    def loss(point):
        orbit = np.array([*np.sort(point[:2]) * 1e6, point[2] / 10])

        def kept(radius, inclination, impulse):
            return math.exp(-rdvopt.dogleg([radius, radius, inclination], orbit, body.mu).delta_v / (impulse * g0))

        clients = [(550e3, 53, 3000, 230), (700e3, 55, 4200, 230), (820e3, 54.2, 2500, 290)]
        spent = sum(mass * (1 - kept(body.radius + h, math.radians(i), impulse)) for h, i, mass, impulse in clients)
        return spent - 9000 * kept(body.radius + 200e3, math.radians(51.6), 320)

    searches = [
        minimize(loss, [6.8, high, i], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-8})
        for high in (6.9, 7.1)
        for i in (9.1, 9.4)
    ]
    assert solution.status == "optimal"
    assert solution.check.passed
    assert solution.objective == pytest.approx(-min(each.fun for each in searches), rel=1e-6)
    assert rdvopt.Solution.from_json(solution.to_json()).problem == depot


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda model, x: None, "objective"),
        (lambda model, x: model.variable("x"), "'x' is used twice"),
        (lambda model, x: model.minimize(x if x > 0 else -x), "if_else"),
        (lambda model, x: model.minimize(math.sin(x) + x), "math"),
        (lambda model, x: model.subject_to("wave", math.sin(x) <= 0.5), "math"),
    ],
)
def test_a_slip_gets_a_plain_message(slip, words):
    class Slipped(rdvopt.Problem):
        def formulate(self, model):
            slip(model, model.variable("x", guess=-1))

    with pytest.raises(rdvopt.ModelError, match=words):
        Slipped().solve()


class Polar(rdvopt.Block):
    outputs = 2

    def __init__(self, slip=1.0):
        self.slip = slip

    def evaluate(self, inputs):
        r, cos, sin = inputs[:, 0], np.cos(inputs[:, 1]), np.sin(inputs[:, 1])
        jacobian = np.array([[cos, -r * sin], [sin * self.slip, r * cos]])
        return np.column_stack([r * cos, r * sin]), jacobian.transpose(2, 0, 1)


def test_the_derivative_checker_finds_the_wrong_entry():
    points = [[7e6, 0.3], [2.0, 0.0]]
    assert rdvopt.check_derivatives(Polar(), points)
    found = rdvopt.check_derivatives(Polar(slip=1.001), points)
    assert (bool(found), found.case, found.output, found.input) == (False, 0, 1, 0)
    assert "wrong for output 1 by input 0" in str(found)


class Nearest(rdvopt.Problem):
    """The point of a disc nearest to (4, 0), with every kind of dependence on a field."""

    radius: float = 1.0
    weight: float = 2.0
    most: float = 10.0

    def formulate(self, model):
        point = model.variable("point", size=2, upper=self.most, guess=0.1)
        model.subject_to("disc", casadi.sumsqr(point) <= self.radius**2)
        model.maximize(-self.weight * casadi.sumsqr(point - casadi.DM([4, 0])))


@pytest.mark.parametrize("solver", ["ipopt", "nlopt"])
def test_sensitivities_are_the_closed_forms(solver):
    solution = Nearest().solve(solver)
    assert [solution.sensitivity(each) for each in ("radius", "weight", "most")] == pytest.approx([12, -9, 0], abs=1e-4)
    assert Nearest(most=0.5).solve(solver).sensitivity("most") == pytest.approx(14, abs=1e-4)
    with pytest.raises(rdvopt.InputError, match="radios"):
        solution.sensitivity("radios")


@pytest.mark.parametrize(
    ("name", "field", "step"),
    [("rendezvous-orbit", "fleet.1.inclination", 1e-5), ("relative-fuel", "max_acceleration", 1e-5)],
)
def test_a_built_in_problems_sensitivity_is_the_slope_of_its_optimum(examples, name, field, step):
    problem = rdvopt.load(examples / f"{name}.toml")
    value = problem.fleet[1].inclination if name == "rendezvous-orbit" else problem.max_acceleration
    ahead, behind = (problem.replace({field: value + change}).solve().objective for change in (step, -step))
    assert problem.solve().sensitivity(field) == pytest.approx((ahead - behind) / (2 * step), rel=1e-3)


@pytest.mark.parametrize(
    ("field", "value", "step"), [("stay", 864e3, 100), ("stay.1", 864e3, 100), ("targets.2.inclination", None, 1e-6)]
)
def test_a_sensitivity_reaches_ranges_and_a_catalogues_rows(examples, field, value, step):
    problem = rdvopt.load(examples / "sequence.toml").replace(stay="10 d")
    solution, value = problem.solve(), value or problem.targets[2].inclination
    slope = (problem.replace({field: value + step}).solve().objective - solution.objective) / step
    assert solution.sensitivity(field) == pytest.approx(slope, rel=1e-2, abs=1e-7)
