"""A folder of results touches only what is its own."""

import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rdvopt

DATED = {"targets.epoch": "2030-01-01", "window": ["2031-07-01", "2036-07-28"]}


@pytest.fixture(scope="module")
def sequence(examples):
    return rdvopt.load(examples / "sequence.toml", DATED).solve()


@pytest.fixture(scope="module")
def meeting(examples):
    return rdvopt.load(examples / "rendezvous-orbit.toml").solve()


@pytest.fixture
def no_solving(monkeypatch):
    monkeypatch.setattr(rdvopt.Sequence, "solve", lambda *_: pytest.fail("it began to solve"))


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.usefixtures("no_solving")
def test_a_scenarios_own_file_is_refused_before_solving(examples, command, tmp_path):
    shutil.copy(examples / "asteroids.csv", tmp_path / "visits.csv")
    (tmp_path / "own.toml").write_text((examples / "sequence.toml").read_text().replace("asteroids.csv", "visits.csv"))
    before = snapshot(tmp_path)
    code, _, error = command("solve", tmp_path / "own.toml", "--out", tmp_path)
    assert (code, "visits.csv is in the way" in error, snapshot(tmp_path)) == (2, True, before)


@pytest.mark.usefixtures("no_solving")
@pytest.mark.parametrize("flag", ["--out", "--plot"])
@pytest.mark.skipif(not Path("/proc").is_dir(), reason="needs a folder that not even root can write")
def test_a_folder_that_cannot_be_written_is_refused_before_solving(examples, command, flag):
    code, _, error = command("solve", examples / "sequence.toml", flag, "/proc" if flag == "--out" else "/proc/a.png")
    assert (code, "cannot write" in error) == (2, True)


@pytest.mark.parametrize("name", ["result.json", "burns.csv", "figure.png", "spacecraft-1-1.oem"])
def test_a_file_in_the_way_is_kept(sequence, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(rdvopt.InputError, match=f"{name} is in the way"):
        sequence.save(tmp_path)
    assert snapshot(tmp_path) == {name: b"mine"}


def test_only_listed_and_unchanged_files_are_removed(sequence, meeting, tmp_path):
    sequence.save(tmp_path)
    for name in ("spacecraft-1-predicted.oem", "visits.csv"):
        (tmp_path / name).write_text("mine")
    written = meeting.save(tmp_path)
    assert set(snapshot(tmp_path)) == {path.name for path in written} | {"spacecraft-1-predicted.oem", "visits.csv"}
    assert rdvopt.Solution.from_json((tmp_path / "result.json").read_text()).to_json() == meeting.to_json()


def test_an_earlier_results_file_that_is_now_an_input_stays(sequence, tmp_path):
    oem = next(path for path in sequence.save(tmp_path) if path.suffix == ".oem")
    rdvopt.RendezvousOrbit(body="sun", fleet=oem).solve().save(tmp_path)
    assert (oem.exists(), oem.with_suffix(".opm").exists()) == (True, False)


def test_a_result_with_no_list_is_not_lost(sequence, meeting, tmp_path):
    sequence.save(tmp_path)
    (tmp_path / "result.json").write_text(sequence.to_json())  # as the first release wrote it
    before = snapshot(tmp_path)
    with pytest.warns(UserWarning, match="earlier-result"):
        meeting.save(tmp_path)
    assert snapshot(tmp_path / "earlier-result") == before
    assert json.loads((tmp_path / "result.json").read_text())["problem"] == "rendezvous-orbit"


def test_a_full_disk_leaves_the_earlier_result_whole(sequence, meeting, tmp_path, monkeypatch):
    sequence.save(tmp_path)
    before, write = snapshot(tmp_path), Path.write_bytes

    def until_full(path, content):
        if path.suffix == ".png":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", until_full)
    with pytest.raises(rdvopt.InputError, match="No space left"):
        meeting.save(tmp_path)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("output", ["a closed pipe", "/dev/full"])
def test_output_that_cannot_be_printed_loses_nothing(examples, tmp_path, output):
    reading, writing = os.pipe()
    os.close(reading)
    line = [sys.executable, "-m", "rdvopt", "solve", examples / "rendezvous-orbit.toml", "--out", tmp_path]
    with os.fdopen(writing) as pipe, Path("/dev/full").open("w") as full:
        ended = subprocess.run(line, stdout=full if output == "/dev/full" else pipe, stderr=subprocess.PIPE, text=True)
    assert ((tmp_path / "result.json").exists(), "Traceback" in ended.stderr) == (True, False)
    assert ("No space left" in ended.stderr) == (output == "/dev/full")


def test_a_summary_shows_every_row():
    fleet = [{"name": f"craft-{k}", "altitude": 500e3 + 1e3 * k} for k in range(40)]
    assert "craft-39" in str(rdvopt.RendezvousOrbit(fleet=fleet).solve())


def test_a_plan_may_mean_something_else_by_a_tables_name(tmp_path):
    class Counted(rdvopt.Plan):
        visits: int = 3
        arcs: tuple[float, ...] = (1.0, 2.0)

    class Counting(rdvopt.Problem):
        def formulate(self, model):
            model.minimize((model.variable("x") - 1) ** 2)

        def fly(self, values) -> Counted:
            return Counted()

    assert [path.name for path in Counting().solve().save(tmp_path)] == ["result.json"]
