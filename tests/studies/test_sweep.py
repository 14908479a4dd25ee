import contextlib
import csv
import errno
import io
import os
import runpy
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rdvopt
from rdvopt._cli.options import read_variation

MISSION = """
import os, pathlib, time
import rdvopt

class Bowl(rdvopt.Problem):
    centre: float = 0.0
    label: str = ""
    pause: float = 0.0
    log: str = ""
    fatal: float = -1.0
    fuse: str = ""
    stuck: bool = False

    def formulate(self, model):
        if self.log:
            with open(self.log, "a") as log:
                print(self.centre, os.getpid(), file=log)
        if self.centre == self.fatal and not (self.fuse and pathlib.Path(self.fuse).exists()):
            if self.fuse:
                pathlib.Path(self.fuse).touch()
            os.kill(os.getpid(), 9)
        time.sleep(self.pause)
        if self.stuck:  # in native code that holds the interpreter and heeds no signal
            sum(range(10**15))
        model.minimize((model.variable("x", upper=0, guess=-1) - self.centre) ** 2)
"""


@pytest.fixture
def bowl(tmp_path):
    """A user's class, which no other process can import."""
    (tmp_path / "mission.py").write_text(MISSION)
    return runpy.run_path(str(tmp_path / "mission.py"))["Bowl"]


@pytest.mark.parametrize("executor", [None, 2, ThreadPoolExecutor(2)], ids=["here", "processes", "threads"])
def test_every_executor_gives_the_rows_in_order(bowl, executor):
    table = rdvopt.sweep(bowl(), {"label": ["a", "b"], "centre": np.arange(1.0, 16)}, executor, outputs=["x"])
    assert list(table["label"]) == ["a"] * 15 + ["b"] * 15
    assert list(table["objective"]) == pytest.approx(list(table["centre"] ** 2), rel=1e-6)
    assert list(table["x"]) == pytest.approx([0] * 30, abs=1e-6)


@pytest.mark.slow
def test_a_case_that_is_invalid_hangs_or_kills_its_worker_is_a_row(bowl):
    cases = [{"centre": 1}, {"centre": "wide"}, {"centre": 3}, {"pause": 600}, {"centre": 2}]
    table = rdvopt.sweep(bowl(fatal=3), cases, 2, solver=rdvopt.Nlopt(time_limit=1))
    assert list(table["status"]) == ["optimal", "failed", "failed", "failed", "optimal"]
    assert all(word in text for word, text in zip(("centre", "killed", "time"), table["message"][1:4], strict=True))


def test_a_misspelt_field_is_refused_at_once(bowl):
    with pytest.raises(rdvopt.InputError, match="centre"):
        rdvopt.sweep(bowl(), {"center": [1, 2]})


def test_a_file_is_taken_up_again_and_its_names_stay_text(bowl, tmp_path):
    out, log, names = tmp_path / "cases.csv", tmp_path / "log", ["=1+1", "007", "'@x", 'a,"b"']
    first = rdvopt.sweep(bowl(log=str(log)), {"label": names}, out=out)
    assert '"\'=1+1"' in out.read_text()
    out.write_bytes(out.read_bytes()[:-30])
    again = rdvopt.sweep(bowl(log=str(log)), {"label": names}, out=out)
    assert list(again["label"]) == list(first["label"]) == names
    assert (len(log.read_text().splitlines()), len(pd.read_csv(out))) == (5, 4)


@pytest.mark.parametrize("other", ["cases", "problem", "not a sweep"])
def test_another_studys_file_is_left_alone(bowl, tmp_path, other):
    rdvopt.sweep(bowl(), {"centre": [1, 2]}, out=(out := tmp_path / "cases.csv"))
    if other == "not a sweep":
        out.write_text("my notes")
    before = out.read_bytes()
    with pytest.raises(rdvopt.InputError, match="another study"):
        rdvopt.sweep(bowl(label="x" * (other == "problem")), {"centre": [1, 2 + (other == "cases")]}, out=out)
    assert out.read_bytes() == before


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("blow", "workers"), [(signal.SIGKILL, 1), (signal.SIGKILL, 2), (signal.SIGINT, 1)])
def test_a_stopped_command_finishes_only_the_rest(bowl, tmp_path, blow, workers):
    (tmp_path / "bowl.toml").write_text('problem = "bowl"\npause = 0.05\nlog = "log"\n')
    arguments = f"sweep bowl.toml --load mission.py --vary centre=1:40:40 --out cases.csv --workers {workers}"
    command, out = [sys.executable, "-m", "rdvopt", *arguments.split()], tmp_path / "cases.csv"
    with subprocess.Popen(
        command, cwd=tmp_path, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as first:
        wait_for(lambda: out.exists() and out.read_text().count("\n") > 5)
        first.send_signal(blow)
    done = set(pd.read_csv(out)["centre"])
    time.sleep(0.5)  # orphaned workers leave
    (tmp_path / "log").unlink()
    subprocess.run(command, cwd=tmp_path, check=True)
    assert 5 <= len(done) < 40
    assert set(np.loadtxt(tmp_path / "log")[:, 0]) == set(range(1, 41)) - done
    assert list(pd.read_csv(out)["objective"]) == pytest.approx(np.arange(1, 41) ** 2, rel=1e-6)


@pytest.fixture
def dask(tmp_path):
    """Starts a scheduler and some workers on this machine, for a client and the processes."""
    from distributed import Client

    def start(workers):
        found, processes = tmp_path / "scheduler.json", []
        for role in (
            ["scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0"],
            *[["worker", "--nthreads", "1", "--no-nanny"]] * workers,
        ):
            common = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", found]
            processes.append(stack.enter_context(subprocess.Popen([sys.executable, "-m", "dask", *role, *common])))
            stack.callback(processes[-1].kill)
        client = stack.enter_context(Client(scheduler_file=str(found), timeout=120))
        wait_for(lambda: len(client.nthreads()) == workers)
        return client, processes

    with contextlib.ExitStack() as stack:
        yield start


@pytest.mark.slow
def test_a_dask_cluster_survives_a_killed_worker(bowl, dask, tmp_path):
    (client, _), log = dask(2), tmp_path / "log"
    problem = bowl(pause=0.05, log=str(log), fatal=20, fuse=str(tmp_path / "fuse"))
    table = rdvopt.sweep(problem, {"centre": range(1, 41)}, client.scheduler.address)
    assert (len(client.nthreads()), len(set(np.loadtxt(log)[:, 1]))) == (1, 2)
    assert list(table["objective"]) == pytest.approx(np.arange(1, 41) ** 2, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("executor", [None, 2, pytest.param("dask", marks=pytest.mark.slow)])
def test_a_case_that_is_stuck_in_native_code_ends(bowl, dask, executor):
    executor = dask(1)[0] if executor == "dask" else executor
    table = rdvopt.sweep(bowl(centre=1), {"stuck": [True, False]}, executor, solver=rdvopt.Ipopt(time_limit=1))
    assert list(table["status"]) == ["failed", "optimal"]
    assert table["message"][0] == "It ran out of time. The time limit was 1 s."


@pytest.mark.slow
def test_a_cluster_with_no_workers(bowl, dask, monkeypatch):
    monkeypatch.setattr("rdvopt._workers.cluster._PATIENCE", 1)
    with pytest.raises(rdvopt.InputError, match="no workers"):
        rdvopt.sweep(bowl(), {"centre": [1, 2]}, dask(0)[0].scheduler.address)


@pytest.mark.slow
def test_a_lost_scheduler_blames_no_case(bowl, dask, tmp_path):
    (client, (scheduler, _)), out = dask(1), tmp_path / "cases.csv"
    address = client.scheduler.address
    client.close()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(lambda: (wait_for(lambda: out.exists() and out.read_text().count("\n") > 2), scheduler.kill()))
        with pytest.raises(rdvopt.InputError, match=r"scheduler at .* is lost"):
            rdvopt.sweep(bowl(pause=0.2), {"centre": range(1, 200)}, address, out=out)
    assert set(pd.read_csv(out)["status"]) == {"optimal"}


@pytest.mark.parametrize(("delimiter", "encoding"), [(",", "utf-8-sig"), (";", "cp1252"), ("\t", "utf-16")])
def test_a_file_that_a_spreadsheet_has_saved_is_taken_up_again(bowl, tmp_path, delimiter, encoding):
    out, log, labels = tmp_path / "cases.csv", tmp_path / "log", ["007", "Größe", "=1", "x"]
    first = rdvopt.sweep(bowl(centre=0.3, log=str(log)), {"label": labels}, out=out, outputs="x")
    header, *rows = csv.reader(out.read_text().replace('"007"', "7").splitlines())
    rows = [[cell.replace(".", ",") if delimiter == ";" else cell for cell in row] for row in reversed(rows[:3])]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([[*header, "notes"], *([*row, "seen"] for row in rows)])
    out.write_bytes(text.getvalue().rstrip().encode(encoding))
    again = rdvopt.sweep(bowl(centre=0.3, log=str(log)), {"label": labels}, out=out, outputs="x")
    assert (list(again["label"]), len(log.read_text().splitlines())) == (labels, 5)
    assert again[["objective", "x"]].to_numpy() == pytest.approx(first[["objective", "x"]].to_numpy(), abs=1e-6)
    assert list(pd.read_csv(out)["notes"].fillna("")) == ["seen", "seen", "seen", ""]


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize(("delimiter", "number"), [(",", "1.5"), (";", "1,5")])
def test_the_users_own_cells_are_kept(bowl, tmp_path, delimiter, number, quoting):
    out, notes = tmp_path / "cases.csv", ["=1+1", "two\nlines", " Größe, etc.", "'=2", "007"]
    rdvopt.sweep(bowl(), {"centre": [0.3, 0.4]}, out=out)
    header, row, _ = csv.reader(out.read_text().splitlines())
    row = [cell.replace(".", ",") if delimiter == ";" else cell for cell in row]
    with out.open("w", encoding="cp1252", newline="") as file:
        rows = [[*header, "-a", *"bcdef"], [*row, *notes, number]]
        csv.writer(file, delimiter=delimiter, quoting=quoting).writerows(rows)
    for _ in range(2):
        rdvopt.sweep(bowl(), {"centre": [0.3, 0.4]}, out=out)
        kept = [cells[len(header) :] for cells in csv.reader(io.StringIO(out.read_text(encoding="utf-8")))]
        assert kept == [["-a", *"bcdef"], [*notes, "1.5"], [""] * 6]


@pytest.mark.parametrize("end", ["", "\n"])
def test_a_row_of_the_users_own_is_not_taken_for_a_cut_one(bowl, tmp_path, end):
    out = tmp_path / "cases.csv"
    rdvopt.sweep(bowl(), {"centre": [1, 2]}, out=out)
    out.write_text(text := f"{out.read_text()},,Total,,5000{end}")
    with pytest.raises(rdvopt.InputError, match="line 4 is no case"):
        rdvopt.sweep(bowl(), {"centre": [1, 2]}, out=out)
    assert out.read_text() == text


def test_two_sweeps_cannot_write_one_file(bowl, tmp_path):
    out = tmp_path / "cases.csv"
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(rdvopt.sweep, bowl(pause=0.5), {"centre": [1, 2, 3]}, out=out)
        wait_for(out.exists)
        with pytest.raises(rdvopt.InputError, match="another sweep is writing it"):
            rdvopt.sweep(bowl(pause=0.5), {"centre": [1, 2, 3]}, out=out)
        assert len(first.result()) == len(pd.read_csv(out)) == 3
    assert {path.name for path in tmp_path.iterdir()} == {"cases.csv", "mission.py"}


@pytest.mark.slow
def test_a_longer_time_limit_tries_again_the_cases_that_ran_out(bowl, tmp_path):
    def statuses(limit):
        solver, out = rdvopt.Ipopt(time_limit=limit), tmp_path / "cases.csv"
        problem = bowl(centre=1, log=str(tmp_path / "log"))
        table = rdvopt.sweep(problem, {"pause": [0, 2.5]}, solver=solver, out=out, warm_start=False)
        assert list(pd.read_csv(out)["status"]) == list(table["status"])
        return list(table["status"]), len((tmp_path / "log").read_text().splitlines())

    assert statuses(2) == statuses(2) == (["optimal", "feasible"], 2)
    assert statuses(None) == (["optimal", "optimal"], 3)


def test_a_full_disk_gets_a_plain_message(bowl, tmp_path, monkeypatch):
    opened = Path.open

    def full(path, mode="r", **others):
        if mode == "ab":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return opened(path, mode, **others)

    monkeypatch.setattr(Path, "open", full)
    with pytest.raises(rdvopt.InputError, match=r"No space left.*run the sweep again"):
        rdvopt.sweep(bowl(), {"centre": [1]}, out=tmp_path / "cases.csv")


def test_the_command_shows_every_row_or_says_where_they_are(bowl, command, tmp_path):
    (tmp_path / "bowl.toml").write_text('problem = "bowl"')
    line = "sweep", tmp_path / "bowl.toml", "--vary", "centre=1:60:60"
    assert command(*line)[1].count("optimal") == 61
    assert f"All 60 are in {tmp_path / 'cases.csv'}" in command(*line, "--out", tmp_path / "cases.csv")[1]


def test_a_file_of_the_first_release_is_taken_up_again(examples, tmp_path):
    stored, out = Path(__file__).parent.parent / "results" / "sweep-1.csv", tmp_path / "cases.csv"
    out.write_bytes(stored.read_bytes())
    table = rdvopt.sweep(rdvopt.load(examples / "rendezvous-orbit.toml"), {"criterion": ["total", "max"]}, out=out)
    assert (out.read_bytes(), list(table["status"])) == (stored.read_bytes(), ["optimal"] * 2)


def test_a_front_keeps_the_rows_that_none_beats():
    costs = np.random.default_rng(3).random((200, 3))
    table = pd.DataFrame(costs * [1, 1, -1], columns=list("abc")).assign(status="optimal")
    unbeaten = {k for k, row in enumerate(costs) if not (costs < row).all(axis=1).any()}
    assert set(rdvopt.pareto(table, "a", "b", "c", maximize="c").index) == unbeaten


def test_the_command_takes_units_and_draws(examples, command, tmp_path):
    file, figure = examples / "rendezvous-orbit.toml", tmp_path / "sweep.png"
    vary = ["--vary", "fleet.0.inclination=10 deg:20 deg:3", "--vary", "criterion=total,max"]
    code, out, _ = command("sweep", file, *vary, "--out", tmp_path / "cases.csv", "--plot", figure)
    last = rdvopt.load(file).replace({"fleet.0.inclination": "20 deg", "criterion": "max"}).solve()
    assert (code, "6 optimal" in out, figure.exists()) == (0, True, True)
    assert pd.read_csv(tmp_path / "cases.csv")["objective"].iloc[-1] == pytest.approx(last.objective)
    code, _, error = command("sweep", file, "--vary", "fleet.0.inclination=10,20")
    assert (code, "unit" in error) == (2, True)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1:3:3", [1, 2, 3]),
        ("30 min:1 h:2", ["0.5 h", "1 h"]),
        ("[0,60,0] km, [0,70,0] km", ["[0,60,0] km", "[0,70,0] km"]),
        ("2026-03-04T12:00:10,2026-03-05T12:00:10", None),
    ],
)
def test_ranges_and_lists_on_the_command_line(text, values):
    found = list(read_variation(f"field={text}")[1])
    assert found == values if values else [str(each)[:10] for each in found] == ["2026-03-04", "2026-03-05"]


@pytest.mark.parametrize(
    "span", ["MJD 61103:MJD 61105", "2026-03-04:2026-03-06", "2026-03-04T00:00:00:2026-03-06T00:00:00"]
)
def test_a_range_of_dates(span):
    days = [(rdvopt.Epoch(each) - rdvopt.Epoch("2026-03-04")) / 86400 for each in read_variation(f"when={span}:3")[1]]
    assert days == pytest.approx([0, 1, 2], abs=1e-9)


def test_a_misspelt_output_and_a_repeated_field_are_pointed_out(bowl, command, examples):
    with pytest.warns(UserWarning, match="'y'"):
        rdvopt.sweep(bowl(), {"centre": [1, 2]}, outputs=["y", "x"])
    code, _, error = command("sweep", examples / "sequence.toml", "--vary", "legs=linear", "--vary", "legs=lambert")
    assert (code, "twice" in error) == (2, True)
