import casadi
import numpy as np
import pytest

import rdvopt
from rdvopt.units import deg, km

MU = 398600.4415e9


def transfer(start, end):
    return rdvopt.dogleg(np.multiply(start, [km, km, deg]), np.multiply(end, [km, km, deg]), MU)


def equation_13(start, end, split):
    (q0, big0, i0), (q1, big1, i1) = start.T[..., None], end.T[..., None]

    def speed(here, opposite):
        return np.sqrt(2 * MU * opposite / here / (here + opposite))

    raising = [speed(q0, big0), speed(q0, big1), speed(big1, q0), speed(big1, q1)]
    lowering = [speed(big0, q0), speed(big0, q1), speed(q1, big0), speed(q1, big1)]
    v0, v1, v2, v3 = np.where(big1 > big0, raising, lowering)
    turn = np.abs(i1 - i0)
    return np.abs(v0 - v1 * np.exp(1j * split * turn)) + np.abs(v2 - v3 * np.exp(1j * (1 - split) * turn))


def test_known_transfers():
    assert transfer((7000, 7000, 0), (7000, 7000, 9)).delta_v == pytest.approx(1184.1130, abs=1e-4)
    assert transfer((7000, 7000, -2.2), (7000, 7000, 2.2)).delta_v == pytest.approx(579.35291, abs=1e-5)
    two_minima = transfer((7000, 7000, 0), (7100, 7100, 28.5))
    assert (two_minima.delta_v, two_minima.split) == (
        pytest.approx(3689.76, abs=0.005),
        pytest.approx(0.0245, abs=1e-4),
    )
    assert transfer((7000, 7000, 0), (7000, 7010, 9)).split == pytest.approx(0.0248, abs=1e-4)
    assert transfer((7000, 7010, 3), (7000, 7010, 3)).delta_v == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("spread", [1e-6, 1e-3, 0.03, 3])
def test_no_split_is_cheaper(spread):
    random, count = np.random.default_rng(0), 2000
    radii = np.sort(6600 * km * np.exp(spread * random.random((2, count, 2)) * (random.random((2, count, 2)) > 0.2)))
    turn = np.r_[0, np.pi, random.uniform(0, np.pi, count - 2) * 10.0 ** -random.integers(0, 6, count - 2)]
    start, end = np.c_[radii[0], 0 * turn], np.c_[radii[1], turn]
    found = rdvopt.dogleg(start, end, MU)
    near = np.geomspace(1e-7, 0.5, 300)
    np.testing.assert_allclose(found.delta_v, equation_13(start, end, found.split[:, None])[:, 0], atol=1e-8)
    assert (found.delta_v <= equation_13(start, end, np.r_[0, near, 1 - near, 1]).min(axis=1) + 2e-7).all()
    np.testing.assert_allclose(found.delta_v, rdvopt.dogleg(end, start, MU).delta_v, atol=1e-8)
    np.testing.assert_allclose(found.delta_v, found.first_burn + found.second_burn)


@pytest.mark.parametrize("end", [(6810, 7343, 7.4), (6900, 7100, -20), (9000, 30000, 60), (7001, 7300, 12.2)])
def test_derivatives(end):
    scale, x = np.array([km, km, deg]), casadi.SX.sym("x", 3)
    cost = rdvopt.dogleg(casadi.DM(scale * [6984, 7276, 12.2]), x * casadi.DM(scale), MU).delta_v
    derivatives = casadi.Function("f", [x], casadi.hessian(cost, x))
    steps = 1e-5 * np.eye(3)
    hessian, gradient = map(np.array, derivatives(end))
    slopes = (
        transfer((6984, 7276, 12.2), end + steps).delta_v - transfer((6984, 7276, 12.2), end - steps).delta_v
    ) / 2e-5
    bends = np.hstack([(derivatives(end + step)[1] - derivatives(end - step)[1]).full() for step in steps]) / 2e-5
    np.testing.assert_allclose(gradient.ravel(), slopes, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(hessian, bends, rtol=1e-4, atol=1e-8)
