import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import casadi
import pytest

import rdvopt
from rdvopt.units import km


class Hohmann(rdvopt.Problem):
    start: rdvopt.Length
    end: rdvopt.Length = 42164 * km

    def formulate(self, model: rdvopt.Model) -> None:
        a = model.variable("a", lower=self.start, guess=2 * self.start, scale=1000 * km)
        model.subject_to("reaches", 2 * a - self.start >= self.end)
        model.minimize(casadi.sqrt(rdvopt.EARTH.mu * (2 / self.start - 1 / a)))


@pytest.mark.parametrize("solver", ["ipopt", "cyipopt", "nlopt", "scipy", "nlopt:LN_COBYLA", "scipy:trust-constr"])
def test_hohmann(solver):
    solution = Hohmann(start="6678 km").solve(solver)
    assert solution.status == "optimal"
    assert solution["a"] == pytest.approx(24421 * km)
    assert solution.objective == pytest.approx(10151.6, abs=0.05)


def test_fields_are_validated_frozen_and_replaceable():
    problem = Hohmann(start="6678 km")
    with pytest.raises(rdvopt.InputError, match=r"no field 'strat'\. Did you mean 'start'"):
        Hohmann(strat=1)
    with pytest.raises(ValueError, match="frozen"):
        problem.start = 1
    assert problem.replace(end="1 au").end == rdvopt.units.au
    assert pickle.loads(pickle.dumps(problem)) == problem
    assert hash(problem) == hash(Hohmann(start=6678e3))


def test_json_and_pickle_round_trips():
    solution = Hohmann(start="6678 km").solve()
    document = json.loads(solution.to_json())
    assert (document["format"], document["problem"]) == (1, "hohmann")
    assert document["inputs"] == {"start": 6678e3, "end": 42164e3}
    for copy in (rdvopt.Solution.from_json(solution.to_json()), pickle.loads(pickle.dumps(solution))):
        assert copy.to_json() == solution.to_json()
        assert copy.problem.solve(start=copy).objective == pytest.approx(solution.objective)


def test_a_result_opens_whole_without_its_class():
    document = json.loads(Hohmann(start="6678 km").solve().to_json()) | {"problem": "elsewhere", "extra": [1, 2]}
    opened = rdvopt.Solution.from_json(json.dumps(document))
    assert json.loads(opened.to_json()) == document
    assert "elsewhere: optimal" in str(opened)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("{", "not JSON"), ("[]", "not an rdvopt"), ('{"format": 9}', "upgrade"), ('{"format": 1}', "damaged")],
)
def test_bad_results(text, cause):
    with pytest.raises(rdvopt.InputError, match=cause):
        rdvopt.Solution.from_json(text)


def test_summaries():
    solution = Hohmann(start="6678 km").solve()
    assert "hohmann: optimal" in str(solution)
    assert "24421000" in str(solution)
    assert "24421000" in solution._repr_html_()
    with pytest.raises(KeyError, match="no value 'b'"):
        solution["b"]


def test_a_plan_that_fails_its_check_is_not_optimal():
    class Doubted(Hohmann):
        def fly(self, values) -> rdvopt.Plan:
            return rdvopt.Plan(check=rdvopt.Check(passed=False, method="flown", fault="it missed."))

    solution = Doubted(start="6678 km").solve()
    assert solution.status == "failed"
    assert "it missed" in solution.message


class Shared(rdvopt.Problem):
    target: float

    def formulate(self, model):
        BUILDS.append(type(self))
        target = model.parameter("target", self.target)
        model.minimize((model.variable("x", lower=target - 5) - target) ** 2)

    def structure(self):
        return ()

    def parameters(self):
        return {"target": self.target}


class Capped(Shared):
    cap: float

    def formulate(self, model):
        super().formulate(model)
        model.subject_to("cap", model["x"] <= self.cap)


BUILDS = []


def test_a_shared_model_is_built_once_but_never_for_a_subclass():
    assert [Shared(target=target).solve()["x"] for target in (1, 20, 3)] == pytest.approx([1, 20, 3])
    assert BUILDS.count(Shared) == 1
    assert [Capped(target=3, cap=cap).solve()["x"] for cap in (1, 2)] == pytest.approx([1, 2])


@pytest.mark.parametrize("solver", ["ipopt", "nlopt"])
def test_threads_do_not_disturb_one_another(solver):
    problems = [Hohmann(start="6678 km", end=end * km) for end in (20e3, 30e3)] * 20
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda problem: problem.solve(solver)["a"], problems))
    assert found == pytest.approx([(problem.start + problem.end) / 2 for problem in problems])


def test_every_public_name_loads_and_importing_loads_none():
    assert all(getattr(rdvopt, name) is not None for name in rdvopt.__all__)
    probe = "import sys, rdvopt._cli.main; sys.exit(bool({'numpy', 'casadi', 'pydantic'} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", probe], check=False).returncode == 0
