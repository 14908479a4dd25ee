"""A formula is interpreted, or compiled for one case or for many. Which it is must never show in the numbers."""

import copy
import itertools
import math
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import casadi
import numpy as np
import pytest

import rdvopt
from rdvopt._models.kepler import coast
from rdvopt._native.routine import Routine

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("fused", [False, True])
def test_interpreted_and_compiled_agree_to_the_last_bit(fused, tmp_path, monkeypatch):
    monkeypatch.setenv("RDVOPT_CACHE", str(tmp_path))
    x = casadi.SX.sym("x", 7)
    others = casadi.tan(x[0]), casadi.asin(x[1]), casadi.sin(1e9 * x[2]), 8 ** x[4], casadi.fmod(x[5], x[6])
    routine = Routine("tiers", x, casadi.vertcat(*coast(x[:3], x[3:6], x[6], 1), *others), fused)
    cases = np.random.default_rng(0).normal(size=(203, 7))
    interpreted, compiled = np.empty((2, 203, 11))
    routine.fill([cases], [interpreted])
    assert not list(tmp_path.glob("*tiers*"))
    routine.address()
    routine.fill([cases], [compiled])
    np.testing.assert_array_equal(interpreted, compiled)
    np.testing.assert_array_equal([routine.run_once(np.r_[case, np.zeros(11)])[7:] for case in cases], compiled)


@pytest.mark.slow
@pytest.mark.parametrize("example", ["rendezvous-orbit", "sequence", "relative-fuel"])
def test_a_small_job_needs_no_numba_and_is_the_same_once_compiled(example, tmp_path):
    program = f"""
import sys, rdvopt
from rdvopt._native import loops, routine
solve = lambda: rdvopt.load({str(EXAMPLES / f"{example}.toml")!r}).solve()
first = solve()
assert first.status == "optimal" and "numba" not in sys.modules
loops._NUMBA_SECONDS = routine._MOST_CALLS = 0
assert abs(solve().objective / first.objective - 1) < 1e-12
"""
    subprocess.run([sys.executable, "-c", program], env=os.environ | {"RDVOPT_CACHE": str(tmp_path)}, check=True)


def outcome(function, *arguments):
    try:
        return np.ravel(function(*arguments)).tolist()
    except rdvopt.InputError as error:
        return str(error)


@pytest.mark.parametrize("function", [rdvopt.lambert, rdvopt.kepler])
def test_plain_floats_are_treated_as_arrays_are(function):
    vectors = [1.0, 0, 0], [0, 1.5, 0.2], [-2, 0, 0], [0, 0, 0], [0, 0, 1], [math.nan, 1, 1], [math.inf, 0, 0]
    numbers = 1, 20.5, 0.0, -1.0, math.nan, math.inf
    extras = [(), (1, False), (-1,)] if function is rdvopt.lambert else [()]
    for *problem, extra in itertools.product(vectors, vectors, numbers, numbers, extras):
        assert outcome(function, *problem, *extra) == outcome(function, *map(np.array, problem), *extra), problem


def test_threads_that_meet_a_new_kernel_together_get_its_numbers(tmp_path, monkeypatch):
    monkeypatch.setenv("RDVOPT_CACHE", str(tmp_path))
    x = np.random.default_rng(0).uniform(size=5000)

    def series(count):
        return rdvopt.kernel(lambda x: sum(casadi.sin(k * x) for k in range(count)))

    for count in range(40, 48):
        with ThreadPoolExecutor(4) as pool:
            results = list(pool.map(series(count), [x] * 4))
        np.testing.assert_allclose(results, [np.sin(np.outer(range(count), x)).sum(axis=0)] * 4, atol=1e-11)


def test_what_has_run_can_be_copied():
    dynamics, state = rdvopt.Dynamics(forces=["j2"]), ([7e6, 0, 0], [0, 7500, 0])
    expected = dynamics.acceleration(*state)
    np.testing.assert_array_equal(copy.deepcopy(dynamics).acceleration(*state), expected)
