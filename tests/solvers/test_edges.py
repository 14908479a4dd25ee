"""Bounds, options and files that a back end must survive."""

import casadi
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdvopt
from rdvopt._missions import cones


class Box(rdvopt.Problem):
    lower: float = 0.0
    upper: float = 1.0
    scale: float | None = None
    warm: bool = False

    def formulate(self, model):
        x = model.variable("x", lower=self.lower, upper=self.upper, scale=self.scale)
        y = model.variable("y", lower=-2, upper=2, guess=1.5)
        model.minimize((y - 0.5) ** 2 + casadi.sin(x - self.lower) + 1)

    def guesses(self):
        return [{"x": self.upper}] if self.warm else []


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ipopt", "cyipopt", "nlopt", "scipy", "nlopt:LN_BOBYQA", "scipy:COBYQA"])
@settings(max_examples=40)
@given(
    st.sampled_from([0.0, 1e-300, 0.9, -51.6, 7e6, 8e8]),
    st.one_of(st.integers(0, 1000), st.floats(-16, -5).map(lambda power: 10**power)),
    st.sampled_from([None, 0.01, 1.0, 1e6]),
    st.booleans(),
)
def test_narrow_bounds(solver, lower, width, scale, warm):
    """A whole width counts steps of the last digit."""
    width = width * abs(np.spacing(lower)) if isinstance(width, int) else width
    problem = Box(lower=lower, upper=lower + width, scale=scale, warm=warm)
    cold = problem.solve(solver)
    for solution in (cold, problem.solve(solver, start=cold)):
        assert (solution.status.usable, solution.objective) == (True, pytest.approx(1, abs=2e-4))


@pytest.mark.parametrize("method", ["COBYLA", "dual_annealing", "direct"])
def test_a_fixed_variable_in_scipy(method):
    assert Box(lower=3, upper=3).solve(f"scipy:{method}").objective == pytest.approx(1, abs=1e-6)


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_coplanar_fleets_given_as_states(seed):
    random = np.random.default_rng(seed)
    plane = {"inclination": random.uniform(0.1, 3), "raan": random.uniform(0, 6)}
    orbits = [rdvopt.Orbit(altitude=height, true_anomaly=random.uniform(0, 6), **plane) for height in (500e3, 700e3)]
    fleet = [dict(zip(("position", "velocity"), each.state(), strict=True)) for each in orbits]
    solution = rdvopt.RendezvousOrbit(fleet=fleet).solve()
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(108.316, abs=1e-3))


def test_a_bound_that_is_infinite_on_the_wrong_side():
    class Nowhere(rdvopt.Problem):
        def formulate(self, model):
            model.minimize(model.variable("x", lower=np.inf))

    with pytest.raises(rdvopt.ModelError, match="bound of x"):
        Nowhere().solve()


@pytest.mark.parametrize("name", ["ipopt", "cyipopt"])
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"linear_solver": "ma57"}, "linear_solver = 'ma57': .* lacks the library"),
        ({"linear_solver": "mums"}, "Choose from .*mumps"),
        ({"tol": 1e-8, "max_itr": 5}, "option max_itr = 5: .*(no option|not a valid option)"),
        ({"max_iter": "many"}, "whole number|Integer"),
        ({"max_iter": 2.5}, "whole number|Integer"),
        ({"tol": -1.0}, "0 < value"),
        ({"mu_strategy": True}, "text"),
    ],
)
def test_options_that_ipopt_cannot_take(name, options, cause, capfd):
    with pytest.raises(rdvopt.InputError, match=cause):
        Box().solve(rdvopt.solver(name, options=options))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("nlopt", {"options": {"maxeval": "many"}}),
        ("nlopt", {"options": {"dual_maxevl": 3}}),
        ("scipy", {"options": {"ftol": "small"}}),
        ("scipy:differential_evolution", {"options": {"popsiz": 3}}),
        ("ipopt", {"max_iter": 3}),
        ("ipopt", {"options": ["tol"]}),
    ],
)
def test_options_that_others_cannot_take(name, options):
    with pytest.raises(rdvopt.InputError, match="option"):
        Box().solve(rdvopt.solver(name, **options))


def test_a_users_error_is_not_blamed_on_the_options():
    with pytest.raises(ValueError, match=r"^invalid literal"):
        Box().solve(rdvopt.Scipy(options={"ftol": 1e-9}, callback=lambda _: int("x")))


@pytest.mark.parametrize("name", ["ipopt", "cyipopt"])
def test_a_file_of_options_in_the_working_folder_is_not_read(name, tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text("max_iter 0\n")
    monkeypatch.chdir(tmp_path)
    assert Box().solve(name).status == "optimal"


@pytest.mark.parametrize(("name", "changes"), [("relative-fuel", {}), ("safe-approach", {"strategy": "optimal"})])
def test_a_cone_program_that_does_not_converge(examples, monkeypatch, name, changes):
    monkeypatch.setattr(cones, "_TACTICS", ({"max_iter": 1},))
    solution = rdvopt.load(examples / f"{name}.toml", changes).solve()
    assert (solution.status, "did not converge" in solution.message) == ("failed", True)


def test_starts_that_meet_go_through_the_later_stages_once():
    class TwoWells(rdvopt.Problem, abstract=True):
        starts: tuple[float, ...]

        def formulate(self, model):
            x, width = model.variable("x", lower=-3, upper=3, scale=1), model.smoothing("width", [1e-1, 1e-2, 1e-3])
            model.minimize(casadi.sqrt((x**2 - 1) ** 2 + width**2) + 0.1 * x, scale=1)

        def guesses(self):
            return [{"x": each} for each in self.starts]

    once, twice, both = (TwoWells(starts=each).solve() for each in ((1.1,), (1.1, 1.1), (1.1, 1.1, -1.1)))
    assert once.evaluations < twice.evaluations < 1.7 * once.evaluations
    assert (twice["x"], both["x"]) == pytest.approx((1, -1), abs=1e-3)


def test_a_stage_starts_on_the_secant_of_those_before():
    class Kink(rdvopt.Problem, abstract=True):
        widths: tuple[float, ...]

        def formulate(self, model):
            x = model.variable("x", guess=2, scale=1)
            model.minimize(casadi.sqrt((x - 1) ** 2 + model.smoothing("width", self.widths) ** 2) + 0.6 * x, scale=1)

    two, three = (Kink(widths=each).solve() for each in ((1e-2, 5e-3), (1e-2, 5e-3, 1e-5)))
    assert three["x"] == pytest.approx(1 - 0.75e-5, abs=1e-9)  # where the slope of the root is -0.6
    assert three.evaluations < two.evaluations + 10
    assert Kink(widths=(1e-2, 1e-2, 1e-1, 1e-5)).solve()["x"] == pytest.approx(three["x"], abs=1e-9)
