import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rdvopt

DATED = {"targets.epoch": "2030-01-01", "window": ["2031-07-01", "2036-07-28"]}
STORED = sorted((Path(__file__).parent / "results").glob("*.json"))


@pytest.mark.parametrize("file", STORED, ids=lambda path: path.stem)
def test_a_stored_result_opens_whole_and_is_shown(file, command, tmp_path):
    """These files are as a release wrote them. Add to them, and never change one."""
    stored, solution = json.loads(file.read_text()), rdvopt.Solution.from_json(file.read_text())
    again = json.loads(solution.to_json())
    assert {key: again[key] for key in stored} == stored
    code, out, _ = command("show", file, "--plot", tmp_path / "figure.png")
    assert (code, stored["status"] in out, (tmp_path / "figure.png").exists()) == (0, True, True)


@pytest.mark.slow
@pytest.mark.parametrize("file", STORED, ids=lambda path: path.stem)
def test_a_stored_result_holds_its_inputs(file):
    stored = rdvopt.Solution.from_json(file.read_text())
    assert stored.problem.solve().objective == pytest.approx(stored.objective, rel=1e-5)


def test_every_problem_has_a_stored_result():
    assert len({json.loads(file.read_text())["problem"] for file in STORED}) == 6


@pytest.mark.parametrize(("name", "changes"), [("sequence", DATED), ("formation-heo", {})])
def test_other_readers_find_the_burns_in_the_ccsds_files(examples, name, changes, tmp_path):
    from astropy.utils import iers
    from ccsds_ndm.ndm_io import NdmIo
    from oem import OrbitEphemerisMessage

    iers.conf.auto_download = False
    solution = rdvopt.load(examples / f"{name}.toml", changes).solve()
    written = solution.save(tmp_path)
    assert set(written) == set(tmp_path.iterdir())
    total = 0.0
    for file in tmp_path.glob("*.oem"):
        coasts = [list(segment.states) for segment in OrbitEphemerisMessage.open(file)]
        data = NdmIo().from_path(file.with_suffix(".opm")).body.segment.data
        burns = [np.array([m.man_dv_1.value, m.man_dv_2.value, m.man_dv_3.value]) for m in data.maneuver_parameters]
        dates = [np.datetime64(each.man_epoch_ignition) for each in data.maneuver_parameters]
        for before, after in zip(coasts, coasts[1:], strict=False):  # noqa: RUF007
            then = np.datetime64(after[0].epoch.isot)
            made = sum(
                burn for burn, date in zip(burns, dates, strict=True) if abs(date - then) < np.timedelta64(1, "s")
            )
            assert after[0].position == pytest.approx(before[-1].position, abs=1e-6)
            assert after[0].velocity - before[-1].velocity == pytest.approx(made, abs=1e-9)
        total += 1e3 * sum(map(np.linalg.norm, burns))
    assert total == pytest.approx(solution.delta_v) == pd.read_csv(tmp_path / "burns.csv")["delta_v_m_s"].sum()


def test_a_sequences_ephemeris_reads_back_and_meets_its_last_target(examples, tmp_path):
    problem = rdvopt.load(examples / "sequence.toml", DATED)
    solution = problem.solve()
    solution.save(tmp_path)
    end = problem.window[0] + solution.plan.visits[-1].time
    flown = rdvopt.read_orbits(next(tmp_path.glob("*.oem")), at=end)
    assert flown[0].state(rdvopt.SUN)[0] == pytest.approx(problem.targets[-1].state(rdvopt.SUN, end)[0], abs=1e3)


def test_a_name_stays_text_and_steers_no_path(examples, command, tmp_path):
    name, out = "=../../[bold]$\\x$", tmp_path / "deep" / "out"
    code, printed, _ = command(
        "solve", examples / "formation-heo.toml", "--set", f"spacecraft.0.name='{name}'", "--out", out
    )
    assert (code, name in printed) == (0, True)
    assert {path.parent for path in tmp_path.rglob("*") if path.is_file()} == {out}
    assert f"'{name}" in set(pd.read_csv(out / "burns.csv")["spacecraft"])


def test_a_new_result_replaces_an_old_one_and_nothing_else(examples, tmp_path):
    (tmp_path / "notes.txt").touch()
    rdvopt.load(examples / "sequence.toml", DATED).solve().save(tmp_path)
    written = rdvopt.load(examples / "rendezvous-orbit.toml").solve().save(tmp_path)
    assert set(tmp_path.iterdir()) == {*written, tmp_path / "notes.txt"}


def test_every_example_is_listed_written_and_valid(examples, command, tmp_path):
    listed = command("example")[1]
    for name in (path.stem for path in examples.glob("*.toml")):
        assert name in listed
        code, advice, _ = command("example", name, tmp_path)
        assert (code, command("check", *advice.partition("rdvopt solve ")[2].split())[0]) == (0, 0)
    (tmp_path / "sequence.toml").write_text("mine")
    assert (command("example", "sequence", tmp_path)[0], (tmp_path / "sequence.toml").read_text()) == (2, "mine")
    assert command("check", tmp_path / "sequence.toml")[0] == 2


@pytest.mark.parametrize(
    "damage", [{"objective": "x"}, {"objective": [1]}, {"visits": []}, {"inputs": 3}, {"values": 1}]
)
def test_a_damaged_result_gets_a_message(damage, command, tmp_path):
    stored = json.loads((STORED[0].parent / "sequence-1.json").read_text())
    (tmp_path / "result.json").write_text(json.dumps(stored | damage))
    code, _, error = command("show", tmp_path / "result.json")
    assert (code, "damaged" in error) == (2, True)


def test_two_burns_at_one_instant_that_rounding_has_swapped():
    start, burn = np.array([7e6, 0, 0, 0, 7600, 0]), np.array([0, 10.0, 0])
    dynamics = rdvopt.Dynamics(epoch="2030-01-01", forces=[])
    swapped, ordered = (
        rdvopt.Track("a", dynamics, start, [(1000.0, burn), (second, burn)], 2000.0).oem().split("META_STOP")[2]
        for second in (np.nextafter(1000, 0), 1000.0)
    )
    assert swapped == ordered
