import pytest

import rdvopt

EXAMPLES = ["rendezvous-orbit", "sequence", "relative-fuel", "relative-time", "safe-approach"]
SLOW = [pytest.param(name, marks=pytest.mark.slow) for name in ("tour", "formation-heo", "formation-l2")]


@pytest.mark.parametrize("name", EXAMPLES + SLOW)
def test_ipopt_and_nlopt_reach_the_same_optimum(examples, name):
    problem = rdvopt.load(examples / f"{name}.toml", {"strategy": "optimal"} if name == "safe-approach" else {})
    first, second = problem.solve("ipopt"), problem.solve("nlopt")
    assert first.status == second.status == "optimal"
    assert second.objective == pytest.approx(first.objective, rel=1e-5)


def test_a_solver_that_fails_is_a_row(examples, tmp_path):
    class Broken(rdvopt.Solver):
        def minimize(self, program, start):
            raise RuntimeError("no licence")

    table = rdvopt.compare(rdvopt.load(examples / "rendezvous-orbit.toml"), ["ipopt", Broken(), "nlopt"])
    assert list(table["status"]) == ["optimal", "failed", "optimal"]
    assert "no licence" in table["message"][1]
    assert list(table["objective"].dropna()) == pytest.approx([3617.529] * 2, abs=1e-3)
    gaps = rdvopt.plot_convergence(table, tmp_path / "convergence.png").axes[0]
    assert len(gaps.lines) == 2
    labels = [each.get_text().replace("\N{MINUS SIGN}", "-") for each in gaps.get_yticklabels()]
    assert [float(each) for each in labels] == pytest.approx(gaps.get_yticks())


def test_the_command_runs_every_installed_solver(examples, command):
    code, out, _ = command("compare", examples / "rendezvous-orbit.toml")
    assert code == 0
    assert all(word in out for word in ("ipopt", "cyipopt", "nlopt", "scipy", "violation", "evaluations", "3617.52"))
