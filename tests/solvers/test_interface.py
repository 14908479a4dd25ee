import dataclasses
import gc
import pickle
import signal
import time
import weakref

import casadi
import numpy as np
import pytest

import rdvopt

SOLVERS = ["ipopt", "cyipopt", "nlopt", "scipy"]


class Valley(rdvopt.Problem):
    radius: float = 2.0

    def formulate(self, model):
        x = model.variable("x", size=6, lower=-2, upper=2, guess=-0.5)
        model.subject_to("ball", casadi.sumsqr(x) <= self.radius**2)
        model.minimize(casadi.sumsqr(10 * (x[1:] - x[:-1] ** 2)) + casadi.sumsqr(1 - x[:-1]))


class Ripples(rdvopt.Problem):
    def formulate(self, model):
        x = model.variable("x", lower=-10, upper=10, guess=8)
        model.minimize(x**2 / 20 - casadi.cos(2 * x))


@pytest.mark.parametrize("name", SOLVERS)
def test_limits_leave_a_usable_point(name):
    few = Valley().solve(rdvopt.solver(name, max_iterations=2))
    assert few.status == "feasible"
    slow = Valley().solve(rdvopt.solver(name, time_limit=0.05, callback=lambda _: time.sleep(0.03)))
    assert slow.status == "feasible"
    assert "time limit" in slow.message


@pytest.mark.parametrize("name", SOLVERS)
def test_callback_sees_and_stops(name):
    seen = []
    solution = Valley().solve(rdvopt.solver(name, callback=lambda iterate: seen.append(iterate) or len(seen) == 4))
    assert (len(seen), solution.status) == (4, "feasible")
    assert seen[0].objective == pytest.approx(5 * (7.5**2 + 1.5**2))
    assert seen[0].values["x"] == pytest.approx([-0.5] * 6)


@pytest.mark.parametrize("name", SOLVERS)
def test_an_error_in_a_callback_comes_out_whole(name, capfd):
    with pytest.raises(ZeroDivisionError):
        Valley().solve(rdvopt.solver(name, callback=lambda _: 1 / 0))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", SOLVERS)
def test_ctrl_c(name):
    def interrupt_after(seconds):
        def callback(iterate):
            if iterate.evaluations > 3:
                time.sleep(max(0, seconds - iterate.seconds))
                signal.raise_signal(signal.SIGINT)

        return rdvopt.solver(name, callback=callback)

    solution = Valley().solve(interrupt_after(1.1))
    assert (solution.status, solution.interrupted) == ("feasible", True)


def test_ctrl_c_reaches_a_loop_of_quick_solves(monkeypatch):
    monkeypatch.setattr("rdvopt._clock._WORTH_SAVING", 1e9)
    with pytest.raises(KeyboardInterrupt):
        Valley().solve(rdvopt.Ipopt(callback=lambda _: signal.raise_signal(signal.SIGINT)))


@pytest.mark.parametrize("name", SOLVERS)
def test_warm_starts(name):
    cold = Valley().solve(name)
    again, nearby = Valley().solve(name, start=cold), Valley(radius=2.001).solve(name, start=cold)
    assert (again.status, again.objective) == ("optimal", pytest.approx(cold.objective))
    assert again.evaluations < cold.evaluations / 2
    assert nearby.objective - cold.objective == pytest.approx(-cold.multipliers["ball"] * (2.001**2 - 4), rel=0.01)


@pytest.mark.parametrize("name", SOLVERS)
def test_verbose(name, capfd):
    Valley().solve(rdvopt.solver(name, verbose=True))
    assert capfd.readouterr().out


@pytest.mark.parametrize(
    "solver",
    [
        rdvopt.Ipopt(options={"max_iter": 2}),
        rdvopt.Cyipopt(options={"max_iter": 2}),
        rdvopt.Nlopt(options={"maxeval": 2}),
        rdvopt.Scipy(options={"maxiter": 2}),
    ],
    ids=SOLVERS,
)
def test_native_options(solver):
    assert Valley().solve(pickle.loads(pickle.dumps(solver))).status == "feasible"
    with pytest.raises(rdvopt.InputError, match="no_such_option"):
        Valley().solve(solver.replace(options={"no_such_option": 1}))


def test_multistart_is_seeded():
    assert Ripples().solve(ProjectedGradient(step=0.003)).objective > 0
    first, second = (
        Ripples().solve(rdvopt.Multistart(ProjectedGradient(step=0.003), starts=10, seed=3)) for _ in range(2)
    )
    assert (first.status, first.objective) == ("optimal", pytest.approx(-1))
    assert (first["x"], first.evaluations) == (second["x"], second.evaluations)


@dataclasses.dataclass(frozen=True)
class ProjectedGradient(rdvopt.Solver, name="projected"):
    step: float = 0.1

    def minimize(self, program, start):
        x = start.x
        for _ in range(self.max_iterations or 2000):
            x = np.clip(x - self.step * program.gradient(x), program.lower, program.upper)
        return rdvopt.Outcome(x)


class Boaster(rdvopt.Solver):
    def minimize(self, program, start):
        return rdvopt.Outcome(start.x, "converged, honestly.")


def test_own_solver():
    solution = Ripples().solve(ProjectedGradient(step=0.003))
    assert (solution.status, solution.solver) == ("optimal", "projected")
    assert isinstance(rdvopt.solver("projected"), ProjectedGradient)


@pytest.mark.parametrize("distance", [1, 1e6, 1e9])
def test_a_solver_is_not_taken_at_its_word(distance):
    class Far(rdvopt.Problem):
        def formulate(self, model):
            model.minimize((model.variable("x") / distance - 1) ** 2)

    # The gradient at the start may be tiny. Only the true minimum, which the judge can stumble on, may pass.
    solution = Far().solve(Boaster())
    assert (solution.status == "optimal") == (solution.objective < 1e-7)
    assert Valley().solve(Boaster()).status == "feasible"


@pytest.mark.parametrize(
    ("name", "advice"),
    [("ipop", "'ipopt'"), ("nlopt:SLSQ", "LD_SLSQP"), ("scipy:cobla", "COBYLA"), ("ipopt:x", "no variants")],
)
def test_unknown_names(name, advice):
    with pytest.raises(rdvopt.InputError, match=advice):
        rdvopt.solver(name)


def test_a_method_that_would_ignore_constraints_is_refused():
    with pytest.raises(rdvopt.InputError, match="cannot take this model's constraints"):
        Valley().solve("scipy:L-BFGS-B")


@pytest.mark.parametrize("solver", ["ipopt", "cyipopt", "nlopt", "nlopt:LD_MMA", "scipy"])
def test_a_solver_lets_go_of_old_models(solver):
    models = weakref.WeakSet()

    class Counted(rdvopt.Problem):
        def formulate(self, model):
            models.add(model)
            x = model.variable("x", size=2, guess=0.5)
            model.subject_to("line", x[0] + x[1] == 2)
            model.minimize(x[0] ** 2 + x[1] ** 2)

    assert all(Counted().solve(solver).status == "optimal" for _ in range(24))
    gc.collect()
    assert len(models) <= 16  # the most recent are kept on purpose


@pytest.mark.parametrize("solver", ["ipopt", "nlopt", "scipy"])
@pytest.mark.parametrize(("power", "sign"), [(3, 1), (3, -1), (4, -1)])
def test_a_flat_point_that_is_no_minimum_is_left(solver, power, sign):
    class Flat(rdvopt.Problem):
        def formulate(self, model):
            x = model.variable("x", size=2, lower=-2, upper=2, guess=0)
            model.minimize(sign * x[0] ** power + (x[1] - 1) ** 2)

    assert Flat().solve(solver).objective == pytest.approx(-(2**power))


@pytest.mark.parametrize("solver", ["ipopt", "cyipopt", "nlopt"])
def test_more_equalities_than_free_variables(solver, examples, capfd):
    class Gentlest(rdvopt.SafeApproach):
        def formulate(self, model):
            super().formulate(model)
            peak = model.variable("peak", lower=0, guess=0.1)
            model.subject_to("peak_burn", model["burn"] <= peak)
            model.minimize(peak)

    problem = rdvopt.load(examples / "safe-approach.toml")
    largest = problem.solve()["burn"].max()
    assert Gentlest(**dict(problem)).solve(solver).objective == pytest.approx(largest, rel=1e-5)
    assert capfd.readouterr().out == ""


def test_blas_has_one_thread_during_a_small_solve_and_its_own_after(examples):
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    blas, seen = ThreadpoolController().select(user_api="blas"), set()

    def counts():
        return {each["num_threads"] for each in blas.info() if "scipy" in each["filepath"]}

    with blas.limit(limits=2):
        before, solver = counts(), rdvopt.Scipy(callback=lambda _: seen.update(counts()))
        rdvopt.load(examples / "rendezvous-orbit.toml").solve(solver)
        assert (seen - {1}, counts()) == (set(), before)
