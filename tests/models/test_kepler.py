import casadi
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rdvopt
from rdvopt import Elements

MU = 398600.4418


def integrated(r, v, duration):
    def motion(_, state):
        return np.r_[state[3:], -MU * state[:3] / np.linalg.norm(state[:3]) ** 3]

    return np.split(solve_ivp(motion, (0, duration), np.r_[r, v], "DOP853", rtol=3e-14, atol=1e-13).y[:, -1], 2)


def close(ours, theirs, tolerance):
    error = np.linalg.norm(np.subtract(ours, theirs), axis=-1) / np.linalg.norm(theirs, axis=-1)
    assert error.max() < tolerance


def test_vallado_example():
    r, v = rdvopt.kepler([1131.340, -2282.343, 6672.423], [-5.64305, 4.30333, 2.42879], 2400, MU)
    assert r == pytest.approx([-4219.7527, 4363.0292, -3958.7666], abs=1e-4)
    assert v == pytest.approx([3.689866, -1.916735, -6.112511], abs=1e-6)


@pytest.mark.parametrize("e", [0, 1e-9, 0.3, 0.95, 0.999, 1 - 1e-9, 1, 1 + 1e-9, 1.001, 3, 1e6])
@pytest.mark.parametrize("duration", [-30000, 1e-3, 9000])
def test_every_conic_against_an_integrator(e, duration):
    r, v = Elements(7000, e, 0.5, 1, 2, -1.2).state(MU)
    close(rdvopt.kepler(r, v, duration, MU), integrated(r, v, duration), 1e-10)


@pytest.mark.parametrize(
    ("v", "duration"), [((-0.5, -0.5, 0), 3600), ((4, 0.5, 0), 1000), ((0, 0, 0), 500), ((16, 2, 0), 1e4)]
)
def test_rectilinear_and_nearly_so(v, duration):
    close(rdvopt.kepler((8000, 1000, 0), v, duration, MU), integrated((8000, 1000, 0), v, duration), 1e-8)


def test_ten_thousand_revolutions():
    orbit = Elements(7000, 0.4, 0.5, 1, 2, 3)
    period = 2 * np.pi / orbit.mean_motion(MU)
    close(rdvopt.kepler(*orbit.state(MU), 1e4 * period + 1000, MU), integrated(*orbit.state(MU), 1000), 1e-9)


def test_two_steps_are_one_on_any_orbit():
    random, count = np.random.default_rng(0), 100_000
    e = np.abs(random.integers(0, 2, count) + random.choice([-1, 1], count) * 10 ** random.uniform(-12, 1.5, count))
    anomaly = random.uniform(-0.98, 0.98, count) * np.arccos(-1 / np.maximum(e, 1))
    r, v = Elements(7000, e, *random.uniform(0, 3, (3, count)), anomaly).state(MU)
    first, second = random.normal(size=(2, count)) * 10 ** random.uniform(-2, 5, (2, count))
    close(rdvopt.kepler(*rdvopt.kepler(r, v, first, MU), second, MU), rdvopt.kepler(r, v, first + second, MU), 1e-8)
    np.testing.assert_array_equal(rdvopt.kepler(r, v, 0, MU)[0].round(3), r.round(3))


@pytest.mark.parametrize("e", [0, 0.6, 1, 2])
def test_derivatives(e):
    point, x = np.r_[*Elements(7000, e, 0.5, 1, 2, 1).state(MU), 30000], casadi.SX.sym("x", 7)
    state = casadi.vertcat(*rdvopt.kepler(x[:3], x[3:6], x[6], MU))
    jacobian = casadi.Function("f", [x], [casadi.jacobian(state, x)])(point).full()
    for column, step in enumerate(np.diag([1e-3] * 3 + [1e-6] * 3 + [1e-2])):
        ahead, behind = (np.r_[rdvopt.kepler(p[:3], p[3:6], p[6], MU)] for p in (point + step, point - step))
        close(jacobian[:, column], (ahead - behind) / (2 * step[column]), 1e-6)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (([0, 0, 0], [1, 0, 0], 1, 1), "r is zero"),
        (([1, 0, 0], [0, np.nan, 0], 1, 1), "v is NaN"),
        (([1, 0, 0], [0, 1, 0], [1, np.inf], 1), r"duration is NaN or infinite \(case 1\)"),
        (([1, 0, 0], [0, 1, 0], 1, 0), "mu must be positive"),
        (([1, 0], [0, 1], 1, 1), "r needs 3"),
    ],
)
def test_refuses(arguments, named):
    with pytest.raises(rdvopt.InputError, match=named):
        rdvopt.kepler(*arguments)
