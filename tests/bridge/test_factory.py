"""The solver in Pyomo's factory, called as Pyomo's users call the others."""

import pyomo.environ as pyo
import pytest

import rdvopt
import rdvopt.pyomo


@pytest.fixture
def valley():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], initialize=-1.2, bounds=(-5, 5))
    m.disc = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 <= 1)
    m.cost = pyo.Objective(expr=100 * (m.x[1] - m.x[0] ** 2) ** 2 + (1 - m.x[0]) ** 2)
    return m


BEST = pytest.approx(0.7864, abs=1e-4)


def test_the_usual_arguments(valley, tmp_path, capfd):
    solver = pyo.SolverFactory("rdvopt")
    solver.options["tol"] = "1e-8"
    solver.options.mu_strategy = "adaptive"
    usual = {"keepfiles": True, "symbolic_solver_labels": True, "timelimit": 60, "suffixes": ["rc", "dual"]}
    pyo.assert_optimal_termination(solver.solve(valley, logfile=tmp_path / "log", **usual))
    assert (valley.x[0].value, valley.rc[valley.x[0]]) == (BEST, 0)
    assert ("Number of Iterations" in (tmp_path / "log").read_text(), capfd.readouterr().out) == (True, "")


@pytest.mark.parametrize("back_end", ["ipopt", "nlopt", "scipy"])
@pytest.mark.parametrize("way", ["attribute", "factory", "keyword", "solve", "string"])
def test_every_way_to_give_an_option(valley, back_end, way):
    given = {"factory": {"options": {"max_iter": 2}}, "keyword": {"max_iterations": 2}}.get(way, {})
    solver = pyo.SolverFactory("rdvopt", solver=back_end, **given)
    if way == "attribute":
        solver.options["max_iter"] = 2
    later = {"solve": {"options": {"max_iter": 2}}, "string": {"options_string": "max_iter=2"}}.get(way, {})
    assert not pyo.check_optimal_termination(solver.solve(valley, **later))


def test_a_misspelt_option(valley):
    with pytest.raises(rdvopt.InputError, match="max_itr"):
        pyo.SolverFactory("rdvopt", options={"max_itr": 2}).solve(valley)


def test_a_point_is_loaded_only_when_asked(valley):
    valley.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory("rdvopt").solve(valley, load_solutions=False)
    assert (valley.x[0].value, len(valley.dual)) == (-1.2, 0)
    valley.solutions.load_from(results)
    assert (valley.x[0].value, valley.dual[valley.disc]) == (BEST, pytest.approx(-0.1215, abs=1e-4))


@pytest.mark.parametrize("back_end", ["ipopt", "nlopt", "scipy"])
@pytest.mark.parametrize("shape", ["free", "ray", "parabola"])
def test_an_unbounded_model(back_end, shape):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(initialize=1, within=pyo.NonNegativeReals)
    if shape == "ray":
        m.ray = pyo.Constraint(expr=m.x - m.y <= 1)
    m.gain = pyo.Objective(expr=m.x**2 + m.y if shape == "parabola" else m.x + m.y, sense=pyo.maximize)
    results = pyo.SolverFactory("rdvopt").solve(m, solver=back_end)
    assert (results.solver.termination_condition, m.x.value) == (pyo.TerminationCondition.unbounded, 1)


@pytest.mark.parametrize("back_end", ["ipopt", "nlopt", "scipy"])
def test_a_model_that_runs_away_over_several_restarts(back_end):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=2, bounds=(1, None)), pyo.Var(initialize=0)
    m.ray = pyo.Constraint(expr=m.x - m.y <= 1)
    m.cost = pyo.Objective(expr=-(m.x**2))
    results = pyo.SolverFactory("rdvopt").solve(m, solver=back_end)
    assert (results.solver.termination_condition, m.x.value) == (pyo.TerminationCondition.unbounded, 2)


def test_a_reference_adds_nothing(valley):
    plain = valley.clone()
    valley.parts = pyo.Block([0])
    valley.parts[0].again = pyo.Reference(valley.disc)
    valley.every = pyo.Reference(valley.parts[:].again)
    valley.unknowns, valley.aim = pyo.Reference(valley.x), pyo.Reference(valley.cost)
    assert (list(rdvopt.solve(valley).residuals), rdvopt.solve(plain).status) == (["disc"], "optimal")
    assert valley.dual[valley.disc] == pytest.approx(plain.dual[plain.disc])


def test_a_solve_asks_nothing_of_the_next_solver(valley):
    import pyomo_pounce  # noqa: F401
    from pyomo.core.base.suffix import active_export_suffix_generator, active_import_suffix_generator

    rdvopt.solve(valley)
    assert [*active_import_suffix_generator(valley), *active_export_suffix_generator(valley)] == []
    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(valley))
