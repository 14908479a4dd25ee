"""Statuses that units, offsets, size and slips must not change."""

import casadi
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdvopt
from rdvopt.units import au

SOLVERS = ["ipopt", "cyipopt", "nlopt", "scipy"]


def posed(write, plan=None):
    class Posed(rdvopt.Problem, abstract=True):
        _name = "posed"

        def formulate(self, model):
            write(model)

        def fly(self, values):
            return plan or rdvopt.Plan()

    return Posed()


class Stays(rdvopt.Solver):
    def minimize(self, program, start):
        return rdvopt.Outcome(start.x)


def band(offset, least, most):
    def write(model):
        x = model.variable("x", guess=offset)
        model.subject_to("beyond", x - offset >= least)
        model.subject_to("within", x - offset <= most)
        model.minimize(x)

    return posed(write)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_band_at_one_au(solver):
    empty = band(au, 100e3, 10e3).solve(solver)
    assert (empty.status, empty.proved) == ("infeasible", True)
    assert "is proved" in empty.message
    found = band(au, 10e3, 100e3).solve(solver)
    assert (found.status, found["x"] - au) == ("optimal", pytest.approx(10e3, abs=0.2))


@settings(max_examples=40)
@given(st.sampled_from(SOLVERS), st.floats(-3, 11), st.booleans(), st.floats(-1, 4), st.booleans())
def test_the_status_does_not_depend_on_the_offset(solver, power, is_negative, width, is_empty):
    offset, ends = (-1) ** is_negative * 10**power, (10**width, 2 * 10**width)
    solution = band(offset, *ends[:: -1 if is_empty else 1]).solve(solver)
    assert solution.status == ("infeasible" if is_empty else "optimal")


@pytest.mark.parametrize("solver", SOLVERS)
def test_small_quantities(solver):
    assert band(0.0, 5e-7, 1e-7).solve(solver).status == "infeasible"
    assert band(0.0, 1e-7, 5e-7).solve(solver).status == "optimal"


def test_a_solvers_verdict_is_not_overruled_on_a_guessed_scale():
    assert band(1.0, 5e-7, 0).solve().status == "infeasible"


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("as_bounds", [True, False])
def test_two_epochs(solver, as_bounds):
    def within(room):
        def write(model):
            limits = {"lower": 8e8 - room, "upper": 8e8 + room} if as_bounds else {}
            t = model.variable("t", size=2, guess=8e8, **limits)
            if not as_bounds:
                model.subject_to("near", casadi.vertcat(t - 8e8, 8e8 - t) <= room)
            model.subject_to("apart", t[1] - t[0] >= 600)
            model.minimize(t[1] - t[0])

        return posed(write).solve(solver)

    assert (within(60).status, within(60).proved) == ("infeasible", True)
    assert (within(3600).status, within(3600).objective) == ("optimal", pytest.approx(600, abs=1e-3))


def test_infeasibility_is_proved_only_by_linear_constraints():
    def write(model):  # its slope is that of a line, and it holds at 2.5
        x = model.variable("x", lower=0, upper=3, guess=0.5)
        model.subject_to("steps", 3 * casadi.floor(x) - x >= 2)
        model.minimize(x)

    solution = posed(write).solve()
    assert (solution.status, solution.proved) == ("infeasible", False)
    assert "not proved" in solution.message
    assert not rdvopt.Solution.from_json(solution.to_json()).proved


@pytest.mark.parametrize("size", [20, 400, 401, 5000])
@pytest.mark.parametrize("shape", ["plain", "chained", "summed", "stiff"])
def test_a_saddle_of_any_size(size, shape):
    def write(model):
        x = model.variable("x", size=size, guess=0)
        stiffness = np.geomspace(1, 1e9 if shape == "stiff" else 1, size - 1)
        model.minimize(casadi.dot(stiffness, (x[1:] - 1) ** 2) + x[0] ** 4 - x[0] ** 2)
        if shape == "chained":
            model.subject_to("chain", x[1:-1] == x[2:])
        if shape == "summed":
            model.subject_to("sum", casadi.sum1(x[1:]) == size - 1)

    solution = posed(write).solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(-0.25))


@pytest.mark.parametrize("size", [10, 1000])
@pytest.mark.parametrize("power", [2, 3, 4])
def test_a_maximum_or_an_inflection_along_constraints(size, power):
    def write(model):
        x = model.variable("x", size=size, guess=0)
        model.subject_to("chain", casadi.diff(x) == 0)
        model.minimize(1 - casadi.sum1(x**power) + 1e-3 * casadi.sum1(x**6))

    assert posed(write).solve(Stays()).objective < 1


@pytest.mark.slow
@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_sparse_curvature_agrees_with_dense_eigenvalues(seed):
    from scipy.linalg import null_space

    random = np.random.default_rng(seed)
    size, rows = 300, random.integers(1, 290)
    couplings = random.normal(size=(rows, 3))
    jacobian = sum(couplings[:, [k]] * np.eye(rows, size, k) for k in range(3)) + 3 * np.eye(rows, size, 1)
    diagonal, free = random.normal(size=size), null_space(jacobian)
    is_minimum = bool(random.integers(2))
    diagonal += (1e-3 if is_minimum else -1e-3) - np.linalg.eigvalsh(free.T * diagonal @ free)[0]

    def write(model):
        x = model.variable("x", size=size, guess=0, scale=1)
        model.subject_to("planes", casadi.sparsify(casadi.DM(jacobian)) @ x == 0)
        model.minimize(casadi.dot(diagonal, x**2), scale=1)

    assert (posed(write).solve(Stays()).objective == 0) == is_minimum


@pytest.mark.parametrize("relation", [lambda u: (-1 <= u) <= 1, lambda u: (u >= -1) >= 0, lambda u: (u <= 1) == 1])  # noqa: SIM300
def test_a_comparison_of_a_comparison_is_refused(relation):
    def write(model):
        model.subject_to("box", relation(u := model.variable("u")))
        model.minimize((u + 3) ** 2)

    with pytest.raises(rdvopt.ModelError, match="'box' compares the truth"):
        posed(write).solve()


@pytest.mark.parametrize("relation", [lambda u: u[0] == u[0], lambda u: u[0] ** 2 >= 0, lambda u: u[2:] >= 0])
def test_a_constraint_that_is_always_true_is_named(relation):
    def write(model):
        model.subject_to("idle", relation(u := model.variable("u", size=2)))
        model.minimize(casadi.sumsqr(u + 3))

    assert "'idle' is always true" in posed(write).solve().warnings[0]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("as_a_bound", [True, False])
@pytest.mark.parametrize("side", [1, -1])
def test_a_start_on_the_edge_of_a_domain(solver, as_a_bound, side):
    def write(model):
        x = side * model.variable("x", guess=0, **{"lower" if side > 0 else "upper": 0} if as_a_bound else {})
        if not as_a_bound:
            model.subject_to("positive", x >= 0)
        model.minimize(x - casadi.log(x))

    for start in (None, {"x": 0}):
        solution = posed(write).solve(solver, start=start)
        assert (solution.status, solution.objective) == ("optimal", pytest.approx(1))


@pytest.mark.parametrize("is_negated", [False, True])
def test_a_lower_bound_says_nothing_of_a_maximum(is_negated):
    def write(model):
        x = model.variable("x", lower=0, upper=10, guess=1)
        model.minimize(-x, reported=x) if is_negated else model.maximize(x)

    solution = posed(write, rdvopt.Plan(lower_bound=1)).solve(Stays())
    assert (solution.status, solution.objective, solution.gap, solution.proved) == ("feasible", 1, None, False)


def test_the_summary_tells_proved_from_local():
    def write(model):
        model.minimize((model.variable("x") - 1) ** 2 + 2)

    met, apart, false, local = (posed(write, rdvopt.Plan(lower_bound=each)).solve() for each in (2, 1.6, 2.1, None))
    assert (met.proved, apart.proved, apart.gap) == (True, False, pytest.approx(0.25))
    assert (false.status, false.objective, false.lower_bound) == ("failed", None, 2.1)
    assert "below its lower bound" in false.message
    for solution, words in ((met, "proved to be the best"), (apart, "a gap of 25 %"), (local, "1 starting point")):
        assert words in str(solution)
        assert words in str(rdvopt.Solution.from_json(solution.to_json()))


@pytest.mark.parametrize("radius", [1, 1e3, 7e6])
def test_the_top_of_a_large_circle_is_no_minimum(radius):
    def write(model):
        x = model.variable("x", size=2, guess=[radius, 0])
        model.subject_to("on_the_circle", casadi.norm_2(x) == radius)
        model.minimize(x[0])

    solution = posed(write).solve()
    assert solution.status != "optimal" or solution.objective == pytest.approx(-radius)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_limit_far_from_a_variable_with_no_guess(solver):
    def write(model):
        model.subject_to("far", (x := model.variable("x")) >= au)
        model.minimize(x)

    solution = posed(write).solve(solver)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(au))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_conflict_of_billionths(solver):
    assert band(0.0, 2e-9, 1e-9).solve(solver).status == "infeasible"
