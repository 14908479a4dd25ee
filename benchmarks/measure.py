"""Timing, and the one way in which results are printed."""

import contextlib
import functools
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

EXAMPLES = Path(__file__).parent.parent / "examples"
LIBRARIES = ("-c", "import numpy, scipy.optimize, casadi, numba")  # one start-up


def seconds(work, repeats=5, warm_up=True):
    """The best of several runs, which is the one least disturbed by the rest of the machine."""
    if warm_up:
        work()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def in_turns(*works, rounds=7, repeats=1):
    """The best time of each. They take turns, so that a slow spell of the machine falls on all."""
    times = [[seconds(work, repeats, warm_up=False) for work in works] for _ in range(rounds)]
    return [min(each) for each in zip(*times, strict=True)]


@contextlib.contextmanager
def one_core():
    os.environ["RDVOPT_THREADS"] = "1"
    try:
        yield
    finally:
        del os.environ["RDVOPT_THREADS"]


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def data_file(name):
    """A public catalogue, or None with a word of why."""
    if folder := os.environ.get("RDVOPT_TEST_DATA"):
        return Path(folder, name)
    print(f"  skipped: {name} needs RDVOPT_TEST_DATA")
    return None


def faster(what, ours, peer, theirs, target):
    _report(what, theirs / ours, f"x faster than {peer}", theirs / ours >= target, f">= {target}", ours, theirs)


def within(what, ours, baseline, theirs, target):
    _report(what, ours / theirs, f"x the time of {baseline}", ours / theirs <= target, f"<= {target}", ours, theirs)


def start_ups(scenario, target):
    commands = ("-m", "rdvopt", "solve", scenario), LIBRARIES
    runs = [functools.partial(subprocess.run, [sys.executable, *each], capture_output=True) for each in commands]
    if (first := runs[0]()).returncode > 1 or first.stderr.count(b"Traceback"):
        sys.exit(first.stderr.decode())
    ours, libraries = in_turns(*runs, rounds=3)
    within(scenario.stem, ours, "importing the libraries", libraries, target)


def late(what, seconds, target):
    _report(what, seconds, "s beyond the time limit", seconds <= target, f"<= {target}")


def memory(what, megabytes, target):
    _report(what, megabytes, "MB", megabytes <= target, f"<= {target}")


def _report(what, figure, unit, met, target, *times):
    measured = f"  ({' against '.join(map(_time, times))})" if times else ""
    result = f"{figure:.{2 if figure < 10 else 0}f} {unit}"
    print(f"  {'met   ' if met else 'MISSED'} {what}: {result}, target {target}{measured}", flush=True)


def _time(value):
    unit, size = next((each for each in (("s", 1), ("ms", 1e-3), ("us", 1e-6)) if value >= each[1]), ("ns", 1e-9))
    return f"{value / size:.3g} {unit}"
