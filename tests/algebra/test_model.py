import math

import casadi
import numpy as np
import pytest

import rdvopt
from rdvopt._framework.building import program_for


def posed(formulate):
    return type(
        "Posed", (rdvopt.Problem,), {"formulate": lambda self, model: formulate(model), "__module__": __name__}
    )()


@pytest.mark.parametrize(
    ("formulate", "advice"),
    [
        (lambda m: m.variable("x"), "no objective"),
        (lambda m: m.minimize(1), "no variables"),
        (lambda m: (m.variable("x"), m.output("x", 1)), "'x' is used twice"),
        (lambda m: m.minimize(x if (x := m.variable("x")) > 0 else -x), "if_else"),
        (lambda m: m.subject_to("c", 0 <= m.variable("x") <= 1), "two constraints"),
        (lambda m: m.minimize(math.sin(m.variable("x"))), r"casadi\.sin"),
        (lambda m: m.subject_to("c", (x := m.variable("x")) * math.cos(x) <= 1), "Constraint 'c' holds a NaN"),
        (lambda m: m.subject_to("c", math.cos(m.variable("x")) <= 1), "Constraint 'c'.*math"),
        (lambda m: m.subject_to("c", m.variable("x") - 1), "not a comparison"),
        (lambda m: m.minimize(m.variable("x", size=2)), "2 elements"),
        (lambda m: m.variable("x", size=2, lower=[1, 2, 3]), "give 1 or 2"),
        (lambda m: m.variable("y", lower=m.variable("x")), "as a constraint"),
        (lambda m: m.minimize(m.variable("x") * casadi.SX.sym("stray")), "stray"),
        (lambda m: m.minimize(m.variable("x", scale=0)), "positive"),
        (lambda m: (m.variable("speed"), m["sped"]), "Did you mean 'speed'"),
    ],
)
def test_slips(formulate, advice):
    with pytest.raises(rdvopt.ModelError, match=advice):
        posed(formulate).solve()


def test_nan_at_the_start_names_the_constraint():
    def formulate(model):
        x = model.variable("x", size=2, guess=[1, -1])
        model.subject_to("root", casadi.sqrt(x) >= 1)
        model.minimize(casadi.sum1(x))

    assert "Constraint root[1] is NaN" in posed(formulate).solve().message


@pytest.mark.parametrize("solver", ["ipopt", "nlopt", "scipy"])
def test_constraints_that_are_already_decided(solver):
    def formulate(model):
        x = model.variable("x", guess=3)
        model.subject_to("square", x * x >= 0)
        model.subject_to("no_limit", x <= math.inf)
        model.minimize((x - 1) ** 2)

    assert posed(formulate).solve(solver)["x"] == pytest.approx(1)
    never = posed(lambda model: (formulate(model), model.subject_to("never", casadi.SX(1) <= 0))).solve(solver)
    assert never.status == "infeasible"
    assert "never" in never.message


def test_crossed_bounds_are_infeasible():
    solution = posed(lambda model: model.minimize(model.variable("x", lower=2, upper=1))).solve()
    assert solution.status == "infeasible"
    assert "lower bound of x" in solution.message


@pytest.mark.parametrize("solver", ["ipopt", "nlopt", "scipy"])
def test_loose_bounds_do_not_loosen_the_answer(solver):
    def formulate(model):
        x = model.variable("x", lower=0, upper=1e10)
        model.subject_to("least", x >= 1)
        model.minimize(x)

    solution = posed(formulate).solve(solver)
    assert (solution.status, solution["x"]) == ("optimal", pytest.approx(1, abs=1e-5))


@pytest.mark.parametrize("solver", ["ipopt", "nlopt", "scipy"])
def test_smoothing_finds_a_kink_and_reports_it_exactly(solver):
    def formulate(model):
        x, width = model.variable("x"), model.smoothing("width", [1e-2, 1e-4, 1e-6])
        model.minimize(casadi.sum1(model.output("gaps", casadi.sqrt((x - casadi.DM([1, 2, 7])) ** 2 + width**2))))

    solution = posed(formulate).solve(solver)
    assert (solution.status, solution["x"]) == ("optimal", pytest.approx(2, abs=1e-6))
    assert solution["gaps"] == pytest.approx(abs(solution["x"] - np.array([1, 2, 7])), abs=1e-15)


class Product(rdvopt.Block):
    outputs = 2

    def evaluate(self, inputs):
        a, b = inputs.T
        return np.c_[a * b, np.sin(a)], np.moveaxis([[b, a], [np.cos(a), 0 * a]], -1, 0)


@rdvopt.kernel
def product(a, b):
    return a * b, casadi.sin(a)


def chained(evaluate):
    def formulate(model):
        x = model.variable("x", size=3, lower=-2, upper=2, guess=[0.3, 0.7, 1.1], scale=[1, 2, 3])
        first = evaluate(model, "first", x**2, x[0] + 1)
        second = evaluate(model, "second", first[:, 0] + x, first[:, 1] * model.parameter("p", 0.7))
        model.subject_to("rows", second[:, 0] <= 0.5, scale=1)
        model.subject_to("tie", first[0, 1] + x[2] == 1, scale=1)
        model.output("table", second)
        model.minimize(casadi.sumsqr(second - 1), scale=1)

    return posed(formulate)


@pytest.mark.parametrize("function", [Product(), product])
def test_blocks_have_the_derivatives_of_the_plain_algebra(function):
    plain = chained(lambda model, name, a, b: casadi.horzcat(a * b, casadi.sin(a)))
    boxed = chained(lambda model, name, a, b: model.apply(name, function, a, b))
    ours, theirs = program_for(boxed), program_for(plain)
    x, multipliers = np.array([0.4, -0.2, 0.1]), np.array([1.0, 2, 3, 4])
    for method in ("objective", "constraints", "gradient", "jacobian"):
        np.testing.assert_allclose(getattr(ours, method)(x), getattr(theirs, method)(x), atol=1e-13)
    np.testing.assert_allclose(ours.sparse_hessian(x, multipliers).toarray(), theirs.hessian(x, multipliers), atol=1e-8)
    for solver in ("ipopt", "cyipopt", "nlopt", "scipy"):
        solution = boxed.solve(solver)
        assert solution.status == "optimal"
        np.testing.assert_allclose(solution["table"], plain.solve(solver)["table"], atol=1e-5)


@pytest.mark.parametrize("solver", ["ipopt", "nlopt"])
def test_a_large_sparse_model(solver):
    size = 5000 if solver == "ipopt" else 60

    def formulate(model):
        x = model.variable("x", size=size, guess=1)
        model.subject_to("steps", x[1:] - x[:-1] >= 1 / size)
        model.minimize(casadi.sumsqr(x) / size)

    solution = posed(formulate).solve(solver)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx((1 - size**-2) / 12, rel=1e-5))


def test_a_matrix_with_bounds_in_units():
    class Nearest(rdvopt.Problem, abstract=True):
        def formulate(self, model):
            table = model.variable("table", size=(2, 3), lower="1 km", upper=["2 km", "3000 m", "9 km"])
            model.minimize(casadi.sumsqr(table - casadi.DM([[0, 2500, 4000], [5000, 5000, 5000]])))

    solution = Nearest().solve(start={"table": np.full((2, 3), 1500)})
    assert solution["table"] == pytest.approx(np.array([[1000, 2500, 4000], [2000, 3000, 5000]]))
