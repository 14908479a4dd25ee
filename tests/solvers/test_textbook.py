"""One set of problems with known answers, for every solver."""

import casadi
import numpy as np
import pytest

import rdvopt

GRADIENT = ["ipopt", "cyipopt", "nlopt", "scipy", "scipy:trust-constr"]
OTHER_LOCAL = ["nlopt:LN_COBYLA", "nlopt:LD_MMA", "nlopt:LD_LBFGS", "nlopt:LN_BOBYQA", "scipy:COBYLA", "scipy:COBYQA"]
GLOBAL = ["nlopt:GN_ISRES", "nlopt:GN_DIRECT_L", "nlopt:GN_CRS2_LM", "nlopt:GD_MLSL", "scipy:differential_evolution"]


class Rosenbrock(rdvopt.Problem):
    factor: float = 1.0

    def formulate(self, model):
        x = model.variable("x", size=2, guess=[-1.2, 1])
        model.minimize(self.factor * (100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2))


class HockSchittkowski71(rdvopt.Problem):
    def formulate(self, model):
        x = model.variable("x", size=4, lower=1, upper=5, guess=[1, 5, 5, 1])
        model.subject_to("product", x[0] * x[1] * x[2] * x[3] >= 25)
        model.subject_to("sphere", casadi.sumsqr(x) == 40)
        model.minimize(x[0] * x[3] * casadi.sum1(x[:3]) + x[2])


class LinearProgram(rdvopt.Problem):
    """Hillier and Lieberman's glass works."""

    def formulate(self, model):
        x = model.variable("x", size=2, lower=0, upper=[4, np.inf])
        model.subject_to("plants", casadi.DM([[0, 2], [3, 2]]) @ x <= np.array([12, 18]))
        model.maximize(3 * x[0] + 5 * x[1])


class Infeasible(rdvopt.Problem):
    def formulate(self, model):
        x = model.variable("x", size=2, lower=-5, upper=5, guess=0.5)
        model.subject_to("disc", casadi.sumsqr(x) <= 1)
        model.subject_to("far", x[0] + x[1] >= 3)
        model.subject_to("harmless", x[0] <= 4)
        model.minimize(x[0])


class Unbounded(rdvopt.Problem):
    def formulate(self, model):
        x = model.variable("x", size=2, guess=1)
        model.subject_to("above", x[1] >= x[0])
        model.minimize(-x[0])


class NanBeyondAWall(rdvopt.Problem):
    """The first step overshoots into the logarithm's NaN."""

    guess: float = 0.9

    def formulate(self, model):
        x = model.variable("x", guess=self.guess)
        model.minimize(20 * x - casadi.log(x))


class Saddle(rdvopt.Problem):
    def formulate(self, model):
        x, y = model.variable("x", guess=1), model.variable("y", guess=0)
        model.minimize(x**2 + (y**2 - 1) ** 2 + 1)


class Camel(rdvopt.Problem):
    def formulate(self, model):
        x, y = model.variable("x", lower=-3, upper=3, guess=1.7), model.variable("y", lower=-2, upper=2, guess=-0.8)
        model.minimize((4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2)


@pytest.mark.parametrize("solver", GRADIENT)
@pytest.mark.parametrize("factor", [1e-9, 1, 1e9])
def test_rosenbrock_at_any_scale(solver, factor):
    solution = Rosenbrock(factor=factor).solve(solver)
    assert solution.status == "optimal"
    assert solution["x"] == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize("solver", GRADIENT + OTHER_LOCAL)
def test_hock_schittkowski(solver, capfd):
    solution = HockSchittkowski71().solve(solver)
    assert solution.status == "optimal" if solver in GRADIENT else solution.status.usable
    if solution.status == "optimal":
        assert solution.objective == pytest.approx(17.0140173, abs=2e-5)
        assert solution["x"] == pytest.approx([1, 4.7429996, 3.8211500, 1.3794083], abs=2e-3)
        assert solution.multipliers["product"] == pytest.approx(0.5522937, abs=1e-3)
        assert solution.multipliers["sphere"] == pytest.approx(0.1614686, abs=1e-3)
        assert solution.multipliers["x"] == pytest.approx([-1.0878712, 0, 0, 0], abs=1e-3)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", GRADIENT)
def test_shadow_prices(solver):
    solution = LinearProgram().solve(solver)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(36))
    assert solution.multipliers["plants"] == pytest.approx([1.5, 1], abs=1e-4)
    assert solution.residuals["plants"] == pytest.approx([0, 0], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("solver", GRADIENT + OTHER_LOCAL + GLOBAL)
def test_infeasible(solver):
    solution = Infeasible().solve(solver)
    assert (solution.status, solution.objective) == ("infeasible", None)
    assert "far" in solution.message
    assert "harmless" not in solution.message


@pytest.mark.slow
@pytest.mark.parametrize("solver", GRADIENT + OTHER_LOCAL)
def test_unbounded(solver):
    solution = Unbounded().solve(solver)
    assert solution.status != "optimal"
    if solver in GRADIENT[:4]:
        assert solution.status == "failed"
        assert "unbounded" in solution.message


@pytest.mark.parametrize("solver", GRADIENT + OTHER_LOCAL)
def test_nan(solver, capfd):
    solution = NanBeyondAWall().solve(solver)
    assert solution.status == "optimal" if solver in GRADIENT else solution.status.usable
    if solution.status == "optimal":
        assert solution["x"] == pytest.approx(0.05, abs=1e-4)
    hopeless = NanBeyondAWall(guess=-1).solve(solver)
    assert hopeless.status == "failed"
    assert "objective is NaN or infinite at the starting point" in hopeless.message
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", GRADIENT)
def test_a_saddle_is_left(solver):
    solution = Saddle().solve(solver)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(1))


@pytest.mark.parametrize(
    "solver", [*GLOBAL, "scipy:dual_annealing", "scipy:direct", rdvopt.Multistart("nlopt", 8)], ids=str
)
def test_global_searches(solver):
    solution = Camel().solve(solver)
    assert solution.status.usable
    assert solution.objective == pytest.approx(-1.0316285, abs=1e-4)


@pytest.mark.parametrize("solver", GLOBAL)
def test_a_global_search_needs_a_box(solver):
    with pytest.raises(rdvopt.InputError, match=r"x\[0\] is not bounded"):
        Unbounded().solve(solver)
