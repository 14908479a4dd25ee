import math
import subprocess
import sys

import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401  registers the independent solver
import pytest
from pyomo import dae

import rdvopt

SOLVERS = ["ipopt", "cyipopt", "nlopt", "scipy"]


def hock_schittkowski_71(sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2, 3, 4], bounds=(1, 5), initialize={1: 1, 2: 5, 3: 5, 4: 1})
    m.least = pyo.Param(initialize=25, mutable=True)
    m.one = pyo.Var(initialize=1)
    m.one.fix()
    m.rules = pyo.Block()
    m.rules.squares = pyo.Expression(expr=sum(each**2 for each in m.x.values()))
    m.rules.product = pyo.Constraint(expr=pyo.inequality(m.least, pyo.prod(m.x.values()), 1000))
    m.rules.sphere = pyo.Constraint(expr=m.rules.squares == 40 * m.one)
    m.rules.off = pyo.Constraint(expr=m.x[1] >= 4)
    m.rules.off.deactivate()
    m.cost = pyo.Objective(expr=int(sense) * (m.x[1] * m.x[4] * (m.x[1] + m.x[2] + m.x[3]) + m.x[3]), sense=sense)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_model_gets_the_published_optimum_and_duals_that_are_its_slopes(solver, sense):
    m = hock_schittkowski_71(sense)
    solution = rdvopt.solve(m, solver)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(int(sense) * 17.0140173) == pyo.value(m.cost)
    assert [each.value for each in m.x.values()] == pytest.approx([1, 4.7429996, 3.82115, 1.3794083], abs=1e-5)
    dual = m.dual[m.rules.product]
    m.least = 25.01
    assert (rdvopt.solve(m).objective - solution.objective) / 0.01 == pytest.approx(dual, rel=1e-3)


def test_duals_have_the_signs_of_another_solvers():
    ours, theirs = hock_schittkowski_71(), hock_schittkowski_71()
    rdvopt.solve(ours)
    pyo.SolverFactory("pounce").solve(theirs)
    for name in ("rules.product", "rules.sphere"):
        assert ours.dual[ours.find_component(name)] == pytest.approx(theirs.dual[theirs.find_component(name)], 1e-5)


CIRCULAR = [f"{arc}{name}{h}" for arc in ("", "a") for name in ("sin", "cos", "tan") for h in ("", "h")]


@pytest.mark.parametrize("function", sorted({"exp", "log", "log10", "sqrt", *CIRCULAR} - {"acosh"}))
def test_each_function_is_the_same_function(function):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0.05, 0.95), initialize=0.5)
    m.cost = pyo.Objective(expr=(getattr(pyo, function)(m.x) - getattr(math, function)(0.3)) ** 2)
    rdvopt.solve(m)
    assert m.x.value == pytest.approx(0.3, abs=1e-5)


def test_a_discretised_optimal_control_problem():
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t, initialize=1), pyo.Var(m.t, initialize=0)
    m.j = pyo.Var(m.t, initialize=0)
    m.dx, m.dj = dae.DerivativeVar(m.x), dae.DerivativeVar(m.j)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.spending = pyo.Constraint(m.t, rule=lambda m, t: m.dj[t] == m.x[t] ** 2 + m.u[t] ** 2)
    m.x[0].fix(1), m.j[0].fix(0)
    m.cost = pyo.Objective(expr=m.j[1])
    with pytest.raises(rdvopt.InputError, match="Discretise"):
        rdvopt.solve(m)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=10, ncp=3)
    assert rdvopt.solve(m).objective == pytest.approx(math.tanh(1), abs=1e-7)


def test_integers_and_external_functions_are_refused_by_name():
    m = hock_schittkowski_71()
    m.x[2].domain = pyo.Integers
    with pytest.raises(rdvopt.InputError, match=r"x\[2\]"):
        rdvopt.solve(m)
    m = hock_schittkowski_71()
    m.lookup = pyo.ExternalFunction(lambda x: x)
    m.table = pyo.Constraint(expr=m.lookup(m.x[1]) <= 3)
    with pytest.raises(rdvopt.InputError, match="lookup"):
        rdvopt.solve(m)


def test_an_infeasible_model_keeps_its_values_and_names_the_constraint():
    m = hock_schittkowski_71()
    m.too_much = pyo.Constraint(expr=m.x[1] + m.x[2] >= 30)
    solution = rdvopt.solve(m)
    assert (solution.status, m.x[2].value) == ("infeasible", 5)
    assert "too_much" in solution.message


def test_an_expression_deeper_than_pythons_stack():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0)
    nested = m.x
    for _ in range(5000):
        nested = 0.9999 * (nested + 1e-4)
    m.cost = pyo.Objective(expr=(nested - 1) ** 2)
    rdvopt.solve(m)
    assert m.x.value == pytest.approx((1 - 0.9999 * (1 - 0.9999**5000)) / 0.9999**5000, rel=1e-6)


@pytest.mark.slow
def test_a_hundred_thousand_variables():
    m, size = pyo.ConcreteModel(), 100_000
    m.x = pyo.Var(range(size), initialize=0)
    m.pairs = pyo.Constraint(range(0, size, 2), rule=lambda m, k: m.x[k] + m.x[k + 1] == 2)
    m.cost = pyo.Objective(expr=sum(each**2 for each in m.x.values()))
    assert rdvopt.solve(m).objective == pytest.approx(size)


@pytest.mark.parametrize(
    "imports", ["import rdvopt.pyomo, pyomo.environ as pyo", "import pyomo.environ as pyo, rdvopt"]
)
def test_the_solver_factory_knows_rdvopt(imports):
    code = f"""{imports}
m = pyo.ConcreteModel()
m.x = pyo.Var(initialize=0)
m.cost = pyo.Objective(expr=(m.x - 3) ** 2)
pyo.assert_optimal_termination(pyo.SolverFactory("rdvopt").solve(m, solver="nlopt"))
print(m.x.value)"""
    assert float(subprocess.check_output([sys.executable, "-c", code])) == pytest.approx(3)
