import math

import casadi
import numpy as np
import pytest

import rdvopt

UNARY = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp expm1 log log1p sqrt fabs sign floor ceil erf"
BINARY = "atan2 fmin fmax power fmod copysign hypot lt le eq ne logic_and logic_or"


@rdvopt.kernel
def every_operation(x, y):
    unary = (getattr(casadi, name)(x) for name in UNARY.split())
    return (*unary, *(getattr(casadi, name)(x, y) for name in BINARY.split()), casadi.if_else(x > y, x, -y), 1 / x)


def test_every_operation_agrees_with_casadi():
    random = np.random.default_rng(0)
    special = [0.0, 1.0, -1.0, 0.5, 1e-310, 709.0, -745.0, 1e3, math.pi, math.pi / 2]
    x, y = (
        np.r_[grid.ravel(), random.normal(size=4000) * 10 ** random.uniform(-6, 6, 4000)]
        for grid in np.meshgrid(special, special)
    )
    symbols = casadi.SX.sym("x"), casadi.SX.sym("y")
    interpreted = casadi.Function("f", symbols, every_operation(*symbols)).map(len(x))(x, y)
    for name, ours, theirs in zip(
        f"{UNARY} {BINARY} if_else inverse".split(), every_operation(x, y), interpreted, strict=True
    ):
        np.testing.assert_allclose(ours, np.array(theirs).ravel(), rtol=2e-15, atol=1e-300, err_msg=name)


def test_nan_is_not_lost():
    assert np.isnan(every_operation(math.nan, 1.0)[:17]).all()


@rdvopt.kernel(r=3)
def gravity(r, mu=1.0):
    acceleration = -mu * r / casadi.norm_2(r) ** 3
    return acceleration, casadi.horzcat(r, acceleration)


def test_broadcasts_vectors_and_matrices():
    r, mu = np.random.default_rng(1).normal(size=(5, 7, 3)), np.arange(1.0, 8)
    acceleration, both = gravity(r, mu=mu)
    np.testing.assert_allclose(acceleration, -mu[:, None] * r / np.linalg.norm(r, axis=-1, keepdims=True) ** 3)
    np.testing.assert_array_equal(both, np.stack([r, acceleration], axis=-1))
    assert gravity(np.empty((0, 3)))[0].shape == (0, 3)


def test_threads_give_the_same_numbers(monkeypatch):
    r = np.random.default_rng(2).normal(size=(100_003, 3))
    monkeypatch.setenv("RDVOPT_THREADS", "1")
    alone = gravity(r)[0]
    monkeypatch.setenv("RDVOPT_THREADS", "3")
    np.testing.assert_array_equal(gravity(r)[0], alone)


def test_slips_are_named():
    with pytest.raises(rdvopt.InputError, match="r needs 3 numbers"):
        gravity([1, 2])
    with pytest.raises(rdvopt.InputError, match="different numbers of cases"):
        gravity(np.ones((4, 3)), np.ones(5))
    with pytest.raises(rdvopt.ModelError, match=r"casadi\.sin"):
        rdvopt.kernel(lambda x: math.sin(x))(1.0)
    with pytest.raises(rdvopt.ModelError, match="if_else"):
        rdvopt.kernel(lambda x: x if x > 0 else -x)(1.0)
