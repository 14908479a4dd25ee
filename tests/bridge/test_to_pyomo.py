import math
import runpy

import casadi
import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401  registers the independent solver
import pytest

import rdvopt


def solved_independently(model):
    options = {"max_iter": 1000, "nlp_scaling_method": "user-scaling"}  # the scales that the export hands over
    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(model, options=options))
    return model


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("rendezvous-orbit", {}),
        ("rendezvous-orbit", {"criterion": "max"}),
        ("sequence", {"legs": "linear"}),
        ("relative-fuel", {}),
        ("relative-fuel", {"max_acceleration": None}),
        ("relative-time", {}),
        ("safe-approach", {"strategy": "optimal"}),
    ],
)
def test_another_solver_finds_the_same_optimum(examples, name, changes):
    problem = rdvopt.load(examples / f"{name}.toml").replace(changes)
    assert pyo.value(solved_independently(problem.to_pyomo()).objective) == pytest.approx(
        problem.solve().objective, rel=1e-5
    )


@pytest.mark.slow
def test_a_users_problem_keeps_its_names_and_is_solved_from_elsewhere(examples):
    landing = runpy.run_path(str(examples / "landing.py"))["Landing"]()
    model, ours = landing.to_pyomo(), landing.solve()
    duration = model.component("descent.duration")
    duration.value *= 1.3
    solved_independently(model)
    assert len(model.component("descent.thrust")) == len(ours.parts["descent"].nodes)
    assert duration.value == pytest.approx(ours["descent.duration"], rel=1e-4)
    assert pyo.value(model.delta_v) == pytest.approx(ours.objective, rel=1e-6)


def test_a_block_takes_the_users_own_constraints(examples):
    problem, model = rdvopt.load(examples / "rendezvous-orbit.toml"), pyo.ConcreteModel()
    floor = problem.solve()["periapsis_radius"] + 20e3
    model.meeting = pyo.Block()
    problem.to_pyomo(model.meeting)
    model.high = pyo.Constraint(expr=model.meeting.periapsis_radius / floor >= 1)
    model.cost = pyo.Objective(expr=model.meeting.objective)

    class Higher(rdvopt.RendezvousOrbit):
        def formulate(self, model):
            super().formulate(model)
            model.subject_to("high", model["periapsis_radius"] >= floor)

    assert pyo.value(solved_independently(model).cost) == pytest.approx(Higher(**dict(problem)).solve().objective, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "block"), [("sequence", "legs"), ("formation-heo", "")])
def test_a_black_box_is_refused_by_name(examples, name, block):
    with pytest.raises(rdvopt.InputError, match=f"'{block}.*black box|black.box.*'{block}"):
        rdvopt.load(examples / f"{name}.toml").to_pyomo()


def test_an_iteration_is_exported_as_the_equation_that_it_solves():
    class Highest(rdvopt.Problem):
        def formulate(self, model):
            time = model.variable("time", lower=0.1, upper=12, guess=5)
            position, _ = rdvopt.kepler(casadi.DM([1, 0, 0]), casadi.DM([0, 1.2, 0]), time, 1)
            model.maximize(position[1])

    model = Highest().to_pyomo()
    model.time.value = 2.5
    a = 1 / (2 - 1.2**2)
    assert pyo.value(solved_independently(model).objective) == pytest.approx(1.2 * a**0.5)
    assert model.time.value == pytest.approx((math.pi / 2 - (1 - 1 / a)) * a**1.5, rel=1e-5)


def test_an_export_can_be_evaluated_where_a_discarded_branch_is_undefined():
    class Branches(rdvopt.Problem):
        def formulate(self, model):
            x, y = model.variable("x", lower=-2, upper=-2), model.variable("y", lower=0, upper=0)
            undefined = casadi.sqrt(x) + casadi.log(x) + 1 / y + casadi.asin(x) + x**1.5 + casadi.exp(-1e3 * x)
            model.output("angles", casadi.vertcat(casadi.atan2(y, x), casadi.atan2(y, -x), casadi.atan2(y, 2 * y)))
            model.output("circle", rdvopt.kepler(casadi.DM([1, 0, 0]), casadi.DM([0, 1, 0]), -x, 1)[0])
            model.minimize(casadi.if_else(x > 0, undefined, 3) + model.variable("z", guess=1) ** 2)

    model = Branches().to_pyomo()
    assert pyo.value(model.objective) == pytest.approx(3)
    assert [pyo.value(each) for each in model.angles.values()] == pytest.approx([math.pi, 0, 0])
    assert [pyo.value(each) for each in model.circle.values()] == pytest.approx([math.cos(2), math.sin(2), 0])
