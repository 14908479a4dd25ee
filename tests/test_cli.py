import itertools
import json

import pytest

import rdvopt


@pytest.fixture
def scenario(examples):
    return examples / "rendezvous-orbit.toml"


def test_summary_and_figure(command, scenario, tmp_path):
    code, out, err = command("solve", scenario, "--plot", tmp_path / "map.svg")
    assert (code, err) == (0, "")
    assert out.startswith("rendezvous-orbit: optimal, objective 3617.529 m/s")
    assert "<svg" in (tmp_path / "map.svg").read_text()


def test_json_holds_enough_to_solve_again(command, scenario):
    changes = ("--set", "criterion=max", "--set", "fleet.0.inclination=10 deg", "--set", "fleet.1.weight=1.5")
    code, out, _ = command("solve", scenario, "--json", "--solver", "nlopt", *changes)
    result = json.loads(out)
    assert (code, result["solver"], result["lower_bound"], result["check"]["passed"]) == (0, "nlopt", None, True)
    assert result["burns"][0].keys() == {"spacecraft", "time", "delta_v", "frame"}
    assert rdvopt.RendezvousOrbit(**result["inputs"]).solve().objective == pytest.approx(result["objective"])


def test_no_solution(command, scenario):
    code, out, _ = command(
        "solve", scenario, "--json", "--set", "fleet.0.budget=1 m/s", "--set", "fleet.1.budget=1 m/s"
    )
    assert (code, json.loads(out)["status"]) == (1, "infeasible")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("fleet.0.periapsis_radius=6984", ["fleet.0.periapsis_radius", "no unit", '"6984 km"']),
        ("fleet.0.inclination=12 km", ["fleet.0.inclination", "an angle"]),
        ("fleet.2.inclinaton=1 deg", ["fleet.2", "Did you mean 'inclination'"]),
        ("critrion=max", ["Did you mean 'criterion'"]),
        ("criterion=best", ["criterion", "'total'"]),
        ("fleet.1.periapsis_radius=8000 km", ["fleet.1", "above apoapsis_radius", "swap"]),
        ("fleet.1.periapsis_radius=600 km", ["fleet.1.periapsis_radius", "underground"]),
        ("fleet.1.periapsis_radius=7000 m", ["fleet.1.periapsis_radius", "kilometres given as metres"]),
        ("fleet=[]", ["fleet", "empty"]),
        ('fleet={file="absent.tle"}', ["fleet", "absent.tle", "no such file"]),
        ("fleet.9.name=x", ["fleet.9", "0 to 3"]),
        ("fleet.1.name=1", ["two spacecraft are named '1'"]),
        ("criterion=propellant", ["fleet.0.mass"]),
        ('bounds.inclination=["5 deg", "1 deg"]', ["bounds.inclination", "reversed"]),
        ("body=pluto", ["body", "no body 'pluto'"]),
        ("problem=rendezvous", ["problem", "'rendezvous-orbit'"]),
    ],
)
def test_bad_fields(command, scenario, change, words):
    code, out, err = command("solve", scenario, "--json", "--set", change)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert all(word in err for word in [scenario.name, *words]), err


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "no such file"), (b"problem = \n", "line 1"), (b"", "problem: name"), (b"\x89PNG\0\0\x01" * 9, "UTF-8")],
)
def test_bad_files(command, tmp_path, content, cause):
    if content is not None:
        (tmp_path / "mine.toml").write_bytes(content)
    code, _, err = command("solve", tmp_path / "mine.toml")
    assert code == 2
    assert "mine.toml" in err
    assert cause in err


@pytest.mark.parametrize(
    "flags",
    [
        ("--solver", "snopt"),
        ("--set", "criterion"),
        ("--plot", "map.doc"),
        ("--plot", "absent/map.png"),
        ("--time-limit", "0"),
    ],
)
def test_bad_flags(command, scenario, flags):
    code, out, err = command("solve", scenario, *flags)
    assert (code, out, err.count("\n")) == (2, "", 1)


def test_too_much_work_is_refused_before_it_is_begun(command, examples):
    scenario = examples / "rendezvous-orbit.toml"
    ranges = [word for k in (0, 1) for word in ("--vary", f"fleet.{k}.inclination=1 deg:2 deg:1000000")]
    assert "1,000,000,000,000" in command("sweep", scenario, *ranges)[2]
    assert "the limit is 100,000" in command("solve", scenario, "--starts", 10**9)[2]
    for vary in ({"criterion": range(10**12)}, {"criterion": itertools.count()}):
        with pytest.raises(rdvopt.InputError, match="5,000,000 cases"):
            rdvopt.sweep(rdvopt.load(scenario), vary)
