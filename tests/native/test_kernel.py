import functools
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


def interpreted(formula, *columns):
    symbols = [casadi.SX.sym("x") for _ in columns]
    return np.array(casadi.Function("f", symbols, [formula(*symbols)]).map(len(columns[0]))(*columns)).ravel()


def test_arithmetic_is_not_rearranged():
    a = np.random.default_rng(0).uniform(0, 1e7, 1000)
    assert rdvopt.kernel(lambda t: casadi.floor(t / 49))(49.0 * np.arange(1000)).tolist() == list(range(1000))
    assert not rdvopt.kernel(lambda a, b: casadi.sqrt(a * a - b * b))(a, a).any()


@pytest.mark.parametrize("seed", range(4))
def test_random_formulas_agree_with_casadi_to_the_last_bit(seed):
    random = np.random.default_rng(seed)
    operations = [
        *(casadi.plus, casadi.minus, casadi.times, casadi.rdivide, casadi.fmax, casadi.le),
        lambda x, y: x * y - y * y,
        lambda x, y: casadi.floor(x / 49) + y / 3,
        lambda x, y: casadi.sqrt(casadi.fabs(x)) * casadi.sign(y),
        lambda x, y: casadi.if_else(x == y, x, 1 / y),
    ]
    steps = [(random.integers(len(operations)), *random.integers(3 + k // 4, size=2)) for k in range(60)]

    def formula(a, b, c):
        values = [a, b, c]
        for operation, first, second in steps:
            values.append(operations[operation](values[first], values[second]))
        return casadi.vertcat(*values)

    columns = random.choice([0, 1, -3, 49, 98, 0.1, 0.7, 1e7 / 3, 1e-9], (3, 500))
    theirs = interpreted(formula, *columns).reshape(-1, 500).T
    np.testing.assert_array_equal(rdvopt.kernel(formula)(*columns), theirs)


def test_extreme_values_agree_with_casadi():
    values = [0.0, 5e-324, 1e-300, 1, 1e9, 1e15, 1e22, 1.7e308, math.inf, math.nan]
    x, y = (grid.ravel() for grid in np.meshgrid(*[np.r_[values, np.negative(values)]] * 2))
    theirs = interpreted(lambda x, y: casadi.vertcat(*every_operation(x, y)), x, y).reshape(-1, len(x))
    for name, ours, own in zip(f"{UNARY} {BINARY} if_else inverse".split(), every_operation(x, y), theirs, strict=True):
        np.testing.assert_allclose(ours, own, rtol=2e-15, atol=1e-300, err_msg=name)


@pytest.mark.parametrize(
    "name", ["_", "速度", "2x", "jac", "null", "a__b", "../up", "n" * 400], ids=lambda name: name[:5]
)
def test_any_name_makes_a_kernel(name):
    def formula(x):
        return 2 * x

    formula.__name__ = name
    assert rdvopt.kernel(formula)(3.0) == 6


def test_any_callable_makes_a_kernel():
    assert rdvopt.kernel(functools.partial(lambda factor, self: factor * self, 2))(self=3.0) == 6


def test_plain_numbers_are_as_arrays_of_them():
    mixed = rdvopt.kernel(lambda a, b, c, d: a + 10 * b + 100 * c + 1000 * d)
    assert mixed(True, 2, np.arange(40), np.float64(0.5)).tolist() == [521 + 100 * k for k in range(40)]
    assert mixed(True, 2, 3, 0.5) == 821
